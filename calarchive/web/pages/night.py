"""The page of one night: its arcs, its darks and flats, what was set aside, and the products."""

from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated

import pandas as pd
from fastapi import APIRouter, Query, Response

from ...archive import local_backend
from ...history.night_frames import shown_names
from ...options import NIGHT_KINDS
from ...store.attempts import set_aside
from ...store.database import Transaction
from ...store.decisions import decisions_about
from ...store.finding import REPLACED, Period, every_night_frame, every_solution, nearest_exposures
from ...store.rows import ACCEPTED, OTHER, UNSOLVED, WITHDRAW, WITHDRAWN
from ...store.solutions.listing import Filter
from ...times import as_moment, now
from ..parameters import Opened
from .forms import Form
from .tables import ARC_HEADINGS, FRAME_HEADINGS, PRODUCT_HEADINGS, Table, Viewed, without_places

# A night is the 24 hours from this hour of its date, in UTC. Headers do not agree on the sign of a site's longitude.
NOON = 12
ARCS = ARC_HEADINGS | {"source": "Lamp", "n_lines": "Lines", "scatter_m_s": "Scatter [m/s]", "reason": "Remark"}
FRAMES = FRAME_HEADINGS | {"exposure_s": "Exposure [s]", "chip_temperature_c": "Chip [°C]"}
ASIDE = {"file": "File", "kind": "Kind", "id": "Solution", "observed_at": "Taken [UTC]", "status": "Status"}
ASIDE |= {"reason": "Why"}
SKIPPED_BECAUSE = {
    UNSOLVED: "no arc was found in it; it is tried again when a flat arrives",
    OTHER: "it was said to be no dark, flat or bias",
}
router = APIRouter()


def night_of(moment: datetime, hour: int = NOON) -> date:
    """Return the date of the night that holds a moment."""
    return (moment - timedelta(hours=hour)).date()


@router.get("/night")
def night(
    view: Viewed,
    archive: Opened,
    typed: Annotated[str, Query(alias="date")] = "",
    hour: Annotated[int, Query(ge=0, le=23)] = NOON,
) -> Response:
    """Show the night of a date, or by default the latest that has any frame."""
    form = Form(date=typed)
    moment = form.read("date", as_moment)
    if form.problems:
        return view.answer("night", [], form.status, form=form, hour=hour)
    with local_backend(archive).database.reading() as tx:
        far = now() + timedelta(days=36500)
        day = night_of(moment or nearest_exposures(tx, (far, far))[0] or now(), hour)
        day = moment.date() if moment and ":" not in typed and moment.time() == time() else day
        start = datetime.combine(day, time(hour), UTC)
        period = start, start + timedelta(days=1)
        tables = _frames(tx, period)
        earlier, later = (each and night_of(each, hour) for each in nearest_exposures(tx, period))
    uses = without_places(archive.uses(which=Filter(since=period[0], until=period[1] - timedelta.resolution)))
    tables.append(Table("products", "Products", uses, PRODUCT_HEADINGS | {"state": "State"}))
    form.typed["date"] = view.pinned["date"] = day.isoformat()
    return view.answer("night", tables, form=form, hour=hour, about=day, earlier=earlier, later=later)


def night_frames(tx: Transaction, period: Period | None = None) -> pd.DataFrame:
    """Return the files that have no solution, with their cameras' names as they are shown, and why any is not used."""
    frames = every_night_frame(tx, period)
    is_skipped = ~frames.kind.isin(NIGHT_KINDS) & (frames.status == ACCEPTED)
    return frames.assign(
        setup=frames.setup.map(shown_names(tx)),
        status=frames.status.mask(is_skipped, "skipped"),
        reason=frames.reason.mask(is_skipped, frames.kind.map(SKIPPED_BECAUSE)),
        kind=frames.kind.where(frames.kind.isin(NIGHT_KINDS), "unknown"),
    )


def _frames(tx: Transaction, period: Period) -> list[Table]:
    arcs, frames = every_solution(tx, period), night_frames(tx, period)
    gone = arcs[arcs.status == WITHDRAWN].drop_duplicates(["sha256", "setup"], keep="last")
    arcs = arcs[~arcs.status.isin([WITHDRAWN, REPLACED])]
    why = {
        sha256: f"{each.made_by}: {each.reason}"
        for sha256, decisions in decisions_about(tx, gone.sha256).items()
        for each in decisions
        if each.kind == WITHDRAW
    }
    failures = set_aside(tx)
    stuck = arcs[arcs.sha256.isin(list(failures))]
    stuck = stuck.assign(status="not solved again", reason=stuck.sha256.map(failures))
    unused = (arcs[arcs.status != ACCEPTED], gone.assign(reason=gone.sha256.map(why)), stuck)
    rows = [row | {"kind": "arc"} for each in unused for row in each.to_dict("records")]
    rows += frames[frames.status != ACCEPTED].to_dict("records")
    aside = pd.DataFrame(rows, columns=[*ASIDE, "setup", "sha256"]).astype({"id": "Int64"})
    return [
        Table("arcs", "Arcs", arcs, ARCS),
        Table("frames", "Darks, flats and biases", frames[frames.status == ACCEPTED], FRAMES),
        Table("aside", "Skipped or set aside", aside.sort_values("observed_at", kind="stable"), ASIDE),
    ]
