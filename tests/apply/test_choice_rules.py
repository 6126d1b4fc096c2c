"""The rules by which an arc is chosen, tried at their limits on a history of hand-made rows."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import pytest
from conftest import day

from calarchive import NoCalibration, Rules
from calarchive.apply import choice as module
from calarchive.apply import stations
from calarchive.apply.stations import Strangers
from calarchive.history import policy
from calarchive.light import ETALON, LAMP
from calarchive.store.solutions.fingerprint import fingerprint_of_shift
from calarchive.store.solutions.timeline import EVERY, Timeline

HOUR = 1 / 24


def arc(number, days, shift_m_s=0.0, **changes):
    usual = {"status": "accepted", "reason": "odd", "light": LAMP, "source": "ThAr", "starts_epoch": False}
    usual |= {"station": "", "anchor_id": None, "cavity_from": None, "precision_m_s": 1.0, "path": "", "sha256": "a"}
    fingerprint = fingerprint_of_shift(shift_m_s, 0)
    return SimpleNamespace(id=number, observed_at=day(days), fingerprint=fingerprint, **usual | changes)


def etalon(number, days, **changes):
    return arc(number, days, light=ETALON, source="etalon", **changes)


@dataclass(eq=False)
class History(Timeline):
    """A timeline that holds its rows in memory."""

    arcs: list
    declared: list
    light: object = None
    tx = as_of = setup_id = parent_id = None
    breaks = property(lambda self: self.declared)
    jumps = property(lambda self: [each.observed_at for each in self.rows() if each.starts_epoch])

    def of(self, light):
        return replace(self, light=light)

    def rows(self, only=EVERY):
        return [
            each
            for each in sorted(self.arcs, key=lambda each: each.observed_at)
            if self.light in (None, each.light)
            and each.status in (only.statuses or [each.status])
            and (only.since or day(-99)) <= each.observed_at <= (only.until or day(999))
            and each.observed_at < (only.before or day(999))
            and each.station in set(only.only_from or [each.station]) - set(only.not_from)
            and all(each.observed_at in [e.observed_at for e in other.rows(its)] for other, its in only.siblings)
        ]

    def has(self, only):
        return bool(self.rows(only))

    def around(self, time, count, only=EVERY):
        rows = self.rows(only)
        return [e for e in rows if e.observed_at <= time][-count:], [e for e in rows if e.observed_at > time][:count]


@pytest.fixture
def choose(monkeypatch):
    """Choose for a frame of day 10. Stations named "far" are at another site, and those named "twin" are not.

    With arcs of a `blue` channel too, return the choices for both channels.
    """

    def chosen(*arcs, breaks=(), setups_policy=None, daily_m_s=None, blue=None, **rules):
        strangers = Strangers(*(tuple({each.station for each in arcs} & {name}) for name in ("far", "twin")))
        stability = SimpleNamespace(shift=lambda first, second: 10.0 * (second - first), expected=lambda *_: 3.0)
        stability.over = lambda days: daily_m_s and daily_m_s * days
        monkeypatch.setattr(module, "Timeline", lambda _, n, __: History((arcs, blue)[n], list(map(day, breaks))))
        monkeypatch.setattr(module, "find_setups", lambda *_: {0: "red", 1: "blue"})
        monkeypatch.setattr(module, "Stability", lambda *_: stability)
        monkeypatch.setattr(module, "decisions_about", lambda *_: {"a": []})
        monkeypatch.setattr(module._Search, "_may_be_a_twins", lambda *_: False)
        monkeypatch.setattr(Strangers, "to", lambda *_: strangers)
        monkeypatch.setattr(policy, "policy_decisions", lambda *_: [SimpleNamespace(options=setups_policy or {})])
        for each in (module, stations):
            monkeypatch.setattr(each, "solution_row", lambda _, number, *__: next(e for e in arcs if e.id == number))
        if blue is not None:
            return module.choose(None, ["red", "blue"], day(10), Rules(**rules), "star.fits")
        return module.choose(None, ["red"], day(10), Rules(**rules))[0]

    return chosen


def verdicts(found):
    return [(each.id, each.verdict) for each in found.candidates]


def test_the_nearest_arc_wins_and_the_earlier_wins_a_tie(choose):
    found = choose(arc(1, 8.5), arc(2, 9), arc(3, 11), arc(4, 11.01))
    assert verdicts(found) == [(2, "chosen"), (3, "lost the tie"), (4, "further away"), (1, "further away")]
    assert (found.age_hours, found.warnings, found.second_id, found.expected_error_m_s) == (24, (), None, 3)


def test_five_arcs_on_either_side_are_listed_and_the_nearest_accepted_ones(choose):
    arcs = [arc(n, n, status="accepted" if n in (1, 2, 10, 19, 20) else "flagged") for n in range(1, 21)]
    assert sorted(each.id for each in choose(*arcs).candidates) == [*range(6, 16), 19]


@pytest.mark.parametrize(
    ("days", "break_at", "is_allowed"),
    [
        (9, 9, True),
        (9, 9.01, False),
        (9, 10, False),
        (9, 10.01, True),
        (11, 10, True),
        (11, 11, False),
        (11, 11.01, True),
    ],
)
def test_an_arc_or_a_frame_at_the_very_time_of_a_break_is_after_it(choose, days, break_at, is_allowed):
    if is_allowed:
        assert choose(arc(1, days), breaks=[0, break_at, 20]).id == 1
        return
    with pytest.raises(NoCalibration) as refusal:
        choose(arc(1, days), breaks=[0, break_at, 20])
    assert refusal.value.candidates[0].verdict.startswith(
        f"across the epoch boundary of {day(break_at):%Y-%m-%dT%H:%M}"
    )


@pytest.mark.parametrize(
    ("options", "chosen", "verdict"),
    [
        ({"before": True}, 1, "taken after the frame (--before)"),
        ({"setups_policy": {"before": True}}, 1, "taken after the frame (the setup's policy)"),
        ({"setups_policy": {"before": True}, "before": False}, 2, "further away"),
        ({"max_age_hours": 12}, 2, "further away than 12 h (--max-age)"),
        ({"setups_policy": {"max_age_hours": 23.5}}, 2, "further away than 23.5 h (the setup's policy)"),
        ({"setups_policy": {"max_age_hours": 1}, "max_age_hours": 24}, 2, "further away"),
        ({"setups_policy": {"max_age_hours": 1}, "max_age_hours": float("inf")}, 2, "further away"),
        ({"setups_policy": {"interpolate": True}, "before": True}, 1, "taken after the frame (--before)"),
        ({"setups_policy": {"before": True}, "interpolate": True}, 2, "chosen"),
    ],
)
def test_a_commands_limits_overrule_the_policys_and_a_verdict_says_whose_it_was(choose, options, chosen, verdict):
    found = choose(arc(1, 9), arc(2, 10.5), **options)
    assert dict(verdicts(found)) == {chosen: "chosen", 3 - chosen: verdict}
    assert found.id == chosen


def test_an_arc_of_the_frames_own_time_passes_every_limit_and_needs_no_interpolation(choose):
    assert choose(arc(1, 10), before=True, max_age_hours=0).id == 1
    for others in ([], [arc(2, 11)]):
        found = choose(arc(1, 10), *others, interpolate=True)
        assert (found.second_id, found.warnings) == (None, ())


def test_interpolation_is_linear_in_time_and_stays_within_an_epoch(choose):
    found = choose(arc(1, 7, path="a"), arc(2, 11, path="b"), interpolate=True)
    assert (found.id, found.file, found.second_id, found.second_file, found.second_weight) == (2, "b", 1, "a", 0.25)
    found = choose(arc(1, 7), arc(2, 11), interpolate=True, breaks=[8])
    assert (found.second_id, [each[:16] for each in found.warnings]) == (None, ["not interpolated"])


def test_a_frame_in_the_gap_of_a_jump_may_have_either_arc_and_is_warned(choose):
    found = choose(arc(1, 9), arc(5, 10.5, starts_epoch=True))
    assert found.id == 5
    assert found.warnings == (
        "the setup jumped by +40 m/s in the mean wavelength between 2024-01-10T00:00:00.000Z and "
        "2024-01-11T12:00:00.000Z, around this frame",
    )
    assert choose(arc(1, 9), arc(5, 10.5, starts_epoch=True), interpolate=True).second_id is None
    at_the_arc = choose(arc(1, 10), arc(5, 10.5, starts_epoch=True))
    assert (at_the_arc.warnings, at_the_arc.candidates[1].verdict[:16]) == ((), "across the epoch")


@pytest.mark.parametrize(("days", "warnings"), [(8.5, ()), (8.49, ("the arc is 1.5 days from the frame",))])
def test_an_arc_is_old_beyond_36_hours(choose, days, warnings):
    assert choose(arc(1, days)).warnings == warnings


@pytest.mark.parametrize(("days", "status", "warned"), [(11, "suspect", 1), (11.01, "suspect", 0), (10, "flagged", 0)])
def test_the_first_suspect_arc_that_is_no_further_away_is_warned_of(choose, days, status, warned):
    found = choose(arc(1, 9), arc(2, days, status=status), arc(3, days, status=status))
    assert found.warnings == ("the nearer solution 2 disagrees; it is suspect: odd",) * warned


@pytest.mark.parametrize(
    ("lamp_m_s", "daily_m_s", "chosen", "verdict"),
    [
        (5.9, None, 1, "less sure: about 40.4 m/s, against 35.4 from the ThAr"),
        (6.8, None, 2, "less sure: about 40.8 m/s, against 40.4 from the etalon"),
        (1.5, 2, 1, "less sure: about 10.0 m/s, against 9.0 from the ThAr"),
        (1.7, 2, 2, "less sure: about 10.2 m/s, against 10.0 from the etalon"),
    ],
)
def test_a_fresh_lamp_and_an_older_etalon_are_weighed_by_fit_and_drift(choose, lamp_m_s, daily_m_s, chosen, verdict):
    # A fit's error is 6 times its precision. With no history, four days' drift is 20 × √4 m/s.
    found = choose(arc(1, 10, precision_m_s=lamp_m_s), etalon(2, 6), daily_m_s=daily_m_s)
    assert dict(verdicts(found)) == {chosen: "chosen", 3 - chosen: verdict}


@pytest.mark.parametrize(("hours", "warned"), [(12, False), (12.001, True)])
def test_an_etalon_over_twelve_hours_from_its_lamp_is_warned_of(choose, hours, warned):
    arcs = arc(1, 5 - hours * HOUR), etalon(2, 5, anchor_id=1), etalon(3, 10, anchor_id=1, cavity_from=2)
    assert [each[:44] for each in choose(*arcs).warnings] == ["the etalon's scale is from a lamp 12 h away,"] * warned


@pytest.mark.parametrize(("jumped", "warned"), [(2, False), (3, True)])
def test_an_etalon_that_has_jumped_since_its_cavity_was_measured_is_warned_of(choose, jumped, warned):
    reference = etalon(2, 5, anchor_id=1, starts_epoch=jumped == 2)
    found = choose(arc(1, 5), reference, etalon(3, 10, anchor_id=1, cavity_from=2, starts_epoch=jumped == 3))
    assert [each[:39] for each in found.warnings] == ["the etalon's lines jumped at 2024-01-11"] * warned


def test_another_sites_arcs_and_jumps_count_only_if_the_setup_has_no_others(choose):
    found = choose(arc(1, 9), arc(2, 9.9, station="far", starts_epoch=True))
    assert verdicts(found) == [(2, "from another site"), (1, "chosen")]
    assert choose(arc(2, 9.9, station="far")).id == 2


@pytest.mark.parametrize(
    ("own_day", "offset_m_s", "chosen", "passed_over"),
    [(8.5, 0, 1, False), (8.4, 49, 3, False), (8.4, 51, 1, True), (3, 51, 1, True), (2.9, 99, 3, False)],
)
def test_the_own_telescopes_arc_serves_for_36_hours_and_for_a_week_if_the_offset_exceeds_the_drift(
    choose, own_day, offset_m_s, chosen, passed_over
):
    twins = arc(2, own_day + 0.01, offset_m_s, station="twin"), arc(3, 10, offset_m_s - 50, station="twin")
    found = choose(arc(1, own_day), *twins)
    assert (found.id, dict(verdicts(found))[3]) == (chosen, "chosen" if chosen == 3 else "from another telescope")
    assert any("solution 3 was passed over" in each for each in found.warnings) == passed_over
    assert any("names another telescope" in each for each in found.warnings) == (chosen == 3)


def test_all_channels_come_from_one_arc_if_any_has_them_all(choose):
    red, blue = choose(arc(1, 9), arc(2, 9.5), blue=[arc(3, 9), arc(4, 10.1)])
    assert verdicts(red) == [(2, "lacks another channel of the frame"), (1, "chosen")]
    assert (blue.id, blue.setup, blue.science, red.warnings) == (3, "blue", "star.fits", ())
    apart = choose(arc(2, 9.5), blue=[arc(4, 10.1)])
    said = "no allowed arc has every channel, so the channels' relative drift is unknown"
    assert [(each.id, each.warnings) for each in apart] == [(2, (said,)), (4, (said,))]


@pytest.mark.parametrize(("blue", "seconds"), [((9, 11), [2, 4]), ((9, 12), [None, None]), ((9.5,), [2, None])])
def test_channels_that_share_an_arc_are_interpolated_alike(choose, blue, seconds):
    found = choose(arc(1, 9), arc(2, 11), blue=[arc(3 + n, each) for n, each in enumerate(blue)], interpolate=True)
    assert [each.second_id for each in found] == seconds


@pytest.mark.parametrize(
    ("blue", "cause"), [([], "; the archive had no arcs of it"), ([arc(2, 9, status="flagged")], "")]
)
def test_a_channel_with_no_arc_is_refused_and_the_others_choice_is_kept(choose, blue, cause):
    with pytest.raises(NoCalibration) as refusal:
        choose(arc(1, 9), blue=blue)
    assert str(refusal.value) == f"star.fits: no calibration of blue fits 2024-01-11T00:00:00.000Z{cause}"
    assert ([each.id for each in refusal.value.found], len(refusal.value.candidates)) == ([1], len(blue))
