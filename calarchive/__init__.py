"""A calibration archive for échelle spectrographs. The names here, and those of `calarchive.solver`, are the API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ArchiveError, BadRequest, CalarchiveError, FileError, NoAnswer, NotFound
from .options import ReadOptions, Rules, Settings
from .version import VERSION as __version__

if TYPE_CHECKING:
    from .apply.choice import Choice, NoCalibration
    from .apply.wavelengths import Wavelengths
    from .apply.writing import Writing
    from .archive import Archive
    from .ingest.single import solve_file
    from .plots.spectrum import plot_file
    from .reading.inspection import draft_profile, inspect_file
    from .reading.tables.linelist import read_line_list
    from .store.solutions.listing import Filter
    from .store.solutions.load import Record

# Imported on first use, so that no command pays for the libraries of another.
_LAZY = {
    "Archive": ".archive",
    "Choice": ".apply.choice",
    "Filter": ".store.solutions.listing",
    "NoCalibration": ".apply.choice",
    "Record": ".store.solutions.load",
    "Wavelengths": ".apply.wavelengths",
    "Writing": ".apply.writing",
    "plot_file": ".plots.spectrum",
    "read_line_list": ".reading.tables.linelist",
    "solve_file": ".ingest.single",
    "draft_profile": ".reading.inspection",
    "inspect_file": ".reading.inspection",
}
__all__ = [
    "Archive",
    "ArchiveError",
    "BadRequest",
    "CalarchiveError",
    "Choice",
    "FileError",
    "Filter",
    "NoAnswer",
    "NoCalibration",
    "NotFound",
    "ReadOptions",
    "Record",
    "Rules",
    "Settings",
    "Wavelengths",
    "Writing",
    "__version__",
    "draft_profile",
    "inspect_file",
    "plot_file",
    "read_line_list",
    "solve_file",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
