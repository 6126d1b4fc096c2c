"""Track which products a change can affect, so that `affected` need not check the others.

Each product watches the periods in which a change could alter the choice of its inputs. Every such change marks the
products that watch it, in the same transaction. A marked product is then checked again.
"""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from sqlalchemy import bindparam, delete, select, update

from .clock import stamp
from .database import Transaction
from .schema import models as m
from .schema.columns import UtcTime
from .setups import all_setups
from .statements import chunks, into

# What a product may watch: a setup's lamps, its combs and etalons, and a camera's night frames. A master that
# another program made comes before any plain frame, so it counts from further away.
LAMPS, MODES, DARKS, BIASES, MASTERS = "lamps", "modes", "dark", "bias", "masters"
FLATS = "flat"
# It may also watch the coordinates that are remembered for its star, whose name then stands in place of a setup's.
TARGETS = "targets"
# A product's `freshness`. It is null once the product has ended, and "unwritten" if only its files are yet to come.
CURRENT, TOUCHED, STALE, UNWRITTEN = "current", "touched", "stale", "unwritten"
EARLIEST, LATEST = datetime(1, 1, 1, tzinfo=UTC), datetime(9999, 1, 1, tzinfo=UTC)

p, w = m.Product, m.Watch
_WATCHERS: Any = select(w.product_id).where(
    w.setup == bindparam("watched"),
    w.what == bindparam("what"),
    w.until >= bindparam("first", type_=UtcTime()),
    w.since <= bindparam("last", type_=UtcTime()),
)
_TOUCH = update(p).where(p.id.in_(_WATCHERS), p.freshness != TOUCHED).values(freshness=TOUCHED)
_NOTE_CHANGE = update(m.State).values(changed_at=bindparam("time", type_=UtcTime()))


class Watch(NamedTuple):
    """A period in which a change of the kind `what`, in one setup, may put a product out of date."""

    what: str
    setup: str
    """The name that the headers give, in lower case."""
    since: datetime
    until: datetime


def watched_name(tx: Transaction, setup_id: int) -> str:
    """Return the name under which a setup is watched. The settings that were found in a setup share its name."""
    setups = all_setups(tx)
    return setups[setups[setup_id].parent_id or setup_id].name.casefold()


def touch(tx: Transaction, what: str, setup: str, time: datetime | None) -> None:
    """Mark for checking the products that watch `what` in a setup at that time; with None, at any time."""
    tx.execute(_TOUCH, {"what": what, "watched": setup, "first": time or EARLIEST, "last": time or LATEST})
    tx.execute(_NOTE_CHANGE, {"time": stamp(tx)})


def touch_setup(tx: Transaction, setup_id: int, time: datetime | None = None) -> None:
    """Mark for checking the products that watch a setup's arcs at that time; with None, at any time."""
    for what in (LAMPS, MODES):
        touch(tx, what, watched_name(tx, setup_id), time)


def touch_users_of(tx: Transaction, sha256: str) -> None:
    """Mark for checking the products that have this file among their inputs."""
    users = select(m.Dependency.product_id).where(m.Dependency.input_sha256 == sha256)
    tx.execute(update(p).where(p.id.in_(users), p.freshness != TOUCHED).values(freshness=TOUCHED))
    tx.execute(_NOTE_CHANGE, {"time": stamp(tx)})


def touch_all(tx: Transaction) -> None:
    """Mark for checking every product that has not ended."""
    tx.execute(update(p).where(p.freshness != TOUCHED).values(freshness=TOUCHED))
    tx.execute(_NOTE_CHANGE, {"time": stamp(tx)})


def has_changed_since(tx: Transaction, time: datetime) -> bool:
    """Return whether anything that a product may watch has changed since that write."""
    return bool(tx.execute(select(m.State.changed_at)).scalar_one() > time)


def set_watches(tx: Transaction, product_id: int, watches: Sequence[Watch]) -> None:
    """Replace a product's watches with these."""
    tx.execute(delete(w).where(w.product_id == product_id))
    if watches:
        tx.execute(into(w), [each._asdict() | {"product_id": product_id} for each in watches])


def set_freshness(tx: Transaction, product_ids: Iterable[int], freshness: str) -> None:
    """Set the freshness of those of the products that have not ended."""
    for chunk in chunks(product_ids):
        tx.execute(update(p).where(p.id.in_(chunk), p.ended_at.is_(None)).values(freshness=freshness))
