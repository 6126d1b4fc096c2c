"""Which operations a server gives to a worker, and what the local backend does around a call."""

import logging
import os
import pickle
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from conftest import day
from filed_rows import new_database, put_arc, put_night, say, sha

from calarchive import BadRequest, Filter, NotFound, Rules
from calarchive.apply import staleness
from calarchive.backend import serving
from calarchive.backend.declare import OPERATIONS, Operation
from calarchive.backend.local import Backend
from calarchive.backend.upkeep import Lacking
from calarchive.caller import Caller, acting_for, current
from calarchive.errors import ReadOnly
from calarchive.ingest.request import IngestRequest
from calarchive.named import File, Mention, Named
from calarchive.revise import rebuild
from calarchive.store import pending
from calarchive.store.files import Packed, keep_file, kept_among, pack, prune_files

READ_PIXELS = "best wavelengths identify make_product ingest"
MAY_SOLVE = "finish_ingest prepare affected stale_products resolve set_flags withdraw refile declare_break set_policy"
READ_EVERY_LINE = "lines_over_time drift_coefficients learn_lines"


@pytest.fixture
def backend():
    with new_database() as database:
        with database.writing() as tx:
            put_arc(tx, "arc", 0, status="rejected", reason="no lines")
            put_night(tx, "dark", "dark", 0)
        yield Backend(database)


def test_only_operations_that_read_pixels_or_many_lines_or_may_solve_go_to_a_worker():
    heavy = {name for name, each in OPERATIONS.items() if each.is_heavy}
    assert heavy == set(f"{READ_PIXELS} {MAY_SOLVE} {READ_EVERY_LINE}".split())
    assert [name for name, each in OPERATIONS.items() if each.yields] == ["ingest"]
    assert (OPERATIONS["show"].name, list(OPERATIONS["show"].signature.parameters)) == ("show", ["id"])


def test_a_worker_acts_for_the_caller_and_sends_its_log_and_progress_to_the_parent(backend, monkeypatch, caplog):
    def work(self, amount, progress):
        logging.getLogger("calarchive").info("working")
        progress(amount)
        return self, current().name

    events = []
    caplog.set_level(logging.WARNING, "calarchive")
    monkeypatch.setattr(serving, "tell_parent", lambda *event: events.append(event))
    answer = serving.in_worker(backend, Operation(work, None, True), {"amount": 3}, Caller(name="south"))
    assert answer == (backend, "south")
    assert events == [("log", {"level": "INFO", "message": "working"}), ("progress", 3)]


def test_a_backend_that_is_sent_to_another_folder_opens_the_same_archive(backend, monkeypatch):
    sent = pickle.dumps(backend)
    assert (backend.name, backend.own_files) == ("calarchive.db", [Path("calarchive.db")])
    os.mkdir("elsewhere")
    monkeypatch.chdir("elsewhere")
    with closing(pickle.loads(sent)) as received:
        assert received.setups() == ["SIM"]


@pytest.mark.parametrize(
    ("kinds", "is_warned"), [([], False), (["shifts"], False), (["lamps"], True), (["shifts", "modes"], True)]
)
def test_a_reader_who_cannot_finish_a_rebuild_is_warned_unless_only_drifts_are_left(
    backend, monkeypatch, caplog, kinds, is_warned
):
    def refuse(*_, **__):
        tried.append(True)
        raise ReadOnly("read-only")

    tried = []
    with backend.database.writing() as tx:
        for each in kinds:
            pending.note_change(tx, 1, day(0), each)
    monkeypatch.setattr(rebuild, "rebuild", refuse)
    backend.prepare()
    assert (bool(tried), "so this answer may change" in caplog.text) == (bool(kinds), is_warned)


def test_only_a_policy_and_an_upgrade_check_the_whole_backlog_of_products(backend, monkeypatch):
    wholes = []
    monkeypatch.setattr(staleness, "review_products", lambda _, everything: wholes.append(everything))
    backend.finish_ingest([])
    backend.declare_break("SIM", day(1), False, "why")
    backend.set_policy("SIM", Rules(before=True), "why")
    backend.finish_upgrade()
    assert wholes == [False, False, True, True]


def test_resolve_keeps_the_hints_and_needs_no_file_unless_it_is_told_otherwise(backend):
    with backend.database.writing() as tx:
        say(tx, "arc", "ingest", m0=90)
    table, errors = backend.resolve([1], IngestRequest())
    assert (table.id.tolist(), errors, backend.show(2).settings["m0"]) == ([2], [], 90)


def test_a_decision_lists_the_arcs_first_and_then_the_other_frames(backend):
    dark = (Mention("dark", "dark", (sha("dark"),)),)
    table = backend.set_flags(Named((1,), dark), True, "why")
    assert (table.kind.tolist(), table.index.tolist()) == (["arc", "dark"], [0, 1])
    assert "id" not in backend.set_flags(Named((), dark), False, "why")


def test_only_files_without_a_sound_copy_are_asked_for_and_a_copy_is_given_back(backend):
    with backend.database.writing() as tx:
        keep_file(tx, pack(sha("arc"), b"arc"))
        keep_file(tx, pack(sha("dark"), b"damaged"))
    assert backend.files_to_send([sha(each) for each in ("new", "arc", "dark")]) == [sha("new"), sha("dark")]
    assert backend.original(1) == backend.original(file=Mention(sha("arc"), "")) == b"arc"
    with pytest.raises(NotFound, match="no solution 0;"):
        backend.original()


def test_a_listing_starts_at_its_first_row(backend):
    assert [len(backend.solutions(Filter(), 5, *offset)) for offset in ((), (1,))] == [1, 0]


def test_the_skys_zero_point_cannot_be_had_for_a_time(backend):
    with pytest.raises(BadRequest, match="measured on a science frame"):
        backend.best_at("SIM", day(0), Rules(zero_point="sky"))


def test_the_lacking_files_are_those_never_kept_whole_and_are_needed_unless_their_pixels_were(backend):
    with backend.database.writing() as tx:
        for name, kind in (("pruned", "bias"), ("whole", "flat"), ("sorted out", "other"), ("sky", "unsolved")):
            put_night(tx, name, kind, 0)
        keep_file(tx, pack(sha("whole"), b"whole"))
        for name in ("dark", "pruned"):
            keep_file(tx, Packed(sha(name), 2, "<u2", b"pixels"))
        prune_files(tx, [sha("pruned")])
        say(tx, "arc", "ingest", start="/start.fits", start_sha256=sha("start"))
    backend.supply(File.of(Path("arc"), "/arc", b"arc"))
    assert set(backend.lacking_files()) == {
        Lacking(sha("dark"), ("/night/dark.fits",), False),
        Lacking(sha("sky"), ("/night/sky.fits",), True),
        Lacking(sha("start"), ("/start.fits",), True),
    }
    with backend.database.reading() as tx:
        assert kept_among(tx, [sha("arc"), sha("whole")], day(-9000)) == {sha("arc")}


def test_pruning_gives_the_space_back_and_a_dry_run_needs_no_right_to_write(backend):
    def size():
        with backend.database.reading() as tx:
            return tx.exec_driver_sql("PRAGMA page_count").scalar() * tx.exec_driver_sql("PRAGMA page_size").scalar()

    with backend.database.writing() as tx:
        keep_file(tx, Packed(sha("dark"), 1, None, np.random.default_rng(0).bytes(400_000)))
    before = size()
    with acting_for(Caller(None)):
        assert backend.prune(day(1), False, True).size_bytes == 400_000
    assert (backend.prune(day(1), False, False).size_bytes, before - size() > 380_000) == (400_000, True)
