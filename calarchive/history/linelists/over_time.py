"""Put the matched lines of many solutions in one table, to follow each line through time."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...solver import MatchedLines
from ...solver.model.medium import Medium
from ...store.database import Transaction
from ...store.rows import REJECTED, SolutionRow
from ...store.solutions.lines import load_lines
from ...store.solutions.listing import Filter, list_solutions
from ...store.solutions.query import solution_rows

if TYPE_CHECKING:
    import pandas as pd


def lines_over_time(tx: Transaction, which: Filter, medium: Medium) -> pd.DataFrame:
    """Return a row for each matched line of each solution that the filter selects, in order of setup and time.

    The columns are `solution_id`, `setup`, `observed_at`, `status` and `source`, and then those of `Archive.lines`.
    The lines of a rejected solution are only the solver's best try, so they are given only if the filter asks for that
    status.
    """
    import pandas as pd

    # No solution has the id 0. Its empty columns give an empty table its types, and have the medium checked.
    parts = [load_lines(tx, 0).columns(medium)]
    solutions = list_solutions(tx, which).sort_values("setup", kind="stable")
    if which.status != REJECTED:
        solutions = solutions[solutions.status != REJECTED]
    ids = solutions.id.tolist()
    rows = solution_rows(tx, ids)
    parts += [_lines(tx, rows[each]).columns(medium) for each in ids]
    about = solutions[["id", "setup", "observed_at", "status", "source"]].rename(columns={"id": "solution_id"})
    about = about.iloc[np.repeat(np.arange(len(ids)), [len(each["row"]) for each in parts[1:]])]
    lines = pd.DataFrame({name: np.concatenate([each[name] for each in parts]) for name in parts[0]})
    return pd.concat([about.reset_index(drop=True), lines], axis=1)


def _lines(tx: Transaction, row: SolutionRow) -> MatchedLines:
    """Load a solution's matched lines, with their order numbers set to 0 if those are withheld."""
    lines = load_lines(tx, row.id)
    return replace(lines, order=0 * lines.order) if row.orders_withheld else lines
