"""A comb's or an etalon's matched lines as one array. What the channel's peaks already hold is not repeated."""

import numpy as np
from sqlalchemy import Connection, insert, select

from ..solver import MatchedLines, Result
from ..solver.lamps.modes import Cavity
from ..solver.numerics.indexing import nearest
from . import models as m

TYPES = {"peak": "<i4", "order": "<i2", "wavelength": "<f8", "residual_m_s": "<f4", "error_m_s": "<f4", "fitted": "?"}


def add_dense_lines(connection: Connection, solution_id: int, result: Result) -> None:
    lines, peaks = result.lines, result.peaks
    own, every = (each.row * 2.0 * peaks.shape[1] + each.pixel for each in (lines, peaks))
    by_place = np.argsort(every)
    columns = [by_place[nearest(every[by_place], own)], *(getattr(lines, name) for name in list(TYPES)[1:])]
    content = np.rec.fromarrays(columns, dtype=list(TYPES.items()))
    connection.execute(insert(m.DenseLines), {"solution_id": solution_id, "content": content})


def load_dense_lines(connection: Connection, solution_id: int) -> MatchedLines | None:
    query = (
        select(m.DenseLines.content, m.Channel.peaks, m.Channel.file_rows).select_from(m.DenseLines).join(m.Solution)
    )
    row = connection.execute(query.join(m.Channel).where(m.Solution.id == solution_id)).first()
    if row is None or row.peaks is None:
        return None
    peaks, count = row.peaks[row.content["peak"]], len(row.content)
    columns = {name: peaks[name].astype(float) for name in ("pixel", "pixel_err", "flux", "fwhm_px", "snr")}
    columns |= {name: row.content[name].astype(float) for name in ("wavelength", "residual_m_s", "error_m_s")}
    columns |= {"row": np.array(row.file_rows)[peaks["row"]], "order": row.content["order"].astype(int)}
    return MatchedLines(**columns, blend_m_s=np.zeros(count), species=np.full(count, ""), fitted=row.content["fitted"])


def load_cavity(connection: Connection, solution_id: int) -> Cavity | None:
    found = connection.scalar(select(m.Detail.diagnostics).where(m.Detail.solution_id == solution_id)) or {}
    return Cavity(tuple(found["cavity"]["modes"]), tuple(found["cavity"]["series"])) if "cavity" in found else None
