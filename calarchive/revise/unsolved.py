"""Try again on the raw frames that could not be solved, once their flats or darks have changed."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ..history.decisions import instructions
from ..ingest.night import settle_night_frame
from ..ingest.options import corrected
from ..ingest.run import file_arc
from ..ingest.sorting import as_sorted
from ..ingest.task import SolvedArc, extract_and_solve, read
from ..masters.arcs import Chosen, masters_for
from ..masters.content import stored_content
from ..named import File
from ..options import ReadOptions
from ..reading.frame import CHIPS
from ..store.database import Database, Transaction
from ..store.decisions import decisions_about, load_profile
from ..store.frames import latest_filing
from ..store.night import ANY_SIZE, night_frame, unsolved_among
from ..store.rows import Camera, NightFrameRow
from .solving import method_for

log = logging.getLogger("calarchive")


def worth_another_try(tx: Transaction, sha256s: Iterable[str]) -> list[NightFrameRow]:
    """Return those of the files that are unsolved, and that now have other flats or darks."""
    return [row for row in unsolved_among(tx, sha256s) if _to_try(tx, row) != row.tried_flats]


def try_again(database: Database, row: NightFrameRow) -> None:
    """Solve an unsolved frame as an ingest would, and file it if it is an arc after all."""
    with database.reading() as tx:
        said, tried = instructions(decisions_about(tx, [row.sha256])[row.sha256]), _to_try(tx, row)
        file = File(Path(row.path), row.path, row.sha256, stored_content(tx, row.sha256, row.path))
        reading = ReadOptions(instrument=row.instrument, observed_at=row.observed_at, hdu=row.hdu, as_arc=said.as_arc)
        reading, profiles = as_sorted(tx, row.sha256, reading), [load_profile(tx, said.profile)] if said.profile else []
        method = method_for(tx, said)
        method = replace(method, masters=masters_for(tx, corrected(read(file, reading, profiles, method), said)))
    result = extract_and_solve(file, reading, profiles, method)
    with database.writing() as tx:
        if night_frame(tx, row.sha256) != row or latest_filing(tx, row.sha256):  # another process was quicker
            return
        if isinstance(result, SolvedArc):
            log.info("%s: with its flat it is an arc after all: solution %d", row.path, file_arc(tx, result, method)[0])
        else:
            settle_night_frame(tx, row.sha256, row._replace(tried_flats=tried))


def _to_try(tx: Transaction, row: NightFrameRow) -> list[str]:
    """Return the hashes of the flats and darks that an unsolved frame would now be reduced with."""
    size = ANY_SIZE if f"/{CHIPS}/" in row.setup else (row.height, row.width)
    camera = Camera(row.setup, *size, row.exposure_s, row.chip_temperature_c, row.readout)
    chosen = Chosen.for_arc(tx, camera, row.observed_at, row.station)
    return [*chosen.flat_hashes, *chosen.dark_hashes]
