"""The page that lists the API's routes, each with an example for this archive."""

import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

import pandas as pd
from fastapi import APIRouter, Response

from ...exports.records import records
from ...store.rows import ACCEPTED
from ...store.solutions.listing import Filter
from ..parameters import Opened
from .tables import Table, Viewed

OPERATION = "/api/do/"
# What a route's example gives besides the parameters that it requires, and the options of curl that it needs.
ALSO = {"/api/solutions": ("setup",), "/api/drift": ("setup",), "/api/health": ("setup",)}
OPTIONS = {
    "GET /api/solutions/{id}/wavelengths.fits": "--output wave.fits",
    "POST /api/wavelengths": "-X POST",
    "POST /api/ingest": "--data-binary @arc.fits",
    "POST /api/apply": "--data-binary @star.fits --output calibrated.fits",
    "POST /api/do/show": """--json '{"id": 1}'""",
}
TOKEN = '--oauth2-bearer "$CALARCHIVE_TOKEN"'
HEADINGS = {"route": "Route", "role": "Role", "details": "What it does"}
router = APIRouter()


@dataclass(frozen=True)
class Example:
    """One route, and a call of it."""

    route: str
    role: str
    details: str
    parameters: str
    command: str
    link: str | None


@router.get("/api")
def routes(view: Viewed, archive: Opened) -> Response:
    """Show every route. The plain ones, and one of the operations, have a command that can be copied."""
    request, first = view.request, records(archive.solutions(Filter(status=ACCEPTED), limit=1))
    first = first or records(archive.solutions(limit=1))
    arc: dict[str, Any] = first[0] if first else {"id": 1, "setup": "SETUP", "observed_at": "2024-01-31T02:15:00"}
    values = {"id": arc["id"], "setup": arc["setup"], "at": arc["observed_at"][:19], "record": "my-job"}
    server, is_private = str(request.base_url).rstrip("/"), request.app.state.is_private
    every = [
        _example(method.upper(), path, about, values, server, is_private)
        for path, methods in request.app.openapi()["paths"].items()
        for method, about in methods.items()
    ]
    operations = pd.DataFrame([vars(each) for each in every if OPERATION in each.route])[list(HEADINGS)]
    examples = [each for each in every if OPERATION not in each.route or each.route in OPTIONS]
    return view.answer("api", [Table("operations", "The operations", operations, HEADINGS)], examples=examples)


def _example(
    method: str, path: str, about: dict[str, Any], values: dict[str, Any], server: str, is_private: bool
) -> Example:
    route, role = f"{method} {path}", about.get("x-role", "anyone")
    parameters = [each for each in about.get("parameters", []) if each["in"] == "query"]
    given = [each["name"] for each in parameters if each["required"] or each["name"] in ALSO.get(path, ())]
    values = values | {"name": "arc.fits" if path.endswith("ingest") else "star.fits"}
    query = urlencode({name: values[name] for name in given}, safe=":/")
    address = path.replace("{id}", str(values["id"])) + (f"?{query}" if query else "")
    # The server's name comes from the request, and goes into a command that someone will run.
    url = re.sub(r"[^\w.:/\[\]-]", "", server) + address
    words = ["curl", TOKEN if is_private or role != "anyone" else "", OPTIONS.get(route, ""), f"'{url}'"]
    names = ", ".join(each["name"] for each in parameters)
    command = " ".join(filter(None, words))
    return Example(route, role, about.get("description", ""), names, command, address if method == "GET" else None)
