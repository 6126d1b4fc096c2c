"""The best calibration as arrays, for a pipeline that wants no files."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from ..history.selection import Choice, choose
from ..history.settings import one_setup
from ..history.uses import record_use
from ..options import Rules
from ..solver.model.medium import Medium, from_vacuum
from ..store.database import Database
from ..store.load import load_solution
from ..witnesses.hearing import laid
from .choose import Science, calibrations


@dataclass(frozen=True, eq=False)
class Wavelengths:
    """One channel's. Arrays are of (rows, pixels), and NaN where there is no calibration."""

    choice: Choice
    """Where they come from, and their expected error from drift."""
    medium: Medium
    orders: np.ndarray
    wavelengths: np.ndarray
    errors: np.ndarray
    """1σ in Å, from the arc's fit."""
    flux: np.ndarray | None = None
    """A science frame's, in the same rows. A raw one is extracted."""


def for_setup(connection: Connection, setup: str, time: datetime, rules: Rules, medium: Medium) -> Wavelengths:
    (choice,) = choose(connection, [one_setup(connection, setup, rules.replayed_at)], time, rules)
    first = load_solution(connection, choice.id)
    vacuum = first.wavelengths()
    if choice.second_id:
        second, width = load_solution(connection, choice.second_id), first.shape[1]
        other = laid(second, first.orders, second.wavelength(np.arange(second.shape[0])[:, None], np.arange(width)))
        vacuum = vacuum + choice.second_weight * (other - vacuum)
    errors = np.where(np.isfinite(vacuum), first.uncertainties(), np.nan)
    return Wavelengths(choice, medium, first.orders, from_vacuum(vacuum, medium), errors)


def for_science(database: Database, science: Science, rules: Rules, medium: Medium, record: bool) -> list[Wavelengths]:
    with database.reading() as connection:
        made = calibrations(connection, science, rules)
    if record:
        with database.writing() as connection:
            label = Path(f"{science.frame.path} (as arrays)")
            record_use(connection, science.frame, label, [each.choice for each in made], rules, {"arrays": True})
    found = []
    for each in made:
        errors = np.where(np.isfinite(each.wavelengths), each.errors() if each.errors else np.nan, np.nan)
        flux = None if each.channel.array.flux is None else each.channel.array.flux[each.channel.rows]
        found.append(Wavelengths(each.choice, medium, each.orders, from_vacuum(each.wavelengths, medium), errors, flux))
    return found
