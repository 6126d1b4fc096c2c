"""The options that several calls share: how to read a frame, how to solve it, and how to choose a calibration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from .errors import BadRequest
from .times import as_moment

if TYPE_CHECKING:
    from .solver import LineList

# An observatory takes arcs daily, so one older than this means that a day was missed.
OLD_HOURS = 36.0
Status = Literal["accepted", "suspect", "rejected", "flagged"]
STATUSES: tuple[str, ...] = get_args(Status)
Kind = Literal["arc", "flat", "dark", "bias", "science"]
KINDS: tuple[str, ...] = get_args(Kind)
NIGHT_KINDS = ("dark", "flat", "bias")
USES = {
    "flat": "it is used to find the orders of arcs, and the blaze",
    "dark": "it is kept to subtract from science frames",
    "bias": "it is kept to scale darks to other exposure times",
}
# What an extracted flat is used for.
BLAZE_ONLY = "it gives the blaze of extracted frames"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Options for reading a frame, which supply what its file does not say. All are optional.

    Raises:
        BadRequest: `observed_at` is not a time, or `treat_as` is unknown or contradicts `as_arc`.
    """

    instrument: str | None = None
    """The instrument's name, used where the header names none. In `refile` it overrules the header."""
    observed_at: datetime | str | None = None
    """The time of mid-exposure, by default UTC, used where the header has none. In `refile` it overrules the header."""
    hdu: str | int | None = None
    """Where the flux is: `HDU`, `HDU:COLUMN` or `HDU:PLANE`."""
    profiles: Sequence[str | Path] = ()
    """Files or folders of instrument profiles, tried before the shipped ones."""
    as_arc: bool = False
    """Solve the frame as an arc, even if its header says that it is not one."""
    treat_as: Kind | None = None
    """The kind of frame that it is, whatever its header and its pixels say. An ingest records this."""
    mirrored: bool = False
    """True if a science frame's pixels run the other way from its arc's."""
    rows_reversed: bool = False
    """True if a science frame's rows are in the reverse order of its arc's."""
    first_order: int | None = None
    """The order number of a science frame's first row, if its rows differ from the arc's."""

    def __post_init__(self) -> None:
        if self.treat_as not in (None, *KINDS) or (self.as_arc and self.treat_as not in (None, "arc")):
            raise BadRequest(f"a frame can be treated as one of {', '.join(KINDS)}")
        if self.observed_at is not None:
            as_moment(self.observed_at)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Hints for solving an arc. All are optional.

    Raises:
        BadRequest: A number is out of range, a lamp is unknown, or both `lamp` and `lines`, or both `comb` and
            `etalon`, are given.
    """

    lines: LineList | None = None
    """The line list to identify the lines with. None tries the built-in lamps."""
    m0: int | None = None
    """The order number of the reddest row. It is needed only if the order numbers are in doubt."""
    degrees: tuple[int, int] | None = None
    """The polynomial's degrees in the pixel and in the order. None lets cross-validation choose."""
    lamp: str | None = None
    """A built-in lamp, such as "ThAr", "OH" or "HgNe", which then becomes `lines`."""
    steps: tuple[float, ...] = ()
    """The first pixel of each block of a CCD, where the wavelengths may step. If empty, the solver looks for them."""
    comb: tuple[float, float] | None = None
    """The repetition rate and the offset frequency in GHz, if the frame is of a laser comb."""
    etalon: bool = False
    """True if the frame is of an etalon."""
    start_from: str | Path | None = None
    """For a comb or an etalon, a FITS file of rough wavelengths; or "own", for those in each frame's own file."""
    likely_lamp: str | None = None
    """A built-in lamp to try before the others. By default it is the one that the frame's header names."""

    def __post_init__(self) -> None:
        from .solver.model.regression import check_hints

        try:
            check_hints(self.m0, self.degrees)
            if self.comb is not None and (self.etalon or not (0.1 < self.comb[0] < 1000 and abs(self.comb[1]) < 1e6)):
                raise ValueError("a comb takes its repetition rate and its offset in GHz, and is no etalon")
            if not all(map(math.isfinite, self.steps)):
                raise ValueError("the steps of a CCD are finite numbers of pixels")
            if self.likely_lamp is not None:
                from .solver.lamps.catalogue import lamp_name

                lamp_name(self.likely_lamp)
            if self.lamp is not None:
                from .solver.lamps.catalogue import built_in

                if self.lines is not None:
                    raise ValueError("name either a lamp or a list of lines, not both")
                object.__setattr__(self, "lines", built_in(self.lamp))
                object.__setattr__(self, "lamp", None)
        except ValueError as error:
            raise BadRequest(str(error)) from None


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Rules for choosing the calibration of a science frame.

    Where `max_age_hours`, `before` or `interpolate` is None, the setup's policy decides.

    Raises:
        BadRequest: `zero_point` is neither "arc" nor "sky".
    """

    max_age_hours: float | None = None
    """The longest time between the science frame and its arc. `math.inf` lifts a limit that the policy sets."""
    before: bool | None = None
    """Use only arcs taken before the science frame."""
    interpolate: bool | None = None
    """Interpolate between the arcs on either side of the frame, where both are in its epoch."""
    as_of: datetime | str | None = None
    """Answer as the archive would have at that time."""
    force: bool = False
    """Use the calibration even if the science frame contradicts it. That is recorded."""
    simultaneous: bool = True
    """Where a science frame has a lamp, an etalon or a comb in a second fibre, correct for the drift that it shows."""
    zero_point: Literal["arc", "sky"] = "arc"
    """With "sky", take out the offset of the telluric lines in the science frame, and refuse a frame that has none."""

    def __post_init__(self) -> None:
        if self.zero_point not in ("arc", "sky"):
            raise BadRequest(f"the zero point must be arc or sky, not {self.zero_point!r}")

    @property
    def replayed_at(self) -> datetime | None:
        """The time `as_of` in UTC, or None if it is not set. A bare date gives the end of that day."""
        return None if self.as_of is None else as_moment(self.as_of, end_of_day=True)
