"""Pieces of SQL that several of the store's modules use."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, TypeVar

from sqlalchemy import Insert, insert

from .database import Transaction

Key = TypeVar("Key", int, str)
# Well under the number of parameters that any version of either database takes in one statement.
CHUNK = 900


def chunks(keys: Iterable[Key]) -> Iterator[list[Key]]:
    """Split the distinct keys into sorted lists that are short enough for one SQL statement."""
    every = sorted(set(keys))
    return (every[start : start + CHUNK] for start in range(0, len(every), CHUNK))


def columns(model: Any, row_type: Any) -> list[Any]:
    """Return the model's columns that have the names of a named tuple's fields, in the same order."""
    return [getattr(model, name) for name in row_type._fields]


@cache
def into(model: Any) -> Insert:
    """Return the INSERT statement for a model's table. It is cached, since building it takes longer than running it."""
    return insert(model.__table__)


def new_row(tx: Transaction, model: Any, **values: Any) -> int:
    """Insert a row, and return its id. This does without RETURNING, which SQLite has only since 3.35."""
    key: Any = tx.execute(into(model), values).inserted_primary_key
    return int(key[0])
