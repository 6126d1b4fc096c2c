"""Choose the darks and biases that match a raw frame's header. `subtraction` then tries them on its pixels."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache
from typing import Any

from ..reading.headers.readout import unlike_readout
from ..reading.headers.station import Station
from ..store.database import Transaction
from ..store.night import night_frames, own_among
from ..store.rows import Camera, Needs, NightFrameRow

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
    """The darks and biases that match a raw frame's header."""

    darks: tuple[Series, ...] = ()
    """The series of darks, each of which could make a master. The best is first."""
    biases: Series = ()
    ruled_out: str | None = None
    """The path of the nearest dark that was ruled out, and the reason."""
    cameras: tuple[str, ...] = ()
    """The setups whose frames were looked at. The chosen frames are from the last of them."""


def choose_darks(
    tx: Transaction, needs: Needs, arcs_camera: str, time: datetime, own_sha256: str, as_of: datetime | None
) -> DarkChoice:
    """Choose the darks and biases for a raw frame, by their headers.

    They are those of the arc's camera; or if that has no matching dark, of the camera that the frame's header names.
    None are chosen if the header says that a dark was subtracted already.
    """
    camera = needs.camera
    assert camera is not None
    if "dark" in (camera.readout or {}).get("subtracted", ()):
        return DarkChoice()
    choice = DarkChoice()
    for name in dict.fromkeys((arcs_camera, camera.setup.casefold())):
        where = (name, (camera.height, camera.width), time, REACH, as_of)
        own = _among(tx, camera, needs.station, where, own_sha256)
        choice = replace(own, ruled_out=own.ruled_out or choice.ruled_out, cameras=(*choice.cameras, name))
        if choice.darks:
            break
    return choice


def _among(
    tx: Transaction, camera: Camera, station: Station | None, where: tuple[Any, ...], own_sha256: str
) -> DarkChoice:
    """Choose the matching darks and biases among the frames that `where` selects, as arguments of `night_frames`.

    The darks nearest in exposure come first, then masters that another program made, then the nearest in time. Those of
    another station are used only if the frame's own has none, since a camera may be taken home for its darks.
    """
    unlike = cache(lambda readout: unlike_readout(json.loads(readout), camera.readout or {}))
    near = [row for row in night_frames(tx, "dark", *where) if row.sha256 != own_sha256]
    causes = [_objection(row, camera) or unlike(json.dumps(row.readout or {})) for row in near]
    darks = own_among([row for row, cause in zip(near, causes, strict=True) if not cause], station)
    darks.sort(key=lambda row: (mismatch(row, camera), not _is_master(row)))
    biases = (
        [row for row in night_frames(tx, "bias", *where) if not unlike(json.dumps(row.readout or {}))] if darks else []
    )
    biases = sorted(own_among(biases, station), key=lambda row: not _is_master(row))
    ruled_out = next((f"{row.path}: {cause}" for row, cause in zip(near, causes, strict=True) if cause), None)
    return DarkChoice(_in_series(darks, MOST_SETS), next(iter(_in_series(biases, 1)), ()), ruled_out)


def darks_for_arc(tx: Transaction, camera: Camera, time: datetime, station: Station | None, reach: timedelta) -> Series:
    """Return the darks for an arc: the best series within `reach` that has hot pixels.

    An arc's lines are measured above their own background, so a dark without hot pixels would only add its noise.
    """
    if "dark" in (camera.readout or {}).get("subtracted", ()):
        return ()
    choice = _among(tx, camera, station, (camera.setup, (camera.height, camera.width), time, reach, None), "")
    hot = (tuple(row for row in series if (row.readout or {}).get("hot_pixels")) for series in choice.darks)
    return next(filter(None, hot), ())


def mismatch(dark: NightFrameRow, camera: Camera) -> float:
    """Return |ln| of the ratio of a frame's exposure time to a dark's, rounded to 0.1 so that near matches tie.

    An unknown ratio counts as `MOST_SCALED`.
    """
    return round(abs(math.log(scale_for(dark, camera) or MOST_SCALED)), 1)


def scale_for(dark: NightFrameRow, camera: Camera) -> float | None:
    """Return the frame's exposure time divided by the dark's, or None if either is unknown.

    In that case only the hot pixels can give the scale.
    """
    return camera.exposure_s / dark.exposure_s if camera.exposure_s and dark.exposure_s else None


def needs_bias(dark: NightFrameRow, camera: Camera) -> bool:
    """Return whether a master bias is needed to adapt this dark to the frame.

    An unprocessed dark contains the bias once. That is wrong if the dark must be scaled, or if only one of the dark and
    the frame has had its bias subtracted.
    """
    done = [(each or {}).get("subtracted", ()) for each in (dark.readout, camera.readout)]
    return abs((scale_for(dark, camera) or 1) - 1) > 0.01 or ("bias" in done[0]) != ("bias" in done[1])


def _is_master(row: NightFrameRow) -> bool:
    return bool((row.readout or {}).get("master"))


def _objection(dark: NightFrameRow, camera: Camera) -> str | None:
    """Return why a dark's exposure time or chip temperature rules it out for the frame, or None."""
    if not 1 / MOST_SCALED <= (scale_for(dark, camera) or 1) <= MOST_SCALED:
        return f"its exposure is {dark.exposure_s:g} s, and the frame's {camera.exposure_s:g} s"
    own, frames = dark.chip_temperature_c, camera.chip_temperature_c
    if own is not None and frames is not None and abs(own - frames) > SAME_TEMPERATURE_C:
        return f"its chip was at {own:.1f} °C, and the frame's at {frames:.1f} °C"
    return None


def _in_series(rows: Sequence[NightFrameRow], most: int) -> tuple[Series, ...]:
    """Group the frames into at most `most` series that can each be combined, keeping their order."""
    series: list[list[NightFrameRow]] = []
    for row in rows:
        if (own := next((each for each in series if _belong_together(each[0], row)), None)) is None:
            series += [[row]] if len(series) < most else []
        elif len(own) < MOST_COMBINED:
            own.append(row)
    return tuple(map(tuple, series))


def is_same_exposure(first: NightFrameRow, other: NightFrameRow) -> bool:
    """Return whether two frames' exposure times agree to 0.1 s plus 1%, as a shutter's measured times do."""
    return abs((first.exposure_s or 0) - (other.exposure_s or 0)) <= 0.1 + 0.01 * abs(other.exposure_s or 0)


def _belong_together(first: NightFrameRow, other: NightFrameRow) -> bool:
    """Return whether two darks or biases may be combined into one master.

    A frame that is already a master is never combined, since its own members may be among the others.
    """
    alike = is_same_exposure(first, other)
    alike &= (first.readout or {}).get("subtracted") == (other.readout or {}).get("subtracted")
    return bool(
        alike
        and abs(first.observed_at - other.observed_at) <= ONE_SERIES
        and not _is_master(first)
        and not _is_master(other)
    )
