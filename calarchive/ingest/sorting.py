"""What the user has said that a file is, where its header and its pixels mislead."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from ..history.decisions import is_withdrawn, record
from ..options import ReadOptions
from ..reading.frame import ARC
from ..store import pending
from ..store.database import Transaction
from ..store.decisions import decisions_about
from ..store.frames import latest_filing
from ..store.night import night_frame, set_kind
from ..store.rows import REFILE, SORT, WITHDRAW


def sorted_as(tx: Transaction, sha256: str) -> Any:
    """One of `options.KINDS`, or None."""
    return next((each.options["as"] for each in decisions_about(tx, [sha256])[sha256][::-1] if each.kind == SORT), None)


def as_sorted(tx: Transaction, sha256: str, reading: ReadOptions) -> ReadOptions:
    kind = sorted_as(tx, sha256)
    return replace(reading, treat_as=kind, as_arc=kind == ARC) if kind else reading


def record_sorting(tx: Transaction, sha256: str, kind: str, now: datetime) -> None:
    """The file stops being whatever it was taken for before."""
    before, reason = sorted_as(tx, sha256), f"given to ingest as {kind}"
    if before == kind:
        return
    record(tx, SORT, reason, None, now, sha256=sha256, options={"as": kind})
    if (known := night_frame(tx, sha256)) and known.kind != kind:
        set_kind(tx, sha256, "other")
        pending.mark_dependents(tx, sha256)
    if latest_filing(tx, sha256):
        withdrawn = is_withdrawn(decisions_about(tx, [sha256])[sha256])
        if (kind != ARC and not withdrawn) or (kind == ARC and withdrawn and before):
            record(tx, REFILE if withdrawn else WITHDRAW, reason, None, now, sha256=sha256)
            pending.mark_files(tx, [sha256])
