"""Ingest a folder's files as they arrive."""

import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path

from ..errors import ArchiveUnavailable, FileError
from ..times import iso, now
from .run import FileReport, Ingest, Progress, find_files

log = logging.getLogger("calarchive")
Stamp = tuple[int, int]


def watch(
    ingest: Ingest,
    rebuild: Callable[[], object],
    folders: list[Path],
    settle_s: float,
    progress: Progress | None,
    stop: threading.Event,
) -> None:
    """A file is taken once it has not changed for `settle_s`, and again whenever it does change. So one whose writer
    stalled fails as truncated, and is then taken when it is whole."""
    for folder in folders:
        if not folder.is_dir():
            raise FileError(
                f"{folder}: not a folder, so it cannot be watched; name the folder that the files arrive in"
            )
    first_seen: dict[Path, tuple[Stamp, float]] = {}
    done: dict[Path, Stamp] = {}
    outage = None
    # A batch that an outage cuts short is run again whole, but each of its files is reported once.
    reported: set[tuple[Path, Stamp | None]] = set()

    def report_once(report: FileReport, count: int, total: int) -> None:
        if progress and (key := (report.path, stamps.get(report.path))) not in reported:
            reported.add(key)
            progress(report, count, total)

    while not stop.is_set():
        files = {each.path if isinstance(each, FileReport) else each: each for each in find_files(folders)}
        stamps = {path: stamp for path in files if (stamp := _stamp(path))}
        done = {path: stamp for path, stamp in done.items() if path in stamps}
        looked_at = time.monotonic()
        first_seen = {
            path: first_seen[path] if path in first_seen and first_seen[path][0] == stamp else (stamp, looked_at)
            for path, stamp in stamps.items()
            # What is skipped for its name, such as a growing log, is reported only once.
            if path not in done or (done[path] != stamp and not isinstance(files[path], FileReport))
        }
        ready = [path for path, (_, since) in first_seen.items() if time.monotonic() - since >= settle_s]
        try:
            for batch in _batches(ready, files, 8 * ingest.workers.jobs):
                if stop.is_set():
                    break
                ingest.run([files[path] for path in batch], report_once)
                rebuild()
                done |= {path: stamps[path] for path in batch}
                reported.clear()
                outage = None
        except ArchiveUnavailable as error:
            if outage != str(error):
                log.warning("%s %s; trying again until it is back", iso(now()), error)
            outage = str(error)
        stop.wait(min(max(settle_s / 2, 0.05), 2))


def _batches(ready: list[Path], files: dict[Path, Path | FileReport], size: int) -> list[list[Path]]:
    """A backlog goes in small batches, so that a request to stop is soon noticed. Files that need no reading take no
    time, so they all go in one."""
    unread = [path for path in ready if isinstance(files[path], FileReport)]
    frames = [path for path in ready if not isinstance(files[path], FileReport)]
    return [batch for batch in (unread, *(frames[at : at + size] for at in range(0, len(frames), size))) if batch]


def _stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
