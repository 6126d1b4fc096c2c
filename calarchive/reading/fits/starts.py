"""Rough wavelengths for a comb or an etalon to start from."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import FileError
from ...solver.model.medium import to_vacuum
from ..content import read_content
from ..frame import Frame
from .file import FitsFile, Location, is_fits
from .layout import arrays_in
from .stated import stated_wavelengths

OWN = "own"


def read_start(path: Path) -> np.ndarray:
    """Its WAVE, or its one image, as vacuum Å of (rows, pixels)."""
    if not is_fits(content := read_content(path)):
        raise FileError(f"{path}: not a FITS file")
    file = FitsFile(path, content)
    places = [Location("WAVE")] if "WAVE" in file.names else list(arrays_in(file))
    values = np.asarray(file.array(places[0]), float) if len(places) == 1 else np.zeros(0)
    if values.ndim != 2 or not (values > 0).any():
        raise FileError(f"{path}: it has no image WAVE, nor one image of wavelengths")
    air = str((file.cards | file.cards_of(places[0].hdu)).get("MEDIUM", "")).lower() == "air"
    return _vacuum_angstrom(values.T if len(values) > values.shape[1] else values, air)


def with_starts(frame: Frame, content: bytes, start_from: str | np.ndarray) -> Frame:
    """Each channel's array gets these wavelengths, or with `OWN`, those that the file states for it."""
    channels, file = [], FitsFile(frame.path, content) if isinstance(start_from, str) and is_fits(content) else None
    for channel in frame.channels:
        start = None if isinstance(start_from, str) else start_from
        if file and channel.rows.size and (stated := stated_wavelengths(file, channel.array)) and stated.whole:
            start = _vacuum_angstrom(stated.wavelengths, "AIR" in stated.source or "e2ds" in stated.source)
        channels.append(replace(channel, array=replace(channel.array, own_wavelengths=start)))
    return replace(frame, channels=tuple(channels))


def _vacuum_angstrom(values: np.ndarray, air: bool) -> np.ndarray:
    """An échelle's wavelengths are over 3000 in Å, and under that in nm."""
    values = np.where(values > 0, values, np.nan)
    typical = np.nanmedian(values)
    return to_vacuum(values * (1e4 if typical < 30 else 10 if typical < 3000 else 1), "air" if air else "vacuum")
