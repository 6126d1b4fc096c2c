"""The data that a plot's page is drawn from."""

from dataclasses import dataclass
from typing import Any

from ..reading.frame import Extraction
from ..solver import Check, MatchedLines, Peaks, Solution


@dataclass(frozen=True, eq=False)
class Subject:
    """The data that a page shows of one solution, or of one refusal."""

    title: str
    status: str
    reason: str | None
    shape: tuple[int, int]
    peaks: Peaks | None
    lines: MatchedLines | None
    checks: tuple[Check, ...]
    diagnostics: dict[str, Any]
    solution: Solution | None
    summary: str
    extraction: Extraction | None = None
