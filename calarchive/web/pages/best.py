"""The page that finds the best calibration for a setup at a time."""

from functools import partial
from typing import Annotated, Any
from urllib.parse import urlencode

import pandas as pd
from fastapi import APIRouter, Response

from ...apply.choice import NoCalibration
from ...archive import local_backend
from ...errors import BadRequest
from ...exports.records import plain, records
from ...options import Rules
from ...store.clock import last_write
from ...store.setups import names_matching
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
    form, setups = Form(setup=setup, at=at, max_age_hours=max_age_hours, as_of=as_of), archive.setups()
    name, time = form.read("setup", partial(_one_of, setups)), form.read("at", as_moment)
    age, replayed = form.read("max_age_hours", as_hours), form.read("as_of", partial(as_moment, end_of_day=True))
    if before and interpolate:
        form.problems["interpolate"] = "to interpolate takes a later arc too, so untick this or “Only before”"
    if time and not form.typed["setup"]:
        form.problems["setup"] = "choose a setup"
    form.typed["at"] = form.typed["at"] or iso(now())[:19]
    policy = next((each for each in records(archive.policies(name)) if each["setup"] == name), {}) if name else {}
    ticked = {
        "before": policy.get("before") and not interpolate if before is None else before,
        "interpolate": policy.get("interpolate") and not before if interpolate is None else interpolate,
    }
    shown: dict[str, Any] = {"form": form, "setups": setups, "about": name or "", "policy": policy, "ticked": ticked}
    if form.problems or not (name and time):
        return view.answer("best", [], form.status, **shown)
    # A download is of the archive as it stands now, whatever is ingested before the link is followed.
    with local_backend(archive).database.reading() as tx:
        view.pinned = {"as_of": (replayed or last_write(tx)).strftime("%Y-%m-%dT%H:%M:%S.%f")}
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


def _one_of(setups: list[str], text: str) -> str:
    """Return the one setup that a name, a part of one or a pattern means."""
    if len(found := sorted(names_matching(setups, text))) != 1:
        raise BadRequest(
            f"{text!r} could mean {', '.join(found)}; choose one" if found else f"no setup matches {text!r}"
        )
    return found[0]


def _candidates(rows: list[dict[str, Any]]) -> Table:
    return Table("candidates", "Candidates", pd.DataFrame(rows, columns=[*CANDIDATES, "status"]), CANDIDATES)
