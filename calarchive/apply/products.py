"""Each product's recipe: recording it, and telling whether it is stale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..files import path_text
from ..options import Rules
from ..store.blazes import add_blaze
from ..store.database import Transaction
from ..store.decisions import add_profile, decisions_about
from ..store.frames import frame_row
from ..store.night import night_frame
from ..store.products import add_product, standing_products
from ..store.rows import (
    ACCEPTED,
    FLAGGED,
    REFILE,
    WITHDRAW,
    ChannelResult,
    Inputs,
    Needs,
    ProductRecipe,
    ProductRow,
    SkyRow,
)
from ..store.setups import all_setups
from ..store.solutions.query import Extra, solution_row
from ..times import now
from .choice import Choice
from .select import Exposure, Selection, select

if TYPE_CHECKING:
    import pandas as pd

    from .calibrate import Calibration
    from .science import Science


def rules_as_stored(rules: Rules) -> dict[str, Any]:
    stored: dict[str, Any] = {name: getattr(rules, name) for name in ("max_age_hours", "before", "interpolate")}
    stored |= {"force": True} if rules.force else {}
    stored |= {} if rules.simultaneous else {"simultaneous": False}
    stored |= {} if rules.zero_point == "arc" else {"zero_point": rules.zero_point}
    return stored | ({"as_of": as_of.isoformat()} if (as_of := rules.replayed_at) else {})


def record_product(
    tx: Transaction,
    output_path: str,
    science: Science,
    made: Sequence[Calibration],
    rules: Rules,
    options: dict[str, Any],
    files: dict[str, str],
) -> int:
    frame = science.frame
    for profile in science.request.profiles:
        add_profile(tx, profile)
    for blaze in filter(None, (each.blaze for each in made)):
        add_blaze(tx, blaze)
    needs, inputs = tuple(each.needs for each in made), tuple(each.inputs for each in made)
    about = (path_text(frame.path), frame.sha256, frame.identified(), rules_as_stored(rules), options)
    recipe = ProductRecipe(*about, needs, inputs, files)
    return add_product(tx, output_path, recipe, list(map(_result, made)), now())


def _result(made: Calibration) -> ChannelResult:
    choice, sky = made.choice, made.sky
    arcs = (choice.second_weight, choice.drift_m_s or 0.0)
    return ChannelResult(
        choice.fit, SkyRow(sky.offset_m_s, sky.error_m_s, sky.noise_m_s, sky.source, *arcs) if sky else None
    )


@dataclass(frozen=True)
class StaleChannel:
    needs: Needs
    used: Inputs
    new: Selection | None


def stale_channels(tx: Transaction, product: ProductRow) -> list[StaleChannel]:
    """Those that would now be made from other inputs, or from none."""
    recipe, rules = product.recipe, Rules(**product.recipe.rules)
    if product.complete and rules.replayed_at and rules.replayed_at <= product.applied_at:
        return []  # the past does not change
    exposure = Exposure(recipe.science_sha256, recipe.observed_at)
    selections = select(tx, exposure, recipe.needs, rules, recipe.inputs)[0]
    channels = (StaleChannel(*each) for each in zip(recipe.needs, recipe.inputs, selections, strict=True))
    return [each for each in channels if not (product.complete and each.new and each.new.inputs == each.used)]


def stale_products(tx: Transaction) -> list[tuple[ProductRow, list[StaleChannel]]]:
    return [(each, stale) for each in standing_products(tx) if (stale := stale_channels(tx, each))]


def affected(tx: Transaction) -> pd.DataFrame:
    import pandas as pd

    rows = []
    for product, channels in stale_products(tx):
        for each in channels:
            about = (product.recipe.science_path, product.output_path, each.needs.setup, product.applied_at)
            new = (each.new.choice.id, each.new.choice.file) if each.new else (None, None)
            why = _why(tx, each) if product.complete else "the command that wrote it did not finish"
            rows.append((*about, each.used.solution, *new, why))
    names = ["science", "output", "setup", "applied_at", "used_id", "id", "file", "reason"]
    return pd.DataFrame(rows, columns=names).astype({"used_id": "Int64", "id": "Int64"})


def _why(tx: Transaction, stale: StaleChannel) -> str:
    used, new = stale.used, stale.new
    if new is None or (new.inputs.solution, new.inputs.second) != (used.solution, used.second):
        arcs = [each for each in (used.solution, used.second) if each]
        lapses = (_lapse(tx, each, stale.needs.setup) for each in arcs)
        return next(filter(None, lapses), None) or _passed_over(arcs, new.choice if new else None)
    if (new.inputs.reference, new.inputs.second_reference) != (used.reference, used.second_reference):
        lapses = (_lapse(tx, each, None) for each in (used.reference, used.second_reference) if each)
        return f"in the reference fibre, {next(filter(None, lapses), 'another frame now serves better')}"
    for kind, before, wanted in (
        ("dark", sum(used.darks, ()), sum(new.inputs.darks, ())),
        ("bias", used.biases, new.inputs.biases),
    ):
        if before != wanted:
            fresh = next((night_frame(tx, each) for each in wanted if each not in before), None)
            return f"the {kind} {fresh.path} has come since" if fresh else f"its {kind} no longer fits it"
    if new.inputs.site != used.site:
        return "another site has been given since"
    if new.inputs.companions != used.companions:
        return "the arcs that were taken with its own have changed"
    return "its arc's flat is now another"


def _lapse(tx: Transaction, solution_id: int, setup: str | None) -> str | None:
    """What has happened to a solution that was used, if it can be used no longer."""
    row = solution_row(tx, solution_id, Extra.RECIPE)
    if frame_row(tx, row.frame_id).withdrawn_at:
        later = (each for each in decisions_about(tx, [row.sha256])[row.sha256] if each.id not in row.recipe.decisions)
        if any(each.kind in (REFILE, WITHDRAW) for each in later):
            return f"the frame of solution {row.id} was withdrawn or re-filed"
        return f"the frame of solution {row.id} was read again, for a new flat or for resolve"
    if setup and (name := all_setups(tx)[row.setup_id].name) != setup:
        return f"solution {row.id} is now in the setup {name}; apply again, so that the frame's setting is heeded"
    if row.anchor_id and not solution_row(tx, row.anchor_id).is_usable:
        return f"solution {row.id} rests on solution {row.anchor_id}, which is no longer accepted"
    if row.status != ACCEPTED and (row.superseded_at is None or row.status == FLAGGED):
        return f"solution {row.id} is now {row.status}: {row.reason}"
    return f"solution {row.id} was solved again" if row.superseded_at else None


def _passed_over(used: list[int], new: Choice | None) -> str:
    if new is None:
        return "no arc is allowed any more"
    ruled_out = [each for each in new.candidates if each.id in used and each.verdict.startswith("across")]
    return f"solution {ruled_out[0].id} is now {ruled_out[0].verdict}" if ruled_out else "another arc now serves better"
