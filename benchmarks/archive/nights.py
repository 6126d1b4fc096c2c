"""Raw nights with mishaps drawn at random: does any end in a wrong spectrum without a warning?

python -m benchmarks.archive.nights [NIGHTS [FIRST_SEED]]

A third of the nights are clean, a third have one mishap and a third have two.
"""

import shutil
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits
from threadpoolctl import threadpool_limits

from benchmarks.archive.mishaps import MISHAPS, Exposure, Night, Observatory
from calarchive import Archive
from calarchive.solver.model.medium import C_M_S

NIGHTS_EACH = 15
# A spectrum is wrong if its flux is off by this share overall; if over this many pixels are each off by 5 × ERROR and
# 5%; if it scatters by this many times ERROR and 1%; or if over this share of it is NaN.
FLUX_SHARE, MOST_OUTLIERS, MOST_SCATTER, MOST_LOST = 0.04, 5, 1.5, 0.05
# Or if its wavelengths are off by both this many pixels, as an rms, and this many times CALERR.
WAVE_PX, WAVE_SIGMA = 0.2, 3.0
# The rows' ends, which may have left the chip.
ENDS_PX = 12


@dataclass(frozen=True)
class Ending:
    told: str
    """Any warning or refusal."""
    wrong: str
    """How the product is wrong, if it is."""
    notes: str = ""

    @property
    def kind(self) -> str:
        return ("wrong, and warned" if self.wrong else "warned") if self.told else "WRONG" if self.wrong else "right"


def calibrated(site: Observatory, folder: Path) -> Path:
    """An archive of its flat and its arc."""
    night, lights = Night(site, site.seed), site.lights
    frames = {"flat": Exposure("Flat Field", 5.0, lights["flat"]), "arc": Exposure("Light Frame", 10.0, lights["arc"])}
    with Archive(folder / "arcs.db") as archive:
        archive.ingest([night.written(folder, name, each, 0) for name, each in frames.items()], jobs=1)
    return folder / "arcs.db"


def observed(site: Observatory, arcs: Path, folder: Path, seed: int, mishaps: Sequence[str]) -> Ending:
    night = Night(site, seed)
    for name in mishaps:
        MISHAPS[name](night)
    (folder / "night").mkdir()
    night.write(folder / "night")
    with Archive(shutil.copy(arcs, folder / "archive.db")) as archive:
        archive.ingest(folder / "night", jobs=1)
        done = archive.apply_many([folder / "night"], folder / "out", jobs=1)
    (star,) = (each for each in done if each.science.name == "star.fits")
    if star.outcome != "written":
        return Ending(star.message if star.outcome != "skipped" or star.in_doubt else "", "no product")
    (choice,) = star.choices
    return Ending("; ".join(choice.warnings), judged(night, star.output), "; ".join(choice.notes))


def judged(night: Night, product: Path) -> str:
    with fits.open(product) as hdus:
        rows = hdus["ORDERS"].data["order"] - night.observatory.ccd.optics.m0
        flux, error, wave = (hdus[name].data[:, ENDS_PX:-ENDS_PX].astype(float) for name in ("FLUX", "ERROR", "WAVE"))
        stated_m_s = hdus[0].header.get("CALERR") or 0
    if np.isnan(flux).all():
        return "all of it is NaN"
    true_flux, true_wave = (each[rows, ENDS_PX:-ENDS_PX] for each in night.truth())
    off_px = np.sqrt(np.nanmean(((wave - true_wave) / np.gradient(true_wave, axis=1)) ** 2))
    off_m_s = C_M_S * np.sqrt(np.nanmean((wave / true_wave - 1) ** 2))
    scale = np.nanmedian(flux / true_flux)
    miss = abs(flux - scale * true_flux)
    outliers = int(((miss > 5 * error) & (miss > 0.05 * true_flux)).sum())
    scatter, lost = 1.48 * np.nanmedian(miss / np.hypot(error, 0.01 * true_flux)), np.isnan(flux).mean()
    faults = {
        f"wavelengths off by {off_px:.2f} px": off_px > WAVE_PX and off_m_s > WAVE_SIGMA * stated_m_s,
        f"flux {scale:.1%} of the truth": abs(scale - 1) > FLUX_SHARE,
        f"{outliers} false pixels": outliers > MOST_OUTLIERS,
        f"scatter {scatter:.1f} × ERROR": scatter > MOST_SCATTER,
        f"{lost:.0%} is NaN": lost > MOST_LOST,
    }
    return ", ".join(name for name, found in faults.items() if found)


def main(count: int = 300, first: int = 0) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(first, first + count):
            (folder := Path(scratch, str(seed))).mkdir()
            if seed == first or seed % NIGHTS_EACH == 0:
                site = Observatory.drawn(seed // NIGHTS_EACH)
                arcs = calibrated(site, Path(tempfile.mkdtemp(dir=scratch)))
            mishaps = np.random.default_rng(seed).choice(list(MISHAPS), seed % 3, replace=False).tolist()
            ending = observed(site, arcs, folder, seed, mishaps)
            rows.append((len(mishaps), ending.kind))
            if ending.kind == "WRONG" or (ending.told and not mishaps):
                print(seed, mishaps, ending, flush=True)
            shutil.rmtree(folder)
    table = pd.DataFrame(rows, columns=["mishaps", "ending"])
    print(pd.crosstab(table.mishaps, table.ending, margins=True).to_string())


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
