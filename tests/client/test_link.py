"""The link to a server reads each kind of answer, and retries for as long as it should. No socket is opened."""

import json
import logging
from functools import partial
from itertools import chain, repeat

import httpx
import pytest

from calarchive.caller import LOG, PROGRESS
from calarchive.client import link as module
from calarchive.client.link import Link
from calarchive.errors import ArchiveError, ArchiveUnavailable, BadRequest, Busy, NotAllowed, NotFound, TooLarge
from calarchive.wire.messages import ERROR, KEY_HEADER, LIMIT_HEADER, LINES, RESULT, error_as_json

URL = "http://127.0.0.1:1"
DONE = httpx.Response(200, json={"log": [], RESULT: 42})
DOWN = httpx.Response(503)


class Server:
    """A mock server that gives its answers in turn and then repeats the last, and a clock that only sleeping moves."""

    def __init__(self):
        self.requests, self.pauses = [], []

    def link(self, *answers, url=URL, token=None):
        self.answers = chain(answers, repeat(answers[-1]))
        return Link(url, token)

    def answer(self, request):
        self.requests.append(request)
        assert len(self.requests) < 200
        if isinstance(answer := next(self.answers), Exception):
            raise answer
        return answer

    def monotonic(self):
        return 1000 + sum(self.pauses)

    def sleep(self, seconds):
        self.pauses.append(seconds)


@pytest.fixture
def server(monkeypatch):
    server = Server()
    monkeypatch.setattr(httpx, "Client", partial(httpx.Client, transport=httpx.MockTransport(server.answer)))
    monkeypatch.setattr(module, "time", server)
    return server


def lines(*events):
    text = "\n\n".join(json.dumps({"event": kind, "content": content}) for kind, content in events)
    return httpx.Response(200, text=text, headers={"Content-Type": f"{LINES}; charset=utf-8"})


def ask(link, **arguments):
    return list(link.exchange("setups", arguments, "key", False))


def insist(link, patience_s):
    return list(link.insist("setups", dict, True, patience_s))


def test_a_large_request_is_sent_whole_with_its_token_and_its_length(server):
    text = "".join(map(str, range(40_000)))
    assert ask(server.link(DONE, url=f" {URL}/sub/ ", token=" secret\n"), text=text) == [(RESULT, 42)]
    (request,) = server.requests
    assert (request.url, json.loads(request.content)) == (f"{URL}/sub/api/do/setups", {"text": text})
    assert request.headers["Authorization"] == "Bearer secret"
    assert int(request.headers["Content-Length"]) == len(request.content)


def test_a_request_over_the_servers_stated_limit_is_not_sent(server):
    link = server.link(httpx.Response(200, content=DONE.content, headers={**DONE.headers, LIMIT_HEADER: "10"}))
    ask(link)
    ask(link, a="1")  # {"a": "1"} has ten bytes
    with pytest.raises(TooLarge):
        ask(link, a="12")
    assert len(server.requests) == 2


def test_progress_is_passed_on_and_the_servers_log_is_logged(server, caplog, monkeypatch):
    monkeypatch.setattr(module, "log", logging.getLogger(__name__))
    answer = lines((PROGRESS, 1), ("alive", None), (LOG, {"level": "WARNING", "message": "5%s"}), (RESULT, 2))
    assert ask(server.link(answer)) == [(PROGRESS, 1), (RESULT, 2)]
    assert [(each.levelname, each.message) for each in caplog.records] == [("WARNING", "5%s")]


@pytest.mark.parametrize(
    ("answer", "kind", "said"),
    [
        *((httpx.Response(status), ArchiveUnavailable, str(status)) for status in (408, 502, 503, 504)),
        *((httpx.Response(status), ArchiveError, "check that this is the URL") for status in (200, 404, 500)),
        (httpx.Response(413), TooLarge, "proxy"),
        (httpx.Response(429), Busy, "429"),
        (httpx.Response(308, headers={"Location": "/new/api/do/setups"}), ArchiveError, "to /new; if"),
        (httpx.Response(302, headers={"Location": "/sso?secret=1"}), ArchiveError, "to /sso; if"),
        (httpx.Response(404, json=error_as_json(NotFound("no such arc"))), NotFound, "no such arc"),
        (httpx.Response(200, json={"other": 1}), ArchiveUnavailable, "damaged"),
        (lines((ERROR, error_as_json(BadRequest("wrong")))), BadRequest, "wrong"),
        (lines((PROGRESS, 1)), ArchiveUnavailable, "cut short"),
        (lines(), ArchiveUnavailable, "cut short"),
        (httpx.ReadTimeout(""), ArchiveUnavailable, r"does not answer \(ReadTimeout\)"),
        (httpx.ConnectError("SSL: UNEXPECTED_EOF"), ArchiveUnavailable, "does not answer"),
        (httpx.ConnectError("SSL: WRONG_VERSION"), ArchiveError, r"no secure connection .*\)$"),
        (httpx.ConnectError("SSL: CERTIFICATE_VERIFY_FAILED"), ArchiveError, "SSL_CERT_FILE"),
    ],
)
def test_each_failure_is_the_error_that_says_whether_to_try_again(server, answer, kind, said):
    with pytest.raises(kind, match=said) as raised:
        ask(server.link(answer))
    assert raised.type is kind


@pytest.mark.parametrize(("header", "least_s"), [("7", 7), ("61", 60), ("tomorrow", 0)])
def test_a_busy_server_is_left_alone_for_as_long_as_it_asks_up_to_a_minute(server, header, least_s):
    assert insist(server.link(httpx.Response(429, headers={"Retry-After": header}), DONE), 30) == [(RESULT, 42)]
    assert least_s < sum(server.pauses) < least_s + 0.5


@pytest.mark.parametrize(("answer", "limit_s"), [(DOWN, 10), (httpx.Response(429), 200)])
def test_a_request_is_repeated_under_one_key_with_growing_pauses_until_patience_ends(
    server, answer, limit_s, caplog, monkeypatch
):
    monkeypatch.setattr(module, "log", logging.getLogger(__name__))
    with pytest.raises(ArchiveUnavailable):
        insist(server.link(answer), 10)
    assert sum(server.pauses[:-1]) < limit_s <= sum(server.pauses)
    assert all(most / 2 <= each <= most for each, most in zip(server.pauses, [0.25, 0.5, 1, 2, 4, 5, 5], strict=False))
    assert len({each.headers[KEY_HEADER] for each in server.requests}) == 1
    assert [each.partition("; ")[2] for each in caplog.messages] == [f"trying again for up to {limit_s} s"]


def test_without_patience_a_request_is_sent_once(server):
    with pytest.raises(ArchiveUnavailable):
        insist(server.link(DOWN, DONE), 0)


def test_progress_renews_patience(server):
    assert insist(server.link(*[lines((PROGRESS, 1))] * 20, DONE), 1) == [(PROGRESS, 1)] * 20 + [(RESULT, 42)]


def test_the_environment_sets_the_patience(server, monkeypatch):
    monkeypatch.setenv("CALARCHIVE_RETRY_S", " 2.5 ")
    assert server.link(DONE).patience_s == 2.5
    monkeypatch.setenv("CALARCHIVE_RETRY_S", "-1")
    with pytest.raises(BadRequest, match="number of seconds"):
        server.link(DONE)


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("http://", "malformed"),
        ("http://localhost:65536", "malformed"),
        ("http://me:secret@localhost", "takes no user"),
        ("http://localhost?secret", "takes no user"),
        ("http://localhost#secret", "takes no user"),
    ],
)
def test_a_bad_url_is_refused_and_not_repeated(server, url, said):
    with pytest.raises(ArchiveError, match=said) as raised:
        server.link(DONE, url=url)
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize("url", ["http://localhost:65535", "http://[::1]"])
def test_a_token_may_go_over_plain_http_to_this_host(server, url):
    assert ask(server.link(DONE, url=url, token="secret")) == [(RESULT, 42)]


@pytest.mark.parametrize("allowed", ["0", "2"])
def test_a_token_goes_over_plain_http_to_another_host_only_if_that_is_allowed(server, monkeypatch, allowed):
    link = partial(server.link, DONE, url="http://mock.invalid")
    monkeypatch.setenv("CALARCHIVE_ALLOW_HTTP", allowed)
    with pytest.raises(NotAllowed, match="plain HTTP"):
        link(token="secret")
    ask(link())
    monkeypatch.setenv("CALARCHIVE_ALLOW_HTTP", "1")
    ask(link(token="secret"))
    assert [each.headers.get("Authorization") for each in server.requests] == [None, "Bearer secret"]
