"""Stop an ingest at a random moment, in several ways. No frame may be partial, and a rerun must end as a clean run.

python -m benchmarks.archive.durability [TRIALS [sqlite|postgres [MISHAP...]]]

A full disk is simulated, unless $CALARCHIVE_SMALL_DISK names a folder on a small file system that may really be filled.
PostgreSQL then needs a tablespace named small_disk on it.
"""

import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.corpus import CALARCHIVE
from benchmarks.databases import KINDS, contents, drop_connections, scratch, size_bytes, sql
from calarchive import Archive, ArchiveError
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph

MISHAPS = ("SIGKILL", "Ctrl-C", "full disk", "killed worker", "dropped connection")
SMALL_DISK = os.environ.get("CALARCHIVE_SMALL_DISK")
OPTICS = Spectrograph(m0=100, rows=8, pixels=1024, scale_angstrom=5e5, ranges_per_row=1.4)


@dataclass(frozen=True)
class Night:
    folder: Path
    clean: list[tuple[Any, ...]]
    """What a run that nothing disturbs gives."""
    size_bytes: int
    first_s: float
    last_s: float
    """When such a run reports its first frame, and when it ends."""


def start(location: str, folder: Path, **options: Any) -> subprocess.Popen[str]:
    command = [*CALARCHIVE, "--db", location, "ingest", "--jobs", "2", str(folder)]
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, process_group=0, **options
    )


def night(folder: Path) -> Night:
    """Out of time order, with an outlier, a jump, and a frame that can only be solved from its neighbour."""
    for n, day in enumerate(np.random.default_rng(0).permutation(16)):
        flux = replace(OPTICS, drift_m_s=9000 * (day == 5) + 6000 * (day > 11)).expose(n)
        time_of_day = datetime(2025, 1, 1, tzinfo=UTC) + timedelta(days=int(day))
        write_frame(folder / f"{n:02}.fits", flux[3:5] if day == 8 else flux, time_of_day)
    with scratch("sqlite") as location:
        began = time.perf_counter()
        with start(location, folder) as ingest:
            ingest.stderr.readline()
            first_s = time.perf_counter() - began
            ingest.communicate()
        last_s = time.perf_counter() - began
        return Night(folder, contents(location), size_bytes(location), first_s, last_s)


@contextmanager
def full_disk(location: str, frames: Night, moment: float) -> Iterator[dict[str, Any]]:
    """Leave room for only that share of the night, and return the options for the ingest's process."""
    room = int(6e4 + 0.8 * moment * frames.size_bytes)
    if SMALL_DISK:
        with tempfile.TemporaryFile(dir=SMALL_DISK) as ballast:
            os.posix_fallocate(ballast.fileno(), 0, shutil.disk_usage(SMALL_DISK).free - room)
            yield {}
    elif "://" not in location:
        yield {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))}
    else:
        with Archive(location) as archive:
            archive.ingest([])
        body = "BEGIN RAISE 'could not extend file: No space left on device' USING ERRCODE = 'disk_full'; END"
        when = f"FOR EACH ROW WHEN (NEW.solution_id > {1 + 14 * moment})"
        sql(location, f"CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS $$ {body} $$")
        sql(location, f"CREATE TRIGGER fill BEFORE INSERT ON matched_lines {when} EXECUTE FUNCTION full_disk()")
        yield {}
        sql(location, "DROP FUNCTION full_disk CASCADE")


def trial(kind: str, mishap: str, frames: Night, moment: float) -> int:
    """`moment` is from 0 to 1. Raises if anything is amiss; gives the number of frames that the stopped run stored."""
    filling = mishap == "full disk"
    with scratch(kind, SMALL_DISK if filling else None) as location:
        with (
            full_disk(location, frames, moment) if filling else nullcontext({}) as options,
            start(location, frames.folder, **options) as ingest,
        ):
            # Counted in frames, not seconds, so that it lands within the run however busy the machine is.
            done, part = divmod(moment * len(frames.clean), 1)
            said = "".join(ingest.stderr.readline() for _ in range(int(done)))
            frame_s = (frames.last_s - frames.first_s) / len(frames.clean)
            time.sleep(part * frame_s if done else frames.first_s * (1 + part) / 2)
            strike(mishap, ingest, location)
            said += ingest.stderr.read()  # it ends only when the workers, which share the pipe, are gone
        assert mishap == "SIGKILL" or "Traceback" not in said, said
        assert ingest.returncode in {"killed worker": (0,), "full disk": (1,)}.get(mishap, (0, 1, 130, -2, -9)), said
        with Archive(location) as archive:
            try:
                problems, stored = archive.check(), len(archive.solutions())
            except ArchiveError as error:
                problems, stored = [] if "no archive there" in str(error) else [str(error)], 0
            assert not problems, problems
            archive.ingest(frames.folder)
        assert contents(location) == frames.clean
        return stored


def strike(mishap: str, ingest: subprocess.Popen[str], location: str) -> None:
    if ingest.poll() is not None:
        return
    if mishap == "SIGKILL":
        ingest.kill()
    elif mishap == "Ctrl-C":
        os.killpg(ingest.pid, signal.SIGINT)
    elif mishap == "dropped connection":
        drop_connections(location)
    elif mishap == "killed worker":
        try:
            for worker in psutil.Process(ingest.pid).children()[:1]:
                worker.kill()
        except psutil.Error:  # it was just ending
            return


def main(trials: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        frames, rng = night(Path(folder)), np.random.default_rng(0)
        for kind in sys.argv[2:3] or KINDS:
            for mishap in sys.argv[3:] or MISHAPS[: 4 if kind == "sqlite" else 5]:
                stored = [trial(kind, mishap, frames, moment) for moment in rng.random(trials)]
                spread = Counter("none" if n == 0 else "all" if n == len(frames.clean) else "some" for n in stored)
                print(
                    f"{kind}, {mishap}: {trials} passed; frames stored by the disturbed run: {dict(spread)}", flush=True
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
