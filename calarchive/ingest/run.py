"""Read, solve, store, compare with history. A frame is one transaction, so an ingest can stop anywhere."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import FileError
from ..history.decisions import hints_as_options, record
from ..options import ReadOptions, Settings
from ..outcome import WAITING, numbering
from ..reading.content import read_content
from ..reading.folders import Found, search
from ..reading.frame import ARC, Frame
from ..reading.profiles.profile import own_profiles
from ..store.database import Database, Transaction
from ..store.decisions import decisions_about
from ..store.frames import add_path, latest_filing
from ..store.rows import ACCEPTED, INGEST, SolutionRow
from ..store.setups import all_setups
from ..store.solutions.query import solution_row
from ..times import as_moment, now
from ..workers.dispatch import Task, Workers
from .filing import Solved, file_frame, last_to_need_the_file, part_of
from .known_files import seen_again, seen_withdrawn
from .night import flats_for, keep_night_frame, master_flat
from .options import light_options, reading_options
from .solve import Method, with_profile_hints
from .sorting import as_sorted, record_sorting
from .task import FAILED, SKIPPED, STORED, FileReport, SolvedArc, Sorted, extract_and_solve, read_and_solve

# What a worker needs for every file.
PRELOAD = ("calarchive.ingest.task", "calarchive.solver.pipeline")
Progress = Callable[[FileReport, int, int], None]


def find_files(paths: Iterable[str | Path]) -> list[Path | FileReport]:
    """Folders are searched in depth, leaving out hidden files. What is plainly no frame is reported as skipped."""
    return [_report_unread(each) or each.path for each in search(paths)]


def _report_unread(found: Found) -> FileReport | None:
    if found.skipped:
        return FileReport(found.path, SKIPPED, f"{found.path}: skipped: not named like FITS or CSV")
    return FileReport(found.path, FAILED, found.error) if found.error else None


class Ingest:
    """It only records facts and decisions. The caller then runs `rebuild`, for whatever those have made stale."""

    def __init__(
        self, database: Database, reading: ReadOptions, settings: Settings, workers: Workers, one_file: bool = False
    ) -> None:
        self.database, self.reading, self.workers = database, reading, workers
        self.profiles, self.method = own_profiles(reading.profiles), Method.of(settings, overrule_light=one_file)
        self.arcs: set[str] = set()
        """The content of the last run's arcs, whether new or known."""
        if reading.observed_at is not None:
            as_moment(reading.observed_at)

    def run(self, files: list[Path | FileReport], progress: Progress | None = None) -> list[FileReport]:
        self.workers.warm_up()
        with self.database.writing(create=True):
            self.arcs = set()
        reports: list[FileReport] = []
        for report in self._reports(files):
            reports.append(report)
            if progress:
                progress(report, len(reports), len(files))
        return reports

    def _reports(self, files: list[Path | FileReport]) -> Iterator[FileReport]:
        """Raw arcs come last, once the night's flats are known."""
        raw_arcs = []
        for known, result in self.workers.run(map(self._task, files)):
            if not isinstance(result, Sorted):
                yield self._report(known, result)
            elif result.frame.channels[0].may_be_arc:
                raw_arcs.append(replace(result.frame, header={}))
            else:
                with self.database.writing() as tx:
                    told = bool(reading_options(tx, result.frame, self.reading, self.profiles))
                    said = keep_night_frame(tx, result, told, now())
                yield FileReport(result.frame.path, SKIPPED, said)
        for known, result in self.workers.run(map(self._raw_task, raw_arcs)):
            yield self._report(known, result)

    def _task(self, file: Path | FileReport) -> tuple[Path | FileReport, Task]:
        if isinstance(file, FileReport):
            return file, None
        try:
            content = read_content(file)
        except FileError as error:
            return FileReport(file, FAILED, str(error)), None
        sha256 = hashlib.sha256(content).hexdigest()
        if self.reading.treat_as:
            with self.database.writing() as tx:
                record_sorting(tx, sha256, self.reading.treat_as, now())
        with self.database.reading() as tx:
            known, reading = latest_filing(tx, sha256), as_sorted(tx, sha256, self.reading)
        if known and reading.treat_as in (None, ARC):
            with self.database.writing() as tx:
                return self._known(tx, sha256, file, content), None
        return file, partial(read_and_solve, file, content, reading, self.profiles, self.method)

    def _raw_task(self, arc: Frame) -> tuple[Path | FileReport, Task]:
        with self.database.reading() as tx:
            flat = master_flat(
                tx, flats_for(tx, arc.setup(arc.channels[0]), arc.channels[0].array.shape, arc.identified())
            )
            reading = as_sorted(tx, arc.sha256, self.reading)
        try:
            about = (arc.path, read_content(arc.path), reading, self.profiles, replace(self.method, flat=flat))
        except FileError as error:
            return FileReport(arc.path, FAILED, str(error)), None
        return arc.path, partial(extract_and_solve, *about)

    def _report(self, known: Path | FileReport, result: Any) -> FileReport:
        if isinstance(known, FileReport):
            return known
        if isinstance(result, SolvedArc):
            with self.database.writing() as tx:
                if latest_filing(tx, result.frame.sha256):  # another ingest was quicker
                    return self._known(tx, result.frame.sha256, known, _content_or_none(known))
                return self._store(tx, result)
        if isinstance(result, FileReport):
            return result
        return FileReport(known, FAILED, str(result) if str(result).startswith(str(known)) else f"{known}: {result}")

    def _known(self, tx: Transaction, sha256: str, file: Path, content: bytes) -> FileReport:
        filing, given = latest_filing(tx, sha256), (self.reading, self.profiles, self.method.settings)
        assert filing is not None
        self.arcs.add(sha256)
        if filing.withdrawn_at:
            return seen_withdrawn(tx, filing, file, content, *given)
        return seen_again(tx, filing, file, content, *given)

    def _store(self, tx: Transaction, arc: SolvedArc) -> FileReport:
        frame, time = arc.frame, now()
        self.arcs.add(frame.sha256)
        add_path(tx, frame.sha256, frame.path)
        self._record_options(tx, arc, time)
        decisions = decisions_about(tx, [frame.sha256])[frame.sha256]
        settings = with_profile_hints(self.method.settings, frame)
        read_after = last_to_need_the_file(decisions, any(channel.array.traces for channel, _ in arc.channels))
        ids = file_frame(tx, frame, [Solved(*each, settings) for each in arc.channels], decisions, read_after, time)
        rows, setups = [solution_row(tx, each) for each in ids], all_setups(tx)
        said = [f"{setups[row.setup_id].name} {_summary(row)}" for row in rows]
        return FileReport(frame.path, STORED, f"{frame.path}: {'; '.join(said)}", frame.notes, rows[0].frame_id)

    def _record_options(self, tx: Transaction, arc: SolvedArc, time: datetime) -> None:
        whole = reading_options(tx, arc.frame, self.reading, self.profiles) | hints_as_options(tx, self.method.settings)
        parts = [(part_of(c), light_options(self.method)) for c, outcome in arc.channels if outcome.light.has_modes]
        for part, options in [(None, whole), *parts]:
            if options:
                part = part if len(arc.channels) > 1 else None
                record(tx, INGEST, "given to ingest", None, time, sha256=arc.frame.sha256, part=part, options=options)


def _content_or_none(path: Path) -> bytes:
    with suppress(FileError):
        return read_content(path)
    return b""


def _summary(row: SolutionRow) -> str:
    if row.reason == WAITING:
        return WAITING
    if row.status != ACCEPTED:
        return f"{row.status}: {row.reason}"
    return f"accepted ({numbering(row.m0)}, {row.n_lines} lines, scatter {row.scatter_m_s:.0f} m/s)"
