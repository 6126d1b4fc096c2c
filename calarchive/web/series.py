"""One setup's health as JSON, by column: a hundred thousand arcs are then a few megabytes."""

import json
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..archive import Archive, local_backend
from ..errors import BadRequest
from ..exports.records import records
from ..history.health.table import FIGURES, events_in, jumps_in
from ..store.finding import break_reasons
from ..store.solutions.listing import Filter

ARC_COLUMNS = ("id", "status", "source", "drift_m_s", "drift_err_m_s", *FIGURES)
SKY_COLUMNS = ("id", "drift_m_s", "sky_m_s", "sky_err_m_s")
EPOCH = pd.Timestamp(0, tz="UTC")


class SeveralSetups(BadRequest):
    """A name fits more than one setup."""


@dataclass(frozen=True, eq=False)
class Series:
    """One setup's arcs, the sky's offsets in its science frames, and its jumps and breaks, each in order of time."""

    setup: str
    arcs: pd.DataFrame
    sky: pd.DataFrame
    events: pd.DataFrame

    @classmethod
    def load(cls, archive: Archive, which: Filter) -> "Series":
        """Return the series of the one setup that a filter names, or raise `BadRequest`."""
        if which.setup is None:
            raise BadRequest("name one setup, as ?setup=NAME")
        arcs, sky = archive.health(which), archive.sky_offsets(which)
        # The name of a setup also matches the configurations that were found in it.
        in_use = [each for each in archive.setups() if each in arcs.attrs["breaks"]] or list(arcs.attrs["breaks"])
        if len(names := [which.setup] if which.setup in in_use else in_use) > 1:
            raise SeveralSetups(f"name one setup, as ?setup=NAME; {which.setup!r} matches {', '.join(names)}")
        setup, arcs = names[0], arcs[arcs.setup == names[0]]
        with local_backend(archive).database.reading() as tx:
            reasons = break_reasons(tx, setup)
        events = events_in(arcs, {time: reasons[time] for time in arcs.attrs["breaks"][setup]})
        return cls(setup, arcs, sky[sky.setup == setup], events)

    def as_json(self) -> str:
        """Return the series as JSON that is safe inside a script element. A `time` is in seconds since 1970."""
        breaks = self.arcs.attrs["breaks"][self.setup]
        parts: dict[str, Any] = {
            "setup": self.setup,
            "breaks": [each.timestamp() for each in breaks],
            "jumps": [each.timestamp() for each in jumps_in(self.arcs, breaks)],
            "events": records(self.events),
            "labels": {name: label for name, label in FIGURES.items() if self.arcs[name].notna().any()},
        }
        texts = {name: json.dumps(value) for name, value in parts.items()}
        texts |= {"arcs": _columns(self.arcs, ARC_COLUMNS), "sky": _columns(self.sky, SKY_COLUMNS)}
        return _object(texts).replace("<", r"\u003c")


def _columns(table: pd.DataFrame, names: tuple[str, ...]) -> str:
    columns = {"time": (table.observed_at - EPOCH).dt.total_seconds()} | {name: table[name] for name in names}
    return _object({name: each.to_json(orient="values", double_precision=3) for name, each in columns.items()})


def _object(texts: dict[str, str]) -> str:
    return "{" + ",".join(f'"{name}":{text}' for name, text in texts.items()) + "}"
