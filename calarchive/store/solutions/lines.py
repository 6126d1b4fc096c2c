"""Store and load matched lines.

A lamp's lines are a row each, unless the archive packs them. A comb's or an etalon's are always packed.
"""

from dataclasses import fields
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from sqlalchemy import Select, bindparam, delete, select, update

from ...light import LightSource
from ...solver import MatchedLines
from ...solver.numerics.indexing import nearest
from ..database import Transaction
from ..schema import models as m
from ..statements import into

COLUMNS = {field.name: field.name for field in fields(MatchedLines)} | {"row": "file_row", "order": "echelle_order"}
# What the channel's peaks already hold is not repeated in the array.
OF_PEAKS = ("pixel", "pixel_err", "flux", "fwhm_px", "snr")
TYPES = {"order": "<i2", "wavelength": "<f8", "fitted": "?"} | dict.fromkeys(("residual_m_s", "error_m_s"), "<f4")
_IS_PACKED: Any = select(m.State.lines_packed)


def add_lines(tx: Transaction, solution_id: int, lines: MatchedLines, light: LightSource) -> None:
    """Store a solution's matched lines: packed for a comb, an etalon or an archive that packs them, or else as rows."""
    (_add_packed if light.has_modes or tx.scalar(_IS_PACKED) else _add_rows)(tx, solution_id, lines)


def _add_rows(tx: Transaction, solution_id: int, lines: MatchedLines) -> None:
    columns = [[solution_id] * len(lines), list(range(len(lines)))]
    for name in COLUMNS:
        values = getattr(lines, name)
        unknown = values.dtype.kind == "f" and not np.isfinite(values).all()
        columns.append((np.where(np.isfinite(values), values, np.array(None)) if unknown else values).tolist())
    insert_lines(tx, list(zip(*columns, strict=True)))


def _add_packed(tx: Transaction, solution_id: int, lines: MatchedLines) -> None:
    """Store a solution's matched lines as a single NumPy record, whose fields are the columns."""
    channel = tx.execute(_stored(), {"id": solution_id}).one()
    columns = {name: getattr(lines, name).astype(kind) for name, kind in TYPES.items()}
    columns |= {"blend_m_s": lines.blend_m_s.astype("<f4")} if lines.blend_m_s.any() else {}
    columns["names"], species = np.unique(lines.species, return_inverse=True)
    columns["species"] = _compact(species)
    if (place := _among(lines, channel.peaks, channel.file_rows)) is None:
        columns |= {name: getattr(lines, name) for name in ("row", *OF_PEAKS)}
    else:
        columns["peak"] = _compact(place)
    content = np.array([tuple(columns.values())], [(name, each.dtype, each.shape) for name, each in columns.items()])
    tx.execute(into(m.DenseLines), {"solution_id": solution_id, "content": content})


def _compact(numbers: np.ndarray) -> np.ndarray:
    """Return non-negative integers in the smallest type that holds them."""
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))


def _among(lines: MatchedLines, peaks: np.ndarray | None, file_rows: list[int]) -> np.ndarray | None:
    """Return each line's index among the channel's stored peaks.

    Return None if the lines are not among them, since they were measured anew, as for an attempt that failed.
    """
    if peaks is None or not len(peaks):
        return None
    rows, width = np.array(file_rows)[peaks["row"]], 4 * abs(peaks["pixel"]).max() + 1
    by_place = np.argsort(every := rows * width + peaks["pixel"], kind="stable")
    place = by_place[nearest(every[by_place], lines.row * width + lines.pixel)]
    same = (np.allclose(peaks[name][place], getattr(lines, name), 1e-6, 0, equal_nan=True) for name in OF_PEAKS)
    return place if np.array_equal(rows[place], lines.row) and all(same) else None


def insert_lines(tx: Transaction, rows: list[tuple[Any, ...]]) -> None:
    """Insert whole rows into `matched_lines` in the driver's fastest way, since a frame has thousands."""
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


def convert_lines(tx: Transaction, to_rows: bool) -> int:
    """Convert every lamp's lines to rows or to packed arrays, and store later ones in that form too.

    Return how many solutions were converted.
    """
    packed = select(m.DenseLines.solution_id).join(m.Solution).where(~m.Solution.dense)
    ids = tx.scalars(packed if to_rows else select(m.MatchedLine.solution_id).where(m.MatchedLine.number == 0)).all()
    old: Any = m.DenseLines if to_rows else m.MatchedLine
    for each in ids:
        (_add_rows if to_rows else _add_packed)(tx, each, load_lines(tx, each))
        tx.execute(delete(old).where(old.solution_id == each))
    tx.execute(update(m.State).values(lines_packed=not to_rows))
    return len(ids)


def load_lines(tx: Transaction, solution_id: int) -> MatchedLines:
    """Return a solution's matched lines, whether they are stored as rows or packed."""
    return MatchedLines(*load_columns(tx, solution_id, list(COLUMNS)))


def load_columns(tx: Transaction, solution_id: int, names: list[str]) -> list[np.ndarray]:
    """Return the named columns of a solution's matched lines, each of shape (lines,).

    The names are those of the fields of `MatchedLines`.
    """
    row = tx.execute(_stored(), {"id": solution_id}).first()
    if row is not None and row.content is not None:
        return [_unpacked(row, name) for name in names]
    stored = [m.MatchedLine.__table__.c[COLUMNS[name]] for name in names]
    # Thousands of rows, so none goes through SQLAlchemy's converters.
    query = (
        f"SELECT {', '.join(each.name for each in stored)} FROM matched_lines WHERE solution_id = {int(solution_id)}"
    )
    rows = tx.exec_driver_sql(f"{query} ORDER BY number").all()
    table = np.fromiter(chain.from_iterable(rows), object, len(rows) * len(names)).reshape(-1, len(names))
    return [values.astype(column.type.python_type) for values, column in zip(table.T, stored, strict=True)]


@cache
def _stored() -> Select[Any]:
    """Return the query for a solution's packed lines, with its channel's peaks and file rows."""
    query: Any = select(m.DenseLines.content, m.Channel.peaks, m.Channel.file_rows).select_from(m.Solution)
    return query.join(m.Channel).outerjoin(m.DenseLines).where(m.Solution.id == bindparam("id"))


def _unpacked(row: Any, name: str) -> np.ndarray:
    """Return one column of a solution's packed lines, taking it from the channel's peaks where it is not repeated."""
    has = row.content.dtype.names
    # Before schema 0011 only combs and etalons were packed, with a record for each line.
    content = row.content[0] if "names" in has else row.content
    if name == "species":
        return np.asarray(content["names"][content[name]]) if name in has else np.full(len(content), "")
    if name in has:
        values = content[name]
    elif name == "blend_m_s":
        values = np.zeros(len(content["order"]))
    else:
        values = row.peaks[name][content["peak"]]
        values = np.array(row.file_rows)[values] if name == "row" else values
    values = values.astype({"row": int, "order": int, "fitted": bool}.get(name, float))
    return np.asarray(np.where(np.isinf(values), np.nan, values) if name == "snr" else values)  # as a row has it
