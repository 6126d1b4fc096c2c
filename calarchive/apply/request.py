"""What the user says of a science frame."""

from dataclasses import dataclass, field

from ..history.configurations.profiles import OwnProfiles
from ..options import ReadOptions


@dataclass(frozen=True)
class Request:
    reading: ReadOptions
    setup: str | None = None
    channels: tuple[str, ...] = ()
    profiles: OwnProfiles = field(default_factory=OwnProfiles)
    """Those that `reading` and the caller's environment name, already read."""
