"""The inputs that a product should be made from now. `apply` uses them, and `affected` compares with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from ..options import Rules
from ..store.database import Transaction
from ..store.rows import Inputs, Needs
from ..store.solutions.query import Extra, solution_row
from .choice import Choice, NoCalibration, choose
from .darks import DarkChoice, Darks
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
    tx: Transaction, darks: Darks, exposure: Exposure, needs: Sequence[Needs], rules: Rules, used: Sequence[Inputs] = ()
) -> tuple[list[Selection | None], NoCalibration | None]:
    """One for each channel; and if any has none, why. `used` is what an existing product was made from."""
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
        dark, flat = DarkChoice(), None
        if own.camera:
            dark = darks.choose(own.camera, time, exposure.sha256, as_of, used[index] if used else None)
            flat = solution_row(tx, choice.id, Extra.RECIPE).recipe.flat
        first, second = (reference_solution(tx, own, each, as_of) for each in (choice.id, choice.second_id))
        dark_sha256, bias_sha256 = (row.sha256 if row else None for row in (dark.dark, dark.bias))
        inputs = Inputs(choice.id, choice.second_id, first, second, dark_sha256, bias_sha256, flat)
        found.append(Selection(own, choice, dark, inputs))
    return found, failure
