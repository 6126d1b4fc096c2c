"""The search: one field that takes a file's name, a date, a setup or an ID."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from fnmatch import translate
from pathlib import PureWindowsPath

import pandas as pd
from fastapi import APIRouter, Response

from ...archive import local_backend
from ...errors import BadRequest
from ...exports.records import printable
from ...store.finding import REPLACED, every_solution, every_use
from ...times import as_time
from ..parameters import Opened
from .forms import Form
from .night import NOON, night_frames
from .tables import ARC_HEADINGS, FRAME_HEADINGS, PRODUCT_HEADINGS, Table, Viewed, without_places

MOST_CHARACTERS, MOST_WORDS = 300, 12
# A hash or a product's ID is known by this many of its first characters.
LEAST_DIGITS = 8
# A time of day finds what was taken within this of it.
NEAR = timedelta(hours=1)
NIGHT = {"night": "Night"}
router = APIRouter()


@router.get("/search")
def search(view: Viewed, archive: Opened, q: str = "") -> Response:
    """Show whatever fits every word of the query."""
    form = Form(q=printable(q))
    if not (words := form.read("q", _words)):
        return view.answer("search", [], form.status, form=form)
    with local_backend(archive).database.reading() as tx:
        every = every_solution(tx), night_frames(tx), without_places(every_use(tx))
    arcs, frames, uses = (_with_nights(each[_fits(each, words)]) for each in every)
    is_named = arcs.id.astype(str).isin([each.lstrip("#") for each in words])
    arcs = pd.concat([arcs[is_named], arcs[~is_named & (arcs.status != REPLACED)]])
    setups = pd.DataFrame({"setup": pd.Series(archive.setups(), dtype=object)})
    tables = [
        Table("arcs", "Arcs", arcs, ARC_HEADINGS | NIGHT | {"reason": "Remark"}),
        Table("setups", "Setups", setups[_fits(setups, words)], {"setup": "Setup"}),
        Table("frames", "Darks, flats and biases", frames, FRAME_HEADINGS | NIGHT),
        Table("products", "Products", uses, PRODUCT_HEADINGS | NIGHT),
    ]
    day = next((each[0].date() for each in map(_period, words) if each and each[1] - each[0] <= timedelta(1)), None)
    if not any(tables) and re.match(r"\d{4}-\d\d?-\d", form.typed["q"]):
        form.read("q", lambda text: _period(text) or as_time(text.split()[0]))
    return view.answer("search", tables, form.status, form=form, nights=[day - timedelta(1), day] if day else [])


def _words(text: str) -> list[str]:
    """Return the words of a query. A time with a space in it is one word, and "solution 12" is "#12"."""
    plain = re.sub(r"(?i)\b(?:solution|id) +#?(?=\d+\b)", "#", text)
    plain = re.sub(r"(\d{4}-\d\d-\d\d) +(?=\d\d?:\d\d)", r"\1T", plain)
    words = [text] if _period(text) else [word for each in plain.split() if (word := each.strip("\"'“”"))]
    if len(text) > MOST_CHARACTERS or len(words) > MOST_WORDS:
        raise BadRequest(f"that is too long; give at most {MOST_WORDS} words and {MOST_CHARACTERS} characters")
    return words


def _period(word: str) -> tuple[datetime, datetime] | None:
    """Return the range of time that a word names, if it is a time."""
    with suppress(BadRequest):
        start, end = as_time(word), as_time(word, end_of_day=True)
        if re.fullmatch(r"\d{5}", word):  # a whole MJD
            return start, start + timedelta(days=1) - timedelta.resolution
        return (start, end) if end > start else (start - NEAR, end + NEAR)
    return None


def _fits(table: pd.DataFrame, words: list[str]) -> "pd.Series[bool]":
    """Return which rows fit every word, each by any of their names, times and IDs."""
    texts = [
        table[name].fillna("").astype(object)
        for name in ("setup", "kind", "science", "output", "name")
        if name in table
    ]
    paths = [table.file.astype(object)] if "file" in table else []
    names = texts + [each.str.replace(r".*[/\\]", "", regex=True) for each in paths]
    fitting = pd.Series(True, table.index)
    for word in words:
        found = [each.str.contains(re.escape(word), case=False) for each in (texts + paths if "/" in word else names)]
        # A file may have been given by another path, and a product's folder is not shown.
        if (name := PureWindowsPath(word).name) != word and "." in name:
            found += [each == name for each in names]
        if "*" in word or "?" in word:
            found += [each.str.match(translate(word.replace("[", "[[]")), case=False) for each in names + paths]
        if len(word) >= LEAST_DIGITS:
            found += [
                table[name].fillna("").astype(object).str.startswith(word.lower())
                for name in ("sha256", "uid")
                if name in table
            ]
        if "id" in table:
            found.append(table.id.astype(str) == word.lstrip("#"))
        if "observed_at" in table and (period := _period(word)):
            found.append(table.observed_at.between(*period))
        fitting &= pd.concat(found, axis=1).astype(bool).any(axis=1)
    return fitting


def _with_nights(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(night=(table.observed_at - timedelta(hours=NOON)).dt.strftime("%Y-%m-%d").astype(object))
