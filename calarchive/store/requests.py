"""Do a client's write once, however often its request is sent.

What a write did is noted under the request's key, in the write's own transaction. A local caller has no key.
"""

from collections.abc import Callable
from datetime import timedelta
from typing import Any

from sqlalchemy import delete, select

from .. import caller
from .clock import stamp
from .database import Transaction
from .schema import models as m
from .statements import into

r = m.Request
# No client goes on trying for this long.
KEPT_FOR = timedelta(days=7)
# What a write did, as JSON.
Outcome = dict[str, Any]


def recall(tx: Transaction) -> Outcome | None:
    """Return what was noted when the current request was carried out before, or None if it was not."""
    key = caller.current().key
    return tx.scalar(select(r.outcome).where(r.key == key)) if key else None


def remember(tx: Transaction, outcome: Outcome) -> None:
    """Note what the current request has done, in place of any earlier note."""
    if key := caller.current().key:
        tx.execute(delete(r).where((r.key == key) | (r.made_at < stamp(tx) - KEPT_FOR)))
        tx.execute(into(r), {"key": key, "made_at": stamp(tx), "outcome": outcome})


def once(tx: Transaction, write: Callable[[], Outcome]) -> Outcome:
    """Do a write and return its outcome; or if the current request has done it before, return the outcome of then."""
    if (outcome := recall(tx)) is None:
        remember(tx, outcome := write())
    return outcome
