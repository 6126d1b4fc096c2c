"""Record a product with its recipe: the last step of calibrating a frame."""

from __future__ import annotations

import math
import os
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import caller
from ..errors import ArchiveUnavailable
from ..history.policy import NO_LIMITS
from ..options import Rules
from ..store.blazes import add_blaze
from ..store.database import Transaction
from ..store.decisions import add_profile
from ..store.products import add_product, drop_product, products_by_uid
from ..store.requests import recall, remember
from ..store.rows import ChannelResult, ProductNotes, ProductRecipe, SkyRow
from ..store.watches import CURRENT, TOUCHED, Watch, has_changed_since, set_watches
from .watching import night_watches, target_watches

if TYPE_CHECKING:
    from .calibrate import Calibration
    from .gather import Gathered
    from .science import Science

# How a product may end.
REPLACED, FORGOTTEN, NOT_WRITTEN = "replaced", "forgotten", "not written"


@dataclass(frozen=True)
class Entry:
    """What is recorded of a product besides its `ProductNotes`: its recipe, its results and its watches."""

    recipe: ProductRecipe
    results: Sequence[ChannelResult]
    watches: Sequence[Watch]
    seen_at: datetime
    """The last write that the choice of its inputs could see."""


def new_uid() -> str:
    """Return an ID for a product. It is random, so that copies of an archive never give out the same one."""
    return uuid.uuid4().hex


def rules_as_stored(rules: Rules) -> dict[str, Any]:
    """Return the rules as JSON. `lifted` names the limits that were switched off, and not just left to the policy."""
    age = None if rules.max_age_hours == math.inf else rules.max_age_hours
    stored: dict[str, Any] = {
        "max_age_hours": age,
        "before": bool(rules.before),
        "interpolate": bool(rules.interpolate),
    }
    if lifted := [name for name in NO_LIMITS if getattr(rules, name) is False or getattr(rules, name) == math.inf]:
        stored["lifted"] = lifted
    stored |= {"force": True} if rules.force else {}
    stored |= {} if rules.simultaneous else {"simultaneous": False}
    stored |= {} if rules.zero_point == "arc" else {"zero_point": rules.zero_point}
    return stored | ({"as_of": as_of.isoformat()} if (as_of := rules.replayed_at) else {})


def rules_from_stored(stored: dict[str, Any]) -> Rules:
    """Rebuild the rules from the JSON that `rules_as_stored` gave."""
    values = {name: value for name, value in stored.items() if name != "lifted"}
    values |= {name: values.get(name) or None for name in ("before", "interpolate")}
    lifted: dict[str, Any] = {name: math.inf if name == "max_age_hours" else False for name in stored.get("lifted", ())}
    return Rules(**values | lifted)


def entry_for(
    science: Science,
    gathered: Gathered,
    made: Sequence[Calibration],
    rules: Rules,
    options: dict[str, Any],
    files: dict[str, str],
) -> Entry:
    """Return the entry to record for a calibrated frame. `files` gives the SHA-256 of each output file, by name."""
    frame, time = science.frame, science.frame.identified()
    needs, inputs = tuple(each.needs for each in made), tuple(each.inputs for each in made)
    options = options | {"profile": frame.profile_sha256, "tried_profiles": list(science.tried_profiles)}
    recipe = ProductRecipe(frame.noted_path, frame.sha256, time, rules_as_stored(rules), options, needs, inputs, files)
    watches = [watch for each in made for watch in night_watches(time, each.materials.selection, each.inputs)]
    return Entry(
        recipe, list(map(_result, made)), [*gathered.watches, *watches, *target_watches(needs[0])], gathered.seen_at
    )


def record_entry(tx: Transaction, notes: ProductNotes, entry: Entry, archive: Path | None = None) -> None:
    """Record a product. If the archive has changed since its inputs were chosen, it is due for another look."""
    _drop_earlier_attempt(tx, notes.uid)
    freshness = TOUCHED if has_changed_since(tx, entry.seen_at) else CURRENT
    recipe = replace(entry.recipe, archive=os.path.realpath(archive) if archive else None)
    set_watches(tx, add_product(tx, notes, recipe, entry.results, freshness), entry.watches)


def _drop_earlier_attempt(tx: Transaction, uid: str) -> None:
    """Drop the product that this same request made before. A client asks again only if it did not get that one."""
    sent_at = caller.current().sent_at
    if earlier := recall(tx):
        if earlier["sent_at"] > sent_at:  # the client gave up on this attempt, and has a later one's product
            raise ArchiveUnavailable("the request has been sent again since, and was answered then")
        for each in products_by_uid(tx, [earlier["uid"]]):
            drop_product(tx, each.id)
    remember(tx, {"uid": uid, "sent_at": sent_at})


def keep_by_products(tx: Transaction, science: Science, made: Sequence[Calibration]) -> None:
    """Store the profiles and the blazes that making the product again would need."""
    for profile in science.request.profiles.every:
        add_profile(tx, profile)
    for blaze in filter(None, (each.blaze for each in made)):
        add_blaze(tx, blaze)


def _result(made: Calibration) -> ChannelResult:
    choice, sky = made.choice, made.sky
    arcs = (choice.second_weight, choice.drift_m_s or 0.0)
    return ChannelResult(
        choice.fit, SkyRow(sky.offset_m_s, sky.error_m_s, sky.noise_m_s, sky.source, *arcs) if sky else None
    )
