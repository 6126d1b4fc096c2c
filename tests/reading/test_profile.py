"""Each shipped profile on a file made from its format's description, and users' own profiles."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from conftest import SMALL, arc, run, small_flux

from calarchive import FileError, ReadOptions, inspect_file
from calarchive.reading.profiles.profile import load_profile, shipped
from calarchive.reading.read import read_frame


def made(cards, arrays, name="frame.fits"):
    """`arrays` gives the number of rows in each HDU."""
    header = fits.Header({"DATE-OBS": "2022-01-01T00:00:00", "EXPTIME": 100.0})
    header.update({f"HIERARCH {key}" if " " in key else key: value for key, value in cards.items()})
    data = {hdu: np.random.default_rng(0).random((rows, 200)) for hdu, rows in arrays.items()}
    hdus = [fits.PrimaryHDU(data.pop(0, None), header), *(fits.ImageHDU(each, name=hdu) for hdu, each in data.items())]
    fits.HDUList(hdus).writeto(name, overwrite=True)
    return name


def channels(path):
    frame = read_frame(path)
    return {frame.setup(each): (each.light, each.rows[0], len(each.rows)) for each in frame.channels}


HARPS = {"INSTRUME": "HARPS", "ESO INS MODE": "EGGS", "ESO DET WIN1 BINX": 1, "ESO DET WIN1 BINY": 1}


@pytest.mark.parametrize(
    ("kind", "a", "b"),
    [
        ("WAVE,WAVE,THAR2", "arc", "arc"),
        ("WAVE,WAVE,COMB", "comb", "comb"),
        ("WAVE,WAVE,FP", "etalon", "etalon"),
        ("LAMP,DARK,TUN", "flat", "dark"),
        ("BIAS,BIAS", "bias", "bias"),
        ("STAR,SKY,G2", "science", "science"),
        ("STAR,DARK,M4", "science", "dark"),
        ("STAR,WAVE,FP", "science", "etalon"),
        ("STAR,WAVE,THAR2", "science", "arc"),
        ("STAR,WAVE,G2", "science", "unknown"),
    ],
)
def test_harps_by_fibre_and_chip(kind, a, b):
    cards = HARPS | {"ESO DPR TYPE": kind}
    assert channels(made(cards, {0: 72})) == {"HARPS/A-blue/EGGS/1x1": (a, 0, 46), "HARPS/A-red/EGGS/1x1": (a, 46, 26)}
    assert channels(made(cards, {0: 71})) == {"HARPS/B-blue/EGGS/1x1": (b, 0, 45), "HARPS/B-red/EGGS/1x1": (b, 45, 26)}


def test_harps_n():
    cards = {
        "INSTRUME": "HARPN",
        "TNG INS MODE": "HARPN",
        "TNG DPR TYPE": "WAVE,WAVE,THAR2",
        "TNG EXP_METER_A EXP CENTROID": 0.4,
    }
    assert channels(made(cards, {0: 69}, "x_e2ds_B.fits")) == {"HARPS-N/B/HARPN": ("arc", 0, 69)}
    assert read_frame("x_e2ds_B.fits").observed_at.second == 40
    beside_a_star = made(cards | {"TNG DPR TYPE": "STAR,WAVE"}, {0: 69}, "x_e2ds_B.fits")
    assert channels(beside_a_star) == {"HARPS-N/B/HARPN": ("unknown", 0, 69)}


@pytest.mark.parametrize(
    ("kind", "light"),
    [("THAR_FP_A", "arc"), ("FP_THAR_B", "arc"), ("THAR_FP_B", "etalon"), ("LFC_FP_A", "comb"), ("A", "science")],
)
def test_espresso(kind, light):
    cards = {
        "INSTRUME": "ESPRESSO",
        "ESO PRO CATG": f"S2D_BLAZE_{kind}",
        "ESO INS MODE": "SINGLEHR",
        "ESO DET BINX": 2,
        "ESO DET BINY": 1,
    }
    found = channels(made(cards, dict.fromkeys(("SCIDATA", "ERRDATA", "WAVEDATA_VAC_BARY"), 170)))
    slices = {"blue-1": (0, 45), "blue-2": (1, 45), "red-1": (90, 40), "red-2": (91, 40)}
    assert found == {f"ESPRESSO/{kind[-1]}-{name}/SINGLEHR/2x1": (light, *rows) for name, rows in slices.items()}


def lights(cards, arrays):
    return [each.light for each in read_frame(made(cards, arrays)).channels]


@pytest.mark.parametrize(
    ("fibre", "raw", "light"),
    [("B", "OBJ_FP", "etalon"), ("B", "OBJ_THAR", "arc"), ("B", "OBJ_SKY", "science"), ("A", "OBJ_FP", "science")],
)
def test_espressos_second_fibre_beside_a_star(fibre, raw, light):
    cards = {"INSTRUME": "ESPRESSO", "ESO INS MODE": "MULTIMR", "ESO DET BINX": 4, "ESO DET BINY": 2}
    cards |= {"ESO PRO CATG": f"S2D_{fibre}", "ESO PRO REC1 RAW1 CATG": raw}
    assert lights(cards, {"SCIDATA": 85}) == [light] * 2


@pytest.mark.parametrize(
    ("kind", "product", "expected", "lamp"),
    [
        ("HCONE_FP", "EXT_E2DS_FF", ["arc", "etalon"], "HCONE"),
        ("OBJ_HCTWO", "EXT_E2DS", ["science", "arc"], "HCTWO"),
        ("DARK_DARK_SKY", "EXT_E2DS", ["science", "dark"], None),
        ("DARK_DARK_TEL", "THERMALT_E2DS", ["dark", "dark"], None),
        ("FP_FP", "WAVEM_RES_E2DS", ["another product"] * 2, None),
    ],
)
def test_spirou(kind, product, expected, lamp):
    cards = {"INSTRUME": "SPIRou", "DPRTYPE": kind, "DRSOUTID": product}
    assert [lights(cards | {"FIBER": fibre}, {0: 49})[0] for fibre in ("AB", "C")] == expected
    assert read_frame("frame.fits").lamp == lamp


@pytest.mark.parametrize(
    ("cards", "hdus", "lamp"),
    [
        ({"INSTRUME": "NEID", "OBS-MODE": "HR", "OBSTYPE": "Sci", "CAL-OBJ": "ThArB"}, ["CALFLUX"], "ThArB"),
        ({"INSTRUME": "NEID", "OBS-MODE": "HR", "OBSTYPE": "Sci", "CAL-OBJ": "UNeB"}, ["CALFLUX"], "UNeB"),
        ({"INSTRUME": "KPF", "IMTYPE": "Object", "CAL-OBJ": "U_gold"}, ["RED_CAL_FLUX"], "U_gold"),
        ({"INSTRUME": "HPF", "CAL-OBJ": "UNe"}, ["CAL FLUX", "CAL ERROR"], "UNe"),
        ({"IMAGETYP": "U-Ne"}, [0], None),
    ],
)
def test_a_uranium_lamp_is_an_arc_and_so_is_any_lamp_beside_a_star(cards, hdus, lamp):
    assert lights(cards, dict.fromkeys(hdus, 30)) == ["arc"]
    assert read_frame("frame.fits").lamp == lamp


def test_tulls_spectra_are_found_among_its_whole_images():
    cards = {"INSTRUME": "ts23", "ECHELLE": 16, "PRISM": 13, "CCDSUM": "1 1", "IMAGETYP": "object"}
    arrays = dict.fromkeys(("ORIGINAL", "IMAGE", "ERRIMAGE", "MASK"), 400) | {"SPECTRA": 60, "ERROR": 60, "COMBINED": 3}
    (found,) = inspect_file(made(cards, arrays))
    assert (found["setup"], found["flux"], found["with"]) == ("ts23/16/13/1x1", "SPECTRA", ["error"])


def test_each_shipped_profile_names_its_source_and_what_was_not_checked():
    assert [
        each.name for each in shipped() if "Checked against" not in each.text or "Not checked" not in each.text
    ] == []


def test_neid_with_and_without_its_third_fibre():
    cards = {
        "INSTRUME": "NEID",
        "OBS-MODE": "HR",
        "OBSTYPE": "Cal",
        "SCI-OBJ": "ThArB",
        "SKY-OBJ": "UNeB",
        "CAL-OBJ": "Etalon",
    }
    arrays = {f"{fibre}{kind}": 122 for fibre in ("SCI", "SKY", "CAL") for kind in ("FLUX", "VAR", "BLAZE")}
    assert [each[0] for each in channels(made(cards, arrays)).values()] == ["arc", "arc", "etalon"]
    assert inspect_file("frame.fits")[0]["with"] == ["error", "blaze"]
    assert list(channels(made(cards | {"OBS-MODE": "HE"}, dict(list(arrays.items())[:6])))) == [
        "NEID/sci/HE",
        "NEID/sky/HE",
    ]


def test_kpf_gets_a_wave_for_each_lit_array():
    cards = {"INSTRUME": "KPF", "IMTYPE": "Arclamp", "SCI-OBJ": "Th_daily", "SKY-OBJ": "None", "CAL-OBJ": "EtalonFiber"}
    names = ("SCI_FLUX1", "SCI_FLUX2", "SKY_FLUX", "CAL_FLUX")
    hdus = [fits.ImageHDU(small_flux(n)[::-1, ::-1], name=f"GREEN_{name}") for n, name in enumerate(names)]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), *hdus]).writeto("frame.fits")
    assert [each[0] for each in channels("frame.fits").values()] == ["arc", "arc", "dark", "etalon"]
    run("solve", "frame.fits", "-o", "out.fits")
    for name in ("WAVE", "WAVE_GREEN_SCI_FLUX2"):
        np.testing.assert_allclose(
            fits.getdata("out.fits", name, memmap=False), SMALL.wavelengths()[::-1, ::-1], rtol=2e-6
        )


def test_nres_fibres_in_alternate_rows_become_channels():
    flux = np.stack([small_flux(0), small_flux(1, 500.0)], axis=1).reshape(16, -1)
    cards = {
        "TELESCOP": "nres01",
        "INSTRUME": "fa09",
        "OBSTYPE": "DOUBLE",
        "OBJECTS": "none&thar&thar",
        "CCDSUM": "1 1",
    }
    spectra = fits.BinTableHDU(
        Table({"fiber": [1, 2] * 8, "flux": flux}), fits.Header(cards | {"NRESPRES": 12.0}), "SPECBOX"
    )
    spectra.writeto("frame.fits")
    assert channels("frame.fits") == {"nres01/fibre1/1x1": ("arc", 0, 8), "nres01/fibre2/1x1": ("arc", 1, 8)}
    assert read_frame("frame.fits").pressure_hpa == pytest.approx(827.4, abs=0.1)
    run("solve", "frame.fits", "-o", "out.fits")
    wave = fits.getdata("out.fits", "WAVE", memmap=False)
    assert 299792458 * np.median(wave[1::2] / wave[::2] - 1) == pytest.approx(500, abs=15)


def test_a_drafted_profile_reads_the_file_as_before_and_can_be_edited(tmp_path, monkeypatch):
    path = arc(tmp_path, 0, INSTRUME="Cam (v2) +", CCDSUM="2 1", BENCHTEM=11.5)
    (before,) = json.loads(run("inspect", path, "--format", "json").stdout)
    assert (before["profile"], before["setup"], before["action"]) == (None, "Cam (v2) +/2x1", "solve")
    assert "without a profile" in before["assumed"][0]
    Path("own.toml").write_text(run("inspect", path, "--draft").stdout.replace("# temperature_c", "temperature_c"))
    monkeypatch.setenv("CALARCHIVE_PROFILES", str(tmp_path))
    (after,) = inspect_file(path)
    assert (after["profile"], after["setup"], after["light"], after["temperature_c"]) == (
        "own",
        before["setup"],
        "arc",
        11.5,
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("flux = ", "Invalid value"),
        ('instrument = "A"', r"\[match\]"),
        ('flx = 0\nmatch = {A = "b"}', "unknown key 'flx'"),
        ('match = {A = "("}', "missing \\)"),
        ("match = {A = 5}", "string"),
        ('rows = "a:b"\nmatch = {A = "b"}', "START:STOP"),
        ('setting = "{ANGLE}"\nmatch = {INSTRUME = "SIM.*"}', "no ANGLE card"),
        ('flux = "SCI"\nmatch = {INSTRUME = "SIM.*"}', "HDU SCI should hold the flux"),
    ],
)
def test_a_faulty_profile_is_named_with_its_fault(tmp_path, text, cause):
    Path("own.toml").write_text(text)
    with pytest.raises(FileError, match=cause):
        read_frame(arc(tmp_path, 0), ReadOptions(profiles=["own.toml"]))


def test_another_pipelines_file_of_a_known_instrument_is_read_without_the_profile():
    frame = read_frame(made({"INSTRUME": "HARPS"}, {0: 26}))
    assert (frame.profile, frame.setup(frame.channels[0])) == (None, "HARPS")
    assert "none of the harps profile's channels" in frame.notes[0]


def test_the_manual_says_what_each_profile_was_tried_on():
    manual = (Path(__file__).parents[2] / "docs" / "instruments.md").read_text(encoding="utf-8")
    assert [profile.name for profile in shipped() if f"| `{profile.name}` |" not in manual] == []


@pytest.mark.parametrize(
    "cards",
    [
        {"CCDSUM": " 12 2 "},
        {"BINNING": "12,2"},
        {"BINNING": "12x2"},
        {"XBINNING": 12.0, "YBINNING": "2.0"},
        {"CCDBINX": 12, "CCDBINY": 2},
        {"CCDXBIN": 12, "CCDYBIN": 2},
    ],
)
def test_a_drafted_profile_follows_the_binning_of_other_files(tmp_path, cards):
    unbinned = {name: "1 1" if len(cards) == 1 else 1 for name in cards}
    Path("own.toml").write_text(run("inspect", arc(tmp_path, 0, **unbinned), "--draft").stdout)
    binned = arc(tmp_path, 1, **cards)
    for profile in ([], ["--profile", "own.toml"]):
        assert json.loads(run("inspect", binned, "--format", "json", *profile).stdout)[0]["setup"] == "SIMULATED/12x2"


def test_a_key_that_was_appended_to_the_match_table_is_refused():
    Path("mine.toml").write_text('instrument = "MINE"\n[match]\nINSTRUME = "MINE"\ntemperature_c = "{BENCHT}"\n')
    with pytest.raises(FileError, match=r"temperature_c stands in the \[match\] table"):
        load_profile(Path("mine.toml"))
