"""What one run of an ingest stores and reports for each kind of file."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import arc, day
from filed_rows import even_peaks, new_database

from calarchive import FileError, ReadOptions, Settings
from calarchive.errors import ContentNeeded
from calarchive.history.decisions import instructions, record
from calarchive.ingest import run, task
from calarchive.ingest.report import FileReport
from calarchive.ingest.request import IngestRequest
from calarchive.ingest.run import Ingest
from calarchive.named import File
from calarchive.outcome import WAITING, Outcome
from calarchive.store import pending
from calarchive.store.decisions import decisions_about
from calarchive.store.files import kept_sizes, prune_files
from calarchive.store.night import night_frame
from calarchive.workers.dispatch import Workers

NOISE = np.random.default_rng(0).random((8, 1024))
UNLIT = np.random.default_rng(0).normal(1000, 3, (200, 200)).astype(np.uint16)
MENDED = "; the archive lacked a sound copy of it, and now has one"


@pytest.fixture
def database():
    with new_database() as own:
        yield own


def file(flux=NOISE, name="a.fits", **cards):
    path = arc(Path(), 0, flux=flux, name=name, **cards)
    return File.of(path, f"/night/{name}", path.read_bytes())


def ingest(database, one, settings=None, raw_arcs=False, **reading):
    request = IngestRequest(ReadOptions(**reading), settings or Settings(), raw_arcs=raw_arcs)
    (report,) = Ingest(database, request, Workers()).run([one])
    return report


def look(database, query, *arguments):
    with database.reading() as tx:
        return query(tx, *arguments)


def prune(database, one):
    with database.writing() as tx:
        prune_files(tx, [one.sha256])


def test_an_arc_is_new_once_and_again_when_it_mends_the_archives_copy(database):
    first, second = ingest(database, one := file()), ingest(database, one.by_hash())
    assert (first.outcome, first.is_new, first.frame_id) == ("stored", True, 1)
    assert first.message.startswith("a.fits: SIMULATED rejected: failed at")
    assert (second.outcome, second.is_new, second.message) == ("duplicate", False, "a.fits: already in the archive")
    prune(database, one)
    with pytest.raises(ContentNeeded, match="the archive has no copy of it"):
        ingest(database, one.by_hash())
    assert ingest(database, one.by_hash(), raw_arcs=True).message == "a.fits: the archive has no copy of it"
    third = ingest(database, one)
    assert (third.outcome, third.is_new, third.message) == ("duplicate", True, second.message + MENDED)


def test_an_accepted_arc_is_reported_with_its_figures_and_marks_a_change_among_the_lamps(database):
    report = ingest(database, file(None))
    assert report.message.startswith("a.fits: SIMULATED accepted (m0 100, ")
    assert {each.what for each in look(database, pending.entries)} == {"file", "lamps", "members"}


def test_a_waiting_etalon_is_not_called_rejected_and_keeps_its_options_for_the_whole_file(database, monkeypatch):
    waiting = Outcome(None, WAITING, even_peaks(), {"etalon": True})
    monkeypatch.setattr(task, "solve_frame", lambda frame, *_: [(frame.channels[0], waiting)])
    one = file()
    assert ingest(database, one, Settings(etalon=True)).message == f"a.fits: SIMULATED {WAITING}"
    (decision,) = look(database, decisions_about, [one.sha256])[one.sha256]
    assert (decision.part, decision.options) == (None, {"comb": None, "etalon": True, "overrule_light": False})
    assert {each.what for each in look(database, pending.entries)} == {"file", "modes", "members"}


def test_a_bias_is_new_once_and_is_read_again_only_with_an_option_on_how_to_read(database):
    one = file(UNLIT, IMAGETYP="Bias Frame", EXPTIME=0.0)
    reports = [ingest(database, one), ingest(database, one), ingest(database, one, instrument="IGNORED")]
    prune(database, one)
    reports.append(ingest(database, one))
    assert [(each.outcome, each.is_new) for each in reports] == [("skipped", each) for each in (1, 0, 0, 1)]
    known = "a.fits: already in the archive, as a bias; it is kept to scale darks to other exposure times"
    assert [reports[1].message, reports[3].message] == [known, known + MENDED]
    assert all(each.message.startswith("a.fits: taken for a bias (") for each in reports[::2])


def test_a_known_arc_that_is_called_something_else_is_sorted_out_and_stays_out(database):
    ingest(database, one := file())
    assert ingest(database, one, treat_as="science").message.startswith("a.fits: skipped: not an arc: science")
    said = look(database, decisions_about, [one.sha256])[one.sha256]
    assert [each.kind for each in said] == ["sort", "withdraw"]


def test_a_flat_without_orders_is_not_kept(database):
    report = ingest(database, file(UNLIT), treat_as="flat")
    assert report.message.endswith("no orders can be traced on it, so it is not used")
    assert (report.is_new, look(database, kept_sizes)) == (False, {})


def test_a_raw_frame_waits_for_the_second_pass_and_each_ingest_replaces_its_hints_but_no_correction(database):
    fits.writeto("bare.fits", UNLIT, fits.Header({"INSTRUME": "SIM", "DATE-OBS": "2024-01-01T00:00:00"}))
    one = File.of(Path("bare.fits"), "/bare.fits", Path("bare.fits").read_bytes())
    assert (ingest(database, one, as_arc=True).outcome, list(look(database, kept_sizes))) == ("deferred", [one.sha256])
    with database.writing() as tx:
        record(tx, "refile", "why", "Ana", sha256=one.sha256, options={"instrument": "RIGHT", "m0": 50, "steps": [9]})
    assert ingest(database, one.by_hash(), Settings(m0=90), raw_arcs=True, as_arc=True).outcome == "stored"
    said = instructions(look(database, decisions_about, [one.sha256])[one.sha256])
    assert (said.instrument, said.m0, said.steps, said.as_arc) == ("RIGHT", 90, None, True)


def test_a_raw_frame_that_is_not_solved_is_kept_for_a_later_flat_and_its_hints_are_recorded_once(database, monkeypatch):
    refused = Outcome(None, "no orders", None)
    monkeypatch.setattr(task, "solve_frame", lambda frame, *_: [(frame.channels[0], refused)])
    ingest(database, one := file(UNLIT), as_arc=True)
    for m0 in (300, 300, 90):
        assert ingest(database, one, Settings(m0=m0), raw_arcs=True, as_arc=True).outcome == "skipped"
    row, said = look(database, night_frame, one.sha256), look(database, decisions_about, [one.sha256])[one.sha256]
    assert (row.kind, row.tried_flats, row.observed_at) == ("unsolved", [], day(0))
    assert [each.options for each in said] == [{"as_arc": True, "m0": 300}, {"m0": 90}]
    monkeypatch.undo()
    assert ingest(database, one, raw_arcs=True, as_arc=True).outcome == "stored"
    assert look(database, night_frame, one.sha256).kind == "arc"


def test_a_raw_frame_that_proves_to_be_of_the_sky_is_not_kept(database, monkeypatch):
    ingest(database, one := file(UNLIT), as_arc=True)
    monkeypatch.setattr(run, "extract_and_solve", lambda *_: sky)
    sky = FileReport(one.path, "skipped", "the sky")
    assert (ingest(database, one, raw_arcs=True, as_arc=True), look(database, kept_sizes)) == (sky, {})


@pytest.mark.parametrize("error", [FileError("a.fits: bad"), FileError("bad"), ContentNeeded("bad")])
def test_a_failure_names_its_file_once(database, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(run, "read_and_solve", fail)
    assert ingest(database, file()) == FileReport(Path("a.fits"), "failed", "a.fits: bad", is_new=False)


def test_an_arc_that_another_ingest_stored_meanwhile_is_a_duplicate(database, monkeypatch):
    def overtaken(one, *more):
        monkeypatch.setattr(run, "read_and_solve", task.read_and_solve)
        ingest(database, one)
        return task.read_and_solve(one, *more)

    monkeypatch.setattr(run, "read_and_solve", overtaken)
    report = ingest(database, file())
    assert (report.outcome, report.is_new, report.message) == ("duplicate", False, "a.fits: already in the archive")
