"""What an ingest says of each file."""

from dataclasses import dataclass, field
from pathlib import Path

STORED, DUPLICATE, SKIPPED, FAILED = "stored", "duplicate", "skipped", "failed"
# Between the backend and its caller: a raw arc, which is solved once the night's flats are known.
DEFERRED = "deferred"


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
    is_new: bool = field(default=False, repr=False)
    """Whether the archive has gained something by it, as it does by a new dark or flat too."""
