"""The result of one check of an arc against a science frame, and the verdict that several add up to."""

from collections.abc import Iterable
from dataclasses import dataclass

CONFIRMED, NOT_CHECKED, CONTRADICTED, SHIFTED = "confirmed", "not checked", "contradicted", "shifted"
SHIFTS, SHIFTS_A_LITTLE = "shows a shift", "shows a small shift"
CONFIRMS, AGREES, SILENT, DOUBTS, CONTRADICTS = "confirms", "agrees", "has nothing to say", "doubts", "contradicts"


@dataclass(frozen=True)
class CheckResult:
    """The result of one check of an arc against a science frame."""

    witness: str
    """The check's name: "wavelengths", "geometry", "settings", "overlaps" or "sky"; for a raw frame, "traces" too."""
    says: str
    """The outcome: "confirms", "contradicts", "shows a shift" or "has nothing to say"; or "agrees", "doubts" or
    "shows a small shift", which settle nothing."""
    detail: str
    """What the check found, in words."""
    cure: str = ""
    """What the user can do about a contradiction."""


def verdict(evidence: Iterable[CheckResult]) -> str:
    """Combine the checks' results into the first that applies of "contradicted", "shifted" and "confirmed".

    If none applies, return "not checked".
    """
    said = {each.says for each in evidence}
    ranked = ((CONTRADICTS, CONTRADICTED), (SHIFTS, SHIFTED), (CONFIRMS, CONFIRMED))
    return next((found for word, found in ranked if word in said), NOT_CHECKED)
