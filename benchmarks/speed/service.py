"""The service: under load and crashes, beside a local ingest, and against an upload that is too large.

python -m benchmarks.speed.service [crashes] [uves] [oversize]
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks.corpus import CALARCHIVE, uves_arcs
from benchmarks.databases import contents, scratch, sql
from benchmarks.servers import Served, client_of, new_token
from calarchive import Archive
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph

OPTICS = Spectrograph(m0=100, rows=8, pixels=1024, scale_angstrom=5e5, ranges_per_row=1.4, fwhm_px=2.5)
START = datetime(2024, 1, 1, tzinfo=UTC)
FETCHERS, SITES, ARCS_EACH, KILLS = 20, 4, 15, 5
# No phase runs for longer, whatever happens.
LONGEST_S = 900


def fetch_until(stop: threading.Event, url: str, token: str, name: str) -> list[tuple[float, float, str]]:
    """Fetch and record calibrations, one after another. Return each one's start, its seconds, and its ID."""
    done, deadline = [], time.monotonic() + LONGEST_S
    with Archive(url, token=token) as archive:
        for number in count():
            if stop.is_set() or (start := time.monotonic()) > deadline:
                break
            at = START + timedelta(number * 0.37 % (SITES * ARCS_EACH))
            (found,) = archive.wavelengths(setup="SIMULATED", at=at, record=f"{name} {number}")
            assert np.nanmax(abs(found.wavelengths / OPTICS.wavelengths() - 1)) < 3e-6
            done.append((start, time.monotonic() - start, found.uid))
    return done


def fetching(url: str, token: str, name: str, clients: int, meanwhile) -> list[tuple[float, float, str]]:
    stop, start = threading.Event(), time.monotonic()
    with ThreadPoolExecutor(clients) as threads:
        futures = [threads.submit(fetch_until, stop, url, token, f"{name} {each}") for each in range(clients)]
        try:
            meanwhile()
        finally:
            stop.set()
    done = [row for each in futures for row in each.result()]
    median, slow = np.percentile([row[1] for row in done], [50, 95])
    rate = len(done) / (time.monotonic() - start)
    print(f"{name}: {len(done)} fetches, {rate:.1f} a second, median {median:.3f} s, 95% {slow:.3f} s", flush=True)
    return done


def crashes() -> None:
    """20 clients fetch while 4 ingest, on PostgreSQL. The server is killed five times, as the arcs come in."""
    with tempfile.TemporaryDirectory() as folder, scratch("postgres") as location:
        total = SITES * ARCS_EACH
        fluxes = (replace(OPTICS, drift_m_s=2.0 * n).expose(n) for n in range(total + 1))
        paths = [write_frame(Path(folder, f"{n}.fits"), flux, START + timedelta(n)) for n, flux in enumerate(fluxes)]
        reader, tokens = (
            new_token(location, "reader", "read"),
            [new_token(location, f"s{n}", "ingest") for n in range(SITES)],
        )
        os.environ["CALARCHIVE_RETRY_S"] = "120"
        with Served(location, "--private") as server:
            with Archive(server.url, token=tokens[0]) as archive:
                archive.ingest(paths[0])

            def ingest_and_kill() -> None:
                commands = ([*CALARCHIVE, "--db", server.url, "ingest", *paths[1 + n :: SITES]] for n in range(SITES))
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                sites = [
                    subprocess.Popen(c, env=os.environ | {"CALARCHIVE_TOKEN": t}, **quiet)
                    for c, t in zip(commands, tokens, strict=True)
                ]
                for kill in range(1, KILLS + 1):
                    while (stored := sql(location, "SELECT count(*) FROM frames")[0][0]) < kill * total / (KILLS + 1):
                        assert any(each.poll() is None for each in sites)
                        time.sleep(0.2)
                    server.kill()
                    print(f"killed at {stored} arcs", flush=True)
                    server.start()
                assert [each.wait(LONGEST_S) for each in sites] == [0] * SITES

            done = fetching(server.url, reader, "20 clients, 4 ingests, 5 kills", FETCHERS, ingest_and_kill)
            done += fetching(server.url, reader, "20 clients alone", FETCHERS, lambda: time.sleep(20))
            done += fetching(server.url, reader, "1 client alone", 1, lambda: time.sleep(10))
        recorded = Counter(uid for (uid,) in sql(location, "SELECT uid FROM products"))
        assert recorded == Counter(row[2] for row in done)
        assert sql(location, "SELECT count(*) FROM frames") == [(len(paths),)]
        with Archive(location) as archive, Archive(Path(folder, "serial.db")) as serial:
            assert archive.check() == []
            serial.ingest(paths)
        assert contents(location) == contents(Path(folder, "serial.db"))
        print(f"{len(paths)} arcs and {len(recorded)} uses, each once; the archive equals a serial run's")


def uves(pairs: int = 5) -> None:
    """The two take turns. Each server is new, so its workers start within the time, as the local ones do."""

    def seconds(location: str, token: str = "") -> float:
        command, start = [*CALARCHIVE, "--db", location, "ingest", *uves_arcs()], time.monotonic()
        subprocess.run(command, env=os.environ | {"CALARCHIVE_TOKEN": token}, capture_output=True, check=True)
        return time.monotonic() - start

    times = []
    for _ in range(pairs):
        with scratch("sqlite") as here, scratch("sqlite") as there:
            token = new_token(there, "south", "ingest")
            with Served(there) as server:
                by_url = seconds(server.url, token)
            times.append((by_url, seconds(here)))
            assert contents(here) == contents(there)
    ratios = np.sort(np.divide(*np.transpose(times))).round(2)
    print(f"{len(uves_arcs())} arcs, seconds by URL and here:", np.round(times, 1).tolist(), "ratios:", ratios)


def oversize(cap_mb: int = 1000, upload_mb: int = 4000) -> None:
    """The server has the default limit, and a cap on its data that is below the upload's size."""
    with scratch("sqlite") as location:
        token = new_token(location, "south", "ingest")
        with (
            Served(location, before=("prlimit", f"--data={cap_mb << 20}")) as server,
            client_of(server.url, token) as client,
        ):
            client.get("/health")
            for said, headers in (("states its size", {"Content-Length": str(upload_mb << 20)}), ("does not", {})):
                start, status, piece = time.monotonic(), None, bytes(2**20)
                with suppress(httpx.TransportError):
                    pieces = (piece for _ in range(upload_mb))
                    status = client.post("/api/ingest?name=a.fits", content=pieces, headers=headers).status_code
                taken, memory = time.monotonic() - start, psutil.Process(server.process.pid).memory_info().rss >> 20
                print(f"an upload that {said}: {status} after {taken:.2f} s; the server holds {memory} MB")
            assert client.get("/health").status_code == 200


if __name__ == "__main__":
    for name in sys.argv[1:] or ("crashes", "uves", "oversize"):
        {"crashes": crashes, "uves": uves, "oversize": oversize}[name]()
