"""Tell the science frames in a folder from the calibration frames and the products beside them."""

from ..ingest.sorting import sorted_as
from ..options import NIGHT_KINDS
from ..reading.frame import ARC, Frame
from ..store.database import Transaction
from ..store.frames import latest_filing


def why_no_target(tx: Transaction, frame: Frame) -> str | None:
    """Return what a frame is instead, if it is not of a target."""
    if "CALVER" in frame.header:
        return "calarchive's own output"
    if kind := sorted_as(tx, frame.sha256):
        return None if kind == "science" else str(kind)
    if all(each.source or each.light in NIGHT_KINDS for each in frame.channels):
        return frame.channels[0].light
    if any(each.light == "science" for each in frame.channels):
        return None
    return ARC if latest_filing(tx, frame.sha256) else None


def why_a_target(frame: Frame) -> str | None:
    """Return why a frame that is skipped may be of a target all the same. Cards are often out of date."""
    raw = frame.channels[0].array.raw
    if "CALVER" in frame.header:
        return None
    if frame.target:
        return f"its header names {frame.target}"
    return "its pixels look like a star's" if raw and raw.looks.kind == "star" else None
