"""Check a value that came over the wire against its declared type, and build its dataclasses."""

from __future__ import annotations

import hashlib
import re
import sys
from collections import abc
from dataclasses import is_dataclass
from datetime import datetime
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np

from ..errors import BadRequest
from ..named import File
from ..reading.profiles.profile import Profile, profile_from_text
from ..solver import LineList
from ..times import as_moment
from .hints import Field, fields_of

LISTS = (list, abc.Sequence, abc.Iterable)
DICTS = (dict, abc.Mapping)
UNIONS = (Union, UnionType)


class Mismatch(BadRequest):
    """A value is not of its declared type. The message never repeats the value."""


def build(hint: Any, value: Any, where: str, is_strict: bool) -> Any:
    """Check a decoded value against the type `hint`, and return it as that type. Raise `Mismatch` if it does not fit.

    `where` names the value in an error. A server `is_strict`, and refuses a field that it does not know. A client
    passes over one, since the server may be of a later release.
    """
    origin, arguments = get_origin(hint), get_args(hint)
    if hint is Any or (value is None and (hint in (None, NoneType) or (origin in UNIONS and NoneType in arguments))):
        return value
    if origin in UNIONS:
        return _one_of([each for each in arguments if each is not NoneType], value, where, is_strict)
    if origin is Literal:
        if (isinstance(value, str) and value in arguments) or not is_strict:
            return value
        raise Mismatch(f"{where} must be one of {', '.join(arguments)}")
    if origin in (*LISTS, tuple) and (isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim)):
        values = value if isinstance(value, list) else value.tolist()
        kinds = arguments if origin is tuple and ... not in arguments else arguments[:1] * len(values)
        if len(kinds) != len(values):
            raise Mismatch(f"{where} must have {len(kinds)} values")
        built = [build(kind, each, f"{where}[]", is_strict) for kind, each in zip(kinds, values, strict=True)]
        return tuple(built) if origin in (tuple, abc.Sequence) else built
    if origin in DICTS and isinstance(value, dict):
        return {
            build(arguments[0], key, where, is_strict): build(arguments[1], each, f"{where}[]", is_strict)
            for key, each in value.items()
        }
    if isinstance(hint, type) and is_dataclass(hint) and isinstance(value, dict):
        return _instance(hint, build_fields(fields_of(hint), value, where, is_strict), where)
    return _simple(origin or hint, value, where)


def build_fields(declared: dict[str, Field], values: dict[str, Any], where: str, is_strict: bool) -> dict[str, Any]:
    """Return the fields of a dataclass, or the arguments of an operation, each as its declared type."""
    if is_strict and (unknown := [name for name in values if name not in declared]):
        cure = f"it takes {', '.join(declared) or 'none'}; the server may be of an earlier release than its client"
        raise Mismatch(f"{where} has no field {str(unknown[0])[:40]!r}; {cure}")
    if lacking := [name for name, field in declared.items() if field.is_required and name not in values]:
        raise Mismatch(f"{where} lacks {', '.join(lacking)}")
    own = {name: value for name, value in values.items() if name in declared}
    return {name: build(declared[name].hint, value, f"{where}.{name}", is_strict) for name, value in own.items()}


def _one_of(kinds: list[Any], value: Any, where: str, is_strict: bool) -> Any:
    """Return the value as one of a union's types: its own if that is among them, or else the first that fits."""
    if type(value) in kinds:  # a date that is text stays text, since it may stand for the whole day
        return value
    if str in kinds and datetime in kinds and type(value) in (int, float):  # an MJD, or a year
        return str(value)
    for kind in kinds[:-1]:
        try:
            return build(kind, value, where, is_strict)
        except Mismatch:
            continue
    return build(kinds[-1], value, where, is_strict)


def _simple(kind: Any, value: Any, where: str) -> Any:
    """Return the value as a type that has no parts, such as a number or a time. Raise `Mismatch` if it does not fit."""
    if kind is datetime and isinstance(value, datetime | str):
        return as_moment(value)
    if kind is Path and isinstance(value, str):
        return Path(value)
    if kind is float and type(value) is int and abs(value) < sys.float_info.max:
        return value
    if kind is int and type(value) is float and value.is_integer():
        return int(value)
    if kind is bool and value in (0, 1):
        return bool(value)
    if type(value) is kind:
        return value
    raise Mismatch(f"{where} must be of the type {getattr(kind, '__name__', kind)}")


def _instance(kind: Any, values: dict[str, Any], where: str) -> Any:
    """Build a dataclass from its fields. Raise `BadRequest` for a profile, a file or a line list that is not valid."""
    if kind is Profile:
        try:
            return profile_from_text(**values)
        except (ValueError, TypeError, re.error) as error:
            raise BadRequest(f"{where} is not a valid profile: {error}") from None
    made = kind(**values)
    if kind is File:
        _check_file(made)
    if kind is LineList and not _is_sound(made):
        raise BadRequest(f"{where} is not a line list: its columns must be of one length, with rising wavelengths")
    return made


def _check_file(file: File) -> None:
    """Raise `BadRequest` if a file's hash is malformed, or is not that of its content.

    The archive knows a file by its hash, so a wrong one would put this content in the place of another file's.
    """
    if not re.fullmatch(r"[0-9a-f]{64}", file.sha256):
        raise BadRequest(f"{file.path}: its sha256 is not 64 hexadecimal digits")
    if file.content is not None and hashlib.sha256(file.content).hexdigest() != file.sha256:
        raise BadRequest(f"{file.path}: its content does not have the SHA-256 that came with it")


def _is_sound(lines: LineList) -> bool:
    """Return whether a line list has lines, finite columns of one length, and positive, rising wavelengths."""
    numbers, terms = (lines.wavelength, lines.strength, lines.uncertainty_m_s), (lines.detector, lines.brightness)
    if any(each.ndim != 1 or each.shape != lines.wavelength.shape for each in (*numbers, lines.species)):
        return False
    numeric = (*numbers, *(each for each in terms if each is not None))
    if lines.species.dtype.kind != "U" or not all(e.dtype.kind == "f" and np.isfinite(e).all() for e in numeric):
        return False
    return len(lines) > 0 and bool((np.diff(lines.wavelength, prepend=0) > 0).all())
