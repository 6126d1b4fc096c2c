"""Tell which products are out of date: those that the archive would now make from other inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

from ..reading.profiles.profile import matches
from ..store.clock import last_write
from ..store.database import Database, Transaction
from ..store.decisions import profiles_in_force
from ..store.frames import frame_row
from ..store.products import count_touched, touched_products
from ..store.rows import Inputs, Needs, ProductRow
from ..store.solutions.query import solution_row
from ..store.watches import CURRENT, STALE, Watch, has_changed_since, set_freshness, set_watches
from .inputs import Exposure, Selection, select
from .products import rules_from_stored
from .watching import arc_watches, night_watches, target_watches

# Products that one transaction looks at.
BATCH = 200


@dataclass(frozen=True)
class StaleChannel:
    """A product's channel that is out of date: the inputs that it used, and those that would be selected now."""

    needs: Needs
    used: Inputs
    new: Selection | None
    profile: str | None = None
    """The name of a profile that has come since, and that may read the frame in another way."""


def stale_channels(tx: Transaction, product: ProductRow) -> list[StaleChannel]:
    """Return the channels that would now be made from other inputs, or from none."""
    return _stale_among(tx, product, _selected_now(tx, product))


def _selected_now(tx: Transaction, product: ProductRow) -> list[Selection | None] | None:
    """Select each channel's inputs as the archive would now.

    Return None for a product that replays the past, which does not change.
    """
    recipe, rules = product.recipe, rules_from_stored(product.recipe.rules)
    if product.complete and rules.replayed_at and rules.replayed_at <= product.applied_at:
        return None
    return select(tx, Exposure(recipe.science_sha256, recipe.observed_at), recipe.needs, rules, recipe.inputs)[0]


def _stale_among(
    tx: Transaction, product: ProductRow, selections: Sequence[Selection | None] | None
) -> list[StaleChannel]:
    if selections is None:
        return []
    channels = map(StaleChannel, product.recipe.needs, product.recipe.inputs, selections)
    if profile := _later_profile(tx, product):
        return [replace(each, profile=profile) for each in channels]
    return [each for each in channels if not (product.complete and each.new and _is_same(each.used, each.new.inputs))]


def _later_profile(tx: Transaction, product: ProductRow) -> str | None:
    """Return the name of a profile that came after the product and would now read its frame.

    The frame may be gone, so its arc's header stands in for its own.
    """
    recipe, options = product.recipe, product.recipe.options or {}
    if "tried_profiles" not in options or (options.get("reading", {}).get("profiles") and options["profile"]):
        return None
    in_force = profiles_in_force(tx, None, recipe.observed_at)
    if all(each.sha256 in options["tried_profiles"] for each in in_force):
        return None
    cards = frame_row(tx, solution_row(tx, recipe.inputs[0].solution).frame_id).header
    for each in in_force:
        by_cards = {name: pattern for name, pattern in each.match.items() if name == "@FILE" or name[0] != "@"}
        if each.sha256 == options["profile"] or matches(
            by_cards, cards | {"@FILE": PurePath(recipe.science_path).name}
        ):
            return None if each.sha256 in options["tried_profiles"] else each.name
    return None


def _is_same(used: Inputs, new: Inputs) -> bool:
    """Return whether the inputs that were used are still those that would be selected.

    A file that has been pruned since makes no product stale, but one that has come back does.
    """
    return replace(new, lacking=used.lacking) == used and set(used.lacking) <= set(new.lacking)


def review_products(database: Database, everything: bool = False) -> None:
    """Check the products that changes to the archive have touched, and mark each as current or stale.

    That lets `affected` pass over the current ones, but no answer depends on it. So unless `everything` is asked for, a
    command does only a share of a large backlog.
    """
    with database.reading() as tx:
        backlog = count_touched(tx)
    last_id = 0
    for _ in range(0, backlog if everything else min(backlog, max(BATCH, backlog // 4)), BATCH):
        with database.reading() as tx:
            seen_at, products = last_write(tx), touched_products(tx, last_id, BATCH)
            watches = {each.id: _watches_if_current(tx, each) for each in products if each.complete}
        with database.writing() as tx:
            if not products or has_changed_since(tx, seen_at):  # whoever changed it will look again
                return
            for product_id, own in watches.items():
                set_freshness(tx, [product_id], STALE if own is None else CURRENT)
                if own is not None:
                    set_watches(tx, product_id, own)
        last_id = products[-1].id


def _watches_if_current(tx: Transaction, product: ProductRow) -> list[Watch] | None:
    if _stale_among(tx, product, selections := _selected_now(tx, product)):
        return None
    chosen, time = [each for each in selections or () if each], product.recipe.observed_at
    watches = arc_watches(tx, time, chosen, rules_from_stored(product.recipe.rules)) if chosen else []
    watches += target_watches(chosen[0].needs) if chosen else []
    return watches + [watch for each in chosen for watch in night_watches(time, each, each.inputs)]
