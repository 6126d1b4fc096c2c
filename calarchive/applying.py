"""Calibrate science frames, remember what was used, and find the uses that have gone out of date."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from sqlalchemy import Connection, func, select

from .errors import BadRequest, FileError
from .history.selection import Choice, NoCalibration, choose
from .history.timeline import Timeline
from .options import ReadOptions, Rules
from .reading.content import read_content
from .reading.frame import Channel, Frame
from .solver.medium import Medium
from .store import models as m
from .store.database import Database
from .store.load import load_record, load_solution, solution_row
from .store.write import new_row, path_text
from .times import now

if TYPE_CHECKING:
    import pandas as pd

    from .products.wave import Calibrated

# Arcs on either side whose numbering is consulted when a science frame does not give its own.
NUMBERINGS = 10


@dataclass(frozen=True, kw_only=True)
class Writing:
    """How `apply` writes."""

    medium: Medium | None = None
    """None is vacuum, but air for e2ds cards."""
    cards: str | None = None
    """"multispec" or "e2ds", to put the wavelengths in the header too."""
    first_order: int | None = None
    """The order number of the frame's first row, if its rows differ from the arc's."""
    overwrite: bool = False


def wanted_channels(frame: Frame, names: Sequence[str]) -> list[Channel]:
    """The named channels, or else all that have light."""
    frame.identified()
    channels = [channel for channel in frame.channels if channel.rows.size]
    if not channels:
        first = frame.channels[0]
        raise FileError(
            first.unreadable or f"{frame.path}: it holds {first.light}, not spectra ({first.light_evidence})"
        )
    if unknown := set(names) - {channel.name for channel in channels}:
        has = ", ".join(channel.name for channel in channels) or "only one, with no name"
        raise BadRequest(f"{frame.path}: no channel {', '.join(sorted(unknown))}; it has {has}")
    return [c for c in channels if (c.name in names if names else c.light != "dark")] or channels


def choose_for(connection: Connection, frame: Frame, channels: Sequence[Channel], rules: Rules) -> list[Choice]:
    return choose(
        connection, [frame.setup(channel) for channel in channels], frame.identified(), rules, str(frame.path)
    )


def apply(
    database: Database,
    science: Path,
    output: Path,
    names: Sequence[str],
    reading: ReadOptions,
    rules: Rules,
    how: Writing,
) -> list[Choice]:
    from .products.files import check_target, staged
    from .products.science import with_wavelengths
    from .reading.fitsfile import FitsFile, is_fits
    from .reading.profile import own_profiles
    from .reading.read import parse_frame

    check_target(output, how.overwrite, [science, *([database.path] if database.path else [])])
    content = read_content(science)
    if not is_fits(content):
        raise FileError(f"{science}: not a FITS file")
    frame = parse_frame(science, content, reading, own_profiles(reading.profiles))
    channels = wanted_channels(frame, names)
    if how.first_order is not None and len(channels) > 1:
        raise BadRequest(f"{science}: --first-order numbers one channel, and it has several; name one with --channel")
    with database.reading() as connection:
        choices = choose_for(connection, frame, channels, rules)
        made = [_calibrate(connection, frame, *pair, how.first_order) for pair in zip(channels, choices, strict=True)]
    calibrated, choices = [each for each, _ in made], [choice for _, choice in made]
    product, notes = with_wavelengths(FitsFile(science, content), content, calibrated, how.medium, how.cards)
    # The use is on record before the product appears: a record too many is harmless, and one too few is not.
    with staged(output, how.overwrite) as draft:
        draft.write_bytes(product)
        with database.writing() as connection:
            _record_use(connection, frame, output, choices, rules)
    return [replace(choices[0], warnings=(*choices[0].warnings, *notes)), *choices[1:]]


def _calibrate(
    connection: Connection, frame: Frame, channel: Channel, choice: Choice, first_order: int | None
) -> tuple[Calibrated, Choice]:
    from .products.alignment import science_orders, wavelengths_for
    from .products.export import record_cards
    from .products.wave import Calibrated

    record, arc = load_record(connection, choice.id), load_solution(connection, choice.id)
    timeline = Timeline(connection, solution_row(connection, choice.id).setup_id)
    before, after = timeline.around(timeline.accepted(m.Detail.orders).join(m.Detail), frame.identified(), NUMBERINGS)
    alike = np.array([row.orders for row in before + after if len(row.orders) == arc.shape[0]] or [arc.orders])
    disputed = bool(((alike != arc.orders) & (alike > 0) & (arc.orders > 0)).any())
    orders, wavelengths = np.zeros(channel.array.shape[0], int), np.full(channel.array.shape, np.nan)
    orders[channel.rows] = np.maximum(science_orders(frame, channel, arc, first_order, disputed), 0)
    own = wavelengths_for(arc, orders[channel.rows])
    cards = record_cards(record) | {"CALAGE": round(choice.age_hours, 4), "CALERR": choice.expected_error_m_s}
    if choice.second_id is not None:
        second = load_solution(connection, choice.second_id)
        if second.shape[1] != arc.shape[1]:
            raise NoCalibration(f"{frame.path}: solutions {choice.id} and {choice.second_id} differ in their pixels")
        own += choice.second_weight * (wavelengths_for(second, orders[channel.rows]) - own)
        cards |= {"CALIDB": choice.second_id, "CALARB": choice.second_file, "CALWGT": choice.second_weight}
    wavelengths[channel.rows] = own
    if len(lacking := channel.rows[np.isnan(own).all(axis=1)]):
        choice = replace(
            choice,
            warnings=(*choice.warnings, f"WAVE is NaN in rows {lacking.tolist()}: the arc does not calibrate them"),
        )
    cards |= {"CALWRN": "; ".join(choice.warnings)} if choice.warnings else {}
    return Calibrated(channel.name, channel.array.source, channel.array.transposed, wavelengths, orders, cards), choice


def _record_use(connection: Connection, frame: Frame, output: Path, choices: list[Choice], rules: Rules) -> None:
    shared = {
        "science_path": path_text(frame.path),
        "science_sha256": frame.sha256,
        "output_path": path_text(output),
        "observed_at": frame.observed_at,
        "rules": {"max_age_hours": rules.max_age_hours, "before": rules.before, "interpolate": rules.interpolate},
        "applied_at": now(),
    }
    for choice in choices:
        setup_id = solution_row(connection, choice.id).setup_id
        new_row(
            connection, m.Use, setup_id=setup_id, solution_id=choice.id, second_solution_id=choice.second_id, **shared
        )


def affected(connection: Connection) -> pd.DataFrame:
    """Of each product's latest use, the channels whose answer would now be another, or none."""
    import pandas as pd

    latest = select(m.Use.output_path, func.max(m.Use.applied_at).label("at")).group_by(m.Use.output_path).subquery()
    query = select(m.Use, m.Setup.name).join(m.Setup).order_by(m.Use.applied_at, m.Use.output_path, m.Use.id)
    query = query.join(latest, (latest.c.output_path == m.Use.output_path) & (latest.c.at == m.Use.applied_at))
    rows = []
    for _, group in groupby(connection.execute(query).all(), lambda use: use.output_path):
        uses = list(group)
        try:
            found = choose(connection, [use.name for use in uses], uses[0].observed_at, Rules(**uses[0].rules))
        except NoCalibration as error:
            found = list(error.found)
        for use in uses:
            new = next((choice for choice in found if choice.setup == use.name), None)
            if new is None or (new.id, new.second_id) != (use.solution_id, use.second_solution_id):
                why = _why(connection, [use.solution_id, use.second_solution_id], new)
                about = (use.science_path, use.output_path, use.name, use.applied_at, use.solution_id)
                rows.append((*about, new and new.id, new and new.file, why))
    names = ["science", "output", "setup", "applied_at", "used_id", "id", "file", "reason"]
    return pd.DataFrame(rows, columns=names).astype({"used_id": "Int64", "id": "Int64"})


def _why(connection: Connection, used: list[int | None], new: Choice | None) -> str:
    for row in (solution_row(connection, each) for each in used if each):
        if row.superseded_at is not None:
            return f"solution {row.id} was solved again"
        if row.status != m.ACCEPTED:
            return f"solution {row.id} is now {row.status}: {row.reason}"
    if new is None:
        return "no arc is allowed any more"
    ruled_out = [c for c in new.candidates if c.id in used and c.verdict.startswith("across")]
    return f"solution {ruled_out[0].id} is now {ruled_out[0].verdict}" if ruled_out else "another arc now serves better"
