"""Which flats agree, and their mean."""

import numpy as np
import pytest

from calarchive.simulation.optics import Spectrograph
from calarchive.solver.spectrum.flats import DISAGREES, HAS_LINES, combine_flats

OPTICS = Spectrograph(m0=60, rows=14, pixels=1024, scale_angstrom=4.6e5, ranges_per_row=1.4)
WAVE = OPTICS.wavelengths()
TRUE = 3e4 * OPTICS.blaze() * (WAVE / 7000) ** 4
PIXEL = np.linspace(-1, 1, 1024)


def flat(seed, factor=1.0, ceiling=np.inf):
    clean = TRUE * factor
    flux = np.random.default_rng(seed).normal(clean, np.sqrt(clean + 25))
    return np.where(clean < ceiling, flux, np.nan), np.sqrt(clean + 25)


def band(centre, fwhm, height):
    return 1 + height * np.exp(-(((WAVE - centre) / (fwhm / 2.355)) ** 2) / 2)


def test_flats_of_another_colour_level_and_blaze_are_brought_to_the_first():
    mean = combine_flats([flat(0), flat(1, 3 * (WAVE / 7000) ** -3), flat(2, 0.5 + 0.05 * PIXEL - 0.03 * PIXEL**2)])
    assert mean.left_out == {}
    assert np.std((mean.flux - TRUE) / mean.error) == pytest.approx(1, abs=0.05)
    assert np.median(mean.error / flat(0)[1]) == pytest.approx(4.5**-0.5, rel=0.1)


@pytest.mark.parametrize("spoilt", [band(6700, 30, 0.1), band(7000, 90, 0.8), band(6700, 40, -0.2)])
@pytest.mark.parametrize("faulty", [(0,), (2,), (0, 1)])
def test_flats_with_a_band_are_left_out_even_if_they_are_the_nearest_and_the_most(spoilt, faulty):
    mean = combine_flats([flat(n, spoilt if n in faulty else 1) for n in range(3)])
    assert mean.left_out == dict.fromkeys(faulty, DISAGREES)
    assert np.std((mean.flux - TRUE) / mean.error) == pytest.approx(1, abs=0.05)


def test_short_flats_fill_in_where_long_ones_are_saturated():
    long = flat(0, 4, ceiling=6e4)
    assert np.isnan(long[0]).mean() > 0.3
    mean = combine_flats([long, flat(1)])
    assert mean.left_out == {}
    assert abs(np.median((mean.flux / (4 * TRUE)).reshape(14, 8, -1), axis=2) - 1).max() < 0.015


def test_a_flat_of_the_sky_is_known_by_its_lines_and_fringes_are_no_lines():
    lines = np.random.default_rng(0).uniform(WAVE.min(), WAVE.max(), 300)
    sky = np.exp(-0.5 * np.exp(-(((WAVE[..., None] - lines) / 0.3) ** 2)).sum(axis=-1))
    assert combine_flats([flat(0, sky)]).left_out == {0: HAS_LINES}
    assert combine_flats([flat(0, 1 + 0.2 * np.sin(WAVE * 2))]).left_out == {}
