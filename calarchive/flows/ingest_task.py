"""The part of an ingest that needs no database, and so can run in a worker."""

from dataclasses import dataclass, replace
from pathlib import Path

from ..options import ReadOptions, Settings
from ..reading.profile import Profile
from ..reading.read import parse_frame
from .solve import SolvedFrame, solve_frame

STORED, DUPLICATE, SKIPPED, FAILED = "stored", "duplicate", "skipped", "failed"


@dataclass(frozen=True)
class FileReport:
    path: Path
    outcome: str
    """"stored", "duplicate", "skipped" (not an arc, which is no error) or "failed"."""
    message: str
    """One line, which names the file."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading it."""
    frame_id: int | None = None


def read_and_solve(
    path: Path, content: bytes, reading: ReadOptions, own: list[Profile], settings: Settings
) -> SolvedFrame | FileReport:
    frame = parse_frame(path, content, reading, own)
    if reason := frame.why_no_arc():
        return FileReport(path, SKIPPED, f"{path}: skipped: {reason}")
    frame.identified()
    solved = solve_frame(frame, settings)
    # The pixels need not travel back.
    bare = [
        (replace(channel, array=replace(channel.array, flux=None, error=None, mask=None, blaze=None)), outcome)
        for channel, outcome in solved.channels
    ]
    return SolvedFrame(replace(frame, channels=()), Settings(), tuple(bare))
