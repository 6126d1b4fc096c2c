"""The solver's result, its matched lines and quality checks, and the error that it raises when it has no answer."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...errors import NoAnswer
from .medium import Medium, from_vacuum, vacuum_range

if TYPE_CHECKING:
    from .peaks import Peaks
    from .solution import Solution


@dataclass(frozen=True)
class Check:
    """One quality check of a solution: a measured value, and the limit that it must meet."""

    name: str
    value: float | None
    """None if the frame gives nothing to measure it on, as with overlaps where the orders have none."""
    limit: float
    at_least: bool
    """True if the value must reach the limit, false if it must not pass it."""

    @property
    def passed(self) -> bool:
        """True if the value meets the limit, or if there is no value."""
        if self.value is None:
            return True
        return self.value >= self.limit if self.at_least else self.value <= self.limit


@dataclass(frozen=True, eq=False)
class MatchedLines:
    """The peaks that were identified with lines of the line list.

    Every array has one entry per line. Index it with a boolean mask or an array of indices to select lines.
    """

    row: np.ndarray
    """The row of the frame, from 0."""
    order: np.ndarray
    """The échelle order, or 0 if it is in doubt."""
    pixel: np.ndarray
    """The centroid along the row, from 0."""
    pixel_err: np.ndarray
    """The centroid's 1σ error, in pixels."""
    wavelength: np.ndarray
    """The wavelength in the line list, in vacuum Å."""
    blend_m_s: np.ndarray
    """How far its neighbours in the list move the line at this resolution. The fit allows for it."""
    residual_m_s: np.ndarray
    """The solution minus the line, by a fit that left the line out."""
    error_m_s: np.ndarray
    """The expected 1σ size of the residual, from all causes."""
    flux: np.ndarray
    """The line's total flux, in the frame's units."""
    fwhm_px: np.ndarray
    snr: np.ndarray
    """The line's signal-to-noise ratio."""
    species: np.ndarray
    """The atom or ion, as the line list names it."""
    fitted: np.ndarray
    """False for the weak lines, which are kept back to test the solution."""

    def __len__(self) -> int:
        return len(self.row)

    def __repr__(self) -> str:
        if not len(self):
            return "<MatchedLines: none>"
        counts = f"{len(self)} in {len(np.unique(self.row))} rows, {self.fitted.sum()} fitted"
        return f"<MatchedLines: {counts}, {vacuum_range(self.wavelength)}>"

    def columns(self, medium: Medium = "vacuum") -> dict[str, np.ndarray]:
        """Return the lines as a table.

        Args:
            medium: "vacuum" or "air", for the column "wavelength".

        Returns:
            A dict from the name of each field to its array, of shape (lines,).

        Raises:
            ValueError: If `medium` is neither "vacuum" nor "air".
        """
        named = {column.name: getattr(self, column.name) for column in fields(self)}
        return named | {"wavelength": from_vacuum(self.wavelength, medium)}

    def __getitem__(self, index: np.ndarray) -> Self:
        return type(self)(*(getattr(self, column.name)[index] for column in fields(self)))


@dataclass(frozen=True, eq=False)
class Result:
    """A wavelength solution, with the measured peaks, the matched lines and the quality checks behind it."""

    solution: Solution
    lines: MatchedLines
    checks: tuple[Check, ...]
    peaks: Peaks
    scatter_m_s: float
    """Robust scatter of the fitted lines, each judged by a fit that left it out."""
    seeded: bool = False
    """True if the search started from an earlier solution."""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    """Tables as dicts of lists, fit for JSON; docs/solver.md describes them."""
    line_list: Any = None
    """The `LineList` that it was solved with. Its name says which lamp that is."""

    def __repr__(self) -> str:
        errors = f"scatter {self.scatter_m_s:.1f} m/s, precision {self.precision_m_s:.2f} m/s"
        # A refusal's best try is a Result too, and must not look like an answer.
        failed = ", ".join(check.name for check in self.checks if not check.passed)
        verdict = f"FAILED {failed}; " if failed else ""
        return f"<Result: {verdict}{self.solution.describe_orders()}, {self.n_lines} lines fitted, {errors}>"

    @property
    def n_lines(self) -> int:
        """The number of matched lines that were used in the fit."""
        return int(self.lines.fitted.sum())

    @property
    def precision_m_s(self) -> float:
        """The error of the mean wavelength, in m/s: `scatter_m_s` / √`n_lines`."""
        return self.scatter_m_s / max(self.n_lines, 1) ** 0.5

    def check(self, name: str) -> Check:
        """Return the quality check that has this name.

        Args:
            name: The `Check.name` of one of `checks`.

        Raises:
            StopIteration: If no check has that name.
        """
        return next(check for check in self.checks if check.name == name)

    def as_presumed(self) -> Self:
        """Return the result with the presumed order numbers in its solution and lines, or itself if none are withheld.

        Presumed numbers are right relative to each other, but may all be off by the same amount.
        """
        solution = self.solution.as_presumed()
        lines = replace(self.lines, order=solution.orders[self.lines.row])
        return replace(self, solution=solution, lines=lines) if self.solution.orders_withheld else self

    def without_orders(self) -> Self:
        """Return a copy whose order numbers are withheld, so that they are 0 in its solution and its lines."""
        lines = replace(self.lines, order=0 * self.lines.order)
        return replace(self, solution=self.solution.without_orders(), lines=lines)

    def with_rows(self, place: np.ndarray, n_rows: int) -> Self:
        """Return a copy whose rows are moved to new indices, in an array of `n_rows` rows.

        Args:
            place: The new index of each present row, of shape (rows,). −1 drops the row, with its lines and peaks.
            n_rows: The number of rows in the copy. Those that no row moves to are uncalibrated.
        """
        kept, shape = place >= 0, (n_rows, self.solution.shape[1])
        lines, peaks = self.lines[kept[self.lines.row]], self.peaks[kept[self.peaks.row]]
        solution, diagnostics = self.solution.with_rows(place, n_rows), dict(self.diagnostics)
        # These tables speak of the reddest row, which may now be another.
        raised = solution.as_presumed().m0 - self.solution.as_presumed().m0 if solution.calibrated.any() else 0
        for name in ("m0_merit", "m0_choices") if raised else ():
            if name in diagnostics:
                diagnostics[name] = diagnostics[name] | {"m0": [each + raised for each in diagnostics[name]["m0"]]}
        return replace(
            self,
            solution=solution,
            diagnostics=diagnostics,
            lines=replace(lines, row=place[lines.row]),
            peaks=replace(peaks, shape=shape, row=place[peaks.row], extent=None),
        )


def rounded(values: Any) -> list[float | None]:
    """Return the values to four significant figures, with None for any that is not finite.

    This makes a column of `Result.diagnostics`: four figures are enough to plot, and JSON has no NaN.
    """
    return [float(f"{value:.4g}") if math.isfinite(value) else None for value in np.asarray(values, float).tolist()]


class SolveError(NoAnswer):
    """The error that is raised when the solver has no solution that it trusts.

    Attributes:
        stage: The name of the stage that failed, such as "lines" or "quality".
        cause: What went wrong, in words.
        advice: What to try next.
        peaks: The lines that were found, or None if the solver did not get that far. For diagnosis only.
        attempt: The best `Result` that was tried, or None likewise. For diagnosis only.
    """

    def __init__(
        self, stage: str, cause: str, advice: str, peaks: Peaks | None = None, attempt: Result | None = None
    ) -> None:
        super().__init__(stage, cause, advice, peaks, attempt)
        self.stage, self.cause, self.advice, self.peaks, self.attempt = stage, cause, advice, peaks, attempt

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.stage!r}, {self.cause!r}, {self.advice!r})"

    def __str__(self) -> str:
        return f"failed at the {self.stage} stage: {self.cause}; {self.advice}"
