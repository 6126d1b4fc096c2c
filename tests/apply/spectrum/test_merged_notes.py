"""The notes on a merged spectrum give its gaps, the places where its orders disagree and any lack of a continuum."""

import numpy as np
import pytest

from calarchive.apply.spectrum import merged
from calarchive.errors import NoAnswer
from calarchive.solver.spectrum.merging import Spectrum


def spectrum(*holes, mismatch=()):
    """Make 100 samples from 5000 Å in steps of 0.5 Å, with holes given as (first sample, length)."""
    flux = np.full(100, 6.0)
    for first, length in holes:
        flux[first : first + length] = np.nan
    return Spectrum(5000.0, 0.5, flux, flux / 2, np.array(mismatch, float).reshape(-1, 2))


@pytest.mark.parametrize(
    ("holes", "gaps"),
    [
        ([], "no gaps"),
        ([(10, 12)], "these gaps: 1 of under 6.5 Å"),
        ([(10, 13)], "these gaps: 5005.0 to 5011.0 Å"),
        ([(2, 1), (10, 13), (40, 2), (60, 21)], "these gaps: 5005.0 to 5011.0 Å, 5030.0 to 5040.0 Å, 2 of under 6.5 Å"),
    ],
)
def test_a_gap_of_over_twelve_samples_is_named_and_narrower_ones_are_counted(holes, gaps):
    assert merged._notes(spectrum(*holes)) == (f"merged from 5000.0 to 5049.5 Å, with {gaps}",)


def test_each_run_of_places_where_orders_differ_by_over_a_fifth_is_named_once():
    places = [(5001, 0.21), (5002, 0.5), (5003, 0.2), (5004, 0.1), (5005, 0.3)]
    assert merged._notes(spectrum(mismatch=places))[1:] == ("overlapping orders differ by over 20% near 5001, 5005 Å",)


def test_only_the_empty_ends_are_trimmed():
    trimmed = merged._trimmed(spectrum((0, 3), (50, 1), (95, 5)))
    assert (trimmed.wavelengths[[0, -1]].tolist(), len(trimmed.error)) == ([5001.5, 5047.0], 92)
    assert np.flatnonzero(np.isnan(trimmed.flux)).tolist() == [47]


@pytest.mark.parametrize(("known", "lost"), [(91, None), (89, "11%"), (25, "75%"), (24, "all")])
def test_a_quarter_must_have_a_continuum_and_a_tenth_without_one_is_warned_of(monkeypatch, known, lost):
    monkeypatch.setattr(merged, "continuum", lambda _: np.where(np.arange(100) < known, 3.0, np.nan))
    if lost == "all":
        with pytest.raises(NoAnswer, match="no continuum"):
            merged._normalised(spectrum(), 100)
        return
    normalised, warnings = merged._normalised(spectrum(), 100)
    assert (normalised.flux[0], normalised.error[0], np.isfinite(normalised.flux).sum()) == (2, 1, known)
    assert [each.split()[0] for each in warnings] == ([lost] if lost else [])
