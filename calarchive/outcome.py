"""The result of solving one channel, as plain data that the store, the products and the plots all take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .light import COMB, ETALON, LAMP, LightSource
from .solver import Peaks, Result, Solution

WAITING = "waits for a lamp solution of its setup to start from"


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of solving one channel: a solution, or the reason why there is none.

    The rows in `result` and `solution` are those of the file's array.
    """

    result: Result | None
    """The solver's result. If `refusal` is set, this is only its best try, or None."""
    refusal: str | None
    """Why the channel was not solved, or None if it was."""
    peaks: Peaks | None
    """The measured peaks, if any. Their rows count within the channel."""
    modes: dict[str, Any] | None = None
    """For a comb or an etalon, what is stored to solve it by: `comb` or `etalon`, and a `start` of its own."""
    start_wavelengths: np.ndarray | None = None
    """The rough wavelength that its own `start` gives each peak, in vacuum Å."""

    def __repr__(self) -> str:
        said = f"refused: {self.refusal}" if self.refusal else summary(self.solution, self.result) or "not solved"
        return f"<Outcome: {self.light.name}, {said}>"

    @property
    def light(self) -> LightSource:
        """The channel's light source: a lamp, a comb or an etalon."""
        return LAMP if self.modes is None else COMB if COMB.name in self.modes else ETALON

    @property
    def solution(self) -> Solution | None:
        """The wavelength solution, or None if the channel was not solved."""
        return None if self.refusal or self.result is None else self.result.solution


def summary(solution: Solution | None, figures: Any) -> str:
    """Return a line with a solution's m0, number of lines, scatter and precision; or "" if there is no solution.

    `figures` is a `Result` or a `Record`.
    """
    if solution is None:
        return ""
    errors = f"scatter {figures.scatter_m_s:.1f} m/s, precision {figures.precision_m_s:.2f} m/s"
    return f"{numbering(solution.m0)}, {figures.n_lines} lines, {errors}"


def numbering(m0: int | None) -> str:
    """Return m0 as text for a message; or if it is 0 or None, a note that the order numbers are withheld."""
    return f"m0 {m0}" if m0 else "order numbers withheld (give --m0 if you know it)"


def is_waiting(reason: object) -> bool:
    """Return whether a stored reason is that of a comb or an etalon that has no lamp solution to start from yet."""
    return str(reason).startswith(WAITING)
