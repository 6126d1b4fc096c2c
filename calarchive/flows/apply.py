"""Calibrate science frames."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import Connection

from ..errors import FileError
from ..history.selection import Choice
from ..history.uses import record_use
from ..options import Rules
from ..solver.model.medium import Medium
from ..store.database import Database
from ..store.load import load_record
from ..store.write import path_text
from ..times import as_time, iso

if TYPE_CHECKING:
    from ..products.wave import Calibrated
    from .choose import Calibration, Request, Science


@dataclass(frozen=True, kw_only=True)
class Writing:
    """How `apply` writes."""

    medium: Medium | None = None
    """None is vacuum, but air for e2ds cards."""
    cards: str | None = None
    """"multispec" or "e2ds", to put the wavelengths in the header too."""
    first_order: int | None = None
    """The order number of the frame's first row, if its rows differ from the arc's. As in `ReadOptions`."""
    overwrite: bool = False


def options_as_stored(request: Request, how: Writing) -> dict[str, Any]:
    """All that is needed, with the rules, to make a product again."""
    reading, time = asdict(request.reading), request.reading.observed_at
    reading["profiles"] = [path_text(Path(each)) for each in request.reading.profiles]
    reading["observed_at"] = iso(as_time(time)) if time else None
    chosen = {"setup": request.setup, "channels": list(request.channels)}
    return chosen | {"reading": reading, "medium": how.medium, "cards": how.cards}


def apply(database: Database, science: Science, output: Path, rules: Rules, how: Writing) -> list[Choice]:
    from ..files import as_named, check_target, staged, write_file
    from ..products.science import with_wavelengths
    from .choose import calibrations

    if science.file is None:
        raise FileError(f"{science.frame.path}: not a FITS file")
    with database.reading() as connection:
        made = calibrations(connection, science, rules)
        calibrated = [_for_writing(connection, each) for each in made]
    choices = [each.choice for each in made]
    beside = output.with_name(f"{output.name.partition('.fit')[0]}_wave.fits")
    product, notes, wave_file = with_wavelengths(
        science.file, science.content, calibrated, how.medium, how.cards, beside.name
    )
    if wave_file:
        check_target(beside, how.overwrite, [science.frame.path])
    # The use is on record before the product appears: a record too many is harmless, and one too few is not.
    with staged(output, how.overwrite) as draft:
        draft.write_bytes(as_named(output, product))
        with database.writing() as connection:
            record_use(connection, science.frame, output, choices, rules, options_as_stored(science.request, how))
        if wave_file:
            write_file(beside, wave_file, how.overwrite)
    return [replace(choices[0], warnings=(*choices[0].warnings, *notes)), *choices[1:]]


def _for_writing(connection: Connection, made: Calibration) -> Calibrated:
    from ..products.export import record_cards
    from ..products.wave import Calibrated

    channel, choice, array = made.channel, made.choice, made.channel.array
    orders, wavelengths = np.zeros(array.shape[0], int), np.full(array.shape, np.nan)
    orders[channel.rows], wavelengths[channel.rows] = made.orders, made.wavelengths
    errors = np.full(array.shape, np.nan)
    errors[channel.rows] = np.where(np.isfinite(made.wavelengths), made.errors() if made.errors else np.nan, np.nan)
    cards = record_cards(load_record(connection, choice.id)) | {"CALSET": choice.setup}
    cards |= {"CALAGE": round(choice.age_hours, 4), "CALERR": choice.expected_error_m_s, "CALFIT": choice.fit}
    cards["CALEVI"] = "; ".join(f"{each.witness} {each.says}" for each in choice.evidence)
    if choice.second_id is not None:
        cards |= {"CALIDB": choice.second_id, "CALARB": choice.second_file, "CALWGT": choice.second_weight}
    cards |= {"CALWRN": "; ".join(choice.warnings)} if choice.warnings else {}
    cards |= {"CALSHF": round(array.extraction.shift_px, 3)} if array.extraction else {}
    cards |= {} if choice.drift_m_s is None else {"CALDRF": choice.drift_m_s, "CALDRE": choice.drift_err_m_s}
    cards |= {"CALDRK": made.dark} if made.dark else {}
    return Calibrated(
        channel.name, array.source, array.transposed, wavelengths, orders, cards, extracted=array, errors=errors
    )
