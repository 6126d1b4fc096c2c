"""The request that a caller sends to the backend for an ingest."""

from dataclasses import dataclass, field

from ..history.configurations.profiles import OwnProfiles
from ..named import File
from ..options import ReadOptions, Settings


@dataclass(frozen=True)
class IngestRequest:
    """The options of an ingest, with every file that they name already read."""

    reading: ReadOptions = field(default_factory=ReadOptions)
    settings: Settings = field(default_factory=Settings)
    profiles: OwnProfiles = field(default_factory=OwnProfiles)
    start: File | None = None
    """The file that `settings.start_from` names, with its bytes as they lie on the disk."""
    is_one_file: bool = False
    """Whether the options were given for a single file, so that they overrule its header."""
    raw_arcs: bool = False
    """Whether this is the second pass, which solves the raw arcs that the first one deferred."""

    @property
    def tells_how_to_read(self) -> bool:
        """True if the request has options that could change how a known frame is filed."""
        reading = self.reading
        named = (reading.instrument, reading.observed_at, reading.hdu, reading.treat_as)
        return any(each is not None for each in named) or reading.as_arc or bool(self.profiles.every)
