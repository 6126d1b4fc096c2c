"""These tests check an order's first profile, and what it learns from the light of its columns."""

import numpy as np
import pytest

from calarchive.solver.detector.image import Image
from calarchive.solver.extraction.fit import OrderFit
from calarchive.solver.extraction.profile import corrected, usual_shape
from calarchive.solver.extraction.strips import cut_strip
from calarchive.solver.model.mask import BAD_COLUMN, SATURATED

GUESS = np.array([1, 4, 6, 4, 1]) / 16
TRUE = GUESS + np.array([0.01, 0.02, 0, -0.02, -0.01])
OTHER = GUESS[:, None] - (TRUE - GUESS)[:, None]


@pytest.mark.parametrize(
    ("half_width", "fwhm", "power"), [(2, 2, 2), (3.5, 4, 2), (4.8, 6, 3), (7.5, 10, 5), (12.5, 20, 8)]
)
def test_the_first_shape_has_the_width_that_gave_the_aperture_and_is_squarer_the_wider_it_is(half_width, fwhm, power):
    shape = usual_shape(fwhm * np.array([0, -0.5, 0.5, 0.25]), half_width)
    assert shape[:3] == pytest.approx([1, 0.5, 0.5], rel=1e-5)
    assert np.log(shape[1]) / np.log(shape[3]) == pytest.approx(2**power, rel=1e-4)


def correction(miss, variance=1e-6, is_rough=True, across=0.0, vote=1.0):
    """Return the change of a profile of one row and a peak of 0.4, if its columns have a flux of 1 and miss it so."""
    ones = np.ones((1, len(miss)))
    return corrected(0.4 * ones, across * ones, miss * ones, ones[0], vote * ones, variance * ones, is_rough)[0] - 0.4


@pytest.mark.parametrize(("error", "is_rough", "share"), [(0.3, True, 0.5 + 0.5 / 37), (0.05, False, 0.75)])
def test_a_correction_is_half_believed_if_its_error_is_what_the_profile_may_be_off_by(error, is_rough, share):
    # The stretch then takes its own share of the rest, with 5% of the peak to be expected.
    found = correction(np.full(25, 0.01), 25 * (0.4 * error) ** 2, is_rough, vote=7.0)
    assert found == pytest.approx(0.01 * share, rel=1e-4)


@pytest.mark.parametrize(("columns", "stretches"), [(40, 1), (287, 1), (289, 2), (576, 3)])
def test_a_stretch_is_about_192_columns_long(columns, stretches):
    found = correction(np.linspace(0, 0.1, columns))
    assert np.unique(found, return_counts=True)[1] == pytest.approx([columns / stretches] * stretches, abs=0.5)


def test_a_correction_reaches_an_eighth_of_a_pixel_across_the_order():
    steps = np.arange(-3, 4)
    found = correction(np.full(7, 0.01), across=(steps + 0.5) / 8, vote=1.0 * (steps == 0))
    assert found == pytest.approx([0, 0, 0.01, 0.01, 0.01, 0, 0], abs=1e-6)


@pytest.mark.parametrize("vote", [0.0, -1.0])
def test_a_profile_is_not_corrected_without_light(vote):
    assert not correction(np.full(20, 0.01), vote=vote).any()


def learned(light, tilt=0.0, masked=(), reason=BAD_COLUMN):
    """Return how far the profile goes from `GUESS` toward `TRUE`, on an order with this light in its five rows."""
    data = np.full((11, light.shape[1]), 50.0)
    data[3:8] += light
    image, ones = Image.of(data, unlit=True), np.ones(light.shape[1])
    for pixel in masked:
        image.mask[pixel] = reason
    strip = cut_strip(image, 5 * ones, tilt * ones, 2.5, 0.0)
    fit = OrderFit(strip, image.data, 50 * ones, 4 * ones, 0.0, np.outer(np.pad(GUESS, 1), ones))
    fit.learn_profile(is_rough=True)
    return (fit.profile[1:6, 20] - GUESS) @ (TRUE - GUESS) / ((TRUE - GUESS) ** 2).sum()


def order(flux=2000.0):
    return np.outer(TRUE, flux * np.ones(60))


def test_a_bright_order_teaches_its_profile_and_a_very_faint_one_does_not():
    assert learned(order()) == pytest.approx(1, abs=0.01)
    assert learned(order(0.1)) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("apart", "tilt", "teaches"), [(1, 0, True), (2, 0, False), (1, 1e-4, True), (3, 1e-4, False)])
def test_a_column_teaches_the_profile_only_by_the_light_of_its_neighbours(apart, tilt, teaches):
    flux = 2000.0 * np.isin(np.arange(60), (30, 30 + apart))
    assert learned(order(flux), tilt) == pytest.approx(float(teaches), abs=0.2)


def test_cosmic_rays_teach_the_profile_nothing():
    light = order()
    light[4, 10:50:5] += 3000
    assert learned(light) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("reason", [BAD_COLUMN, SATURATED])
def test_masked_pixels_teach_the_profile_nothing(reason):
    light = order()
    light[4, 10:50:5] += 100
    assert learned(light, masked=[np.s_[7, 10:50:5]], reason=reason) == pytest.approx(1, abs=0.02)


def test_the_columns_beside_a_saturated_pixel_teach_the_profile_nothing():
    light = order()
    light[:, 30:54] = 2000 * OTHER
    assert learned(light, masked=[np.s_[5, 31:54:3]], reason=SATURATED) == pytest.approx(1, abs=0.01)


def test_a_very_bright_column_counts_for_no_more_than_a_bright_one():
    light = order()
    light[:, 45:] = 200_000 * OTHER
    assert learned(light) == pytest.approx((45 - 15) / 60, abs=0.03)


def test_a_column_with_an_snr_of_thirty_counts_half():
    light = order(160.0)  # its brightest pixel has 60 counts, and a noise of 2
    light[:, 40:] = 200_000 * OTHER
    assert learned(light) == pytest.approx(0, abs=0.04)
