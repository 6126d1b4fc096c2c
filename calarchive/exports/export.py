"""Write a stored solution to a file of its own."""

import io
import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legval

from ..errors import BadRequest
from ..files import staged, write_file
from ..solver import MatchedLines, Solution
from ..solver.model.medium import C_M_S, Medium, from_vacuum, to_vacuum
from ..store.solutions.load import Record, solution_of
from ..times import iso
from . import linefiles
from .records import plain

FORMATS = ("fits", "ecsv", "json", "ecidentify", "ceres", "pyreduce")
SERIES = "wavelength = sum of legendre[k] * P_k(2 * pixel / (n_pixels - 1) - 1), from first_pixel to last_pixel"
GAPS = "[row, last pixel before, first pixel after] of each stretch between those where the series must not be used"


def describe(record: Record) -> dict[str, Any]:
    """Return a record in JSON's types, without the solution's coefficients and lines, or the frame's header."""
    facts = {
        field.name: getattr(record, field.name) for field in fields(record) if field.name not in ("solution", "header")
    }
    facts["checks"] = [asdict(check) | {"passed": check.passed} for check in record.checks]
    if solution := record.solution:
        facts["orders"], facts["gaps"] = solution.orders, solution.gaps
        facts["red_row_first"], facts["wavelength_rises"] = solution.red_row_first, solution.wavelength_rises
        facts["degrees"] = [surface.degrees for surface in solution.surfaces]
    return dict(plain(facts))


def record_cards(record: Record) -> dict[str, Any]:
    """Return the values of the cards that name a stored solution and its arc, by keyword."""
    names = {"CALSET": record.setup, "CALID": record.id, "CALARC": record.file, "CALSHA": record.sha256}
    names |= {name: value for name, value in (("CALSRC", record.source), ("CALANC", record.anchor_id)) if value}
    return names | {"CALOBS": iso(record.observed_at), "CALLST": record.line_list}


def record_as_fits(record: Record, lines: MatchedLines, medium: Medium) -> bytes:
    """Return the bytes of a FITS file with a stored solution's wavelengths, errors, lines and checks."""
    from .wave import Calibrated, as_fits, quality_cards

    solution, status = solution_of(record), "superseded" if record.superseded_at else record.status
    cards = record_cards(record) | {"STATUS": status} | quality_cards(record.m0, record)
    return as_fits(
        [
            Calibrated(
                "",
                "",
                False,
                solution.wavelengths(),
                solution.orders,
                cards,
                lines,
                record.checks,
                errors=solution.uncertainties(),
            )
        ],
        medium,
    )


def chosen_as_fits(
    wavelengths: np.ndarray,
    errors: np.ndarray,
    orders: np.ndarray,
    medium: Medium,
    cards: dict[str, Any],
    uid: str | None,
) -> bytes:
    """Return the bytes of a FITS file with the extensions WAVE, ORDERS and WAVE_ERR.

    `wavelengths` are in Å in `medium`. They and `errors` have the shape (rows, pixels). `uid` is the ID of the use, if
    it was recorded.
    """
    from .wave import Calibrated, as_fits

    cards = cards | ({"CALUID": uid} if uid else {})
    return as_fits([Calibrated("", "", False, to_vacuum(wavelengths, medium), orders, cards, errors=errors)], medium)


def export(
    record: Record, lines: MatchedLines, output: Path, form: str | None, medium: Medium, overwrite: bool
) -> None:
    """Write a stored solution or its lines to `output` in one of `FORMATS`. If `form` is None, the suffix decides."""
    solution = solution_of(record)
    form = form or {"fit": "fits", "npz": "pyreduce"}.get(
        suffix := Path(output.name.lower().removesuffix(".gz")).suffix.lstrip("."), suffix
    )
    if form not in FORMATS:
        raise BadRequest(f"{output}: its name does not tell the format; give --as {'|'.join(FORMATS)}|original")
    if form == "ceres":
        with staged(output, overwrite) as folder:
            folder.mkdir()
            for name, text in linefiles.ceres(lines, medium).items():
                (folder / name).write_text(text, encoding="ascii")
        return
    content: bytes | str
    if form == "fits":
        content = record_as_fits(record, lines, medium)
    elif form == "ecidentify":
        content = linefiles.ecidentify(Path(record.file).name, solution, lines, medium, record.header)
    elif form == "pyreduce":
        from .pyreduce import line_list

        content = line_list(solution, lines, medium)
    elif form == "ecsv":
        content = _ecsv(record, solution, medium)
    else:
        rows = _rows(solution, medium)
        each_row = [dict(zip(rows, row, strict=True)) for row in zip(*rows.values(), strict=True)]
        each_row = [row | {"ranges": solution.ranges(index)} for index, row in enumerate(each_row)]
        extra = {"medium": medium, "n_pixels": solution.shape[1], "series": SERIES, "rows": each_row}
        surfaces = [asdict(surface) for surface in solution.surfaces]
        content = json.dumps(describe(record) | plain(extra | {"vacuum_surfaces": surfaces})) + "\n"
    write_file(output, content, overwrite)


def _rows(solution: Solution, medium: Medium) -> dict[str, np.ndarray]:
    """Return the columns of a table with each row's order number, pixel range, Legendre series in Å and errors."""
    from .headers import MAX_PIXEL_DEGREE, row_series

    series = np.full((solution.shape[0], MAX_PIXEL_DEGREE + 1), np.nan)
    for row, wavelengths in enumerate(from_vacuum(solution.wavelengths(), medium)):
        if solution.calibrated[row]:
            series[row] = row_series(wavelengths, MAX_PIXEL_DEGREE).coef
    first, last = solution.pixel_range.T
    smooth = legval(np.linspace(-1, 1, solution.shape[1]), series.T)
    miss = C_M_S * abs(smooth / from_vacuum(solution.wavelengths(), medium) - 1)
    return {
        "row": np.arange(len(series)),
        "order": solution.orders,
        "first_pixel": first,
        "last_pixel": last,
        "legendre": series,
        "legendre_off_m_s": np.fmax.reduce(miss, axis=1).round(2),
        "error_m_s": np.fmax.reduce(C_M_S * solution.uncertainties() / solution.wavelengths(), axis=1).round(2),
    }


def _ecsv(record: Record, solution: Solution, medium: Medium) -> str:
    from astropy.table import Table

    meta = {key: value for key, value in describe(record).items() if key not in ("diagnostics", "orders")}
    meta |= {"medium": medium, "n_pixels": solution.shape[1], "series": SERIES, "gaps_are": GAPS}
    stream = io.StringIO()
    Table(_rows(solution, medium), meta=meta, units={"legendre": "Angstrom"}).write(stream, format="ascii.ecsv")
    return stream.getvalue()
