"""The tables. docs/schema.md describes them; the migrations, not these classes, create them."""

from datetime import datetime
from typing import Any, ClassVar

import numpy as np
from sqlalchemy import JSON, Double, ForeignKey, Index, MetaData, Text, UniqueConstraint, false, text
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from .columns import Array, UtcTime


class Base(DeclarativeBase):
    """The base class of all tables. It sets the names of constraints, and the column type for each Python type."""

    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        float: Double,
        datetime: UtcTime,
        np.ndarray: Array,
        dict[str, Any]: JSON,
        list[Any]: JSON,
    }


class State(Base):
    """The only row holds the archive's clock, and whether the lamps' matched lines are stored packed."""

    __tablename__ = "archive_state"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    written_at: Mapped[datetime]
    changed_at: Mapped[datetime]
    lines_packed: Mapped[bool]


class Setup(Base):
    """A row is one setup: an instrument, a channel and a setting.

    A frame's header names a setup with no parent. Its children are the settings that were found among its arcs.
    """

    __tablename__ = "setups"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    instrument: Mapped[str]
    channel: Mapped[str]
    setting: Mapped[str]
    parent_id: Mapped[int | None] = mapped_column(ForeignKey("setups.id"))
    cards: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))


class Frame(Base):
    """A row is one filing of an arc: its file, as stored under one time and one instrument.

    A file that was refiled has a row for each filing, all but the last withdrawn.
    """

    __tablename__ = "frames"
    __table_args__ = (
        Index(
            "ix_frames_standing",
            "sha256",
            unique=True,
            sqlite_where=text("withdrawn_at IS NULL"),
            postgresql_where=text("withdrawn_at IS NULL"),
        ),
        Index(None, "profile_sha256", "observed_at"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    sha256: Mapped[str] = mapped_column(index=True)
    path: Mapped[str]
    observed_at: Mapped[datetime]
    exposure_s: Mapped[float | None]
    temperature_c: Mapped[float | None]
    pressure_hpa: Mapped[float | None]
    profile: Mapped[str | None]
    ingested_at: Mapped[datetime]
    header: Mapped[dict[str, Any]]
    lamp: Mapped[str | None]
    setting_cards: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))
    withdrawn_at: Mapped[datetime | None]
    profile_hints: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    profile_sha256: Mapped[str | None]
    station: Mapped[str | None]


class Station(Base):
    """A row is a site and telescope that some frame names. Listing them here saves a scan of all frames."""

    __tablename__ = "stations"

    station: Mapped[str] = mapped_column(primary_key=True)


class StoredFile(Base):
    """A row is the archive's compressed copy of one calibration file.

    The content is the last column, so that SQLite reads the others without it.
    """

    __tablename__ = "files"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    stored_at: Mapped[datetime | None]
    pruned_at: Mapped[datetime | None]
    stride: Mapped[int]
    pixel_type: Mapped[str | None]
    content: Mapped[bytes | None]


class FileGap(Base):
    """A row is a period in which the archive lacked a file: from its pruning until it was ingested again."""

    __tablename__ = "file_gaps"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    since: Mapped[datetime] = mapped_column(primary_key=True)
    until: Mapped[datetime]


class FilePath(Base):
    """A row is one path at which a file's content has been seen."""

    __tablename__ = "file_paths"

    id: Mapped[int] = mapped_column(primary_key=True)
    sha256: Mapped[str] = mapped_column(index=True)
    path: Mapped[str]


class Profile(Base):
    """A row is a user's instrument profile, as it was when a file was read with it."""

    __tablename__ = "profiles"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    content: Mapped[str]


class Channel(Base):
    """A row is the part of a frame that belongs to one setup, with the peaks that were measured on it."""

    __tablename__ = "channels"
    __table_args__ = (UniqueConstraint("frame_id", "setup_id"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    frame_id: Mapped[int] = mapped_column(ForeignKey("frames.id"))
    setup_id: Mapped[int] = mapped_column(ForeignKey("setups.id"))
    source: Mapped[str]
    n_rows: Mapped[int]
    n_pixels: Mapped[int]
    file_rows: Mapped[list[Any]]
    peaks: Mapped[np.ndarray | None]
    stated_orders: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))
    row_extents: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))
    modes: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    start_wavelengths: Mapped[np.ndarray | None]


class ModePattern(Base):
    """A row summarises the line positions in one channel of an etalon frame.

    It is kept apart from `channels`, whose rows are large.
    """

    __tablename__ = "mode_patterns"

    channel_id: Mapped[int] = mapped_column(ForeignKey("channels.id"), primary_key=True)
    pattern: Mapped[np.ndarray]


class Extraction(Base):
    """A row records how one channel was extracted from a raw frame: its order traces and its flat."""

    __tablename__ = "extractions"

    channel_id: Mapped[int] = mapped_column(ForeignKey("channels.id"), primary_key=True)
    traces: Mapped[dict[str, Any]]
    preview: Mapped[np.ndarray | None]
    flat_sha256: Mapped[str | None]


class NightFrame(Base):
    """A row is one state of a bias, a dark, a flat or another frame that has no solution.

    Its setup is a name and not an id, since the frame may come before any arc.
    """

    __tablename__ = "night_frames"
    __table_args__ = (Index(None, "setup", "kind", "observed_at"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    sha256: Mapped[str] = mapped_column(index=True)
    path: Mapped[str]
    kind: Mapped[str]
    instrument: Mapped[str]
    setup: Mapped[str]
    status: Mapped[str]
    reason: Mapped[str | None]
    hdu: Mapped[str | None]
    height: Mapped[int]
    width: Mapped[int]
    observed_at: Mapped[datetime]
    exposure_s: Mapped[float | None]
    chip_temperature_c: Mapped[float | None]
    traces: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    readout: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    tried_flats: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))
    station: Mapped[str | None]
    filed_at: Mapped[datetime | None]
    superseded_at: Mapped[datetime | None]


class LineList(Base):
    """A row is one line list that was used, identified by its hash."""

    __tablename__ = "line_lists"

    id: Mapped[int] = mapped_column(primary_key=True)
    sha256: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str]
    n_lines: Mapped[int]
    effective: Mapped[bool]
    content: Mapped[np.ndarray]
    detector: Mapped[np.ndarray | None]
    brightness: Mapped[np.ndarray | None]


class Solution(Base):
    """A row is one attempt to solve a channel, whether accepted or not.

    The table is kept narrow, since every listing and look-up scans it. `setup_id`, `status`, `reason` and
    `starts_epoch` repeat the latest verdict.
    """

    __tablename__ = "solutions"
    __table_args__ = (
        Index(None, "setup_id", "observed_at"),
        Index(None, "setup_id", "status", "observed_at"),
        Index(None, "setup_id", "dense", "observed_at"),
        Index(None, "anchor_id", "cavity_from"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    channel_id: Mapped[int] = mapped_column(ForeignKey("channels.id"), index=True)
    frame_id: Mapped[int] = mapped_column(ForeignKey("frames.id"), index=True)
    setup_id: Mapped[int] = mapped_column(ForeignKey("setups.id"))
    line_list_id: Mapped[int] = mapped_column(ForeignKey("line_lists.id"))
    observed_at: Mapped[datetime]
    status: Mapped[str]
    reason: Mapped[str | None]
    starts_epoch: Mapped[bool]
    m0: Mapped[int | None]
    red_row_first: Mapped[bool | None]
    wavelength_rises: Mapped[bool | None]
    n_lines: Mapped[int | None]
    scatter_m_s: Mapped[float | None]
    precision_m_s: Mapped[float | None]
    fwhm_px: Mapped[float | None]
    pixel_m_s: Mapped[float | None]
    seeded_from: Mapped[int | None] = mapped_column(ForeignKey("solutions.id"))
    version: Mapped[str]
    settings: Mapped[dict[str, Any]]
    created_at: Mapped[datetime]
    superseded_at: Mapped[datetime | None]
    source: Mapped[str | None]
    dense: Mapped[bool] = mapped_column(server_default=false())
    anchor_id: Mapped[int | None]
    cavity_from: Mapped[int | None]
    recipe: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))


class Detail(Base):
    """A row holds the larger fields of one solution: its orders, pixel ranges, gaps, diagnostics and fingerprint."""

    __tablename__ = "solution_details"

    solution_id: Mapped[int] = mapped_column(ForeignKey("solutions.id"), primary_key=True)
    fingerprint: Mapped[bytes | None]
    orders: Mapped[list[Any]]
    pixel_ranges: Mapped[list[Any]]
    diagnostics: Mapped[dict[str, Any]]
    gaps: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))


class Blaze(Base):
    """A row is one blaze that was measured from flats for a product. Its key is a hash of its inputs."""

    __tablename__ = "blazes"

    key: Mapped[str] = mapped_column(primary_key=True)
    solution_id: Mapped[int] = mapped_column(ForeignKey("solutions.id"))
    flats: Mapped[list[Any]]
    counts: Mapped[np.ndarray]


class Surface(Base):
    """A row is one wavelength surface of a solution: the coefficients and covariance for a group of file rows."""

    __tablename__ = "surfaces"

    solution_id: Mapped[int] = mapped_column(ForeignKey("solutions.id"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    file_rows: Mapped[list[Any]]
    order_low: Mapped[float]
    order_high: Mapped[float]
    coefficients: Mapped[list[Any]]
    row_terms: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))
    covariance: Mapped[np.ndarray]
    row_covariance: Mapped[np.ndarray | None]
    detector: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))
    brightness: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))
    extra_variance: Mapped[np.ndarray | None]


class MatchedLine(Base):
    """A row is one peak that a lamp's solution matched to a line of the line list."""

    __tablename__ = "matched_lines"
    __table_args__ = ({"sqlite_with_rowid": False},)

    # Not a declared key: PostgreSQL would check it line by line, at a third of the cost of storing a frame. Lines are
    # only ever written in their solution's transaction, and `db check` looks for strays.
    solution_id: Mapped[int] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    file_row: Mapped[int]
    echelle_order: Mapped[int]
    pixel: Mapped[float]
    pixel_err: Mapped[float]
    wavelength: Mapped[float]
    blend_m_s: Mapped[float]
    residual_m_s: Mapped[float]
    error_m_s: Mapped[float]
    flux: Mapped[float]
    fwhm_px: Mapped[float | None]
    snr: Mapped[float | None]
    species: Mapped[str]
    fitted: Mapped[bool]


class DenseLines(Base):
    """A row holds all the matched lines of one solution, packed into an array.

    A comb's or an etalon's lines are too many for a row each. A lamp's are here only if the archive packs lines.
    """

    __tablename__ = "dense_lines"

    solution_id: Mapped[int] = mapped_column(ForeignKey("solutions.id"), primary_key=True)
    content: Mapped[np.ndarray]


class Check(Base):
    """A row is one quality check of a solution, with its value and its limit."""

    __tablename__ = "checks"

    solution_id: Mapped[int] = mapped_column(ForeignKey("solutions.id"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]
    value: Mapped[float | None]
    limit_value: Mapped[float]
    at_least: Mapped[bool]
    passed: Mapped[bool]


class Verdict(Base):
    """A row is one status that a solution was given, with the reason and the time. The latest applies."""

    __tablename__ = "verdicts"
    __table_args__ = (
        Index(
            "ix_verdicts_epoch_starts",
            "setup_id",
            sqlite_where=text("starts_epoch = 1"),
            postgresql_where=text("starts_epoch"),
        ),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    solution_id: Mapped[int] = mapped_column(ForeignKey("solutions.id"), index=True)
    setup_id: Mapped[int] = mapped_column(ForeignKey("setups.id"))
    status: Mapped[str]
    reason: Mapped[str | None]
    starts_epoch: Mapped[bool]
    made_at: Mapped[datetime]
    recipe: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))


class Decision(Base):
    """A row is one decision, such as a flag or a break, with who made it, when and why.

    A break, a site, a policy or a retirement belongs to a setup. Most others belong to a file's content (`sha256`) and
    to a `part` of it, so that no new solution or filing can lose them.
    """

    __tablename__ = "decisions"

    id: Mapped[int] = mapped_column(primary_key=True)
    kind: Mapped[str]
    setup_id: Mapped[int | None] = mapped_column(ForeignKey("setups.id"), index=True)
    channel_id: Mapped[int | None] = mapped_column(ForeignKey("channels.id"), index=True)
    break_at: Mapped[datetime | None]
    reason: Mapped[str]
    made_by: Mapped[str]
    made_at: Mapped[datetime]
    sha256: Mapped[str | None] = mapped_column(index=True)
    part: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))
    options: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))


class Dependency(Base):
    """A row is one input of a solution or a product: a solution by its id, or a file by its hash."""

    __tablename__ = "dependencies"

    id: Mapped[int] = mapped_column(primary_key=True)
    solution_id: Mapped[int | None] = mapped_column(ForeignKey("solutions.id"), index=True)
    product_id: Mapped[int | None] = mapped_column(ForeignKey("products.id"), index=True)
    role: Mapped[str]
    input_solution_id: Mapped[int | None] = mapped_column(ForeignKey("solutions.id"), index=True)
    input_sha256: Mapped[str | None] = mapped_column(index=True)


class Pending(Base):
    """A row is one file, change or setup that `rebuild` has yet to check.

    No id is used twice, so one process cannot clear another's newer entry.
    """

    __tablename__ = "pending"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    what: Mapped[str]
    sha256: Mapped[str | None]
    setup_id: Mapped[int | None] = mapped_column(ForeignKey("setups.id"))
    observed_at: Mapped[datetime | None]


class Attempt(Base):
    """A row is one attempt of `rebuild` on a file, kept while it runs or after it has failed."""

    __tablename__ = "attempts"

    id: Mapped[int] = mapped_column(primary_key=True)
    sha256: Mapped[str]
    host: Mapped[str]
    pid: Mapped[int]
    started_at: Mapped[datetime]
    failure: Mapped[str | None]


class Drift(Base):
    """A row is one solution's drift as the command `drift` lists it, for the view `current_drift`."""

    __tablename__ = "drifts"

    solution_id: Mapped[int] = mapped_column(ForeignKey("solutions.id"), primary_key=True)
    reference_id: Mapped[int] = mapped_column(ForeignKey("solutions.id"))
    drift_m_s: Mapped[float | None]
    drift_err_m_s: Mapped[float | None]


class Shift(Base):
    """A row is the measured shift of one solution's lines from those of a reference solution.

    It is stored because reading the lines is slow.
    """

    __tablename__ = "shifts"

    reference_id: Mapped[int] = mapped_column(ForeignKey("solutions.id"), primary_key=True)
    solution_id: Mapped[int] = mapped_column(ForeignKey("solutions.id"), primary_key=True)
    drift_m_s: Mapped[float | None]
    drift_err_m_s: Mapped[float | None]
    drift_px: Mapped[float | None]
    dispersion_ppm: Mapped[float | None]
    width_ratio: Mapped[float | None]
    brightness_ratio: Mapped[float | None]
    n_shared: Mapped[int]
    across_px: Mapped[float | None]


class Product(Base):
    """A row is one writing of a calibrated file, or one recorded use of arrays.

    Its `uid` identifies it. Its `place` only notes where it was last seen.
    """

    __tablename__ = "products"
    __table_args__ = (Index(None, "science_sha256", "observed_at"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    output_path: Mapped[str] = mapped_column(index=True)
    name: Mapped[str] = mapped_column(index=True)
    applied_at: Mapped[datetime]
    complete: Mapped[bool]
    recipe: Mapped[dict[str, Any]]
    uid: Mapped[str | None] = mapped_column(index=True, unique=True)
    label: Mapped[str | None]
    host: Mapped[str | None]
    place: Mapped[str | None]
    science_place: Mapped[str | None]
    science_sha256: Mapped[str | None]
    freshness: Mapped[str | None] = mapped_column(index=True)
    ended: Mapped[str | None]
    observed_at: Mapped[datetime | None]
    as_of: Mapped[datetime | None]
    ended_at: Mapped[datetime | None]


class ProductFile(Base):
    """A row is one file that was written for a product, with the hash that identifies it wherever it is moved."""

    __tablename__ = "product_files"

    product_id: Mapped[int] = mapped_column(ForeignKey("products.id"), primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    sha256: Mapped[str] = mapped_column(index=True)


class Watch(Base):
    """A row is one period in which a change of one kind may put a product out of date."""

    __tablename__ = "watches"
    __table_args__ = (Index(None, "setup", "what", "until"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    product_id: Mapped[int] = mapped_column(ForeignKey("products.id"), index=True)
    what: Mapped[str]
    setup: Mapped[str]
    since: Mapped[datetime]
    until: Mapped[datetime]


class Use(Base):
    """A row is one channel of a product and the solutions that it used, in columns that are easy to query."""

    __tablename__ = "uses"

    id: Mapped[int] = mapped_column(primary_key=True)
    science_path: Mapped[str]
    science_sha256: Mapped[str]
    output_path: Mapped[str] = mapped_column(index=True)
    observed_at: Mapped[datetime]
    setup_id: Mapped[int] = mapped_column(ForeignKey("setups.id"))
    solution_id: Mapped[int] = mapped_column(ForeignKey("solutions.id"))
    second_solution_id: Mapped[int | None] = mapped_column(ForeignKey("solutions.id"))
    rules: Mapped[dict[str, Any]]
    applied_at: Mapped[datetime]
    fit: Mapped[str | None]
    options: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    product_id: Mapped[int | None] = mapped_column(ForeignKey("products.id"), index=True)


class SkyOffset(Base):
    """A row is the offset of the telluric lines in one channel of a product, before any correction by them."""

    __tablename__ = "sky_offsets"
    __table_args__ = (Index(None, "setup_id", "observed_at"),)

    use_id: Mapped[int] = mapped_column(ForeignKey("uses.id"), primary_key=True)
    setup_id: Mapped[int] = mapped_column(ForeignKey("setups.id"))
    observed_at: Mapped[datetime]
    measured_at: Mapped[datetime]
    offset_m_s: Mapped[float]
    error_m_s: Mapped[float]
    noise_m_s: Mapped[float]
    second_weight: Mapped[float]
    fibre_m_s: Mapped[float]
    source: Mapped[str]


class Token(Base):
    """A row is one token that lets a client use the server. Only hashes of the token are stored."""

    __tablename__ = "tokens"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]
    role: Mapped[str]
    sha256: Mapped[str]
    login_sha256: Mapped[str]
    created_at: Mapped[datetime]
    revoked_at: Mapped[datetime | None]


class Request(Base):
    """A row is the outcome of one request that wrote to the archive, kept in case the request is sent again."""

    __tablename__ = "requests"

    key: Mapped[str] = mapped_column(primary_key=True)
    made_at: Mapped[datetime] = mapped_column(index=True)
    outcome: Mapped[dict[str, Any]]
