"""What the caller of `solve` knows beforehand. None of it is needed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .lamps.catalogue import built_in, in_order
from .lamps.linelist import LineList
from .model.solution import Solution
from .refinement.detector import Known


@dataclass(frozen=True, eq=False)
class Hints:
    lines: LineList | None
    m0: int | None
    degrees: tuple[int, int] | None
    earlier: Solution | None
    """A solution of the same setup, to start from."""
    detector: Known
    likely_lamp: str | None = None
    earlier_withheld: bool = False
    """Then `earlier` has its presumed order numbers, which `m0` overrules."""

    def lamps(self) -> list[Callable[[], LineList]]:
        """The lists to try. A built-in one is loaded only when its turn comes."""
        lines = self.lines
        return [partial(built_in, name) for name in in_order(self.likely_lamp)] if lines is None else [lambda: lines]
