"""The optional hints that the caller of `solve` may give."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .lamps.catalogue import built_in, in_order
from .lamps.linelist import LineList
from .model.solution import Solution
from .refinement.detector import Known


@dataclass(frozen=True, eq=False)
class Hints:
    """What is known before solving: the optional arguments of `solve`, as the stages need them."""

    lines: LineList | None
    m0: int | None
    degrees: tuple[int, int] | None
    earlier: Solution | None
    """A solution of the same setup, to start from."""
    detector: Known
    likely_lamp: str | None = None
    earlier_withheld: bool = False
    """True if the order numbers of `earlier` are only presumed. Then `m0` overrules them."""

    def lamps(self) -> list[Callable[[], LineList]]:
        """Return a loader for each line list to try, in order. A built-in list is loaded only when its turn comes."""
        lines = self.lines
        return [partial(built_in, name) for name in in_order(self.likely_lamp)] if lines is None else [lambda: lines]
