"""Record and look up the kind of frame that the user says a file is, where its header and its pixels mislead."""

from dataclasses import replace
from typing import Any

from .. import caller
from ..errors import FileError
from ..history.decisions import is_withdrawn, record, sorted_kind
from ..options import NIGHT_KINDS, ReadOptions
from ..reading.frame import ARC
from ..store import pending
from ..store.database import Transaction
from ..store.decisions import decisions_about
from ..store.frames import latest_filing
from ..store.night import night_frame
from ..store.rows import REFILE, SORT, WITHDRAW
from .night import settle_night_frame


def sorted_as(tx: Transaction, sha256: str) -> Any:
    """Return the kind that a file was last said to be, one of `options.KINDS`; or None."""
    return sorted_kind(decisions_about(tx, [sha256])[sha256])


def as_sorted(tx: Transaction, sha256: str, reading: ReadOptions) -> ReadOptions:
    """Return the reading options, with `treat_as` and `as_arc` set by any kind that was recorded for the file."""
    kind = sorted_as(tx, sha256)
    return replace(reading, treat_as=kind, as_arc=kind == ARC) if kind else reading


def record_sorting(tx: Transaction, sha256: str, kind: str) -> None:
    """Record the kind of frame that a file is, so that it is no longer used as any other kind.

    Raise `FileError` if that changes a known file's kind, and the caller is not an admin.
    """
    decisions, reason = decisions_about(tx, [sha256])[sha256], f"given to ingest as {kind}"
    before, withdrawn = sorted_kind(decisions), is_withdrawn(decisions)
    if before == kind:
        return
    is_filed, night = latest_filing(tx, sha256) is not None, night_frame(tx, sha256)
    known = before or (ARC if is_filed else night.kind if night and night.kind in NIGHT_KINDS else None)
    if known and not caller.current().may(caller.ADMIN):  # sorting it anew would undo what was decided about it
        if known == kind:
            return
        raise FileError(f"the archive has it as {known}, and changing that needs the role admin")
    record(tx, SORT, reason, None, sha256=sha256, options={"as": kind})
    if (kind != ARC and is_filed and not withdrawn) or (kind == ARC and withdrawn and (before or not is_filed)):
        record(tx, REFILE if withdrawn else WITHDRAW, reason, None, sha256=sha256)
        pending.mark_files(tx, [sha256])
    settle_night_frame(tx, sha256)
