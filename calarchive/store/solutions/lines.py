"""Matched lines. A lamp's are a row each; a comb's or an etalon's are too many, and are one array."""

from dataclasses import fields
from typing import Any

import numpy as np
from sqlalchemy import insert, select

from ...light import LightSource
from ...solver import MatchedLines, Result
from ...solver.numerics.indexing import nearest
from ..database import Transaction
from ..schema import models as m

COLUMNS = {field.name: field.name for field in fields(MatchedLines)} | {"row": "file_row", "order": "echelle_order"}
# What the channel's peaks already hold is not repeated in the array.
TYPES = {"peak": "<i4", "order": "<i2", "wavelength": "<f8", "residual_m_s": "<f4", "error_m_s": "<f4", "fitted": "?"}


def add_lines(tx: Transaction, solution_id: int, result: Result, light: LightSource) -> None:
    lines, peaks = result.lines, result.peaks
    if light.has_modes:
        own, every = (each.row * 2.0 * peaks.shape[1] + each.pixel for each in (lines, peaks))
        by_place = np.argsort(every)
        arrays = [by_place[nearest(every[by_place], own)], *(getattr(lines, name) for name in list(TYPES)[1:])]
        content = np.rec.fromarrays(arrays, dtype=list(TYPES.items()))
        tx.execute(insert(m.DenseLines), {"solution_id": solution_id, "content": content})
        return
    columns = [[solution_id] * len(lines), list(range(len(lines)))]
    for name in COLUMNS:
        values = getattr(lines, name)
        unknown = values.dtype.kind == "f" and not np.isfinite(values).all()
        columns.append((np.where(np.isfinite(values), values, np.array(None)) if unknown else values).tolist())
    insert_lines(tx, list(zip(*columns, strict=True)))


def insert_lines(tx: Transaction, rows: list[tuple[Any, ...]]) -> None:
    """Whole rows, by the driver's fastest way: a frame has thousands."""
    columns = m.MatchedLine.__table__.columns
    target = f"matched_lines ({', '.join(columns.keys())})"
    if rows and tx.dialect.name == "sqlite":
        tx.exec_driver_sql(f"INSERT INTO {target} VALUES ({', '.join('?' * len(columns))})", rows)
    elif rows:
        driver: Any = tx.connection.driver_connection
        with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types([column.type.compile(tx.dialect).lower() for column in columns])
            for row in rows:
                copy.write_row(row)


def load_lines(tx: Transaction, solution_id: int) -> MatchedLines:
    return MatchedLines(*load_columns(tx, solution_id, list(COLUMNS)))


def load_columns(tx: Transaction, solution_id: int, names: list[str]) -> list[np.ndarray]:
    """Some of a solution's matched lines' columns, by their names in `MatchedLines`."""
    if lines := _from_array(tx, solution_id):
        return [getattr(lines, name) for name in names]
    stored = [m.MatchedLine.__table__.c[COLUMNS[name]] for name in names]
    query = select(*stored).where(m.MatchedLine.solution_id == solution_id).order_by(m.MatchedLine.number)
    columns = list(zip(*tx.execute(query).all(), strict=True)) or [()] * len(names)
    return [np.array(values, column.type.python_type) for values, column in zip(columns, stored, strict=True)]


def _from_array(tx: Transaction, solution_id: int) -> MatchedLines | None:
    query = select(m.DenseLines.content, m.Channel.peaks, m.Channel.file_rows).select_from(m.DenseLines)
    row = tx.execute(query.join(m.Solution).join(m.Channel).where(m.Solution.id == solution_id)).first()
    if row is None or row.peaks is None:
        return None
    peaks, count = row.peaks[row.content["peak"]], len(row.content)
    columns = {name: peaks[name].astype(float) for name in ("pixel", "pixel_err", "flux", "fwhm_px", "snr")}
    columns |= {name: row.content[name].astype(float) for name in ("wavelength", "residual_m_s", "error_m_s")}
    columns |= {"row": np.array(row.file_rows)[peaks["row"]], "order": row.content["order"].astype(int)}
    return MatchedLines(**columns, blend_m_s=np.zeros(count), species=np.full(count, ""), fitted=row.content["fitted"])
