"""The tables of a page. The page and its downloads are made from the same tables, so they cannot differ."""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import urlencode

import pandas as pd
from fastapi import Depends, Query, Request, Response

from ...errors import NotFound
from ...exports.records import Row, as_csv, cell, records
from ..rendering import page
from .words import SENSORS, in_words

ROWS_PER_PAGE = 100
# The columns whose cells are a solution's ID, and those whose cells may be long.
_SOLUTIONS = ("id", "solution_id", "second_solution_id", "anchor_id", "seeded_from")
_PROSE = ("reason", "verdict", "attention", "check", "file", "science", "output", "uid", "value", "details")
_REWORDED = ("reason", "verdict")
ARC_HEADINGS = {"id": "ID", "file": "File", "setup": "Setup", "observed_at": "Taken [UTC]", "status": "Status"}
FRAME_HEADINGS = {"file": "File", "kind": "Kind", "setup": "Camera", "observed_at": "Taken [UTC]", "status": "Status"}
PRODUCT_HEADINGS = {"science": "Science frame", "output": "Product", "observed_at": "Taken [UTC]"}
PRODUCT_HEADINGS |= {
    "solution_id": "Solution",
    "second_solution_id": "Interpolated with",
    "fit": "Fit",
    "uid": "Its ID",
}


class Cell(NamedTuple):
    text: str
    link: str | None
    heading: str
    style: str


@dataclass(frozen=True, eq=False)
class Table:
    """A table that a page shows in part, and that can be downloaded whole, with all its columns."""

    name: str
    title: str
    rows: pd.DataFrame
    headings: dict[str, str]
    """The columns that are shown."""
    complete: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    """Adds the columns that are too slow to read for rows that are not asked for."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def pages(self) -> int:
        return -(-len(self) // ROWS_PER_PAGE)

    def part(self, number: int | None = None) -> pd.DataFrame:
        """Return one page of the rows, counted from 1; or all of them."""
        rows = self.rows if number is None else self.rows.iloc[(number - 1) * ROWS_PER_PAGE : number * ROWS_PER_PAGE]
        return self.complete(rows) if self.complete else rows

    def cells(self, number: int) -> list[tuple[str, list[Cell]]]:
        """Return the style and the cells of each row on a page."""
        return [
            (_style_of(row), [Cell(_text(name, row), _link(name, row), *each) for name, each in self.columns.items()])
            for row in records(self.part(number))
        ]

    @property
    def columns(self) -> dict[str, tuple[str, str]]:
        """The heading and the style of each column that is shown."""
        numbers = set(self.rows.select_dtypes("number")) - set(_SOLUTIONS)
        styles = {name: "number" if name in numbers else "prose" if name in _PROSE else "" for name in self.headings}
        return {name: (heading, f"{styles[name]} {name}") for name, heading in self.headings.items()}


def _style_of(row: Row) -> str:
    if row.get("retired") or row.get("status") in ("withdrawn", "replaced"):
        return "retired"
    if row.get("attention") or row.get("state") == "out of date":
        return "suspect"
    return "rejected" if row.get("passed") is False else row.get("status") or ""


def _text(name: str, row: Row) -> str:
    value = row[name]
    if name == "attention":
        return "retired" if row["retired"] else value or "all is well"
    if name == "sensor":
        return SENSORS.get(value, str(value))
    if name == "output" and value is None:
        return f"arrays, for {row['name']}" if row.get("name") else "arrays"
    text = cell(name, value)
    return text.replace("T", " ") if name.endswith("_at") else in_words(text) if name in _REWORDED else text


def _link(name: str, row: Row) -> str | None:
    if row[name] is None:
        return None
    if name in _SOLUTIONS:
        return f"/solutions/{row[name]}"
    if name == "night":
        return f"/night?date={row[name]}"
    # A camera that has only darks, flats and biases has no health page.
    return "/drift?" + urlencode({"setup": row[name]}) if name == "setup" and "kind" not in row else None


def without_places(uses: pd.DataFrame) -> pd.DataFrame:
    """Return a table of uses with only the names of their files. Anyone may read a page, but not where products lie."""
    names = {
        column: pd.Series(
            [PureWindowsPath(e).name if isinstance(e, str) and e else None for e in uses[column]], uses.index, object
        )
        for column in ("science", "output")
        if column in uses
    }
    return uses.assign(**names).drop(columns="host", errors="ignore")


class View:
    """What an address says of a page's tables: which is turned to a later page or downloaded, and what is unfolded."""

    def __init__(
        self,
        request: Request,
        table: str | None = None,
        number: Annotated[int, Query(alias="page", ge=1, le=10**6)] = 1,
        form: Annotated[Literal["csv", "json"] | None, Query(alias="format")] = None,
        unfolded: Annotated[str, Query(alias="open")] = "",
    ) -> None:
        self.request, self.table, self.number, self.form = request, table, number, form
        self.unfolded = set(unfolded.split(","))
        self.pinned: dict[str, str] = {}
        """What a download's address needs besides the page's, to give the same answer later."""

    def address(self, **changes: object) -> str:
        """Return this page's query with some parameters changed. None leaves one out."""
        every = dict(self.request.query_params) | changes
        return "?" + urlencode({name: value for name, value in every.items() if value is not None})

    def download(self, table: Table, form: str) -> str:
        """Return the address of one of this page's tables as a file."""
        return self.address(**self.pinned, table=table.name, format=form, page=None, open=None)

    def page_of(self, table: Table) -> int:
        """Return the page of a table that is shown."""
        return min(self.number, max(table.pages, 1)) if table.name == self.table else 1

    def is_open(self, name: str) -> bool:
        """Return whether a folded section is shown."""
        asked = self.request.query_params
        return name in self.unfolded if "open" in asked else name == self.table and "page" in asked

    def answer(self, template: str, tables: Iterable[Table], status: int = 200, /, **values: Any) -> Response:
        """Return the page, or the table that the address asks for. The first table is the default."""
        named = {each.name: each for each in tables}
        self.table = self.table or next(iter(named), None)
        if not self.form or not named:
            return page(self.request, template, status, view=self, tables=named, **values)
        if self.table not in named:
            raise NotFound(f"this page has no table {self.table!r}; it has {', '.join(named) or 'none'}")
        rows = named[self.table].part()
        text = as_csv(list(rows.columns), records(rows)) if self.form == "csv" else json.dumps(records(rows))
        name = re.sub(r"[^A-Za-z0-9-]+", "_", f"{template} {values.get('about', '')} {self.table}")
        headers = {"Content-Disposition": f'attachment; filename="{name}.{self.form}"'}
        kind = "text/csv" if self.form == "csv" else "application/json"
        return Response(text.encode(errors="backslashreplace"), headers=headers, media_type=kind)


Viewed = Annotated[View, Depends()]
