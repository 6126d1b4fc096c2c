"""Find the wavelength solution of an échelle arc with no first guess, after Brandt, Brandt & McCully (2020).

`solve` takes arrays and returns a `Result`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .lamps.linelist import LineList
from .model.peaks import Peaks
from .model.result import Check, MatchedLines, Result, SolveError
from .model.solution import Solution, Surface

if TYPE_CHECKING:
    from .lines.centroids import find_peaks
    from .pipeline import solve
    from .sky.offset import SkyOffset
    from .sky.zero_point import measure_sky

__all__ = [
    "Check",
    "LineList",
    "MatchedLines",
    "Peaks",
    "Result",
    "SkyOffset",
    "Solution",
    "SolveError",
    "Surface",
    "find_peaks",
    "measure_sky",
    "solve",
]


def __getattr__(name: str) -> Any:
    """Import a slow name on first use. These take longer to import than a stored solution takes to look up."""
    lazy = {
        "find_peaks": ".lines.centroids",
        "solve": ".pipeline",
        "measure_sky": ".sky.zero_point",
        "SkyOffset": ".sky.offset",
    }
    if (module := lazy.get(name)) is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(module, __name__), name)
