"""`inspect_file` says how a file would be read, and `draft_profile` turns that into a profile."""

import tomllib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from calarchive import FileError, ReadOptions
from calarchive.reading.inspection import draft_profile, inspect_file

FLUX = np.random.default_rng(0).exponential(100, (5, 300))
RAW = np.random.default_rng(0).normal(1000, 5, (100, 120)).astype(np.uint16)
KNOWN = {"INSTRUME": "OES", "DATE-OBS": "2024-01-01T01:00:00", "EXPTIME": 60}


def written(cards, **arrays):
    images = [fits.ImageHDU(data.copy(), name=name) for name, data in (arrays or {"SCI": FLUX}).items()]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), *images]).writeto("a+1.fits")
    return "a+1.fits"


def test_an_arc_is_described_by_its_header_and_its_arrays():
    cards = KNOWN | {"IMAGETYP": "arc", "CCDSUM": "1 2", "GRATANG": 12.5, "LAMPID": 7, "AMBTEMP": 4, "PRESSURE": 950}
    (found,) = inspect_file(written(cards, SCI=FLUX.T, ERR=np.sqrt(FLUX.T)))
    assert "the instrument is taken to be 'OES'" in found.pop("assumed")[0]
    assert found == {
        **{"file": "a+1.fits", "profile": None, "setup": "OES/1x2", "channel": "", "light": "arc", "lamp": "7"},
        **{"observed_at": datetime(2024, 1, 1, 1, 0, 30, tzinfo=UTC), "exposure_s": 60, "action": "solve"},
        **{"flux": "SCI", "rows": 5, "pixels": 300, "raw": False, "transposed": True, "with": ["error"]},
        **{"setting_cards": ["GRATANG = 12.5"], "temperature_c": 4, "pressure_hpa": 950},
    }


@pytest.mark.parametrize(
    ("kind", "action", "is_refused_without_a_time"),
    [
        ("arc", "solve", True),
        ("flat", "keep: flat (IMAGETYP = flat); it gives the blaze of extracted frames", True),
        ("object", "calibrate with apply: science (IMAGETYP = object)", False),
        ("bias", "skip: bias (IMAGETYP = bias)", False),
        ("unlabelled", "solve", True),
    ],
)
def test_only_a_frame_that_would_be_stored_needs_a_time(kind, action, is_refused_without_a_time):
    path = written({"INSTRUME": "OES", "IMAGETYP": kind})
    assert inspect_file(path, reading=ReadOptions(observed_at="2024-01-01"))[0]["action"] == action
    assert inspect_file(path)[0]["action"].startswith(
        "refuse: no observation time" if is_refused_without_a_time else action
    )


def test_a_raw_dark_is_kept_for_science_frames():
    (found,) = inspect_file(written(KNOWN | {"IMAGETYP": "dark"}, SCI=RAW))
    assert (found["raw"], found["setup"], found["rows"], found["pixels"]) == (True, "OES/raw", 100, 120)
    assert found["action"].endswith("IMAGETYP = dark); it is kept to subtract from science frames")


def test_a_draft_names_the_arrays_the_light_and_the_first_card_that_names_the_instrument():
    cards = {"INSTRUME": "O.E{S}", "TELESCOP": "Perek", "IMAGETYP": "arc", "OBJECT": "ThAr"}
    assert tomllib.loads(draft_profile(written(cards, SCI=FLUX, ERR=np.sqrt(FLUX)))) == {
        "instrument": "O.ES",
        "flux": "SCI",
        "error": "ERR",
        "setting": "",
        "light": "{IMAGETYP|''} {OBJECT|''}",
        "match": {"INSTRUME": r"O\.E\{S\}"},
    }


def test_a_draft_for_an_empty_header_matches_the_files_name_and_takes_the_chosen_hdu():
    draft = draft_profile(written({}, SCI=FLUX, OTHER=FLUX[::-1]), reading=ReadOptions(hdu="other"))
    assert tomllib.loads(draft) == {
        "instrument": "NAME",
        "flux": "OTHER",
        "setting": "",
        "match": {"@FILE": r"a\+1\.fits"},
    }


def test_a_draft_takes_steady_settings_and_only_suggests_those_that_may_jitter():
    cards = {"XBINNING": 2, "YBINNING": 1, "FIBER": "A", "GRATING": 3, "GRATANG": 12.5, "CONFIG": "red"}
    draft = draft_profile(written(cards))
    setting = tomllib.loads(draft)["setting"]
    assert (setting.startswith("{XBINNING:"), setting.split("/")[1:]) == (True, ["{FIBER}", "{GRATING}"])
    assert [line.partition(").")[0] for line in draft.splitlines() if line.startswith("# Add")] == [
        "# Add {GRATANG} if it is a setting and does not jitter (it reads 12.5",
        "# Add {CONFIG} if it is a setting and does not jitter (it reads red",
    ]


def test_a_draft_suggests_up_to_five_sensors_that_read_a_number():
    cards = {"TEMPSTAT": "ok", "BAROM": 950} | {f"TEMP{n}": n for n in range(6)}
    assert [line for line in draft_profile(written(cards)).splitlines() if "# reads" in line] == [
        *(f'# temperature_c = "{{TEMP{n}}}"  # reads {n}' for n in range(5)),
        '# pressure = "{BAROM}"  # reads 950',
    ]


def test_a_draft_for_a_raw_frame_keeps_the_setting_of_its_profile_and_names_no_array():
    Path("own.toml").write_text('setting = "red"\n[match]\nINSTRUME = "OES"')
    draft = draft_profile(written(KNOWN, SCI=RAW), reading=ReadOptions(profiles=["own.toml"]))
    assert tomllib.loads(draft) == {"instrument": "own", "setting": "red", "match": {"INSTRUME": "OES"}}


def test_a_draft_follows_the_first_channel_of_a_profile():
    rules = "".join(f'[[channel]]\nname = "{name}"\nsetting = "{name}"\n' for name in ("blue", "red"))
    Path("own.toml").write_text(rules + '[match]\nINSTRUME = "OES"')
    draft = draft_profile(written(KNOWN), reading=ReadOptions(profiles=["own.toml"]))
    assert tomllib.loads(draft)["setting"] == "blue"


def test_a_table_of_lines_gets_no_draft():
    Path("lines.csv").write_text("order,pixel\n0,1.5\n")
    with pytest.raises(FileError, match="profiles are for FITS files"):
        draft_profile("lines.csv")
