"""Load solutions as `SolutionRow`s."""

from collections.abc import Iterable
from enum import Flag, auto
from functools import cache
from typing import Any

from sqlalchemy import Select, bindparam, exists, func, select
from sqlalchemy.orm import aliased

from ...errors import NotFound
from ...light import LAMP, SOURCES
from ..database import Transaction
from ..rows import Part, Recipe, SolutionRow
from ..schema import models as m
from ..statements import chunks

MAX_ID = 2**31 - 1
s, _LATER = m.Solution, aliased(m.Frame)
VERDICT = ("setup_id", "status", "reason", "starts_epoch")
_OWN = [name for name in SolutionRow._fields if name in s.__table__.c and name not in (*VERDICT, "recipe", "settings")]


class Extra(Flag):
    """Fields of a `SolutionRow` that are too slow to load unless they are needed."""

    NONE = 0
    RECIPE = auto()
    """`recipe` and `settings`."""
    FINGERPRINT = auto()
    ORDERS = auto()
    CHANNEL = auto()
    """`part`, `n_rows` and `raw`."""
    PATTERN = auto()
    CARDS = auto()
    """`header`, `setting_cards` and `profile`."""


@cache
def rows_query(extra: Extra) -> Select[Any]:
    """Return the query for `SolutionRow`s with these extra fields, and with their current verdicts."""
    return without_verdict(extra).add_columns(*(getattr(s, name) for name in VERDICT))


@cache
def without_verdict(extra: Extra) -> Select[Any]:
    """Return the query for `SolutionRow`s with these extra fields, less the columns in `VERDICT`."""
    lamp = (func.coalesce(s.source, "") + "/" + func.coalesce(m.Frame.lamp, "")).label("lamp")
    own = (*(getattr(s, name) for name in _OWN), s.dense)
    query: Any = select(*own, m.Frame.path, m.Frame.sha256, m.Frame.exposure_s, m.Frame.station, lamp)
    query = query.select_from(s).join(m.Frame, s.frame_id == m.Frame.id)
    if extra & (Extra.FINGERPRINT | Extra.ORDERS):
        query = query.outerjoin(m.Detail, m.Detail.solution_id == s.id)
    if Extra.CHANNEL in extra:
        query = query.join(m.Channel, s.channel_id == m.Channel.id)
    if Extra.PATTERN in extra:
        query = query.outerjoin(m.ModePattern, m.ModePattern.channel_id == s.channel_id)
    raw = exists().where(m.Extraction.channel_id == s.channel_id).label("raw")
    further = {
        Extra.RECIPE: (s.recipe, s.settings),
        Extra.FINGERPRINT: (m.Detail.fingerprint,),
        Extra.ORDERS: (m.Detail.orders,),
        Extra.CHANNEL: (m.Channel.source.label("array"), m.Channel.file_rows, m.Channel.n_rows, raw),
        Extra.PATTERN: (m.ModePattern.pattern,),
        Extra.CARDS: (m.Frame.header, m.Frame.setting_cards, m.Frame.profile),
    }
    return query.add_columns(*(column for each in extra for column in further[each]))


def fetch(tx: Transaction, query: Select[Any], values: dict[str, Any] | None = None) -> list[SolutionRow]:
    """Run a query for solutions with these parameter values, and return its rows as `SolutionRow`s."""
    result = tx.execute(query, values)
    names = list(result.keys())
    return [_typed(dict(zip(names, row, strict=True))) for row in result]


def _typed(values: dict[str, Any]) -> SolutionRow:
    values["light"] = SOURCES[values["source"]] if values.pop("dense") else LAMP
    if "array" in values:
        values["part"] = Part(values.pop("array"), values.pop("file_rows"))
    if (stored := values.get("recipe")) is not None:
        values["recipe"] = Recipe(
            **stored | {name: tuple(stored.get(name, ())) for name in ("decisions", "other_flats", "darks")}
        )
    return SolutionRow(**values)


@cache
def _by_id(extra: Extra) -> Select[Any]:
    """Return the query for one solution by its id. It is cached, since building it takes longer than running it."""
    return rows_query(extra).where(s.id == bindparam("id"))


def solution_row(tx: Transaction, solution_id: int, extra: Extra = Extra.NONE) -> SolutionRow:
    """Return the solution that has this id. Raise `NotFound` if there is none."""
    found = fetch(tx, _by_id(extra), {"id": solution_id}) if 0 < solution_id <= MAX_ID else []
    if not found:
        raise NotFound(f"the archive has no solution {solution_id}; calarchive list shows those that it has")
    return found[0]


def solution_rows(tx: Transaction, ids: Iterable[int]) -> dict[int, SolutionRow]:
    """Return the solutions that have these ids, by id. An unknown id is left out."""
    query = rows_query(Extra.NONE)
    return {row.id: row for chunk in chunks(ids) for row in fetch(tx, query.where(s.id.in_(chunk)))}


def last_solutions(
    tx: Transaction, sha256s: Iterable[str], extra: Extra = Extra.RECIPE | Extra.CHANNEL
) -> dict[str, list[SolutionRow]]:
    """Return each file's solutions, one for each channel: those that stand, or that stood when it was withdrawn."""
    query = rows_query(extra).where(
        s.superseded_at.is_not_distinct_from(m.Frame.withdrawn_at),
        ~exists().where(_LATER.sha256 == m.Frame.sha256, _LATER.id > m.Frame.id),
    )
    found: dict[str, list[SolutionRow]] = {}
    for chunk in chunks(sha256s):
        for row in fetch(tx, query.where(m.Frame.sha256.in_(chunk)).order_by(s.channel_id)):
            found.setdefault(row.sha256, []).append(row)
    return found


def resting_on(tx: Transaction, ids: Iterable[int]) -> list[SolutionRow]:
    """Return the current solutions of combs and etalons that were made from any of these solutions."""
    return [row for chunk in chunks(ids) for row in fetch(tx, _resting_on(), {"ids": chunk})]


@cache
def _resting_on() -> Select[Any]:
    dependents = select(m.Dependency.solution_id).where(
        m.Dependency.input_solution_id.in_(bindparam("ids", expanding=True))
    )
    return rows_query(Extra.NONE).where(s.dense, s.superseded_at.is_(None), s.id.in_(dependents))
