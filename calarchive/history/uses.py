"""Which calibration each product was given, and which of those answers have gone out of date."""

from __future__ import annotations

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Row, func, select

from ..options import Rules
from ..reading.frame import Frame
from ..store import models as m
from ..store.load import solution_row
from ..store.write import new_row, path_text
from ..times import now
from .selection import Choice, NoCalibration, choose
from .verdicts import anchor_stands

if TYPE_CHECKING:
    import pandas as pd

    UseRow = Row[m.Use, str]


def rules_as_stored(rules: Rules) -> dict[str, Any]:
    kept = (
        "max_age_hours",
        "before",
        "interpolate",
        *["force"] * rules.force,
        *["simultaneous"] * (not rules.simultaneous),
    )
    return {name: getattr(rules, name) for name in kept}


def latest_uses(connection: Connection, output_path: str) -> list[UseRow]:
    """One for each channel of that product, with its setup's `name`."""
    own = m.Use.output_path == output_path
    latest = select(func.max(m.Use.applied_at)).where(own).scalar_subquery()
    query = select(m.Use, m.Setup.name).join(m.Setup).where(own, m.Use.applied_at == latest)
    return list(connection.execute(query.order_by(m.Use.id)))


def stale_among(connection: Connection, uses: list[UseRow]) -> list[tuple[UseRow, Choice | None]]:
    """Of one product's uses, those whose answer would now be another, or none; each with that answer."""
    try:
        found = choose(connection, [use.name for use in uses], uses[0].observed_at, Rules(**uses[0].rules))
    except NoCalibration as error:
        found = list(error.found)
    pairs = ((use, next((choice for choice in found if choice.setup == use.name), None)) for use in uses)
    return [
        (use, new)
        for use, new in pairs
        if not new or (new.id, new.second_id) != (use.solution_id, use.second_solution_id)
    ]


def record_use(
    connection: Connection, frame: Frame, output: Path, choices: list[Choice], rules: Rules, options: dict[str, Any]
) -> None:
    shared = {
        "science_path": path_text(frame.path),
        "science_sha256": frame.sha256,
        "output_path": path_text(output),
        "observed_at": frame.observed_at,
        "rules": rules_as_stored(rules),
        "options": options,
        "applied_at": now(),
    }
    for choice in choices:
        setup_id = solution_row(connection, choice.id).setup_id
        used = {"solution_id": choice.id, "second_solution_id": choice.second_id, "fit": choice.fit}
        new_row(connection, m.Use, setup_id=setup_id, **used, **shared)


def affected(connection: Connection) -> pd.DataFrame:
    """Of each product's latest use, the channels whose answer would now be another, or none."""
    import pandas as pd

    latest = select(m.Use.output_path, func.max(m.Use.applied_at).label("at")).group_by(m.Use.output_path).subquery()
    query = select(m.Use, m.Setup.name).join(m.Setup).order_by(m.Use.applied_at, m.Use.output_path, m.Use.id)
    query = query.join(latest, (latest.c.output_path == m.Use.output_path) & (latest.c.at == m.Use.applied_at))
    rows = []
    for _, group in groupby(connection.execute(query).all(), lambda use: use.output_path):
        for use, new in stale_among(connection, list(group)):
            why = _why(connection, use.setup_id, [use.solution_id, use.second_solution_id], new)
            about = (use.science_path, use.output_path, use.name, use.applied_at, use.solution_id)
            rows.append((*about, new and new.id, new and new.file, why))
    names = ["science", "output", "setup", "applied_at", "used_id", "id", "file", "reason"]
    return pd.DataFrame(rows, columns=names).astype({"used_id": "Int64", "id": "Int64"})


def _why(connection: Connection, setup_id: int, used: list[int | None], new: Choice | None) -> str:
    for row in (solution_row(connection, each) for each in used if each):
        if connection.scalar(select(m.Frame.withdrawn_at).where(m.Frame.id == row.frame_id)):
            return f"the frame of solution {row.id} was withdrawn or re-filed"
        if row.setup_id != setup_id:
            name = connection.scalar(select(m.Setup.name).where(m.Setup.id == row.setup_id))
            return f"solution {row.id} is now in the setup {name}; apply again, so that the frame's setting is heeded"
        if row.anchor_id and not anchor_stands(connection, row.anchor_id):
            return f"solution {row.id} rests on solution {row.anchor_id}, which is no longer accepted"
        if row.superseded_at is not None:
            return f"solution {row.id} was solved again"
        if row.status != m.ACCEPTED:
            return f"solution {row.id} is now {row.status}: {row.reason}"
    if new is None:
        return "no arc is allowed any more"
    ruled_out = [c for c in new.candidates if c.id in used and c.verdict.startswith("across")]
    return f"solution {ruled_out[0].id} is now {ruled_out[0].verdict}" if ruled_out else "another arc now serves better"
