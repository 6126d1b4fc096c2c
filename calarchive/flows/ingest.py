"""Read, solve, store, compare with history. A frame is one transaction, so an ingest can stop anywhere."""

from __future__ import annotations

import hashlib
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import Row, select

from ..errors import BadRequest, FileError
from ..history.shift import seen_in
from ..history.stored_shifts import ShiftRecorder
from ..options import ReadOptions, Settings
from ..outcome import WAITING
from ..reading.content import read_content
from ..reading.frame import Frame
from ..reading.profile import Profile, own_profiles
from ..reading.read import FITS_NAME, TABLE_NAME
from ..store import models as m
from ..store.database import Database
from ..store.load import solution_row
from ..store.write import path_text
from ..times import as_time, now
from ..workers.dispatch import Task, Workers
from .filing import file_frame
from .finding import files_below
from .ingest_task import FAILED, SKIPPED, STORED, FileReport, Surveyed, extract_and_solve, read_and_solve
from .known_files import latest_filing, seen_again, still_withdrawn
from .mend import refile
from .night import flat_for, keep_night_frame, traced_without
from .resolve import follow_up
from .solve import SolvedFrame, start_of

log = logging.getLogger("calarchive")
# What a worker needs for every file.
PRELOAD = ("calarchive.flows.ingest_task", "calarchive.solver.pipeline")
Progress = Callable[[FileReport, int, int], None]


def find_files(paths: Iterable[str | Path]) -> list[Path | FileReport]:
    """Folders are searched in depth, leaving out hidden files. What is plainly no frame is reported as skipped."""
    found: list[Path | FileReport] = []
    for path in map(Path, paths):
        if not os.path.isdir(path):
            found.append(path)
            continue
        for file in files_below(path, lambda error: found.append(_unlistable(error))):
            known = FITS_NAME.fullmatch(file.name) or TABLE_NAME.fullmatch(file.name)
            found.append(file if known else FileReport(file, SKIPPED, f"{file}: skipped: not named like FITS or CSV"))
    return found


def _unlistable(error: OSError) -> FileReport:
    return FileReport(Path(error.filename), FAILED, f"{error.filename}: {(error.strerror or 'unreadable').lower()}")


@dataclass
class Ingest:
    database: Database
    reading: ReadOptions
    settings: Settings
    workers: Workers
    profiles: list[Profile] = field(init=False)

    def __post_init__(self) -> None:
        self.profiles = own_profiles(self.reading.profiles)
        self.start = start_of(self.settings)
        if self.reading.observed_at is not None:
            as_time(self.reading.observed_at)

    def run(self, files: list[Path | FileReport], progress: Progress | None = None) -> list[FileReport]:
        self.workers.warm_up()
        with self.database.writing(create=True):
            pass
        reports: list[FileReport] = []
        for report in self._reports(files):
            reports.append(report)
            if progress:
                progress(report, len(reports), len(files))
        # Duplicates are included, so that a second run finishes whatever the first left undone.
        follow_up(self.database, self.solution_ids(reports))
        return reports

    def _reports(self, files: list[Path | FileReport]) -> Iterator[FileReport]:
        """Raw arcs come last, once the night's flats are known."""
        shifts, raw_arcs, flats = ShiftRecorder(), [], []
        for known, result in self.workers.run(self._tasks(files)):
            if not isinstance(result, Surveyed):
                yield self._report(known, result, shifts)
            elif result.frame.channels[0].may_be_arc:
                raw_arcs.append(replace(result.frame, header={}))
            else:
                with self.database.writing() as connection:
                    said = keep_night_frame(connection, result.frame, result.traces)
                flats += [replace(result.frame, header={})] * bool(result.traces)
                yield FileReport(result.frame.path, SKIPPED, said)
        for flat in flats:
            self._retrace(flat)
        for known, result in self.workers.run(self._raw_tasks(raw_arcs)):
            yield self._report(known, result, shifts)

    def _report(self, known: Path | FileReport, result: Any, shifts: ShiftRecorder) -> FileReport:
        if isinstance(known, FileReport):
            return known
        if isinstance(result, SolvedFrame):
            return self._store(result, shifts)
        if isinstance(result, FileReport):
            return result
        return FileReport(known, FAILED, str(result) if str(result).startswith(str(known)) else f"{known}: {result}")

    def _retrace(self, flat: Frame) -> None:
        """So that the order in which a night's files arrive makes no difference."""
        with self.database.reading() as connection:
            stale = traced_without(connection, flat)
        for row in stale:
            reading = ReadOptions(profiles=self.reading.profiles if row.profile else ())
            try:
                new = refile(self.database, [row.id], reading, True, f"traced on {flat.path.name}", "calarchive")
                log.info("solution %d is now %d, traced on %s", row.id, new[0], flat.path)
            except (FileError, BadRequest) as error:
                log.info("solution %d keeps its own traces: %s", row.id, error)

    def _raw_tasks(self, arcs: list[Frame]) -> Iterator[tuple[Path | FileReport, Task]]:
        for arc in arcs:
            with self.database.reading() as connection:
                flat = flat_for(connection, arc.setup(arc.channels[0]), arc.channels[0].array.shape, arc.identified())
            try:
                about = (arc.path, read_content(arc.path), self.reading, self.profiles, self.settings, flat)
            except FileError as error:
                yield FileReport(arc.path, FAILED, str(error)), None
            else:
                yield arc.path, partial(extract_and_solve, *about)

    def solution_ids(self, reports: list[FileReport]) -> list[int]:
        with self.database.reading() as connection:
            current = select(m.Solution.id).join(m.Frame).where(m.Solution.superseded_at.is_(None))
            found: list[int] = []
            for frame_id in dict.fromkeys(report.frame_id for report in reports if report.frame_id):
                # By its content, since a flat may have had it filed again meanwhile.
                sha256 = connection.scalar(select(m.Frame.sha256).where(m.Frame.id == frame_id))
                found += connection.scalars(current.where(m.Frame.sha256 == sha256))
            return found

    def _tasks(self, files: list[Path | FileReport]) -> Iterator[tuple[Path | FileReport, Task]]:
        for file in files:
            if isinstance(file, FileReport):
                yield file, None
                continue
            try:
                content = read_content(file)
            except FileError as error:
                yield FileReport(file, FAILED, str(error)), None
                continue
            if duplicate := self._duplicate(file, hashlib.sha256(content).hexdigest()):
                yield duplicate, None
            else:
                yield (
                    file,
                    partial(read_and_solve, file, content, self.reading, self.profiles, self.settings, self.start),
                )

    def _duplicate(self, file: Path, sha256: str) -> FileReport | None:
        with self.database.reading() as connection:
            known = latest_filing(connection, sha256)
        if known is None or known.withdrawn_at:
            return None
        with self.database.reading() if known.path == path_text(file) else self.database.writing() as connection:
            return seen_again(connection, known, file, self.reading, self.profiles, self.settings)

    def _store(self, solved: SolvedFrame, shifts: ShiftRecorder) -> FileReport:
        frame, said = solved.frame, []
        with self.database.writing() as connection:
            known = latest_filing(connection, frame.sha256)
            if known and not known.withdrawn_at:  # another ingest was quicker
                return seen_again(connection, known, frame.path, self.reading, self.profiles, self.settings)
            if known and (report := still_withdrawn(connection, known, solved)):
                return report
            settings = replace(self.settings, steps=self.settings.steps or frame.steps)
            frame_id, ids = file_frame(connection, frame, [(*each, settings) for each in solved.channels], now())
            for solution_id, (channel, outcome) in zip(ids, solved.channels, strict=True):
                row = solution_row(connection, solution_id)
                if outcome.solution and outcome.result:
                    shifts.record(
                        connection,
                        row.setup_id,
                        row.dense,
                        solution_id,
                        seen_in(outcome.result, frame.exposure_s, channel.array.traces),
                    )
                setup = connection.scalar(select(m.Setup.name).where(m.Setup.id == row.setup_id))
                said.append(f"{setup} {_summary(row)}")
        return FileReport(frame.path, STORED, f"{frame.path}: {'; '.join(said)}", frame.notes, frame_id)


def _summary(row: Row[Any]) -> str:
    if row.reason == WAITING:
        return WAITING
    if row.status != m.ACCEPTED:
        return f"{row.status}: {row.reason}"
    return f"accepted (m0 {row.m0}, {row.n_lines} lines, scatter {row.scatter_m_s:.0f} m/s)"
