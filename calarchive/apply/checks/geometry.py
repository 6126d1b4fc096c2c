"""Check from the header cards that a frame was cut, turned, binned and resampled as its arc was."""

import re
from dataclasses import dataclass

import numpy as np

from ...reading.frame import Cards
from ...reading.headers.metadata import number
from .result import AGREES, CONTRADICTS, SILENT, CheckResult

BINNING = re.compile(r"(CCD)?[XY]?BIN(NING)?[XY12]?|CCDSUM|ESO DET (WIN1 )?BIN[XY]")
WINDOWS = ("CCDSEC", "DATASEC", "TRIMSEC", "DETSEC")
ORIGINS = ("XORGSUBF", "YORGSUBF", "ESO DET WIN1 STRX", "ESO DET WIN1 STRY")
CURE = "ingest an arc that was read out and extracted as this frame was"


@dataclass(frozen=True, eq=False)
class Geometry:
    """The result of the geometry check, with any mapping of the frame's pixels and rows to the arc's."""

    result: CheckResult
    pixels: np.ndarray | None = None
    """The arc's pixel for each of the frame's, where the cards say that they differ."""
    rows: np.ndarray | None = None
    """The arc's row for each of the frame's, where the cards say that they differ."""


def compare_geometry(
    cards: Cards, shape: tuple[int, int], arc_cards: Cards, arc_shape: tuple[int, int], transposed: bool
) -> Geometry:
    """Compare a frame's binning, window and IRAF LTM/LTV cards with the arc's, and allow for any cut or flip.

    The shapes are (rows, pixels). `transposed` says that the dispersion runs along the second FITS axis.
    """
    if unlike := _unlike_readout(cards, arc_cards, arc_shape[1]):
        return Geometry(CheckResult("geometry", CONTRADICTS, unlike, CURE))
    maps: list[np.ndarray | None] = []
    said = []
    for fits_axis, length, arc_length in zip((1, 2) if transposed else (2, 1), shape, arc_shape, strict=True):
        (scale, offset), (arc_scale, arc_offset) = _transform(cards, fits_axis), _transform(arc_cards, fits_axis)
        index = (np.arange(length) + 1 - offset) / scale * arc_scale + arc_offset - 1
        if (scale, offset) == (arc_scale, arc_offset):
            maps.append(None)
            continue
        names = f"LTM{fits_axis}_{fits_axis} and LTV{fits_axis}"
        said.append(f"{names} are {scale:g} and {offset:g}, and the arc's {arc_scale:g} and {arc_offset:g}")
        inside = (index > -0.5) & (index < arc_length - 0.5)
        # A cut makes one of the two shorter. Cards that say otherwise are left over from the raw frame, or it moved.
        if abs(scale) != abs(arc_scale) or inside.sum() < min(length, arc_length):
            return Geometry(CheckResult("geometry", CONTRADICTS, said[-1], CURE))
        maps.append(index)
    if said:
        rows = None if maps[0] is None else np.rint(maps[0]).astype(int)
        return Geometry(CheckResult("geometry", AGREES, f"{'; '.join(said)}, which was allowed for"), maps[1], rows)
    shared = [name for name in cards if name in arc_cards and (BINNING.fullmatch(name) or name in WINDOWS + ORIGINS)]
    if shared:
        return Geometry(CheckResult("geometry", AGREES, f"as the arc in {', '.join(shared)}"))
    return Geometry(CheckResult("geometry", SILENT, "no card tells of a window, a binning or a cut"))


def resampled_by_flag(cards: Cards) -> bool:
    """Return whether IRAF's DC-FLAG says that the flux was resampled: 0 is a linear grid, and 1 a logarithmic one."""
    return number(cards.get("DC-FLAG")) in (0, 1)


def _transform(cards: Cards, axis: int) -> tuple[float, float]:
    """Return IRAF's scale (LTM) and offset (LTV) for a FITS axis.

    The pixel is LTM × the original's pixel + LTV, both counted from 1.
    """
    return number(cards.get(f"LTM{axis}_{axis}")) or 1.0, number(cards.get(f"LTV{axis}")) or 0.0


def _numbers(value: object) -> list[float]:
    return [float(each) for each in re.findall(r"\d+(?:\.\d*)?", str(value))]


def _unlike_readout(cards: Cards, arc_cards: Cards, n_pixels: int) -> str | None:
    """Return a message on the first binning or window card that differs from the arc's, or None."""
    for name in sorted(cards.keys() & arc_cards.keys()):
        if not (BINNING.fullmatch(name) or name in WINDOWS + ORIGINS):
            continue
        own, arcs = _numbers(cards[name]), _numbers(arc_cards[name])
        if name in WINDOWS and len(own) == len(arcs) == 4:
            # A window across the dispersion moves no line. The axis along it is the one as long as the rows.
            along = [axis for axis in (0, 2) if abs(arcs[axis + 1] - arcs[axis]) + 1 == n_pixels]
            own, arcs = (each[along[0] : along[0] + 2] if len(along) == 1 else each for each in (own, arcs))
        if own and len(own) == len(arcs) and own != arcs:
            return f"{name} is {cards[name]}, and the arc's {arc_cards[name]}"
    return None
