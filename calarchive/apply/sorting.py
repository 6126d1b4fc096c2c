"""Tell the science frames in a folder from the calibration frames and the products beside them."""

from ..ingest.sorting import sorted_as
from ..options import NIGHT_KINDS
from ..reading.frame import ARC, Frame
from ..store.database import Transaction
from ..store.frames import latest_filing
from ..store.night import night_frame


def why_no_target(tx: Transaction, frame: Frame) -> str | None:
    """Return what a frame is, such as "arc" or "flat", if it is not a science frame. Otherwise return None."""
    if "CALVER" in frame.header:
        return "calarchive's own output"
    if kind := sorted_as(tx, frame.sha256):
        return None if kind == "science" else str(kind)
    if all(each.source or each.light in NIGHT_KINDS for each in frame.channels):
        return frame.channels[0].light
    if any(each.light == "science" for each in frame.channels):
        return None
    return ARC if latest_filing(tx, frame.sha256) else None


def known_night_frame(tx: Transaction, sha256: str) -> tuple[str, str | None] | None:
    """Return the kind of a file that was ingested as a bias, a dark or a flat, and any doubt of that kind.

    Return None for any other file, or if the archive did not record whether there was a doubt.
    """
    row = night_frame(tx, sha256)
    if row is None or row.kind not in NIGHT_KINDS or "doubt" not in (facts := row.readout or {}):
        return None
    return row.kind, facts["doubt"]
