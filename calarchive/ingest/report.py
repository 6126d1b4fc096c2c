"""The report that an ingest gives on each file."""

from dataclasses import dataclass, field
from pathlib import Path

STORED, DUPLICATE, SKIPPED, FAILED = "stored", "duplicate", "skipped", "failed"
# Between the backend and its caller: a raw arc, which is solved once the night's flats are known.
DEFERRED = "deferred"


@dataclass(frozen=True)
class FileReport:
    """The outcome of ingesting one file."""

    path: Path
    outcome: str
    """"stored", "duplicate", "skipped" (not an arc, which is no error) or "failed"."""
    message: str
    """One line, which names the file."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading it."""
    frame_id: int | None = None
    """The ID of the stored frame, if the file is an arc. It is not a solution's ID."""
    is_new: bool = field(default=False, repr=False)
    """Whether the archive has gained something by it, as it does by a new dark or flat too."""
