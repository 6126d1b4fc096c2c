"""Calibrate science frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from sqlalchemy import Connection

from .errors import BadRequest, FileError
from .history.selection import Choice, NoCalibration, choose
from .history.timeline import Timeline
from .history.uses import record_use
from .options import ReadOptions, Rules
from .reading.content import read_content
from .reading.frame import Channel, Frame
from .solver import Solution
from .solver.medium import Medium
from .store import models as m
from .store.database import Database
from .store.load import load_record, load_solution, solution_of, solution_row

if TYPE_CHECKING:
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
            record_use(connection, frame, output, choices, rules)
    return [replace(choices[0], warnings=(*choices[0].warnings, *notes)), *choices[1:]]


def _calibrate(
    connection: Connection, frame: Frame, channel: Channel, choice: Choice, first_order: int | None
) -> tuple[Calibrated, Choice]:
    from .products.alignment import science_orders, wavelengths_for
    from .products.export import record_cards
    from .products.wave import Calibrated

    record = load_record(connection, choice.id)
    arc = solution_of(record)
    disputed = _numbering_is_disputed(connection, choice.id, arc, frame.identified())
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


def _numbering_is_disputed(connection: Connection, solution_id: int, arc: Solution, time: datetime) -> bool:
    """Do other arcs of about that time number the same count of rows differently?"""
    timeline = Timeline(connection, solution_row(connection, solution_id).setup_id)
    before, after = timeline.around(timeline.accepted(m.Detail.orders).join(m.Detail), time, NUMBERINGS)
    alike = np.array([row.orders for row in before + after if len(row.orders) == arc.shape[0]] or [arc.orders])
    return bool(((alike != arc.orders) & (alike > 0) & (arc.orders > 0)).any())
