"""Drop the archive's copies of old files, and say what could then not be made again."""

from dataclasses import dataclass
from datetime import datetime

from ..history.decisions import record
from ..store.database import Transaction
from ..store.decisions import start_files
from ..store.files import kept_among, kept_sizes, prune_files
from ..store.frames import arc_files
from ..store.night import all_night_frames
from ..store.products import products_using
from ..store.rows import PRUNE
from ..store.solutions.query import Extra, last_solutions


@dataclass(frozen=True)
class Pruning:
    """A report of the stored files that pruning drops, or would drop in a dry run, and of what depends on them.

    Solutions, lines and products themselves stay as they are.
    """

    files: tuple[str, ...]
    """The paths of the frames whose copies are dropped."""
    size_bytes: int
    """The stored size of all that is dropped, with any copies that an interrupted ingest left behind."""
    solutions: tuple[int, ...]
    """The ids of the current solutions whose arcs can no longer be read, for a new flat or `resolve --from-files`."""
    products: tuple[str, ...]
    """The labels or paths of the products that could not be made again with the same darks, biases and flats."""


def prune(tx: Transaction, before: datetime, extracted: bool, dry_run: bool) -> Pruning:
    """Drop the stored copies of raw arcs, darks, biases and flats taken before a time, and return a report.

    With `extracted`, the copies of extracted arcs are dropped too. With `dry_run`, nothing is changed.
    """
    sizes, arcs, night = kept_sizes(tx), arc_files(tx), all_night_frames(tx)
    old = {sha256: path for sha256, path, time, is_raw in arcs if time < before and (is_raw or extracted)}
    old |= {row.sha256: row.path for row in night if row.observed_at < before}
    old = {sha256: path for sha256, path in old.items() if sha256 in sizes}
    # An ingest that was stopped may have left a raw arc that it never came back to.
    known = {*(each[0] for each in arcs), *(row.sha256 for row in night), *start_files(tx)}
    dropped = old.keys() | kept_among(tx, sizes.keys() - known, before)
    solutions = (row for rows in last_solutions(tx, old, Extra.NONE).values() for row in rows if not row.superseded_at)
    found = Pruning(
        tuple(sorted(old.values())),
        sum(sizes[each] for each in dropped),
        tuple(sorted(row.id for row in solutions)),
        tuple(row.label or row.output_path for row in products_using(tx, (), old)),
    )
    if dropped and not dry_run:
        prune_files(tx, dropped)
        record(tx, PRUNE, "given to db prune", None, options={"before": before.isoformat(), "extracted": extracted})
    return found
