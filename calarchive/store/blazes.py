"""The blazes that were measured for products. Each is known by a hash of what it was measured from."""

from typing import NamedTuple

import numpy as np
from sqlalchemy import insert, select

from .database import Transaction
from .schema import models as m
from .statements import columns


class BlazeRow(NamedTuple):
    """A stored blaze, with its key and the solution and flats that it was measured from."""

    key: str
    solution_id: int
    flats: list[str]
    counts: np.ndarray
    """The blaze, of shape (rows, pixels). The rows are an extracted channel's, or the traces of that solution and of
    the arcs taken with it."""


def load_blaze(tx: Transaction, key: str) -> BlazeRow | None:
    """Return the stored blaze with this key, or None."""
    row = tx.execute(select(*columns(m.Blaze, BlazeRow)).where(m.Blaze.key == key)).first()
    return BlazeRow(*row) if row else None


def add_blaze(tx: Transaction, row: BlazeRow) -> None:
    """Store a blaze, unless one with its key is stored already."""
    if not tx.scalar(select(m.Blaze.key).where(m.Blaze.key == row.key)):
        tx.execute(insert(m.Blaze), row._asdict())
