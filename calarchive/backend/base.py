"""The base class that the parts of the local backend share."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from ..errors import ReadOnly
from ..store import pending
from ..store.database import Database

if TYPE_CHECKING:
    from ..workers.dispatch import Workers

log = logging.getLogger("calarchive")


class Base:
    """The base of the backend's parts. It holds the database, and the workers that solve frames for it."""

    def __init__(self, database: Database, workers: Workers | None = None) -> None:
        self.database, self.workers = database, workers

    def _settle(self, everything: bool = False) -> None:
        """Replace the stale solutions, and then check the products that changes have marked, as `_review` does."""
        from ..revise.rebuild import rebuild

        rebuild(self.database, workers=self.workers)
        self._review(everything)

    def _review(self, everything: bool = False) -> None:
        """Check whether the marked products are still current: all with `everything`, or else a share of a backlog."""
        from ..apply.staleness import review_products

        review_products(self.database, everything)

    def _catch_up(self) -> None:
        """Finish any rebuild that another command left incomplete, if this caller may write."""
        with self.database.reading() as tx:
            unfinished = pending.entries(tx)
        try:
            if unfinished:
                self._settle()
        except ReadOnly:
            if any(each.what != pending.SHIFTS for each in unfinished):
                log.warning("an ingest or a decision has not finished, so this answer may change when it does")
