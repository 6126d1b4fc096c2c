"""Ingest a folder's files as they arrive."""

from __future__ import annotations

import logging
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import ArchiveUnavailable, FileError
from ..ingest.report import FileReport
from ..ingest.request import IngestRequest
from ..times import iso, now
from .ingesting import Progress, find_frames, ingest_frames

if TYPE_CHECKING:
    from ..backend.local import Backend

log = logging.getLogger("calarchive")
Stamp = tuple[int, int]


def watch(
    backend: Backend,
    request: IngestRequest,
    folders: list[Path],
    settle_s: float,
    batch_size: int,
    progress: Progress | None,
    stop: threading.Event,
) -> None:
    """Ingest each file of the folders once it has not changed for `settle_s` seconds, until `stop` is set.

    A file is ingested again whenever it changes. So one whose writer stalled fails as truncated, and is then taken when
    it is whole. `progress` counts through the files that were ready at the same time.
    """
    for folder in folders:
        if not folder.is_dir():
            raise FileError(
                f"{folder}: not a folder, so it cannot be watched; name the folder that the files arrive in"
            )
    first_seen: dict[Path, tuple[Stamp, float]] = {}
    done: dict[Path, Stamp] = {}
    outage, gone = None, set[Path]()
    # A batch that an outage cuts short is run again whole, but each of its files is reported once.
    reported: set[tuple[Path, Stamp | None]] = set()

    def report_once(report: FileReport, count: int, _: int) -> None:
        if progress and (key := (report.path, stamps.get(report.path))) not in reported:
            reported.add(key)
            progress(report, finished + count, len(ready))

    while not stop.is_set():
        gone = _vanished(folders, gone)
        found = find_frames(each for each in folders if each not in gone)
        files = {each.path if isinstance(each, FileReport) else each: each for each in found}
        stamps = {path: stamp for path in files if (stamp := _stamp(path))}
        done = {path: stamp for path, stamp in done.items() if path in stamps or not gone.isdisjoint(path.parents)}
        looked_at = time.monotonic()
        first_seen = {
            path: first_seen[path] if path in first_seen and first_seen[path][0] == stamp else (stamp, looked_at)
            for path, stamp in stamps.items()
            # What is skipped for its name, such as a growing log, is reported only once.
            if path not in done or (done[path] != stamp and not isinstance(files[path], FileReport))
        }
        ready, finished = [path for path, (_, since) in first_seen.items() if time.monotonic() - since >= settle_s], 0
        try:
            for batch in _batches(ready, files, batch_size):
                if stop.is_set():
                    break
                ingest_frames(backend, [files[path] for path in batch], request, report_once)
                backend.finish_ingest([])
                done |= {path: stamps[path] for path in batch}
                reported.clear()
                outage, finished = None, finished + len(batch)
        except ArchiveUnavailable as error:
            if outage != str(error):
                log.warning("%s %s; trying again until it is back", iso(now()), error)
            outage = str(error)
        stop.wait(min(max(settle_s / 2, 0.05), 2))


def _vanished(folders: list[Path], before: set[Path]) -> set[Path]:
    """Return the folders that are not there, as when a disk is unmounted. Each change is logged once."""
    gone = {each for each in folders if not each.is_dir()}
    for folder in sorted(gone ^ before):
        said = "the folder is gone; waiting for it to come back" if folder in gone else "the folder is back"
        log.warning("%s %s: %s", iso(now()), folder, said)
    return gone


def _batches(ready: list[Path], files: dict[Path, Path | FileReport], size: int) -> list[list[Path]]:
    """Split the ready files into batches of up to `size`, so that a request to stop is soon noticed.

    Files that need no reading take no time, so they all go in one batch.
    """
    unread = [path for path in ready if isinstance(files[path], FileReport)]
    frames = [path for path in ready if not isinstance(files[path], FileReport)]
    return [batch for batch in (unread, *(frames[at : at + size] for at in range(0, len(frames), size))) if batch]


def _stamp(path: Path) -> Stamp | None:
    """Return a file's size and its modification time in ns, or None if they cannot be read."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
