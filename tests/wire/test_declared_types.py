"""A value is built as its declared type or refused, and the type's JSON Schema says the same."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pytest

from calarchive import BadRequest
from calarchive.named import File
from calarchive.reading.profiles.profile import Profile
from calarchive.solver import LineList
from calarchive.wire.building import Mismatch, build
from calarchive.wire.hints import parameters_of, result_of
from calarchive.wire.schemas import Schemas

TIME = datetime(2024, 3, 5, tzinfo=UTC)
ABC = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
LINES = {"name": "x", "wavelength": np.array([0.5, 0.75]), "strength": np.ones(2), "uncertainty_m_s": np.ones(2)}
LINES |= {"species": np.array(["a", "b"])}


@dataclass
class Lamp:
    """A lamp.

    More about it.
    """

    name: str
    hours: int = 0
    gases: list[str] = field(default_factory=list)


@dataclass
class Bare:
    lamp: Lamp


@pytest.mark.parametrize(
    ("hint", "value", "wanted"),
    [
        (None, None, None),
        (int | None, None, None),
        (int | None, 2.0, 2),
        (float, 2, 2),
        (bool, 0, False),
        (bool, 1, True),
        (Path, "a", Path("a")),
        (datetime, "2024-03-05", TIME),
        (datetime, TIME, TIME),
        (datetime | str, "2024-03-05", "2024-03-05"),
        (datetime | str, 60374.5, "60374.5"),
        (str | int, 2.0, 2),
        (int | Path | bool, "a", Path("a")),
        (int | bool, 1.0, 1),
        (Literal["air"], "air", "air"),
        (list[Path], ["a"], [Path("a")]),
        (Sequence[int], np.array([1, 2]), (1, 2)),
        (tuple[int, ...], [1, 2, 3], (1, 2, 3)),
        (tuple[int, Path], [1, "a"], (1, Path("a"))),
        (Mapping[str, Path], {"a": "b"}, {"a": Path("b")}),
        (Lamp, {"name": "a"}, Lamp("a")),
    ],
)
def test_a_value_is_built_as_its_type(hint, value, wanted):
    built = build(hint, value, "it", True)
    assert (built, type(built)) == (wanted, type(wanted))


@pytest.mark.parametrize(
    ("hint", "value", "said"),
    [
        (int, None, "it must be of the type int"),
        (int | str, None, "type str"),
        (None, 1, "type None"),
        (int, True, "type int"),
        (str, 1, "type str"),
        (str, 1.0, "type str"),
        (bool, 2, "type bool"),
        (bool, -1, "type bool"),
        (float, int(sys.float_info.max) * 2, "type float"),
        (Path, 1, "type Path"),
        (datetime, 1, "type datetime"),
        (list[int], {}, "type list"),
        (dict[str, int], [], "type dict"),
        (dict[str, int], {1: 1}, "type str"),
        (Literal["air", "vacuum"], "water", "one of air, vacuum"),
        (tuple[int, int], [1], "must have 2 values"),
        (tuple[int, int], [1, 2, 3], "must have 2 values"),
        (list[int], np.array(1), "it must be"),
        (Lamp, [], "type Lamp"),
        (Lamp, {}, "it lacks name$"),
        (Lamp, {"name": "a", "gases": [1]}, r"it\.gases\[\] must be"),
        (Lamp, {"x" * 50: 1, "y": 1}, "no field 'x{40}'; it takes name, hours, gases;"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_a_value_that_does_not_fit_is_refused_by_its_place(hint, value, said):
    with pytest.raises(Mismatch, match=said):
        build(hint, value, "it", True)


def test_a_client_takes_a_choice_that_only_a_later_server_has():
    assert build(Literal["air"], "water", "it", False) == "water"


@pytest.mark.parametrize(
    "text", ["not TOML", "name = 1", "[match]\nA = 1", '[match]\nA = "("', 'channel = [1]\n[match]\nA = "a"']
)
def test_a_profile_that_is_not_valid_is_a_bad_request(text):
    with pytest.raises(BadRequest, match="it is not a valid profile"):
        build(Profile, {"name": "own", "text": text}, "it", True)


def test_a_file_must_have_a_well_formed_hash_and_any_content_must_match_it():
    def file(sha256, **more):
        return build(File, {"path": "a", "place": "a", "sha256": sha256} | more, "it", True)

    assert [file(ABC).content, file(ABC, content=b"abc").content] == [None, b"abc"]
    for sha256, said in ((ABC.upper(), "hexadecimal"), ("0" * 64, "does not have"), ("f" * 64, "does not have")):
        with pytest.raises(BadRequest, match=said):
            file(sha256, content=b"abc")


@pytest.mark.parametrize(
    "changes",
    [
        *({"wavelength": np.array(each)} for each in ([0.0, 1], [-1.0, 1], [2.0, 2], [2.0, 1], [1, 2])),
        *({"strength": each} for each in (np.ones(1), np.ones(3), np.array([1, np.nan]), np.ones(2, bool))),
        *({"species": each} for each in (np.ones(2), np.array([b"a", b"b"]), np.array(["a"]))),
        {"detector": np.array([np.inf])},
        *({name: each[part] for name, each in LINES.items() if name != "name"} for part in (np.s_[:0], None, (0, ...))),
    ],
)
def test_a_line_list_needs_finite_columns_of_one_length_and_rising_wavelengths(changes):
    with pytest.raises(BadRequest, match="not a line list"):
        build(LineList, LINES | changes, "it", True)


def test_a_single_line_is_a_line_list():
    one = {name: each[:1] for name, each in LINES.items()} | {"detector": np.ones((2, 3))}
    assert len(build(LineList, one, "it", True)) == 1


def test_an_operations_types_come_from_its_annotations():
    def listing(self, name: "str", count: int = 1, progress: Any = None) -> "list[pd.DataFrame]": ...

    def streaming(self) -> Iterator[int]:
        yield 1

    assert parameters_of(listing, "progress") == {"name": (str, True), "count": (int, False)}
    assert (result_of(listing), result_of(streaming)) == (list[pd.DataFrame], int)


TEXT, INTEGER = {"type": "string"}, {"type": "integer"}


@pytest.mark.parametrize(
    ("hint", "schema"),
    [
        (int | None, {"anyOf": [INTEGER, {"type": "null"}]}),
        (Literal["air"], {"type": "string", "enum": ["air"]}),
        (tuple[int, str], {"type": "array", "prefixItems": [INTEGER, TEXT], "minItems": 2, "maxItems": 2}),
        (tuple[int, ...], {"type": "array", "items": INTEGER}),
        (list[Path], {"type": "array", "items": TEXT}),
        (dict[str, int], {"type": "object", "additionalProperties": INTEGER}),
        (pd.DataFrame, {"$ref": "#/components/schemas/Table"}),
        (Any, {}),
    ],
)
def test_each_type_has_its_json_schema(hint, schema):
    assert Schemas().of(hint) == schema


def test_a_dataclass_is_a_named_closed_object_that_its_first_paragraph_describes():
    schemas = Schemas()
    assert schemas.of(Bare) == {"$ref": "#/components/schemas/WireBare"}
    assert "description" not in schemas.named["WireBare"]
    assert schemas.named["WireLamp"] == {
        "type": "object",
        "properties": {"name": TEXT, "hours": INTEGER, "gases": {"type": "array", "items": TEXT}},
        "required": ["name"],
        "additionalProperties": False,
        "description": "A lamp.",
    }
