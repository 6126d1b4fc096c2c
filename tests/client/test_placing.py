"""A product is put in place only where that is safe, and the archive is told which products it replaces."""

import hashlib
import socket
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import pytest

from calarchive import FileError, ReadOptions, Rules, Writing
from calarchive.apply.product_spec import Earlier, Made, Redo
from calarchive.apply.request import Request
from calarchive.client.placing import Job, left_behind, run_job
from calarchive.errors import ArchiveUnavailable, ReadOnly
from calarchive.named import Place

HOST, OUT = socket.gethostname(), Path("out.fits")
JOB = Job(Path("star.fits"), OUT, Request(ReadOptions()), Rules(), Writing())
WRITTEN = Made("written", uid="new", files={"out.fits": b"new"})


def sha256(content):
    return hashlib.sha256(content).hexdigest()


@pytest.fixture(autouse=True)
def star(own_environment):
    Path("star.fits").write_bytes(b"star")


def backend_that_gives(made):
    return Mock(own_files=[Path("calarchive.db")], **{"make_product.return_value": made})


def earlier(path="out.fits", host=HOST, uid="old"):
    return Earlier(uid, path and Place(host, str(Path(path).resolve())), (sha256(b"old"),))


def redo(product=None, places=("star.fits",), **more):
    return Redo(product or earlier(), places, sha256(b"star"), JOB.request, Rules(), Writing(), **more)


def test_a_batch_makes_the_folders_and_a_single_product_does_not():
    job, backend = replace(JOB, output=Path("a/b/out.fits")), backend_that_gives(WRITTEN)
    backend.finish_product.side_effect = [ArchiveUnavailable(), None]
    with pytest.raises(FileError, match="folder does not exist"):
        run_job(backend, replace(job, in_batch=False))
    done = run_job(backend, job)
    assert (done.outcome, done.uid, done.message, job.output.read_bytes()) == ("written", "new", "", b"new")
    assert [each.args for each in backend.finish_product.call_args_list] == [("new", False, []), ("new", True, [])]
    with pytest.raises(FileError, match=r"star\.fits: cannot be made: file exists"):
        run_job(backend_that_gives(WRITTEN), replace(JOB, output=Path("star.fits/out.fits")))


def test_a_product_that_is_not_recorded_is_not_reported_to_the_archive():
    run_job(backend := backend_that_gives(replace(WRITTEN, uid=None)), JOB)
    assert (OUT.read_bytes(), backend.finish_product.called) == (b"new", False)


def test_a_file_that_changes_while_the_product_is_made_is_kept():
    OUT.write_bytes(b"old")
    backend = backend_that_gives(None)
    backend.make_product.side_effect = lambda *_: OUT.write_bytes(b"edited") and WRITTEN
    with pytest.raises(FileError, match="has been changed"):
        run_job(backend, JOB)
    assert OUT.read_bytes() == b"edited"


@pytest.mark.parametrize(("output", "is_input"), [("star.fits", True), ("calarchive.db", True), ("other.fits", False)])
def test_the_backend_is_told_if_the_output_is_an_input(output, is_input):
    Path("calarchive.db").touch(), Path("other.fits").touch()
    run_job(backend := backend_that_gives(Made("skipped")), replace(JOB, output=Path(output)))
    spec = backend.make_product.call_args.args[1]
    assert (bool(spec.obstacle), list(spec.existing), spec.found, spec.record) == (is_input, [output], False, True)


@pytest.mark.parametrize(
    ("path", "host", "is_replaced"),
    [
        ("out.fits", "another", True),
        (None, HOST, True),
        ("gone.fits", HOST, True),
        ("star.fits", "", True),
        ("original.fits", HOST, False),
        ("gone.fits", "another", False),
        ("vanished.fits", "another", False),
    ],
)
def test_writing_over_a_product_ends_it_unless_that_was_a_copy(path, host, is_replaced):
    OUT.write_bytes(b"old"), Path("original.fits").write_bytes(b"old")
    backend = backend_that_gives(replace(WRITTEN, earlier=(earlier(path, host),)))
    assert run_job(backend, JOB).uid == "new"
    backend.finish_product.assert_called_once_with("new", True, ["old"] * is_replaced)


@pytest.mark.parametrize(
    ("path", "frame_moved", "record", "noted"),
    [
        ("out.fits", False, True, None),
        ("out.fits", True, True, (None, "star.fits")),
        ("gone.fits", False, True, ("out.fits", None)),
        ("vanished.fits", True, True, ("out.fits", "star.fits")),
        ("original.fits", True, True, None),
        ("gone.fits", True, False, None),
    ],
)
def test_a_current_product_is_kept_and_only_what_has_moved_is_noted(path, frame_moved, record, noted):
    OUT.write_bytes(b"old"), Path("original.fits").write_bytes(b"old")
    backend = backend_that_gives(Made("current", uid="old" if frame_moved else None, earlier=(earlier(path),)))
    backend.note_places.side_effect = ReadOnly
    assert run_job(backend, replace(JOB, record=record)).uid == "old"
    wanted = [("old", HOST, *(each and str(Path(each).resolve()) for each in noted))] if noted else []
    assert [each.args for each in backend.note_places.call_args_list] == wanted


@pytest.mark.parametrize("kept", ["a later one", "old", "the latest"])
def test_a_product_to_redo_ends_if_another_that_is_current_has_its_path(kept):
    backend = backend_that_gives(Made("current", earlier=(earlier(uid=kept),)))
    assert run_job(backend, replace(JOB, again=redo())).message == ""
    assert [each.args for each in backend.finish_product.call_args_list] == [(kept, True, ["old"])] * (kept != "old")


@pytest.mark.parametrize("is_there", [True, False])
def test_redo_replaces_its_product_and_says_if_the_file_was_gone(is_there):
    OUT.write_bytes(b"old") if is_there else None
    done = run_job(backend := backend_that_gives(WRITTEN), replace(JOB, again=redo()))
    assert ("not there any more" in done.message, OUT.read_bytes()) == (not is_there, b"new")
    backend.finish_product.assert_called_once_with("new", True, ["old"])


def test_redo_skips_in_doubt_what_a_client_another_host_or_another_archive_must_make():
    Path("original.db").touch()
    copied = redo(first_path=earlier().place.path, other_archive="original.db")
    fetched = redo(Earlier("old", Place("client", "(in memory)/a"), ()))
    for again, said in ((fetched, "client fetched it"), (redo(earlier(host="far")), "host far"), (copied, "is a copy")):
        done = run_job(None, replace(JOB, again=again))
        assert (done.outcome, done.in_doubt, said in done.message) == ("skipped", True, True)
    forced = replace(JOB, again=copied, writing=Writing(overwrite=True))
    for job in (forced, *(replace(JOB, again=replace(copied, first_path=each)) for each in ("", "~"))):
        assert run_job(backend_that_gives(WRITTEN), job).outcome == "written"


def test_another_hosts_product_is_redone_if_the_file_here_has_its_id():
    OUT.write_bytes(b"SIMPLE".ljust(80) + b"CALUID  = '" + b"5" * 32 + b"'")
    jobs = [replace(JOB, again=redo(earlier(host="far", uid=digit * 32))) for digit in "465"]
    assert [run_job(backend_that_gives(WRITTEN), each).outcome for each in jobs] == ["skipped", "skipped", "written"]


def test_redo_reads_the_first_unchanged_copy_of_the_frame_or_gives_the_first_problem():
    for name in "abcdef":
        Path(name).write_text(name)
    places = (*"abcdef", "(in memory)/a", "gone", "star.fits")
    run_job(backend := backend_that_gives(WRITTEN), replace(JOB, again=redo(places=places)))
    assert backend.make_product.call_args.args[0].content == b"star"
    for first, said in (("a", "a: its content has changed"), ("(in memory)/a", "only its program")):
        with pytest.raises(FileError, match=f"{said}.*--forget old"):
            run_job(None, replace(JOB, again=redo(places=(first, "gone"))))


@pytest.mark.parametrize(
    ("there", "other", "path"),
    [
        (["first.fits"], "moved.db", "first.fits"),
        (["first.fits"], None, "out.fits"),
        (["first.fits", "moved.db"], "moved.db", "out.fits"),
        (["first.fits", "out.fits"], "moved.db", "out.fits"),
        ([], "moved.db", "out.fits"),
    ],
)
def test_a_product_is_at_its_first_path_only_if_the_archive_was_moved_without_it(there, other, path):
    for name in there:
        Path(name).write_bytes(b"old")
    assert Path(left_behind(redo(first_path="first.fits", other_archive=other)).product.place.path).name == path
