"""Undo a wrong ingest. Nothing is deleted, so what the archive answered before can still be replayed."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, select

from ..errors import BadRequest, FileError
from ..history.verdicts import decide, latest_decisions, settle
from ..options import ReadOptions, Settings
from ..outcome import WAITING, Outcome
from ..reading.frame import MOSAIC, UNKNOWN, Channel, FluxArray, Frame
from ..store import models as m
from ..store.database import Database
from ..store.load import load_peaks, load_settings, solution_row
from ..store.night import load_extraction
from ..times import as_time, now
from .anchoring import solved_again
from .filing import file_frame, withdraw_frame
from .night import flat_for
from .resolve import follow_up
from .solve import solve_frame, solve_peaks

Solved = list[tuple[Channel, Outcome, Settings]]


def withdraw(database: Database, solution_ids: Sequence[int], reason: str, by: str | None) -> list[int]:
    """Take these solutions' frames out of use, with all their channels. Gives the ids of all that were current."""
    with database.writing() as connection:
        frames, time = _frames(connection, solution_ids), now()
        if gone := [frame for frame in frames if frame.withdrawn_at]:
            raise BadRequest(f"{gone[0].path} was withdrawn already")
        ids = [each for frame in frames for each in withdraw_frame(connection, frame.id, m.WITHDRAW, reason, by, time)]
    follow_up(database, ids)
    return ids


def refile(
    database: Database,
    solution_ids: Sequence[int],
    reading: ReadOptions,
    from_files: bool,
    reason: str,
    by: str | None,
) -> list[int]:
    """File these solutions' frames again, all or none. Here the time and the instrument given overrule the header's."""
    with database.reading() as connection:
        olds = _frames(connection, solution_ids)
        if reading.observed_at is not None and len(olds) > 1:
            raise BadRequest("one time cannot be that of several frames; re-file them one by one")
        from_files = from_files or bool(reading.profiles) or reading.hdu is not None
        anew = [_read_again(connection, old, reading) if from_files else _as_stored(connection, old) for old in olds]
    before, after = [], []
    with database.writing() as connection:
        time = now()
        for old, (frame, solved) in zip(_frames(connection, solution_ids), anew, strict=True):
            before += [] if old.withdrawn_at else withdraw_frame(connection, old.id, m.REFILE, reason, by, time)
            ids = file_frame(connection, _corrected(frame, reading), solved, time)[1]
            _carry_over(connection, old.id, ids, reason, by, time)
            after += ids
    follow_up(database, before + after)
    return after


def _frames(connection: Connection, solution_ids: Sequence[int]) -> list[Row[Any]]:
    frames = []
    for frame_id in dict.fromkeys(solution_row(connection, each).frame_id for each in solution_ids):
        frames.append(frame := connection.execute(select(m.Frame).where(m.Frame.id == frame_id)).one())
        if connection.scalar(select(m.Frame.id).where(m.Frame.sha256 == frame.sha256, m.Frame.id > frame_id)):
            raise BadRequest(f"{frame.path} was re-filed since; name its latest solution, which list shows")
    return frames


def _corrected(frame: Frame, reading: ReadOptions) -> Frame:
    time = frame.observed_at if reading.observed_at is None else as_time(reading.observed_at)
    return replace(frame, observed_at=time, instrument=" ".join((reading.instrument or "").split()) or frame.instrument)


def _channels(connection: Connection, frame_id: int) -> list[tuple[Row[Any], Row[Any], Settings]]:
    """Each with its setup, and the settings of the solution that stood last."""
    found = []
    for channel in connection.execute(select(m.Channel).where(m.Channel.frame_id == frame_id).order_by(m.Channel.id)):
        setup = connection.execute(select(m.Setup).where(m.Setup.id == channel.setup_id)).one()
        found.append((channel, setup, load_settings(connection, _last_solution(connection, channel.id))))
    return found


def _last_solution(connection: Connection, channel_id: int) -> Row[Any]:
    own = select(m.Solution).where(m.Solution.channel_id == channel_id)
    latest = (m.Solution.superseded_at.is_not(None), m.Solution.superseded_at.desc(), m.Solution.id.desc())
    return connection.execute(own.order_by(*latest)).all()[0]


def _as_stored(connection: Connection, old: Row[Any]) -> tuple[Frame, Solved]:
    """From the archive alone, so that the file may be gone."""
    solved, channels = [], _channels(connection, old.id)
    for channel, setup, settings in channels:
        peaks, rows, n_rows = load_peaks(connection, channel.id)
        stated = None if channel.stated_orders is None else np.array(channel.stated_orders)
        array = FluxArray(
            channel.source,
            (n_rows, channel.n_pixels),
            stated_orders=stated,
            extraction=load_extraction(connection, channel.id),
        )
        nothing = Outcome(None, "no emission lines were found in it", None)
        if (last := _last_solution(connection, channel.id)).dense:
            outcome = solved_again(connection, last, (None, None))
            outcome = outcome if outcome.result else replace(outcome, refusal=WAITING)
        else:
            outcome = nothing if peaks is None else solve_peaks(peaks, rows, n_rows, settings)
        solved.append((Channel(setup.channel, setup.setting, array, rows, UNKNOWN), outcome, settings))
    kept = {name: getattr(old, name) for name in ("exposure_s", "temperature_c", "pressure_hpa", "header", "lamp")}
    kept["setting_cards"] = tuple(old.setting_cards or ())
    return Frame(
        Path(old.path), old.sha256, old.profile, channels[0][1].instrument, old.observed_at, (), **kept
    ), solved


def _read_again(connection: Connection, old: Row[Any], reading: ReadOptions) -> tuple[Frame, Solved]:
    from ..reading.read import read_frame

    channel, setup, settings = _channels(connection, old.id)[0]
    inferred = reading.hdu is None and not (reading.profiles or old.profile or channel.source == MOSAIC)
    hdu = channel.source if inferred else reading.hdu
    given = ReadOptions(instrument=setup.instrument, observed_at=old.observed_at, hdu=hdu, profiles=reading.profiles)
    frame = read_frame(old.path, given)
    if frame.why_no_arc():  # it was taken for an arc before
        frame = read_frame(old.path, replace(given, as_arc=True))
    if frame.sha256 != old.sha256:
        raise FileError(f"{old.path}: its content is not what was ingested")
    if reading.profiles and frame.profile is None:
        raise FileError(f"{old.path}: no profile that was given matches it")
    first = frame.channels[0]
    flat = flat_for(connection, frame.setup(first), first.array.shape, frame.identified()) if first.array.raw else None
    solved = solve_frame(frame, settings, flat).channels
    if not solved or any(each.array.extraction and not each.array.traces for each, _ in solved):
        raise FileError(f"{old.path}: read like this it holds no spectra")
    return frame, [(channel, outcome, settings) for channel, outcome in solved]


def _carry_over(
    connection: Connection, old_frame_id: int, new_ids: list[int], reason: str, by: str | None, time: datetime
) -> None:
    """Record why the new solutions are there. A flag stays with its rows: a bad exposure is bad under any name."""
    olds = connection.execute(select(m.Channel).where(m.Channel.frame_id == old_frame_id)).all()
    decisions = latest_decisions(connection, [old.id for old in olds])
    for row in [solution_row(connection, each) for each in new_ids]:
        about = {"setup_id": row.setup_id, "channel_id": row.channel_id}
        decide(connection, m.REFILE, reason, by, time, **about)
        new = connection.execute(select(m.Channel).where(m.Channel.id == row.channel_id)).one()
        same = (old for old in olds if old.source == new.source and set(old.file_rows) & set(new.file_rows))
        if flag := next((d for old in same if (d := decisions.get(old.id)) and d.kind == m.FLAG), None):
            decide(connection, m.FLAG, flag.reason, flag.made_by, time, **about)
            settle(connection, row.id, time)
