"""The store keeps files, attempts, watches, requests and tokens by their rules, on each side of every limit."""

import hashlib
import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from conftest import day
from sqlalchemy import select

from calarchive import Archive, ArchiveError, BadRequest, NotFound, caller, times
from calarchive.store import attempts, files, requests, tokens, watches
from calarchive.store.database import Database
from calarchive.store.location import parse_location
from calarchive.store.schema.models import Product
from calarchive.store.statements import new_row

TICK = timedelta.resolution
# Far enough ahead to be later than the archive's making, since its clock never runs backward.
FIRST, SECOND, THIRD = day(50_000), day(50_001), day(50_002)


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    with Archive(path := tmp_path_factory.mktemp("empty") / "empty.db") as archive:
        archive.ingest([])
    return path


@pytest.fixture
def at(empty, tmp_path, monkeypatch):
    """Give a function that opens a write transaction at a chosen time."""
    database = Database(shutil.copy(empty, tmp_path))

    def writing(time):
        monkeypatch.setattr(times, "now", lambda: time)
        return database.writing()

    yield writing
    database.close()


def packed(content):
    return files.pack(hashlib.sha256(content).hexdigest(), content)


@pytest.mark.parametrize("size", [2, 4, 8])
def test_a_fits_file_is_packed_by_the_size_of_its_values(size):
    values = np.random.default_rng(0).integers(0, 256, 8000).astype(f">u{size}")
    content = b"SIMPLE  " + values.tobytes()
    assert files.unpack(packed(content)) == content
    assert packed(content).stride % size == 0
    assert len(packed(content).content) < 1.1 * len(values)


@pytest.mark.parametrize("content", [b"", b"SIMPLE  odd", b"not FITS"])
def test_any_other_file_is_packed_too(content):
    assert files.unpack(packed(content)) == content


@pytest.mark.parametrize("change", [{"sha256": "0"}, {"sha256": "g"}, {"stride": 2}, {"content": b"noise"}])
def test_a_changed_copy_is_known_as_damaged(change):
    with pytest.raises(files.Damaged):
        files.unpack(packed(b"abc")._replace(**change))


def test_a_file_counts_as_kept_from_its_storing_except_while_it_was_pruned(at):
    file, other = packed(b"one"), packed(b"two")
    with at(FIRST) as tx:
        files.keep_file(tx, file)
        files.keep_file(tx, other)
    with at(SECOND) as tx:
        files.prune_files(tx, [file.sha256])
        assert files.pruning_times(tx, [file.sha256, other.sha256]) == {file.sha256: SECOND}
        assert (files.load_packed(tx, file.sha256), files.kept_sizes(tx)) == (None, {other.sha256: len(other.content)})
    with at(THIRD) as tx:
        files.keep_file(tx, file)
        moments = [each - early for each in (FIRST, SECOND, THIRD) for early in (TICK, 0 * TICK)]
        assert [len(files.kept_among(tx, [file.sha256], each)) for each in moments] == [0, 1, 1, 0, 0, 1]
        assert files.kept_among(tx, [other.sha256], SECOND) == {other.sha256}


def test_only_the_named_file_is_backdated_or_dropped(at):
    with at(FIRST) as tx:
        for name in "abc":
            files.keep_file(tx, files.Packed(name, 1, "<u2" if name == "c" else None, b""))
        files.backdate(tx, "b")
        assert (files.kept_among(tx, "abc", day(0)), files.whole_files(tx)) == ({"b"}, {"a", "b"})
        files.drop_file(tx, "b")
        assert files.kept_among(tx, "abc") == {"a", "c"}


def test_only_a_failed_attempt_sets_its_own_file_aside(at):
    with at(FIRST) as tx:
        ids = {name: attempts.begin_attempt(tx, name, "host", 7) for name in "abcde"}
        attempts.fail_attempt(tx, ids["c"], "it crashed")
        assert attempts.set_aside(tx) == {"c": "it crashed"}
        assert attempts.attempts_on(tx, "c") == [(ids["c"], "c", "host", 7, FIRST, "it crashed")]
        attempts.drop_attempt(tx, ids["b"])
        attempts.clear_attempts(tx, "d")
        assert [name for name in ids if attempts.attempts_on(tx, name)] == ["a", "c", "e"]


@pytest.mark.parametrize(
    ("time", "count"), [(day(1) - TICK, 0), (day(1), 1), (day(2), 1), (day(2) + TICK, 0), (None, 1)]
)
def test_a_change_touches_the_products_that_watch_its_kind_setup_and_time(at, time, count):
    with at(FIRST) as tx:
        usual = {"output_path": "", "applied_at": FIRST, "complete": True, "recipe": {}, "freshness": "current"}
        for name in ("bias b", "dark a", "dark b", "dark c", "flat b"):
            product = new_row(tx, Product, name=name, **usual)
            watches.set_watches(tx, product, [watches.Watch(*name.split(), day(1), day(2))])
        watches.touch(tx, "dark", "b", time)
        assert tx.scalars(select(Product.name).where(Product.freshness == "touched")).all() == ["dark b"] * count
        assert [watches.has_changed_since(tx, each) for each in (FIRST - TICK, FIRST, SECOND)] == [True, False, False]


def test_a_request_is_done_once_for_each_key_and_forgotten_after_a_week(at):
    def send(key, time, outcome):
        with caller.acting_for(replace(caller.current(), key=key)), at(time) as tx:
            return requests.once(tx, lambda: {"n": outcome})["n"]

    week = FIRST + timedelta(days=7)
    sent = [("b", FIRST), ("a", week), ("b", week + TICK), ("c", week + 2 * TICK), ("b", week), (None, week)]
    assert [send(*each, number) for number, each in enumerate(sent)] == [0, 1, 0, 3, 4, 5]
    assert [send(key, week, 6) for key in ("a", "c", None)] == [1, 3, 6]


@pytest.mark.parametrize("name", ["", "x" * 65, " x", "x ", "a\nb", "see cal_" + "A" * 43])
def test_a_bad_name_for_a_token_is_refused(name):
    with pytest.raises(BadRequest, match="name"):
        tokens.check_token(name, "read")


@pytest.mark.parametrize("name", ["x", "x" * 64, "cal_" + "A" * 42])
def test_a_good_name_is_taken_but_only_with_a_known_role(name):
    tokens.check_token(name, "read")
    with pytest.raises(BadRequest, match="role"):
        tokens.check_token(name, "owner")


def test_a_token_and_its_login_each_work_only_in_their_own_place_until_it_is_revoked(at):
    with at(FIRST) as tx:
        made = [tokens.add_token(tx, name, "read") for name in "abc"]
        secrets = made[1], tokens.login_of(made[1])
        holders = [tokens.holder_of(tx, each, is_login) for each in secrets for is_login in (False, True)]
        assert [each and each.name for each in holders] == ["b", None, None, "b"]
        tokens.revoke_token(tx, "b")
        assert [bool(tokens.holder_of(tx, each)) for each in made] == [True, False, True]
        assert tokens.holder_of(tx, secrets[1], True) is None
        with pytest.raises(NotFound):
            tokens.revoke_token(tx, "b")


@pytest.mark.parametrize(
    ("location", "driver", "name"),
    [
        ("a?b.db", "sqlite", "a?b.db"),
        ("sqlite:////data/a.db", "sqlite", "/data/a.db"),
        ("postgres://me:se%40cret@/cal", "postgresql+psycopg", "cal"),
    ],
)
def test_a_location_names_its_driver_and_its_database(location, driver, name):
    url = parse_location(location)
    assert (url.drivername, url.database) == (driver, name)


@pytest.mark.parametrize(
    "location", ["password = secret", "postgresql:me:secret@/cal", "sqlite://", "sqlite:///:memory:", "mysql:///secret"]
)
def test_any_other_location_is_refused_and_not_repeated(location):
    with pytest.raises(ArchiveError) as raised:
        parse_location(location)
    assert "secret" not in str(raised.value)
