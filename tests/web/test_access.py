"""Tokens, roles, and the browser's login."""

import json
import re
from pathlib import Path

import pytest
from astropy.io import fits
from conftest import arc, run, star
from raw_night import dark

from benchmarks.databases import sql
from benchmarks.servers import client_of, in_this_process, new_token
from calarchive import Archive, ArchiveError, BadRequest, ReadOptions, Writing
from calarchive.caller import ROLES

# What the design allows each role. A new route must be entered here.
ANYONE = "setups solutions show solution matched_lines status health drift sky_offsets subject best_at wavelengths_at"
READ = "frames original policies lines_over_time drift_coefficients learn_lines uses affected stale_products"
CALIBRATE = "best wavelengths prepare identify make_product finish_product note_places /api/apply /api/wavelengths"
INGEST = "files_to_send ingest finish_ingest /api/ingest"
ADMIN = "resolve set_flags withdraw refile declare_break retire set_policy forget"
ROLE_OF = {
    name if "/" in name else f"/api/do/{name}": role
    for role, names in ((None, ANYONE), ("read", READ), ("read", CALIBRATE), ("ingest", INGEST), ("admin", ADMIN))
    for name in names.split()
}


class Site:
    def __init__(self, folder):
        self.folder, self.location = folder, folder / "site.db"
        self.tokens = {role: new_token(self.location, f"{role}-host", role) for role in ROLES}
        with Archive(self.location) as archive:
            archive.ingest([arc(folder, 0), arc(folder, 1)])


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("access"))
    with in_this_process(site.location) as site.url, in_this_process(site.location, private=True) as site.private:
        yield site


def test_every_route_that_is_no_get_has_its_role_and_enforces_it(site):
    with client_of(site.url) as client:
        routes = client.get("/openapi.json").json()["paths"]
        others = {path: how for path, methods in routes.items() for method, how in methods.items() if method != "get"}
        assert {path: how.get("x-role") for path, how in others.items()} == {
            p: r or "anyone" for p, r in ROLE_OF.items()
        }
        for path, role in ROLE_OF.items():
            for rank, own in enumerate((None, *ROLES)):
                headers = {"Authorization": f"Bearer {site.tokens[own]}"} if own else {}
                refusal = None if rank >= (None, *ROLES).index(role) else 403 if own else 401
                assert client.post(path, content=b"[]", headers=headers).status_code in (
                    {refusal} - {None} or {400, 422}
                )


def test_a_route_that_anyone_may_call_cannot_be_made_to_write(site):
    with Archive(site.url) as archive:
        assert archive.wavelengths(setup="SIM", at="2024-01-01")[0].choice.id == 1
        with pytest.raises(ArchiveError, match="needs a token"):
            archive.wavelengths(setup="SIM", at="2024-01-01", record="by nobody")
    assert sql(site.location, "SELECT 1 FROM products WHERE label = 'by nobody'") == []


def test_a_private_server_shows_only_its_health_without_a_token(site):
    with client_of(site.private) as nobody, client_of(site.private, site.tokens["read"]) as reader:
        paths = [*reader.get("/openapi.json").json()["paths"], "/", "/openapi.json", "/static/style.css", "/absent"]
        answers = {path: {nobody.request(how, path).status_code for how in ("GET", "POST")} for path in paths}
        assert {path: each for path, each in answers.items() if each != {401}} == {"/health": {200, 405}}
        assert "SIMULATED" in reader.get("/").text


def test_a_login_reads_and_cannot_write_and_ends_with_its_token(site):
    token = new_token(site.location, "browser", "admin")
    with client_of(site.private) as browser:
        assert 'name="next" value="/solutions/1?page=1"' in browser.get("/solutions/1?page=1").text
        assert browser.post("/login", data={"token": token[:-1]}).status_code == 401
        for asked, wanted in (("/solutions/1", "/solutions/1"), ("//example.org", "/"), ("/\\example.org", "/")):
            assert (done := browser.post("/login", data={"token": token, "next": asked})).headers["Location"] == wanted
        assert (token in (cookie := done.headers["Set-Cookie"]), "HttpOnly" in cookie) == (False, True)
        assert browser.get("/solutions/1").status_code == 200
        flag = {"named": {"ids": [1]}, "flag": True, "reason": "no"}
        as_token = {"Authorization": f"Bearer {browser.cookies['calarchive_login']}"}
        assert [browser.post("/api/do/set_flags", json=flag, headers=e).status_code for e in ({}, as_token)] == [
            401
        ] * 2
        run("token", "revoke", "browser", "--db", site.location)
        assert browser.get("/solutions/1").status_code == 401


def test_tokens_are_added_listed_and_revoked_and_only_their_hashes_are_kept(location):
    token = run("token", "add", "south", "--role", "ingest", "--db", location).stdout
    assert re.fullmatch(r"cal_[\w-]{43}\n", token)
    assert "already" in run("token", "add", "south", "--role", "read", "--db", location, status=2).stderr
    assert token[4:-1] not in run("token", "revoke", token.strip(), "--db", location, status=2).stderr
    run("token", "revoke", "south", "--db", location)
    assert run("token", "add", "south", "--role", "read", "--db", location).stdout != token
    rows = json.loads(run("token", "list", "--format", "json", "--db", location).stdout)
    assert [(e["name"], e["role"], bool(e["revoked_at"])) for e in rows] == [
        ("south", "ingest", True),
        ("south", "read", False),
    ]
    assert token[4:-1] not in str(sql(location, "SELECT * FROM tokens")) + str(rows)


def test_the_tokens_name_is_the_author_whatever_name_is_given(site):
    with Archive(site.url, token=site.tokens["admin"]) as archive:
        archive.flag(2, "dim", by="Jo")
        archive.unflag(2, "fine")
        said = [(each["made_by"], each["reason"]) for each in archive.show(2).decisions]
    assert said == [("admin-host", "dim (for Jo)"), ("admin-host", "fine")]


def test_a_lesser_role_makes_no_decision_by_way_of_an_option(site, tmp_path):
    with Archive(site.url, token=site.tokens["ingest"]) as archive:
        (report,) = archive.ingest(site.folder / "arc_000.00.fits", reading=ReadOptions(treat_as="science")).files
        assert (report.outcome, "role admin" in report.message, len(archive.solutions())) == ("failed", True, 2)
        with Archive(site.location) as admin:
            admin.ingest(bad := dark())
            admin.flag(bad, "the dome light was on")
        outcomes = [archive.ingest(bad, reading=ReadOptions(treat_as=e)).files[0].outcome for e in ("bias", "dark")]
        assert (outcomes, archive.frames("dark").status.tolist()) == (["failed", "skipped"], ["flagged"])
        frame = star(tmp_path, 0.1, RA=120.0, DEC=20.0)
        for outcome in ("written", "current"):
            (done,) = archive.apply_many(frame, "out", writing=Writing(site=(30, 0, 100), barycentric=True))
            assert done.outcome == outcome
            assert outcome == "current" or any("not remembered" in each for each in done.choices[0].warnings)
    assert fits.getval(next(Path("out").glob("*_1d.fits")), "SITELAT") == 30
    assert sql(site.location, "SELECT 1 FROM decisions WHERE kind IN ('site', 'sort', 'withdraw')") == []


@pytest.mark.parametrize("line", ["db check", "db upgrade", "db copy other.db", "token list", "serve"])
def test_what_needs_the_database_is_refused_by_url(site, line):
    assert "need" in run("--db", site.url, *line.split(), status=2).stderr


@pytest.mark.parametrize(
    ("url", "token", "cause"),
    [
        ("http://calib.invalid", "secret", "not sent over plain HTTP"),
        ("http://127.0.0.1.invalid", "secret", "not sent over plain HTTP"),
        ("https://me:secret@calib.invalid", "", "no user, password or query"),
        ("https://calib.invalid/?token=secret", "", "no user, password or query"),
        ("https://calib.invalid", "secret\nmore", "characters that no token has"),
        ("https:/secret", "", "malformed"),
    ],
)
def test_a_token_that_would_be_exposed_is_refused_before_any_request(url, token, cause):
    with pytest.raises(ArchiveError, match=cause) as refusal:
        Archive(url, token=token)
    assert "secret" not in str(refusal.value)


def test_plain_http_can_be_allowed_and_a_database_takes_no_token(monkeypatch):
    monkeypatch.setenv("CALARCHIVE_ALLOW_HTTP", "1")
    with Archive("http://calib.invalid/", token="secret") as archive:  # this sends nothing
        assert repr(archive) == "Archive('http://calib.invalid')"
    with pytest.raises(BadRequest, match="for a server"):
        Archive("calib.invalid", token="secret")
