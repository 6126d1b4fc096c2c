"""The frame and its channels as the rest of the program sees them, whatever the file's format."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import FileError
from ..light import SOURCES, LightSource
from ..options import NIGHT_KINDS

if TYPE_CHECKING:
    from ..solver.detector.amplifiers import Seams
    from ..solver.detector.image import Image
    from ..solver.model.peaks import Peaks
    from ..solver.model.traces import Box, Cut, Traces
    from ..solver.tracing.appearance import Appearance

Cards = dict[str, str | float | int | bool]
ARC, UNKNOWN = "arc", "unknown"
# A lamp that has no built-in line list.
ANOTHER_LAMP = "another lamp"
# A raw frame that looks like an arc, while its header calls it something else.
DOUBTFUL = "perhaps an arc"
# The end of a raw frame's setting: what we extract is never compared with what a pipeline did.
RAW = "raw"
# The location of a raw frame that was put together from several HDUs.
MOSAIC = "mosaic"
# What stands for the chip in the name of a camera that has several.
CHIPS = "chips"


@dataclass(frozen=True, eq=False)
class RawImage:
    """One chip of a raw frame, as its file has it."""

    location: str
    pixels: np.ndarray
    lit: Box | None
    """The area that light can reach, by the header."""
    cut: Cut | None = None
    """The overscan between two amplifiers, by the header."""
    ceiling: float | None = None
    """The counts at which the chip saturates, by the header."""
    seams: Seams | None = None
    """Where its amplifiers meet, if each has an HDU of its own."""

    @property
    def source(self) -> str:
        """The `location`, under the name that it has in release 0.3."""
        return self.location

    @cached_property
    def counts(self) -> Image:
        """The pixels as an `Image`, with its saturation level and its illuminated area."""
        from ..solver.detector.image import Image

        return Image.of(self.pixels, self.ceiling, self.lit)

    @cached_property
    def levelled(self) -> Image:
        """The image with one gain and one bias level throughout, and without any central overscan."""
        from ..solver.detector.pedestal import level

        return level(self.counts, self.cut)

    @cached_property
    def looks(self) -> Appearance:
        """What the pixels appear to show: an arc's spots, a flat, a star, a dark and so on."""
        from ..solver.tracing.appearance import appearance

        return appearance(self.levelled)


@dataclass(frozen=True, eq=False)
class Extraction:
    """A record of how a channel's rows were extracted from a raw frame."""

    traces: Traces | None
    """None if no orders were found."""
    preview: np.ndarray | None = None
    """A small picture of the frame, as the file has it, in bytes."""
    flat_sha256: str | None = None
    """The flat that was offered for tracing."""
    other_flats: tuple[str, ...] = ()
    """The hashes of the other flats that were combined with that flat."""
    flags: np.ndarray | None = None
    """The quality flags of each extracted pixel, as in `solver.model.mask`."""
    shift_px: float = 0.0
    """The offset of a science frame's apertures from the traces."""
    darks: tuple[str, ...] = ()
    """The darks that were offered for an arc."""


@dataclass(frozen=True, eq=False)
class FluxArray:
    """One flux array of (rows, pixels) in a file, with its errors, mask and blaze.

    A table of measured lines has `peaks` instead of `flux`, and a raw frame has `raw`.
    """

    location: str
    """Where it is in the file, as `--hdu` would name it."""
    shape: tuple[int, int]
    flux: np.ndarray | None = None
    error: np.ndarray | None = None
    mask: np.ndarray | None = None
    blaze: np.ndarray | None = None
    peaks: Peaks | None = None
    transposed: bool = False
    """True if the file holds it as (pixels, rows)."""
    stated_orders: np.ndarray | None = None
    """The number that the file gives each row."""
    raw: RawImage | None = None
    """The raw image, which stands in place of `flux` until it is extracted."""
    extraction: Extraction | None = None
    own_wavelengths: np.ndarray | None = None
    """Vacuum Å as the file states them, if they were asked for."""

    @property
    def source(self) -> str:
        """The `location`, under the name that it has in release 0.3."""
        return self.location

    @property
    def traces(self) -> Traces | None:
        """The order traces along which the rows were extracted, or None if there are none."""
        return self.extraction.traces if self.extraction else None


@dataclass(frozen=True, eq=False)
class Channel:
    """The part of a frame that has one wavelength solution, such as one fibre on one chip."""

    name: str
    """Empty if the frame has only one channel."""
    setting: str
    """Whatever else changes the solution, such as the binning."""
    array: FluxArray
    rows: np.ndarray
    light: str
    """What lit it: "arc", "unknown", or something that cannot be solved, such as "science" or "etalon"."""
    light_evidence: str = ""
    unreadable: str = ""
    """Why it has no rows, where that was no reason to refuse the file."""
    beside: tuple[str, ...] = ()
    """In a file with no profile, the other arrays of the same exposure, which may be other fibres."""

    @property
    def source(self) -> LightSource | None:
        """The light source, or None unless the channel is known to be lit by a lamp, a comb or an etalon."""
        return SOURCES.get(self.light)

    @property
    def has_modes(self) -> bool:
        """True if a comb or an etalon lit the channel."""
        return self.source is not None and self.source.has_modes

    @property
    def is_night_frame(self) -> bool:
        """True if the archive keeps the channel for later frames: a raw bias or dark, or a raw or extracted flat."""
        if self.array.raw:
            return self.light in NIGHT_KINDS
        return self.light == "flat" and self.array.shape[0] > 0 and self.rows.size > 0

    @property
    def may_be_arc(self) -> bool:
        """True if the channel is worth solving: an arc, a possible arc, or an extracted comb or etalon."""
        return self.light in (ARC, UNKNOWN, DOUBTFUL) or (
            self.has_modes and self.array.raw is None and len(self.rows) > 0
        )


@dataclass(frozen=True, eq=False)
class Frame:
    """One exposure as it was read from a file: its channels, and what its header says."""

    path: Path
    sha256: str
    profile: str | None
    instrument: str | None
    observed_at: datetime | None
    """Mid-exposure."""
    channels: tuple[Channel, ...]
    exposure_s: float | None = None
    temperature_c: float | None = None
    pressure_hpa: float | None = None
    header: Cards = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """What was assumed in reading it."""
    time_cards: tuple[str, ...] = ()
    """Where a time was looked for."""
    time_doubt: str = ""
    """Why the header's time was not taken."""
    lamp: str | None = None
    setting_cards: tuple[str, ...] = ()
    """The cards whose names or comments say that they change the wavelengths."""
    lamp_kind: str | None = None
    """The built-in lamp that its profile names."""
    steps: tuple[float, ...] = ()
    """The first pixels of the CCD's blocks, by its profile."""
    comb_ghz: tuple[float, float] | None = None
    """A comb's repetition rate and offset, by its profile or its header."""
    profile_sha256: str | None = None
    """The hash of the frame's profile, if that is one of the user's."""
    supplied: tuple[str, ...] = ()
    """Which of `instrument` and `observed_at` the header lacked, and the options gave."""
    target: str | None = None
    """The object that its header names, if no card calls it a calibration."""
    place: str = ""
    """Its absolute path on the host that sent it, if `path` is not that already."""
    started_at: datetime | None = None
    ended_at: datetime | None = None
    """`started_at` and `ended_at` are None unless the header gives them."""
    time_doubts: tuple[str, ...] = ()
    """The notes that put `observed_at` in doubt."""

    @property
    def noted_path(self) -> str:
        """The path that the archive records for the frame."""
        return self.place or str(self.path)

    def setup(self, channel: Channel) -> str:
        """Return the name of a channel's setup: instrument/channel/setting, without the parts that are empty."""
        return "/".join(part for part in (self.instrument or "unnamed", channel.name, channel.setting) if part)

    @property
    def camera(self) -> str:
        """The name under which a raw frame's darks, biases and flats are filed. It is the same for all its chips."""
        first = self.channels[0]
        return self.setup(replace(first, name=first.name and CHIPS))

    def identified(self) -> datetime:
        """Return the time of mid-exposure. Raise `FileError` if the time or the instrument is unknown."""
        lacks = []
        if self.observed_at is None:
            looked = f" (looked for {', '.join(self.time_cards[:3])} and the like)" if self.time_cards else ""
            looked = f" ({self.time_doubt})" if self.time_doubt else looked
            lacks.append(f"no observation time{looked}; give one with --observed-at")
        if not self.instrument:
            lacks.append("no instrument name (INSTRUME); give one with --instrument")
        if lacks or self.observed_at is None:
            raise FileError(f"{self.path}: {', and '.join(lacks)}")
        return self.observed_at

    def for_own_list(self) -> Frame:
        """Return the frame with an unknown lamp taken for an arc, to be solved with the user's own line list.

        A frame that has an arc already is returned as it is.
        """
        if any(each.light == ARC for each in self.channels):
            return self
        lit = (
            replace(each, light=ARC) if each.light == ANOTHER_LAMP and each.rows.size else each
            for each in self.channels
        )
        return replace(self, channels=tuple(lit))

    def why_a_target(self) -> str | None:
        """Return why a skipped frame may be of a target all the same, or None. Cards are often out of date."""
        raw = self.channels[0].array.raw
        if "CALVER" in self.header:
            return None
        if self.target:
            return f"its header names {self.target}"
        return "its pixels look like a star's" if raw and raw.looks.kind == "star" else None

    def why_no_arc(self) -> str | None:
        """Return a message that says why the frame is not an arc, or None if any channel may be one."""
        if any(channel.may_be_arc for channel in self.channels):
            return None
        reasons = (f"{channel.light} ({channel.light_evidence})" for channel in self.channels)
        return "not an arc: " + "; ".join(dict.fromkeys(reasons))
