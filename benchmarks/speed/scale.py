"""The cost of a look-up and of one more frame, in archives of 10,000 and of 100,000 solutions."""

import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa

from benchmarks.corpus import CALARCHIVE
from benchmarks.databases import KINDS, engine_for, scratch, size_bytes, sql
from benchmarks.speed.solve import process
from calarchive import Archive, Filter
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph
from calarchive.store.schema import models as m
from calarchive.store.schema.columns import UtcTime

OPTICS = Spectrograph(m0=80, rows=6, pixels=1024, scale_angstrom=5.6e5, ranges_per_row=1.3)
START, STEP = datetime(2015, 1, 1, tzinfo=UTC), timedelta(hours=1)
# Frames that are really simulated and ingested for each setup. The rest are their rows again, at later times.
TEMPLATES = 40
CLONED = (m.Frame, m.Channel, m.Solution, m.Detail, m.Surface, m.Check, m.Verdict, m.Shift, m.Drift)


def frame(folder: Path, setup: str, place: float, seed: int) -> Path:
    flux = replace(OPTICS, drift_m_s=np.random.default_rng(seed).normal(0, 30)).expose(
        seed, brightness=0.015
    )  # 180 lines
    return write_frame(folder / f"{setup}_{place}.fits", flux, START + place * STEP, INSTRUME=setup)


def add_setup(location: str, setup: str, count: int, with_lines: bool = True) -> None:
    with tempfile.TemporaryDirectory() as folder, Archive(location) as archive:
        first = int(archive.ingest([frame(Path(folder), setup, n, n) for n in range(TEMPLATES)]).solutions.id.min())
    columns = (
        sa.Column("n", sa.Integer, primary_key=True),
        sa.Column("template", sa.Integer),
        sa.Column("at", UtcTime),
    )
    series = sa.Table("series", sa.MetaData(), *columns, prefixes=["TEMPORARY"])
    rows = [
        {"n": first + n, "template": first + n % TEMPLATES, "at": START + n * STEP} for n in range(TEMPLATES, count)
    ]
    with engine_for(location).begin() as connection:
        series.create(connection)
        connection.execute(series.insert(), rows)
        for table in (model.__table__ for model in (*CLONED, *([m.MatchedLine] if with_lines else []))):
            key = "solution_id" if "solution_id" in table.c else "id"
            new = dict.fromkeys((key, "frame_id", "channel_id"), series.c.n) | {"observed_at": series.c.at}
            new["sha256"] = sa.cast(series.c.n, sa.Text)
            kept = [column for column in table.c if column.name != "id" or key == "id"]
            source = sa.select(*(new.get(column.name, column) for column in kept)).where(
                table.c[key] == series.c.template
            )
            connection.execute(table.insert().from_select(kept, source.order_by(series.c.n, *table.primary_key)))
            if key == "id" and connection.dialect.name == "postgresql":
                connection.execute(sa.select(sa.func.setval(f"{table.name}_id_seq", first + count - 1)))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(location: str, setup: str, count: int, folder: Path, turn: int) -> dict[str, float]:
    """One of each, in the middle of the largest setup."""
    place = count // 2 + 100 * turn
    path = frame(folder, setup, place + 0.5, 1000 + turn)
    command = [*CALARCHIVE, "--db", location]
    with Archive(location) as archive:
        archive.setups()
        return {
            "best": seconds(partial(archive.best, setup=setup, at=START + (place + 0.2) * STEP)),
            "ingest": seconds(partial(archive.ingest, path)),
            "list call": seconds(partial(archive.solutions, Filter(setup="A"))),
            "drift call": seconds(partial(archive.drift, Filter(setup="A"))),
            "list process": process(*command, "list", "--setup", "A")[0],
            "drift process": process(*command, "drift", "--setup", "A")[0],
            "best process": process(*command, "best", path)[0],
            "imports": process(sys.executable, "-c", "import sqlalchemy.orm, astropy.io.fits")[0],
        }


def main() -> None:
    for kind in sys.argv[1:] or KINDS:
        with ExitStack() as stack:
            small, large = stack.enter_context(scratch(kind)), stack.enter_context(scratch(kind))
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for location, setup, count in ((small, "A", 10_000), (large, "A", 10_000), (large, "B", 90_000)):
                add_setup(location, setup, count)
            for location in (small, large) if kind == "postgres" else ():
                sql(location, f"ANALYZE {', '.join(m.Base.metadata.tables)}")  # as the server's autovacuum would have
            print(kind, size_bytes(large), "bytes")
            archives = {"10,000": (small, "A", 10_000), "100,000": (large, "B", 90_000)}
            turns = [
                measure(*each, folder, turn) | {"size": size} for turn in range(9) for size, each in archives.items()
            ]
            times = pd.DataFrame(turns).groupby("size").median().T
            print(times.assign(growth=times["100,000"] / times["10,000"]).round(3))
            for over, under in (
                ("drift call", "list call"),
                ("drift process", "list process"),
                ("best process", "imports"),
            ):
                print(f"{over} / {under}:", (times.loc[over] / times.loc[under]).round(2).to_dict(), flush=True)


if __name__ == "__main__":
    main()
