"""The requests and results that a caller and the backend exchange about a product. Only the caller touches files."""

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
    """The output path, as the user wrote it."""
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
    """An earlier product, of which a copy lies at the requested output path."""

    uid: str
    place: Place | None
    """Where the product was put."""
    hashes: tuple[str, ...]


@dataclass(frozen=True)
class Made:
    """The result of a request for a product: its outcome, and any files to write."""

    outcome: str
    message: str = ""
    in_doubt: bool = False
    uid: str | None = None
    """The ID of the product that is written; or of the one that is kept, if its frame has moved since it was noted."""
    files: dict[str, bytes] = field(default_factory=dict, repr=False)
    """The content of each file to write, by file name."""
    choices: tuple[Choice, ...] = ()
    earlier: tuple[Earlier, ...] = ()


@dataclass(frozen=True)
class Redo:
    """A product that is out of date, with what is needed to make it again."""

    product: Earlier
    science_places: tuple[str, ...]
    """Where its frame has been seen, the likeliest first."""
    science_sha256: str
    request: Request
    rules: Rules
    writing: Writing | None
    """The output options. None for a product of the first release, which did not record them."""
    first_path: str = ""
    """The path at which the product was first written."""
    other_archive: str | None = None
    """The SQLite file that recorded it, if this one lies in another folder."""


@dataclass(frozen=True)
class Identity:
    """What a file in a folder of frames shows: whether it is a science frame, and its object's name and position."""

    is_target: bool
    """Whether the file is a science frame. It is false for a calibration frame, and for a product."""
    name: str | None
    positions: tuple[Target, ...]


@dataclass(frozen=True)
class Use:
    """A caller's request to have its use of arrays recorded in the archive."""

    label: str | None
    host: str
