"""The products that `apply` has written, each with its recipe."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path, PurePath
from typing import Any

from sqlalchemy import func, insert, select, update

from ..files import real_path
from .database import Transaction
from .rows import Camera, ChannelResult, Inputs, Needs, ProductRecipe, ProductRow
from .schema import models as m
from .solutions.query import solution_row
from .solutions.write import add_dependencies
from .statements import columns, new_row

p = m.Product


def add_product(
    tx: Transaction, output_path: str, recipe: ProductRecipe, results: Sequence[ChannelResult], now: datetime
) -> int:
    """It is incomplete until `complete_product`, unless it has no files."""
    stored = asdict(recipe) | {"observed_at": recipe.observed_at.isoformat()}
    product_id = new_row(
        tx,
        p,
        output_path=output_path,
        name=PurePath(output_path).name,
        applied_at=now,
        complete=not recipe.files,
        recipe=stored,
    )
    shared = {name: getattr(recipe, name) for name in ("science_path", "science_sha256", "observed_at", "rules")}
    shared |= {"options": recipe.options, "output_path": output_path, "applied_at": now, "product_id": product_id}
    for inputs, (fit, sky) in zip(recipe.inputs, results, strict=True):
        used = {"solution_id": inputs.solution, "second_solution_id": inputs.second, "fit": fit}
        setup_id = solution_row(tx, inputs.solution).setup_id
        use_id = new_row(tx, m.Use, **shared, **used, setup_id=setup_id)
        if sky:
            place = {"use_id": use_id, "setup_id": setup_id, "observed_at": recipe.observed_at, "measured_at": now}
            tx.execute(insert(m.SkyOffset), place | sky._asdict())
        add_dependencies(tx, asdict(replace(inputs, site=())), product_id=product_id)
    return product_id


def complete_product(tx: Transaction, product_id: int) -> None:
    tx.execute(update(p).where(p.id == product_id).values(complete=True))


def products_at(tx: Transaction, output: Path) -> list[ProductRow]:
    """All that were ever written to that file, by any path that now leads to it. The latest is first."""
    real = real_path(output)
    named = tx.scalars(select(p.output_path).where(p.name == PurePath(real).name).distinct())
    query = select(*columns(p, ProductRow)).where(p.output_path.in_([e for e in named if real_path(Path(e)) == real]))
    return list(map(_typed, tx.execute(query.order_by(p.id.desc()))))


def standing_products(tx: Transaction) -> list[ProductRow]:
    """The latest of each file, in the order of writing."""
    latest = select(func.max(p.id)).group_by(p.output_path)
    rows = tx.execute(select(*columns(p, ProductRow)).where(p.id.in_(latest)).order_by(p.id))
    return sorted(map(_typed, {real_path(Path(row.output_path)): row for row in rows}.values()), key=lambda row: row.id)


def _typed(row: Any) -> ProductRow:
    stored = row.recipe
    nested = {
        "observed_at": datetime.fromisoformat(stored["observed_at"]),
        "needs": tuple(Needs(**each | {"camera": _camera(each.get("camera"))}) for each in stored["needs"]),
        "inputs": tuple(map(_inputs, stored["inputs"])),
    }
    return ProductRow._make((*row[:-1], ProductRecipe(**stored | nested)))


def _inputs(stored: dict[str, Any]) -> Inputs:
    lists: dict[str, Any] = {name: tuple(stored.get(name, ())) for name in ("companions", "biases", "site")}
    lists["darks"] = tuple(map(tuple, stored.get("darks", ())))
    known = {name: value for name, value in stored.items() if name in Inputs.__dataclass_fields__}
    return Inputs(**known | lists)


def _camera(stored: dict[str, Any] | None) -> Camera | None:
    return Camera(**stored) if stored else None
