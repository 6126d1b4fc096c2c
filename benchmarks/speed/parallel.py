"""The UVES series ingested by one job, by two, by four commands at once, and through Dask."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from distributed import Client

from benchmarks.corpus import CALARCHIVE, uves_arcs
from benchmarks.databases import KINDS, contents, scratch, sql
from benchmarks.speed.solve import process
from calarchive import Archive
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph


def at_once(location: str, paths: Sequence[Path], count: int) -> None:
    """Each takes the files in another order. Raises if any fails."""
    orders = (np.random.default_rng(seed).permutation(paths) for seed in range(count))
    commands = ([*CALARCHIVE, "--db", location, "ingest", "--jobs", "1", *map(str, order)] for order in orders)
    running = [
        subprocess.Popen(each, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) for each in commands
    ]
    said = [each.communicate()[1] for each in running]
    assert [each.returncode for each in running] == [0] * count, said


@contextmanager
def cluster() -> Iterator[tuple[str, list[subprocess.Popen[bytes]]]]:
    """A scheduler and two worker processes on loopback."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:

        def launch(role: str, *options: str) -> subprocess.Popen[bytes]:
            command = [sys.executable, "-m", "dask", role, "--host", "127.0.0.1", "--no-dashboard", *options]
            command += ["--dashboard-address", "127.0.0.1:0"]
            started = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=folder))
            stack.callback(started.kill)
            return started

        notice = Path(folder, "scheduler.json")
        launch("scheduler", "--port", "0", "--scheduler-file", str(notice))
        for _ in range(600):
            if notice.exists() and notice.read_text().rstrip().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(notice.read_text())["address"]
        workers = [launch("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, workers


def through_dask(location: str, paths: Sequence[Path], kill_after: int | None) -> None:
    with cluster() as (address, workers), Archive(location) as archive:
        archive.ingest(paths, scheduler=address, progress=lambda _, done, __: done == kill_after and workers[0].kill())


def speed_up(kind: str, paths: Sequence[Path]) -> None:
    """Runs of one job and of two take turns, and are compared pair by pair, since a machine's speed wanders."""
    seconds = np.zeros((7, 2))
    for turn, column in np.ndindex(seconds.shape):
        with scratch(kind) as location:
            seconds[turn, column] = process(*CALARCHIVE, "--db", location, "ingest", "--jobs", column + 1, *paths)[0]
    ratios = np.sort(seconds[:, 0] / seconds[:, 1]).round(2)
    print(
        f"  seconds for one job and two: {np.median(seconds, axis=0).round(1)}; ratio {np.median(ratios)} of {ratios}"
    )


def memory_mb(count: int) -> float:
    """The peak of an ingest of that many simulated frames. With one job, so that the solving is in it too."""
    with tempfile.TemporaryDirectory() as folder, scratch("sqlite") as location:
        for n in range(count):
            time_of_day = datetime(2025, 1, 1, tzinfo=UTC) + timedelta(days=n)
            write_frame(Path(folder, f"{n:04}.fits"), Spectrograph().expose(n), time_of_day)
        return process(*CALARCHIVE, "--db", location, "ingest", "--jobs", 1, folder)[1]


def main() -> None:
    paths = uves_arcs()
    print("MB for so many frames:", {count: round(memory_mb(count)) for count in (50, 500)})
    for kind in KINDS:
        with scratch(kind) as location:
            print(kind)
            at_once(location, paths, 1)
            serial = contents(location)
        speed_up(kind, paths)
        with scratch(kind) as location:
            at_once(location, paths, 4)
            count = sql(location, "SELECT count(*) FROM solutions")[0][0]
            print(f"  four at once: {count} solutions, same: {contents(location) == serial}")
        for kill_after in (None, 20):
            with scratch(kind) as location:
                through_dask(location, paths, kill_after)
                print(
                    f"  Dask, a worker killed after frame {kill_after}: same: {contents(location) == serial}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
