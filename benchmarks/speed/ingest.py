"""The UVES series: the time of an ingest beside an earlier release's, the storing process's share, and the size.

python -m benchmarks.speed.ingest [PATH_OF_THE_EARLIER_CALARCHIVE [PAIRS]]
"""

import os
import sys
import time

import numpy as np

from benchmarks.corpus import CALARCHIVE, uves_arcs
from benchmarks.databases import KINDS, scratch, size_bytes
from benchmarks.speed.solve import process
from calarchive import Archive


def against(earlier: str, pairs: int = 7) -> None:
    """The two take turns, and are compared pair by pair, since a machine's speed wanders."""
    wall, processor, size = np.zeros((3, pairs, 2))
    for turn, column in np.ndindex(wall.shape):
        with scratch("sqlite") as location:
            command, before = [earlier] if column else CALARCHIVE, sum(os.times()[2:4])
            wall[turn, column] = process(*command, "--db", location, "ingest", "--jobs", 1, *uves_arcs())[0]
            processor[turn, column], size[turn, column] = sum(os.times()[2:4]) - before, size_bytes(location)
    for name, seconds in (("wall", wall), ("processor", processor)):
        ratios = np.sort(np.divide(*seconds.T)).round(2)
        print(f"{name} seconds now and then:", seconds.round(1).tolist(), "ratios:", ratios)
    print("bytes a frame now and then:", (size[-1] / len(uves_arcs())).round().tolist())


def storing(kind: str) -> None:
    """Measure the storing process's processor time, without the first frames, which load the libraries."""
    first, rest = uves_arcs()[:3], uves_arcs()[3:]
    with scratch(kind) as location:
        with Archive(location) as archive:
            archive.ingest(first, jobs=2)
            start_up = os.times()
            archive.ingest(first, jobs=2)
            before, start = os.times(), time.process_time()
            archive.ingest(rest, jobs=2)
            own, after = time.process_time() - start, os.times()
        workers = sum(after[2:4]) - 2 * sum(before[2:4]) + sum(start_up[2:4])
        size = size_bytes(location) / len(uves_arcs())
    each = f"{1e3 * own / len(rest):.0f} ms a frame, and its workers {1e3 * workers / len(rest):.0f}"
    print(f"{kind}: the storing process takes {each}: 1/{(own + workers) / own:.1f}; {size:.0f} bytes a frame")


if __name__ == "__main__":
    for database in KINDS:
        storing(database)
    if sys.argv[1:]:
        against(sys.argv[1], *map(int, sys.argv[2:]))
