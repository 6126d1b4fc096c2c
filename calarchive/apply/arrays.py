"""The best calibration as arrays, for a pipeline that wants no files."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from ..history.configurations.setups import one_setup
from ..named import File
from ..options import Rules
from ..solver.model.medium import Medium, from_vacuum
from ..store.clock import last_write
from ..store.database import Database, Transaction
from ..store.products import end_products, uses_recorded_as
from ..store.rows import ChannelResult, Inputs, Needs, ProductNotes, ProductRecipe
from ..store.solutions.load import load_solution
from .blaze import with_blaze
from .calibrate import Calibration, calibrate
from .checks.compare import laid
from .choice import Choice, choose
from .gather import gather
from .inputs import Selection
from .interpolation import interpolated
from .locations import Locations
from .product_spec import Use
from .products import REPLACED, Entry, entry_for, keep_by_products, new_uid, record_entry, rules_as_stored
from .request import Request
from .science import Science
from .watching import arc_watches
from .wavelengths import Wavelengths

AS_ARRAYS = {"arrays": True}


def for_setup(
    database: Database, setup: str, time: datetime, rules: Rules, medium: Medium, use: Use | None
) -> Wavelengths:
    """Return the wavelengths of a setup's best calibration at a time. Record the use if `use` is given."""
    with database.reading() as tx:
        (choice,) = choose(tx, [one_setup(tx, setup, rules.replayed_at)], time, rules)
        first, second = load_solution(tx, choice.id), load_solution(tx, choice.second_id) if choice.second_id else None
        entry = _entry_for_setup(tx, choice, time, rules) if use else None
    vacuum, errors, uid = first.wavelengths(), first.uncertainties(), None
    if second:
        second, orders = second.as_presumed(), first.as_presumed().orders
        grid = np.arange(second.shape[0])[:, None], np.arange(first.shape[1])
        vacuum = interpolated(vacuum, laid(second, orders, second.wavelength(*grid)), choice.second_weight)
        if (lacking := np.isfinite(vacuum) & np.isnan(errors)).any():
            errors[lacking] = laid(second, orders, second.uncertainty(*grid))[lacking]
    if use and entry:
        with database.writing() as tx:
            uid = _record(
                tx, Locations(database.folder), use, entry, min(rules.replayed_at or entry.seen_at, entry.seen_at)
            )
    return Wavelengths(choice, medium, first.orders, from_vacuum(vacuum, medium), errors, uid=uid)


def _entry_for_setup(tx: Transaction, choice: Choice, time: datetime, rules: Rules) -> Entry:
    own = Selection(Needs(choice.setup), choice, Inputs(choice.id, choice.second_id))
    recipe = ProductRecipe("", "", time, rules_as_stored(rules), AS_ARRAYS, (own.needs,), (own.inputs,), {})
    return Entry(recipe, [ChannelResult(choice.fit, None)], arc_watches(tx, time, [own], rules), last_write(tx))


def for_science(
    database: Database, file: File, request: Request, rules: Rules, medium: Medium, use: Use | None
) -> list[Wavelengths]:
    """Calibrate a science frame, and return the arrays of each channel. Record the use if `use` is given."""
    science, uid = Science.read(database, file, request, rules), None
    with database.reading() as tx:
        gathered = gather(tx, science, rules)
    made = [with_blaze(database, science, each, rules) for each in calibrate(database, science, gathered, rules)]
    if use:
        with database.writing() as tx:
            keep_by_products(tx, science, made)
            entry = entry_for(science, gathered, made, rules, AS_ARRAYS, {})
            uid = _record(tx, Locations(database.folder), use, entry, gathered.as_of)
    return [_as_arrays(each, medium, uid) for each in made]


def _as_arrays(made: Calibration, medium: Medium, uid: str | None) -> Wavelengths:
    array, rows = made.channel.array, made.channel.rows
    errors = np.where(np.isfinite(made.wavelengths), made.errors() if made.errors else np.nan, np.nan)
    flags = array.extraction.flags if array.extraction else array.mask
    own = (None if each is None else each[rows] for each in (array.flux, array.error, flags, array.blaze))
    return Wavelengths(made.choice, medium, made.orders, from_vacuum(made.wavelengths, medium), errors, *own, uid=uid)  # type: ignore[misc]


def _record(tx: Transaction, locations: Locations, use: Use, entry: Entry, as_of: datetime) -> str:
    """Record a use, and return its ID. It replaces an earlier one of the same name, exposure and setups."""
    recipe, setups = entry.recipe, [each.setup for each in entry.recipe.needs]
    earlier = uses_recorded_as(tx, use.label, recipe.science_sha256, recipe.observed_at)
    end_products(tx, (each.id for each in earlier if [own.setup for own in each.recipe.needs] == setups), REPLACED)
    output = f"{recipe.science_path or use.label or setups[0]} (as arrays)"
    about = ProductNotes(
        new_uid(), use.label, use.host, output, None, locations.note(use.host, recipe.science_path), as_of
    )
    record_entry(tx, about, entry)
    return about.uid
