"""The operations of `calarchive db` and `calarchive token`, which need the database itself."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from ..apply.product_spec import Earlier
from ..named import File
from ..reading.profiles.profile import Profile
from ..store import tokens
from ..store.database import Database
from .base import Base

if TYPE_CHECKING:
    import pandas as pd

    from ..revise.pruning import Pruning
    from ..store.upkeep.maintenance import Upgrade


@dataclass(frozen=True)
class Lacking:
    """A file that an earlier release did not keep whole."""

    sha256: str
    places: tuple[str, ...]
    is_needed: bool
    """False if its pixels were kept, which is all that calibrating needs."""


class Upkeep(Base):
    """The backend's operations that maintain the archive and its tokens. None is offered by URL."""

    def upgrade(self, profiles: Sequence[Profile]) -> Upgrade:
        """Bring the schema up to this release's. `finish_upgrade` must follow."""
        from ..revise.upgrade import complete_upgrade
        from ..store.decisions import adopt_profile
        from ..store.upkeep.maintenance import upgrade

        done = upgrade(self.database, complete_upgrade)
        for profile in profiles:
            with self.database.writing() as tx:
                adopt_profile(tx, profile)
        return done

    def lacking_files(self) -> list[Lacking]:
        """Return the files that the archive has never had whole, with the paths at which they were seen."""
        from ..store.decisions import start_files
        from ..store.files import kept_among, pruning_times, whole_files
        from ..store.frames import arc_files, paths_of
        from ..store.night import all_night_frames
        from ..store.rows import OTHER

        with self.database.reading() as tx:
            starts = start_files(tx)
            every = {
                *(each[0] for each in arc_files(tx)),
                *(e.sha256 for e in all_night_frames(tx) if e.kind != OTHER),
                *starts,
            }
            lacking = every - whole_files(tx) - pruning_times(tx, every).keys()
            pixels = kept_among(tx, lacking)
            return [
                Lacking(each, (starts[each],) if each in starts else tuple(paths_of(tx, each)), each not in pixels)
                for each in sorted(lacking)
            ]

    def supply(self, file: File) -> None:
        """Store a file that an earlier release read from its path, and count it as kept from the start."""
        from ..store.files import backdate, keep_file, pack

        packed = pack(file.sha256, file.content or b"")
        with self.database.writing() as tx:
            keep_file(tx, packed)
            backdate(tx, file.sha256)

    def unplaced_products(self) -> list[tuple[Earlier, str, str]]:
        """Return the products of earlier releases that have an absolute path.

        Each tuple holds the product, its science frame's path and that frame's hash.
        """
        from ..apply.locations import Locations
        from ..apply.make import science_places
        from ..apply.replacing import as_earlier
        from ..named import is_relative
        from ..store.products import standing_products

        with self.database.reading() as tx:
            rows = (each for each in standing_products(tx) if each.as_of is None and not is_relative(each.place or ""))
            locations = Locations(self.database.folder)
            return [
                (as_earlier(locations, e), science_places(tx, locations, e)[0], e.recipe.science_sha256) for e in rows
            ]

    def products_without_station(self) -> dict[str, list[Lacking]]:
        """Return the files that could give the station of each earlier release's product that lacks one, by its ID.

        The result is empty unless the arcs are from more than one station.
        """
        from ..apply.locations import Locations
        from ..apply.make import science_places
        from ..store.frames import all_stations
        from ..store.products import standing_products

        locations, found = Locations(self.database.folder), {}
        with self.database.reading() as tx:
            for each in standing_products(tx) if len(all_stations(tx)) > 1 else ():
                if each.as_of is None and each.recipe.science_sha256 and not each.recipe.needs[0].station:
                    own = (each.recipe.files or {}).values()
                    found[each.uid] = [
                        Lacking(each.recipe.science_sha256, science_places(tx, locations, each), False),
                        *(Lacking(sha256, (locations.output_of(each),), False) for sha256 in own),
                    ]
        return found

    def note_station(self, uid: str, file: File) -> None:
        """Store the station of an earlier release's product, from the header of its science frame or its own file."""
        from ..reading.fits.file import FitsFile
        from ..reading.headers.station import station_in
        from ..reading.profiles.profile import is_shipped
        from ..store.frames import frame_row
        from ..store.products import products_by_uid, set_station
        from ..store.solutions.query import solution_row

        cards = FitsFile(file.path, file.content or b"").cards
        with self.database.writing() as tx:
            for each in products_by_uid(tx, [uid]):
                arc = frame_row(tx, solution_row(tx, each.recipe.inputs[0].solution).frame_id)
                if station := station_in(cards, is_shipped(arc.profile)):
                    set_station(tx, each, station)

    def finish_upgrade(self) -> None:
        """Finish an upgrade: replace the stale solutions, and check every product that is marked."""
        self._settle(everything=True)

    def check(self) -> list[str]:
        """Check the archive's integrity, and return a message for each problem found."""
        from ..store.upkeep.integrity import check

        return check(self.database)

    def keep_lines(self, as_rows: bool) -> int:
        """Keep the lamps' matched lines as rows, or packed. Return how many solutions changed."""
        from ..store.solutions.lines import convert_lines

        with self.database.writing(may_pause=True) as tx:
            count = convert_lines(tx, as_rows)
        if count and not as_rows:
            self.database.compact()
        return count

    def prune(self, before: datetime, extracted: bool, dry_run: bool) -> Pruning:
        """Delete the archive's copies of the raw frames that were taken before a time, and return what was pruned.

        With `extracted`, the extracted arcs are pruned too. With `dry_run`, nothing is deleted.
        """
        from ..revise.pruning import prune

        with self.database.reading() if dry_run else self.database.writing(may_pause=True) as tx:
            done = prune(tx, before, extracted, dry_run)
        if done.size_bytes and not dry_run:
            self.database.compact()
        return done

    def copy(self, target: str | Path) -> str:
        """Copy the archive to a new file or an empty database. Return its name, less any password."""
        from ..store.upkeep.maintenance import copy

        with closing(Database(target)) as copied:
            copy(self.database, copied)
        return copied.name

    def add_token(self, name: str, role: str) -> str:
        """Make a token and return it. The archive is created if need be."""
        tokens.check_token(name, role)
        with self.database.writing(create=True) as tx:
            return tokens.add_token(tx, name, role)

    def list_tokens(self) -> pd.DataFrame:
        """Return a table of the tokens' names and roles."""
        with self.database.reading() as tx:
            return tokens.list_tokens(tx)

    def revoke_token(self, name: str) -> None:
        """Refuse a token from now on."""
        with self.database.writing() as tx:
            tokens.revoke_token(tx, name)
