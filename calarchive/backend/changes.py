"""The operations that add facts or decisions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from typing import TYPE_CHECKING

from ..caller import ADMIN, INGEST
from ..history.configurations.profiles import OwnProfiles
from ..ingest.report import FileReport
from ..ingest.request import IngestRequest
from ..named import File, Named
from ..options import ReadOptions, Rules
from ..store.solutions.listing import solutions_by_id
from ..workers.dispatch import Workers
from .base import Base
from .declare import operation

if TYPE_CHECKING:
    import pandas as pd

    from ..revise.commands import Decided


class Changes(Base):
    """The backend's operations that add frames or decisions to the archive."""

    @operation(INGEST)
    def files_to_send(self, hashes: list[str]) -> list[str]:
        """Return those of these SHA-256 hashes whose files the archive has no sound copy of."""
        from ..masters.content import sound_content

        with self.database.reading() as tx:
            return [each for each in hashes if sound_content(tx, each) is None]

    @operation(INGEST, heavy=True)
    def ingest(self, files: Iterable[File], request: IngestRequest) -> Iterator[FileReport]:
        """Solve and store files, and report on each in turn. `finish_ingest` must follow."""
        from ..ingest.run import Ingest

        yield from Ingest(self.database, request, self.workers or Workers()).run(files)

    @operation(INGEST, heavy=True)
    def finish_ingest(self, arcs: list[str]) -> pd.DataFrame:
        """Replace whatever an ingest has made stale. Return the current solutions of the arcs with these hashes."""
        from ..revise.commands import current_ids

        self._settle()
        return self._by_id(current_ids(self.database, arcs))

    @operation(ADMIN, heavy=True)
    def resolve(
        self,
        ids: list[int],
        request: IngestRequest,
        from_files: bool = False,
        forget_hints: bool = False,
        progress: Callable[[int], None] | None = None,
    ) -> tuple[pd.DataFrame, list[str]]:
        """Solve frames again.

        Return a table of the new solutions, and a message for each file that could not be read or was set aside.
        """
        from ..revise.commands import resolve

        new, errors = resolve(self.database, ids, request, from_files, forget_hints, progress or (lambda _: None))
        self._review()
        return self._by_id(new), errors

    @operation(ADMIN, heavy=True)
    def set_flags(self, named: Named, flag: bool, reason: str, by: str | None = None) -> pd.DataFrame:
        """Flag frames as bad, or take their flags off. Return a table of those frames."""
        from ..revise.commands import set_flags

        return self._listed(set_flags(self.database, named, flag, reason, by))

    @operation(ADMIN, heavy=True)
    def withdraw(self, named: Named, reason: str, by: str | None = None) -> pd.DataFrame:
        """Take frames out of use. Return a table of those frames."""
        from ..revise.commands import withdraw

        return self._listed(withdraw(self.database, named, reason, by))

    @operation(ADMIN, heavy=True)
    def refile(
        self,
        named: Named,
        reading: ReadOptions,
        profiles: OwnProfiles,
        from_files: bool,
        reason: str,
        by: str | None = None,
    ) -> pd.DataFrame:
        """File frames again under another time, instrument or profile, or bring withdrawn ones back.

        Return a table of those frames.
        """
        from ..revise.commands import refile

        return self._listed(refile(self.database, named, reading, profiles, from_files, reason, by))

    @operation(ADMIN, heavy=True)
    def declare_break(self, setup: str, at: datetime, undo: bool, reason: str, by: str | None = None) -> list[str]:
        """Declare an epoch boundary in the setups that match, or take one back. Return their names."""
        from ..revise.commands import declare_break

        names = declare_break(self.database, setup, at, undo, reason, by)
        self._review()
        return names

    @operation(ADMIN)
    def retire(self, setup: str, undo: bool, reason: str, by: str | None = None) -> list[str]:
        """Retire the setups that match, or bring them back. Return their names."""
        from ..revise.commands import retire_setups

        return retire_setups(self.database, setup, undo, reason, by)

    @operation(ADMIN, heavy=True)
    def set_policy(self, setup: str, limits: Rules, reason: str, by: str | None = None) -> list[str]:
        """Set those of the limits that `limits` gives, for the setups that match. Return their names."""
        from ..revise.commands import set_policy

        names = set_policy(self.database, setup, limits, reason, by)
        self._review(everything=True)
        return names

    def _by_id(self, ids: list[int]) -> pd.DataFrame:
        with self.database.reading() as tx:
            return solutions_by_id(tx, ids)

    def _listed(self, decided: Decided) -> pd.DataFrame:
        """Check the marked products, and return a table of the solutions that a decision was about.

        Any darks, biases and flats follow, with their own columns.
        """
        import pandas as pd

        from ..history.night_frames import night_frames_by_hash

        self._review()
        solutions = self._by_id(decided.ids)
        if not decided.night_frames:
            return solutions
        with self.database.reading() as tx:
            frames = night_frames_by_hash(tx, decided.night_frames)
        return pd.concat([solutions.assign(kind="arc"), frames], ignore_index=True) if decided.ids else frames
