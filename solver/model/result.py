"""What the solver hands back, whether it succeeds or refuses."""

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
    name: str
    value: float | None
    """None if the frame gives nothing to measure it on, as with overlaps where the orders have none."""
    limit: float
    at_least: bool
    """True if the value must reach the limit, false if it must not pass it."""

    @property
    def passed(self) -> bool:
        if self.value is None:
            return True
        return self.value >= self.limit if self.at_least else self.value <= self.limit


@dataclass(frozen=True, eq=False)
class MatchedLines:
    """The peaks that were identified. Every array has one entry per line."""

    row: np.ndarray
    order: np.ndarray
    pixel: np.ndarray
    pixel_err: np.ndarray
    wavelength: np.ndarray
    """As listed, in vacuum Å."""
    blend_m_s: np.ndarray
    """How far its neighbours in the list move the line at this resolution. The fit allows for it."""
    residual_m_s: np.ndarray
    """The solution minus the line, by a fit that left the line out."""
    error_m_s: np.ndarray
    """What the residual was expected to be, from all causes."""
    flux: np.ndarray
    fwhm_px: np.ndarray
    snr: np.ndarray
    species: np.ndarray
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
        named = {column.name: getattr(self, column.name) for column in fields(self)}
        return named | {"wavelength": from_vacuum(self.wavelength, medium)}

    def __getitem__(self, index: np.ndarray) -> Self:
        return type(self)(*(getattr(self, column.name)[index] for column in fields(self)))


@dataclass(frozen=True, eq=False)
class Result:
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
        """How many lines were fitted."""
        return int(self.lines.fitted.sum())

    @property
    def precision_m_s(self) -> float:
        return self.scatter_m_s / max(self.n_lines, 1) ** 0.5

    def check(self, name: str) -> Check:
        return next(check for check in self.checks if check.name == name)

    def as_presumed(self) -> Self:
        """See `Solution.as_presumed`."""
        solution = self.solution.as_presumed()
        lines = replace(self.lines, order=solution.orders[self.lines.row])
        return replace(self, solution=solution, lines=lines) if self.solution.orders_withheld else self

    def without_orders(self) -> Self:
        lines = replace(self.lines, order=0 * self.lines.order)
        return replace(self, solution=self.solution.without_orders(), lines=lines)

    def with_rows(self, place: np.ndarray, n_rows: int) -> Self:
        """In an array of `n_rows`, where each row has a new `place`; −1 leaves it out."""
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
    """A column of `Result.diagnostics`: four figures are enough to plot, and JSON has no NaN."""
    return [float(f"{value:.4g}") if math.isfinite(value) else None for value in np.asarray(values, float).tolist()]


class SolveError(NoAnswer):
    """The solver has no answer that it trusts.

    `peaks` are the lines that it found and `attempt` its best try, if it got that far. Both are for diagnosis only.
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
