"""The operations that only read what is stored."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING

from ..caller import READ
from ..history.drift.table import drift_table
from ..history.health.status import status_table
from ..named import Mention
from ..solver import MatchedLines, Solution
from ..solver.model.medium import Medium
from ..store.clock import present
from ..store.setups import setups_in_use
from ..store.solutions import listing, load
from ..store.solutions.lines import load_lines
from ..store.solutions.listing import Filter
from ..store.solutions.load import Record
from ..store.solutions.query import solution_row
from .base import Base
from .declare import operation

if TYPE_CHECKING:
    import pandas as pd

    from ..plots.subject import Subject


class Queries(Base):
    """The backend's operations that only read the archive."""

    @operation(None)
    def setups(self) -> list[str]:
        """Return the names of the setups that have solutions."""
        with self.database.reading() as tx:
            return list(setups_in_use(tx).values())

    @operation(None)
    def solutions(self, which: Filter, limit: int | None = None, offset: int = 0) -> pd.DataFrame:
        """Return a table of solutions, in order of time."""
        with self.database.reading() as tx:
            return listing.list_solutions(tx, which, limit, offset)

    @operation(READ)
    def frames(self, kind: str, which: Filter) -> pd.DataFrame:
        """Return a table of the darks, the flats or the biases, in order of time."""
        from ..history.night_frames import list_night_frames

        with self.database.reading() as tx:
            return list_night_frames(tx, kind, which)

    @operation(None)
    def show(self, id: int) -> Record:
        """Return one solution with its provenance."""
        with self.database.reading() as tx:
            return load.load_record(tx, id)

    @operation(None)
    def solution(self, id: int) -> Solution:
        """Return one solution's wavelength model."""
        with self.database.reading() as tx:
            return load.load_solution(tx, id)

    @operation(None)
    def matched_lines(self, id: int) -> MatchedLines:
        """Return one solution's matched lines."""
        with self.database.reading() as tx:
            row = solution_row(tx, id)
            lines = load_lines(tx, row.id)
        return replace(lines, order=0 * lines.order) if row.orders_withheld else lines

    @operation(READ, heavy=True)
    def lines_over_time(self, which: Filter, medium: Medium = "vacuum") -> pd.DataFrame:
        """Return the matched lines of many solutions."""
        from ..history.linelists.over_time import lines_over_time

        with self.database.reading() as tx:
            return lines_over_time(tx, which, medium)

    @operation(READ)
    def original(self, id: int | None = None, file: Mention | None = None) -> bytes:
        """Return the content of the file that was ingested for a solution, or of a dark, a flat or a bias."""
        from ..masters.content import stored_content
        from ..revise.mentions import calibration_file

        with self.database.reading() as tx:
            if file:
                return stored_content(tx, calibration_file(tx, file), file.given)
            row = solution_row(tx, id or 0)
            return stored_content(tx, row.sha256, row.path)

    @operation(None)
    def status(self, setup: str | None, at: datetime | None, max_age_hours: float | None) -> pd.DataFrame:
        """Return a table of each setup's last good arc, compared with its usual ones, and what needs attention."""
        with self.database.reading() as tx:
            return status_table(tx, setup, at or present(tx), max_age_hours)

    @operation(None)
    def health(self, which: Filter) -> pd.DataFrame:
        """Return each arc's quality figures."""
        from ..history.health.table import health_table

        with self.database.reading() as tx:
            return health_table(tx, which)

    @operation(None)
    def drift(self, which: Filter, reference: int | None = None, by_order: bool = False) -> pd.DataFrame:
        """Return each solution's shift from the reference."""
        with self.database.reading() as tx:
            return drift_table(tx, which, reference, by_order)

    @operation(READ, heavy=True)
    def drift_coefficients(self, which: Filter, reference: int | None = None) -> pd.DataFrame:
        """Return each solution's change from the reference, as Legendre coefficients."""
        from ..history.drift.coefficients import coefficients_table

        with self.database.reading() as tx:
            return coefficients_table(tx, which, reference)

    @operation(None)
    def sky_offsets(self, which: Filter, reference: int | None = None) -> pd.DataFrame:
        """Return a table of the offsets of the telluric lines that were measured on science frames."""
        from ..history.drift.sky import sky_table

        with self.database.reading() as tx:
            return sky_table(tx, which, reference)

    @operation(READ)
    def policies(self, setup: str | None = None) -> pd.DataFrame:
        """Return a table of each setup's default limits for choosing an arc."""
        from ..history.policy import policy_table

        with self.database.reading() as tx:
            return policy_table(tx, setup)

    @operation(READ, heavy=True)
    def learn_lines(self, which: Filter, ids: list[int]) -> pd.DataFrame:
        """Return the lines of one setup's accepted solutions, and whether each is stable."""
        from ..history.linelists.lines import learn_lines

        with self.database.reading() as tx:
            return learn_lines(tx, which, ids)

    @operation(None)
    def subject(self, id: int) -> Subject:
        """Return the data that are needed to plot a solution."""
        from ..plots.gather import stored_subject

        with self.database.reading() as tx:
            return stored_subject(tx, id)
