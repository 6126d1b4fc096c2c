"""Files whose content the archive has seen before."""

from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Row, select, update

from ..options import ReadOptions, Settings
from ..reading.fitsfile import Location
from ..reading.profile import Profile, matches
from ..store import models as m
from ..store.write import path_text
from ..times import as_time, iso
from .ingest_task import DUPLICATE, SKIPPED, FileReport
from .solve import SolvedFrame


def latest_filing(connection: Connection, sha256: str) -> Row[Any] | None:
    return connection.execute(select(m.Frame).where(m.Frame.sha256 == sha256).order_by(m.Frame.id.desc())).first()


def seen_again(
    connection: Connection, frame: Row[Any], path: Path, reading: ReadOptions, own: list[Profile], settings: Settings
) -> FileReport:
    """The frame takes the new path. An option that would have filed or solved it otherwise is named."""
    said = f"{path}: already in the archive"
    if frame.path != path_text(path):
        connection.execute(update(m.Frame).where(m.Frame.id == frame.id).values(path=path_text(path)))
        said += f", as {frame.path}; it now has this path"
    rows = _solutions(connection, frame.id)
    profile = next((each.name for each in own if matches(each.match, frame.header | {"@FILE": path.name})), None)
    refiled = {
        "--instrument": reading.instrument and " ".join(reading.instrument.split()) != rows[0].instrument,
        "--observed-at": reading.observed_at is not None and as_time(reading.observed_at) != frame.observed_at,
        "--profile": profile and profile != frame.profile,
        "--hdu": reading.hdu is not None and not rows[0].source.startswith(str(Location.parse(reading.hdu))),
    }
    solved = {
        "--lines": settings.lines and settings.lines.sha256 != rows[0].sha256,
        "--start-from": settings.start_from and str(settings.start_from) != rows[0].settings.get("start"),
        "--m0": settings.m0 not in (None, rows[0].settings.get("m0")),
        "--degrees": settings.degrees and list(settings.degrees) != rows[0].settings.get("degrees"),
    }
    ids = " ".join(str(row.id) for row in rows)
    for options, command in ((refiled, "refile"), (solved, "resolve")):
        if ignored := ", ".join(name for name, differs in options.items() if differs):
            said += f"; {ignored} was not used: give it to calarchive {command} {ids}"
    return FileReport(path, DUPLICATE, said, frame_id=frame.id)


def still_withdrawn(connection: Connection, frame: Row[Any], solved: SolvedFrame) -> FileReport | None:
    """A withdrawn file that is read just as before stays out, or the next ingest of its folder would undo that."""
    rows, new = _solutions(connection, frame.id), solved.frame
    before = {(row.name, row.source) for row in rows}
    if frame.observed_at != new.observed_at or before != {(new.setup(c), c.array.source) for c, _ in solved.channels}:
        return None
    cure = f"calarchive refile {rows[-1].id} brings it back"
    return FileReport(new.path, SKIPPED, f"{new.path}: skipped: withdrawn on {iso(frame.withdrawn_at)[:10]}; {cure}")


def _solutions(connection: Connection, frame_id: int) -> list[Row[Any]]:
    """Those that stand, or stood when the frame was withdrawn."""
    s = m.Solution
    query = select(s.id, s.settings, m.Channel.source, m.Setup.name, m.Setup.instrument, m.LineList.sha256).select_from(
        s
    )
    query = query.join(m.Channel, s.channel_id == m.Channel.id).join(m.Setup, m.Channel.setup_id == m.Setup.id)
    query = query.join(m.LineList).join(m.Frame, s.frame_id == m.Frame.id).where(s.frame_id == frame_id)
    return list(
        connection.execute(query.where(s.superseded_at.is_not_distinct_from(m.Frame.withdrawn_at)).order_by(s.id))
    )
