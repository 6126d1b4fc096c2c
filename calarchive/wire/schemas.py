"""The JSON Schema of each type on the wire, for the OpenAPI document."""

from __future__ import annotations

import inspect
from dataclasses import is_dataclass
from datetime import datetime
from pathlib import Path
from types import NoneType
from typing import Any, Literal, get_args, get_origin

import numpy as np

from .building import DICTS, LISTS, UNIONS
from .hints import Field, fields_of

Schema = dict[str, Any]
TEXT: Schema = {"type": "string"}


def ref(name: str) -> Schema:
    """Return a reference to one of the document's named schemas."""
    return {"$ref": f"#/components/schemas/{name}"}


def record(**properties: Schema) -> Schema:
    """Return the schema of an object that has all of these properties."""
    return {"type": "object", "properties": properties, "required": list(properties)}


def array(items: Schema) -> Schema:
    """Return the schema of an array whose items have this schema."""
    return {"type": "array", "items": items}


def nullable(schema: Schema) -> Schema:
    """Return a schema that allows null as well as this schema."""
    return {"anyOf": [schema, {"type": "null"}]}


_COLUMN = record(name=TEXT, type=TEXT | {"description": "As pandas names it."}, values=array({}))
_TAGGED: dict[str, Schema] = {
    "Content": {
        "description": "Bytes: in base64, or the name of another member of the message's ZIP file.",
        "anyOf": [record(base64=TEXT | {"contentEncoding": "base64"}), record(part=TEXT)],
    },
    "Bytes": record(**{"$bytes": ref("Content")}),
    "Array": record(**{"$array": ref("Content")}) | {"description": "An array in NumPy's .npy format."},
    "Number": {"anyOf": [{"type": "number"}, record(**{"$float": {"enum": ["nan", "inf", "-inf"]}})]},
    "Time": {"anyOf": [record(**{"$time": TEXT | {"format": "date-time"}}), TEXT]},
    "Table": record(**{"$table": record(columns=array(_COLUMN), index=nullable(array({})), attrs={"type": "object"})}),
}
_SIMPLE: dict[Any, Schema] = {
    Any: {},
    None: {"type": "null"},
    NoneType: {"type": "null"},
    **dict.fromkeys((str, Path), TEXT),
    bool: {"type": "boolean"},
    int: {"type": "integer"},
    float: ref("Number"),
    bytes: ref("Bytes"),
    datetime: ref("Time"),
    np.ndarray: ref("Array"),
}


class Schemas:
    """A builder of JSON Schemas for types. It collects the named schemas that they refer to in `named`."""

    def __init__(self) -> None:
        self.named = dict(_TAGGED)

    def of(self, hint: Any) -> Schema:
        """Return the schema of a type. A dataclass is added to `named`, and a reference to it is returned."""
        origin, arguments = get_origin(hint), get_args(hint)
        if origin in UNIONS:
            return {"anyOf": list(map(self.of, arguments))}
        if origin is Literal:
            return TEXT | {"enum": list(arguments)}
        if origin is tuple and ... not in arguments:
            count = len(arguments)
            return {"type": "array", "prefixItems": list(map(self.of, arguments)), "minItems": count, "maxItems": count}
        if origin in (*LISTS, tuple):
            return array(self.of(arguments[0]))
        if origin in DICTS:
            return {"type": "object", "additionalProperties": self.of(arguments[1])}
        if is_dataclass(hint):
            return self._of_dataclass(hint)
        return ref("Table") if getattr(hint, "__name__", "") == "DataFrame" else _SIMPLE[hint]

    def of_fields(self, fields: dict[str, Field]) -> Schema:
        """Return the schema of an object that has these fields and no others."""
        properties = {name: self.of(each.hint) for name, each in fields.items()}
        required = [name for name, each in fields.items() if each.is_required]
        return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}

    def _of_dataclass(self, kind: Any) -> Schema:
        if (name := f"Wire{kind.__name__}") not in self.named:
            # A dataclass without a docstring has its signature there.
            about = (inspect.getdoc(kind) or "").partition("\n\n")[0]
            described = {} if about.startswith(f"{kind.__name__}(") else {"description": about}
            self.named[name] = self.of_fields(fields_of(kind)) | described
        return ref(name)
