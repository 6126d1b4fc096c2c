"""The operations that calibrate science frames, and that keep track of what was made."""

from __future__ import annotations

from datetime import datetime
from typing import TYPE_CHECKING, Any

from ..apply.choice import Choice, choose
from ..apply.locations import Locations
from ..apply.product_spec import Identity, Made, ProductSpec, Redo, Use
from ..apply.request import Request
from ..apply.wavelengths import Wavelengths
from ..apply.writing import Writing
from ..caller import ADMIN, READ
from ..errors import BadRequest, ReadOnly
from ..history.configurations.profiles import OwnProfiles
from ..named import File, Mention
from ..options import ReadOptions, Rules
from ..solver.model.medium import Medium
from ..store.database import Transaction
from ..store.requests import once
from ..store.solutions.listing import Filter
from .base import Base
from .declare import operation

if TYPE_CHECKING:
    import pandas as pd


class Calibrations(Base):
    """The backend's operations that calibrate science frames and keep track of the products."""

    @property
    def _locations(self) -> Locations:
        """The converter between paths and the places that are stored for products."""
        return Locations(self.database.folder)

    @operation(READ, heavy=True)
    def best(self, science: File, request: Request, rules: Rules) -> list[Choice]:
        """Return the calibration for each channel of a science frame, checked against it."""
        from ..apply.calibrate import calibrate
        from ..apply.gather import gather
        from ..apply.science import Science

        read = Science.read(self.database, science, request, rules)
        with self.database.reading() as tx:
            gathered = gather(tx, read, rules)
        return [each.choice for each in calibrate(self.database, read, gathered, rules)]

    @operation(None)
    def best_at(self, setup: str, at: datetime, rules: Rules) -> list[Choice]:
        """Return the calibration for a setup at a time."""
        from ..history.configurations.setups import one_setup

        _needs_no_frame(rules)
        with self.database.reading() as tx:
            return choose(tx, [one_setup(tx, setup, rules.replayed_at)], at, rules)

    @operation(READ, heavy=True)
    def wavelengths(
        self, science: File, request: Request, rules: Rules, medium: Medium, use: Use | None
    ) -> list[Wavelengths]:
        """Return a science frame's wavelengths and flux as arrays, and record the use if asked to."""
        from ..apply.arrays import for_science

        return for_science(self.database, science, request, rules, medium, use)

    @operation(None)
    def wavelengths_at(
        self, setup: str, at: datetime, rules: Rules, medium: Medium, use: Use | None
    ) -> list[Wavelengths]:
        """Return a setup's wavelengths at a time as arrays, and record the use if asked to."""
        from ..apply.arrays import for_setup

        _needs_no_frame(rules)
        return [for_setup(self.database, setup, at, rules, medium, use)]

    @operation(READ, heavy=True)
    def prepare(self) -> None:
        """Finish any rebuild that another command left incomplete, before products are made."""
        self._catch_up()

    @operation(READ, heavy=True)
    def identify(self, science: File, request: Request, rules: Rules) -> Identity:
        """Return whether a frame is an exposure of a target, with the target's name and its possible positions."""
        from ..apply.science import Science
        from ..apply.sorting import why_no_target
        from ..reading.headers.pointing import pointing_in
        from ..times import now

        read = Science.read(self.database, science, request, rules)
        comments = read.file.comments if read.file else {}
        positions = pointing_in(read.frame.header, comments, read.frame.observed_at or now()).targets
        with self.database.reading() as tx:
            return Identity(why_no_target(tx, read.frame) is None, read.frame.target, positions)

    @operation(READ, heavy=True)
    def make_product(self, science: File, spec: ProductSpec) -> Made:
        """Make and record a science frame's product, and return its files.

        Call `finish_product` once the files are in place.
        """
        from ..apply.make import make_product

        try:
            return make_product(self.database, science, spec)
        except ReadOnly as error:
            cure = "" if spec.again else "; with --no-record, apply needs no right to write"
            raise ReadOnly(f"{error}{cure}") from None

    @operation(READ)
    def finish_product(self, uid: str, is_written: bool, replaced: list[str]) -> None:
        """Record that a product's files were written and which products they replaced, or that they were not."""
        from ..apply.make import finish_product

        with self.database.writing() as tx:
            finish_product(tx, uid, is_written, replaced)

    @operation(READ)
    def note_places(self, uid: str, host: str, output: str | None, science: str | None) -> None:
        """Record where a product, or its science frame, is now."""
        from ..apply.make import note_places

        with self.database.writing() as tx:
            note_places(tx, self._locations, uid, host, output, science)

    @operation(READ, heavy=True)
    def affected(self, which: Filter, min_change_m_s: float | None = None) -> pd.DataFrame:
        """Return a table of the products that are out of date."""
        from ..apply.affected import affected_table

        self._catch_up()
        with self.database.reading() as tx:
            return affected_table(tx, self._locations, which, min_change_m_s)

    @operation(READ, heavy=True)
    def stale_products(self, which: Filter, min_change_m_s: float | None = None) -> list[Redo]:
        """Return the products that are out of date and that have files, with the options that they were made with."""
        from ..apply.affected import find_affected
        from ..apply.make import science_places
        from ..apply.products import rules_from_stored
        from ..apply.replacing import as_earlier

        self._catch_up()
        with self.database.reading() as tx:
            products = {each.product.id: each.product for each in find_affected(tx, which, min_change_m_s)}
            return [
                Redo(
                    as_earlier(self._locations, each),
                    science_places(tx, self._locations, each),
                    each.recipe.science_sha256,
                    _request(tx, each.recipe.options),
                    rules_from_stored(each.recipe.rules),
                    Writing.from_stored(each.recipe.options, False) if each.recipe.options else None,
                    each.output_path,
                    self._locations.other_archive(each),
                )
                for each in products.values()
                if each.place is not None
            ]

    @operation(READ)
    def uses(self, files: list[Mention], solution: int | None, which: Filter) -> pd.DataFrame:
        """Return a table of the recorded uses of solutions, with a row for each channel of each product."""
        from ..apply.uses import uses_table

        with self.database.reading() as tx:
            return uses_table(tx, self._locations, files, solution, which)

    @operation(ADMIN)
    def forget(self, uids: list[str], by: str | None = None) -> int:
        """Stop tracking these products, and return how many were forgotten."""
        from ..apply.uses import forget

        with self.database.writing() as tx:
            return int(once(tx, lambda: {"count": forget(tx, uids, by)})["count"])


def _needs_no_frame(rules: Rules) -> None:
    """Raise `BadRequest` if the rules ask for the sky's zero point, which needs a science frame."""
    if rules.zero_point == "sky":
        raise BadRequest("the sky's zero point is measured on a science frame; give one in place of a time")


def _request(tx: Transaction, options: dict[str, Any] | None) -> Request:
    """Return the request that a product was made with. Before schema 0008 its profiles were not stored."""
    from ..store.decisions import load_profile

    if options is None:
        return Request(ReadOptions())
    reading, stored = (
        ReadOptions(**options["reading"]),
        tuple(load_profile(tx, each) for each in options.get("profiles", ())),
    )
    profiles = OwnProfiles(given=stored) if reading.profiles else OwnProfiles(of_host=stored)
    return Request(reading, options["setup"], tuple(options["channels"]), profiles)
