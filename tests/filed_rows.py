"""Made-up arcs, darks and flats, put straight into an archive's tables, for the tests of its bookkeeping."""

import hashlib
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import ideal_arcs
import numpy as np
from conftest import day
from sqlalchemy import insert, update

from calarchive import Settings
from calarchive.history.decisions import record
from calarchive.outcome import Outcome
from calarchive.reading.frame import ARC, Channel, FluxArray, Frame
from calarchive.solver import LineList, Peaks, Result
from calarchive.solver.model.traces import Traces
from calarchive.store import pending
from calarchive.store.clock import stamp
from calarchive.store.database import Database
from calarchive.store.decisions import decisions_about
from calarchive.store.frames import add_channel, add_frame, add_path, traces_as_json
from calarchive.store.night import put_night_frame
from calarchive.store.rows import NightFrameRow, Recipe
from calarchive.store.schema import models
from calarchive.store.solutions.query import Extra, solution_row
from calarchive.store.solutions.save import add_solution

ETALON, COMB = {"etalon": True}, {"comb": [100.0, 7.0]}
_SETTINGS = Settings(lines=LineList("few", np.array([5e3]), np.ones(1), np.ones(1), np.array(["X"])))
_NAMES = {}


@cache
def _empty_archive():
    with TemporaryDirectory() as folder:
        with closing(Database(file := Path(folder, "empty.db"))) as database, database.writing(create=True):
            pass
        return file.read_bytes()


def new_database():
    """Give an empty archive in the working folder, and close it afterward."""
    Path("calarchive.db").write_bytes(_empty_archive())
    return closing(Database("calarchive.db"))


@contextmanager
def new_transaction():
    with new_database() as database, database.writing() as tx:
        yield tx
        tx.rollback()


def sha(name):
    """Return the hash of a made-up file, whose content is its name."""
    _NAMES[digest := hashlib.sha256(name.encode()).hexdigest()] = name
    return digest


def even_peaks(shift_px=0.0):
    """Return the lines of an etalon, 10 pixels apart in each of 8 rows."""
    row, pixel = np.mgrid[:8, 10:1010:10].reshape(2, -1)
    return Peaks.from_table(row, pixel + shift_px, np.ones(800), pixel_err=np.full(800, 0.01), shape=(8, 1024))


def put_arc(tx, name, days, modes=None, setup="SIM", header=None, profile=None, recipe=None, result=None, **columns):
    """File an accepted arc of one channel, and return its row.

    `result` is the solver's, or only peaks. `columns` replace those of its solution.
    """
    instrument, _, setting = setup.partition("/")
    frame = Frame(Path(f"/night/{name}.fits"), sha(name), profile, instrument, day(days), (), header=header or {})
    channel = Channel("", setting, FluxArray("0", (8, 1024)), np.arange(8), ARC)
    setup_id = ideal_arcs.setup_id(tx, setup)
    is_solved = isinstance(result, Result)
    outcome = Outcome(result, None, result.peaks, modes) if is_solved else Outcome(None, "made up", result, modes)
    channel_id = add_channel(tx, add_frame(tx, frame, stamp(tx)), setup_id, channel, outcome)
    own = add_solution(tx, channel_id, setup_id, outcome, _SETTINGS, Recipe(sha(name), **recipe or {}), stamp(tx))
    columns = {"status": "accepted", "reason": None, "m0": 100} | columns
    tx.execute(update(models.Solution).where(models.Solution.id == own).values(columns))
    return solution_row(tx, own, Extra.RECIPE | Extra.CHANNEL | Extra.CARDS)


def put_raw_arc(tx, name, days, **more):
    """File an arc that was extracted from a frame of the camera of `night_row`, and return its row."""
    row = put_arc(tx, name, days, setup="SIM/raw", **more)
    traces = Traces(1, (40, 60), np.ones((8, 7)), np.ones(8), np.zeros((8, 3)), (0, 40, 0, 60))
    tx.execute(insert(models.Extraction), {"channel_id": row.channel_id, "traces": traces_as_json(traces)})
    return row


def night_row(name, kind, days, setup="sim/raw", **fields):
    row = NightFrameRow(sha(name), f"/night/{name}.fits", kind, "SIM", setup, 40, 60, day(days), 60.0, None, None, {})
    return row._replace(**fields)


def put_night(tx, name, kind, days, **fields):
    """File a bias, a dark or a flat, and return its row."""
    put_night_frame(tx, row := night_row(name, kind, days, **fields))
    add_path(tx, row.sha256, row.path)
    return row


def say(tx, name, kind, reason="why", **options):
    """Record Ana's decision about a made-up file, and return its id."""
    return record(tx, kind, reason, "Ana", sha256=sha(name), options=options)


def decisions(tx, name):
    return decisions_about(tx, [sha(name)])[sha(name)]


def marked(tx):
    """Empty the work list, and return the names of the files that were on it."""
    pending.clear(tx, entries := pending.entries(tx))
    return {_NAMES[each.sha256] for each in entries if each.sha256}
