"""The best calibration as arrays, for a pipeline that wants no files."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ..files import path_text
from ..history.configurations.setups import one_setup
from ..options import Rules
from ..solver.model.medium import Medium, from_vacuum
from ..store.database import Database, Transaction
from ..store.solutions.load import load_solution
from .calibrate import calibrate
from .checks.compare import laid
from .choice import Choice, choose
from .products import record_product
from .science import Science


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


def for_setup(tx: Transaction, setup: str, time: datetime, rules: Rules, medium: Medium) -> Wavelengths:
    (choice,) = choose(tx, [one_setup(tx, setup, rules.replayed_at)], time, rules)
    first = load_solution(tx, choice.id)
    vacuum = first.wavelengths()
    if choice.second_id:
        second, width = load_solution(tx, choice.second_id).as_presumed(), first.shape[1]
        other = laid(
            second, first.as_presumed().orders, second.wavelength(np.arange(second.shape[0])[:, None], np.arange(width))
        )
        vacuum = vacuum + choice.second_weight * (other - vacuum)
    errors = np.where(np.isfinite(vacuum), first.uncertainties(), np.nan)
    return Wavelengths(choice, medium, first.orders, from_vacuum(vacuum, medium), errors)


def for_science(database: Database, science: Science, rules: Rules, medium: Medium, record: bool) -> list[Wavelengths]:
    with database.reading() as tx:
        made = calibrate(tx, science, rules)
    if record:
        with database.writing() as tx:
            label = f"{path_text(science.frame.path)} (as arrays)"
            record_product(tx, label, science, made, rules, {"arrays": True}, {})
    found = []
    for each in made:
        errors = np.where(np.isfinite(each.wavelengths), each.errors() if each.errors else np.nan, np.nan)
        flux = None if each.channel.array.flux is None else each.channel.array.flux[each.channel.rows]
        found.append(Wavelengths(each.choice, medium, each.orders, from_vacuum(each.wavelengths, medium), errors, flux))
    return found
