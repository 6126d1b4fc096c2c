"""The flux and the arrays that go with it are found in images and tables, within the limits on their size."""

import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from calarchive import FileError
from calarchive.reading.content import read_content
from calarchive.reading.fits.end_to_end import places, starts_by_number, starts_by_padding, starts_by_wavelength
from calarchive.reading.fits.file import FitsFile, Location
from calarchive.reading.fits.layout import Layout, NoSpectra, arrays_in, infer_layout, load

FLUX = np.random.default_rng(0).random((10, 101))
ONES = np.ones(FLUX.shape)


def written(**images):
    hdus = [fits.ImageHDU(data, name=name) for name, data in images.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(content := io.BytesIO())
    return content.getvalue()


def opened(**images):
    return FitsFile(Path("a.fits"), written(**images))


def loaded(**images):
    file = opened(**{"FLUX": FLUX} | images)
    return load(file, infer_layout(file, Location("FLUX"))[0])


@pytest.mark.parametrize(
    ("shape", "count"),
    [((5, 64), 1), ((5, 63), 0), ((100,), 0), ((16, 20, 64), 16), ((17, 20, 64), 0), ((1, 5, 64), 1)],
)
def test_spectra_are_long_rows_in_an_image_or_a_thin_cube(shape, count):
    assert len(arrays_in(opened(A=np.ones(shape, np.uint8)))) == count


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((5, 64), None),
        ((5, 63), "the limits are"),
        ((1, 65536), None),
        ((1, 65537), "the limits are"),
        ((300, 301), None),
        ((301, 3611), "is a 2-D image"),
        ((301, 3612), None),
        ((401, 4812), "the limits are"),
    ],
)
def test_the_flux_has_limits_on_its_shape(shape, cause):
    file = opened(FLUX=np.random.default_rng(0).integers(255, size=shape, dtype=np.uint8))
    if cause:
        with pytest.raises(FileError, match=cause):
            load(file, Layout(Location("FLUX")))
    else:
        assert load(file, Layout(Location("FLUX"))).shape == shape


@pytest.mark.parametrize(
    ("images", "error"), [({"VAR": 0.25}, 0.5), ({"IVAR": 0.25}, 2), ({"ERR": 0.25, "VAR": 9}, 0.25)]
)
def test_a_variance_becomes_an_error_unless_there_is_one(images, error):
    np.testing.assert_allclose(loaded(**{name: value * ONES for name, value in images.items()}).error, error)


@pytest.mark.parametrize(("filled", "is_used"), [(102, True), (101, False)])
def test_errors_and_a_blaze_count_if_over_a_tenth_of_them_is_filled(filled, is_used):
    values = 0.5 * (np.arange(FLUX.size) < filled).reshape(FLUX.shape)
    array = loaded(ERR=values, BLAZE=values)
    assert (array.error is not None, array.blaze is not None) == (is_used, is_used)


@pytest.mark.parametrize("images", [{"ERR": ONES[1:]}, {"ERR": ONES, "SIGMA": ONES}, {"ERR": ONES, "SKYFLUX": FLUX}])
def test_errors_that_may_be_anothers_are_not_used(images):
    assert loaded(**images).error is None


def test_any_flag_masks_a_pixel():
    flags = np.zeros(FLUX.shape, np.int16)
    flags[1, 2], flags[3, 4] = 4, -1
    assert np.argwhere(loaded(DQ=flags).mask).tolist() == [[1, 2], [3, 4]]


def test_rows_that_all_but_never_turn_are_wavelengths():
    values = FLUX.cumsum(axis=1)
    values[0, -1] = 0
    with pytest.raises(NoSpectra):
        loaded(FLUX=values)
    values[1, -1] = 0
    assert loaded(FLUX=values).shape == FLUX.shape


@pytest.mark.parametrize(
    ("numbers", "first"),
    [(np.arange(990, 1000), 990), (-np.arange(60, 70), 60), (np.arange(991, 1001), None), (np.arange(10) / 2, None)],
)
def test_stated_orders_are_small_whole_numbers(numbers, first):
    found = loaded(ORDERS=numbers).stated_orders
    assert (found if found is None else found.tolist()) == (first and list(range(first, first + 10)))


def test_a_file_may_lack_its_padding_but_none_of_its_data():
    whole, needed = written(FLUX=FLUX), 2 * 2880 + FLUX.nbytes
    np.testing.assert_array_equal(FitsFile(Path("a.fits"), whole[:needed]).array(Location(1)), FLUX)
    for content in (whole[: needed - 1], whole + b"XTEN"):
        with pytest.raises(FileError, match="truncated"):
            FitsFile(Path("a.fits"), content)


def test_a_place_past_the_last_hdu_or_plane_has_no_array():
    file = opened(CUBE=np.array([FLUX, 2 * FLUX]))
    np.testing.assert_array_equal(file.array(Location.parse("cube:1")), 2 * FLUX)
    assert [file.array(Location.parse(each)) for each in ("cube:2", "2", "cube:flux", "0")] == [None] * 4


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_may_be_as_large_as_the_limit(tmp_path, pack):
    (path := tmp_path / "a").write_bytes(pack(b"x" * 100))
    assert read_content(path, 100) == b"x" * 100
    with pytest.raises(FileError, match="larger than the limit"):
        read_content(path, 99)


def test_a_folder_is_not_read_as_a_file(tmp_path):
    with pytest.raises(FileError, match="it is a folder"):
        read_content(tmp_path)


def as_list(starts):
    return None if starts is None else starts.tolist()


@pytest.mark.parametrize(
    ("lengths", "starts"), [([200, 20, 200], [0, 200, 220]), ([199, 199, 500], None), ([300, 300], None)]
)
def test_a_table_has_three_orders_or_more_and_most_are_long(lengths, starts):
    assert as_list(starts_by_number(np.repeat(np.arange(len(lengths)), lengths))) == starts


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("jump", "starts"), [(21, [0, 200, 400]), (20, None), (-0.5, [0, 200, 400]), (0, None)])
def test_an_order_begins_where_the_wavelength_jumps_or_turns_back(way, jump, starts):
    steps = np.ones(600)
    steps[[200, 400]] = jump
    assert as_list(starts_by_wavelength(5000 + way * steps.cumsum() / 8)) == starts


@pytest.mark.parametrize(("padded", "starts"), [(2, [0, 200, 400]), (1, None), (99, [0, 200, 400]), (100, None)])
@pytest.mark.parametrize("way", [1, -1])
def test_padding_at_either_end_shows_the_orders(way, padded, starts):
    flux = np.random.default_rng(0).random((3, 200))
    flux[:, :padded] = np.nan
    assert as_list(starts_by_padding(flux[:, ::way].ravel())) == starts


@pytest.mark.parametrize("column", ["pixels", "wavelengths"])
def test_dropped_rows_leave_gaps_in_their_order(column):
    kept = np.delete(np.arange(300), [20, 150, 151, 152])
    order, pixel = np.divmod(kept, 100)
    given = (pixel, None) if column == "pixels" else (kept, 5000 + 50 * order + 0.1 * pixel)
    found = places(np.array([0, 99, 196]), len(kept), *given)
    assert (found.order.tolist(), found.pixel.tolist(), found.may_be_trimmed) == (order.tolist(), pixel.tolist(), False)
