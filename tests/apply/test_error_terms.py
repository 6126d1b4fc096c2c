"""Each term of the expected error has its own size, and says what it rests on."""

from types import SimpleNamespace

import pytest

from calarchive.apply.budget import Prior, error_terms
from calarchive.history.drift.sky import SkyHistory


def sky(offset_m_s, error_m_s, spread_m_s=0.0, noise_m_s=0.0, is_emission=False):
    return SimpleNamespace(**locals(), source="O2 B")


def sizes(*given, **named):
    return {each.name: pytest.approx(each.m_s) for each in error_terms(*given, **named)}


def test_only_the_drift_is_listed_if_it_is_zero():
    assert (sizes(Prior(5), None, None), sizes(Prior(0), None, None)) == ({"drift": 5}, {"drift": 0})


def test_a_turn_and_the_slit_are_known_without_a_history_of_the_drift():
    assert sizes(Prior(sky=SkyHistory(30, 1)), None, None, turn_m_s=7) == {"turn of the camera": 7, "slit": 30}


def test_the_shape_is_a_part_of_the_drift_and_no_more_than_all_of_it():
    assert sizes(Prior(5, 3), None, None) == {"drift": 4, "change of shape": 3}
    assert sizes(Prior(5, 9), None, None) == {"drift": 0, "change of shape": 5}
    assert sizes(Prior(None, 9), (10, 2), None) == {"drift": 2}


@pytest.mark.parametrize(("noise_m_s", "spread"), [(3, {"spread": 4}), (6, {})])
def test_the_spread_counts_only_beyond_the_noise(noise_m_s, spread):
    assert sizes(Prior(), None, sky(0, 2, 5, noise_m_s)) == {"drift": 2} | spread


@pytest.mark.parametrize(("offset_m_s", "variance"), [(12.5, 9), (14.5, 63)])
def test_a_prior_is_widened_by_what_a_measurement_lies_beyond_two_and_a_half_sigma(offset_m_s, variance):
    # A prior of 3 and an error of 4 allow 5, and 14.5² − 12.5² is 54.
    weight = 1 / variance + 1 / 16
    assert sizes(Prior(3), None, sky(offset_m_s, 4)) == {"drift": weight**-0.5, "offset": offset_m_s / 16 / weight}


@pytest.mark.parametrize(("count", "variance"), [(0, 100**2), (3, (3 * 20**2 + 100**2) / 4), (40, 20**2)])
def test_the_stars_place_in_the_slit_is_taken_from_other_frames_as_they_add_up(count, variance):
    prior = Prior(0, sky=SkyHistory(20, count), fwhm=4000)
    assert sizes(prior, None, sky(0, 1e6)) == {"drift": variance**0.5}


@pytest.mark.parametrize(
    ("prior", "fibre", "air", "sources"),
    [
        (Prior(5), (1, 1), None, "the history and the reference fibre"),
        (Prior(fwhm=4000), (1, 1), sky(0, 1), "the reference fibre and the air's lines (O2 B)"),
        (Prior(fwhm=4000), None, sky(50, 1), "the air's lines (O2 B) and an assumed drift of 100 m/s"),
        (Prior(fwhm=4000), None, sky(-250, 1), "the air's lines (O2 B) and an assumed drift of 250 m/s"),
    ],
)
def test_the_drift_names_its_sources(prior, fibre, air, sources):
    assert error_terms(prior, fibre, air)[0].detail == f"that is not known, by {sources}"
