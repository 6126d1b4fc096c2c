"""Read the rough wavelengths from which the solution of a comb or an etalon starts.

An etalon takes its scale from them, so their medium and frame of rest must be right: nothing later can catch an error.
"""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import FileError
from ...solver.model.medium import C_M_S, Medium, to_vacuum
from ..content import unzipped
from ..frame import Cards, Channel, Frame
from ..headers.metadata import number
from .file import FitsFile, Location, is_fits
from .layout import arrays_in
from .stated import Stated, stated_wavelengths

OWN = "own"
# Beyond this many Å, every pipeline that we know of works in vacuum.
INFRARED = 10_000
# ESO's pipelines put this factor into their barycentric wavelengths, beside the velocity.
BARYCENTRIC_FACTOR = 1 + 1.55e-8
# Numbers between these are the blue in Å, or the L and M bands in nm.
BLUE_OR_THERMAL = (3000, 5500)
# Fibres on one chip differ by far less than this share of their wavelengths, and neighbouring chips by more.
OTHER_CHIP = 0.002
_MEDIUM_CARDS = ("MEDIUM", "AIRORVAC", "WAVETYPE", "CTYPE1", "CTYPE2")
_SAYS: dict[Medium, str] = {"air": r"air|awav.*", "vacuum": r"vac|vacuum"}


def parse_start(path: Path, file_bytes: bytes) -> np.ndarray:
    """Return a file's WAVE, or its one image, as vacuum Å of (rows, pixels) in the observatory's frame."""
    if not is_fits(content := unzipped(path, file_bytes)):
        raise FileError(f"{path}: not a FITS file")
    file = FitsFile(path, content)
    places = [Location("WAVE")] if "WAVE" in file.names else list(arrays_in(file))
    values = np.asarray(file.array(places[0]), float) if len(places) == 1 else np.zeros(0)
    if values.ndim != 2 or not (values > 0).any():
        raise FileError(f"{path}: it has no image WAVE, nor one image of wavelengths")
    values, cards = values.T if len(values) > values.shape[1] else values, file.cards | file.cards_of(places[0].hdu)
    return _vacuum_at_rest(path, Stated(str(places[0]), values, file.unit(places[0])), cards)


def with_starts(frame: Frame, content: bytes, start_from: str | np.ndarray) -> Frame:
    """Return the frame with starting wavelengths in each channel's `own_wavelengths`.

    `start_from` is an array of vacuum Å of (rows, pixels), which channels on other chips do not get; or `OWN`, for the
    wavelengths that the file states for each channel.
    """
    channels, file = [], FitsFile(frame.path, content) if isinstance(start_from, str) and is_fits(content) else None
    others = [] if isinstance(start_from, str) else _on_other_chips(frame, content, start_from)
    for channel in frame.channels:
        start = None if isinstance(start_from, str) or channel in others else start_from
        needed = channel.rows.size and channel.may_be_arc and channel.light != "arc"
        if file and channel.rows.size and (stated := stated_wavelengths(file, channel.array)) and stated.whole:
            try:
                start = _vacuum_at_rest(frame.path, stated, file.cards)
            except FileError:
                if needed:
                    raise
        channels.append(replace(channel, array=replace(channel.array, own_wavelengths=start)))
    return replace(frame, channels=tuple(channels))


def _on_other_chips(frame: Frame, content: bytes, start: np.ndarray) -> list[Channel]:
    """Return the channels whose stated wavelengths show that they are on another chip than `start`.

    One start cannot serve several chips. The list is empty unless some channel's wavelengths match `start`.
    """
    channels = [each for each in frame.channels if each.rows.size]
    if len({each.array.location for each in channels}) < 2:
        return []
    file, is_near = FitsFile(frame.path, content), {}
    for channel in channels:
        if (stated := stated_wavelengths(file, channel.array)) and stated.whole:
            alike = stated.wavelengths.shape == start.shape
            ratios = stated.wavelengths / start if alike else np.zeros(0)
            # The two may differ in their unit, which is a power of ten.
            decades = np.log10(ratios[np.isfinite(ratios)])
            is_near[channel] = bool(decades.size and np.median(abs(10 ** (decades - decades.round()) - 1)) < OTHER_CHIP)
    return [channel for channel, near in is_near.items() if not near] if any(is_near.values()) else []


def _angstroms_per_unit(path: Path, stated: Stated) -> float:
    """Return the factor that converts stated wavelengths to Å, judged by their size where that tells.

    Where it does not, they are in Å unless the file says nm. But a column for each order is the layout of CRIRES+,
    whose nm reach that far, so such columns must state their unit.
    """
    typical = np.median(stated.wavelengths[stated.wavelengths > 0])
    if not BLUE_OR_THERMAL[0] <= typical < BLUE_OR_THERMAL[1]:
        return 1e4 if typical < 30 else 10 if typical < BLUE_OR_THERMAL[0] else 1
    if re.fullmatch(r"nm|nanomet\w+", stated.unit, re.IGNORECASE):
        return 10
    if "*" in stated.origin and not re.fullmatch(r"a|aa|ang\w*", stated.unit, re.IGNORECASE):
        raise FileError(f"{path}: {stated.origin} may be in nm or in Å; say which with the columns' TUNIT cards")
    return 1


def _vacuum_at_rest(path: Path, stated: Stated, cards: Cards) -> np.ndarray:
    """Convert stated wavelengths to vacuum Å in the observatory's frame. Raise `FileError` if that is unsafe."""
    origin = stated.origin
    # ESPRESSO's first pipeline. They are barycentric, and their readers disagree on the medium.
    if re.search(r"\bWAVEDATA_[AB]$", origin):
        raise FileError(f"{path}: {origin} may be in air or in vacuum, and barycentric; start from a WAVE_MATRIX file")
    values = np.where(stated.wavelengths > 0, stated.wavelengths, np.nan) * _angstroms_per_unit(path, stated)
    medium = _medium(origin, cards) or ("vacuum" if np.nanmax(values) > INFRARED else None)
    if medium is None:
        cure = "say which with a card MEDIUM = 'air' or 'vacuum'"
        if stated.is_multispec:
            raise FileError(f"{path}: {origin} may be in air or in vacuum; {cure}")
        logging.getLogger("calarchive").warning("%s: its wavelengths are taken to be in vacuum; %s", path, cure)
    return to_vacuum(values, medium or "vacuum") / _motion(path, origin, cards)


def _medium(origin: str, cards: Cards) -> Medium | None:
    """Return the wavelengths' medium by the array's name, a card or the pipeline; or None if nothing tells.

    CTYPE = WAVE tells nothing: many write it for air.
    """
    said = [*re.split(r"[\W_]", origin), *(cards.get(name) for name in _MEDIUM_CARDS)]
    said += str(cards.get("ESO PRO CATG")).split("_")  # such as AIR_WAVE_MATRIX_THAR_FP_A
    said += ["vacuum" if cards["VACUUM"] else "air"] if isinstance(cards.get("VACUUM"), bool) else []
    for word in said:
        for medium, pattern in _SAYS.items():
            if re.fullmatch(pattern, str(word), re.IGNORECASE):
                return medium
    # The first pipeline of HARPS, HARPS-N, SOPHIE and CORALIE.
    return "air" if any(re.fullmatch(r"\w+ DRS CAL (TH|LOC) .*", name) for name in cards) else None


def _motion(path: Path, origin: str, cards: Cards) -> float:
    """Return the factor by which the wavelengths were shifted from the observatory's frame, or 1 if they were not."""
    system = str(cards.get("SPECSYS", "TOPOCENT")).upper()
    if "BARY" not in origin and system.startswith("TOPO"):
        return 1.0
    km_s = next((number(value) for name, value in cards.items() if re.fullmatch(r"\w+ QC BERV", name)), None)
    if km_s is None or "BARY" not in origin + system:
        moved = "barycentric" if "BARY" in origin + system else f"in the frame SPECSYS = {system}"
        raise FileError(f"{path}: its wavelengths are {moved}, and no card says by how much; give the observatory's")
    return BARYCENTRIC_FACTOR * (1 + 1000 * km_s / C_M_S)
