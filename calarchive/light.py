"""The sources of calibration light. The rest of the program asks a source what it needs, not which one it is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LightSource:
    """A kind of calibration light: a lamp, a laser comb or an etalon."""

    name: str
    has_modes: bool
    """True if its lines are evenly spaced and all alike, so that they can be numbered only from rough wavelengths."""
    has_cavity: bool
    """True if its lines' wavelengths are unknown until they have been measured against a lamp."""

    def is_judged_with(self, other: "LightSource") -> bool:
        """Return whether the solutions of the two sources are compared in one history.

        A comb or an etalon is far more precise than a lamp, so those two share one history, and lamps have another.
        """
        return self.has_modes == other.has_modes


LAMP = LightSource("lamp", has_modes=False, has_cavity=False)
COMB = LightSource("comb", has_modes=True, has_cavity=False)
ETALON = LightSource("etalon", has_modes=True, has_cavity=True)
# By the word that `reading` has for a channel's light.
SOURCES = {"arc": LAMP, "comb": COMB, "etalon": ETALON}
