"""Read tables of lines that another program measured."""

import re
from pathlib import Path

import numpy as np

from ...errors import FileError
from ...solver.model.peaks import Peaks
from ..content import MAX_LINES, MAX_PIXELS, MAX_ROWS
from .text import TextTable, decode, parse_table

_UNIT = r"([ _]*[(\[].*|[ _](px|pixels|adu|-+))?"
COLUMNS = {
    "order": ("row", "order", "aperture|ap|ref[ _]id"),
    "pixel": ("pixel|pix|x|centroid|position",),
    "flux": ("flux", "height|amplitude|peak|intensity"),
    "pixel_err": ("(pixel|pix|x|centroid)[ _]?err(or)?",),
}


def read_line_table(path: Path, content: bytes) -> Peaks:
    """Parse a text table of measured lines: columns of order and pixel, and optionally flux and pixel error."""
    text = decode(path, content)
    if re.search(r"^begin\s+(ec)?identify", text, re.MULTILINE):
        raise FileError(f"{path}: it is an IRAF database of identified lines; give the arc that it was made from")
    table = parse_table(path, text)
    row, pixel, flux, pixel_err = (_column(table, name) for name in COLUMNS)
    if row is None or pixel is None:
        found = ", ".join(table.names) if table.names else "no header"
        raise FileError(f"{path}: a table of lines needs columns named order (or row) and pixel; it has {found[:80]}")
    for values in (row, pixel):
        if np.isnan(values).any():
            raise FileError(f"{path}: line {table.line_numbers[np.isnan(values).argmax()]} lacks its order or pixel")
    if row.max() >= MAX_ROWS or pixel.max() >= MAX_PIXELS or len(row) > MAX_LINES:
        raise FileError(f"{path}: past the limits of {MAX_ROWS} rows, {MAX_PIXELS} pixels and {MAX_LINES} lines")
    once = np.unique(np.stack([row, pixel], axis=1), axis=0, return_index=True)[1]
    try:
        return Peaks.from_table(row[once], pixel[once], _filled(flux, once), pixel_err=_filled(pixel_err, once))
    except ValueError as error:
        raise FileError(f"{path}: {error}") from error


def _column(table: TextTable, name: str) -> np.ndarray | None:
    """Return the values of the column that has one of the names in `COLUMNS[name]`, or None."""
    for pattern in COLUMNS[name]:
        found = table.named(f"({pattern}){_UNIT}")
        if len(found) > 1:
            raise FileError(f"{table.path}: {len(found)} columns could be the {name}; rename all but one")
        if found:
            return table.numbers(found[0], strict=True)
    return None


def _filled(values: np.ndarray | None, keep: np.ndarray) -> np.ndarray | None:
    """Return the rows in `keep`, with the median in place of NaN; or None if there are no values."""
    if values is None or np.isnan(values).all():
        return None
    return np.nan_to_num(values, nan=np.nanmedian(values))[keep]
