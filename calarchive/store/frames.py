"""The facts about a file: its paths, its filings, and the peaks and traces measured on it."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import bindparam, delete, func, insert, select, update

from ..light import ETALON
from ..named import is_in_memory
from ..outcome import Outcome
from ..reading.frame import RAW, Channel, Extraction, Frame
from ..reading.headers.station import Station, station_in
from ..reading.profiles.profile import is_shipped
from ..solver import Peaks
from ..solver.lamps.pattern import mode_pattern
from ..solver.model.traces import Amplifier, Traces
from .database import Transaction
from .rows import ChannelRow, FrameRow, Part, SetupRow
from .schema import models as m
from .statements import columns, new_row
from .watches import touch_all

PEAK_TYPES = {"row": "<i2", "pixel": "<f8"} | dict.fromkeys(("pixel_err", "shape_err", "fwhm_px", "snr", "flux"), "<f4")
# Fluxes in a unit that puts them beyond this power of ten need double precision.
SINGLE_DECADES = 30
_LATEST_FILING: Any = (
    select(*columns(m.Frame, FrameRow))
    .where(m.Frame.sha256 == bindparam("sha256"))
    .order_by(m.Frame.id.desc())
    .limit(1)
)
_FORGET_PATH = delete(m.FilePath).where(m.FilePath.sha256 == bindparam("file"), m.FilePath.path == bindparam("text"))
_SHOW_PATH = [
    update(model)
    .where(model.sha256 == bindparam("file"), model.path != bindparam("text"))
    .values(path=bindparam("text"))
    for model in (m.Frame, m.NightFrame)
]
_STATIONS: Any = select(m.Station.station)
_TRACES: Any = select(m.Extraction.traces).where(m.Extraction.channel_id == bindparam("id"))


def add_path(tx: Transaction, sha256: str, place: str) -> None:
    """Note where a file was seen. Listings then show that path, unless it only came in memory this time."""
    if is_in_memory(place) and paths_of(tx, sha256):
        return
    for statement in (_FORGET_PATH, *_SHOW_PATH):
        tx.execute(statement, {"file": sha256, "text": place})
    new_row(tx, m.FilePath, sha256=sha256, path=place)


def paths_of(tx: Transaction, sha256: str) -> list[str]:
    """Return the paths at which a file has been seen, the latest first."""
    return list(tx.scalars(select(m.FilePath.path).where(m.FilePath.sha256 == sha256).order_by(m.FilePath.id.desc())))


def files_named(tx: Transaction, name: str) -> list[tuple[str, str]]:
    """Return the hash and the path of each calibration file that was seen at a path with this ending."""
    query = select(m.FilePath.sha256, m.FilePath.path).where(m.FilePath.path.endswith(name, autoescape=True))
    return [(sha256, path) for sha256, path in tx.execute(query) if files_starting(tx, sha256)]


def files_starting(tx: Transaction, start: str) -> set[str]:
    """Return the hashes that begin like this, among those of the arcs, darks, biases and flats."""
    columns = (m.Frame.sha256, m.NightFrame.sha256)
    return {each for own in columns for each in tx.scalars(select(own).where(own.between(start, start.ljust(64, "f"))))}


def arc_files(tx: Transaction) -> list[tuple[str, str, datetime, bool]]:
    """Return the hash, the path and the time of each arc's last filing, and whether it is a raw frame."""
    f, raw = m.Frame, select(m.Channel.frame_id).join(m.Extraction)
    is_raw = f.id.in_(raw) | f.id.in_(select(m.Channel.frame_id).join(m.Setup).where(m.Setup.setting.endswith(RAW)))
    query = select(f.sha256, f.path, f.observed_at, is_raw).order_by(f.id)
    return list({row[0]: (row[0], row[1], row[2], bool(row[3])) for row in tx.execute(query)}.values())


def add_frame(tx: Transaction, frame: Frame, now: datetime) -> int:
    """Store a new filing of a frame, and return its id.

    If no current frame was read with its user's profile yet, every product is marked to be checked again.
    """
    copied = ("sha256", "observed_at", "exposure_s", "temperature_c", "pressure_hpa", "profile", "header", "lamp")
    values = {name: getattr(frame, name) for name in copied} | {"setting_cards": list(frame.setting_cards)}
    values |= {"profile_sha256": frame.profile_sha256, "station": _station(tx, frame.header, frame.profile)}
    hints = {"lamp": frame.lamp_kind, "steps": list(frame.steps)} if frame.lamp_kind or frame.steps else None
    read_alike = select(m.Frame.id).where(
        m.Frame.profile_sha256 == frame.profile_sha256, m.Frame.withdrawn_at.is_(None)
    )
    if frame.profile_sha256 and not tx.scalar(read_alike.limit(1)):  # from now on it reads science frames too
        touch_all(tx)
    return new_row(tx, m.Frame, path=frame.noted_path, ingested_at=now, profile_hints=hints, **values)


def _station(tx: Transaction, header: dict[str, Any], profile: str | None) -> str | None:
    """Return the station that a header names, as text, or None. Store the station if it is new."""
    if (station := station_in(header, is_shipped(profile))) and station.as_text() not in all_stations(tx):
        tx.execute(insert(m.Station), {"station": station.as_text()})
    return station.as_text() if station else None


def station_of(frame: Frame) -> Station | None:
    """Return the site and the telescope that a frame names."""
    return station_in(frame.header, is_shipped(frame.profile))


def all_stations(tx: Transaction) -> dict[str, Station]:
    """Return every station that an arc names, by its text in `frames.station`."""
    return {text: Station.from_text(text) for text in tx.scalars(_STATIONS)}


def add_missing_stations(tx: Transaction) -> None:
    """Set each frame's station from its stored header, for an archive of an earlier release."""
    for row in (frame_row(tx, each) for each in frame_ids(tx)):
        if station := _station(tx, row.header, row.profile):
            tx.execute(update(m.Frame).where(m.Frame.id == row.id).values(station=station))


def frame_row(tx: Transaction, frame_id: int) -> FrameRow:
    """Return the filing of a frame that has this id."""
    return FrameRow(*tx.execute(select(*columns(m.Frame, FrameRow)).where(m.Frame.id == frame_id)).one())


def latest_filing(tx: Transaction, sha256: str) -> FrameRow | None:
    """Return a file's latest filing, even if it is withdrawn; or None if it has none."""
    row = tx.execute(_LATEST_FILING, {"sha256": sha256}).first()
    return FrameRow(*row) if row else None


def most_channels(tx: Transaction, sha256: str) -> int:
    """Return the largest number of channels in any one filing of a file."""
    counts = select(func.count()).select_from(m.Channel).join(m.Frame).where(m.Frame.sha256 == sha256)
    return max(tx.scalars(counts.group_by(m.Frame.id)), default=0)


def end_filing(tx: Transaction, frame_id: int, now: datetime) -> None:
    """Mark a filing of a frame as withdrawn at `now`."""
    tx.execute(update(m.Frame).where(m.Frame.id == frame_id).values(withdrawn_at=now))


def frame_ids(tx: Transaction) -> list[int]:
    """Return the ids of all filings, including the withdrawn ones."""
    return list(tx.scalars(select(m.Frame.id)))


def set_lamp(tx: Transaction, frame_id: int, lamp: str) -> None:
    """Set the lamp's name for a filing of a frame."""
    tx.execute(update(m.Frame).where(m.Frame.id == frame_id).values(lamp=lamp))


def add_channel(tx: Transaction, frame_id: int, setup_id: int, channel: Channel, outcome: Outcome) -> int:
    """Store a frame's channel with its peaks, and any traces and etalon pattern. Return its id."""
    array, peaks, packed = channel.array, outcome.peaks, None
    if peaks is not None:
        fits = (abs(np.log10(peaks.flux[peaks.flux > 0])) < SINGLE_DECADES).all()
        types = PEAK_TYPES if fits else PEAK_TYPES | {"flux": "<f8"}
        packed = np.rec.fromarrays([getattr(peaks, name) for name in types], dtype=list(types.items()))
    channel_id = new_row(
        tx,
        m.Channel,
        frame_id=frame_id,
        setup_id=setup_id,
        source=array.location,
        n_rows=array.shape[0],
        n_pixels=array.shape[1],
        file_rows=channel.rows.tolist(),
        peaks=packed,
        row_extents=None if peaks is None or peaks.extent is None else np.nan_to_num(peaks.extent, nan=-1).tolist(),
        stated_orders=None if array.stated_orders is None else array.stated_orders.tolist(),
        modes=outcome.modes,
        start_wavelengths=outcome.start_wavelengths,
    )
    if (how := array.extraction) and how.traces:
        values = {"traces": traces_as_json(how.traces), "preview": how.preview, "flat_sha256": how.flat_sha256}
        tx.execute(insert(m.Extraction), {"channel_id": channel_id} | values)
    if outcome.light.has_cavity:
        add_pattern(tx, channel_id)
    return channel_id


def add_pattern(tx: Transaction, channel_id: int) -> None:
    """Compute and store the pattern of an etalon channel's lines, if it has stored peaks."""
    if (peaks := load_peaks(tx, channel_id)) is not None:
        tx.execute(insert(m.ModePattern), {"channel_id": channel_id, "pattern": mode_pattern(peaks)})


def add_missing_patterns(tx: Transaction) -> None:
    """Compute and store the line pattern of each etalon channel that has none."""
    etalons = select(m.Solution.channel_id).where(m.Solution.dense, m.Solution.source == ETALON.name)
    for channel_id in tx.scalars(etalons.except_(select(m.ModePattern.channel_id))).all():
        add_pattern(tx, channel_id)


def channel_row(tx: Transaction, channel_id: int) -> ChannelRow:
    """Return the channel that has this id."""
    c = m.Channel
    own = (c.source, c.file_rows, c.n_rows, c.n_pixels, c.stated_orders, c.modes, m.Extraction.traces)
    query = select(*own, *columns(m.Setup, SetupRow)).select_from(c).join(m.Setup).outerjoin(m.Extraction)
    array, rows, n_rows, n_pixels, stated, modes, traces, *setup = tx.execute(query.where(c.id == channel_id)).one()
    stated, raw_shape = None if stated is None else np.array(stated), traces and traces_from_json(traces).file_shape
    return ChannelRow(channel_id, SetupRow(*setup), Part(array, rows), (n_rows, n_pixels), stated, modes, raw_shape)


def load_peaks(tx: Transaction, channel_id: int) -> Peaks | None:
    """Return a channel's stored peaks, or None. Their row numbers count within the channel, not within the file."""
    c = m.Channel
    query = select(c.peaks, c.file_rows, c.n_pixels, c.row_extents).where(c.id == channel_id)
    packed, rows, n_pixels, extents = tx.execute(query).one()
    if packed is None:
        return None
    values = {name: packed[name].astype(int if name == "row" else float) for name in PEAK_TYPES}
    extent = None if extents is None else np.where(np.array(extents) < 0, np.nan, extents)
    return Peaks((len(rows), n_pixels), **values, extent=extent)


def load_start_wavelengths(tx: Transaction, channel_id: int) -> np.ndarray | None:
    """Return the wavelength that `--start-from` gave each of a channel's peaks, or None if none was given."""
    return tx.scalar(select(m.Channel.start_wavelengths).where(m.Channel.id == channel_id))


def load_extraction(tx: Transaction, channel_id: int) -> Extraction | None:
    """Return how a channel was extracted from a raw frame, or None if it was not."""
    row = tx.execute(select(m.Extraction).where(m.Extraction.channel_id == channel_id)).first()
    return None if row is None else Extraction(traces_from_json(row.traces), row.preview, row.flat_sha256)


def load_traces(tx: Transaction, channel_id: int) -> Traces | None:
    """Return the order traces along which a channel was extracted, or None if it is not from a raw frame."""
    stored = tx.scalar(_TRACES, {"id": channel_id})
    return traces_from_json(stored) if stored else None


def traces_as_json(traces: Traces) -> dict[str, Any]:
    """Convert order traces to a dict that can be stored as JSON."""
    return {name: np.asarray(value).tolist() for name, value in asdict(traces).items()}


def traces_from_json(stored: dict[str, Any]) -> Traces:
    """Build order traces from the dict that `traces_as_json` made."""
    arrays: dict[str, Any] = {name: np.array(stored[name]) for name in ("centre", "half_width", "tilt")}
    arrays |= {name: tuple(stored[name]) for name in ("shape", "lit", "cut") if stored.get(name)}
    arrays["amplifiers"] = tuple(Amplifier(**each) for each in stored.get("amplifiers", ()))
    return Traces(**stored | arrays)
