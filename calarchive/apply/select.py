"""The inputs that a product should be made from now. `apply` uses them, and `affected` compares with them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from ..options import Rules
from ..store.database import Transaction
from ..store.rows import Camera, Inputs, Needs
from ..store.solutions.query import Extra, solution_row
from .choice import Choice, NoCalibration, choose
from .places.find import remembered_site
from .raw.companions import companions_of
from .raw.darks import DarkChoice, choose_darks, needs_bias
from .reference import reference_solution


@dataclass(frozen=True)
class Selection:
    """For one channel."""

    needs: Needs
    choice: Choice
    dark: DarkChoice
    inputs: Inputs


@dataclass(frozen=True)
class Exposure:
    sha256: str
    observed_at: datetime
    name: str | None = None
    """For messages."""


def select(
    tx: Transaction, exposure: Exposure, needs: Sequence[Needs], rules: Rules, used: Sequence[Inputs] = ()
) -> tuple[list[Selection | None], NoCalibration | None]:
    """One for each channel; and if any has none, why. `used` is what an existing product was made from; without it,
    the darks are left for `with_darks`."""
    time, as_of, failure = exposure.observed_at, rules.replayed_at, None
    try:
        choices = choose(tx, [each.setup for each in needs], time, rules, exposure.name)
    except NoCalibration as error:
        choices, failure = list(error.found), error
    found: list[Selection | None] = []
    for index, own in enumerate(needs):
        if (choice := next((each for each in choices if each.setup == own.setup), None)) is None:
            found.append(None)
            continue
        first, second = (reference_solution(tx, own, each, as_of) for each in (choice.id, choice.second_id))
        dark, inputs = DarkChoice(), Inputs(choice.id, choice.second_id, first, second)
        inputs = replace(inputs, site=remembered_site(tx, own.setup, as_of)) if own.has_target else inputs
        if own.camera:
            dark = choose_darks(tx, own.camera, time, exposure.sha256, as_of)
            flat, companions = (
                solution_row(tx, choice.id, Extra.RECIPE).recipe.flat,
                companions_of(tx, choice.id, as_of),
            )
            inputs = replace(inputs, flat=flat, companions=companions)
            if used:
                inputs = with_darks(
                    inputs, dark, own.camera, len(used[index].darks) if used[index].dark_fitted else None
                )
        found.append(Selection(own, choice, dark, inputs))
    return found, failure


def with_darks(inputs: Inputs, dark: DarkChoice, camera: Camera, fitted_at: int | None) -> Inputs:
    """Only the pixels can tell which series serves. So a product rests on all up to the one that fitted, counted
    from 1; or on all, if none did."""
    tried = dark.darks[:fitted_at]
    biases = dark.biases if any(needs_bias(series[0], camera) for series in tried) else ()
    darks = tuple(tuple(sorted(row.sha256 for row in series)) for series in tried)
    return replace(
        inputs, darks=darks, dark_fitted=fitted_at is not None, biases=tuple(sorted(row.sha256 for row in biases))
    )
