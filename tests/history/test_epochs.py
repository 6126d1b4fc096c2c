"""Statuses and epochs, and the faults that users of other systems ran into."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import SMALL, arc, day, small_flux

from benchmarks.databases import sql
from calarchive import Archive, BadRequest, Filter, ReadOptions, Settings
from calarchive.history.epochs.comparison import REACH, Entry, Judgement, Series
from calarchive.solver import LineList

QUIET = [0, 6, -4, 3, 9, 1, -5, 2, 7, -2]


def ingest(archive, folder, drifts, first_day=0):
    return archive.ingest([arc(folder, first_day + n, float(drift)) for n, drift in enumerate(drifts)])


def statuses(archive):
    return "".join(status[0] for status in archive.solutions().status)


def test_the_first_frame_stands_on_its_own(archive, tmp_path):
    ingest(archive, tmp_path, [5e4])
    assert statuses(archive) == "a"


def test_a_lone_outlier_is_suspect_with_numbers(archive, tmp_path):
    ingest(archive, tmp_path, [*QUIET[:5], 3000, *QUIET[5:]])
    assert statuses(archive) == "aaaaasaaaaa"
    assert archive.show(6).reason.startswith("shifted +29")
    assert "limit" in archive.show(6).reason
    assert set(archive.drift().epoch) == {1}


def test_after_an_earthquake_the_second_frame_clears_the_first(archive, tmp_path):
    ingest(archive, tmp_path, [*QUIET, 3000])
    assert statuses(archive) == "a" * 10 + "s"
    ingest(archive, tmp_path, [3004], first_day=11)
    assert statuses(archive) == "a" * 12
    assert archive.drift().epoch.tolist() == [1] * 10 + [2] * 2


@pytest.mark.slow
def test_the_order_of_ingestion_does_not_matter(archive, tmp_path):
    drifts = [*QUIET, 2500, 4, -3000, 1, 4000, 4003, -900, 3998, 4001]
    paths = [arc(tmp_path, n, float(drift)) for n, drift in enumerate(drifts)]
    with Archive("in order.db") as serial:
        serial.ingest(paths)
        expected = serial.drift()
        reasons = serial.solutions().reason.tolist()
    for index in np.random.default_rng(0).permutation(len(paths)):
        archive.ingest(paths[index])
    assert statuses(archive) == "a" * 10 + "sasaaasaa"
    assert archive.solutions().reason.tolist() == reasons
    assert archive.drift().epoch.tolist() == expected.epoch.tolist() == [1] * 14 + [2] * 5
    np.testing.assert_allclose(archive.drift().drift_m_s, expected.drift_m_s)


def entry(number, days, drift_m_s, **changes):
    points = np.c_[np.arange(20.0), np.full(20, 8.5 + drift_m_s / 299792458)]
    usual = Entry(number, day(days), 0, points.tobytes(), 100, 8, True, True, 1000, 30.0, 1.0, 1000.0)
    return replace(usual, **changes)


@pytest.mark.parametrize("seed", range(4))
def test_a_verdict_depends_only_on_the_solutions_within_reach(seed):
    rng = np.random.default_rng(seed)
    drift = (
        rng.normal(0, 10, 120)
        + (rng.random(120) < 0.2) * rng.normal(0, 900, 120)
        + 500 * (rng.random(120) < 0.05).cumsum()
    )
    entries = [entry(n, days, drift[n]) for n, days in enumerate(rng.exponential(1, 120).cumsum())]
    whole = Series(entries)
    for index in range(REACH + 1, 120 - REACH - 1):
        assert Series(entries[index - REACH - 1 : index + REACH + 2]).judge(REACH + 1) == whole.judge(index)


def test_the_limit_grows_with_the_gap_and_with_the_setups_own_noise():
    def last_is_suspect(noise, gap):
        drift = np.random.default_rng(0).normal(0, noise, 30).cumsum()
        entries = [entry(n, n, drift[n]) for n in range(30)] + [entry(30, 29 + gap, drift[-1] + 300)]
        return bool(Series(entries).judge(30).doubt)

    assert [last_is_suspect(10, 1), last_is_suspect(10, 200), last_is_suspect(100, 1)] == [True, False, False]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"m0": 101}, "m0 is 101"),
        ({"wavelength_rises": False}, "oriented"),
        ({"scatter_m_s": 90.0}, "scatter is 90"),
        ({"n_lines": 200}, "only 200 lines"),
        ({"fingerprint": np.c_[np.arange(20.0), 8.5 + np.linspace(-3e-6, 3e-6, 20)].tobytes()}, "shape"),
    ],
)
def test_each_kind_of_difference_is_suspect_alone_and_accepted_once_confirmed(change, words):
    def doubts(odd):
        series = Series([entry(n, n, n % 3, **(change if n in odd else {})) for n in range(20)])
        return {n: series.judge(n).doubt for n in range(20) if series.judge(n).doubt}

    assert list(doubts({12})) == [12]
    assert words in doubts({12})[12]
    assert not doubts(range(12, 20))


def test_people_can_overrule_and_nothing_is_overwritten(archive, location, tmp_path):
    ingest(archive, tmp_path, [*QUIET[:6], 9000, 2])
    archive.flag(2, "shutter stuck", by="duty")
    archive.unflag(7, "the knock was real", by="duty")
    assert statuses(archive) == "afaaaaaa"
    archive.unflag(2, "it was not", by="duty")
    assert statuses(archive) == "a" * 8
    assert [(each["kind"], each["reason"]) for each in archive.show(2).decisions] == [
        ("flag", "shutter stuck"),
        ("unflag", "it was not"),
    ]
    history = sql(location, "SELECT status FROM verdicts WHERE solution_id = 2 ORDER BY id")
    assert history == [("accepted",), ("flagged",), ("accepted",)]
    with pytest.raises(BadRequest, match="needs a reason"):
        archive.flag(1, " ")


def test_a_declared_break_lets_the_next_frame_stand_alone_and_can_be_withdrawn(archive, tmp_path):
    ingest(archive, tmp_path, [*QUIET[:7], 3000])
    archive.declare_break("SIM", day(6.5), "new fibre")
    assert (statuses(archive), archive.drift().epoch.tolist()) == ("a" * 8, [1] * 7 + [2])
    archive.declare_break("SIM", day(6.5), "wrong spectrograph", undo=True)
    assert (statuses(archive), archive.drift().epoch.tolist()) == ("a" * 7 + "s", [1] * 8)


@pytest.mark.parametrize("weak_first", [True, False])
def test_a_frame_too_small_to_solve_blind_is_seeded_whichever_comes_first(archive, tmp_path, weak_first):
    paths = [arc(tmp_path, 1, flux=small_flux(1, 300.0)[3:5]), arc(tmp_path, 0)]
    for path in paths if weak_first else paths[::-1]:
        archive.ingest(path)
    table = archive.solutions()
    assert table.seeded.tolist() == [False, True]
    solution = archive.solution(table.id[1])
    assert solution.orders.tolist() == [103, 104]
    np.testing.assert_allclose(solution.wavelengths(), replace(SMALL, drift_m_s=300).wavelengths()[3:5], rtol=2e-6)
    assert "rejected" in set(archive.solutions(Filter(superseded=True)).status)


@pytest.mark.slow
def test_a_seed_does_not_make_another_lamp_pass(archive, tmp_path):
    archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1, flux=SMALL.expose(lines=other_lamp()))])
    assert statuses(archive) == "ar"


def other_lamp():
    rng = np.random.default_rng(0)
    return LineList.of(rng.uniform(4500, 5100, 1200), medium="vacuum", strength=rng.lognormal(5, 1.5, 1200))


@pytest.mark.parametrize("from_files", [None, ReadOptions()])
def test_resolve_keeps_the_old_solution_and_the_flag(archive, tmp_path, from_files):
    ingest(archive, tmp_path, [0, 5])
    archive.flag(2, "bad exposure")
    old = archive.solution(1).wavelengths()
    new = archive.resolve([1, 2], settings=Settings(degrees=(3, 2)), from_files=from_files).solutions
    assert (new.id.tolist(), new.status.tolist()) == ([3, 4], ["accepted", "flagged"])
    assert archive.solutions().id.tolist() == [3, 4]
    assert archive.solution(3).surfaces[0].degrees == (3, 2)
    np.testing.assert_array_equal(archive.solution(1).wavelengths(), old)


def test_a_failed_resolve_does_not_cost_a_good_solution(archive, tmp_path):
    ingest(archive, tmp_path, [0])
    assert archive.resolve([1], settings=Settings(lines=other_lamp())).solutions.status.tolist() == ["rejected"]
    assert archive.solutions().id.tolist() == [1]
    arc(tmp_path, 7, name="changed.fits").replace("arc_000.00.fits")
    (again,) = archive.resolve([1], from_files=ReadOptions()).solutions.id  # from the archive's own copy
    assert archive.show(again).observed_at == day(0)


def test_a_jump_in_a_short_history_does_not_excuse_an_outlier():
    series = Series([entry(n, n, drift) for n, drift in enumerate([0, 5, 9, 2e4, 2, 1e4, 1e4])])
    assert [n for n in range(7) if series.judge(n).doubt] == [3]


def test_a_long_gap_on_one_side_does_not_turn_an_outlier_into_a_jump():
    days = (np.arange(8)[:, None] + [0, 0.04, 0.08]).ravel()
    drift = np.repeat([0, 300, -200, 100, 100, -300, 200, 0], 3) + np.tile([0, 5, -5], 8)
    drift[11] = 1100
    series = Series([entry(n, days[n], drift[n]) for n in range(24)])
    assert [n for n in range(24) if series.judge(n) != Judgement(None)] == [11]
    assert series.judge(11).doubt
