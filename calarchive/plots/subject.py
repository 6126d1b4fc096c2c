"""What a page shows of one solution or one refusal."""

from dataclasses import dataclass
from typing import Any

from ..reading.frame import Extraction
from ..solver import Check, MatchedLines, Peaks, Solution


@dataclass(frozen=True, eq=False)
class Subject:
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
