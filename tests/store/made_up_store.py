"""An archive's tables in memory, and made-up rows for them, for tests of the store that need no arc."""

from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import cache

import numpy as np
from conftest import day
from sqlalchemy import JSON, StaticPool, create_engine, func, select

from calarchive.solver import MatchedLines, Solution, Surface
from calarchive.store.database import STAMP
from calarchive.store.schema import models as m
from calarchive.store.schema.columns import Array, UtcTime
from calarchive.store.statements import into

TICK = timedelta.resolution


@cache
def _engine():
    m.Base.metadata.create_all(engine := create_engine("sqlite://", poolclass=StaticPool))
    return engine


@contextmanager
def made_up_store():
    """Give a transaction of day 100 on an archive with the setups A, B and C, whose ids are 1 to 3. It is undone."""
    with _engine().connect() as tx:
        put(tx, m.State, id=1)
        put(tx, m.LineList, sha256="list", name="a list")
        for name in "ABC":
            put(tx, m.Setup, name=name, instrument=name)
        set_clock(tx, day(100))
        yield tx


def set_clock(tx, time: datetime):
    tx.info[STAMP] = time


def _blank(column):
    special = {UtcTime: day(0), Array: np.zeros(0), JSON: {}}
    return special[type(column.type)] if type(column.type) in special else column.type.python_type()


def put(tx, model, **values):
    """Insert a row and return its key. The required columns that are not given are blank."""
    required = {each.name: _blank(each) for each in model.__table__.c if not each.nullable and each.name != "id"}
    return tx.execute(into(model), required | values).inserted_primary_key[0]


def column(tx, which):
    """Return the values of one column, in the order of its table's key."""
    return tx.scalars(select(which).order_by(*which.table.primary_key)).all()


def solved(tx, days, *, frame=None, channel=None, **values):
    """Add an accepted solution of setup B, stored on day 50, with a frame and a channel. Return its id."""
    usual = {"setup_id": 2, "status": "accepted", "m0": 100, "line_list_id": 1, "created_at": day(50), "source": "ThAr"}
    values = usual | {"observed_at": day(days)} | values
    if "frame_id" not in values:
        name = f"file {(tx.scalar(select(func.max(m.Frame.id))) or 0) + 1}"
        about = {"sha256": name, "path": name, "observed_at": day(days)} | (frame or {})
        values["frame_id"] = put(tx, m.Frame, **about)
    part = {"frame_id": values["frame_id"], "setup_id": values["setup_id"], "source": "0", "file_rows": [0]}
    solution = put(tx, m.Solution, channel_id=put(tx, m.Channel, **part | (channel or {})), **values)
    verdict = {name: values[name] for name in ("setup_id", "status", "starts_epoch") if name in values}
    put(tx, m.Verdict, solution_id=solution, made_at=values["created_at"], **verdict)
    return solution


def ids(rows):
    return [row.id for row in rows]


def straight(orders=(100, 101), pixels=1001, error_px=0.01, **terms):
    """Return a solution in which m·λ rises evenly from 495000 to 505000 Å along each row, with this error."""
    rows, error = len(orders), error_px * 10_000 / (pixels - 1)
    surface = Surface(np.arange(rows), (99.0, 103.0), np.array([[5e5, 5e3]]), np.diag([error**2, 0]), **terms)
    return Solution((rows, pixels), np.array(orders), np.tile([0.0, pixels - 1], (rows, 1)), (surface,))


def three_lines(**changes):
    """Return lines of `straight`: two in the middle of its rows, and one at an end that is not fitted."""
    columns = {"row": [0, 1, 1], "order": [100, 101, 101], "pixel": [500.0, 500.0, 0.0], "pixel_err": [0.25] * 3}
    columns |= {"wavelength": [5000, 5e5 / 101, 4.95e5 / 101], "blend_m_s": [0.0] * 3, "residual_m_s": [1.0, 2, 3]}
    columns |= {"error_m_s": [4.0] * 3, "flux": [10.0, 20, 30], "fwhm_px": [2.0, 3, 9], "snr": [5.0, 6, 7]}
    columns |= {"species": ["Th I", "Ar I", "Th I"], "fitted": [True, True, False]}
    return MatchedLines(**{name: np.array(each) for name, each in (columns | changes).items()})
