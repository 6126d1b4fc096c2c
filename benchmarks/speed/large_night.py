"""The peak memory of a night of 4096 × 4096 frames: an arc, a star, 15 darks, 15 biases and 9 flats."""

import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.corpus import CALARCHIVE
from benchmarks.speed.solve import process
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph

SIDE, DUSK = 4096, datetime(2024, 1, 1, 18, tzinfo=UTC)


def write_night(folder: Path) -> None:
    optics = Spectrograph(m0=65, rows=SIDE // 70, pixels=SIDE, scale_angstrom=4.6e5)
    closest_px = (SIDE - 50) / (Ccd(optics, closest_px=100).shape[0] - 50) * 100
    ccd, rng = Ccd(optics, closest_px, blur_px=4, hot_pixels=0), np.random.default_rng(0)
    hot = (rng.random((SIDE, SIDE)) < 1e-3) * rng.lognormal(6, 1, (SIDE, SIDE))
    arc, flat, star = (
        np.pad(each[:SIDE], ((0, max(SIDE - len(each), 0)), (0, 0)), mode="edge")
        for each in (ccd.arc(brightness=0.3), ccd.flat(), ccd.star())
    )
    # The darks are shorter than the star, so that the biases are needed too.
    kinds = [("COMP", 10, 1, arc), ("OBJECT", 600, 1, star + hot), ("FLAT", 5, 9, flat)]
    for kind, seconds, count, counts in [*kinds, ("DARK", 300, 15, 1000 + hot / 2), ("BIAS", 0, 15, 1000 + 0 * hot)]:
        for number in range(count):
            pixels = np.clip(counts + 5 * rng.standard_normal(hot.shape, np.float32), 0, 65535).astype(np.uint16)
            time = DUSK + timedelta(minutes=number)
            write_frame(folder / f"{kind}{number}.fits", pixels, time, IMAGETYP=kind, EXPTIME=seconds)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        (night := Path(scratch, "night")).mkdir()
        write_night(night)
        command, out = [*CALARCHIVE, "--db", Path(scratch, "archive.db")], Path(scratch, "out")
        for words in (["ingest", night], ["apply", night, "--output", out, "--merged"]):
            seconds, memory = process(*command, *words, "--jobs", 1)
            print(f"{words[0]}: {memory:.0f} MB, {seconds:.0f} s", flush=True)
        print("written:", *sorted(each.name for each in out.iterdir()))


if __name__ == "__main__":
    main()
