"""Tell which files hold one and the same exposure. Two such files cannot confirm each other."""

from datetime import datetime
from typing import Protocol

# Headers round their times, to a second at worst.
ROUNDING_S = 0.5


class Exposed(Protocol):
    """Anything that has a time of observation and an exposure time."""

    @property
    def observed_at(self) -> datetime:
        """The time of the exposure."""

    @property
    def exposure_s(self) -> float | None:
        """The exposure time in seconds, or None if it is unknown."""


def simultaneous(first: Exposed, second: Exposed) -> bool:
    """Return whether two frames are so close in time that they must be the same exposure.

    One detector cannot take two exposures that overlap. The time of a copy that lost its EXPTIME is off by half of it.
    """
    apart_s = abs((first.observed_at - second.observed_at).total_seconds())
    return apart_s <= max((first.exposure_s or 0) / 2, (second.exposure_s or 0) / 2) + ROUNDING_S
