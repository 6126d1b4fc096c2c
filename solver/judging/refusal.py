"""Build the `SolveError` for the furthest stage that the solver reached: why it failed, and what to try."""

from ..model.peaks import Peaks
from ..model.result import Result, SolveError
from ..start.search import Search
from .gate import LIMITS

WRONG_LIST = "check that the line list suits the lamp and covers these wavelengths"


def failed_check(peaks: Peaks, attempt: Result, fixed_degrees: bool) -> SolveError:
    """Return the error for an attempt that fails a check. It names the first check that fails."""
    check = next(check for check in attempt.checks if not check.passed)
    cause = f"{LIMITS[check.name][2]} ({check.name} is {check.value:.3g}, limit {check.limit:g})"
    advice = _for_a_poor_fit(fixed_degrees)
    if check.name == "order_offset":
        likely, *other = attempt.diagnostics["m0_choices"]["m0"]
        either = f" if the grating is immersed in silicon, as it seems, and {other[0]} if not" if other else ""
        advice = f"the lines favour m0 = {likely}{either}; give m0 only if you know it"
    return SolveError("quality", cause, advice, peaks, attempt)


def no_model(peaks: Peaks, fixed_degrees: bool) -> SolveError:
    """Return the error for a frame in which some lines were identified, but no model fits them."""
    cause = "some lines were identified, but no model fits them"
    return SolveError("refinement", cause, _for_a_poor_fit(fixed_degrees), peaks)


def no_start(peaks: Peaks, search: Search, seeded: bool) -> SolveError:
    """Return the error for a frame that gave no start, from the search or, if `seeded`, from an earlier solution."""
    if seeded:
        return SolveError("seed", "the lines do not match the earlier solution at any shift", WRONG_LIST, peaks)
    if search.overlaps_found:
        cause = f"the orders overlap, but no scale matches {_named(search)}"
        return SolveError("scale", cause, WRONG_LIST, peaks)
    cause = f"neither overlaps nor the brightest lines gave a start, among {len(peaks)} lines in {peaks.shape[0]} rows"
    return SolveError("overlaps", cause, f"the rows must be extracted échelle orders of an arc; {WRONG_LIST}", peaks)


def _named(search: Search) -> str:
    return f"the list ({search.lamps[0]().name})" if len(search.lamps) == 1 else "any built-in lamp"


def _for_a_poor_fit(fixed_degrees: bool) -> str:
    return "let cross-validation choose the degrees" if fixed_degrees else WRONG_LIST
