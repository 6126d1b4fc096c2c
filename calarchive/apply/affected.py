"""The products that are out of date: why each is, and by how much it would change."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial, reduce
from typing import TYPE_CHECKING

import numpy as np

from ..errors import BadRequest
from ..solver.model.medium import C_M_S
from ..store.database import Transaction
from ..store.decisions import decisions_about
from ..store.frames import frame_row, load_traces
from ..store.night import night_frame
from ..store.products import products_in_doubt
from ..store.rows import ACCEPTED, FLAGGED, REFILE, WITHDRAW, Inputs, ProductRow, SolutionRow
from ..store.setups import all_setups, find_setups
from ..store.solutions.fingerprint import distances
from ..store.solutions.listing import Filter
from ..store.solutions.load import load_solution
from ..store.solutions.query import Extra, solution_row
from ..times import as_time
from .choice import rule_against
from .locations import Locations
from .products import rules_from_stored
from .staleness import StaleChannel, stale_channels

if TYPE_CHECKING:
    import pandas as pd

SAMPLES_PER_ROW = 128
# If the arcs share no more of their calibrated pixels than this, no one velocity describes the change.
SAME_COVERAGE = 0.9
Sample = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Affected:
    """One channel of a product that is out of date."""

    product: ProductRow
    stale: StaleChannel
    change_m_s: float
    """The rms change of its wavelengths, with the sign of their mean change. NaN if that cannot be told."""
    flux_changes: bool


def time_range(which: Filter) -> tuple[datetime | None, datetime | None]:
    """Return a filter's `since` and `until` as times. Raise `BadRequest` if it asks for a status or `superseded`."""
    if which.status is not None or which.superseded:
        raise BadRequest("products are chosen by their setup and their frame's time, and not by a status")
    since = None if which.since is None else as_time(which.since)
    return since, None if which.until is None else as_time(which.until, end_of_day=True)


def find_affected(tx: Transaction, which: Filter, min_change_m_s: float | None) -> list[Affected]:
    """Return the channels that are out of date. One whose change is unknown, or is in its flux, passes any limit."""
    if min_change_m_s is not None and not min_change_m_s >= 0:
        raise BadRequest(f"the least change must be zero or more, not {min_change_m_s}")
    setups, found = None if which.setup is None else set(find_setups(tx, which.setup).values()), []
    rows, samples = cache(partial(solution_row, tx, extra=Extra.FINGERPRINT)), cache(partial(_sample, tx))
    for product in products_in_doubt(tx, *time_range(which)):
        if setups is not None and setups.isdisjoint(each.setup for each in product.recipe.needs):
            continue
        for each in (e for e in stale_channels(tx, product) if setups is None or e.needs.setup in setups):
            change = _change_m_s(rows, samples, product, each)
            found.append(Affected(product, each, change, _flux_changes(tx, rows, each)))
    return [each for each in found if each.flux_changes or not abs(each.change_m_s) < (min_change_m_s or 0)]


def _change_m_s(
    rows: Callable[[int], SolutionRow], samples: Callable[[int], Sample], product: ProductRow, stale: StaleChannel
) -> float:
    """Return the RMS change of a channel's wavelengths in m/s, signed as their mean change; NaN if it is unknown.

    The change is a weighted sum of the arcs' wavelengths. A reference fibre takes its own shift back out.
    """
    if stale.new is None or stale.profile or not product.complete:
        return math.nan
    if (stale.new.inputs.site, stale.new.inputs.target) != (stale.used.site, stale.used.target):
        return math.nan
    both, time = (stale.used, stale.new.inputs), product.recipe.observed_at
    arcs = [[each for each in (own.solution, own.second) if each] for own in both]
    references = [[own.reference, own.second_reference][: len(ids)] for own, ids in zip(both, arcs, strict=True)]
    if all(references[0]) != all(references[1]):
        return math.nan
    weights = np.concatenate([sign * _weights(rows, ids, time) for sign, ids in zip((-1, 1), arcs, strict=True)])
    sampled = [samples(each) for ids in arcs for each in ids]
    shared = reduce(partial(np.intersect1d, assume_unique=True), (keys for keys, _ in sampled))
    if len(shared) <= SAME_COVERAGE * max(len(keys) for keys, _ in sampled):
        return math.nan
    change = weights @ np.array([values[np.searchsorted(keys, shared)] for keys, values in sampled])
    if all(references[0]):
        change -= weights @ distances([rows(each or 0).fingerprint for ids in references for each in ids]).shift[0]
    return math.copysign(math.sqrt(np.mean(change**2)), change.mean())


def _sample(tx: Transaction, solution_id: int) -> Sample:
    """Return keys for a regular grid of the calibrated pixels, in rising order, and c ln λ at each."""
    solution = load_solution(tx, solution_id).as_presumed()
    orders, rows = np.unique(np.where(solution.calibrated, solution.orders, 0), return_index=True)
    step = 2 ** max(round(math.log2(solution.shape[1] / SAMPLES_PER_ROW)), 0)
    wavelengths = solution.wavelengths()[rows, step // 2 :: step]
    keys = orders[:, None] * 2**20 + np.arange(step // 2, solution.shape[1], step)
    return keys[known := np.isfinite(wavelengths)], C_M_S * np.log(wavelengths[known])


def _weights(rows: Callable[[int], SolutionRow], ids: list[int], time: datetime) -> np.ndarray:
    """Return the weights of one or two arcs for a linear interpolation to `time`."""
    ages = np.array([abs((rows(each).observed_at - time).total_seconds()) for each in ids])
    return ages[::-1] / ages.sum() if len(ids) == 2 else np.ones(1)


def _flux_changes(tx: Transaction, rows: Callable[[int], SolutionRow], stale: StaleChannel) -> bool:
    """Return whether the flux would change. It does with another dark, bias or flat, or with other traces."""
    if stale.new is None:
        return False
    used, new = stale.used, stale.new.inputs
    if stale.needs.camera is None:
        return used.flats != new.flats
    if _for_flux(used) != _for_flux(new) or not set(used.lacking) <= set(new.lacking):
        return True
    old, now = (load_traces(tx, rows(each.solution).channel_id) for each in (used, new))
    names = ("centre", "half_width", "tilt")
    return not all(np.array_equal(getattr(old, name, ()), getattr(now, name, ())) for name in names)


def _for_flux(inputs: Inputs) -> tuple[object, ...]:
    return inputs.darks, inputs.biases, inputs.flat, inputs.flats, inputs.companions


def affected_table(tx: Transaction, locations: Locations, which: Filter, min_change_m_s: float | None) -> pd.DataFrame:
    """Return a table with a row for each product's channel that is out of date, with the reason and the change."""
    import pandas as pd

    rows = []
    for each in find_affected(tx, which, min_change_m_s):
        product, stale, place = each.product, each.stale, locations.place_of(each.product)
        about = (locations.path(product.science_place) or None, locations.output_of(product), stale.needs.setup)
        new = (stale.new.choice.id, stale.new.choice.file) if stale.new else (None, None)
        why = _why(tx, product, stale) if product.complete else "the command that wrote it did not finish"
        known_by = (product.uid, product.label, (place.host if place else product.host) or None)
        sizes = (each.change_m_s, each.flux_changes)
        rows.append(
            (*about, product.applied_at, stale.used.solution, *new, why, *sizes, *known_by, product.recipe.observed_at)
        )
    names = [
        "science",
        "output",
        "setup",
        "applied_at",
        "used_id",
        "id",
        "file",
        "reason",
        "change_m_s",
        "flux_changes",
    ]
    kinds = {"used_id": "Int64", "id": "Int64", "change_m_s": "float64", "flux_changes": "bool"}
    return pd.DataFrame(rows, columns=[*names, "uid", "name", "host", "observed_at"]).astype(kinds)


def _why(tx: Transaction, product: ProductRow, stale: StaleChannel) -> str:
    """Return the reason why a product's channel is out of date, in words."""
    used, new = stale.used, stale.new
    if stale.profile:
        return f"the profile {stale.profile} has come since, and may read its frame in another way"
    if new is None or (new.inputs.solution, new.inputs.second) != (used.solution, used.second):
        lapses = (_lapse(tx, each, stale.needs.setup) for each in (used.solution, used.second) if each)
        return next(filter(None, lapses), None) or _passed_over(tx, product, stale)
    if (new.inputs.reference, new.inputs.second_reference) != (used.reference, used.second_reference):
        lapses = (_lapse(tx, each, None) for each in (used.reference, used.second_reference) if each)
        return f"in the reference fibre, {next(filter(None, lapses), 'another frame now serves better')}"
    for kind, before, wanted in (
        ("dark", sum(used.darks, ()), sum(new.inputs.darks, ())),
        ("bias", used.biases, new.inputs.biases),
        ("flat", sum(used.flats, ()), sum(new.inputs.flats, ())),
    ):
        if before != wanted:
            return _other_frames(tx, kind, before, wanted)
    if new.inputs.site != used.site:
        return "another site has been given since"
    if new.inputs.target != used.target:
        return "coordinates have been given for its object since"
    if new.inputs.companions != used.companions:
        return "the arcs that were taken with its own have changed"
    if back := next((night_frame(tx, each) for each in used.lacking if each not in new.inputs.lacking), None):
        return f"it was made without the {back.kind} {back.path}, which has been ingested again"
    return "its arc's flat is now another"


def _other_frames(tx: Transaction, kind: str, before: tuple[str, ...], wanted: tuple[str, ...]) -> str:
    """Return the reason why a product would now use other darks, biases or flats, given their hashes."""
    gone = (night_frame(tx, each) for each in before if each not in wanted)
    if bad := next((each for each in gone if each and each.status != ACCEPTED), None):
        return f"the {kind} {bad.path} is now {bad.status}: {bad.reason}"
    fresh = next((night_frame(tx, each) for each in wanted if each not in before), None)
    return f"the {kind} {fresh.path} has come since" if fresh else f"its {kind} no longer fits it"


def _lapse(tx: Transaction, solution_id: int, setup: str | None) -> str | None:
    """Return what has happened to a solution that was used, if it can be used no longer."""
    row = solution_row(tx, solution_id, Extra.RECIPE)
    if frame_row(tx, row.frame_id).withdrawn_at:
        later = (each for each in decisions_about(tx, [row.sha256])[row.sha256] if each.id not in row.recipe.decisions)
        if any(each.kind in (REFILE, WITHDRAW) for each in later):
            return f"the frame of solution {row.id} was withdrawn or re-filed"
        return f"the frame of solution {row.id} was read again, for a new flat or dark, or for resolve"
    if setup and (name := all_setups(tx)[row.setup_id].name) != setup:
        return f"solution {row.id} is now in the setup {name}; apply again, so that the frame's setting is heeded"
    if row.anchor_id and not solution_row(tx, row.anchor_id).is_usable:
        return f"solution {row.id} rests on solution {row.anchor_id}, which is no longer accepted"
    if row.status != ACCEPTED and (row.superseded_at is None or row.status == FLAGGED):
        return f"solution {row.id} is now {row.status}: {row.reason}"
    return f"solution {row.id} was solved again" if row.superseded_at else None


def _passed_over(tx: Transaction, product: ProductRow, stale: StaleChannel) -> str:
    """Return the reason why an arc that is still usable is no longer chosen for a product."""
    rules, time = rules_from_stored(product.recipe.rules), product.recipe.observed_at
    for each in filter(None, (stale.used.solution, stale.used.second)):
        rule = rule_against(tx, solution_row(tx, each), time, rules, stale.needs.station)
        if rule and (stale.new or not rule.is_epoch_boundary):
            return f"solution {each} is now {rule.reason}"
    return "another arc now serves better" if stale.new else "no arc is allowed any more"
