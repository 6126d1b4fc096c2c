"""`Archive` by URL: the same answers as the database gives, over a link that fails."""

import logging
import socket
import threading
import time
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from conftest import CCD, arc, day, star

from benchmarks.databases import sql
from benchmarks.servers import in_this_process, new_token
from calarchive import Archive, ArchiveError, CalarchiveError, Filter, ReadOptions, Rules, Settings
from calarchive.client import link, remote
from calarchive.errors import ArchiveUnavailable
from calarchive.revise import commands
from calarchive.simulation.demo import write_frame


@pytest.fixture
def pair(tmp_path, monkeypatch):
    """Give one archive with three arcs, opened here and by URL."""
    monkeypatch.setattr(link, "FIRST_PAUSE_S", 0.01)
    token = new_token("site.db", "keeper", "admin")
    with Archive("site.db") as here, in_this_process("site.db") as url, Archive(url, token=token) as there:
        here.ingest([arc(tmp_path, n, 10.0 * n) for n in range(3)])
        yield here, there


def assert_same(one, other):
    assert type(one) is type(other)
    if isinstance(one, pd.DataFrame):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
        assert one.attrs == other.attrs
    elif isinstance(one, np.ndarray):
        np.testing.assert_array_equal(one, other, strict=True)
    elif is_dataclass(one):
        for each in fields(one):
            assert_same(getattr(one, each.name), getattr(other, each.name))
    elif isinstance(one, list | tuple):
        for each in zip(one, other, strict=True):
            assert_same(*each)
    elif isinstance(one, Exception):
        assert (str(one), vars(one)) == (str(other), vars(other))
    else:
        assert one == other


def answer(question, archive):
    try:
        return question(archive)
    except CalarchiveError as error:
        return error


def test_every_question_has_the_same_answer_or_the_same_error(pair, tmp_path):
    frame = star(tmp_path, 0.2)
    pair[1].apply(frame, "out.fits")
    pair[1].declare_break("SIM", day(0.1), "a knock")
    pair[1].set_policy("SIM", "the plan", max_age_hours=100)
    questions = [
        *(getattr(Archive, name) for name in ("solutions", "setups", "health", "drift", "drift_coefficients")),
        *(getattr(Archive, name) for name in ("sky_offsets", "trends", "policies", "affected", "uses", "learn_lines")),
        lambda a: (a.show(1), a.solution(2), a.lines(1, medium="air"), a.lines(Filter(until="2024-01-02"))),
        lambda a: (a.status(at=day(3)), a.frames("dark"), a.uses("out.fits"), a.drift(by_order=True, reference=2)),
        lambda a: (
            a.best(frame),
            a.wavelengths(frame, medium="air"),
            a.wavelengths(setup="SIM", at="2024-01-02T03:00"),
        ),
        lambda a: a.best(frame, rules=Rules(max_age_hours=0.1)),
        lambda a: a.best(frame, channels=["absent"]),
        lambda a: a.best(Path(__file__)),
        lambda a: a.show(10**30),
        lambda a: a.solutions("SIMULATOR"),
        lambda a: a.solutions(Filter(since="soon")),
        lambda a: a.flag(1, " "),
        lambda a: a.ingest([tmp_path / "arc_000.00.fits", frame, "absent.fits", Path(__file__)]),
    ]
    for question in questions:
        assert_same(*(answer(question, each) for each in pair))


def requests_made(monkeypatch):
    """Return a list that gets each request's operation and size."""
    made, exchange = [], link.Link.exchange

    def noted(self, name, arguments, *more):
        made.append((name, len(link.messages.pack(arguments, True)[0])))
        return exchange(self, name, arguments, *more)

    monkeypatch.setattr(link.Link, "exchange", noted)
    return made


def test_a_file_that_the_archive_has_is_not_uploaded_again(pair, tmp_path, monkeypatch):
    pair[1].apply_many(star(tmp_path, 0.2), "out")
    made = requests_made(monkeypatch)
    assert [each.outcome for each in pair[1].ingest(sorted(tmp_path.glob("arc*"))).files] == ["duplicate"] * 3
    assert sorted(each.outcome for each in pair[1].apply_many(".", "out")) == ["current", *["skipped"] * 3]
    assert max(size for _, size in made) < 3000
    sql("site.db", "UPDATE files SET content = x'00'")
    assert "now has one" in pair[1].ingest(tmp_path / "arc_000.00.fits").files[0].message


WRITES = {
    "flag": lambda a: a.flag(1, "bad").id.tolist() == [1],
    "withdraw": lambda a: a.withdraw(1, "not ours").id.tolist() == [1],
    "refile": lambda a: a.refile(1, "a slow clock", reading=ReadOptions(observed_at=day(0.5))).id.tolist() == [4],
    "resolve": lambda a: a.resolve(1, settings=Settings(degrees=(4, 3))).solutions.id.tolist() == [4],
    "failed resolve": lambda a: a.resolve(1, settings=Settings(m0=60)).solutions.status.tolist() == ["rejected"],
    "break": lambda a: a.declare_break("SIM", day(0.5), "a knock") == ["SIMULATED"],
    "retire": lambda a: a.retire("SIM", "sold") == ["SIMULATED"],
    "policy": lambda a: a.set_policy("SIM", "the plan", before=True) == ["SIMULATED"],
    "forget": lambda a: a.forget(a.wavelengths(setup="SIM", at=day(0), record="job")[0].uid) == 1,
    "apply": lambda a: a.apply("star_000.20.fits", "out.fits") and a.uses("out.fits").state.tolist() == ["current"],
    "ingest": lambda a: a.ingest("arc_003.00.fits").solutions.id.tolist() == [4],
}
COUNTED = ("decisions", "solutions", "frames", "products", "uses", "product_files", "watches")


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["the answer", "the server"])
@pytest.mark.parametrize("write", WRITES)
def test_a_write_that_is_sent_twice_is_done_once(pair, monkeypatch, write, lost):
    """Either each request's first answer is lost, or the server fails between a decision and its rebuild."""
    star(Path(), 0.2), arc(Path(), 3)
    pair[0].copy("twin.db")
    with Archive("twin.db") as twin:
        assert WRITES[write](twin)
    Path("out.fits").unlink(missing_ok=True)
    exchange, rebuild, failed = link.Link.exchange, commands.rebuild, set()

    def losing(self, name, arguments, key, in_lines):
        if key not in failed:
            failed.add(key)
            list(exchange(self, name, arguments, key, in_lines))
            raise ArchiveUnavailable("lost")
        yield from exchange(self, name, arguments, key, in_lines)

    def failing(*given):
        if not failed:
            failed.add(None)
            raise ArchiveUnavailable("lost")
        return rebuild(*given)

    monkeypatch.setattr(*(link.Link, "exchange", losing) if lost == "the answer" else (commands, "rebuild", failing))
    assert WRITES[write](pair[1])
    counts = [[sql(each, f"SELECT count(*) FROM {table}") for table in COUNTED] for each in ("site.db", "twin.db")]
    assert counts[0] == counts[1]
    assert pair[0].check() == []


def test_the_same_decision_given_twice_on_purpose_is_recorded_twice(pair):
    for _ in range(2):
        pair[1].set_policy("SIM", "the plan", before=True)
    assert sql("site.db", "SELECT count(*) FROM decisions WHERE kind = 'policy'") == [(2,)]


@pytest.mark.slow
def test_a_raw_night_in_several_batches_gives_what_it_gives_here(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(remote, "BATCH_FILES", 2)
    caplog.set_level(logging.INFO, "calarchive")
    kinds = {"a": (CCD.arc(0), "THAR"), "b": (CCD.flat(1), "Flat Field"), "c": (CCD.star(2), "OBJECT")}
    kinds |= {"d": (CCD.read_out(None, 3), "Dark Frame"), "late": (CCD.flat(4), "Flat Field")}
    *night, late = (
        write_frame(tmp_path / f"{n}.fits", p, day(0.01 * (n != "late") * (n == "b")), IMAGETYP=k)
        for n, (p, k) in kinds.items()
    )
    token, found = new_token("site.db", "keeper", "admin"), []
    with Archive("here.db") as here, in_this_process("site.db") as url, Archive(url, token=token) as there:
        for archive in (here, there):
            caplog.clear()
            told = []
            reports = [
                archive.ingest(each, progress=lambda *e, to=told: to.append(e)) for each in ([*night, night[0]], late)
            ]
            archive.apply(night[2], "out.fits", record=False)
            arrays = [np.array(fits.getdata("out.fits", name)) for name in ("WAVE", "FLUX", "ERROR")]
            Path("out.fits").unlink()
            said = [each.message for each in caplog.records if each.name == "calarchive"]
            found.append((reports, told, said, arrays, archive._backend.subject(2).extraction))
    assert_same(*found)
    assert "traced on another flat" in found[1][2][0]


@pytest.mark.slow
def test_a_file_over_the_limit_fails_alone(tmp_path):
    large = arc(tmp_path, 5, flux=np.zeros((300, 1024)))
    paths, token = [arc(tmp_path, 0), large, arc(tmp_path, 1)], new_token("site.db", "keeper", "admin")
    with in_this_process("site.db", upload_mb=1) as url, Archive(url, token=token) as archive:
        reports = archive.ingest(paths).files
        assert [each.outcome for each in reports] == ["stored", "failed", "stored"]
        assert reports[1].message == f"{large}: larger than the server's limit of 1 MB for an upload"
        applied = archive.apply_many([large, star(tmp_path, 0), star(tmp_path, 1)], "out", jobs=3)
    assert [each.outcome for each in applied] == ["failed", "written", "written"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def test_a_server_that_stays_down_is_an_error_that_names_it(monkeypatch):
    monkeypatch.setenv("CALARCHIVE_RETRY_S", "0.1")
    with Archive(url := f"http://127.0.0.1:{free_port()}") as archive, pytest.raises(ArchiveError, match=url):
        archive.setups()


@pytest.mark.slow
def test_a_watcher_waits_out_a_server_that_is_down(tmp_path, caplog):
    (tmp_path / "night").mkdir()
    arc(tmp_path / "night", 0)
    token, port, stop, told = new_token("site.db", "south", "ingest"), free_port(), threading.Event(), []
    with Archive(f"http://127.0.0.1:{port}", token=token) as archive:
        options = {"settle_s": 0.1, "stop": stop, "progress": lambda report, *_: (told.append(report), stop.set())}
        (watcher := threading.Thread(target=archive.watch, args=["night"], kwargs=options)).start()
        try:
            while "until it is back" not in caplog.text and watcher.is_alive():
                time.sleep(0.05)
            with in_this_process("site.db", port=port):
                watcher.join(60)
        finally:
            stop.set()
    assert [each.outcome for each in told] == ["stored"]
