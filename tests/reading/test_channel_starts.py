"""Each channel of a comb or an etalon starts from the wavelengths that belong to it."""

import io
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from calarchive import FileError
from calarchive.reading.fits.file import FitsFile, Location
from calarchive.reading.fits.layout import Layout, load
from calarchive.reading.fits.starts import with_starts
from calarchive.reading.fits.stated import stated_wavelengths
from calarchive.reading.frame import Channel, Frame

PATH = Path("a.fits")
FLUX = np.random.default_rng(0).random((3, 100))
WAVE = 6000 + 50 * np.arange(3)[:, None] + 0.5 * np.arange(100)


def image(name, data=FLUX, **cards):
    return fits.ImageHDU(data, fits.Header(cards), name=name)


def written(*hdus, **cards):
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), *hdus]).writeto(content := io.BytesIO())
    return content.getvalue()


def firsts(content, start_from, *locations, light="etalon", rows=3):
    """Return the first starting wavelength of a channel at each location, or None where it gets none."""
    file = FitsFile(PATH, content)
    arrays = (load(file, Layout(Location.parse(at))) for at in locations)
    frame = Frame(PATH, "", None, None, None, tuple(Channel("", "", each, np.arange(rows), light) for each in arrays))
    starts = (each.array.own_wavelengths for each in with_starts(frame, content, start_from).channels)
    return [None if each is None else each[0, 0] for each in starts]


@pytest.mark.parametrize(
    ("own", "other", "given"),
    [
        (WAVE, WAVE * 1.00195, [6000, 6000]),
        (WAVE, WAVE * 1.00205, [6000, None]),
        (WAVE, WAVE * 0.9979, [6000, None]),
        (WAVE / 10, WAVE * 0.9981e-4, [6000, 6000]),
        (WAVE * 1.2, WAVE, [None, 6000]),
        (WAVE * 1.2, WAVE * 1.3, [6000, 6000]),
        (WAVE, WAVE[:2], [6000, None]),
        (WAVE, np.r_[WAVE, WAVE], [6000, None]),
    ],
)
def test_a_given_start_is_kept_from_a_channel_that_states_other_wavelengths(own, other, given):
    red = image("REDFLUX", np.resize(FLUX, other.shape)), image("REDWAVE", other)
    content = written(image("BLUEFLUX"), image("BLUEWAVE", own), *red)
    assert firsts(content, WAVE, "BLUEFLUX", "REDFLUX") == given


def test_a_given_start_goes_to_a_channel_that_states_no_wavelengths_for_its_pixels():
    starts = {f"WSTART{row}": 9000 + row for row in (1, 2)}
    content = written(image("FLUX"), image("WAVE", WAVE), image("A", FLUX[:2]), image("B", FLUX[:1]), **starts)
    assert firsts(content, WAVE, "FLUX", "A", "B") == [6000] * 3
    assert firsts(content, "own", "FLUX", "A", "B") == [6000, None, None]
    assert firsts(content, WAVE + 1, "FLUX") == [6001]


@pytest.mark.parametrize(("light", "rows"), [("arc", 3), ("science", 3), ("unknown", 0)])
def test_unsafe_wavelengths_are_refused_only_where_they_are_needed(light, rows):
    content = written(image("FLUX"), image("WAVE", WAVE), SPECSYS="BARYCENT", MEDIUM="vacuum")
    assert firsts(content, "own", "FLUX", light=light, rows=rows) == [None]
    with pytest.raises(FileError, match="barycentric"):
        firsts(content, "own", "FLUX", light="unknown")


def test_a_column_for_each_order_must_state_a_unit_that_is_in_doubt():
    def content(unit):
        columns = {f"{n}_{word}": each[n] for word, each in (("SPEC", FLUX), ("WL", WAVE - 2000)) for n in range(3)}
        return written(fits.BinTableHDU(Table(columns, units={"0_WL": unit})), MEDIUM="vacuum")

    assert [firsts(content(unit), "own", "1:*_SPEC") for unit in ("nm", "Angstrom")] == [[40_000], [4000]]
    with pytest.raises(FileError, match="may be in nm or in Å"):
        firsts(content(""), "own", "1:*_SPEC")


def table(name, **columns):
    return fits.BinTableHDU(Table(columns), name=name)


@pytest.mark.parametrize(
    ("flux", "hdus", "first"),
    [
        ("B:FLUX", [table("A", WAVE=WAVE), table("B", FLUX=FLUX, WAVE=WAVE + 1)], 6001),
        ("A:FLUX", [table("B", WAVE=WAVE), table("A", FLUX=FLUX, WAVE=WAVE + 1)], 6001),
        ("FLUX_B", [image("FLUX_B"), image("XWAVE_A", WAVE), image("XWAVE_B", WAVE + 1)], 6001),
        ("FLUX", [image("FLUX"), image("", WAVE), image("WAVE", WAVE + 1)], 6001),
        ("FLUX", [image("FLUX"), image("MODEL", WAVE), image("", WAVE + 1)], 6001),
        ("FLUX", [image("FLUX"), image("WAVE", WAVE, CALVER="1", FLUXHDU="FLUX")], None),
        ("FLUX", [image("FLUX"), image("WAVE", WAVE, CALVER="1")], 6000),
        ("FLUX", [image("FLUX", FLUX.T), image("WAVE", WAVE.T)], 6000),
        ("FLUX", [image("FLUX"), image("WAVE", WAVE * np.linspace(1, 2, 100))], None),
    ],
)
def test_wavelengths_go_by_hdu_then_by_name_and_are_never_our_own(flux, hdus, first):
    file = FitsFile(PATH, written(*hdus))
    found = stated_wavelengths(file, load(file, Layout(Location.parse(flux))))
    assert (found and found.wavelengths[0, 0]) == first
