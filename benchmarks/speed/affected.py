"""The time of `affected` after one flagged arc, with 1,000 and with 10,000 products. The target is a ratio of 1.5.

python -m benchmarks.speed.affected [extracted] [raw] [--per-arc 100] [--nights 60] [--turns 5]

Both archives have the same 100 arcs, and for raw frames the same nights of 10 darks and 10 biases. The products are of
10 of the arcs, or of all. One is really made. The others are its rows again at other times, with the inputs and the
watches that the archive itself gives them. Each archive is built on SQLite, and copied to PostgreSQL.
"""

import argparse
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import sqlalchemy as sa

from benchmarks.databases import KINDS, scratch, sql
from benchmarks.speed.scale import seconds
from calarchive import Archive, Rules
from calarchive.apply import staleness
from calarchive.apply.inputs import Exposure, select
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph
from calarchive.store.database import Database, Transaction
from calarchive.store.products import add_product, products_by_uid
from calarchive.store.rows import ChannelResult, ProductNotes, ProductRecipe
from calarchive.store.schema import models as m
from calarchive.store.watches import CURRENT, TOUCHED, Watch, set_watches

OPTICS = Spectrograph(m0=100, rows=8, pixels=1024, scale_angstrom=5e5, ranges_per_row=1.4, fwhm_px=2.8)
CHIP = Ccd(OPTICS, hot_pixels=1e-3, cosmic_rays=0)
START, ARCS, EACH_NIGHT, TARGET = datetime(2024, 1, 1, tzinfo=UTC), 100, 10, 1.5
FEW, FLAGGED = range(45, 55), 50


class Season:
    """The simulated frames of some nights, raw or extracted."""

    def __init__(self, folder: Path, is_raw: bool, nights: int) -> None:
        self.folder, self.is_raw, self.nights = folder, is_raw, nights

    def time(self, place: float) -> datetime:
        """Return the time of an arc by its number, or a time between two."""
        return START + timedelta(days=place * self.nights / ARCS)

    def arc(self, number: int) -> Path:
        pixels = CHIP.arc(number) if self.is_raw else OPTICS.expose(number, brightness=0.1)
        return write_frame(self.folder / f"arc {number}.fits", pixels, self.time(number))

    def star(self) -> Path:
        pixels = CHIP.star() if self.is_raw else OPTICS.observe(0)
        return write_frame(self.folder / "star.fits", pixels, self.time(0.1), IMAGETYP="OBJECT")

    def darks_and_biases(self, night: int) -> list[Path]:
        paths = []
        for n in range(2 * EACH_NIGHT * self.is_raw):
            kind, photons, exposure_s = ("Dark", np.zeros(CHIP.shape), 60.0) if n % 2 else ("Bias", None, 0.0)
            path, at = self.folder / f"{kind} {night} {n}.fits", START + timedelta(night, hours=10, minutes=2 * n)
            pixels = CHIP.read_out(photons, 1000 + 100 * night + n)
            paths.append(write_frame(path, pixels, at, IMAGETYP=f"{kind} Frame", EXPTIME=exposure_s))
        return paths


def add_products(location: str, uid: str, season: Season, arcs: Iterable[int], per_arc: int) -> None:
    """Record products like the one with this ID, at five times around each of the arcs.

    The archive reviews the first product at each time. The others have the same recipe, so they take its watches.
    """

    def add(tx: Transaction, recipe: ProductRecipe, freshness: str) -> int:
        path = str(season.folder / f"{(own := uuid.uuid4().hex)}.fits")
        notes = ProductNotes(own, None, model.host, path, path, model.science_place, model.as_of)
        return add_product(tx, notes, recipe, [ChannelResult("confirmed", None)], freshness)

    with closing(Database(location)) as database:
        with database.writing() as tx:
            (model,) = products_by_uid(tx, [uid])
            old, firsts = model.recipe, {}
            for at in (season.time(arc + step / 6) for arc in arcs for step in range(-2, 3)):
                chosen = select(tx, Exposure(old.science_sha256, at), old.needs, Rules(), old.inputs)[0]
                recipe = replace(old, observed_at=at, inputs=tuple(each.inputs for each in chosen), files=None)
                firsts[add(tx, recipe, TOUCHED)] = recipe
        staleness.review_products(database, everything=True)
        with database.writing() as tx:
            for first, recipe in firsts.items():
                query = sa.select(*(getattr(m.Watch, name) for name in Watch._fields))
                watches = list(map(Watch._make, tx.execute(query.where(m.Watch.product_id == first))))
                for _ in range(per_arc // 5 - 1):
                    set_watches(tx, add(tx, recipe, CURRENT), watches)
    assert sql(location, "SELECT DISTINCT freshness FROM products WHERE ended IS NULL") == [("current",)]


def build(small: str, large: str, season: Season, per_arc: int) -> None:
    with Archive(small) as archive:
        night_frames = [path for night in range(season.nights) for path in season.darks_and_biases(night)]
        report = archive.ingest([*night_frames, *map(season.arc, range(ARCS))])
        assert report.solutions.status.tolist() == ["accepted"] * ARCS
        assert len(archive.frames("dark")) == len(archive.frames("bias")) == len(night_frames) / 2
        (made,) = archive.apply_many(season.star(), season.folder / "out")
        archive.forget(made.uid)
        add_products(small, made.uid, season, FEW, per_arc)
        archive.copy(large)
    add_products(large, made.uid, season, (each for each in range(ARCS) if each not in FEW), per_arc)


def with_review(name: str, command: Callable[[], object]) -> dict[str, float]:
    """Return the seconds that a command takes, and how many of them go to its review of the products."""
    review, spent = staleness.review_products, []

    def timed(*arguments: Any) -> None:
        spent.append(seconds(partial(review, *arguments)))

    with mock.patch.object(staleness, "review_products", timed):
        return {f"{name}, s": seconds(command), f"{name}: its review, s": sum(spent)}


def measure(locations: list[str], night: list[Path], per_arc: int, turns: int) -> pd.DataFrame:
    """Return a column for each archive. They take turns, since a machine's speed wanders."""
    with ExitStack() as stack:
        archives, rows = [stack.enter_context(Archive(each)) for each in locations], []
        for archive in archives:
            rows.append(with_review("flag", partial(archive.flag, archive.solutions().id[FLAGGED], "a benchmark")))
            assert len(archive.affected()) == per_arc
        times = pd.DataFrame([[seconds(each.affected) for each in archives] for _ in range(turns)]).median()
        for location, archive, row, own in zip(locations, archives, rows, times, strict=True):
            row |= {"affected, s": own, "for each affected product, ms": 1e3 * own / per_arc}
            row["products that it looks at"] = in_doubt(location)
            row |= with_review("one more night", partial(archive.ingest, night))
            row["products in doubt after that"] = in_doubt(location)
    table = pd.DataFrame(rows, index=[f"{per_arc * count:,}" for count in (len(FEW), ARCS)]).T
    return table.assign(ratio=table.iloc[:, 1] / table.iloc[:, 0])


def in_doubt(location: str) -> int:
    return int(sql(location, "SELECT count(*) FROM products WHERE freshness != 'current'")[0][0])


def main(frames: str, options: argparse.Namespace) -> None:
    with ExitStack() as stack:
        season = Season(Path(stack.enter_context(tempfile.TemporaryDirectory())), frames == "raw", options.nights)
        pairs, start = {kind: [stack.enter_context(scratch(kind)) for _ in range(2)] for kind in KINDS}, time.time()
        build(*pairs["sqlite"], season, options.per_arc)
        for source, target in zip(pairs["sqlite"], pairs.get("postgres", ()), strict=False):
            with Archive(source) as archive:
                archive.copy(target)
            sql(target, f"ANALYZE {', '.join(m.Base.metadata.tables)}")  # as the server's autovacuum would have
        print(f"{frames}: built in {time.time() - start:.0f} s", flush=True)
        night = [season.arc(ARCS), *season.darks_and_biases(season.nights)]
        for kind, locations in pairs.items():
            table = measure(locations, night, options.per_arc, options.turns)
            verdict = "met" if table.ratio["affected, s"] <= TARGET else "MISSED"
            print(f"{frames}, {kind}: the target is {verdict}", table.round(3), sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("frames", nargs="*", help="extracted or raw. Default: both.")
    parser.add_argument(
        "--per-arc", type=int, default=100, help="Products for each arc, a multiple of 5. Default: 100."
    )
    parser.add_argument("--nights", type=int, default=60, help="Default: 60.")
    parser.add_argument("--turns", type=int, default=5, help="Timings of each archive. Default: 5.")
    arguments = parser.parse_args()
    if not set(arguments.frames) <= {"extracted", "raw"}:
        parser.error("the frames are extracted or raw")
    for each in arguments.frames or ("extracted", "raw"):
        main(each, arguments)
