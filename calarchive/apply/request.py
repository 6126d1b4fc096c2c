"""The user's options for reading a science frame."""

from dataclasses import dataclass, field

from ..history.configurations.profiles import OwnProfiles
from ..options import ReadOptions


@dataclass(frozen=True)
class Request:
    """The user's options for reading a science frame, and for choosing its setup and channels."""

    reading: ReadOptions
    setup: str | None = None
    channels: tuple[str, ...] = ()
    profiles: OwnProfiles = field(default_factory=OwnProfiles)
    """The profiles that `reading` and the caller's environment name, already read."""
