"""The darks and biases that a raw science frame's header allows. `subtraction` then tries them on its pixels."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from ...reading.headers.readout import unlike_readout
from ...store.database import Transaction
from ...store.night import night_frames
from ...store.rows import Camera, NightFrameRow

# Dark current keeps its pattern for weeks.
REACH = timedelta(days=30)
# A dark is scaled by at most this factor; and it is of no use if the chip was warmer or colder by over this many °C.
MOST_SCALED, SAME_TEMPERATURE_C = 3.0, 2.0
# A master is made of up to this many frames of one exposure, from within this time of the nearest.
MOST_COMBINED, ONE_SERIES = 15, timedelta(hours=36)
MOST_SETS = 4
Series = tuple[NightFrameRow, ...]


@dataclass(frozen=True)
class DarkChoice:
    darks: tuple[Series, ...] = ()
    """Each could make a master. The best is first."""
    biases: Series = ()
    ruled_out: str | None = None
    """Why the nearest dark that does not match does not."""


def choose_darks(
    tx: Transaction, camera: Camera, time: datetime, own_sha256: str, as_of: datetime | None
) -> DarkChoice:
    """The nearest in exposure first, then masters that another program made, then the nearest in time."""
    readout = camera.readout or {}
    if "dark" in readout.get("subtracted", ()):
        return DarkChoice()
    where = (camera.setup, (camera.height, camera.width), time, REACH, as_of)
    near = [row for row in night_frames(tx, "dark", *where) if row.sha256 != own_sha256]
    objections = [f"{row.path}: {cause}" for row in near if (cause := _objection(row, camera))]
    darks = [row for row in near if not _objection(row, camera)]
    darks.sort(key=lambda row: (round(abs(np.log(scale_for(row, camera) or MOST_SCALED)), 1), not _is_master(row)))
    biases = (
        [row for row in night_frames(tx, "bias", *where) if not unlike_readout(row.readout or {}, readout)]
        if darks
        else []
    )
    biases.sort(key=lambda row: not _is_master(row))
    return DarkChoice(_in_series(darks), next(iter(_in_series(biases)), ()), next(iter(objections), None))


def scale_for(dark: NightFrameRow, camera: Camera) -> float | None:
    """None if either exposure is unknown. Then only the hot pixels can tell."""
    return camera.exposure_s / dark.exposure_s if camera.exposure_s and dark.exposure_s else None


def needs_bias(dark: NightFrameRow, camera: Camera) -> bool:
    """A dark as it was read has the bias in it, once. That is right only for a frame like it."""
    done = [(each or {}).get("subtracted", ()) for each in (dark.readout, camera.readout)]
    return abs((scale_for(dark, camera) or 1) - 1) > 0.01 or ("bias" in done[0]) != ("bias" in done[1])


def _is_master(row: NightFrameRow) -> bool:
    return bool((row.readout or {}).get("master"))


def _objection(dark: NightFrameRow, camera: Camera) -> str | None:
    if not 1 / MOST_SCALED <= (scale_for(dark, camera) or 1) <= MOST_SCALED:
        return f"its exposure is {dark.exposure_s:g} s, and the frame's {camera.exposure_s:g} s"
    own, frames = dark.chip_temperature_c, camera.chip_temperature_c
    if own is not None and frames is not None and abs(own - frames) > SAME_TEMPERATURE_C:
        return f"its chip was at {own:.1f} °C, and the frame's at {frames:.1f} °C"
    return unlike_readout(dark.readout or {}, camera.readout or {})


def _in_series(rows: Sequence[NightFrameRow]) -> tuple[Series, ...]:
    series: list[list[NightFrameRow]] = []
    for row in rows:
        if (own := next((each for each in series if _belong_together(each[0], row)), None)) is None:
            series.append([row])
        elif len(own) < MOST_COMBINED:
            own.append(row)
    return tuple(map(tuple, series[:MOST_SETS]))


def _belong_together(first: NightFrameRow, other: NightFrameRow) -> bool:
    """A master stands alone, since its own members may be among the others."""
    alike = np.isclose(first.exposure_s or 0, other.exposure_s or 0, rtol=0.01, atol=0.1)
    alike &= (first.readout or {}).get("subtracted") == (other.readout or {}).get("subtracted")
    return bool(
        alike
        and abs(first.observed_at - other.observed_at) <= ONE_SERIES
        and not _is_master(first)
        and not _is_master(other)
    )
