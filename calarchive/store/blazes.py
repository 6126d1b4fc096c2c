"""The blazes that were measured for products. Each is known by a hash of what it was measured from."""

from typing import NamedTuple

import numpy as np
from sqlalchemy import insert, select

from .database import Transaction
from .schema import models as m
from .statements import columns


class BlazeRow(NamedTuple):
    key: str
    solution_id: int
    flats: list[str]
    counts: np.ndarray
    """Of (rows, pixels): an extracted channel's rows, or the traces of that solution and of the arcs taken with it."""


def load_blaze(tx: Transaction, key: str) -> BlazeRow | None:
    row = tx.execute(select(*columns(m.Blaze, BlazeRow)).where(m.Blaze.key == key)).first()
    return BlazeRow(*row) if row else None


def add_blaze(tx: Transaction, row: BlazeRow) -> None:
    if not tx.scalar(select(m.Blaze.key).where(m.Blaze.key == row.key)):
        tx.execute(insert(m.Blaze), row._asdict())
