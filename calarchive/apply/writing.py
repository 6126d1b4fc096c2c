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
    """The options for the files that `apply` writes: the medium, the header cards and the merged spectrum.

    Raises:
        BadRequest: If BeSS cards are asked for in vacuum, or if `header`, `target` or `site` is not valid.
    """

    medium: Medium | None = None
    """The medium of the wavelengths: "vacuum" or "air". None means vacuum, but air for e2ds and BeSS cards."""
    cards: str | None = None
    """An extra format: "multispec" or "e2ds", to put the wavelengths in the header too; "pyreduce", to put them in
    that program's column; or "bess", for the merged spectrum."""
    first_order: int | None = None
    """The order number of the frame's first row, if its rows differ from the arc's. As in `ReadOptions`."""
    overwrite: bool = False
    """Replace any files that are at the output paths."""
    merged: bool = False
    """Also write one merged spectrum, as STEM_1d.fits. The next four, and BeSS cards, imply it."""
    normalise: bool = False
    """Divide the merged spectrum by its continuum."""
    barycentric: bool = False
    """Apply the barycentric correction to the merged spectrum's wavelengths."""
    fibre: int | None = None
    """Which of the rows of each order to merge, counted from 1, in place of the brightest."""
    header: Mapping[str, Any] = field(default_factory=dict)
    """Extra FITS header cards for the merged spectrum."""
    target: tuple[str | float, str | float] | None = None
    """J2000 right ascension and declination, in place of the header's. They are remembered for its OBJECT."""
    site: tuple[str | float, str | float, str | float] | None = None
    """Latitude and east longitude in degrees, and height in metres, in place of the header's. They are remembered
    for the instrument."""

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
        """True if the options ask for a merged spectrum, directly or by implying one."""
        return (
            self.merged or self.normalise or self.barycentric or bool(self.header or self.fibre) or self.cards == BESS
        )

    @property
    def row_cards(self) -> str | None:
        """The extra format for the file of unmerged orders: `cards`, or None if that is "bess"."""
        return None if self.cards == BESS else self.cards

    @property
    def wanted_medium(self) -> Medium | None:
        """The medium to write: `medium` if it is given, else "air" for BeSS cards, else None for the default."""
        return self.medium or ("air" if self.cards == BESS else None)

    @classmethod
    def from_stored(cls, options: dict[str, Any], overwrite: bool) -> Writing:
        """Rebuild the options that a product was written with.

        Args:
            options: The options in the product's recipe. Those that concern reading, such as `first_order`, are
                ignored.
            overwrite: The value for `overwrite`, which is not stored.

        Returns:
            The options as a `Writing`.
        """
        given = {name: options[name] for name in ("medium", "cards", *_OPTIONAL) if name in options}
        return cls(**given, overwrite=overwrite)


def options_as_stored(request: Request, how: Writing) -> dict[str, Any]:
    """Return the reading and writing options as JSON. With the rules, they suffice to make a product again."""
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
    """Return the path of the wavelength file that e2ds cards may need beside an output: STEM_wave.fits."""
    return output.with_name(f"{output.name.partition('.fit')[0]}_wave.fits")


def merged_file_of(output: Path) -> Path:
    """Return the path of the merged spectrum beside an output: STEM_1d.fits."""
    return output.with_name(re.sub(r"(?i)(\.(fits?|fts))?(\.gz|\.fz)?$", "", output.name, count=1) + "_1d.fits")


def side_files_of(output: Path, how: Writing) -> list[Path]:
    """Return the paths of the extra files that these options may write beside an output."""
    files = [wave_file_of(output)] if how.cards == "e2ds" else []
    if how.merges:
        files.append(merged_file_of(output))
    return files
