"""The page of one solution, and its plots."""

import re
from typing import Any

import pandas as pd
from fastapi import APIRouter, Response

from ...archive import local_backend
from ...exports.export import describe
from ...exports.records import cell, records
from ...plots.style import DRAWING, render
from ...store.finding import REPLACED, every_solution
from ...store.rows import WITHDRAW, WITHDRAWN
from ..parameters import Opened
from .night import night_of
from .tables import PRODUCT_HEADINGS, Table, Viewed, without_places
from .words import CHECKS, DECISIONS, MEANINGS, in_words

FACTS = {"setup": "Setup", "observed_at": "Taken [UTC]", "night": "Night", "m0": "Reddest order", "n_lines": "Lines"}
FACTS |= {"resolving_power": "Resolving power", "scatter_m_s": "Scatter [m/s]", "precision_m_s": "Precision [m/s]"}
FACTS |= {"source": "Lamp"}
RESTS_ON = {"anchor_id": "Rests on solution", "seeded_from": "Started from solution"}
CHECK_HEADINGS = {"check": "Check", "measured": "Value", "needed": "Needed", "passed": "Passed"}
DECISION_HEADINGS = {"made_at": "When [UTC]", "made_by": "Who", "decision": "What", "reason": "Why"}
DECISION_HEADINGS |= {"details": "Details"}
LINES = {"row": "Row", "order": "Order", "pixel": "Pixel", "wavelength": "Vacuum λ [Å]", "species": "Species"}
LINES |= {"residual_m_s": "Residual [m/s]", "error_m_s": "Its error", "snr": "S/N", "fitted": "Fitted"}
router = APIRouter()


@router.get("/solutions/{id}")
def solution(view: Viewed, archive: Opened, id: int) -> Response:
    """Show one solution, with its checks, the decisions about it and the products that were made from it."""
    record = archive.show(id)
    with local_backend(archive).database.reading() as tx:
        alike = records(every_solution(tx, sha256=record.sha256))
    facts: dict[str, Any] = describe(record) | {"night": night_of(record.observed_at).isoformat()}
    facts["status"] = status = next(each["status"] for each in alike if each["id"] == id)
    withdrawals = [f"{each['made_by']}: {each['reason']}" for each in facts["decisions"] if each["kind"] == WITHDRAW]
    facts["reason"] = (
        None if status == REPLACED else withdrawals[-1] if status == WITHDRAWN and withdrawals else record.reason
    )
    figures = {name: value for name, value in facts.items() if not isinstance(value, list | dict)}
    standing = [each for each in alike if status == REPLACED and each["status"] != REPLACED]
    header = pd.DataFrame(list(record.header.items()), columns=["keyword", "value"], dtype=object)
    products = without_places(archive.uses(solution=id))
    tables = [
        Table("lines", "Matched lines", archive.lines(id), LINES),
        Table("figures", "Figures", pd.DataFrame([figures]), FACTS | {k: v for k, v in RESTS_ON.items() if facts[k]}),
        Table("checks", "Checks", _checks(facts["checks"]), CHECK_HEADINGS),
        Table("decisions", "Decisions about it", _decisions(facts["decisions"]), DECISION_HEADINGS),
        Table("products", "Products made from it", products, PRODUCT_HEADINGS | {"state": "State"}),
        Table("header", "Header", header, {"keyword": "Keyword", "value": "Value"}),
    ]
    return view.answer(
        "solution",
        tables,
        about=id,
        facts=facts,
        reason=in_words(facts["reason"] or ""),
        meaning=MEANINGS[status],
        has_wavelengths=record.solution is not None,
        successors=[each for each in standing if each["setup"] == record.setup] or standing,
    )


def _checks(checks: list[dict[str, Any]]) -> pd.DataFrame:
    shown = [
        {"check": CHECKS.get(each["name"], each["name"]), "measured": each["value"]}
        | {"needed": f"{'at least' if each['at_least'] else 'at most'} {each['limit']:g}"}
        | each
        for each in checks
    ]
    return pd.DataFrame(shown, columns=[*CHECK_HEADINGS, "name", "limit", "at_least"])


def _decisions(decisions: list[dict[str, Any]]) -> pd.DataFrame:
    def is_hash(value: Any) -> bool:
        return isinstance(value, str) and bool(re.fullmatch("[0-9a-f]{64}", value))

    def details(options: dict[str, Any]) -> str:
        return "; ".join(
            f"{name.replace('_', ' ')}: {cell('sha256' if is_hash(value) else name, value)}"
            for name, value in options.items()
        )

    shown = [
        each | {"decision": DECISIONS.get(each["kind"], each["kind"]), "details": details(each["options"])}
        for each in decisions
    ]
    return pd.DataFrame(shown, columns=[*DECISION_HEADINGS, "kind"])


@router.get("/solutions/{id}/plot.png")
def plot(archive: Opened, id: int, diagnostics: bool = False) -> Response:
    """Draw a solution's lines and residuals, or the solver's working."""
    with DRAWING:
        return Response(render(archive.plot(id, diagnostics=diagnostics), "png"), media_type="image/png")
