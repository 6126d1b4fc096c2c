"""The products that `apply` has written and the uses that programs have recorded, each with its ID and its recipe."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import PurePath
from typing import Any

from sqlalchemy import ColumnElement, case, delete, func, insert, or_, select, update

from ..reading.headers.station import Station
from .clock import stamp
from .database import Transaction
from .rows import Camera, ChannelResult, Inputs, NamedStar, Needs, ProductNotes, ProductRecipe, ProductRow
from .schema import models as m
from .solutions.query import solution_row
from .solutions.save import add_dependencies
from .statements import chunks, columns, into, new_row
from .watches import CURRENT, STALE, TOUCHED, UNWRITTEN

p = m.Product
_ROWS: Any = select(*columns(p, ProductRow)).order_by(p.id)


def add_product(
    tx: Transaction, notes: ProductNotes, recipe: ProductRecipe, results: Sequence[ChannelResult], freshness: str
) -> int:
    """Record a product with its files, channels and inputs, and return its id.

    It is incomplete until `complete_product`, unless it has no files.
    """
    now, exposure = stamp(tx), {"science_sha256": recipe.science_sha256, "observed_at": recipe.observed_at}
    product_id = new_row(
        tx,
        p,
        **notes._asdict(),
        **exposure,
        name=PurePath(notes.output_path).name,
        applied_at=now,
        complete=not recipe.files,
        freshness=UNWRITTEN if recipe.files and freshness == CURRENT else freshness,
        recipe=_as_json(recipe),
    )
    if recipe.files:
        files = [{"product_id": product_id, "name": name, "sha256": each} for name, each in recipe.files.items()]
        tx.execute(into(m.ProductFile), files)
    shared = exposure | {name: getattr(recipe, name) for name in ("science_path", "rules", "options")}
    shared |= {"output_path": notes.output_path, "applied_at": now, "product_id": product_id}
    for inputs, (fit, sky) in zip(recipe.inputs, results, strict=True):
        used = {"solution_id": inputs.solution, "second_solution_id": inputs.second, "fit": fit}
        setup_id = solution_row(tx, inputs.solution).setup_id
        use_id = new_row(tx, m.Use, **shared, **used, setup_id=setup_id)
        if sky:
            place = {"use_id": use_id, "setup_id": setup_id, "observed_at": recipe.observed_at, "measured_at": now}
            tx.execute(insert(m.SkyOffset), place | sky._asdict())
        add_dependencies(tx, asdict(replace(inputs, site=(), target=())), product_id=product_id)
    return product_id


def complete_product(tx: Transaction, product_id: int) -> None:
    """Record that a product's files are in place."""
    freshness = case((p.freshness == UNWRITTEN, CURRENT), else_=p.freshness)
    tx.execute(update(p).where(p.id == product_id).values(complete=True, freshness=freshness))


def end_products(tx: Transaction, product_ids: Iterable[int], how: str) -> None:
    """Record that these products have ended, and how, and delete their watches.

    One that has ended already is left as it is. Their rows stay, so that a file can still be traced.
    """
    for chunk in chunks(product_ids):
        ended = {"ended_at": stamp(tx), "ended": how, "freshness": None}
        tx.execute(update(p).where(p.id.in_(chunk), p.ended_at.is_(None)).values(ended))
        tx.execute(delete(m.Watch).where(m.Watch.product_id.in_(chunk)))


def set_places(tx: Transaction, product_id: int, **notes: str | None) -> None:
    """Update the columns that say where a product or its science frame is, such as `host` and `place`."""
    tx.execute(update(p).where(p.id == product_id).values(notes))


def set_station(tx: Transaction, product: ProductRow, station: Station) -> None:
    """Add the station to the recipe of an earlier release's product, and mark the product to be checked again."""
    recipe = replace(product.recipe, needs=tuple(replace(each, station=station) for each in product.recipe.needs))
    tx.execute(update(p).where(p.id == product.id).values(recipe=_as_json(recipe), freshness=TOUCHED))


def _as_json(recipe: ProductRecipe) -> dict[str, Any]:
    return asdict(recipe) | {"observed_at": recipe.observed_at.isoformat()}


def products_by_uid(tx: Transaction, uids: Iterable[str]) -> list[ProductRow]:
    """Return the products with these IDs, including those that have ended."""
    return [row for chunk in chunks(uids) for row in _fetch(tx, p.uid.in_(chunk))]


def products_holding(tx: Transaction, sha256s: Sequence[str], uid: str | None) -> list[ProductRow]:
    """Return the products that wrote a file with any of these hashes, or that have this ID."""
    ids = set(tx.scalars(select(m.ProductFile.product_id).where(m.ProductFile.sha256.in_(sha256s))))
    ids |= set(tx.scalars(select(p.id).where(p.uid == uid))) if uid else set()
    return _fetch(tx, p.id.in_(ids)) if ids else []


def products_named(tx: Transaction, name: str) -> list[ProductRow]:
    """Return the standing products of earlier releases with this file name. Their files hold no ID."""
    return _fetch(tx, p.name == name, p.as_of.is_(None), p.ended_at.is_(None))


def uses_recorded_as(tx: Transaction, label: str | None, sha256: str, time: datetime) -> list[ProductRow]:
    """Return the standing uses of an exposure that wrote no file, and were recorded under this name or under none."""
    exposure = (p.science_sha256 == sha256, p.observed_at == time)
    return _fetch(tx, *exposure, p.label.is_not_distinct_from(label), p.place.is_(None), p.ended_at.is_(None))


def products_in_doubt(tx: Transaction, since: datetime | None, until: datetime | None) -> list[ProductRow]:
    """Return the standing products that are not known to be current, of frames from that stretch of time."""
    # A look-up for each, since for all at once a planner may prefer to walk the whole table in the order of its ids.
    rows = [
        row for each in (UNWRITTEN, TOUCHED, STALE) for row in _fetch(tx, p.freshness == each, *_taken(since, until))
    ]
    return sorted(rows, key=lambda row: row.id)


def count_touched(tx: Transaction) -> int:
    """Return the number of products that a change has marked to be checked again."""
    return tx.scalar(select(func.count()).select_from(p).where(p.freshness == TOUCHED)) or 0


def touched_products(tx: Transaction, after_id: int, count: int) -> list[ProductRow]:
    """Return up to `count` products that a change has marked to be checked again, with ids above `after_id`."""
    return list(map(_typed, tx.execute(_ROWS.where(p.freshness == TOUCHED, p.id > after_id).limit(count))))


def standing_products(
    tx: Transaction, since: datetime | None = None, until: datetime | None = None
) -> list[ProductRow]:
    """Return the products that have not ended, of science frames taken from `since` to `until`."""
    return _fetch(tx, p.ended_at.is_(None), *_taken(since, until))


def products_of_frame(tx: Transaction, sha256s: Sequence[str]) -> list[ProductRow]:
    """Return the products that have not ended, of the science frames with these hashes."""
    return _fetch(tx, p.science_sha256.in_(sha256s), p.ended_at.is_(None))


def products_using(tx: Transaction, solution_ids: Iterable[int], sha256s: Iterable[str]) -> list[ProductRow]:
    """Return the standing products that have any of these solutions or files among their inputs."""
    d, ids = m.Dependency, set()
    keys: list[Any] = [d.input_solution_id.in_(each) for each in chunks(solution_ids)]
    for key in keys + [d.input_sha256.in_(each) for each in chunks(sha256s)]:
        ids |= {each for each in tx.scalars(select(d.product_id).where(key)) if each}
    return [row for chunk in chunks(ids) for row in _fetch(tx, p.id.in_(chunk), p.ended_at.is_(None))]


def solutions_made_from(tx: Transaction, solution_ids: Iterable[int], sha256s: Sequence[str]) -> set[int]:
    """Return the ids of these solutions, and of those that are of these files or have one as an input.

    The combs and etalons that take their anchor or their cavity from any of them are included.
    """
    d, s = m.Dependency, m.Solution
    ids = {*solution_ids, *tx.scalars(select(s.id).join(m.Frame).where(m.Frame.sha256.in_(sha256s)))}
    ids |= {each for each in tx.scalars(select(d.solution_id).where(d.input_sha256.in_(sha256s))) if each}
    resting = (select(s.id).where(or_(s.anchor_id.in_(each), s.cavity_from.in_(each))) for each in chunks(ids))
    return ids | {each for query in resting for each in tx.scalars(query)}


def fits_of(tx: Transaction, product_ids: Iterable[int]) -> dict[int, list[str | None]]:
    """Return each product's CALFIT, by channel."""
    found: dict[int, list[str | None]] = {}
    for chunk in chunks(product_ids):
        query = select(m.Use.product_id, m.Use.fit).where(m.Use.product_id.in_(chunk)).order_by(m.Use.id)
        for product_id, fit in tx.execute(query):
            found.setdefault(product_id or 0, []).append(fit)
    return found


def _taken(since: datetime | None, until: datetime | None) -> list[ColumnElement[bool]]:
    """Return the SQL conditions that a product's science frame was taken from `since` to `until`."""
    return [*([p.observed_at >= since] if since else []), *([p.observed_at <= until] if until else [])]


def _fetch(tx: Transaction, *conditions: Any) -> list[ProductRow]:
    return list(map(_typed, tx.execute(_ROWS.where(*conditions))))


def _typed(row: Any) -> ProductRow:
    """Convert a database row to a `ProductRow`, building its recipe from the stored JSON."""
    stored = row.recipe
    nested = {
        "observed_at": datetime.fromisoformat(stored["observed_at"]),
        "needs": tuple(map(_needs, stored["needs"])),
        "inputs": tuple(map(_inputs, stored["inputs"])),
    }
    return ProductRow._make((*row[:-1], ProductRecipe(**stored | nested)))


def _needs(stored: dict[str, Any]) -> Needs:
    camera, station = stored.get("camera"), stored.get("station")
    nested: dict[str, Any] = {"camera": camera and Camera(**camera), "station": station and Station(**station)}
    if star := stored.get("star"):
        nested["star"] = NamedStar(**star | {"positions": tuple(map(tuple, star["positions"]))})
    return Needs(**stored | nested)


def _inputs(stored: dict[str, Any]) -> Inputs:
    flat = ("companions", "biases", "site", "lacking", "target")
    lists: dict[str, Any] = {name: tuple(stored.get(name, ())) for name in flat}
    lists |= {name: tuple(map(tuple, stored.get(name, ()))) for name in ("darks", "flats")}
    known = {name: value for name, value in stored.items() if name in Inputs.__dataclass_fields__}
    return Inputs(**known | lists)


def drop_product(tx: Transaction, product_id: int) -> None:
    """Remove every record of a product that never reached its caller."""
    uses = select(m.Use.id).where(m.Use.product_id == product_id)
    tx.execute(delete(m.SkyOffset).where(m.SkyOffset.use_id.in_(uses)))
    for model in (m.Use, m.Watch, m.ProductFile, m.Dependency):
        tx.execute(delete(model).where(model.product_id == product_id))
    tx.execute(delete(m.Product).where(m.Product.id == product_id))
