"""A profile's templates fill in a frame, raw or extracted, and one that does not fit gives way to inference."""

import io
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from calarchive import FileError
from calarchive.reading.fits.file import FitsFile
from calarchive.reading.profiles.profile import fill, profile_from_text, profiles_at
from calarchive.reading.profiles.reader import frame_from_fits

FLUX = np.random.default_rng(0).exponential(100, (5, 300))
DARK = np.random.default_rng(0).normal(1000, 5, (100, 120)).astype(np.uint16)


def profile(toml):
    return profile_from_text("mine", toml + '\n[match]\nINSTRUME = "X"\n')


def read(own, *arrays, hdu=None, **cards):
    hdus = [fits.BinTableHDU(each) if isinstance(each, Table) else fits.ImageHDU(each.copy()) for each in arrays]
    primary = fits.PrimaryHDU(header=fits.Header({"INSTRUME": "X"} | cards))
    fits.HDUList([primary, *hdus]).writeto(content := io.BytesIO())
    return frame_from_fits(FitsFile(Path("a.fits"), content.getvalue()), "", hdu, [own] if own else [])


def test_a_frame_has_its_profiles_name_hash_and_lamp():
    own = profile('lamp = "{L}"\nlamp_id = "{N}"\nsteps = [512]')
    frame = read(own, FLUX, L="UNe", N=7, LAMPID=9, AMBTEMP=4)
    assert (frame.profile, frame.profile_sha256, frame.notes) == ("mine", own.sha256, ())
    assert (frame.lamp_kind, frame.lamp, frame.steps, frame.temperature_c) == ("UNe", "7", (512,), None)
    frame = read(own, FLUX, LAMPID=9)
    assert (frame.lamp_kind, frame.lamp) == (None, "9")


def test_a_profiles_hash_follows_its_name_and_its_text():
    own = profile("")
    assert len({each.sha256 for each in (own, profile(""), profile("# more"), replace(own, name="other"))}) == 3
    assert replace(own, from_archive=True) == own


def test_a_file_without_a_profile_or_an_instrument_gets_no_note():
    frame = read(None, FLUX, INSTRUME="")
    assert (frame.profile, frame.profile_sha256, frame.instrument, frame.notes) == (None, None, None, ())


@pytest.mark.parametrize(("array", "why"), [(FLUX, "it has none of the espresso"), (DARK, "it is a raw frame, and")])
def test_a_shipped_profile_that_does_not_fit_is_named_and_passed_over(array, why):
    frame = read(None, array, INSTRUME="ESPRESSO")
    assert (frame.profile, frame.instrument, frame.notes[0][: len(why)]) == (None, "ESPRESSO", why)


def test_an_archived_profile_that_does_not_fit_still_gives_the_instrument_and_the_time():
    own = replace(profile('instrument = "OES"\nsetting = "{MODE}"\n[time]\nmiddle = "when"'), from_archive=True)
    frame = read(own, FLUX, WHEN="2024-01-01T01:00:00")
    assert (frame.instrument, frame.observed_at) == ("OES", datetime(2024, 1, 1, 1, tzinfo=UTC))
    assert frame.profile_sha256 == own.sha256


@pytest.mark.parametrize(("chips", "names"), [(1, [""]), (2, ["1", "2"])])
def test_a_raw_frame_has_a_channel_for_each_chip_by_the_first_rule(chips, names):
    rules = (f'[[channel]]\nsetting = "{name}"\ntemperature_c = "{n}"\n' for n, name in enumerate(["blue", "red"]))
    frame = read(profile("".join(rules)), *[DARK] * chips, IMAGETYP="dark", EXPTIME=60)
    assert [(each.name, each.setting, each.light, len(each.rows)) for each in frame.channels] == [
        (name, "blue/raw", "dark", 100) for name in names
    ]
    assert frame.temperature_c == 0


@pytest.mark.parametrize(("light", "second"), [("arc", 50), ("science", 20)])
def test_an_exposure_meter_counts_only_for_a_target(light, second):
    cards = {"DATE-OBS": "2024-01-01T01:00:00", "EXPTIME": 100, "METER": 0.2, "IMAGETYP": light}
    assert read(profile('[time]\ntarget_fraction = "METER"'), FLUX, **cards).observed_at.second == second


def test_other_arrays_are_named_beside_the_flux_only_without_a_profile():
    found = (read(own, FLUX, FLUX, FLUX[:, 1:], hdu=1).channels[0].beside for own in (None, profile("")))
    assert list(found) == [("2",), ()]


def test_a_rule_may_ask_for_a_number_of_rows_or_for_an_hdu_that_is_missing():
    rules = 'name = "a"\nwhen = {"@ROWS" = "5"}\nflux = 1', 'name = "b"\nflux = 2'
    frame = read(profile("".join(f"[[channel]]\n{rule}\n" for rule in rules)), FLUX)
    assert [each.name for each in frame.channels] == ["a"]


def test_rows_are_selected_by_every_column_named_before_they_are_sliced():
    rows = Table({"FLUX": FLUX, "FIBRE": [2, 1, 2, 2, 3], "GOOD": [1, 1, 1, 0, 1]})
    for more, kept in (("", [0, 2]), ('rows = "1:"', [2])):
        assert read(profile(f"select = {{fibre = 2, good = 1}}\n{more}"), rows).channels[0].rows.tolist() == kept


def test_a_profiles_own_words_for_the_light_must_fit_the_whole_text():
    own = profile('light = "{S}"\n[lights]\ncomb = "lamp 2"')
    assert [read(own, FLUX, S=said).channels[0].light for said in ("LAMP 2", "lamp 21")] == ["comb", "arc"]


@pytest.mark.parametrize(
    ("unit", "atmosphere"),
    [("hPa", 1013.25), ("mbar", 1013.25), ("Pa", 101325), ("psi", 14.69595), ("Torr", 760), ("mmHg", 760)],
)
def test_one_atmosphere_in_each_unit(unit, atmosphere):
    assert profile(f'pressure_unit = "{unit}"').hpa_per_unit * atmosphere == pytest.approx(1013.25)


@pytest.mark.parametrize(
    ("template", "text"),
    [("{a}/{N}", "HR 2/580"), ("{Z| a}", "HR 2"), ("{A:x|y}", None), ("{A:hr( .)}", "2"), ("{A:[a-z]+}", "HR")],
)
def test_a_field_is_a_card_or_the_part_of_it_that_a_pattern_finds(template, text):
    if text:
        assert fill(template, {"A": "HR 2", "N": 580.0}) == text
    else:
        with pytest.raises(KeyError):
            fill(template, {"A": "HR 2"})


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ('[match]\nA = "x"\nsetting = "{B}"\nlight = "{C}"', "setting stands in the"),
        ("[match]", "needs a .match. table"),
        ('comb_ghz = [1, 2, 3]\n[match]\nA = "x"', "repetition rate, offset"),
        ('[match]\nA = "("', "unterminated"),
        ('setting = "{B:(}"\n[match]\nA = "x"', "unterminated"),
        ("[match]\nA = 1", "must be string"),
    ],
)
def test_a_faulty_profile_is_refused_by_its_files_name(toml, cause):
    Path("own.toml").write_text(toml)
    with pytest.raises(FileError, match=f"own.toml: not a valid profile: .*{cause}"):
        profiles_at(["", "."])
