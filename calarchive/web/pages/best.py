"""The page that finds the best calibration for a setup at a time."""

from collections.abc import Collection
from functools import partial
from typing import Annotated, Any
from urllib.parse import urlencode

import pandas as pd
from fastapi import APIRouter, Response

from ...apply.choice import NoCalibration
from ...archive import local_backend
from ...errors import BadRequest
from ...exports.records import plain
from ...history.policy import policy_of
from ...options import Rules
from ...store.clock import last_write
from ...store.setups import find_setups, names_matching, setups_in_use
from ...store.solutions.timeline import Timeline
from ...times import as_hours, as_moment, iso, now
from ..parameters import Opened, Zoned
from .forms import Form
from .tables import Table, Viewed
from .words import in_words

CANDIDATES = {"id": "ID", "file": "File", "observed_at": "Taken [UTC]", "age_hours": "Away", "verdict": "Verdict"}
router = APIRouter()


@router.get("/best")
def best(
    view: Viewed,
    archive: Opened,
    setup: str = "",
    at: Annotated[str, Zoned] = "",
    max_age_hours: str = "",
    as_of: Annotated[str, Zoned] = "",
    before: bool | None = None,
    interpolate: bool | None = None,
) -> Response:
    """Show the form; and once it names a setup and a time, the answer with its downloads."""
    form = Form(setup=setup, at=at, max_age_hours=max_age_hours, as_of=as_of)
    age, replayed = form.read("max_age_hours", as_hours), form.read("as_of", partial(as_moment, end_of_day=True))
    with local_backend(archive).database.reading() as tx:
        # A setup that has been renamed or split since is still there for an earlier time.
        setups, every = list(setups_in_use(tx).values()), {name: id for id, name in find_setups(tx, None).items()}
        name, time = form.read("setup", partial(_one_of, setups, every)), form.read("at", as_moment)
        policy = policy_of(Timeline(tx, every[name], replayed)) if name else {}
        # A download is of the archive as it stands now, whatever is ingested before the link is followed.
        view.pinned = {"as_of": min(filter(None, (replayed, last_write(tx)))).strftime("%Y-%m-%dT%H:%M:%S.%f")}
    setups = sorted({*setups, name}) if name else setups
    if before and interpolate:
        form.problems["interpolate"] = "to interpolate takes a later arc too, so untick this or “Only before”"
    if time and not form.typed["setup"]:
        form.problems["setup"] = "choose a setup"
    form.typed["at"] = form.typed["at"] or iso(now())[:19]
    ticked = {
        "before": policy.get("before") and not interpolate if before is None else before,
        "interpolate": policy.get("interpolate") and not before if interpolate is None else interpolate,
    }
    shown: dict[str, Any] = {"form": form, "setups": setups, "about": name or "", "policy": policy, "ticked": ticked}
    if form.problems or not (name and time):
        return view.answer("best", [], form.status, **shown)
    rules = Rules(max_age_hours=age, before=before, interpolate=interpolate, as_of=replayed)
    try:
        choice = plain(archive.best(setup=name, at=time, rules=rules)[0])
    except NoCalibration as error:
        return view.answer("best", [_candidates(plain(error.candidates))], 404, **shown, refusal=str(error))
    asked = {"setup": name, "at": form.typed["at"], "max_age_hours": age, "before": before, "interpolate": interpolate}
    query = urlencode(
        {
            key: str(value).lower() if isinstance(value, bool) else value
            for key, value in (asked | view.pinned).items()
            if value is not None
        }
    )
    warnings = list(map(in_words, choice["warnings"]))
    return view.answer(
        "best", [_candidates(choice["candidates"])], **shown, choice=choice, warnings=warnings, query=query
    )


def _one_of(setups: list[str], former: Collection[str], text: str) -> str:
    """Return the one setup that a name, a part of one or a pattern means. A former setup needs its whole name."""
    if text in former and not any(each.startswith(f"{text}/") for each in setups):
        return text
    if len(found := sorted(names_matching(setups, text))) != 1:
        raise BadRequest(
            f"{text!r} could mean {', '.join(found)}; choose one" if found else f"no setup matches {text!r}"
        )
    return found[0]


def _candidates(rows: list[dict[str, Any]]) -> Table:
    return Table("candidates", "Candidates", pd.DataFrame(rows, columns=[*CANDIDATES, "status"]), CANDIDATES)
