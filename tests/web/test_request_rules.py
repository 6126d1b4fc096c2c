"""The server reads parameters, logins and uploads by their rules, and refuses each error with its own status."""

import asyncio
import hashlib
import json
from types import SimpleNamespace

import pytest
from fastapi import Request
from pydantic import TypeAdapter

from benchmarks.servers import client_of, in_this_process, new_token
from calarchive import errors
from calarchive.caller import Caller
from calarchive.limits import Limits
from calarchive.web.parameters import Moment
from calarchive.web.refusals import Stalled, Unexpected, refuse
from calarchive.web.uploads import received


@pytest.mark.parametrize(
    ("arrived", "meant"),
    [
        ("2024-01-31T02:15:00 02:00", "2024-01-31T02:15:00+02:00"),
        ("2024-01-31 02:15 0530", "2024-01-31 02:15+0530"),
        ("2024-01-31T02 01 ", "2024-01-31T02+01"),
        ("2024-01-31 08 02", "2024-01-31 08 02"),
        ("2024-01-31 02:15", "2024-01-31 02:15"),
    ],
)
def test_a_zone_gets_back_the_plus_that_a_url_lost(arrived, meant):
    assert TypeAdapter(Moment).validate_python(arrived) == meant


@pytest.mark.parametrize(
    ("error", "role", "status", "header"),
    [
        (errors.NotAllowed, None, 401, "www-authenticate"),
        (errors.NotAllowed, "read", 403, None),
        (errors.ReadOnly, None, 403, None),
        (errors.NotFound, None, 404, None),
        (errors.NoAnswer, None, 404, None),
        (errors.BadRequest, None, 400, None),
        (errors.TooLarge, None, 413, "connection"),
        (errors.FileError, None, 422, None),
        (errors.Busy, None, 429, "retry-after"),
        (Stalled, None, 408, "connection"),
        (Unexpected, None, 500, None),
        (errors.ArchiveUnavailable, None, 503, None),
    ],
)
def test_an_error_has_the_status_of_its_narrowest_kind_and_repeats_no_token(error, role, status, header):
    request = Request({"type": "http", "path": "/api/setups", "state": {"caller": Caller(role)}})
    answer = refuse(request, error(f"no cal_{'A' * 43} here"))
    assert (answer.status_code, json.loads(answer.body)["detail"]) == (status, "no *** here")
    assert set(answer.headers) - {"content-length", "content-type"} == ({header} if header else set())


def upload(pieces, stated=None, is_stopping=False):
    """Return the content and the hash of an upload of at most ten bytes. A piece of None breaks it off."""
    waiting = list(pieces)

    async def receive():
        if (piece := waiting.pop(0)) is None:
            return {"type": "http.disconnect"}
        return {"type": "http.request", "body": piece, "more_body": bool(waiting)}

    app = SimpleNamespace(state=SimpleNamespace(runner=SimpleNamespace(limits=Limits(), is_stopping=is_stopping)))
    scope = {"type": "http", "app": app, "headers": [(b"content-length", stated)] if stated else []}
    with asyncio.run(received(Request(scope, receive), 10)) as body:
        return body.file.read(), body.sha256


@pytest.mark.parametrize("stated", [None, b"10"])
def test_an_upload_of_just_the_limit_is_taken_whole(stated):
    assert upload([b"012", b"3456789"], stated) == (b"0123456789", hashlib.sha256(b"0123456789").hexdigest())


@pytest.mark.parametrize(
    ("given", "error", "said"),
    [
        ({"pieces": [b"012", b"34567890"]}, errors.TooLarge, "limit"),
        ({"pieces": [b"0"], "stated": b"11"}, errors.TooLarge, "limit"),
        ({"pieces": [b"0", None]}, Stalled, "broken off"),
        ({"pieces": [b"0"], "is_stopping": True}, Stalled, "stopping"),
    ],
)
def test_an_upload_that_is_too_large_or_cannot_end_is_refused(given, error, said):
    with pytest.raises(error, match=said):
        upload(**given)


@pytest.fixture(scope="module")
def private(tmp_path_factory):
    """Give a client of a private server, and a token for it."""
    token = new_token(location := tmp_path_factory.mktemp("private") / "private.db", "reader", "read")
    with in_this_process(location, private=True) as url, client_of(url) as client:
        yield client, token


def test_a_login_lets_a_browser_read_but_not_post_until_it_logs_out(private):
    client, token = private
    assert client.post("/login", data={"token": token[:-1]}).status_code == 401
    cookie = client.post("/login", data={"token": f" {token} "}).headers["Set-Cookie"]
    assert set(cookie.split("; ")[1:]) == {"HttpOnly", f"Max-Age={30 * 24 * 3600}", "Path=/", "SameSite=lax"}
    assert token not in cookie
    assert [client.get("/search").status_code, client.post("/api/do/setups", json={}).status_code] == [200, 401]
    assert client.post("/logout").status_code == 303
    assert [client.get(each).status_code for each in ("/search", "/health")] == [401, 200]


@pytest.mark.parametrize(
    ("following", "place"),
    [("/night?date=2024", "/night?date=2024"), *((each, "/") for each in ("//x", r"/\x", "x", "/a\tb", "/logout"))],
)
def test_a_login_leads_only_to_a_page_of_this_server(private, following, place):
    client, token = private
    answer = client.post("/login", data={"token": token, "next": following})
    client.cookies.clear()
    assert (answer.status_code, answer.headers["Location"]) == (303, place)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("setpu", "did you mean setup?"),
        ("Max-Age", "did you mean max_age_hours?"),
        ("at_which_time", "did you mean at?"),
        ("hours", "did you mean max_age_hours?"),
        ("zero-point", "a GET has no parameter"),
        ("s", None),
        ("_", None),
        ("nocache", None),
    ],
)
def test_a_mistyped_parameter_is_refused_but_one_to_get_past_a_cache_is_not(private, name, said):
    client, token = private
    answer = client.get("/best", params={name: 1}, headers={"Authorization": f"bearer {token}"})
    assert answer.status_code == (400 if said else 200)
    assert not said or said.lower() in answer.text.lower()
