"""The types that the store's functions take and return, and the names of statuses and of kinds of decision."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from ..light import LightSource
from ..options import STATUSES
from ..reading.headers.setting_cards import SettingCards
from ..reading.headers.station import Station

ACCEPTED, SUSPECT, REJECTED, FLAGGED = STATUSES
FLAG, UNFLAG, ACCEPT, BREAK, UNBREAK, SITE = "flag", "unflag", "accept", "break", "unbreak", "site"
RETIRE, UNRETIRE, POLICY, FORGET, PRUNE = "retire", "unretire", "policy", "forget", "prune"
TARGET = "target"
# A further status, which only a bias, a dark or a flat has.
WITHDRAWN = "withdrawn"
# Further kinds in `night_frames`: a raw frame that may prove to be an arc on another flat, and one that was sorted out.
UNSOLVED, OTHER = "unsolved", "other"
INGEST, RESOLVE, REFILE, WITHDRAW, UNDO, SORT = "ingest", "resolve", "refile", "withdraw", "undo", "sort"


class SetupRow(NamedTuple):
    """A stored setup: an instrument, a channel and a setting. One that was found within another has a parent."""

    id: int
    name: str
    instrument: str
    channel: str
    setting: str
    parent_id: int | None
    cards: dict[str, Any] | None


class FrameRow(NamedTuple):
    """One filing of an arc: its file, as stored under one time and one instrument."""

    id: int
    sha256: str
    path: str
    observed_at: datetime
    exposure_s: float | None
    temperature_c: float | None
    pressure_hpa: float | None
    profile: str | None
    header: dict[str, Any]
    lamp: str | None
    setting_cards: list[str] | None
    withdrawn_at: datetime | None
    profile_hints: dict[str, Any] | None
    profile_sha256: str | None


class Part(NamedTuple):
    """The place of a channel in its file: an array, and rows of it. It stays the same if the file is refiled."""

    array: str
    rows: list[int]

    def overlaps(self, other: Part) -> bool:
        """Return whether the two parts share a row of the same array."""
        return self.array == other.array and not set(self.rows).isdisjoint(other.rows)


class ChannelRow(NamedTuple):
    """A stored channel: the part of a frame that belongs to one setup."""

    id: int
    setup: SetupRow
    """The setup that the header names. The solution's setup may be a configuration of it."""
    part: Part
    shape: tuple[int, int]
    """The shape of the file's array: (rows, pixels)."""
    stated_orders: np.ndarray | None
    modes: dict[str, Any] | None
    raw_shape: tuple[int, int] | None
    """The shape of the raw frame, if the channel was extracted from one."""


class DecisionRow(NamedTuple):
    """A stored decision, with who made it, when and why."""

    id: int
    kind: str
    reason: str
    made_by: str
    made_at: datetime
    part: Part | None
    """The part of the file that the decision is about, or None for the whole file."""
    options: dict[str, Any]


@dataclass(frozen=True)
class Recipe:
    """The inputs that a solution is made from. The solution is stale if the archive would now use any others."""

    file: str
    """The SHA-256 of the frame's content."""
    decisions: tuple[int, ...] = ()
    """The ids of the decisions in force on how to read, file and solve the frame."""
    read_after: int | None = None
    """The id of the last of those decisions for which the file itself was read."""
    flat: str | None = None
    seed: int | None = None
    """The solution that was tried as a start, since the blind search failed."""
    anchor: int | None = None
    cavity: int | None = None
    """The solution whose cavity an etalon uses. None if it is measured on this frame."""
    obstacle: str | None = None
    """Why a comb or an etalon cannot start from the lamps that its setup has."""
    other_flats: tuple[str, ...] = ()
    """The hashes of the flats that were combined with `flat`."""
    darks: tuple[str, ...] = ()

    @property
    def reading(self) -> tuple[int | None, str | None, tuple[str, ...], tuple[str, ...]]:
        """The inputs that cannot change unless the file is read again: `read_after`, `flat`, `other_flats`, `darks`."""
        return self.read_after, self.flat, self.other_flats, self.darks


class SolutionRow(NamedTuple):
    """A stored solution's status, figures and frame, without its wavelength model.

    The fields that default to None are filled only if they are asked for: see `solutions.query.Extra`.
    """

    id: int
    frame_id: int
    channel_id: int
    setup_id: int
    line_list_id: int
    observed_at: datetime
    status: str
    reason: str | None
    starts_epoch: bool
    light: LightSource
    source: str | None
    m0: Any
    red_row_first: Any
    wavelength_rises: Any
    n_lines: Any
    scatter_m_s: Any
    precision_m_s: Any
    fwhm_px: float | None
    pixel_m_s: Any
    """The median velocity width of a pixel. It and the fields from `m0` on are None if the solution was rejected."""
    seeded_from: int | None
    anchor_id: int | None
    cavity_from: int | None
    superseded_at: datetime | None
    path: str
    sha256: str
    exposure_s: float | None
    lamp: str
    """The lamp as "kind/name". A part that is not known is empty."""
    station: str | None = None
    """The frame's site and telescope, as text. Unlike the fields below, it is always loaded."""
    recipe: Any = None
    settings: Any = None
    fingerprint: Any = None
    orders: Any = None
    part: Any = None
    n_rows: Any = None
    raw: Any = None
    pattern: np.ndarray | None = None
    header: Any = None
    setting_cards: list[str] | None = None
    profile: str | None = None

    @property
    def cards(self) -> SettingCards:
        """The header cards that describe the frame's setting. The row must have been loaded with `Extra.CARDS`."""
        return SettingCards(self.header, self.path, self.setting_cards)

    @property
    def lamp_name(self) -> str:
        """Return the lamp's name as the header gives it, or "" if it gives none."""
        return self.lamp.removeprefix(f"{self.source or ''}/")

    @property
    def has_own_start(self) -> bool:
        """True for a comb or an etalon that was given wavelengths to start from, and so needs no lamp."""
        return "start" in self.settings

    @property
    def is_blind(self) -> bool:
        """True if the frame was solved, order numbers included, with no seed from another frame."""
        return self.status != REJECTED and self.seeded_from is None and not self.orders_withheld

    @property
    def orders_withheld(self) -> bool:
        """True if the order numbers are in doubt.

        The tables then hold the presumed order numbers, which only the archive's own comparisons may use.
        """
        return self.m0 == 0

    @property
    def is_usable(self) -> bool:
        """True if the solution is accepted and not superseded."""
        return self.status == ACCEPTED and self.superseded_at is None


class Verdict(NamedTuple):
    """A solution's status, the reason for it, and whether the solution starts a new epoch."""

    status: str
    reason: str | None
    starts_epoch: bool = False


@dataclass(frozen=True)
class Shift:
    """The change of a solution's lines from those of a reference solution.

    The measurements are all None if the frames share no orders, or run in opposite directions.
    """

    n_shared: int
    drift_m_s: float | None = None
    """c·Δλ/λ at a fixed pixel, averaged over the detector."""
    drift_err_m_s: float | None = None
    drift_px: float | None = None
    """The drift as a movement of the lines, positive toward higher pixels."""
    dispersion_ppm: float | None = None
    width_ratio: float | None = None
    brightness_ratio: float | None = None
    across_px: float | None = None
    """The movement of a raw frame's orders across the dispersion."""


class NightFrameRow(NamedTuple):
    """One state of a raw bias or dark, or of a flat, which may be raw or extracted."""

    sha256: str
    path: str
    kind: str
    instrument: str
    setup: str
    """The setup's name, in lower case."""
    height: int
    width: int
    observed_at: datetime
    exposure_s: float | None
    chip_temperature_c: float | None
    traces: dict[str, Any] | None
    readout: dict[str, Any] | None
    """The readout settings that a science frame must match. None if it was ingested before its pixels were kept."""
    hdu: str | None = None
    """The HDU that holds the image, if the user named one."""
    status: str = ACCEPTED
    reason: str | None = None
    tried_flats: list[str] | None = None
    """For an unsolved frame, the flats and darks that did not help."""
    station: str | None = None


@dataclass(frozen=True)
class Camera:
    """The properties of a raw science frame that a dark must match."""

    setup: str
    height: int
    width: int
    exposure_s: float | None
    chip_temperature_c: float | None
    readout: dict[str, Any] | None = None


@dataclass(frozen=True)
class NamedStar:
    """The name and position that a science frame gives its star, used to find the star's remembered coordinates."""

    key: str
    """The star's name, without case or blanks."""
    positions: tuple[tuple[float, ...], ...]
    """Each right ascension and declination that its header may mean, in degrees."""
    is_given: bool
    """Whether the product was given coordinates of its own."""


@dataclass(frozen=True)
class Needs:
    """The facts about one channel of a science frame on which the choice of its inputs depends.

    They are stored, so that the choice can be made again without the file.
    """

    setup: str
    reference_setup: str | None = None
    reference_light: str | None = None
    """The light source of the frame's reference fibre, if that is lit and is to be used."""
    camera: Camera | None = None
    has_target: bool = False
    """Whether its target's coordinates are known, so that the site matters."""
    station: Station | None = None
    star: NamedStar | None = None
    wants_blaze: bool = False
    """Whether its blaze is to come from flats, since its file has none."""


@dataclass(frozen=True)
class Inputs:
    """The solutions and frames that one channel of a product is made from. Frames are named by their SHA-256."""

    solution: int
    second: int | None = None
    reference: int | None = None
    second_reference: int | None = None
    """`reference` and this are the reference fibre's solutions from the times of `solution` and `second`."""
    flat: str | None = None
    companions: tuple[int, ...] = ()
    """The solutions of the raw arcs that were taken together with that of `solution`."""
    darks: tuple[tuple[str, ...], ...] = ()
    """The series of darks that were tried, in turn."""
    dark_fitted: bool = False
    """Whether the last series of darks fitted as it was, so that no later one matters."""
    biases: tuple[str, ...] = ()
    site: tuple[float, ...] = ()
    """The site that was remembered for the instrument: latitude, longitude and height."""
    lacking: tuple[str, ...] = ()
    """The darks, biases and flats among the inputs that the archive had no copy of."""
    target: tuple[float, ...] = ()
    """The right ascension and the declination that were remembered for its object, if they were used."""
    flats: tuple[tuple[str, ...], ...] = ()
    """The nights of flats that were tried for the blaze, in turn. `flat` is the one that the arc was traced on."""
    flats_suffice: bool = False
    """Whether `flats` gave a whole blaze, so that no further night matters."""


@dataclass(frozen=True)
class ProductRecipe:
    """The record of how a product was made: its science frame, rules, options, inputs and files."""

    science_path: str
    science_sha256: str
    observed_at: datetime
    rules: dict[str, Any]
    options: dict[str, Any] | None
    """The options for reading the frame and writing the product. None for a product of release 0.1."""
    needs: tuple[Needs, ...]
    inputs: tuple[Inputs, ...]
    files: dict[str, str] | None
    """The SHA-256 of each file written, by its name. None for a product of a release that recorded none."""
    archive: str | None = None
    """Where the archive's SQLite file lay, so that a copy of it can tell the original's products."""


class SkyRow(NamedTuple):
    """The offset of the telluric lines in one channel of a science frame, as it is stored."""

    offset_m_s: float
    error_m_s: float
    noise_m_s: float
    source: str
    second_weight: float
    fibre_m_s: float
    """The reference fibre's drift. With `second_weight`, it says how the frame's wavelengths follow from the arcs'."""


class ChannelResult(NamedTuple):
    """The findings in one channel of a science frame: its CALFIT, and any offset of the telluric lines."""

    fit: str
    sky: SkyRow | None


class ProductNotes(NamedTuple):
    """The names of a product, and the places of its file and its science frame."""

    uid: str
    label: str | None
    """The caller's own name for a use."""
    host: str | None
    output_path: str
    """The absolute path at the time of writing."""
    place: str | None
    science_place: str
    """This and `place` are relative to a SQLite archive's folder, if under it. A use of arrays has no `place`."""
    as_of: datetime | None
    """The `--as-of` that makes it again. None for a product of an earlier release, whose files hold no ID either."""


class ProductRow(NamedTuple):
    """A product's `ProductNotes`, its state and its recipe."""

    id: int
    uid: str
    label: str | None
    host: str | None
    output_path: str
    place: str | None
    science_place: str
    as_of: datetime | None
    applied_at: datetime
    complete: bool
    """False if the command was stopped between recording it and putting its files in place."""
    freshness: str | None
    ended: str | None
    """How it ended: "replaced", "forgotten" or "not written"."""
    ended_at: datetime | None
    recipe: ProductRecipe
