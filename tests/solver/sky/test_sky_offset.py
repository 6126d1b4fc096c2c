"""The offsets of the sky's features combine into one with the errors that can be worked out by hand."""

import numpy as np
import pytest
from conftest import C_M_S

from calarchive.solver.sky.offset import SkyOffset, combine
from calarchive.solver.sky.stretch import Stretch


def combined(offsets, errors=10.0, pixel_m_s=1000.0, features="A", rest=0.0, air=0.0):
    entries = np.broadcast(features, pixel_m_s, offsets, errors)
    stretches = [Stretch(str(name), 0, 0.0, 7600.0, *numbers, 20.0) for name, *numbers in entries]
    return combine(stretches, {each.feature: rest for each in stretches}, air, 3.0)


@pytest.mark.parametrize(("features", "rest"), [(["A", "A"], 30), (["A", "B"], 30 / 2**0.5)])
def test_an_error_that_lines_share_does_not_average_down_and_is_no_noise(features, rest):
    found = combined([100, 100], 20.0, features=features, rest=30.0, air=40.0)
    assert [found.noise_m_s, found.error_m_s] == pytest.approx([200**0.5, (200 + rest**2 + 40**2) ** 0.5])
    assert [found.offset_m_s, found.offset_px] == pytest.approx([100, 0.1])


def test_the_size_of_a_pixel_is_averaged_with_the_same_weights_as_the_offsets():
    found = combined([2000, 4000], [10, 20], [1000, 2000])
    assert [found.offset_m_s, found.offset_px, found.spread_m_s] == pytest.approx([2400, 2, 0])


def test_the_spread_is_the_scatter_beyond_the_errors():
    found = combined([-50, 0, 50], 30.0)
    assert [found.spread_m_s, found.noise_m_s] == pytest.approx([40, 50 / 3**0.5], rel=0.01)


@pytest.mark.parametrize(
    ("offset", "feature", "model", "spread"),
    [(1490, "A", "velocity", 119.2), (-1510, "A", "pixels", 0), (1510, "A", "pixels", 0), (10, "OH", "pixels", 0)],
)
def test_without_evidence_a_small_offset_is_a_velocity_that_may_vary_as_the_dispersion(offset, feature, model, spread):
    found = combined([offset], features=feature)
    assert (found.model, found.spread_m_s) == (model, pytest.approx(spread))


@pytest.mark.parametrize(("chi2", "is_decisive"), [(5.8, False), (6.2, True)])
def test_evidence_outweighs_the_size_from_a_chi_squared_of_six(chi2, is_decisive):
    small = combined([900, 1100], 100 * (2 / chi2) ** 0.5, [900, 1100])
    assert (small.model, small.spread_m_s == 0) == ("pixels" if is_decisive else "velocity", is_decisive)
    large = combined([2000, 2000], 200 * (2 / 1.01 / chi2) ** 0.5, [900, 1100])
    assert large.model == ("velocity" if is_decisive else "pixels")


@pytest.mark.parametrize(
    ("others", "sigma", "kept"),
    [
        ([7, 7, 7], 4.9, 4),
        ([7, 7, 7], 5.1, 3),
        ([7, 7, 7], -5.1, 3),
        ([7, 7], 50, 3),
        ([-23, 7, 37], 4.9, 4),
        ([-23, 7, 37], 5.1, 3),
    ],
)
def test_one_of_four_stretches_is_dropped_at_five_sigma_from_the_mean_of_the_others(others, sigma, kept):
    each = max(10, np.std(others, ddof=1))
    assert len(combined([7 + sigma * each * (1 + 1 / 3) ** 0.5, *others]).stretches) == kept


def test_a_shift_in_pixels_is_taken_out_up_to_the_ends_and_a_velocity_by_its_doppler_factor():
    rows = np.array([[np.nan, 10, 12, np.nan, 16], [np.nan, np.nan, 7, 4, np.nan], [np.nan, 5, np.nan, np.nan, np.nan]])
    for shift in (1.5, -1.5):
        moved = SkyOffset(0, 0, 0, 0, shift, "pixels", ()).corrected(rows)
        np.testing.assert_allclose(moved, rows - shift * np.array([[2], [-3], [0]]))
    np.testing.assert_allclose(SkyOffset(C_M_S / 4, 0, 0, 0, 9, "velocity", ()).corrected(rows), 0.8 * rows)


def test_the_source_names_the_features():
    assert combined([0, 0, 0], features=["γ", "A", "A"]).source == "O2 A, gamma"
    assert combined([0], features="O I").source == "O I emission"
