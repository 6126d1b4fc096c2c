"""A file is read by its profile, or without one, into channels with their light, their setting and their time."""

import io
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from calarchive import FileError
from calarchive.reading.fits.file import FitsFile
from calarchive.reading.profiles.profile import fill, profile_from_text
from calarchive.reading.profiles.reader import binning_template, frame_from_fits

FLUX = np.random.default_rng(0).exponential(100, (5, 300))
MATCH = '\n[match]\nINSTRUME = "X"\n'


def image(data=FLUX, **cards):
    return fits.ImageHDU(data, fits.Header({name.replace("_", "-"): value for name, value in cards.items()}))


def read(*hdus, cards=None, toml=None, hdu=None):
    long_names = {f"HIERARCH {name}" if " " in name else name: value for name, value in (cards or {}).items()}
    primary = fits.PrimaryHDU(header=fits.Header({"INSTRUME": "X"} | long_names))
    fits.HDUList([primary, *(hdus or [image()])]).writeto(content := io.BytesIO())
    own = [] if toml is None else [profile_from_text("mine", toml + MATCH)]
    return frame_from_fits(FitsFile(Path("a.fits"), content.getvalue()), "", hdu, own)


def light_of(flux, toml=None, **cards):
    return read(image(flux), cards=cards or {"IMAGETYP": "Light Frame"}, toml=toml).channels[0].light


def levels(*shares):
    """Return rows in which each run of 100 pixels has each (level, count) of `shares`."""
    return np.tile(np.concatenate([np.full(count, float(level)) for level, count in shares]), (5, 3))


@pytest.mark.parametrize(
    ("shares", "light"),
    [
        ([(100, 50), (61, 50)], "science"),
        ([(100, 50), (59, 50)], "unknown"),
        ([(100, 76), (0, 24)], "science"),
        ([(100, 73), (0, 27)], "unknown"),
        ([(100, 95), (149, 5)], "science"),
        ([(100, 95), (151, 5)], "unknown"),
        ([(100, 99), (900, 1)], "science"),
        ([(100, 98), (900, 2)], "unknown"),
        ([(100, 73), (160, 27)], "science"),
        ([(100, 77), (160, 23)], "unknown"),
    ],
)
def test_a_continuum_has_close_quartiles_and_no_lines_far_above_them(shares, light):
    assert light_of(levels(*shares)) == light


def test_only_the_middle_third_of_most_rows_is_judged():
    star = levels((100, 50), (90, 50))
    star[:, :100] = star[:, 201:] = star[:2] = 1e4
    star[:2, ::2] = 0
    assert light_of(star) == "science"
    for ends in ([100, 101], [199, 200]):
        lamp = star.copy()
        lamp[:, ends] = 1e4
        assert light_of(lamp) == "unknown"
    star[:, 150] = 1e4  # one more bright pixel would make it a lamp
    assert light_of(star) == "science"


@pytest.mark.parametrize(
    ("cards", "toml", "light"),
    [
        ({"OBJECT": "FP Boo"}, None, "science"),
        ({"OBJECT": "ThAr"}, None, "science"),
        ({"IMAGETYP": "ThAr"}, None, "arc"),
        ({"OBJECT": "flat"}, None, "flat"),
        ({"OBJECT": "Vega"}, None, "unknown"),
        ({"OBJECT": "ThAr"}, 'light = "{OBJECT}"', "arc"),
    ],
)
def test_a_continuum_overrules_only_a_lamp_in_the_objects_name(cards, toml, light):
    assert light_of(levels((100, 50), (90, 50)), toml, **cards) == light


@pytest.mark.parametrize(
    ("cards", "light"),
    [
        ({"OBSTYPE": "SKY", "OBSCLASS": "nightCal"}, "arc"),
        ({"OBSTYPE": "SKY", "OBSCLASS": "science"}, "science"),
        ({"OBSTYPE": "OBJECT", "OBSCLASS": "calib"}, "science"),
        ({"OBSTYPE": "SKY", "OBSCLASS": "calib flat"}, "science"),
        ({"OBSTYPE": "ARC", "CALVER": "1", "CALSET": "a"}, "calarchive's own output"),
        ({"OBSTYPE": "ARC", "CALVER": "1"}, "arc"),
        ({"OBSTYPE": "OBJECT", "CALVER": "1", "CALSET": "a"}, "science"),
        ({"ESO PRO CATG": "S2D_THAR_FP_A"}, "arc"),
        ({"ESO PRO CATG": "S2D_BLAZE_THAR_FP_B"}, "etalon"),
        ({"ESO PRO CATG": "S2D_B"}, "science"),
    ],
)
def test_other_cards_refine_the_stated_light(cards, light):
    assert light_of(FLUX, **cards) == light


def test_an_empty_array_is_an_error_only_if_it_may_be_an_arc():
    assert light_of(np.zeros((5, 300)), IMAGETYP="bias") == "bias"
    with pytest.raises(FileError, match="is constant"):
        light_of(np.zeros((5, 300)), IMAGETYP="arc")


def test_a_file_of_wavelengths_has_no_spectra():
    (channel,) = read(image(FLUX.cumsum(axis=1))).channels
    assert (channel.light, channel.rows.size, channel.array.shape) == ("wavelengths", 0, (0, 0))


@pytest.mark.parametrize(
    ("cards", "binning"),
    [
        ({"CCDSUM": "1 2"}, "1x2"),
        ({"XBINNING": 2.0, "YBINNING": 3}, "2x3"),
        ({"BINNING": 2}, "2"),
        ({"CCDBINX": 2}, ""),
    ],
)
def test_the_binning_comes_from_one_card_or_from_a_whole_pair(cards, binning):
    assert fill(binning_template(cards), cards) == binning


@pytest.mark.parametrize(
    ("value", "reading"), [(999, 999), (99.9, 99.9), (0, 0), (-999, None), (9999, None), (999.9, None), ("n/a", None)]
)
def test_a_dead_sensor_gives_no_reading(value, reading):
    frame = read(cards={"S": value}, toml='temperature_c = "{S}"\npressure = "{S}"\npressure_unit = "kPa"')
    assert (frame.temperature_c, frame.pressure_hpa) == (reading, reading and pytest.approx(10 * reading))


@pytest.mark.parametrize(("cards", "comb_ghz"), [({"R": 18, "O": 4.5}, (18, 4.5)), ({"R": 18}, (20, 5))])
def test_a_profiles_comb_needs_both_of_its_cards(cards, comb_ghz):
    frame = read(cards=cards | {"LFCFRREF": 20e9, "LFCCEOFR": 5e9}, toml='comb_ghz = ["{R}", "{O}"]')
    assert frame.comb_ghz == comb_ghz


def test_channels_take_the_rows_that_their_rules_give():
    rules = 'name = "a"\nrows = "1::2"', 'name = "b"\nrows = ":2"', 'name = "c"\nrows = "5:"', 'when = {"@ROWS" = "6"}'
    frame = read(toml="".join(f"[[channel]]\n{rule}\n" for rule in rules))
    assert [(each.name, each.rows.tolist()) for each in frame.channels] == [("a", [1, 3]), ("b", [0, 1])]


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ('[[channel]]\nrows = ":2"\n[[channel]]\nrows = "2:"', "two of its channels the same name"),
        ('[[channel]]\nwhen = {MODE = "HR"}', "none of the mine profile's channels"),
        ("select = {FIBRE = 1}", "none of the mine profile's channels"),
        ('setting = "{MODE}"', "no MODE card"),
        ('flux = "SCI"', "HDU SCI should hold the flux"),
    ],
)
def test_an_own_profile_that_does_not_fit_is_refused(toml, cause):
    with pytest.raises(FileError, match=cause):
        read(toml=toml)


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ("channel = [1]", "expected a table"),
        ("rows = 3", "wrong type"),
        ('rows = "::0"', "START:STOP"),
        ('error = "ERR"', "but not flux"),
        ('comb_ghz = ["18"]', "repetition rate, offset"),
        ('pressure_unit = "bar"', "is not one of"),
    ],
)
def test_a_profiles_values_are_checked(toml, cause):
    with pytest.raises(ValueError, match=cause):
        profile_from_text("mine", toml + MATCH)


def test_flux_that_moved_from_the_primary_hdu_is_found_in_the_next():
    assert read(image(), image(2 * FLUX), toml="flux = 0").channels[0].array.location == "1"


@pytest.mark.parametrize(("second", "locations"), [("1", ["2", "2"]), ("2", ["1", "2"])])
def test_a_chosen_hdu_replaces_the_profiles_only_if_all_channels_share_it(second, locations):
    toml = f'[[channel]]\nname = "a"\nflux = 1\n[[channel]]\nname = "b"\nflux = {second}'
    assert [each.array.location for each in read(image(), image(), toml=toml, hdu=2).channels] == locations


@pytest.mark.parametrize(("other", "hour"), [(image(DATE_OBS="2024-01-01T02:00:00"), 3), (image(), 1)])
def test_an_extension_has_its_own_time_if_others_like_it_have_theirs(other, hour):
    cards = {"DATE-OBS": "2024-01-01T01:00:00", "EXPTIME": 60}
    frame = read(other, image(DATE_OBS="2024-01-01T03:00:00"), cards=cards, hdu=2)
    assert frame.observed_at == datetime(2024, 1, 1, hour, 0, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("exposure_s", "later_s", "beside"), [(60, 30, ("2",)), (60, 31, ()), (0, 1, ("2",)), (0, 1.5, ())]
)
def test_arrays_were_exposed_together_if_within_half_an_exposure_or_a_second(exposure_s, later_s, beside):
    hdus = (image(DATE_OBS=f"2024-01-01T01:00:{each:04.1f}") for each in (0, later_s))
    assert read(*hdus, cards={"EXPTIME": exposure_s}, hdu=1).channels[0].beside == beside
