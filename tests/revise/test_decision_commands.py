"""What each command that decides something records, returns and refuses."""

import shutil
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import arc, day
from filed_rows import ETALON, decisions, new_database, put_arc, put_night, say, sha

from calarchive import Archive, BadRequest, FileError, ReadOptions, Rules, Settings
from calarchive.caller import Caller, acting_for
from calarchive.history.configurations.profiles import OwnProfiles
from calarchive.history.health.status import is_retired
from calarchive.ingest.request import IngestRequest
from calarchive.named import Mention, Named
from calarchive.revise import commands, rebuild
from calarchive.revise.commands import Decided
from calarchive.store.clock import present
from calarchive.store.night import night_frame
from calarchive.store.solutions.timeline import Timeline

NOISE = np.random.default_rng(0).random((8, 1024))
REJECTED = {"status": "rejected", "reason": "no lines"}


@pytest.fixture
def database():
    """Give an archive with the rejected arcs a and b of SIM, of which b is an etalon, and a dark."""
    with new_database() as own:
        with own.writing() as tx:
            put_arc(tx, "a", 0, **REJECTED)
            put_arc(tx, "b", 1, ETALON, **REJECTED)
            put_night(tx, "dark", "dark", 0)
        yield own


def files(*names, ids=()):
    return Named(ids, tuple(Mention(each, each, (sha(each),)) for each in names))


def said(database, name):
    with database.reading() as tx:
        return [(each.kind, each.options) for each in decisions(tx, name)]


def refile(database, named, from_files=False, **reading):
    return commands.refile(database, named, ReadOptions(**reading), OwnProfiles(), from_files, "why", "Ana")


def resolve(database, ids, from_files=False, forget=False, progress=lambda _: None, **settings):
    return commands.resolve(database, ids, IngestRequest(settings=Settings(**settings)), from_files, forget, progress)


def test_a_frame_that_is_named_twice_is_decided_on_once(database):
    named = files("a", "dark", "dark", ids=(1, 2))
    assert commands.set_flags(database, named, True, "why", "Ana") == Decided([1, 2], [sha("dark")])
    assert commands.set_flags(database, named, False, "why", "Ana") == Decided([1, 2], [sha("dark")])
    assert commands.withdraw(database, named, "why", "Ana") == Decided([1, 2], [sha("dark")])
    for name in ("a", "b", "dark"):
        assert [kind for kind, _ in said(database, name)] == ["flag", "unflag", "withdraw"]
    assert commands.current_ids(database, [sha("a"), sha("b")]) == []


def test_a_file_that_is_neither_an_arc_nor_in_use_takes_no_decision(database):
    with database.writing() as tx:
        put_night(tx, "sky", "unsolved", 0)
    with pytest.raises(BadRequest, match=r"^/night/sky.fits: it is not in use as an arc"):
        commands.withdraw(database, files("sky"), "why", "Ana")


def test_a_refiling_records_a_tidy_name_and_a_time_in_utc(database):
    assert refile(database, files("a"), instrument=" NEW  ONE", observed_at="2024-01-05T02:00+02:00").ids == [3]
    assert said(database, "a") == [("refile", {"instrument": "NEW ONE", "observed_at": "2024-01-05T00:00:00+00:00"})]
    assert refile(database, files("dark"), observed_at=day(4)) == Decided([], [sha("dark")])
    with database.reading() as tx:
        assert night_frame(tx, sha("dark")).observed_at == day(4)


def test_one_time_cannot_be_given_to_an_arc_and_a_dark(database):
    with pytest.raises(BadRequest, match="one by one"):
        refile(database, files("a", "dark"), observed_at=day(4))


def test_an_arc_that_was_since_called_a_flat_is_not_refiled(database):
    with database.writing() as tx:
        say(tx, "a", "sort", **{"as": "flat"})
    with pytest.raises(BadRequest, match="was ingested as a flat; ingest it with --as arc"):
        refile(database, files("a"))


@pytest.mark.parametrize("options", [{"from_files": True}, {"hdu": 0}, {"profiles": ["mine.toml"]}])
def test_another_hdu_or_profile_needs_the_file_as_from_files_does(database, options):
    with pytest.raises(FileError, match="kept no copy of it"):
        refile(database, files("a"), **options)
    assert said(database, "a") == []


def test_a_frame_that_is_set_aside_is_an_error_and_the_next_command_on_it_tries_again(database, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(rebuild, "from_store", None)
        patched.setattr(rebuild, "by_recipe", None)
        new, (error,) = resolve(database, [2])
        assert (new, error.startswith("/night/b.fits: it is set aside")) == ([], True)
        with pytest.raises(FileError, match=r"a\.fits: it is set aside"):
            refile(database, files("a"))
    assert (resolve(database, [2]), refile(database, files("a")).ids) == (([3], []), [4])
    with database.reading() as tx:
        assert tx.exec_driver_sql("SELECT count(*) FROM attempts").scalar() == 0


def test_a_request_that_is_sent_again_gets_the_same_answer_and_records_nothing_more(database):
    with acting_for(Caller(key="first")):
        assert [refile(database, Named((1,))).ids for _ in range(2)] == [[3], [3]]
    with acting_for(Caller(key="second")):
        assert [resolve(database, [2]) for _ in range(2)] == [([4], [])] * 2
    assert [len(said(database, name)) for name in "ab"] == [1, 1]


def test_resolve_reports_each_solution_once_even_if_its_file_cannot_be_read(database):
    done = []
    assert resolve(database, [2, 1, 1], progress=done.append) == ([3, 4], [])
    assert (done, len(said(database, "a"))) == ([1, 2], 1)
    new, errors = resolve(database, [3], from_files=True, progress=done.append)
    assert (new, len(errors), done, len(said(database, "a"))) == ([], 1, [1, 2, 3], 1)


def test_hints_are_forgotten_without_the_file_and_a_lamp_takes_no_options_of_a_comb(database):
    assert resolve(database, [1], forget=True, m0=90, etalon=True) == ([3], [])
    assert said(database, "a") == [("resolve", {"lines": None, "m0": 90, "degrees": None, "steps": None})]


def test_a_setup_is_retired_past_an_arc_from_the_future_and_only_a_retired_one_is_brought_back(database):
    with database.writing() as tx:
        put_arc(tx, "future", 40_000, **REJECTED)
        put_arc(tx, "other", 0, setup="OTHER", **REJECTED)
    with pytest.raises(BadRequest, match="no setup that matches 'SIM' is retired"):
        commands.retire_setups(database, "SIM", True, "why", "Ana")
    assert commands.retire_setups(database, "SIM", False, "why", "Ana") == ["SIM"]
    with database.reading() as tx:
        assert [is_retired(Timeline(tx, each), day(40_001)) for each in (1, 2)] == [True, False]
    assert commands.retire_setups(database, "*", True, "why", "Ana") == ["SIM"]
    with database.reading() as tx:
        assert not is_retired(Timeline(tx, 1), present(tx) + timedelta(seconds=1))


def test_a_retirement_and_a_policy_need_a_setup_and_a_policy_a_limit(database):
    with pytest.raises(BadRequest, match="name the setup to retire"):
        commands.retire_setups(database, " ", False, "why", "Ana")
    with pytest.raises(BadRequest, match="name the setup that the policy is for"):
        commands.set_policy(database, " ", Rules(before=True), "why", "Ana")
    with pytest.raises(BadRequest, match="a policy needs a limit"):
        commands.set_policy(database, "SIM", Rules(force=True), "why", "Ana")


def test_a_break_is_declared_and_undone_in_every_setup_that_matches(database):
    with database.writing() as tx:
        put_arc(tx, "other", 0, setup="OTHER", **REJECTED)
    for undo, breaks in ((False, [day(3)]), (True, [])):
        assert commands.declare_break(database, "*", day(3), undo, "why", "Ana") == ["OTHER", "SIM"]
        with database.reading() as tx:
            assert [Timeline(tx, each).breaks for each in (1, 2)] == [breaks] * 2


def write_profile(name, match="SIMULATED", more=""):
    Path(f"{name}.toml").write_text(f'instrument = "{Path(name).name}"\nmatch = {{ INSTRUME = "{match}" }}\n{more}')
    return ReadOptions(profiles=[f"{name}.toml"])


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two channels")
    rows = 'channel = [{ name = "a", rows = "0:4" }, { name = "b", rows = "4:8" }]'
    with Archive(folder / "calarchive.db") as archive:
        archive.ingest(arc(folder, 0, flux=NOISE), reading=write_profile(folder / "TWO", more=rows))
    return folder / "calarchive.db"


@pytest.fixture
def two_channels(ingested):
    shutil.copy(ingested, ".")
    with Archive() as archive:
        yield archive


@pytest.mark.slow
def test_a_decision_gives_back_the_named_channel_unless_the_whole_file_was_read_again(two_channels):
    assert [two_channels.flag(each, "why").id.tolist() for each in (1, 2)] == [[1], [2]]
    assert [two_channels.resolve([each]).solutions.id.tolist() for each in (2, 1)] == [[3], [4]]
    with pytest.raises(BadRequest, match="solution 2 was superseded by 3"):
        two_channels.flag(2, "why")
    assert sorted(two_channels.resolve([3], from_files=ReadOptions()).solutions.id) == [5, 6]


@pytest.mark.slow
def test_a_profile_that_does_not_match_stops_a_refiling_but_not_a_resolve(two_channels):
    other = write_profile("OTHER", "OTHER")
    with pytest.raises(FileError, match="no profile that was given matches it"):
        two_channels.refile([1], "why", reading=other)
    assert len(two_channels.resolve([1], from_files=other).solutions) == 2


@pytest.mark.slow
def test_a_profile_of_the_hosts_does_not_oust_the_one_that_a_frame_was_given(two_channels, monkeypatch):
    monkeypatch.setenv("CALARCHIVE_PROFILES", write_profile("HOST").profiles[0])
    assert len(two_channels.refile([1], "why", from_files=True)) == 2


@pytest.mark.slow
def test_naming_one_hdu_drops_the_other_fibres_with_a_warning(caplog):
    fits.append(path := arc(Path(), 0, flux=NOISE), NOISE[::-1].astype("f4"))
    with new_database(), Archive() as archive:
        for hdu in (0, 1):
            archive.ingest(path, reading=ReadOptions(hdu=hdu))
        assert len(archive.solutions()) == 2
        assert len(archive.refile(path, "why", reading=ReadOptions(hdu=1))) == 1
    assert "it was ingested with HDUs 0, 1, but only one is read now" in caplog.text


@pytest.mark.slow
def test_a_dark_is_read_again_by_a_profile_that_matches_and_keeps_it():
    pixels = np.random.default_rng(0).normal(1000, 3, (200, 200)).astype(np.uint16)
    path = arc(Path(), 0, flux=pixels, IMAGETYP="Dark Frame")
    with new_database(), Archive() as archive:
        archive.ingest(path)
        with pytest.raises(FileError, match="no profile that was given matches it"):
            archive.refile(path, "why", reading=write_profile("OTHER", "OTHER"))
        assert archive.refile(path, "why", reading=write_profile("MINE")).setup.tolist() == ["MINE/raw"]
        assert archive.refile(path, "why", from_files=True).setup.tolist() == ["MINE/raw"]
