import gc
import getpass
import hashlib
import os
import pickle
import re
import shutil
import uuid
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from click.testing import CliRunner
from sqlalchemy import event, inspect
from threadpoolctl import threadpool_limits

from benchmarks import databases
from benchmarks.corpus import CORPUS
from calarchive import Archive, solver
from calarchive.cli import cli
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph
from calarchive.solver import LineList, SolveError, modes
from calarchive.solver.tracing import appearance
from calarchive.store import sqlite
from calarchive.store.schema import migrate as schema
from calarchive.workers.memory import keep_freed_memory

SMALL = Spectrograph(m0=100, rows=8, pixels=1024, scale_angstrom=5e5, ranges_per_row=1.4, fwhm_px=2.5)
CCD = Ccd(Spectrograph(m0=70, rows=14, pixels=1024, scale_angstrom=4e5, ranges_per_row=1.3, fwhm_px=2.8))
DAY_ZERO = datetime(2024, 1, 1, tzinfo=UTC)
C_M_S = 299792458.0
SLOW_FIXTURES = {"postgres", "corpus"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as slow each test that uses PostgreSQL or the real arcs, even through another fixture."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        fixtures = set(item.fixturenames) - set(parameters)
        if fixtures & SLOW_FIXTURES or parameters.get("location") == "postgres" or parameters.get("way") == "by_url":
            item.add_marker(pytest.mark.slow)


def day(number):
    return DAY_ZERO + timedelta(days=float(number))


def lacking(what):
    (pytest.fail if os.environ.get("CALARCHIVE_TEST_EVERYTHING") else pytest.skip)(what)


@cache
def small_flux(seed, drift_m_s=0.0, brightness=1.0):
    return replace(SMALL, drift_m_s=drift_m_s).expose(seed, brightness=brightness)


def arc(folder, number, drift_m_s=0.0, flux=None, name=None, **cards):
    """An arc of the small spectrograph, taken on day `number`."""
    flux = small_flux(int(number * 100) % 2**31, drift_m_s) if flux is None else flux
    return write_frame(folder / (name or f"arc_{number:06.2f}.fits"), flux, day(number), **cards)


def star(folder, number, flux=None, **cards):
    flux = np.random.default_rng(0).poisson(3000 * SMALL.blaze()) if flux is None else flux
    return write_frame(folder / f"star_{number:06.2f}.fits", flux, day(number), IMAGETYP="OBJECT", **cards)


def errors_px(solution, truth):
    """Against true wavelengths, where the solution gives any."""
    miss = abs(solution.wavelengths() - truth) / (abs(np.gradient(truth, axis=1)) + 1e-12)
    return miss[np.isfinite(miss)]


@pytest.fixture(scope="session")
def corpus():
    if not CORPUS.is_dir():
        pytest.skip("the real arcs are absent; see docs/architecture.md")
    return CORPUS


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The tests run on every core already. The other two settings are those of the command line, for speed."""
    keep_freed_memory()
    gc.freeze()
    gc.set_threshold(200_000)
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """Return a folder that all pytest-xdist workers of this run see, and no other run does."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "shared"
    folder.mkdir(exist_ok=True)
    return folder


def remembered(function, folder):
    """Wrap a pure function of the solver so that it runs once for the same arguments. A refusal is kept too."""

    def key(value):
        return value.sha256 if isinstance(value, LineList) else value

    def wrapped(*given, **named):
        call = function.__name__, [key(each) for each in given], {name: key(each) for name, each in named.items()}
        file = folder / hashlib.sha256(pickle.dumps(call)).hexdigest()
        if not file.exists():
            try:
                answer = function(*given, **named)
            except SolveError as refusal:
                answer = refusal
            draft = folder / uuid.uuid4().hex  # another worker must never read half an answer
            draft.write_bytes(pickle.dumps(answer))
            draft.replace(file)
        if isinstance(answer := pickle.loads(file.read_bytes()), SolveError):
            raise answer
        return answer

    return wrapped


@pytest.fixture(autouse=True, scope="session")
def each_arc_solved_once(shared_folder):
    """Hundreds of tests ingest the same few arcs, and the solver is a pure function. Its own tests call it directly."""
    stages = (appearance, "appearance"), (solver, "find_peaks"), (solver, "solve"), (modes, "solve_modes")
    with pytest.MonkeyPatch.context() as patched:
        for module, name in stages:
            patched.setattr(module, name, remembered(getattr(module, name), shared_folder))
        yield


@pytest.fixture(autouse=True, scope="session")
def new_archives_made_quickly():
    """Alembic makes the first on each database, and its statements are then repeated. No commit waits for the disk."""
    migrate, connect, recorded = schema.migrate, sqlite.connect, {}

    def repeated(connection):
        if inspect(connection).get_table_names():
            return migrate(connection)
        if statements := recorded.get(connection.dialect.name):
            for each in statements:
                connection.exec_driver_sql(*each)
            return None
        event.listen(connection, "before_cursor_execute", note := lambda *each: run.append(each[2:4]))
        run = []
        migrate(connection)
        event.remove(connection, "before_cursor_execute", note)
        changes = (each for each in run if not re.match(r"\s*(SELECT|PRAGMA)", each[0]))
        recorded[connection.dialect.name] = [(text.partition(" RETURNING")[0], values) for text, values in changes]

    def hasty(file, mode):
        connection = connect(file, mode)
        if mode == "rwc":
            connection.execute("PRAGMA synchronous = OFF")
        return connection

    with patch.object(schema, "migrate", repeated), patch.object(sqlite, "connect", hasty):
        yield


@pytest.fixture(autouse=True)
def own_environment(monkeypatch, tmp_path):
    for name in ("DB", "PROFILES", "TOKEN", "ALLOW_HTTP", "RETRY_S"):
        monkeypatch.delenv(f"CALARCHIVE_{name}", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def postgres():
    if not databases.SERVER:
        lacking("CALARCHIVE_TEST_POSTGRES names no server")
    with databases.scratch("postgres", durable=False) as url:
        yield url


@pytest.fixture(params=["sqlite", "postgres"])
def location(request, tmp_path):
    return str(tmp_path / "archive.db") if request.param == "sqlite" else request.getfixturevalue("postgres")


@pytest.fixture
def archive(location):
    with Archive(location) as opened:
        yield opened


@pytest.fixture(params=["here", "by_url"])
def way(request, tmp_path_factory, monkeypatch, own_environment):
    """Run a test of the command line on a local archive, and again on a server's."""
    if request.param == "here":
        yield request.param
        return
    from benchmarks.servers import in_this_process, new_token

    location = tmp_path_factory.mktemp("server") / "served.db"
    monkeypatch.setenv("CALARCHIVE_TOKEN", new_token(location, getpass.getuser(), "admin"))
    with in_this_process(location) as url:
        monkeypatch.setenv("CALARCHIVE_DB", url)
        yield request.param


def run(*arguments, status=0):
    """The command line, in this process. Any exception that reaches the top is a failure."""
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(scope="module")
def one_arc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arc")
    with Archive(folder / "calarchive.db") as archive:
        archive.ingest(arc(folder, 0))
    return folder / "calarchive.db"


@pytest.fixture
def opened(one_arc):
    """Give an archive in the working folder that has one arc, of day 0."""
    shutil.copy(one_arc, ".")
    with Archive() as archive:
        yield archive
