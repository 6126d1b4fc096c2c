"""Rough wavelengths for a comb or an etalon to start from. An etalon's scale is its start's, so the start's medium
and frame of rest must be right: nothing later can catch them."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import FileError
from ...solver.model.medium import C_M_S, Medium, to_vacuum
from ..content import read_content
from ..frame import Cards, Frame
from ..headers.metadata import number
from .file import FitsFile, Location, is_fits
from .layout import arrays_in
from .stated import stated_wavelengths

OWN = "own"
# Beyond this many Å, every pipeline that we know of works in vacuum.
INFRARED = 10_000
# ESO's pipelines put this factor into their barycentric wavelengths, beside the velocity.
BARYCENTRIC_FACTOR = 1 + 1.55e-8
_SAYS: dict[Medium, str] = {"air": r"air|awav.*", "vacuum": r"vac|vacuum"}


def read_start(path: Path) -> np.ndarray:
    """Its WAVE, or its one image, as vacuum Å of (rows, pixels) in the observatory's frame."""
    if not is_fits(content := read_content(path)):
        raise FileError(f"{path}: not a FITS file")
    file = FitsFile(path, content)
    places = [Location("WAVE")] if "WAVE" in file.names else list(arrays_in(file))
    values = np.asarray(file.array(places[0]), float) if len(places) == 1 else np.zeros(0)
    if values.ndim != 2 or not (values > 0).any():
        raise FileError(f"{path}: it has no image WAVE, nor one image of wavelengths")
    values, cards = values.T if len(values) > values.shape[1] else values, file.cards | file.cards_of(places[0].hdu)
    return _vacuum_at_rest(path, values, str(places[0]), cards)


def with_starts(frame: Frame, content: bytes, start_from: str | np.ndarray) -> Frame:
    """Each channel's array gets these wavelengths, or with `OWN`, those that the file states for it."""
    channels, file = [], FitsFile(frame.path, content) if isinstance(start_from, str) and is_fits(content) else None
    for channel in frame.channels:
        start = None if isinstance(start_from, str) else start_from
        needed = channel.rows.size and channel.may_be_arc and channel.light != "arc"
        if file and channel.rows.size and (stated := stated_wavelengths(file, channel.array)) and stated.whole:
            try:
                start = _vacuum_at_rest(frame.path, stated.wavelengths, stated.source, file.cards)
            except FileError:
                if needed:
                    raise
        channels.append(replace(channel, array=replace(channel.array, own_wavelengths=start)))
    return replace(frame, channels=tuple(channels))


def _vacuum_at_rest(path: Path, values: np.ndarray, source: str, cards: Cards) -> np.ndarray:
    """`source` says where in the file they are. An échelle's wavelengths are over 3000 in Å, and under that in nm."""
    values = np.where(values > 0, values, np.nan)
    typical = np.nanmedian(values)
    values = values * (1e4 if typical < 30 else 10 if typical < 3000 else 1)
    medium = _medium(source, cards) or ("vacuum" if np.nanmax(values) > INFRARED else None)
    if medium is None:
        cure = "say which with a card MEDIUM = 'air' or 'vacuum'"
        if "multispec" in source:
            raise FileError(f"{path}: {source} may be in air or in vacuum; {cure}")
        logging.getLogger("calarchive").warning("%s: its wavelengths are taken to be in vacuum; %s", path, cure)
    return to_vacuum(values, medium or "vacuum") / _motion(path, source, cards)


def _medium(source: str, cards: Cards) -> Medium | None:
    """By the array's name, by a card, or by the pipeline. CTYPE = WAVE tells nothing: many write it for air."""
    said = [*re.split(r"[\W_]", source), *(cards.get(name) for name in ("MEDIUM", "AIRORVAC", "CTYPE1", "CTYPE2"))]
    said += ["vacuum" if cards["VACUUM"] else "air"] if isinstance(cards.get("VACUUM"), bool) else []
    for word in said:
        for medium, pattern in _SAYS.items():
            if re.fullmatch(pattern, str(word), re.IGNORECASE):
                return medium
    # The first pipeline of HARPS, HARPS-N, SOPHIE and CORALIE.
    return "air" if any(re.fullmatch(r"\w+ DRS CAL (TH|LOC) .*", name) for name in cards) else None


def _motion(path: Path, source: str, cards: Cards) -> float:
    """The factor that has moved them from the observatory's frame."""
    system = str(cards.get("SPECSYS", "TOPOCENT")).upper()
    if "BARY" not in source and system.startswith("TOPO"):
        return 1.0
    km_s = next((number(value) for name, value in cards.items() if re.fullmatch(r"\w+ QC BERV", name)), None)
    if km_s is None or "BARY" not in source + system:
        moved = "barycentric" if "BARY" in source + system else f"in the frame SPECSYS = {system}"
        raise FileError(f"{path}: its wavelengths are {moved}, and no card says by how much; give the observatory's")
    return BARYCENTRIC_FACTOR * (1 + 1000 * km_s / C_M_S)
