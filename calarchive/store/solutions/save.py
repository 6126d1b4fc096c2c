"""Put solutions and their verdicts into the tables."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import bindparam, delete, select, update

from ...options import Settings
from ...outcome import Outcome
from ...solver import LineList, Result, Solution
from ...solver.lamps.catalogue import source_of
from ...solver.model.medium import C_M_S
from ...version import VERSION
from .. import watches
from ..database import Transaction
from ..decisions import add_line_list
from ..rows import ACCEPTED, REJECTED, SUSPECT, Recipe, Verdict
from ..schema import models as m
from ..statements import into, new_row
from .fingerprint import fingerprint
from .lines import add_lines

# The fields of a `Recipe` that name other results or files.
INPUTS = ("flat", "seed", "anchor", "cavity", "other_flats")
_PLACE: Any = select(m.Channel.frame_id, m.Frame.observed_at).join(m.Frame).where(m.Channel.id == bindparam("id"))
_WATCHED: Any = select(m.Solution.setup_id, m.Solution.observed_at, m.Solution.dense, m.Solution.status).where(
    m.Solution.id == bindparam("id")
)
_UPDATE = update(m.Solution).where(m.Solution.id == bindparam("solution"))


def add_solution(
    tx: Transaction, channel_id: int, setup_id: int, outcome: Outcome, settings: Settings, recipe: Recipe, now: datetime
) -> int:
    """Store the outcome of solving a channel, with its lines, checks and inputs, and return the solution's id.

    It is stored as accepted or rejected on its own checks. Comparing it with history is the caller's next step.
    """
    result, solution, light = outcome.result, outcome.solution, outcome.light
    lines = result.line_list if result else settings.lines or LineList.thar()
    if light.has_modes:  # its lines follow from two frequencies or a cavity, so no list of them is kept
        lines = LineList("modes", np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, "U1"))
    verdict = Verdict(ACCEPTED if solution else REJECTED, outcome.refusal)
    solution_id = new_row(
        tx,
        m.Solution,
        channel_id=channel_id,
        setup_id=setup_id,
        line_list_id=add_line_list(tx, lines),
        source=light.name if light.has_modes else source_of(lines) if solution else None,
        dense=light.has_modes,
        seeded_from=recipe.seed if solution and not solution.orders_withheld else None,
        anchor_id=recipe.anchor,
        cavity_from=recipe.cavity,
        version=VERSION,
        settings=_as_stored(settings, outcome),
        recipe=_recipe_as_stored(recipe),
        created_at=now,
        **tx.execute(_PLACE, {"id": channel_id}).one()._asdict(),
        **verdict._asdict(),
        **(_figures(result) if result and solution else {}),
    )
    add_dependencies(tx, {name: getattr(recipe, name) for name in INPUTS}, solution_id=solution_id)
    if not solution:
        add_verdict(tx, solution_id, setup_id, verdict, {}, now)
    if result:
        _add_result(tx, solution_id, result.as_presumed(), solution)
        add_lines(tx, solution_id, result.as_presumed().lines, light)
    return solution_id


def set_recipe(tx: Transaction, solution_id: int, recipe: Recipe) -> None:
    """Replace a solution's recipe and dependencies. This is for a rejected one that other inputs left unchanged."""
    tx.execute(update(m.Solution).where(m.Solution.id == solution_id).values(recipe=_recipe_as_stored(recipe)))
    tx.execute(delete(m.Dependency).where(m.Dependency.solution_id == solution_id))
    add_dependencies(tx, {name: getattr(recipe, name) for name in INPUTS}, solution_id=solution_id)


def add_dependencies(tx: Transaction, inputs: dict[str, Any], **result: int) -> None:
    """Store the inputs of a solution or a product.

    `inputs` are solutions' ids and files' hashes, or tuples of them, by role. `result` is a `solution_id` or a
    `product_id`.
    """
    rows = [
        {"role": role, "input_solution_id": None, "input_sha256": None}
        | {"input_solution_id" if isinstance(each, int) else "input_sha256": each}
        for role, value in inputs.items()
        for each in _flattened(value)
    ]
    if rows:
        tx.execute(into(m.Dependency), [row | result for row in rows])


def _flattened(value: Any) -> list[int | str]:
    """Return the ids and hashes in a value or in nested tuples, less booleans and empty values."""
    if isinstance(value, tuple):
        return [each for part in value for each in _flattened(part)]
    return [value] if value and value is not True else []


def supersede(tx: Transaction, solution_ids: Sequence[int], now: datetime) -> None:
    """Mark solutions as superseded at `now`, and mark the products that this may affect to be checked again."""
    for each in solution_ids:
        _touch_products(tx, each)
    tx.execute(update(m.Solution).where(m.Solution.id.in_(solution_ids)).values(superseded_at=now))


def _touch_products(tx: Transaction, solution_id: int) -> None:
    """Mark the products whose choice a change to this solution may alter. A rejected solution alters none."""
    setup_id, time, dense, status = tx.execute(_WATCHED, {"id": solution_id}).one()
    if status != REJECTED:
        watches.touch(tx, watches.MODES if dense else watches.LAMPS, watches.watched_name(tx, setup_id), time)


def add_verdict(
    tx: Transaction, solution_id: int, setup_id: int, verdict: Verdict, recipe: dict[str, Any], now: datetime
) -> None:
    """Store a solution's new verdict, copy it to the solution's row, and mark the products that it may affect."""
    values = verdict._asdict() | {"setup_id": setup_id}
    new_row(tx, m.Verdict, solution_id=solution_id, made_at=now, recipe=recipe, **values)
    tx.execute(_UPDATE, values | {"solution": solution_id})
    _touch_products(tx, solution_id)


def reopen(tx: Transaction, solution_id: int) -> None:
    """Set a flagged solution to suspect, so that it is judged again. A verdict must follow in this transaction."""
    tx.execute(update(m.Solution).where(m.Solution.id == solution_id).values(status=SUSPECT))


def _recipe_as_stored(recipe: Recipe) -> dict[str, Any]:
    return {name: value for name, value in asdict(recipe).items() if value}


def _as_stored(settings: Settings, outcome: Outcome) -> dict[str, Any]:
    """Return the value of the column `solutions.settings` for a solution."""
    stored: dict[str, Any] = {"m0": settings.m0, "degrees": settings.degrees}
    stored |= {"steps": list(settings.steps)} if settings.steps else {}
    return stored | (outcome.modes or ({} if settings.lines else {"lamp": "any"}))


def _figures(result: Result) -> dict[str, Any]:
    """Return a result's summary figures, by their column names in `solutions`."""
    solution, lines = result.solution, result.lines[result.lines.fitted]
    width = np.median(lines.fwhm_px)
    return {
        "m0": solution.m0,
        "red_row_first": solution.red_row_first,
        "wavelength_rises": solution.wavelength_rises,
        "n_lines": result.n_lines,
        "scatter_m_s": result.scatter_m_s,
        "precision_m_s": result.precision_m_s,
        "fwhm_px": float(width) if np.isfinite(width) else None,
        "pixel_m_s": float(np.median(abs(solution.dispersion(lines.row, lines.pixel)) / lines.wavelength) * C_M_S),
    }


def _add_result(tx: Transaction, solution_id: int, result: Result, solution: Solution | None) -> None:
    """Store a result's details and checks, and the surfaces of its solution if it has one.

    A rejected attempt keeps its lines and checks for diagnosis, but no coefficients that anyone could evaluate.
    """
    detail = {
        "solution_id": solution_id,
        "fingerprint": solution and fingerprint(solution),
        "orders": result.solution.orders.tolist(),
        "pixel_ranges": [ends if ends[0] == ends[0] else None for ends in result.solution.pixel_range.tolist()],
        "diagnostics": result.diagnostics,
        "gaps": result.solution.gaps.tolist() or None,
    }
    tx.execute(into(m.Detail), detail)
    checks = [
        {"name": c.name, "value": c.value, "limit_value": c.limit, "at_least": c.at_least, "passed": c.passed}
        for c in result.checks
    ]
    surfaces = [
        {
            "file_rows": surface.rows.tolist(),
            "order_low": surface.order_domain[0],
            "order_high": surface.order_domain[1],
            "coefficients": surface.coefficients.tolist(),
            "row_terms": None if surface.row_terms is None else surface.row_terms.tolist(),
            "covariance": surface.covariance,
            "row_covariance": surface.row_covariance,
            "detector": None if surface.detector is None else surface.detector.tolist(),
            "brightness": None if surface.brightness is None else surface.brightness.tolist(),
            "extra_variance": None if surface.extra_variance is None else surface.extra_variance.astype("<f4"),
        }
        for surface in (solution.surfaces if solution else ())
    ]
    for model, rows in ((m.Check, checks), (m.Surface, surfaces)):
        if rows:
            tx.execute(into(model), [{"solution_id": solution_id, "number": n} | row for n, row in enumerate(rows)])
