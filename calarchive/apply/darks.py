"""The dark and the bias for a raw science frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..errors import FileError
from ..ingest.known_files import find_content
from ..reading.fits.file import FitsFile
from ..reading.fits.raw import find_raw
from ..store.database import Transaction
from ..store.night import night_frames
from ..store.rows import Camera, Inputs, NightFrameRow

# Dark current keeps its pattern for weeks.
REACH = timedelta(days=30)
# A dark is scaled by at most this factor; and it is of no use if the chip was warmer or colder by over this many °C.
MOST_SCALED, SAME_TEMPERATURE_C = 3.0, 2.0


@dataclass(frozen=True)
class DarkChoice:
    dark: NightFrameRow | None = None
    bias: NightFrameRow | None = None
    scale: float = 1.0
    lost: NightFrameRow | None = None
    """A better dark, whose file is gone or has changed."""


class Darks:
    """Within one transaction."""

    def __init__(self, tx: Transaction) -> None:
        self.tx = tx
        self._read = lru_cache(maxsize=2)(self._read_file)
        self._readable: dict[str, bool] = {}

    def choose(
        self, camera: Camera, time: datetime, own_sha256: str, as_of: datetime | None, used: Inputs | None
    ) -> DarkChoice:
        """The nearest in exposure, and then in time. One that a product has `used` counts even if its file is gone."""
        if not (exposure_s := camera.exposure_s):
            return DarkChoice()
        where = (camera.setup, (camera.height, camera.width), time, REACH, as_of)
        darks = [
            row for row in night_frames(self.tx, "dark", *where) if row.sha256 != own_sha256 and _fits(row, camera)
        ]
        darks.sort(key=lambda row: round(abs(np.log((row.exposure_s or 0) / exposure_s)), 1))
        dark = self._first(darks, used.dark if used else None)
        lost = darks[0] if darks and darks[0] is not dark else None
        if dark is None:
            return DarkChoice(lost=lost)
        scale = exposure_s / (dark.exposure_s or exposure_s)
        biases = night_frames(self.tx, "bias", *where) if abs(scale - 1) > 0.01 else []
        return DarkChoice(dark, self._first(biases, used.bias if used else None), scale, lost)

    def image(self, choice: DarkChoice) -> tuple[np.ndarray, str] | None:
        """What the chip gathers in the frame's exposure with no light, and the dark's file."""
        if choice.dark is None:
            return None
        path, dark = self._read(choice.dark.sha256, choice.dark.path)
        # With no bias frame the pedestal is scaled too, which the background between the orders takes out.
        bias = self._read(choice.bias.sha256, choice.bias.path)[1] if choice.bias else np.float32(0)
        return bias + np.float32(choice.scale) * (dark - bias), str(path)

    def _first(self, rows: Sequence[NightFrameRow], used: str | None) -> NightFrameRow | None:
        return next((row for row in rows if row.sha256 == used or self._is_readable(row)), None)

    def _is_readable(self, row: NightFrameRow) -> bool:
        if row.sha256 not in self._readable:
            try:
                self._readable[row.sha256] = bool(self._read(row.sha256, row.path))
            except FileError:
                self._readable[row.sha256] = False
        return self._readable[row.sha256]

    def _read_file(self, sha256: str, name: str) -> tuple[Path, np.ndarray]:
        path, content = find_content(self.tx, sha256, name)
        if (raw := find_raw(FitsFile(path, content), None)) is None:
            raise FileError(f"{path}: it holds no raw frame")
        return path, raw.pixels.astype(np.float32)


def _fits(dark: NightFrameRow, camera: Camera) -> bool:
    ratio = (dark.exposure_s or 0) / (camera.exposure_s or np.inf)
    if dark.chip_temperature_c is None or camera.chip_temperature_c is None:
        warmer_c = 0.0
    else:
        warmer_c = dark.chip_temperature_c - camera.chip_temperature_c
    return 1 / MOST_SCALED <= ratio <= MOST_SCALED and abs(warmer_c) <= SAME_TEMPERATURE_C
