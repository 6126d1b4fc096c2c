"""List the recorded uses of calibrations, and forget products."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..errors import BadRequest, FileError, NotFound
from ..history.decisions import record
from ..named import Mention
from ..store import products as stored
from ..store.database import Transaction
from ..store.frames import files_starting
from ..store.rows import FORGET, Inputs, ProductRow
from ..store.setups import find_setups
from ..store.solutions.listing import Filter
from ..store.solutions.query import solution_row
from ..store.watches import CURRENT
from .affected import time_range
from .locations import Locations
from .products import FORGOTTEN
from .staleness import stale_channels

if TYPE_CHECKING:
    import pandas as pd

TIME = "datetime64[us, UTC]"
COLUMNS = {
    **dict.fromkeys(("uid", "name", "science", "output", "host", "setup"), "object"),
    "observed_at": TIME,
    **dict.fromkeys(("solution_id", "second_solution_id"), "Int64"),
    **dict.fromkeys(("fit", "state"), "object"),
    **dict.fromkeys(("applied_at", "as_of", "ended_at"), TIME),
}


def uses_table(
    tx: Transaction, locations: Locations, files: Sequence[Mention], solution_id: int | None, which: Filter
) -> pd.DataFrame:
    """Return a row for each channel of each use. A product that has ended is listed only if its file is named."""
    import pandas as pd

    since, until = time_range(which)
    setups = None if which.setup is None else set(find_setups(tx, which.setup).values())
    solutions = None if solution_id is None else stored.solutions_made_from(tx, [solution_row(tx, solution_id).id], ())
    if files:
        products = list({each.id: each for file in files for each in _products_of(tx, file)}.values())
    else:
        products = stored.products_using(tx, solutions, ()) if solutions else stored.standing_products(tx, since, until)
    products = [
        e
        for e in products
        if (since or e.recipe.observed_at) <= e.recipe.observed_at <= (until or e.recipe.observed_at)
    ]
    fits, rows = stored.fits_of(tx, (each.id for each in products)), []
    for product in products:
        shared = _about(tx, locations, product)
        for needs, inputs, fit in zip(product.recipe.needs, product.recipe.inputs, fits[product.id], strict=True):
            if (setups is None or needs.setup in setups) and (solutions is None or solutions & _solutions_in(inputs)):
                own = {"setup": needs.setup, "solution_id": inputs.solution, "second_solution_id": inputs.second}
                rows.append(shared | own | {"fit": fit})
    return pd.DataFrame({name: pd.Series([row[name] for row in rows], dtype=kind) for name, kind in COLUMNS.items()})


def _products_of(tx: Transaction, file: Mention) -> list[ProductRow]:
    """Return the products that a file belongs to; or else those made from it, as a science or calibration frame."""
    if not file.hashes:
        raise FileError(f"{file.given}: no such file; calarchive uses, with no file, lists every product")
    if own := stored.products_holding(tx, file.hashes, file.uid):
        return own
    if any(files_starting(tx, each) for each in file.hashes):
        made_with = stored.products_using(tx, stored.solutions_made_from(tx, (), file.hashes), file.hashes)
        return [*made_with, *stored.products_of_frame(tx, file.hashes)]
    if made_of := stored.products_of_frame(tx, file.hashes):
        return made_of
    cause = f"its CALUID, {file.uid}, is not of this archive" if file.uid else "the archive has recorded no use of it"
    raise NotFound(f"{file.given}: {cause}")


def _solutions_in(inputs: Inputs) -> set[int | None]:
    return {inputs.solution, inputs.second, inputs.reference, inputs.second_reference, *inputs.companions}


def _about(tx: Transaction, locations: Locations, product: ProductRow) -> dict[str, Any]:
    is_stale = not product.ended and product.freshness != CURRENT and stale_channels(tx, product)
    place = locations.place_of(product)
    return {
        "uid": product.uid,
        "name": product.label,
        "science": locations.path(product.science_place) or None,
        "output": place and place.path,
        "host": (place.host if place else product.host) or None,
        "observed_at": product.recipe.observed_at,
        "state": product.ended or ("out of date" if is_stale else "current"),
        **{name: getattr(product, name) for name in ("applied_at", "as_of", "ended_at")},
    }


def forget(tx: Transaction, uids: Sequence[str], by: str | None) -> int:
    """End products, so that `affected` and `redo` pass over them. Return how many. No file is touched."""
    found = {each.uid: each for each in stored.products_by_uid(tx, uids)}
    if unknown := [each for each in uids if each not in found]:
        raise NotFound(f"the archive has no product {unknown[0]!r}; calarchive uses shows the IDs")
    if not uids:
        raise BadRequest("name the products to forget, by the IDs that calarchive uses shows")
    standing = [each for each in found.values() if not each.ended]
    for each in standing:
        record(tx, FORGET, "given to uses --forget", by, options={"uid": each.uid})
    stored.end_products(tx, (each.id for each in standing), FORGOTTEN)
    return len(standing)
