"""What a caller and the backend tell each other about a product. The caller alone touches the files."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from ..named import Mention, Place
from ..options import Rules
from ..reading.headers.coordinates import Target
from .choice import Choice
from .request import Request
from .writing import Writing

WRITTEN, CURRENT, SKIPPED, REFUSED, FAILED = "written", "current", "skipped", "refused", "failed"


@dataclass(frozen=True)
class ProductSpec:
    """A request to make one product."""

    request: Request
    rules: Rules
    writing: Writing
    output: Path
    """As the user wrote it."""
    place: Place
    existing: dict[str, Mention]
    """What lies where the product and its side files would go, by name."""
    keep_current: bool = False
    """Whether a product of ours that lies there is kept if it is current, and replaced if it is not."""
    found: bool = False
    """Whether the frame was found in a folder, where calibration frames lie too."""
    again: str | None = None
    """The ID of the product that this one is to replace, for `redo`."""
    record: bool = True
    obstacle: str | None = None
    """Why the caller could not write there. That is no error if the frame is skipped."""


@dataclass(frozen=True)
class Earlier:
    """A product of which a copy lies at an order's place."""

    uid: str
    place: Place | None
    """Where it was put."""
    hashes: tuple[str, ...]


@dataclass(frozen=True)
class Made:
    """The answer to an order."""

    outcome: str
    message: str = ""
    in_doubt: bool = False
    uid: str | None = None
    """Of the product that is written; or of the one that is kept, if its frame lies elsewhere than was noted."""
    files: dict[str, bytes] = field(default_factory=dict, repr=False)
    """What to write, by name."""
    choices: tuple[Choice, ...] = ()
    earlier: tuple[Earlier, ...] = ()


@dataclass(frozen=True)
class Redo:
    """A product that is out of date, with what is needed to order it again."""

    product: Earlier
    science_places: tuple[str, ...]
    """Where its frame has been seen, the likeliest first."""
    science_sha256: str
    request: Request
    rules: Rules
    writing: Writing | None
    """None for a product of the first release, which did not record it."""
    first_path: str = ""
    """Where it was written."""
    other_archive: str | None = None
    """The SQLite file that recorded it, if this one lies in another folder."""


@dataclass(frozen=True)
class Identity:
    """What a file in a folder of frames is of."""

    is_target: bool
    """False for a calibration frame, and for a product."""
    name: str | None
    positions: tuple[Target, ...]


@dataclass(frozen=True)
class Use:
    """A caller's wish to have its use of arrays recorded."""

    label: str | None
    host: str
