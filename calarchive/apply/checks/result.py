"""The result of one check of an arc against a science frame, and the verdict that several add up to."""

from collections.abc import Iterable
from dataclasses import dataclass

CONFIRMED, NOT_CHECKED, CONTRADICTED = "confirmed", "not checked", "contradicted"
CONFIRMS, AGREES, SILENT, DOUBTS, CONTRADICTS = "confirms", "agrees", "has nothing to say", "doubts", "contradicts"


@dataclass(frozen=True)
class CheckResult:
    witness: str
    """The check's name: "wavelengths", "geometry", "settings" or "overlaps"; for a raw frame, "traces" too."""
    says: str
    """"confirms", "contradicts" or "has nothing to say"; or "agrees" or "doubts", which settle nothing."""
    detail: str
    cure: str = ""


def verdict(evidence: Iterable[CheckResult]) -> str:
    said = {each.says for each in evidence}
    return CONTRADICTED if CONTRADICTS in said else CONFIRMED if CONFIRMS in said else NOT_CHECKED
