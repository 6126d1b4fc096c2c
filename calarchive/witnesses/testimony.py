"""What a witness says, and the verdict that several add up to."""

from collections.abc import Iterable
from dataclasses import dataclass

CONFIRMED, NOT_CHECKED, CONTRADICTED = "confirmed", "not checked", "contradicted"
CONFIRMS, AGREES, SILENT, DOUBTS, CONTRADICTS = "confirms", "agrees", "has nothing to say", "doubts", "contradicts"


@dataclass(frozen=True)
class Testimony:
    witness: str
    """"wavelengths", "geometry", "settings" or "overlaps"; for a raw frame, "traces" too."""
    says: str
    """"confirms", "contradicts" or "has nothing to say"; or "agrees" or "doubts", which settle nothing."""
    detail: str
    cure: str = ""


def verdict(evidence: Iterable[Testimony]) -> str:
    said = {each.says for each in evidence}
    return CONTRADICTED if CONTRADICTS in said else CONFIRMED if CONFIRMS in said else NOT_CHECKED
