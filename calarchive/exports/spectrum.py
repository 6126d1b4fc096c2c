"""Write a merged spectrum as FITS: the flux on a linear wavelength axis, and the image ERROR."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from ..errors import BadRequest, NoAnswer
from ..reading.frame import Frame
from ..reading.headers.metadata import NAME_CARDS, number
from ..solver.model.medium import Medium
from ..times import iso
from .cards import card

if TYPE_CHECKING:
    from ..solver.spectrum.merging import Spectrum

# The frame's own cards that still hold for its spectrum.
KEPT = ("OBJECT", "OBJNAME", "OBSERVER", "TELESCOP", "INSTRUME", "DETNAM", "BSS_INST", "BSS_SITE", "AIRMASS")
# The cards that say what the data are, which no one else may set.
OURS = (
    r"SIMPLE|BITPIX|NAXIS\d*|EXTEND|END|B(SCALE|ZERO|UNIT)|BLANK|C(RVAL|RPIX|DELT|TYPE|UNIT)\d|(CD|PC|LTM)\d_\d|LTV\d"
    r"|WAT.*|APNUM\d+|WCS.*|DC-FLAG|SPECSYS|MEDIUM|CAL.*|BERV|BJD_TDB|BSS_VHEL|BSS_RQVH|COMMENT|HISTORY|CONTINUE"
    r"|RA|DEC|EQUINOX|SITE(LAT|LONG|ELEV)|(DATE|MJD)-(OBS|AVG)|TIMESYS"
)
# What BeSS accepts: the length of a name, and the ranges of numbers.
BESS_NAME = 40
BESS_RANGES = {"NAXIS1": (1, 500_000), "CRVAL1": (300, 10_000), "CDELT1": (1e-4, 30), "EXPTIME": (0, 20_000)}


@dataclass(frozen=True)
class Described:
    """The facts about a merged spectrum that its header states."""

    medium: Medium
    barycentric: bool
    normalised: bool
    is_raw: bool
    cards: Sequence[fits.Card]
    """The cards that give the spectrum's provenance."""


def check_header(given: Mapping[str, Any]) -> None:
    """Raise `BadRequest` if one of the user's cards is not valid FITS, or is one that describes the data."""
    for name, value in given.items():
        if not str(value).isascii():
            raise BadRequest(f"the card {name} cannot hold {value!r}: FITS has only the ASCII letters")
        if not re.fullmatch(r"[A-Z0-9_-]{1,8}", name) or re.fullmatch(OURS, name):
            cause = "it is not a FITS keyword, or it describes the data"
            raise BadRequest(f"the card {name} cannot be set: {cause}; see --target, --site and --observed-at")


def spectrum_as_fits(
    spectrum: Spectrum, frame: Frame, about: Described, given: Mapping[str, Any], for_bess: bool
) -> bytes:
    """Return the bytes of a FITS file with a merged spectrum's flux, and its errors as the extension ERROR.

    `given` has the user's own cards. With `for_bess`, the header is completed and checked for the BeSS database.
    """
    axis = _axis(spectrum, about)
    header = fits.Header([*axis, *_exposure(frame), *about.cards])
    header.update({name: each for name, value in given.items() for each in [(card(name, value).value, "as given")]})
    if for_bess:
        _for_bess(header, spectrum, about)
    axis = [header.cards[each.keyword] for each in axis]
    images = (each.astype(np.float32) for each in (spectrum.flux, spectrum.error))
    stream = io.BytesIO()
    hdus = [fits.PrimaryHDU(next(images), header), fits.ImageHDU(next(images), fits.Header(axis), "ERROR")]
    fits.HDUList(hdus).writeto(stream)
    return stream.getvalue()


def _axis(spectrum: Spectrum, about: Described) -> list[fits.Card]:
    """Return the cards that describe the linear wavelength axis and the flux's unit, for FITS readers and for IRAF."""
    values = {
        "CTYPE1": "AWAV" if about.medium == "air" else "WAVE",
        "CUNIT1": "Angstrom",
        "CRPIX1": 1.0,
        "CRVAL1": spectrum.start,
        "CDELT1": spectrum.step,
        "SPECSYS": "BARYCENT" if about.barycentric else "TOPOCENT",
        "DC-FLAG": 0,
        "WAT0_001": "system=equispec",
        "WAT1_001": "wtype=linear label=Wavelength units=Angstroms",
        "APNUM1": "1 1",  # IRAF's spectral tasks need an aperture and a beam
        # specutils cannot read errors without this card. It is empty for a ratio, and where the unit is not known.
        "BUNIT": "adu" if about.is_raw and not about.normalised else "",
    }
    return [card(name, value) for name, value in values.items()]


def _exposure(frame: Frame) -> list[fits.Card]:
    """Return the cards for the exposure's times and length, and the frame's own cards that are in `KEPT`."""
    middle, seconds = frame.identified(), frame.exposure_s
    values: dict[str, Any] = {name: frame.header[name] for name in KEPT if str(frame.header.get(name, "")).strip()}
    start, end = frame.started_at, frame.ended_at
    if seconds is not None:
        start = start or (end - timedelta(seconds=seconds) if end else middle - timedelta(seconds=seconds / 2))
        values["EXPTIME"] = float(seconds)
    times = {"OBS": start, "AVG": middle, "END": end}
    days = {name: iso(time).removesuffix("Z") for name, time in times.items() if time}
    values |= {"TIMESYS": "UTC"} | {f"DATE-{name}": text for name, text in days.items()}
    # Without these, readers of the WCS work them out and warn.
    values |= {f"MJD-{name}": _mjd(text) for name, text in days.items()}
    return [card(name, value) for name, value in values.items()]


def _mjd(text: str) -> float:
    return float((np.datetime64(text) - np.datetime64("1858-11-17")) / np.timedelta64(1, "D"))


def _for_bess(header: fits.Header, spectrum: Spectrum, about: Described) -> None:
    """Add the BeSS cards to the header. Raise `NoAnswer` if a card that BeSS needs is missing or out of range.

    BeSS counts the observer's velocity away from the star, so its sign is the opposite of BERV's.
    """
    name = next((str(header[each]) for each in NAME_CARDS[::-1] if each in header), None)
    berv, latitude = number(header.get("BERV")), header.get("SITELAT")
    values = {
        "CTYPE1": ("Wavelength", ""),
        "OBJNAME": (name, ""),
        "BSS_VHEL": (-berv if berv and about.barycentric else 0.0, "[km/s] correction that was applied"),
        "BSS_RQVH": (None if berv is None else 0.0 if about.barycentric else -berv, "[km/s] correction still to apply"),
        "BSS_LAT": (latitude, "[deg]"),
        "BSS_LONG": (None if latitude is None else header["SITELONG"] % 360, "[deg] to the east"),
        "BSS_ELEV": (header.get("SITEELEV"), "[m]"),
        "BSS_ESRP": (header.get("SPEC_RES"), "resolving power, from the arc's lines"),
        "BSS_TELL": ("none", "the air's lines were not removed"),
        "BSS_COSM": ("removed in extraction" if about.is_raw else "none", ""),
        "BSS_NORM": ("divided by a spline continuum" if about.normalised else "none", ""),
    }
    header.update(
        {key: each for key, each in values.items() if each[0] is not None and (key == "CTYPE1" or key not in header)}
    )
    needs = (
        (["OBSERVER"],),
        (["OBJNAME"], ["RA", "DEC"]),
        (["BSS_INST"], ["TELESCOP", "INSTRUME", "DETNAM"]),
        (["BSS_SITE"], ["BSS_LAT", "BSS_LONG", "BSS_ELEV"]),
        (["EXPTIME"],),
    )
    if lacking := [ways[0][0] for ways in needs if not any(all(each in header for each in way) for way in ways)]:
        raise NoAnswer(f"BeSS needs {', '.join(lacking)}; give {' '.join(f'--header {each}=...' for each in lacking)}")
    found = dict(header) | {"NAXIS1": len(spectrum.flux)}
    for key, (low, high) in BESS_RANGES.items():
        if not low <= (number(found[key]) or 0) <= high:
            raise NoAnswer(f"BeSS takes {key} from {low:g} to {high:g}, and this spectrum has {found[key]}")
    for key in ("OBJNAME", "BSS_INST", "BSS_SITE", "TELESCOP", "INSTRUME", "DETNAM"):
        if len(str(header.get(key, ""))) > BESS_NAME:
            raise NoAnswer(f"BeSS takes {BESS_NAME} characters in {key}; give a shorter one with --header {key}=...")
