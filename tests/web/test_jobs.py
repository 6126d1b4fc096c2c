"""A request's work runs as its caller, within the server's limits, and its errors reach the client in plain words."""

import asyncio
import logging
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
from fastapi import Request

from calarchive import caller
from calarchive.caller import Caller
from calarchive.errors import ArchiveUnavailable, BadRequest, Busy, NotFound, TooLarge
from calarchive.limits import Limits
from calarchive.web import jobs
from calarchive.web.jobs import Job
from calarchive.web.refusals import Unexpected
from calarchive.web.request_log import log, logging_to_stderr
from calarchive.web.runner import HEAVY, INGESTS, LIGHT, Runner
from calarchive.wire.messages import MOST_JSON_BYTES


@pytest.fixture
def runner():
    with closing(Runner(None, Limits(jobs=0, waiting=0, upload_mb=1))) as opened:
        yield opened


def request_to(runner, body=b"{}", name="al", address="/api/do/flag", length=None):
    async def receive():
        return {"type": "http.request", "body": body}

    headers = [(b"content-length", b"%d" % length)] if length else []
    app, state = (
        SimpleNamespace(state=SimpleNamespace(runner=runner)),
        {"caller": Caller("read", name), "address": address},
    )
    return Request({"type": "http", "app": app, "headers": headers, "state": state}, receive)


def done(runner, work, lane=HEAVY, key=None, **sent):
    """Return the result of a request's work, and the events that came before it."""

    async def wait():
        job = await Job.start(request_to(runner, **sent), lane, work, key)
        return await asyncio.wait_for(job.result(), 5), job.told

    return asyncio.run(wait())


def test_the_work_has_the_body_and_the_caller_and_its_messages_come_before_its_result(runner, capfd):
    def work(job):
        caller.tell("progress", 1)
        caller.tell("alive")
        logging.getLogger("calarchive").warning("it is dim")
        return job.body.file.read(), caller.current().name

    with logging_to_stderr():
        found = done(runner, work, body=b"abc")
    assert found == ((b"abc", "al"), [("progress", 1), ("log", {"level": "WARNING", "message": "it is dim"})])
    assert capfd.readouterr().err.endswith(" for al: it is dim\n")


def test_requests_are_one_only_if_their_caller_key_address_and_body_are_the_same(runner):
    def key_of(**changes):
        return done(runner, lambda job: job.caller.key, **{"key": "k"} | changes)[0]

    others = [
        {"key": None},
        {"key": None},
        {"key": "j"},
        {"name": "bo"},
        {"address": "/api/do/unflag"},
        {"body": b"[]"},
    ]
    assert key_of() == key_of()
    assert len({key_of(), *(key_of(**each) for each in others)}) == 7


@pytest.mark.parametrize(
    ("raised", "error", "said"),
    [
        (NotFound("no solution 9"), NotFound, "no solution 9"),
        (OverflowError(), BadRequest, r"one of the values given \(OverflowError\)"),
        (UnicodeError(), BadRequest, r"\(UnicodeError\)"),
        (MemoryError(), ArchiveUnavailable, "out of memory"),
        (KeyError("secret"), Unexpected, "^the server failed with a KeyError; its log has the details$"),
    ],
)
def test_an_error_of_the_work_is_raised_in_the_request_and_only_a_bug_is_logged(runner, capfd, raised, error, said):
    def work(job):
        raise raised

    with logging_to_stderr(), pytest.raises(error, match=said):
        done(runner, work)
    logged = capfd.readouterr().err
    assert ("a request of al failed\nTraceback" in logged and "secret" in logged) if error is Unexpected else not logged
    assert done(runner, lambda job: "its place is free again")[0]


@pytest.mark.parametrize(("lane", "most"), [(LIGHT, MOST_JSON_BYTES), (HEAVY, 2**20), (INGESTS, 2**20)])
def test_a_light_request_has_a_limit_of_its_own(runner, lane, most):
    assert done(runner, lambda job: "taken", lane, length=most)[0] == "taken"
    with pytest.raises(TooLarge):
        done(runner, lambda job: "taken", lane, length=most + 1)


def test_work_stops_once_its_client_has_gone_or_the_server_is_stopping(runner):
    def abandoned(job):
        job.is_abandoned = True
        job.check_still_wanted()

    with pytest.raises(ArchiveUnavailable, match="the client has gone"):
        done(runner, abandoned)
    runner.close()
    with pytest.raises(ArchiveUnavailable, match="the server is stopping"):
        runner.check_not_stopping()


def test_silence_gives_a_sign_of_life(runner, monkeypatch):
    async def first():
        return await Job(runner, Caller(), None).next_event()

    monkeypatch.setattr(jobs, "HEARTBEAT_S", 0.001)
    assert asyncio.run(first()) == ("alive", None)


@pytest.mark.parametrize(("n_jobs", "waiting", "places"), [(0, 0, 1), (0, 2, 3), (3, 2, 5)])
def test_there_is_a_place_for_each_worker_and_each_that_may_wait_and_light_requests_need_none(n_jobs, waiting, places):
    with closing(Runner(None, Limits(jobs=n_jobs, waiting=waiting))) as runner:
        for _ in range(2):
            with ExitStack() as held:
                for lane in (LIGHT, INGESTS, *[HEAVY] * (places - 1), LIGHT):
                    held.enter_context(runner.place_in(lane))
                with pytest.raises(Busy):
                    held.enter_context(runner.place_in(HEAVY))


def test_the_servers_log_hides_tokens_and_is_written_only_while_it_is_wanted(capfd):
    with logging_to_stderr():
        log.info("saw cal_%s", "A" * 43)
        log.debug("a detail")
        logging.getLogger("uvicorn.error").warning("a warning")
    log.info("too late")
    assert [line.partition(" ")[2] for line in capfd.readouterr().err.splitlines()] == ["saw ***", "a warning"]
