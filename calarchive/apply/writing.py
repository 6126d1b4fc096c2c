"""The options of what `apply` writes, as they are given and as they are stored; and the names of its side files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import BadRequest
from ..solver.model.medium import Medium
from ..times import as_time, iso

if TYPE_CHECKING:
    from .request import Request

BESS = "bess"
# Those that are stored only if they are given, so that an earlier release's products are still current.
_OPTIONAL = ("merged", "normalise", "barycentric", "target", "site", "header", "fibre")


@dataclass(frozen=True, kw_only=True)
class Writing:
    """How `apply` writes."""

    medium: Medium | None = None
    """None is vacuum, but air for e2ds and BeSS cards."""
    cards: str | None = None
    """"multispec" or "e2ds", to put the wavelengths in the header too; "pyreduce", to put them in that program's
    column; or "bess", for the merged spectrum."""
    first_order: int | None = None
    """The order number of the frame's first row, if its rows differ from the arc's. As in `ReadOptions`."""
    overwrite: bool = False
    merged: bool = False
    """Also write one spectrum, as STEM_1d.fits. The next four, and BeSS cards, imply it."""
    normalise: bool = False
    barycentric: bool = False
    fibre: int | None = None
    """Which of the rows of each order to merge, counted from 1, in place of the brightest."""
    header: Mapping[str, Any] = field(default_factory=dict)
    """More cards for the merged spectrum."""
    target: tuple[str | float, str | float] | None = None
    """J2000 right ascension and declination, in place of the header's. They are remembered for its OBJECT."""
    site: tuple[str | float, str | float, str | float] | None = None
    """Latitude, longitude to the east, and height in metres, likewise. It is remembered for the instrument."""

    def __post_init__(self) -> None:
        if self.cards == BESS and self.medium == "vacuum":
            raise BadRequest("BeSS takes wavelengths in air; leave out --medium vacuum")
        if self.header or self.target or self.site:
            from ..exports.spectrum import check_header
            from .barycentre.remembered import given_site, given_targets

            object.__setattr__(self, "header", {name.upper(): value for name, value in self.header.items()})
            check_header(self.header)
            given_site(self.site)
            given_targets(self.target)

    @property
    def merges(self) -> bool:
        return (
            self.merged or self.normalise or self.barycentric or bool(self.header or self.fibre) or self.cards == BESS
        )

    @property
    def row_cards(self) -> str | None:
        return None if self.cards == BESS else self.cards

    @property
    def wanted_medium(self) -> Medium | None:
        return self.medium or ("air" if self.cards == BESS else None)

    @classmethod
    def from_stored(cls, options: dict[str, Any], overwrite: bool) -> Writing:
        given = {name: options[name] for name in ("medium", "cards", *_OPTIONAL) if name in options}
        return cls(**given, overwrite=overwrite)


def options_as_stored(request: Request, how: Writing) -> dict[str, Any]:
    """All that is needed, with the rules, to make a product again."""
    reading, time = asdict(request.reading), request.reading.observed_at
    del reading["treat_as"]  # it has no part in calibrating a frame
    reading["profiles"] = list(map(str, request.reading.profiles))
    reading["observed_at"] = iso(as_time(time)) if time else None
    chosen: dict[str, Any] = {"setup": request.setup, "channels": list(request.channels)}
    chosen["profiles"] = [each.sha256 for each in request.profiles.every]
    chosen |= {name: value for name in _OPTIONAL if (value := getattr(how, name))}
    chosen |= {name: list(value) for name in ("target", "site") if (value := getattr(how, name))}
    return chosen | {"reading": reading, "medium": how.medium, "cards": how.cards}


def file_name(path: Path) -> str:
    """Return the last part of a path, as valid Unicode even if the file system's name is not."""
    return path.name.encode("utf-8", "backslashreplace").decode()


def wave_file_of(output: Path) -> Path:
    """The side file that e2ds cards may need."""
    return output.with_name(f"{output.name.partition('.fit')[0]}_wave.fits")


def merged_file_of(output: Path) -> Path:
    return output.with_name(re.sub(r"(?i)(\.(fits?|fts))?(\.gz|\.fz)?$", "", output.name, count=1) + "_1d.fits")


def side_files_of(output: Path, how: Writing) -> list[Path]:
    return [wave_file_of(output)] * (how.cards == "e2ds") + [merged_file_of(output)] * how.merges
