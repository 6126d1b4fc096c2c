"""Decide whether the files at a product's output paths may be kept or replaced. They are known by their content."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import FileError
from ..named import File
from ..store.database import Transaction
from ..store.products import products_holding, products_named
from ..store.rows import ProductRow
from ..times import iso
from .barycentre.remembered import is_news
from .locations import Locations
from .product_spec import Earlier, ProductSpec
from .products import rules_as_stored
from .staleness import stale_channels
from .writing import file_name, options_as_stored

if TYPE_CHECKING:
    from ..reading.frame import Frame


@dataclass(frozen=True)
class InTheWay:
    """The files that already lie at a request's output paths, and the products that they belong to."""

    spec: ProductSpec
    locations: Locations
    owners: dict[str, list[ProductRow]]
    """The products that each existing file belongs to, by file name."""
    setups: tuple[str, ...] = ()
    """The setups of the frame that is being calibrated, once they are known."""

    @classmethod
    def load(cls, tx: Transaction, locations: Locations, spec: ProductSpec) -> InTheWay:
        """Look up the products that the existing files at a request's output paths belong to."""
        owners = {name: products_holding(tx, each.hashes, each.uid) for name, each in spec.existing.items()}
        if owners.get(name := file_name(spec.output)) == []:
            # An earlier release wrote no ID, so once its file is edited only the place can tell.
            there = [each for each in products_named(tx, name) if locations.output_of(each) == spec.place.path]
            owners[name] = [] if spec.existing[name].uid else there[-1:]
        return cls(spec, locations, owners)

    @property
    def standing(self) -> list[ProductRow]:
        """The products that the file at the main output path belongs to, and that have not ended."""
        return [each for each in self.owners.get(file_name(self.spec.output), ()) if not each.ended]

    def earlier(self) -> tuple[Earlier, ...]:
        """Return the ID, the place and the file hashes of each product in `standing`."""
        return tuple(as_earlier(self.locations, each) for each in self.standing)

    def is_unchanged(self, name: str, product: ProductRow) -> bool:
        """Return whether the existing file of that name has the hash of one of a product's files."""
        return not set((product.recipe.files or {}).values()).isdisjoint(self.spec.existing[name].hashes)

    def is_ours(self, name: str, frame: Frame) -> bool:
        """Return whether a file is as we wrote it for this exposure."""
        return any(self.is_unchanged(name, each) and self._is_of(each, frame) for each in self.owners.get(name, ()))

    def _is_of(self, product: ProductRow, frame: Frame) -> bool:
        """Return whether a product was made from the same exposure as this frame.

        A frame that a pipeline has reduced again has another content, but the same path, time and setup.
        """
        recipe, own_time = product.recipe, None if "observed_at" in frame.supplied else frame.observed_at
        is_there = frame.noted_path in (recipe.science_path, self.locations.path(product.science_place))
        # A setup's name grows when a setting is found in it.
        alike = (own.startswith(its.setup) or its.setup.startswith(own) for own in self.setups for its in recipe.needs)
        is_same = is_there and recipe.observed_at == own_time and (not self.setups or any(alike))
        return recipe.science_sha256 == frame.sha256 or is_same

    def check(self, paths: Iterable[Path], frame: Frame) -> None:
        """Raise `FileError` if any of these paths holds a file that may not be replaced by this frame's product."""
        for path in paths:
            if (name := file_name(path)) in self.spec.existing and (cause := self._objection(path, name, frame)):
                raise FileError(f"{path}: {cause}")

    def _objection(self, path: Path, name: str, frame: Frame) -> str | None:
        """Return the reason why an existing file may not be replaced, or None if it may."""
        spec, owners = self.spec, self.owners[name]
        other = next((each for each in owners if not self._is_of(each, frame)), None)
        if spec.again and (
            other or any(not self._fits_request(each) for each in self.standing if each.uid != spec.again)
        ):
            cure = f"if the product {spec.again} was moved or deleted, run: calarchive uses --forget {spec.again}"
            return f"it now holds another product, which is left as it is; {cure}"
        if spec.writing.overwrite:
            return None
        if other and not self.is_ours(name, frame):
            taken = f"{self.locations.path(other.science_place)}, taken at {iso(other.recipe.observed_at)[:19]}"
            taken += f" with {other.recipe.needs[0].setup}" if self.setups else ""
            return (
                f"it is the product of another exposure ({taken}); name another output, such as a folder for each night"
            )
        if self.is_ours(name, frame):
            return (
                None if spec.keep_current or path != spec.output else "already exists; give --overwrite to replace it"
            )
        if any(each.recipe.files is None for each in owners):
            cause = "an earlier release wrote it and kept no hash, so it may have been edited since"
        else:
            cause = "has been changed since calarchive wrote it" if owners else "already exists"
        return f"{cause}; give --overwrite to replace it"

    def _fits_request(self, product: ProductRow) -> bool:
        """Return whether a product was made with the rules and the options of this request."""
        spec, options = self.spec, product.recipe.options
        if options is None or product.recipe.rules != rules_as_stored(spec.rules):
            return False
        return _decisive(options) == _decisive(options_as_stored(spec.request, spec.writing))

    def current(
        self, tx: Transaction, science: File, profiles: list[str], read_by: str | None = ""
    ) -> ProductRow | None:
        """Return the product at the output path if it is just what the request would make, or else None.

        The user may have edited its files. The frame must be read as it was then: by the same `profiles`, or if it has
        been read, by the same one, `read_by`.
        """
        for product in self.standing:
            recipe, options = product.recipe, product.recipe.options or {}
            if recipe.science_sha256 != science.sha256 or not self._fits_request(product):
                continue
            tried = options.get("tried_profiles", options.get("profiles", profiles))
            if tried != profiles and (read_by == "" or not _was_read_by(options, read_by)):
                continue
            names = recipe.files or [file_name(self.spec.output)]
            is_whole = all(name in self.spec.existing and not self._is_anothers(name, product) for name in names)
            how = self.spec.writing
            if is_whole and not (stale_channels(tx, product) or is_news(tx, recipe.needs[0], how.site, how.target)):
                return product
        return None

    def _is_anothers(self, name: str, product: ProductRow) -> bool:
        return bool(self.owners[name]) and product.id not in (each.id for each in self.owners[name])

    def edited(self, product: ProductRow) -> list[str]:
        """Return the names of a product's files that have been changed."""
        return [name for name in product.recipe.files or () if not self.is_unchanged(name, product)]


def as_earlier(locations: Locations, product: ProductRow) -> Earlier:
    """Return a product's ID, place and file hashes, as an `Earlier`."""
    return Earlier(product.uid, locations.place_of(product), tuple((product.recipe.files or {}).values()))


def _decisive(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options less the profiles, of which only the one that reads the frame matters."""
    reading = {name: value for name, value in options["reading"].items() if name != "profiles"}
    return {name: value for name, value in options.items() if "profile" not in name} | {"reading": reading}


def _was_read_by(options: dict[str, Any], sha256: str | None) -> bool:
    """Return whether a product's frame was read by the profile with this hash; or by none, if the hash is None.

    An earlier release recorded only the profiles that it was given.
    """
    if "profile" in options:
        return bool(options["profile"] == sha256)
    return sha256 in options["profiles"] if sha256 else not options["profiles"]
