"""The types on the wire, read from the annotations of the operations and of their dataclasses."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple, get_args

from ..reading.profiles.profile import Profile

# The names that annotations use but that their modules import only for type checking, to start up sooner.
_DEFERRED = {
    "LineList": "calarchive.solver",
    "Subject": "calarchive.plots.subject",
    "Traces": "calarchive.solver.model.traces",
}


class Field(NamedTuple):
    """A parameter of an operation, or a field of a dataclass."""

    hint: Any
    is_required: bool


@dataclass(frozen=True)
class ProfileText:
    """An instrument profile: its file's name, less the ending, and its TOML."""

    name: str
    text: str


@cache
def fields_of(kind: Any) -> dict[str, Field]:
    """Return the fields that a dataclass has on the wire."""
    kind = ProfileText if kind is Profile else kind
    return {
        each.name: Field(_resolved(each.type, kind), each.default is MISSING and each.default_factory is MISSING)
        for each in fields(kind)
    }


@cache
def parameters_of(method: Callable[..., Any], left_out: str) -> dict[str, Field]:
    """Return a method's parameters, less `self` and the one that is named."""
    return {
        each.name: Field(_resolved(each.annotation, method), each.default is each.empty)
        for each in inspect.signature(method).parameters.values()
        if each.name not in ("self", left_out)
    }


@cache
def result_of(method: Callable[..., Any]) -> Any:
    """Return the type of a method's result; or for a generator, of each thing that it yields."""
    hint = _resolved(inspect.signature(method).return_annotation, method)
    return get_args(hint)[0] if inspect.isgeneratorfunction(method) else hint


def _resolved(annotation: Any, owner: Any) -> Any:
    """Return the type that an annotation names. One that is text is evaluated in its owner's module."""
    if not isinstance(annotation, str):
        return annotation
    deferred = {name: getattr(import_module(home), name) for name, home in _DEFERRED.items() if name in annotation}
    if "pd." in annotation:
        deferred["pd"] = import_module("pandas")
    return eval(annotation, vars(sys.modules[owner.__module__]), deferred)  # the text is from our own source
