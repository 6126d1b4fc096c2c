"""Raw frames in the tables: the arcs' traces, and a night's biases, darks and flats."""

from dataclasses import asdict
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, insert, select

from ..reading.frame import Extraction
from ..solver.model.traces import Traces
from . import models as m


def traces_as_json(traces: Traces) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in asdict(traces).items()}


def traces_from_json(stored: dict[str, Any]) -> Traces:
    arrays: dict[str, Any] = {name: np.array(stored[name]) for name in ("centre", "half_width", "tilt")}
    arrays |= {name: tuple(stored[name]) for name in ("shape", "lit")}
    return Traces(**stored | arrays)


def add_extraction(connection: Connection, channel_id: int, how: Extraction) -> None:
    assert how.traces is not None
    values = {"traces": traces_as_json(how.traces), "preview": how.preview, "flat_sha256": how.flat_sha256}
    connection.execute(insert(m.Extraction), {"channel_id": channel_id} | values)


def load_extraction(connection: Connection, channel_id: int) -> Extraction | None:
    row = connection.execute(select(m.Extraction).where(m.Extraction.channel_id == channel_id)).first()
    return None if row is None else Extraction(traces_from_json(row.traces), row.preview, row.flat_sha256)


def load_traces(connection: Connection, solution_id: int) -> Traces | None:
    query = select(m.Extraction.traces).join(m.Solution, m.Solution.channel_id == m.Extraction.channel_id)
    stored = connection.scalar(query.where(m.Solution.id == solution_id))
    return traces_from_json(stored) if stored else None


def night_frames(
    connection: Connection, kind: str, setup: str, shape: tuple[int, int], time: datetime, reach: timedelta
) -> list[Row[Any]]:
    """Of one camera and size, the nearest in time first. The content's hash settles a tie."""
    n = m.NightFrame
    query = select(n).where(
        n.setup == setup.casefold(), n.observed_at.between(time - reach, time + reach), n.kind == kind
    )
    rows = connection.execute(query.where(n.height == shape[0], n.width == shape[1]))
    return sorted(rows, key=lambda row: (abs(row.observed_at - time), row.sha256))
