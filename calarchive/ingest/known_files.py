"""Handle the ingest of a file whose content the archive has seen before."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from .. import caller
from ..errors import FileError
from ..history.decisions import HINTS, LIGHT, Instructions, hints_as_options, instructions, is_withdrawn, record
from ..masters.arcs import Chosen
from ..masters.cameras import stored_camera
from ..named import File, is_in_memory
from ..options import ReadOptions
from ..reading.frame import Channel
from ..reading.profiles.profile import Profile, matches
from ..reading.read import parse_frame
from ..store import pending
from ..store.clock import stamp
from ..store.database import Transaction
from ..store.decisions import add_profile, decisions_about
from ..store.frames import add_path, channel_row
from ..store.rows import INGEST, REFILE, FrameRow
from ..store.solutions.query import last_solutions
from ..times import as_time, iso
from .filing import part_of
from .options import light_options, light_said, read_as_decided, reading_options
from .report import DUPLICATE, SKIPPED, STORED, FileReport
from .solve import Method


def seen_again(
    tx: Transaction,
    filing: FrameRow,
    file: File,
    reading: ReadOptions,
    own: list[Profile],
    method: Method,
) -> FileReport:
    """Record the new path of an arc that is already in the archive, and return the report on it.

    The report names any option that would have filed or solved it otherwise, and was not used. If `reading.hdu` names
    another fibre of the file, that fibre is added.
    """
    path, content, settings = file.path, file.content or b"", method.settings
    said = f"{path}: already in the archive"
    if filing.path != file.place and not is_in_memory(file.place):
        add_path(tx, filing.sha256, file.place)
        said += f", as {filing.path}; it now has this path"
    pending.mark_files(tx, [filing.sha256])  # a rebuild may have been waiting for the file
    rows = last_solutions(tx, [filing.sha256])[filing.sha256]
    first = channel_row(tx, rows[0].channel_id)
    told = instructions(decisions_about(tx, [filing.sha256])[filing.sha256], first.part)
    profile = next((each for each in own if matches(each.match, filing.header | {"@FILE": path.name})), None)
    if profile and first.raw_shape and profile.name == filing.profile and not told.profile:
        # An earlier release did not keep the profile, so a flat may have been waiting for it.
        camera = stored_camera(first.setup, first.raw_shape, filing.exposure_s, filing.header)
        flats = Chosen.for_arc(tx, camera, filing.observed_at, rows[0].station).flat_hashes
        if flats and flats != (rows[0].recipe.flat, *rows[0].recipe.other_flats):
            add_profile(tx, profile)
            record(tx, INGEST, "given to ingest", None, sha256=filing.sha256, options={"profile": profile.sha256})
    hdu = _channel_at_hdu(path, content, reading, own)
    arrays = [channel_row(tx, row.channel_id).part.array for row in rows] if reading.hdu is not None else []
    if hdu and hdu.array.location not in arrays and first.part.array in hdu.beside:
        added = {"hdu": told.hdu or first.part.array, "more_hdus": [*told.more_hdus, hdu.array.location]}
        record(tx, INGEST, "given to ingest", None, sha256=filing.sha256, options=added | {"from_file": True})
        # The first HDU's hints were recorded for the whole file, and need not suit this one.
        own_options = (
            asdict(Instructions())
            | hints_as_options(tx, settings)
            | light_options(tx, replace(method, overrule_light=True))
        )
        own_options = {name: own_options[name] for name in (*HINTS, *LIGHT)}
        record(tx, INGEST, "given to ingest", None, sha256=filing.sha256, part=part_of(hdu), options=own_options)
        return FileReport(
            path, STORED, f"{said}; HDU {hdu.array.location} is added, as another fibre", frame_id=filing.id
        )
    start, modes = light_said(method), first.modes
    refiled = {
        "--instrument": reading.instrument and " ".join(reading.instrument.split()) != first.setup.instrument,
        "--observed-at": reading.observed_at is not None and as_time(reading.observed_at) != filing.observed_at,
        "--profile": profile and (profile.sha256 != told.profile if told.profile else profile.name != filing.profile),
        "--hdu": reading.hdu is not None and not (hdu and hdu.array.location in arrays),
    }
    solved = {
        "--lines": settings.lines and settings.lines.sha256 != told.lines,
        "--comb": modes and settings.comb and list(settings.comb) not in (told.comb, modes.get("comb")),
        "--start-from": modes and "start" in start and not _is_same_start(told, start),
        "--m0": settings.m0 not in (None, told.m0),
        "--degrees": settings.degrees and list(settings.degrees) != told.degrees,
    }
    ids = " ".join(str(row.id) for row in rows)
    for options, command in ((refiled, "refile"), (solved, "resolve")):
        if ignored := ", ".join(name for name, differs in options.items() if differs):
            said += f"; {ignored} was not used: give it to calarchive {command} {ids}"
    return FileReport(path, DUPLICATE, said, frame_id=filing.id)


def _is_same_start(told: Instructions, given: dict[str, Any]) -> bool:
    return bool(told.start_sha256 == given["start_sha256"] if told.start_sha256 else told.start == given["start"])


def _channel_at_hdu(path: Path, content: bytes, reading: ReadOptions, own: list[Profile]) -> Channel | None:
    """Return the channel that `reading.hdu` names, or None if no HDU is named or the file lacks it."""
    with suppress(FileError):
        return None if reading.hdu is None else parse_frame(path, content, reading, own).channels[0]
    return None


def seen_withdrawn(
    tx: Transaction,
    filing: FrameRow,
    file: File,
    reading: ReadOptions,
    own: list[Profile],
    method: Method,
) -> FileReport:
    """Report on a withdrawn file that is ingested again.

    It stays out, or the next ingest of its folder would undo the withdrawal. Only an option that is new for this
    file, and that files it under another setup or time, brings it back."""
    path, content, settings = file.path, file.content or b"", method.settings
    add_path(tx, filing.sha256, file.place)
    rows, decisions = last_solutions(tx, [filing.sha256])[filing.sha256], decisions_about(tx, [filing.sha256])
    if not is_withdrawn(decisions[filing.sha256]):  # as after --as arc; the rebuild files it
        return FileReport(path, STORED, f"{path}: it was withdrawn, and is back", frame_id=filing.id)
    channels = [channel_row(tx, row.channel_id) for row in rows]
    with suppress(FileError):
        given = reading_options(tx, parse_frame(path, content, reading, own), reading, own if reading.profiles else ())
        if any(all(each.options.get(name) != given[name] for each in decisions[filing.sha256]) for name in given):
            said = replace(instructions(decisions[filing.sha256]), **given)
            frame = read_as_decided(tx, filing._replace(path=file.place), channels[0], content, said)
            before = {(each.setup.name.casefold(), each.part.array) for each in channels}
            after = {(frame.setup(each).casefold(), each.array.location) for each in frame.channels if each.may_be_arc}
            if (frame.observed_at, after) != (filing.observed_at, before) and caller.current().may(caller.ADMIN):
                options = given | hints_as_options(tx, settings) | {"from_file": True}
                record(tx, REFILE, "ingested with other options", None, sha256=filing.sha256, options=options)
                pending.mark_files(tx, [filing.sha256])
                said_now = f"{path}: it was withdrawn, and is back, since these options give it another setup or time"
                return FileReport(path, STORED, said_now, frame_id=filing.id)
    when, cure = iso(filing.withdrawn_at or stamp(tx))[:10], f"calarchive refile {rows[-1].id} brings it back"
    return FileReport(path, SKIPPED, f"{path}: skipped: withdrawn on {when}; {cure}")
