"""Write simulated nights as FITS files, for trying the archive without data."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from astropy.io import fits

from ..errors import FileError
from .air import Air
from .ccd import Ccd
from .optics import Spectrograph
from .stars import Star

FIRST_NIGHT = datetime(2025, 3, 1, 22, tzinfo=UTC)
NIGHTS, BAD_NIGHT, SERVICE_NIGHT, SCIENCE_NIGHT = 16, 6, 11, 8
# The raw night's star: its velocity as the observatory sees it, and where that and the star are.
STAR_M_S = 32e3
POINTING = {"OBJCTRA": "10 08 00", "OBJCTDEC": "+12 00 00", "SITELAT": "45 00 00", "SITELONG": "6 00 00 E"}
PROFILE = """\
instrument = "SIMULATED"
temperature_c = "{BENCHT}"

[match]
INSTRUME = "SIMULATED"
"""


def write_frame(path: Path, flux: np.ndarray, middle: datetime, **cards: str | float) -> Path:
    """Write a FITS file that is marked as simulated, and return its path.

    It is a 60 s ThAr exposure centred on `middle`, unless `cards` replace those cards.
    """
    start = (middle - timedelta(seconds=30)).replace(tzinfo=None).isoformat(timespec="milliseconds")
    usual = {
        "INSTRUME": "SIMULATED",
        "IMAGETYP": "THAR",
        "DATE-OBS": start,
        "EXPTIME": 60.0,
        "ORIGIN": "calarchive simulation",
    }
    fits.writeto(path, flux if flux.dtype == np.uint16 else flux.astype(np.float32), fits.Header(usual | cards))
    return path


def _raw_night(folder: Path) -> None:
    """Write a night of raw frames (a bias, a flat, an arc and two stars) into a new folder.

    They are from another, smaller spectrograph, whose camera calls arcs and stars alike "Light Frame". It has flexed by
    the time of its last star.
    """
    folder.mkdir()
    ccd = Ccd(
        Spectrograph(m0=60, rows=20, pixels=1024, scale_angstrom=4.2e5, ranges_per_row=1.3), smile=0.08, hot_pixels=3e-5
    )
    flexed = replace(ccd, optics=replace(ccd.optics, shift_px=1.2))
    night = {
        "bias": (ccd.read_out(), "Bias Frame"),
        "flat": (ccd.flat(), "Flat Field"),
        "thar": (ccd.arc(brightness=0.3), "Light Frame"),
        "star": (replace(ccd, across_px=0.4).star_through(Air(), Star(velocity_m_s=STAR_M_S)), "Light Frame"),
        "late": (flexed.star_through(Air(airmass=2), Star("hot")), "Light Frame"),
    }
    for minutes, (name, (image, kind)) in enumerate(night.items()):
        cards: dict[str, str | float] = {"INSTRUME": "RAWDEMO", "IMAGETYP": kind, "EXPTIME": 60.0 * (name != "bias")}
        cards |= {"star": POINTING | {"OBJECT": "SIM 1"}, "late": {"OBJECT": "SIM 2"}}.get(name, {})
        write_frame(folder / f"{name}.fits", image, FIRST_NIGHT + timedelta(days=NIGHTS, minutes=10 * minutes), **cards)


def simulate_nights(folder: Path) -> None:
    """Write the demo's arcs/, science.fits, simulated.toml and raw/ into a new or empty folder.

    The spectrograph follows its temperature; one night it is knocked, and later a service moves it for good. Its star
    is a little off the slit's centre.
    """
    try:
        if folder.exists() and any(folder.iterdir()):
            raise FileError(f"{folder}: not empty; name a new folder for the demo")
        (folder / "arcs").mkdir(parents=True)
        (folder / "simulated.toml").write_text(PROFILE, encoding="utf-8")
        spectrograph, rng = Spectrograph(), np.random.default_rng(1)
        for night, warmth in enumerate(rng.normal(0, 0.12, NIGHTS).cumsum()):
            drift = 150 * warmth + rng.normal(0, 4) + 1500 * (night == BAD_NIGHT) - 900 * (night >= SERVICE_NIGHT)
            flux, time = replace(spectrograph, drift_m_s=drift).expose(night), FIRST_NIGHT + timedelta(days=night)
            write_frame(folder / "arcs" / f"thar_{time:%Y%m%d}.fits", flux, time, BENCHT=round(17 + warmth, 3))
        star = spectrograph.observe_through(Air(), Star(), off_centre_px=0.2)
        write_frame(
            folder / "science.fits", star, FIRST_NIGHT + timedelta(days=SCIENCE_NIGHT, hours=5), IMAGETYP="OBJECT"
        )
        _raw_night(folder / "raw")
    except OSError as error:
        raise FileError(f"{folder}: {(error.strerror or 'cannot be written').lower()}") from error
