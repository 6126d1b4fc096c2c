"""Find the files of an ingest, read them one by one, and hand them to the backend."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import FileError
from ..ingest.report import DEFERRED, FAILED, SKIPPED, FileReport
from ..ingest.request import IngestRequest
from ..named import IN_MEMORY, File
from ..reading.folders import Found, search
from .frames import as_path, is_in_memory, open_frame

if TYPE_CHECKING:
    from ..backend.local import Backend

Progress = Callable[[FileReport, int, int], None]


def find_frames(given: Iterable[Any]) -> list[Any]:
    """Return the frames, and a report for each file that is plainly none. Folders are searched in depth."""
    found: list[Any] = []
    for each in given:
        found += [each] if is_in_memory(each) else [_report_unread(own) or own.path for own in search([as_path(each)])]
    return found


def _report_unread(found: Found) -> FileReport | None:
    """Return the report on a file that the search skipped or failed on, or None if the file is to be read."""
    if found.skipped:
        return FileReport(found.path, SKIPPED, f"{found.path}: skipped: not named like FITS or CSV")
    return FileReport(found.path, FAILED, found.error) if found.error else None


def ingest_frames(
    backend: Backend, frames: list[Any], request: IngestRequest, progress: Progress | None
) -> tuple[list[FileReport], list[str]]:
    """Ingest the frames, and return a report on each and the hashes of the arcs.

    Raw arcs come last, once their flats are known. The caller must then call `finish_ingest`.
    """
    reports: list[FileReport] = []
    arcs: list[str] = []
    deferred: list[File | None] = []
    for raw_arcs in (False, True):
        if raw_arcs and not deferred:
            break
        for file, report in _reports(backend, deferred if raw_arcs else frames, replace(request, raw_arcs=raw_arcs)):
            if report.outcome == DEFERRED:
                deferred.append(file)
                continue
            arcs += [file.sha256] if file and report.frame_id else []
            reports.append(report)
            if progress:
                progress(report, len(reports), len(frames))
    return reports, arcs


def _reports(backend: Backend, frames: list[Any], request: IngestRequest) -> Iterator[tuple[File | None, FileReport]]:
    """Send the frames to the backend, and yield each file, without its content, and its report, in order.

    The file is None if it was not read.
    """
    waiting: deque[File | FileReport] = deque()

    def readable() -> Iterator[File]:
        for each in frames:
            try:
                file = each if isinstance(each, FileReport) else open_frame(each)
            except FileError as error:
                file = FileReport(Path(IN_MEMORY) if is_in_memory(each) else each, FAILED, str(error))
            waiting.append(file.by_hash() if isinstance(file, File) else file)
            if isinstance(file, File):
                yield file

    for report in backend.ingest(readable(), request):
        while isinstance(first := waiting.popleft(), FileReport):
            yield None, first
        yield first, report
    yield from ((None, each) for each in waiting if isinstance(each, FileReport))
