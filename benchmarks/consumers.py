"""What we write, read back by the programs that it is for. Needs Debian's iraf, iraf-noao and fitsverify.

python -m benchmarks.consumers [PYTHON]

With the Python of an environment that has pyreduce-astro 0.6.0, PyReduce is tried too.
"""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import chdir
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from specutils import Spectrum

from benchmarks.corpus import CORPUS
from calarchive import Archive, Writing
from calarchive.simulation.demo import simulate_nights, write_frame
from calarchive.simulation.optics import Spectrograph
from calarchive.solver.model.medium import C_M_S

OPTICS, TIME = Spectrograph(m0=100, rows=10, pixels=1024, scale_angstrom=5e5), datetime(2025, 1, 1, tzinfo=UTC)
CUTS = {
    "whole": 'imcopy ("{0}", "{1}")',
    "cut": 'imcopy ("{0}[101:1024,*]", "{1}")',
    "flipped": 'imcopy ("{0}[-*,*]", "{1}")',
    "binned": 'blkavg ("{0}", "{1}", 2, 1)',
}
MERGED: dict[str, dict[str, Any]] = {
    "plain": {},
    "air": {"medium": "air"},
    "barycentric": {"barycentric": True},
    "normalised": {"normalise": True},
    "bess": {"cards": "bess", "header": {"OBSERVER": "Nobody", "BSS_INST": "simulated"}},
}


def iraf(*commands: str) -> str:
    script = "\n".join(["noao", "imred", "echelle", *commands, "logout", ""])
    home = {"HOME": os.getcwd(), "USER": "iraf", "TERM": "xterm"}
    done = subprocess.run(["irafcl"], input=script, text=True, capture_output=True, env=os.environ | home, timeout=120)
    return done.stdout + done.stderr


def off_m_s(image: str, wave: np.ndarray, band: str = "") -> float:
    """The most that IRAF's wavelengths of the fourth row differ from ours."""
    Path("listed.txt").unlink(missing_ok=True)
    said = iraf(f'listpixels ("{image}[*,4{band}]", wcs="world", formats="%.8f", > "listed.txt")')
    if not Path("listed.txt").exists() or not Path("listed.txt").read_text():
        raise RuntimeError(said)
    return float(C_M_S * np.nanmax(abs(np.loadtxt("listed.txt")[:, 0] / wave[3] - 1)))


def ecidentify() -> None:
    Path("database").mkdir()
    apertures = " ".join(f'spec{n} = "{n} {n} -1 1. 1. 1024 0. 0. 0."' for n in range(1, OPTICS.rows + 1))
    text = f"wtype=multispec {apertures}"
    cards = {f"WAT2_{n // 68 + 1:03}": text[n : n + 68] for n in range(0, len(text), 68)}
    cards |= {"WAT0_001": "system=multispec", "WAT1_001": "wtype=multispec label=Pixel", "WCSDIM": 2, "LTM2_2": 1.0}
    cards |= {"CTYPE1": "MULTISPE", "CTYPE2": "MULTISPE", "LTM1_1": 1.0}
    flux = replace(OPTICS, fwhm_px=4.5).expose()
    write_frame(Path("multispec.fits"), flux, TIME, **cards)
    for name, cut in CUTS.items():
        iraf(cut.format("multispec", name))
        fits.setval(f"{name}.fits", "REFSPEC1", value=name)
        with Archive(f"{name}.db") as archive:
            archive.ingest(f"{name}.fits")
            archive.export(1, f"database/ec{name}", form="ecidentify")
            iraf(f'dispcor ("{name}", "{name}_out", linearize-, verbose-)')
            off = off_m_s(f"{name}_out", archive.solution(1).wavelengths())
        print(f"ecidentify, {name}: dispcor is {off:.3f} m/s off")


def listed(image: str) -> np.ndarray:
    """Return the wavelengths and the values of a spectrum, as IRAF's spectral tasks see them."""
    Path("listed.txt").unlink(missing_ok=True)
    said = iraf("onedspec", f'wspectext ("{image}", "listed.txt", header-, wformat="%.8f")')
    if not Path("listed.txt").exists() or not Path("listed.txt").read_text():
        raise RuntimeError(said)
    return np.genfromtxt("listed.txt").T


def spectral_tasks(path: str) -> None:
    """Run IRAF's tasks and specutils on a merged spectrum, and print how far each one's wavelengths are off."""
    (flux, header), name = fits.getdata(path, header=True), path.removesuffix(".fits").removeprefix("ours_")
    wave, image = header["CRVAL1"] + header["CDELT1"] * np.arange(len(flux)), f"{path}[0]"
    Path("keys.txt").write_text(f"{wave[len(wave) // 2]} 1 1 \\040\n0 0 1 q\n")
    said = iraf(
        "onedspec",
        f'scopy ("{image}", "{name}_copied")',
        f'dopcor ("{image}", "{name}_shifted", 30, isvelocity+)',
        f'continuum ("{image}", "{name}_divided", interactive-, logfiles="")',
        f'splot ("{image}", graphics="stdvdm", cursor="keys.txt")',
    )
    if not (cursor := re.search(r"x,y,z\(x\):\s+\S+\s+\S+\s+(\S+)", said)):
        raise RuntimeError(said)
    print(f"{name}: splot reads {float(cursor[1]):.4g} where the flux is {np.nan_to_num(flux[len(wave) // 2]):.4g}")
    doppler, gaps = np.sqrt((C_M_S - 3e4) / (C_M_S + 3e4)), np.isnan(flux)
    outputs = {"scopy": f"{name}_copied", "dopcor": f"{name}_shifted", "continuum": f"{name}_divided"}
    for task, output in outputs.items():
        theirs, values = listed(output)
        off = C_M_S * abs(theirs / wave / (doppler if task == "dopcor" else 1) - 1).max()
        in_gaps = f"; its {gaps.sum()} NaN become {np.unique(values[gaps]).tolist()}" if gaps.any() else ""
        print(f"{name}: {task} is {off:.3f} m/s off{in_gaps}")
    read = Spectrum.read(path, uncertainty_hdu="ERROR", uncertainty_type="std")
    np.testing.assert_array_equal(read.uncertainty.array, fits.getdata(path, "ERROR"))
    off = C_M_S * abs(read.spectral_axis.to_value("Angstrom") / wave - 1).max()
    print(f"{name}: specutils is {off:.3f} m/s off, and reads the errors")


def merged(archive: Archive, science: str, kind: str, **told: Any) -> None:
    for name, how in MERGED.items():
        archive.apply(science, f"ours_{kind}_{name}.fits", writing=Writing(merged=True, **told, **how))
        spectral_tasks(f"ours_{kind}_{name}_1d.fits")


def raw_products() -> None:
    simulate_nights(Path("demo"))
    with Archive("raw.db") as archive:
        archive.ingest("demo/raw")
        merged(archive, "demo/raw/star.fits", "raw")


def products() -> None:
    star, bands = OPTICS.observe(), {"BANDID1": "spectrum", "BANDID2": "raw", "BANDID3": "sigma"}
    frames = {"flat": (star, {}, ""), "cube": (np.stack([star, star, np.sqrt(abs(star))]), bands, ",1")}
    with Archive("whole.db") as archive:
        for name, (flux, cards, band) in frames.items():
            science = write_frame(Path(f"{name}.fits"), flux, TIME, IMAGETYP="OBJECT", **cards)
            archive.apply(science, f"ours_{name}.fits", writing=Writing(cards="multispec"))
            off = off_m_s(f"ours_{name}.fits[0]", archive.solution(1).wavelengths(), band)
            print(f"multispec, {name}: listpixels is {off:.3f} m/s off")
        archive.apply("flat.fits", "ours_plain.fits.gz")
        archive.apply("flat.fits", "ours_e2ds.fits", writing=Writing(cards="e2ds"))
        archive.export(1, "ours_export.fits")
        holed = np.where(abs(np.arange(OPTICS.pixels) - 510) < 10, np.nan, star)
        write_frame(Path("holed.fits"), holed, TIME, IMAGETYP="OBJECT")
        merged(archive, "holed.fits", "extracted", target=("12:00:00", "+30:00:00"), site=(45, 10, 300))
    subprocess.run(["fitsverify", "-q", *sorted(Path().glob("ours_*"))])


def pyreduce(python: str) -> None:
    """Have PyReduce calibrate the eShel night from our export, and read our wavelengths back from two products."""

    def peer(*words: object) -> None:
        script = Path(__file__).with_name("pyreduce_both_ways.py")
        done = subprocess.run([python, script, *map(str, words)], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr[-2000:])

    night, how = CORPUS / "raw" / "eshel", Writing(cards="pyreduce")
    with Archive("eshel.db") as archive:
        archive.ingest(night)
        (choice,) = archive.apply(night / "51Peg-0001-1200s.fit", "from_raw.fits", writing=how)
        archive.export(choice.id, "lines.npz")
        peer("calibrate", night, "lines.npz")
        ours, trace = (fits.getdata("from_raw.fits", name) for name in ("WAVE", "TRACE"))
        theirs, middle = np.load("peer.npz"), ours.shape[1] // 2
        rows = [np.nanargmin(abs(trace[:, middle] - np.polyval(each, middle))) for each in theirs["traces"]]
        off = C_M_S * (theirs["wave"] / ours[rows] - 1)
        spans = {row: theirs["pixels"][theirs["rows"] == row].astype(int) for row in theirs["rows"]}
        off = np.concatenate([off[row, each.min() : each.max()] for row, each in spans.items()])
        print(
            f"PyReduce calibrates {len(spans)} of its {len(rows)} orders on {len(theirs['rows'])} of our lines. "
            f"Between them it is {np.nanmedian(off):+.0f} m/s from us, and "
            f"{np.nanquantile(abs(off), [0.5, 0.9]).round()} at the 50th and 90th percentiles"
        )
    with Archive("peer.db") as archive:
        archive.ingest(next(Path().glob("*thar_master.fits")))
        archive.apply("star.ech", "from_peer.ech", writing=how)
    for product, extension in (("from_raw.fits", "PYREDUCE"), ("from_peer.ech", 1)):
        peer("read", product, extension)
        off = C_M_S * abs(np.load("read.npy") / fits.getdata(product, "WAVE") - 1)
        print(f"PyReduce reads {np.isfinite(off).sum()} wavelengths of {product}, at most {np.nanmax(off):.3f} m/s off")


if __name__ == "__main__":
    peers = list(map(os.path.abspath, sys.argv[1:]))
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for each in peers:
            pyreduce(each)
        ecidentify()
        raw_products()
        products()
