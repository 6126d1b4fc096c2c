"""The sources of calibration light. The rest of the program asks a source what it needs, not which one it is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LightSource:
    name: str
    has_modes: bool
    """Its lines are evenly spaced and all alike, so they can be numbered only from rough wavelengths: an anchor's."""
    has_cavity: bool
    """Its lines' wavelengths are unknown until they have been measured against a lamp."""

    def is_judged_with(self, other: "LightSource") -> bool:
        """A comb or an etalon is far more precise than a lamp, so the two kinds have a history each."""
        return self.has_modes == other.has_modes


LAMP = LightSource("lamp", has_modes=False, has_cavity=False)
COMB = LightSource("comb", has_modes=True, has_cavity=False)
ETALON = LightSource("etalon", has_modes=True, has_cavity=True)
# By the word that `reading` has for a channel's light.
SOURCES = {"arc": LAMP, "comb": COMB, "etalon": ETALON}
