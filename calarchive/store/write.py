"""Put frames and solutions into the tables. The caller holds the transaction."""

from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Connection, insert, select

from ..options import Settings
from ..outcome import Outcome
from ..reading.frame import Channel, Frame
from ..solver import LineList, MatchedLines, Peaks, Result, Solution
from ..solver.lamps.catalogue import source_of
from ..solver.model.medium import C_M_S
from ..version import VERSION
from . import models as m
from .dense import add_dense_lines
from .fingerprint import fingerprint
from .listing import setup_named
from .night import add_extraction

LINE_COLUMNS = {field.name: field.name for field in fields(MatchedLines)} | {
    "row": "file_row",
    "order": "echelle_order",
}
PEAK_TYPES = {"row": "<i2", "pixel": "<f8"} | dict.fromkeys(("pixel_err", "shape_err", "fwhm_px", "snr"), "<f4")
PEAK_TYPES["flux"] = "<f8"


def path_text(path: Path) -> str:
    """Absolute, and valid Unicode even if the file system's name is not."""
    return str(path.absolute()).encode("utf-8", "backslashreplace").decode()


def new_row(connection: Connection, model: Any, **values: Any) -> int:
    """Without RETURNING, which SQLite has only since 3.35."""
    key: Any = connection.execute(insert(model), values).inserted_primary_key
    return int(key[0])


def add_frame(connection: Connection, frame: Frame, now: datetime) -> int:
    copied = ("sha256", "observed_at", "exposure_s", "temperature_c", "pressure_hpa", "profile", "header", "lamp")
    values = {name: getattr(frame, name) for name in copied} | {"setting_cards": list(frame.setting_cards)}
    return new_row(connection, m.Frame, path=path_text(frame.path), ingested_at=now, **values)


def add_setup(connection: Connection, frame: Frame, channel: Channel) -> int:
    name = frame.setup(channel)
    if known := setup_named(connection, name):
        return int(known.id)
    about = {"instrument": frame.instrument, "channel": channel.name, "setting": channel.setting}
    return new_row(connection, m.Setup, name=name, **about)


def add_channel(connection: Connection, frame_id: int, setup_id: int, channel: Channel, peaks: Peaks | None) -> int:
    packed = None
    if peaks is not None:
        packed = np.rec.fromarrays([getattr(peaks, name) for name in PEAK_TYPES], dtype=list(PEAK_TYPES.items()))
    channel_id = new_row(
        connection,
        m.Channel,
        frame_id=frame_id,
        setup_id=setup_id,
        source=channel.array.source,
        n_rows=channel.array.shape[0],
        n_pixels=channel.array.shape[1],
        file_rows=channel.rows.tolist(),
        peaks=packed,
        row_extents=None if peaks is None or peaks.extent is None else np.nan_to_num(peaks.extent, nan=-1).tolist(),
        stated_orders=None if channel.array.stated_orders is None else channel.array.stated_orders.tolist(),
    )
    if channel.array.extraction:
        add_extraction(connection, channel_id, channel.array.extraction)
    return channel_id


def add_line_list(connection: Connection, lines: LineList) -> int:
    known = connection.scalar(select(m.LineList.id).where(m.LineList.sha256 == lines.sha256))
    if known:
        return known
    names = ["wavelength", "strength", "uncertainty_m_s", "species"]
    content = np.rec.fromarrays(
        [getattr(lines, name) for name in names], dtype=[(name, getattr(lines, name).dtype) for name in names]
    )
    return new_row(
        connection,
        m.LineList,
        sha256=lines.sha256,
        name=lines.name,
        effective=lines.effective,
        n_lines=len(lines),
        content=content,
        detector=lines.detector,
        brightness=lines.brightness,
    )


def add_solution(
    connection: Connection,
    channel_id: int,
    outcome: Outcome,
    settings: Settings,
    now: datetime,
    setup_id: int,
    seed_id: int | None = None,
    anchors: tuple[int | None, int | None] = (None, None),
) -> int:
    """It goes in as accepted or rejected on its own checks; comparing it with history is the caller's next step."""
    place = select(m.Channel.frame_id, m.Frame.observed_at).join(m.Frame)
    where = connection.execute(place.where(m.Channel.id == channel_id)).one()._asdict() | {"setup_id": setup_id}
    result, solution = outcome.result, outcome.solution
    lines = result.line_list if result else settings.lines or LineList.thar()
    if outcome.modes is not None:  # its lines follow from two frequencies or a cavity, so no list of them is kept
        lines = LineList("modes", np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, "U1"))
    verdict = {"status": m.ACCEPTED if solution else m.REJECTED, "reason": outcome.refusal, "starts_epoch": False}
    solution_id = new_row(
        connection,
        m.Solution,
        channel_id=channel_id,
        line_list_id=add_line_list(connection, lines),
        source=next(iter(outcome.modes)) if outcome.modes else source_of(lines) if solution else None,
        seeded_from=seed_id,
        version=VERSION,
        settings=_as_stored(settings, outcome),
        dense=outcome.modes is not None,
        anchor_id=anchors[0],
        cavity_from=anchors[1],
        created_at=now,
        **where,
        **verdict,
        **(_figures(result) if result and solution else {}),
    )
    if not solution:
        new_row(connection, m.Verdict, solution_id=solution_id, setup_id=where["setup_id"], made_at=now, **verdict)
    if result:
        _add_result(connection, solution_id, result, solution)
        if outcome.modes is None:
            _add_lines(connection, solution_id, result.lines)
        else:
            add_dense_lines(connection, solution_id, result)
    return solution_id


def _as_stored(settings: Settings, outcome: Outcome) -> dict[str, Any]:
    stored: dict[str, Any] = {"m0": settings.m0, "degrees": settings.degrees}
    stored |= {"steps": list(settings.steps)} if settings.steps else {}
    return stored | (outcome.modes or ({} if settings.lines else {"lamp": "any"}))


def _figures(result: Result) -> dict[str, Any]:
    solution, lines = result.solution, result.lines[result.lines.fitted]
    width = np.median(lines.fwhm_px)
    return {
        "m0": solution.m0,
        "red_row_first": solution.red_row_first,
        "wavelength_rises": solution.wavelength_rises,
        "n_lines": result.n_lines,
        "scatter_m_s": result.scatter_m_s,
        "precision_m_s": result.precision_m_s,
        "fwhm_px": float(width) if np.isfinite(width) else None,
        "pixel_m_s": float(np.median(abs(solution.dispersion(lines.row, lines.pixel)) / lines.wavelength) * C_M_S),
    }


def _add_result(connection: Connection, solution_id: int, result: Result, solution: Solution | None) -> None:
    """A rejected attempt keeps its lines and checks for diagnosis, but no coefficients that anyone could evaluate."""
    detail = {
        "solution_id": solution_id,
        "fingerprint": solution and fingerprint(solution),
        "orders": result.solution.orders.tolist(),
        "pixel_ranges": [ends if ends[0] == ends[0] else None for ends in result.solution.pixel_range.tolist()],
        "diagnostics": result.diagnostics,
    }
    connection.execute(insert(m.Detail), detail)
    checks = [
        {"name": c.name, "value": c.value, "limit_value": c.limit, "at_least": c.at_least, "passed": c.passed}
        for c in result.checks
    ]
    surfaces = [
        {
            "file_rows": surface.rows.tolist(),
            "order_low": surface.order_domain[0],
            "order_high": surface.order_domain[1],
            "coefficients": surface.coefficients.tolist(),
            "row_terms": None if surface.row_terms is None else surface.row_terms.tolist(),
            "covariance": surface.covariance,
            "row_covariance": surface.row_covariance,
            "detector": None if surface.detector is None else surface.detector.tolist(),
            "brightness": None if surface.brightness is None else surface.brightness.tolist(),
            "extra_variance": None if surface.extra_variance is None else surface.extra_variance.astype("<f4"),
        }
        for surface in (solution.surfaces if solution else ())
    ]
    for model, rows in ((m.Check, checks), (m.Surface, surfaces)):
        if rows:
            connection.execute(
                insert(model), [{"solution_id": solution_id, "number": n} | row for n, row in enumerate(rows)]
            )


def _add_lines(connection: Connection, solution_id: int, lines: MatchedLines) -> None:
    columns = [[solution_id] * len(lines), list(range(len(lines)))]
    for name in LINE_COLUMNS:
        values = getattr(lines, name)
        unknown = values.dtype.kind == "f" and not np.isfinite(values).all()
        columns.append((np.where(np.isfinite(values), values, np.array(None)) if unknown else values).tolist())
    insert_lines(connection, list(zip(*columns, strict=True)))


def insert_lines(connection: Connection, rows: list[tuple[Any, ...]]) -> None:
    """Whole rows, by the driver's fastest way: a frame has thousands."""
    columns = m.MatchedLine.__table__.columns
    target = f"matched_lines ({', '.join(columns.keys())})"
    if rows and connection.dialect.name == "sqlite":
        connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({', '.join('?' * len(columns))})", rows)
    elif rows:
        driver: Any = connection.connection.driver_connection
        with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types([column.type.compile(connection.dialect).lower() for column in columns])
            for row in rows:
                copy.write_row(row)
