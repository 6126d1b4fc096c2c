"""Tables that have their orders end to end, and other files as they come."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from conftest import SMALL, arc, small_flux, star

from calarchive import Archive, FileError, read_line_list
from calarchive.reading.fits.file import FitsFile
from calarchive.reading.fits.stated import stated_wavelengths
from calarchive.reading.read import read_frame

FLUX, WAVE = small_flux(0), SMALL.wavelengths()


def read(**columns):
    primary = fits.PrimaryHDU(header=fits.Header({"INSTRUM": "LONG", "DATE-OBS": "2024-01-01T01:00:00"}))
    table = fits.BinTableHDU(Table({name: np.ravel(each) for name, each in columns.items()}))
    fits.HDUList([primary, table]).writeto(path := Path("table.fits"))
    frame, file = read_frame(path), FitsFile(path, path.read_bytes())
    return frame, [stated_wavelengths(file, each.array) for each in frame.channels]


def test_orders_of_unequal_length_are_found_by_their_wavelengths():
    kept = np.arange(1024) < 1024 - 20 * np.arange(8)[:, None]
    frame, (stated,) = read(wavelength=WAVE[kept], flux=FLUX[kept], error=np.ones(kept.sum()))
    (channel,) = frame.channels
    assert (frame.instrument, channel.array.error.shape) == ("LONG", (8, 1024))
    np.testing.assert_array_equal(channel.array.flux, np.where(kept, FLUX, np.nan))
    np.testing.assert_array_equal(stated.wavelengths, np.where(kept, WAVE, np.nan))


@pytest.mark.parametrize("told_by", ["pixel", "wavelength"])
def test_rows_that_were_dropped_move_no_pixel(told_by):
    kept, pixel = np.ones(FLUX.shape, bool), np.tile(np.arange(1024), (8, 1))
    kept[2, 300:308] = kept[5, 700:730] = kept[7, 150:] = False
    kept[3, :5] = told_by != "pixel"
    told = {told_by: {"pixel": pixel, "wavelength": WAVE}[told_by][kept]}
    (channel,) = read(order=(SMALL.orders[:, None] + 0 * pixel)[kept], flux=FLUX[kept], **told)[0].channels
    np.testing.assert_array_equal(channel.array.flux, np.where(kept, FLUX, np.nan))


def test_orders_that_abut_are_told_apart_by_their_dispersion():
    wave = WAVE[::-1].copy()
    wave[4:] += wave[3, -1] + 0.3 - wave[4, 0]
    wave[4] = wave[4, 0] + 1.1 * (wave[4] - wave[4, 0])
    np.testing.assert_array_equal(read(wavelength=wave, flux=FLUX)[0].channels[0].array.flux, FLUX)


def test_the_errors_of_two_fibres_are_no_fibres():
    frame, _ = read(wavelength=WAVE, flux1=FLUX, flux2=FLUX, flux_err1=abs(FLUX) ** 0.5, flux_err2=abs(FLUX) ** 0.5)
    assert [each.name for each in frame.channels] == ["1", "2"]


def test_trimmed_orders_with_no_pixels_get_a_warning():
    with Archive() as archive:
        archive.ingest(arc(Path(), 0, INSTRUME="LONG"))
        kept, flux = np.arange(1024) >= 5 * (np.arange(8) == 3)[:, None], SMALL.observe()
        read(order=np.repeat(SMALL.orders, kept.sum(axis=1)), flux=flux[kept])
        assert "its orders differ in length" in " ".join(archive.apply("table.fits", "out.fits")[0].warnings)


def test_rows_that_begin_with_text_are_all_read_and_most_strengths_may_have_thousands():
    strengths = [f"{300 * n + 1:,}".replace(",", ".") for n in range(30)]
    strengths[1], strengths[29] = "7", "1.145.053"
    rows = [
        f"{'?' if n == 6 else 'ThI'};ok line;Lovis;{5000.1234 + n};{each}" for n, each in enumerate([*strengths, "9"])
    ]
    Path("list.csv").write_text("\n".join(["species;note;ref;vacuum wavelength (A);intensity", *rows]))
    lines = read_line_list("list.csv")
    assert len(lines) == 31
    assert lines.strength[[10, 29]] / lines.strength[2] == pytest.approx([3001 / 601, 1145053 / 601])


def test_orders_are_found_by_their_numbers():
    (channel,) = read(order=np.repeat(SMALL.orders, 1024), flux=FLUX)[0].channels
    np.testing.assert_array_equal(channel.array.flux, FLUX)
    assert channel.array.stated_orders.tolist() == SMALL.orders.tolist()


def test_two_fibres_are_found_by_their_padding_and_a_running_index_is_no_wavelength():
    padded, index = np.where(abs(np.arange(1024) - 512) < 500, FLUX, -1), np.arange(FLUX.size, dtype="f4")
    frame, stated = read(
        wavelength_lane1=index, intensity_lane1=padded, wavelength_lane2=index, intensity_lane2=padded[::-1]
    )
    assert ([each.name for each in frame.channels], stated) == (["lane1", "lane2"], [None, None])
    np.testing.assert_array_equal(frame.channels[1].array.flux, np.where(padded == -1, np.nan, padded)[::-1])


def test_a_merged_spectrum_is_no_orders():
    with pytest.raises(FileError, match="extracted échelle orders are needed"):
        read(wavelength=np.linspace(4000, 5000, FLUX.size), flux=FLUX)


@pytest.mark.parametrize(("flux", "light"), [(None, "science"), (FLUX, "unknown")])
def test_a_light_frame_with_a_continuum_is_a_star(flux, light):
    fits.setval(path := star(Path(), 0, flux), "IMAGETYP", value="Light Frame")
    assert read_frame(path).channels[0].light == light


def test_a_row_that_begins_with_dashes_is_a_row_and_a_point_among_whole_numbers_marks_thousands():
    rows = [f"{5000.123 + n};{20 * n + 1};Th;I;seen" for n in range(30)]
    rows[7], rows[9] = "-;9;Th;I;seen", "5009.123;2.600;Th;I;seen"
    Path("list.csv").write_text("\n".join(["vacuum wavelength (A);intensity;species;ion;note", *rows]))
    lines = read_line_list("list.csv")
    assert (len(lines), lines.wavelength[lines.strength.argmax()]) == (29, 5009.123)
