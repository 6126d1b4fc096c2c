"""Write any of the backend's values as JSON, and read them back with every bit.

What JSON lacks is an object with one key that starts with $. A dataclass becomes a plain object, and `building.py`
makes it a dataclass again.
"""

from __future__ import annotations

import base64
import io
import math
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from datetime import date, datetime
from pathlib import PurePath
from typing import Any

import numpy as np

from ..errors import BadRequest
from ..options import Settings
from ..reading.profiles.profile import Profile
from ..solver.lamps.catalogue import built_in, source_of
from ..solver.lamps.linelist import BUILT_IN

# The binary parts of a message, by name. With None in its place, they are written into the JSON in base64.
Parts = dict[str, bytes] | None


def to_json(value: Any, parts: Parts, in_dict: bool = False) -> Any:
    """Return a value in JSON's types. Its bytes and arrays are added to `parts`.

    Only `in_dict` is a tuple marked as one, since elsewhere the declared type says so.
    """
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else {"$float": str(float(value))}
    if isinstance(value, np.datetime64) or hasattr(value, "isot"):  # as the archive reads numpy's and astropy's times
        return str(value)
    if isinstance(value, np.generic):
        return to_json(value.item(), parts)
    if isinstance(value, str | PurePath):
        return value.as_posix() if isinstance(value, PurePath) else str(value)
    if isinstance(value, date):
        return {"$time": value.isoformat()} if isinstance(value, datetime) else value.isoformat()
    if isinstance(value, bytes):
        return {"$bytes": _attached(value, "fits" if value.startswith(b"SIMPLE") else "bin", parts)}
    if isinstance(value, np.ndarray):
        np.save(stream := io.BytesIO(), value.astype(str) if value.dtype == object else value, allow_pickle=False)
        return {"$array": _attached(stream.getvalue(), "npy", parts)}
    if (pandas := sys.modules.get("pandas")) and isinstance(value, pandas.DataFrame):
        return {"$table": _table_as_json(value, parts)}
    if is_dataclass(value):
        return {name: to_json(each, parts) for name, each in _fields_of(value).items()}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: to_json(each, parts, True) for key, each in value.items()}
        return {"$pairs": to_json(list(map(list, value.items())), parts, True)}
    if isinstance(value, Iterable):
        items = [to_json(each, parts, in_dict) for each in value]
        return {"$tuple": items} if in_dict and isinstance(value, tuple) else items
    raise BadRequest(f"a value of the type {type(value).__name__} cannot be sent to a server")


def _fields_of(value: Any) -> dict[str, Any]:
    """Return a dataclass's fields. Those at their defaults are left out, so that an older server need not know them."""
    if isinstance(value, Profile):
        return {"name": value.name, "text": value.text}
    every = ((field, getattr(value, field.name)) for field in fields(value))
    own = {
        field.name: each for field, each in every if not (type(each) is type(field.default) and each == field.default)
    }
    lines = value.lines if isinstance(value, Settings) else None
    with suppress(ValueError):  # it has only the name of one
        if lines and lines.name.startswith(BUILT_IN) and lines is built_in(source_of(lines)):
            own["lamp"] = source_of(own.pop("lines"))  # every site then uses the server's own list
    return own


def _attached(content: bytes, ending: str, parts: Parts) -> dict[str, str]:
    """Add bytes to `parts`, and return a reference to them; or if `parts` is None, return them in base64."""
    if parts is None:
        return {"base64": base64.b64encode(content).decode()}
    parts[name := f"{len(parts)}.{ending}"] = content
    return {"part": name}


def _table_as_json(table: Any, parts: Parts) -> dict[str, Any]:
    columns = []
    for name, column in table.items():
        values = [None if is_null else each for each, is_null in zip(column.tolist(), column.isna(), strict=True)]
        columns.append({"name": name, "type": str(column.dtype), "values": to_json(values, parts, True)})
    index = table.index.tolist()
    return {
        "columns": columns,
        "index": None if index == list(range(len(index))) else to_json(index, parts),
        "attrs": to_json(table.attrs, parts),
    }


def from_json(value: Any, parts: Parts) -> Any:
    """Return the value that `to_json` wrote, with a dict for each dataclass."""
    if isinstance(value, list):
        return [from_json(each, parts) for each in value]
    if not isinstance(value, dict):
        return value
    match next(iter(value.items())) if len(value) == 1 else None:
        case "$float", text:
            return float(text)
        case "$time", text:
            return datetime.fromisoformat(text)
        case "$bytes", place:
            return _content(place, parts)
        case "$array", place:
            return np.lib.format.read_array(io.BytesIO(_content(place, parts)), allow_pickle=False)
        case "$tuple", items:
            return tuple(from_json(items, parts))
        case "$pairs", pairs:
            return dict(from_json(pairs, parts))
        case "$table", table:
            return _table_from_json(table, parts)
    return {key: from_json(each, parts) for key, each in value.items()}


def _content(place: dict[str, str], parts: Parts) -> bytes:
    """Return the bytes that a reference made by `_attached` stands for."""
    return base64.b64decode(place["base64"], validate=True) if "base64" in place else (parts or {})[place["part"]]


def _table_from_json(table: dict[str, Any], parts: Parts) -> Any:
    import pandas as pd

    columns = {}
    for each in table["columns"]:
        kind = object if each["type"] == "str" and pd.__version__.startswith("2.") else each["type"]
        columns[each["name"]] = pd.Series(from_json(each["values"], parts), dtype=kind)
    made = pd.DataFrame(columns)
    if table["index"] is not None:
        made.index = from_json(table["index"], parts)
    made.attrs = from_json(table["attrs"], parts)
    return made
