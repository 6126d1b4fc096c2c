"""A whole `solve` of raw arcs beside a process that only imports its libraries; and ten times the pixels."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks.corpus import CALARCHIVE, CORPUS
from benchmarks.speed.solve import process
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.optics import Spectrograph

REAL = ("eshel/comp-0001-10s.fit", "mres/mres_thar_ref.fits", "mike/r1026.fits.gz")


def square(side: int, folder: Path) -> Path:
    optics = Spectrograph(m0=65, rows=side // 70, pixels=side, scale_angstrom=4.6e5)
    ccd = Ccd(optics, closest_px=(side - 50) / (Ccd(optics, closest_px=100).shape[0] - 50) * 100, blur_px=4)
    image = ccd.arc(brightness=0.3)[:side]
    fits.writeto(path := folder / f"{side}.fits", np.pad(image, ((0, side - len(image)), (0, 0)), mode="edge"))
    return path


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for path in (*(CORPUS / "raw" / each for each in REAL), *(square(side, Path(folder)) for side in (1296, 4096))):
            solve = [*CALARCHIVE, "solve", path, "-o", Path(folder, "out.fits"), "--overwrite"]
            imports = [sys.executable, "-c", "import numpy, scipy.signal, astropy.io.fits"]
            (seconds, memory), (base, _) = np.median([(process(*solve), process(*imports)) for _ in range(3)], axis=0)
            done = "solved" if Path(folder, "out.fits").exists() else "REFUSED"
            Path(folder, "out.fits").unlink(missing_ok=True)
            print(f"{path.name:20} {done} {seconds:.2f} s, x {seconds / base:.2f} the imports, {memory:.0f} MB")


if __name__ == "__main__":
    main()
