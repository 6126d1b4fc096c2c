"""Each concern about a setup is raised just beyond its limit, on a history of hand-made rows."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import day
from pytest import approx

from calarchive.history.health import status as module
from calarchive.history.health.slow import Change
from calarchive.light import ETALON, LAMP

HOUR = 1 / 24


def arc(days, **changes):
    usual = {"status": "accepted", "light": LAMP, "source": "ThAr", "lamp_name": "", "starts_epoch": False}
    usual |= {"scatter_m_s": 20.0, "n_lines": 300, "fwhm_px": 3.0, "pixel_m_s": 1000.0, "drift": 0.0}
    row = SimpleNamespace(observed_at=day(days), **usual | changes)
    row.lamp = f"{row.source}/{row.lamp_name}"
    return row


def etalon(days, **changes):
    return arc(days, light=ETALON, source="etalon", **changes)


@dataclass
class History:
    """A timeline that holds its rows in memory."""

    arcs: list
    breaks: list
    tx = setup_id = parent_id = None

    def of(self, light):
        return replace(self, arcs=[each for each in self.arcs if each.light == light])

    def kinds(self):
        return [self.of(LAMP), self.of(ETALON)]

    def rows(self, only):
        return [
            each
            for each in self.arcs
            if each.status in (only.statuses or [each.status])
            and only.source in (None, each.source)
            and (only.since or day(-1)) <= each.observed_at <= (only.until or day(9999))
        ]

    def count(self, only):
        return len(self.rows(only))

    has = count

    def around(self, time, count, only):
        return [each for each in self.rows(only) if each.observed_at <= time][-count:], None

    def epoch(self, time):
        return 1


@pytest.fixture
def status(monkeypatch):
    def found(*arcs, at=None, breaks=(), max_age_hours=None, policy_hours=None, retired=None, slow=None):
        arcs = sorted(arcs, key=lambda each: each.observed_at)
        for number, each in enumerate(arcs):
            each.id = number + 1
        monkeypatch.setattr(module, "Timeline", lambda *_: History(arcs, list(map(day, breaks))))
        monkeypatch.setattr(module, "setups_in_use", lambda *_: {1: "SIM"})
        monkeypatch.setattr(module, "policy_of", lambda _: {"max_age_hours": policy_hours})
        monkeypatch.setattr(module, "retired_since", lambda *_: retired and day(retired))
        monkeypatch.setattr(module, "drift_of", lambda _, rows: np.array([each.drift for each in rows]))
        monkeypatch.setattr(module, "slow_changes", lambda _, row: (slow or {}).get(row.source, {}))
        return module.status_table(None, None, arcs[-1].observed_at if at is None else day(at), max_age_hours).iloc[0]

    return found


@pytest.mark.parametrize(
    ("at", "limits", "age"),
    [
        (1.5, {}, None),
        (1.51, {}, "1.5 days"),
        (2, {"policy_hours": 48}, None),
        (2.1, {"policy_hours": 48}, "2.1 days"),
        (1, {"policy_hours": 48, "max_age_hours": 0}, "1.0 days"),
        (729.9, {}, "729.9 days"),
        (730, {}, "2.0 years"),
        (7305, {}, "20.0 years"),
    ],
)
def test_an_arc_is_old_by_the_given_limit_or_the_policys_or_after_36_hours(status, at, limits, age):
    row = status(arc(0), at=at, **limits)
    assert row.attention == (age and f"no good arc for {age}")
    assert row.age_hours == approx(24 * at)


@pytest.mark.parametrize("bad", ["suspect", "rejected"])
def test_a_bad_arc_needs_attention_until_a_good_one_twenty_hours_later(status, bad):
    assert status(arc(0, status=bad), arc(19.99 * HOUR), arc(1, status=bad)).attention == f"2 {bad}"
    assert status(arc(0, status=bad), arc(20 * HOUR)).attention is None
    assert status(arc(0), arc(1, status=bad), at=0.5).attention is None
    assert status(arc(0, status=bad), at=99).attention == f"no accepted arc; 1 {bad}"


@pytest.mark.parametrize(("break_at", "concerns"), [(1, []), (1.01, ["break"]), (2, ["break"]), (2.01, [])])
def test_a_break_needs_attention_while_no_arc_follows_it(status, break_at, concerns):
    assert status(arc(1), at=2, breaks=[break_at]).concerns == concerns


@pytest.mark.parametrize(
    ("later", "is_news"),
    [((), True), ((5,), True), ((5, 6), False), ((0.1, 19.9 * HOUR), True), ((0.1, 20 * HOUR), False)],
)
def test_a_jump_is_news_for_two_arcs_or_for_the_night(status, later, is_news):
    arcs = arc(0), arc(0.5, drift=10), arc(1, starts_epoch=True, drift=-30), *(arc(1 + each) for each in later)
    assert status(*arcs).attention == ("it has just jumped to a new epoch, by -40 m/s" if is_news else None)


def test_a_jump_of_unknown_size_is_given_none(status):
    for before in ([], [arc(0, drift=np.nan)]):
        assert status(*before, arc(1, starts_epoch=True)).attention == "it has just jumped to a new epoch"


@pytest.mark.parametrize(
    ("last", "attention"),
    [
        ({"scatter_m_s": 30.0, "n_lines": 200}, None),
        ({"scatter_m_s": 30.1}, "the scatter is up"),
        ({"n_lines": 199}, "it has fewer lines"),
    ],
)
def test_the_last_arc_may_be_half_as_bad_again_as_the_usual(status, last, attention):
    assert status(arc(0), arc(1, **last)).attention == attention


def test_the_usual_figures_are_medians_of_the_twenty_arcs_before_the_last(status):
    row = status(*(arc(n, scatter_m_s=100.0 - n, n_lines=300 + 2 * n, drift=-(n**2)) for n in range(30)))
    # Those are the arcs 9 to 28, and the step to arc n is 1 − 2n.
    assert (row.usual_scatter_m_s, row.usual_n_lines, row.usual_step_m_s, row.step_m_s) == (81.5, 337, 37, -57)
    assert (row.id, row.scatter_m_s, row.n_lines, row.resolving_power) == (30, 71, 358, 99_930)


def test_an_arc_is_compared_with_its_own_lamp_once_that_has_another_arc(status):
    old = [arc(n, lamp_name="old") for n in range(5)]
    new = [arc(n, lamp_name="new", scatter_m_s=40.0) for n in (10, 11)]
    assert [status(*old, *new[:count]).attention for count in (1, 2)] == ["the scatter is up", None]


@pytest.mark.parametrize(("later", "is_in_use"), [(20 * HOUR, True), (20.1 * HOUR, False)])
def test_a_spare_lamp_hides_a_dying_one_only_after_a_night(status, later, is_in_use):
    row = status(arc(0, lamp_name="a"), arc(1, lamp_name="a", n_lines=100), arc(1 + later, source="UNe"))
    assert row.attention == ("it has fewer lines for the ThAr lamp a" if is_in_use else None)
    assert np.isnan(row.usual_scatter_m_s)


@pytest.mark.parametrize(
    ("etalon_days", "last", "breaks", "days"),
    [
        ((0, 1, 2), 9, (), None),
        ((0, 1, 2), 9.1, (), 7),
        ((0, 1, 6), 16, (), None),
        ((0, 1, 6), 16.1, (), 10),
        ((1, 1.1, 2), 30, (), None),
        (2 - np.arange(20) / 100, 30, (), None),
        (2 - np.arange(21) / 100, 30, (), 28),
        ((0, 1, 2), 92, (), 90),
        ((0, 1, 2), 92.1, (), None),
        ((0, 1, 2), 30, (2,), 28),
        ((0, 1, 2), 30, (30,), None),
    ],
)
def test_an_etalon_in_regular_use_is_missed_after_a_week_and_twice_its_longest_pause(
    status, etalon_days, last, breaks, days
):
    row = status(*map(etalon, etalon_days), arc(last), breaks=breaks)
    assert row.attention == (days and f"no good frame of the etalon for {days} days")


def test_a_lamp_is_missed_even_after_one_arc_and_is_never_forgotten(status):
    assert status(arc(0), etalon(200)).attention == "no good frame of the ThAr lamp for 200 days"


def test_slow_changes_name_their_light_and_the_worst_ratios_are_kept(status):
    lamp = {"fading": Change(0.6, day(0), True), "focus": Change(1.05, day(0), False)}
    modes = {"fading": Change(0.65, day(1), True), "focus": Change(1.2, day(2), True)}
    assert status(arc(5), slow={"ThAr": lamp}).attention == "the lamp has faded by 40% since 2024-01-01"
    assert status(etalon(5), slow={"etalon": modes}).attention.startswith("the etalon has faded by 35%")
    row = status(arc(5), etalon(5.1), slow={"ThAr": lamp, "etalon": modes})
    assert (row.brightness_ratio, row.width_ratio, row.concerns) == (0.6, 1.2, ["fading", "focus"])
    assert row.attention == (
        "the ThAr lamp has faded by 40% since 2024-01-01; the etalon has faded by 35% since 2024-01-02; "
        "the focus has drifted: the lines have widened by 20% since 2024-01-03 for the etalon"
    )


@pytest.mark.parametrize(("since", "is_retired"), [(None, False), (4.9, False), (5, True), (6, True)])
def test_a_retired_setup_needs_no_attention_until_it_has_another_arc(status, since, is_retired):
    row = status(arc(5), arc(30), at=20, retired=since)
    assert (row.retired, row.concerns) == (is_retired, [] if is_retired else ["old"])
