"""`apply` on a folder of 100 UVES science frames, beside 100 separate calls."""

import tempfile
from pathlib import Path

from astropy.io import fits

from benchmarks.corpus import CALARCHIVE, CORPUS
from benchmarks.speed.solve import process

FRAMES = 100


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, real = Path(name), sorted((CORPUS / "uves" / "science").iterdir())
        command, night = [*CALARCHIVE, "--db", folder / "a.db"], folder / "night"
        process(*command, "ingest", CORPUS / "uves" / "arcs")
        night.mkdir()
        for number in range(FRAMES):
            with fits.open(real[number % len(real)]) as hdus:
                hdus[0].header["COPY"] = number
                hdus.writeto(night / f"{number:03}.fits")
        apart = sum(process(*command, "apply", path, "-o", folder / path.name)[0] for path in sorted(night.iterdir()))
        print(f"separate calls: {apart:.1f} s, {len(list(folder.glob('*.fits')))} written")
        for label, jobs in (("one job", 1), ("two jobs", 2), ("a rerun", 2)):
            seconds = process(*command, "apply", night, "-o", folder / str(jobs), "--jobs", str(jobs))[0]
            print(
                f"{label}: {seconds:.1f} s, x {seconds / apart:.3f}, {len(list((folder / str(jobs)).iterdir()))} there"
            )


if __name__ == "__main__":
    main()
