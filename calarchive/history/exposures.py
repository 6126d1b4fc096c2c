"""Which files hold one and the same exposure. Two such files cannot confirm each other."""

from datetime import datetime
from typing import Protocol

# Headers round their times, to a second at worst.
ROUNDING_S = 0.5


class Exposed(Protocol):
    @property
    def observed_at(self) -> datetime: ...
    @property
    def exposure_s(self) -> float | None: ...


def simultaneous(first: Exposed, second: Exposed) -> bool:
    """One detector cannot take two exposures that overlap. A copy that lost its EXPTIME is off by half of it."""
    apart_s = abs((first.observed_at - second.observed_at).total_seconds())
    return apart_s <= max((first.exposure_s or 0) / 2, (second.exposure_s or 0) / 2) + ROUNDING_S
