"""Write a solution's lines and a product's wavelengths in the forms that PyReduce reads."""

import io

import numpy as np
from astropy.io import fits

from ..reading.fits.file import FitsFile, Location, reading_fits
from ..reading.frame import FluxArray
from ..solver import MatchedLines, Solution
from ..solver.model.medium import Medium
from ..solver.model.peaks import FWHM_PER_SIGMA, TYPICAL_FWHM_PX
from ..solver.numerics.indexing import rank_within
from ..version import VERSION
from .cards import card
from .linefiles import as_blended

# The fields of PyReduce's table of lines. It keeps `approx` as an object, which only a pickle could hold.
_FIELDS = {"wlc": ">f8", "wll": ">f8", "posc": ">f8", "posm": ">f8", "xfirst": ">i2", "xlast": ">i2", "approx": "S1"}
_FIELDS |= {"width": ">f8", "height": ">f8", "order": ">i2"}
LINE = np.dtype([*(((name, name.upper()), kind) for name, kind in _FIELDS.items()), ("flag", "?")])
# The name of the table that is added to a frame which has none of PyReduce's.
ADDED = "PYREDUCE"
KEPT_IN_EACH_ROW = 6


def line_list(solution: Solution, lines: MatchedLines, medium: Medium) -> bytes:
    """Return the content of an .npz file with the table `cs_lines`, from which PyReduce calibrates an arc."""
    lines = _surest(lines[lines.fitted])
    table, sigma = np.zeros(len(lines), LINE), np.nan_to_num(lines.fwhm_px, nan=TYPICAL_FWHM_PX) / FWHM_PER_SIGMA
    table["wll"], table["wlc"] = as_blended(lines, medium), solution.wavelength(lines.row, lines.pixel, medium=medium)
    table["posc"] = table["posm"] = lines.pixel
    table["xfirst"], table["xlast"] = np.rint(lines.pixel - 2 * sigma), np.rint(lines.pixel + 2 * sigma) + 1
    # PyReduce slides the list over its own rows, and gets that right only if the list's first row is 0.
    table["order"] = lines.row - lines.row.min()
    table["width"], table["height"], table["approx"], table["flag"] = sigma, lines.flux / sigma, b"G", True
    stream = io.BytesIO()
    np.savez(stream, cs_lines=table, obase=lines.order[lines.row.argmin()], oincr=1 if solution.red_row_first else -1)
    return stream.getvalue()


def _surest(lines: MatchedLines) -> MatchedLines:
    """Return the better half of the lines, and the few best of every row. PyReduce gives all lines the same weight."""
    doubt = np.hypot(lines.error_m_s, lines.residual_m_s)
    return lines[(doubt <= np.median(doubt)) | (rank_within(lines.row, -doubt) < KEPT_IN_EACH_ROW)]


def is_its_table(flux: Location) -> bool:
    """Return whether a flux lies in a table as PyReduce writes it."""
    return flux.column == "SPEC"


def table_with_wavelengths(file: FitsFile, flux: Location, wave: np.ndarray, medium: Medium) -> bytes:
    """Return the HDU of a PyReduce table with `wave`, of (rows, pixels), as its column WAVE. Its own is WAVE_OLD."""
    with reading_fits(file.path):
        old = file.hdus[file.index(flux.hdu)]
        # A product that is calibrated again keeps the wavelengths that its pipeline gave it.
        new_names = {"WAVE": None if "CALVER" in old.header else "WAVE_OLD"}
        columns = [
            fits.Column(name, each.format, each.unit, dim=each.dim, array=np.array(old.data[each.name]))
            for each in old.columns
            if (name := new_names.get(each.name.upper(), each.name))
        ]
        if len(old.data) == 1:
            own = [each.array.reshape(-1, 2) for each in columns if each.name.upper() == "COLUMNS"]
            pixel, (first, last) = np.arange(wave.shape[1]), (own[0].T[..., None] if own else (0, wave.shape[1]))
            columns = [each for each in columns if each.name.upper() != "COLUMNS"]
            columns.append(_ends(np.isfinite(wave) & (pixel >= first) & (pixel < last)))
        ours = _column("WAVE", wave) if len(old.data) == 1 else fits.Column("WAVE", f"{wave.shape[1]}D", array=wave)
        return _as_bytes(fits.BinTableHDU.from_columns([*columns, ours], old.header), str(flux), medium)


def added_table(array: FluxArray, wave: np.ndarray, medium: Medium) -> bytes:
    """Return an HDU that holds any frame's orders as PyReduce's class Echelle reads them."""
    assert array.flux is not None
    arrays = {"SPEC": array.flux, "SIG": array.error, "WAVE": wave}
    columns = [_column(name, values) for name, values in arrays.items() if values is not None]
    columns.append(_ends(np.isfinite(wave + array.flux)))
    return _as_bytes(fits.BinTableHDU.from_columns(columns, name=ADDED), array.location, medium)


def _ends(known: np.ndarray) -> fits.Column:
    """Return the column from which PyReduce masks the ends of each order: its first known pixel, and its last + 1."""
    ends = np.c_[known.argmax(axis=1), known.shape[1] - known[:, ::-1].argmax(axis=1)] * np.any(known, 1, keepdims=True)
    return fits.Column("COLUMNS", f"{ends.size}J", dim=f"(2,{len(ends)})", array=ends[None])


def _column(name: str, values: np.ndarray) -> fits.Column:
    return fits.Column(name, f"{values.size}D", dim=f"({values.shape[1]},{len(values)})", array=values[None])


def _as_bytes(table: fits.BinTableHDU, location: str, medium: Medium) -> bytes:
    """Add calarchive's cards to a table's header, and return the bytes of that HDU alone."""
    for each in (card("CALVER", VERSION), card("FLUXHDU", location), card("MEDIUM", medium, "of the column WAVE")):
        table.header[each.keyword] = each.value, each.comment
    for name in ("CHECKSUM", "DATASUM"):
        table.header.remove(name, ignore_missing=True)
    stream = io.BytesIO()
    (hdus := fits.HDUList([fits.PrimaryHDU(), table])).writeto(stream, output_verify="silentfix+ignore")
    return stream.getvalue()[len(hdus[0].header.tostring()) :]
