"""What may serve as an anchor or a reference, what a rebuild costs, and what happens if it is cut short."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, SMALL, arc, day
from sqlalchemy import Engine, event

from calarchive import Archive, Filter, ReadOptions, Settings
from calarchive.revise import anchors, rebuild

pytestmark = pytest.mark.slow

SPACING_GHZ, HERE = 100.0, Path()


@cache
def modes(seed, drift_m_s):
    return replace(SMALL, drift_m_s=drift_m_s).etalon(SPACING_GHZ, seed)


def etalon(days, drift_m_s=0, **cards):
    return arc(
        HERE, days, flux=modes(round(days * 1000), drift_m_s), name=f"fp {days}.fits", **{"IMAGETYP": "ETALON"} | cards
    )


def lamp(days, drift_m_s=0.0, **cards):
    return arc(HERE, days, drift_m_s, name=f"lamp {days}.fits", **cards)


def by_name(archive):
    return {Path(each.file).stem: archive.show(each.id) for each in archive.solutions().itertuples()}


def references(archive):
    return [name for name, each in by_name(archive).items() if each.anchor_id and not each.cavity_from]


def off_m_s(record, drift_m_s=0):
    return C_M_S * np.nanmean(record.solution.wavelengths() / replace(SMALL, drift_m_s=drift_m_s).wavelengths() - 1)


@pytest.fixture
def archive():
    with Archive() as opened:
        yield opened


@pytest.mark.parametrize("last", [None, "the odd one", "its neighbours"])
def test_an_etalon_that_is_unlike_its_neighbours_is_not_their_reference(archive, last):
    odd, others = (
        [etalon(1.01, 1500)],
        [lamp(1)] + [etalon(days) for days in (0.6, 0.7, 0.8, 0.85, 0.9, 0.94, 1.05, 1.1, 1.2, 1.3)],
    )
    for batch in {None: [odd + others], "the odd one": [others, odd], "its neighbours": [odd, others]}[last]:
        archive.ingest(batch)
    found = by_name(archive)
    assert references(archive) == ["fp 1.05"]
    assert [name for name, each in found.items() if each.status != "accepted"] == ["fp 1.01"]
    assert (off_m_s(found["fp 1.3"]), off_m_s(found["fp 1.01"], 1500)) == pytest.approx((0, 0), abs=15)


def test_an_etalon_has_no_wavelengths_until_a_lamp_is_on_its_side_of_a_break(archive):
    archive.ingest([lamp(0), etalon(0.2, 2000), etalon(0.25, 2000)])
    archive.declare_break("SIMULATED", day(0.1), "service")
    assert archive.solutions().reason[1:].tolist() == ["waits for a lamp solution of its setup to start from"] * 2
    archive.flag(by_name(archive)["fp 0.25"].id, "known to be bad before it is solved")
    archive.ingest(lamp(0.9, 2000.0))
    found = by_name(archive)
    assert (references(archive), found["fp 0.25"].status) == (["fp 0.2"], "flagged")
    assert off_m_s(found["fp 0.2"], 2000) == pytest.approx(0, abs=15)


def test_an_etalon_does_not_rest_on_a_lamp_in_another_fibre(archive):
    archive.ingest([lamp(0, FIBER="A"), etalon(0.01, 2500, FIBER="B")])
    assert by_name(archive)["fp 0.01"].reason.endswith(": it has FIBER = B, and the nearest lamp has A")
    archive.ingest(lamp(0.5, 2500.0, FIBER="B"))
    assert off_m_s(by_name(archive)["fp 0.01"], 2500) == pytest.approx(0, abs=15)


def test_no_cavity_is_measured_across_what_may_be_the_lamps_jump(archive):
    archive.ingest([*map(lamp, range(-5, 1)), lamp(1, 3000.0), lamp(1.5, 3000.0), etalon(0.3, 3000)])
    assert "the lamps jumped around it" in by_name(archive)["fp 0.3"].reason
    archive.ingest(etalon(0.05))
    assert references(archive) == ["fp 0.05"]
    assert off_m_s(by_name(archive)["fp 0.3"], 3000) == pytest.approx(0, abs=15)


def test_a_reference_is_found_beyond_any_number_of_flagged_frames(archive, monkeypatch):
    monkeypatch.setattr(anchors, "CANDIDATES", 1)
    monkeypatch.setattr(anchors, "DOUBT_REACH", 1)
    archive.ingest([lamp(1), *(etalon(days) for days in (0.5, 1.1, 1.2, 1.3, 1.4, 1.6, 1.7))])
    archive.flag([by_name(archive)[f"fp {days}"].id for days in (1.1, 1.2, 1.3)], "bad")
    assert references(archive) == ["fp 1.4"]


def test_the_comb_option_leaves_a_nights_lamps_and_etalons_alone(archive):
    comb = arc(HERE, 0.02, flux=SMALL.comb(SPACING_GHZ, 7.0), IMAGETYP="LFC")
    found = archive.ingest([lamp(0), etalon(0.01), comb], settings=Settings(comb=(SPACING_GHZ, 7.0))).solutions
    assert found[["source", "status"]].values.tolist() == [[name, "accepted"] for name in ("ThAr", "etalon", "comb")]
    again = archive.refile([found.id[2]], "read again", from_files=True)
    assert archive.show(again.id[0]).settings["comb"] == [SPACING_GHZ, 7.0]


def test_a_frames_own_start_serves_with_its_file_gone_and_can_be_forgotten(archive):
    fits.writeto("start.fits", replace(SMALL, drift_m_s=300).wavelengths())
    archive.ingest([lamp(0), etalon(0.1)])
    archive.resolve([by_name(archive)["fp 0.1"].id], settings=Settings(start_from="start.fits"))
    Path("start.fits").unlink()
    archive.refile([by_name(archive)["fp 0.1"].id], "slow clock", reading=ReadOptions(observed_at=day(0.2)))
    assert off_m_s(by_name(archive)["fp 0.1"]) == pytest.approx(300, abs=3)
    archive.resolve([by_name(archive)["fp 0.1"].id], forget_hints=True)
    assert (references(archive), off_m_s(by_name(archive)["fp 0.1"])) == (["fp 0.1"], pytest.approx(0, abs=15))


def test_a_rebuild_that_is_cut_short_hands_out_nothing_stale_and_is_finished_by_the_next(archive, monkeypatch):
    archive.ingest([lamp(0), lamp(2), etalon(0.1), etalon(0.3)])

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(rebuild, "by_recipe", interrupt)
        archive.flag(1, "bad")
    assert archive.solutions().status.tolist() == ["flagged", "suspect", "suspect", "accepted"]
    archive.ingest([])
    assert [(each.status, each.anchor_id) for each in by_name(archive).values()][1:3] == [("accepted", 2)] * 2


def test_a_lamp_that_another_process_ingests_during_a_rebuild_is_heeded(archive, monkeypatch):
    real, meanwhile = rebuild.by_recipe, [lamp(0.4)]

    def overtaken(*arguments):
        made = real(*arguments)
        if meanwhile:
            with Archive() as other:
                other.ingest(meanwhile.pop())
        return made

    monkeypatch.setattr(rebuild, "by_recipe", overtaken)
    archive.ingest([lamp(0), etalon(0.3)])
    found = by_name(archive)
    assert (found["fp 0.3"].anchor_id, archive.check()) == (found["lamp 0.4"].id, [])
    assert len(archive.solutions(Filter(superseded=True))) == 4


def statements(work):
    seen = []

    def count(*_):
        seen.append(1)

    event.listen(Engine, "before_cursor_execute", count)
    try:
        work()
    finally:
        event.remove(Engine, "before_cursor_execute", count)
    return len(seen)


def test_one_more_frame_costs_as_many_statements_after_120_etalons_as_after_40(archive):
    archive.ingest([lamp(days) for days in (-3, -2, -1, 0)])
    costs = []
    for first, last in ((0, 40), (41, 120)):
        archive.ingest([etalon(n / 100) for n in range(first + 1, last + 1)])
        costs.append(statements(partial(archive.ingest, etalon((last + 1) / 100))))
    assert costs[0] == costs[1]
    assert set(archive.solutions().status) == {"accepted"}


def test_wrong_frequencies_given_to_resolve_do_not_cost_a_good_comb(archive):
    comb = arc(HERE, 0.02, flux=SMALL.comb(SPACING_GHZ, 7.0), IMAGETYP="LFC")
    good = archive.ingest([lamp(0), comb], settings=Settings(comb=(SPACING_GHZ, 7.0))).solutions.id[1]
    attempt = archive.resolve([good], settings=Settings(comb=(SPACING_GHZ, 47.0))).solutions
    assert (attempt.status.tolist(), archive.solutions().id[1]) == (["rejected"], good)
    assert archive.resolve([good], from_files=ReadOptions()).solutions.status.tolist() == ["accepted"]
