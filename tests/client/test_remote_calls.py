"""A client sends a file's content only if the server needs it, and splits what the server finds too large."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from calarchive import BadRequest, ReadOptions, Rules
from calarchive.apply.request import Request
from calarchive.client.remote import Remote
from calarchive.errors import ContentNeeded, TooLarge
from calarchive.ingest.request import IngestRequest
from calarchive.named import File

A, B, C = (File.of(Path(name), name, name.encode()) for name in "abc")


def remote(answer, lacking=None, most_bytes=10):
    """Return a backend whose link answers with this function, and a list of the calls that reach it."""
    calls = []

    def insist(name, arguments, in_lines, patience_s):
        if name == "files_to_send":
            return [("result", arguments()["hashes"] if lacking is None else [each.sha256 for each in lacking])]
        calls.append(SimpleNamespace(**arguments(), in_lines=in_lines, patience_s=patience_s))
        return answer(calls[-1])

    return Remote(SimpleNamespace(url="the server", insist=insist, most_bytes=most_bytes), 30), calls


def reports(files):
    yield from (("progress", {"path": str(each.path), "outcome": "stored", "message": "", "new": 1}) for each in files)
    yield "result", None


def contents(calls):
    return [[each.content for each in call.files] for call in calls]


def test_a_change_is_answered_line_by_line_and_only_an_impatient_client_never_retries():
    backend, calls = remote(lambda call: [("result", 1 if hasattr(call, "uids") else ["B"])])
    assert (backend.setups(), backend.impatient().forget(["a"])) == (["B"], 1)
    assert [(each.in_lines, each.patience_s) for each in calls] == [(False, 30), (True, 0)]


def test_what_needs_the_database_is_refused_and_an_unknown_name_is_missing():
    backend, _ = remote(None)
    with pytest.raises(BadRequest, match="need the database itself"):
        backend.check()
    assert not hasattr(backend, "no_such_method")
    assert not hasattr(backend, "__slots__")


def test_a_field_that_only_a_later_server_sends_is_passed_over():
    backend, _ = remote(lambda _: [("result", {"is_target": True, "name": "Vega", "positions": [], "new": 1})])
    assert backend.identify(A, Request(ReadOptions()), Rules()).name == "Vega"


def test_progress_that_is_repeated_is_passed_on_once():
    told = []

    def answer(_):
        yield from (("progress", each) for each in (1, 2, 1, 3))
        raise BadRequest("the end")

    for progress in (told.append, None):
        with pytest.raises(BadRequest, match="the end"):
            remote(answer)[0].resolve([1, 2, 3], IngestRequest(), progress=progress)
    assert told == [1, 2, 3]


def test_a_frame_goes_by_its_hash_first_and_is_named_if_it_is_too_large():
    def answer(call):
        if call.science.path != A.path:
            raise TooLarge("over the limit") if call.science.content else ContentNeeded()
        return [("result", [])]

    backend, calls = remote(answer)
    assert backend.best(A, Request(ReadOptions()), Rules()) == []
    with pytest.raises(TooLarge, match=r"^b: over the limit"):
        backend.best(B, Request(ReadOptions()), Rules())
    assert [each.science.content for each in calls] == [None, None, b"b"]


@pytest.mark.parametrize(("count", "sizes"), [(0, [0]), (32, [32]), (65, [32, 32, 1])])
def test_files_go_in_batches_of_32_and_an_empty_request_is_sent_too(count, sizes):
    backend, calls = remote(lambda call: reports(call.files))
    assert len(list(backend.ingest([A] * count, IngestRequest()))) == count
    assert [len(each.files) for each in calls] == sizes


def test_a_batch_holds_up_to_128_megabytes_or_one_larger_file():
    sizes = (2**27 + 1, 2**27 - 1, 1, 1)
    backend, calls = remote(lambda call: reports(call.files))
    list(backend.ingest([File(Path("a"), "a", "a", bytes(each)) for each in sizes], IngestRequest()))
    assert [len(each.files) for each in calls] == [1, 2, 1]


def test_a_file_that_was_pruned_meanwhile_is_sent_whole_with_the_rest_but_only_once():
    def answer(call):
        yield next(reports(call.files))
        raise ContentNeeded

    backend, calls = remote(answer, lacking=[C])
    with pytest.raises(ContentNeeded):
        list(backend.ingest([A, B, C], IngestRequest()))
    assert contents(calls) == [[None, None, b"c"], [b"b", b"c"]]


def test_a_batch_that_is_too_large_is_halved_until_the_one_file_fails():
    def answer(call):
        if C in call.files:
            raise TooLarge("over the limit")
        return reports(call.files)

    backend, calls = remote(answer)
    done = list(backend.ingest([A, A, A, B, B, C, A], IngestRequest(start=File.of(Path("w"), "w", bytes(10)))))
    assert [(each.path.name, each.message) for each in done if each.outcome == "failed"] == [("c", "c: over the limit")]
    assert "".join(each.path.name for each in done) == "aaabbca"
    assert [len(each.files) for each in calls] == [7, 3, 4, 2, 2, 1, 1]


@pytest.mark.parametrize(("files", "start", "said"), [([A], bytes(11), "^w: over"), ([], b"", "^over")])
def test_options_that_are_too_large_end_the_ingest(files, start, said):
    def answer(_):
        raise TooLarge("over the limit")

    with pytest.raises(TooLarge, match=said):
        list(remote(answer)[0].ingest(files, IngestRequest(start=File.of(Path("w"), "w", start))))


@pytest.mark.parametrize(("asked", "threads"), [(1, 1), (2, 2), (9, 4)])
def test_up_to_four_products_are_ordered_at_once_from_this_process(asked, threads):
    with remote(None)[0].pool_for_jobs(asked, ()) as workers:
        assert (workers.jobs, workers.is_apart) == (threads, False)


def test_the_number_of_jobs_is_checked_and_a_scheduler_is_warned_of(caplog):
    backend, _ = remote(None)
    for scheduler, count in ((None, 0), ("a scheduler", 1)):
        with backend.with_workers(2, scheduler) as same:
            assert (same, caplog.text.count("--scheduler is not used")) == (backend, count)
    with pytest.raises(BadRequest, match="1 or more"), backend.with_workers(0, None):
        pass
