"""Routes for monitoring: whether the archive answers, and each setup's status as Prometheus metrics."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..archive import Archive
from ..errors import ArchiveError
from ..history.health.status import CONCERNS
from ..version import VERSION
from ..wire.schemas import ref
from .parameters import MaxAge, Opened
from .shapes import gives

# Every Prometheus reads this version of the text format.
TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
# By the column of `status`: the metric's name, less its prefix, and its help.
GAUGES = {
    "observed_at": ("last_good_arc_timestamp_seconds", "When the last accepted arc was taken."),
    "step_m_s": ("drift_step_meters_per_second", "The drift from the arc before the last accepted one to it."),
    "scatter_m_s": ("scatter_meters_per_second", "The scatter of the last accepted arc's lines about its solution."),
    "n_lines": ("lines", "The number of lines in the last accepted arc."),
    "resolving_power": ("resolving_power", "The resolving power of the last accepted arc."),
    "brightness_ratio": (
        "lamp_brightness_ratio",
        "The most faded light's brightness of late, over its best in the last year.",
    ),
    "width_ratio": ("line_width_ratio", "The lines' width of late, over their narrowest in the last year."),
    "n_suspect": ("suspect_arcs", "Suspect arcs from the night of the last accepted one, or later."),
    "n_rejected": ("rejected_arcs", "Rejected arcs from the night of the last accepted one, or later."),
    "epoch": ("epoch", "The epoch of the last accepted arc, counted from 1."),
    "retired": ("retired", "1 if the setup has been retired."),
}
# A lamp and an etalon differ in these, so each has series of its own.
BY_SOURCE = ("step_m_s", "scatter_m_s", "n_lines", "resolving_power")
router = APIRouter()


@dataclass(frozen=True)
class _Scrape(Collector):
    """A Prometheus collector that reads the status of each setup from the archive."""

    archive: Archive
    max_age_hours: float | None

    def collect(self) -> Iterator[Metric]:
        """Yield the gauge `calarchive_up` and, if the database answers, the gauges of the setups' status."""
        try:
            setups = self.archive.status(max_age_hours=self.max_age_hours)
        except ArchiveError:
            setups = None
        yield GaugeMetricFamily("calarchive_up", "1 if the archive's database answers.", setups is not None)
        if setups is None:
            return
        for column, (name, said) in GAUGES.items():
            labels = ["setup", "source"] if column in BY_SOURCE else ["setup"]
            gauge = GaugeMetricFamily(f"calarchive_{name}", said, labels=labels)
            for *names, value in setups[[*labels, column]].dropna().itertuples(index=False):
                gauge.add_metric(names, value.timestamp() if isinstance(value, pd.Timestamp) else float(value))
            yield gauge
        said = "1 if the setup needs attention for this reason."
        attention = GaugeMetricFamily("calarchive_attention", said, labels=["setup", "reason"])
        for row in setups.itertuples():
            for reason in CONCERNS:
                attention.add_metric([row.setup, reason], reason in row.concerns)
        yield attention


@router.get("/health", **gives(ref("Health")))
def health(request: Request, archive: Opened) -> Response:
    """200 if the archive's database answers, and 503 if it does not."""
    try:
        archive.setups()
    except ArchiveError as error:
        detail = "the database does not answer" if request.app.state.is_private else str(error)
        return JSONResponse({"status": "down", "version": VERSION, "detail": detail}, 503)
    return JSONResponse({"status": "ok", "version": VERSION})


@router.get("/metrics", **gives(None, "text/plain"))
def metrics(archive: Opened, max_age_hours: MaxAge) -> Response:
    """Each setup's status, for Prometheus."""
    return Response(generate_latest(_Scrape(archive, max_age_hours)), media_type=TEXT_FORMAT)
