"""A setup's policy: the limits by which its calibrations are chosen, unless a command gives its own."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..errors import BadRequest
from ..options import Rules
from ..store.database import Transaction
from ..store.decisions import policy_decisions
from ..store.setups import setups_in_use
from ..store.solutions.timeline import Timeline

if TYPE_CHECKING:
    import pandas as pd

NO_LIMITS = {"max_age_hours": None, "before": False, "interpolate": False}


def policy_of(timeline: Timeline) -> dict[str, Any]:
    """Return a setup's limits. A later decision overrules the same limit of an earlier one, and leaves the others."""
    decisions = policy_decisions(timeline.tx, {timeline.setup_id, timeline.parent_id}, timeline.as_of)
    return NO_LIMITS | {name: value for each in decisions for name, value in each.options.items()}


def with_policy(timeline: Timeline, rules: Rules) -> Rules:
    """Return the rules with the setup's limits in place of those that they leave open."""
    return replace(rules, **policy_of(timeline) | limits_in(rules))


def check_limits(rules: Rules) -> None:
    """Raise BadRequest if the maximum age is negative or NaN, or if `before` and `interpolate` are both set."""
    if rules.max_age_hours is not None and not rules.max_age_hours >= 0:
        raise BadRequest(f"the maximum age must be zero or more, not {rules.max_age_hours}")
    if rules.before and rules.interpolate:
        raise BadRequest("interpolation needs an arc after the frame, which --before rules out")


def limits_in(rules: Rules) -> dict[str, Any]:
    """Return the limits that the rules give. Interpolating and taking only earlier arcs rule each other out."""
    given = {name: value for name in NO_LIMITS if (value := getattr(rules, name)) is not None}
    limits = {"interpolate": False} if given.get("before") else {"before": False} if given.get("interpolate") else {}
    return limits | given | ({"max_age_hours": None} if given.get("max_age_hours") == math.inf else {})


def policy_table(tx: Transaction, setup: str | None) -> pd.DataFrame:
    """Return each setup's limits, with the last decision about them."""
    import pandas as pd

    rows = []
    for setup_id, name in setups_in_use(tx, setup).items():
        timeline = Timeline(tx, setup_id)
        decisions = policy_decisions(tx, {setup_id, timeline.parent_id}, None)
        rows.append({"setup": name} | policy_of(timeline) | (decisions[-1]._asdict() if decisions else {}))
    kinds = {"setup": "object", "max_age_hours": "float64", "before": "bool", "interpolate": "bool"}
    kinds |= {"made_by": "object", "made_at": "datetime64[us, UTC]", "reason": "object"}
    return pd.DataFrame({name: pd.Series([row.get(name) for row in rows], dtype=kind) for name, kind in kinds.items()})
