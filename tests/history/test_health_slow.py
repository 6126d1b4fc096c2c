"""A slow change is measured between medians of nights, here on series whose answer is plain to see."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from conftest import day
from pytest import approx

from calarchive.history.health import slow
from calarchive.history.health.slow import change_in, slow_changes
from calarchive.history.health.table import events_in, jumps_in
from calarchive.store.solutions.samples import Sample


def change(values, factor):
    return change_in([day(n) for n in range(len(values))], values, factor)


@pytest.mark.parametrize(
    ("values", "ratio", "last_good", "is_clear"),
    [
        ([1] * 5 + [2] * 5, 2, 4, True),
        ([1] * 3 + [2] * 3, 2, 2, True),
        ([1] * 9 + [2] * 3, 2, 8, True),
        ([1] * 10 + [2] * 2, 1, 8, False),
        ([3] * 5 + [1] * 5 + [2] * 5, 2, 9, True),
        ([2] * 5 + [1] * 3 + [2] * 7, 2, 7, True),
        ([2] * 5 + [1] * 2 + [2] * 7, 1, 10, False),
        ([2] * 5 + [1] * 5, 0.5, 6, False),
        ([1] * 5 + [1.9, 2.1] + [16] * 5, 16, 5, True),
        ([1] * 5 + [4] * 4 + [2.1], 4, 4, True),
        ([1] * 5 + [4] * 4 + [1.9], 4, 4, False),
    ],
)
def test_the_latest_five_nights_are_compared_with_the_best_five_before(values, ratio, last_good, is_clear):
    rising, falling = change(values, 1.5), change([1 / each for each in values], 1 / 1.5)
    assert (rising.ratio, falling.ratio) == approx((ratio, 1 / ratio))
    assert {(each.since, each.is_clear) for each in (rising, falling)} == {(day(last_good), is_clear)}


@pytest.mark.parametrize(("rise", "is_clear"), [(3.6, False), (3.75, True)])
def test_a_change_must_be_three_and_a_half_times_the_nightly_scatter(rise, is_clear):
    # In the logarithm the steps are 0 and ±1 about equally often, so one night scatters by 1.4826 / √2, or 1.05.
    logarithms = [0, 1, 0, -1, 0, 0, 1, 0, -1, 0, 0, *(rise + each for each in (0, 1, 0, -1, 0))]
    assert change(np.exp(logarithms), 1.1).is_clear is is_clear


@pytest.fixture
def changes(monkeypatch):
    def found(samples, breaks=()):
        def matching(only, **_):
            return [each for each in samples if each.observed_at >= only.since]

        def latest_by(timeline, times, only, reference):
            latest = (max((e for e in matching(only) if e.observed_at <= time), default=None) for time in times)
            return sorted(set(latest) - {None})

        monkeypatch.setattr(slow, "latest_by", latest_by)
        timeline = SimpleNamespace(breaks=list(map(day, breaks)), rows=matching, tx=None, first_accepted=lambda: 1)
        return slow_changes(timeline, SimpleNamespace(observed_at=samples[-1].observed_at, source="ThAr", lamp_name=""))

    return found


def nights(days, **figures):
    return [Sample(day(each), 1.0, 1.0, 1.0, 1, 1, 50)._replace(**figures) for each in days]


@pytest.mark.parametrize(
    ("concern", "figure", "within", "beyond"),
    [
        ("fading", "brightness_ratio", 0.71, 0.69),
        ("focus", "fwhm_px", 1.09, 1.11),
        ("scatter", "scatter_m_s", 1.49, 1.51),
        ("lines", "n_lines", 0.67, 0.66),
    ],
)
def test_each_figure_is_reported_beyond_its_own_limit(changes, concern, figure, within, beyond):
    for level, reported in ((within, []), (beyond, [concern])):
        found = changes(nights(range(5)) + nights(range(5, 10), **{figure: level}))
        assert [name for name, each in found.items() if each.is_clear] == reported
        assert found[concern].ratio == approx(level)


@pytest.mark.parametrize(
    ("samples", "breaks", "is_known"),
    [
        (nights(range(6)), (), True),
        (nights(range(5)), (), False),
        (nights(0.51 * n for n in range(6)), (), True),
        (nights(0.5 * n for n in range(6)), (), False),
        (nights(range(6)), (0, 5.1), True),
        (nights(range(6)), (0.1,), False),
        (nights(range(6)), (5,), False),
        (nights([0, *range(361, 366)]), (), True),
        (nights([0, *range(362, 367)]), (), False),
        (nights([0], fwhm_px=None) + nights(range(1, 7)), (), True),
        (nights([0], fwhm_px=None) + nights(range(1, 6)), (), False),
    ],
)
def test_six_nights_are_needed_within_a_year_and_since_the_last_break(changes, samples, breaks, is_known):
    assert ("focus" in changes(samples, breaks)) == is_known


ARCS = pd.DataFrame(
    [
        (day(0), "ThAr", 1, "accepted", 0.0),
        (day(1), "etalon", 7, "accepted", 500.0),
        (day(2), "ThAr", 1, "accepted", 5.0),
        (day(4), "ThAr", 2, "accepted", 45.0),
        (day(5), "ThAr", 2, "suspect", 900.0),
        (day(8), "ThAr", 3, "accepted", 15.0),
    ],
    columns=["observed_at", "source", "epoch", "status", "drift_m_s"],
)


@pytest.mark.parametrize(("breaks", "jumps"), [((), (3, 6.5)), ((2,), (3, 6.5)), ((2.1,), (6.5,)), ((4, 8), ())])
def test_a_jump_lies_midway_between_two_epochs_unless_a_break_explains_it(breaks, jumps):
    assert jumps_in(ARCS, list(map(day, breaks))) == list(map(day, jumps))


def test_an_event_has_the_step_between_the_good_arcs_of_the_commonest_lamp():
    events = events_in(ARCS, {day(9): ("bo", "moved"), day(6): ("al", "serviced")})
    assert events.observed_at.tolist() == [day(3), day(6), day(9)]
    assert events.event.tolist() == ["jump", "declared break", "declared break"]
    assert (events.made_by[1], events.reason[2]) == ("al", "moved")
    assert events.step_m_s.tolist() == approx([40, -30, float("nan")], nan_ok=True)
