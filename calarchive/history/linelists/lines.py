"""Learn from a setup's residuals which lines are stable, and where this spectrograph really sees them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import BadRequest, NoAnswer
from ...solver.model.medium import C_M_S
from ...solver.numerics.indexing import nearest
from ...solver.numerics.robust import MAD_TO_SIGMA
from ...store.database import Transaction
from ...store.decisions import load_line_list
from ...store.rows import ACCEPTED
from ...store.solutions.lines import load_columns
from ...store.solutions.listing import Filter, lamp_solutions
from ...store.solutions.load import load_solution
from ...store.solutions.query import solution_row

if TYPE_CHECKING:
    import pandas as pd

# More than this many add nothing that a lamp's ageing does not take away, so the latest are used.
MIN_SOLUTIONS, MAX_SOLUTIONS = 3, 200
# A line is stable if it is in half of the frames, and scatters at most this many times as much as lines of like noise.
UNSTABLE = 3.0


def learn_lines(tx: Transaction, which: Filter, ids: Sequence[int]) -> pd.DataFrame:
    """Learn a line list from one setup's accepted solutions: those in `ids`, or else those that `which` selects.

    Return a table with each line's effective vacuum wavelength in Å, its offset, scatter and uncertainty in m/s, and
    whether it is stable. Its `attrs` hold any detector and brightness terms. Raise BadRequest if the solutions are of
    several setups, and NoAnswer if too few were made with one list.
    """
    import pandas as pd

    from .terms import learn_terms

    used = [solution_row(tx, each) for each in ids] or lamp_solutions(tx, replace(which, status=ACCEPTED))
    if len({row.setup_id for row in used}) > 1:
        raise BadRequest("a list is learned from one setup, since blends depend on the spectrograph; name it exactly")
    lists = Counter(row.line_list_id for row in used).most_common()
    used = [row for row in used if row.status == ACCEPTED and row.line_list_id == lists[0][0]][-MAX_SOLUTIONS:]
    if len(used) < MIN_SOLUTIONS:
        message = f"learning a list takes {MIN_SOLUTIONS} accepted solutions made with one list; there are {len(used)}"
        if len(lists) > 1:
            message += ". Others were made with another list, or an earlier version of it: see calarchive resolve"
        raise NoAnswer(message)
    seen = pd.concat((_sightings(tx, row.id) for row in used), ignore_index=True)
    n_pixels = load_solution(tx, used[-1].id).shape[1]
    (detector, brightness), seen["residual_m_s"] = learn_terms(seen, n_pixels)
    seen["offset"] = seen.blend_m_s + seen.residual_m_s
    seen["noise"] = seen.pixel_err * np.median([row.pixel_m_s for row in used])
    seen["spread"] = abs(seen.offset - seen.groupby("wavelength").offset.transform("median"))
    medians = ("offset", "residual_m_s", "error_m_s", "noise", "spread")
    lines = seen.groupby("wavelength").agg({"id": "nunique"} | dict.fromkeys(medians, "median"))
    lines = lines[lines.id >= MIN_SOLUTIONS]
    # From a few frames a line's own scatter is often small by luck, so the typical one for its noise is the least.
    scatter = MAD_TO_SIGMA * lines.spread
    typical = scatter.groupby(lines.noise.rank(method="min", pct=True).round(1)).transform("median")
    stable = (lines.id >= len(used) / 2) & (scatter <= UNSTABLE * typical)
    error = np.maximum(scatter, typical) / np.sqrt(lines.id)
    # On average the lines stay where the laboratory put them, as the fits that gave the residuals weighed them.
    trust = stable / (4 * lines.error_m_s**2 + lines.residual_m_s**2)
    offset = lines.offset - np.average(lines.residual_m_s, weights=trust)
    line_list = load_line_list(tx, lists[0][0])
    listed = nearest(line_list.wavelength, lines.index.to_numpy())
    table = {
        "effective_vacuum_angstrom": lines.index * np.exp(offset / C_M_S),
        "strength": line_list.strength[listed],
        "uncertainty_m_s": error,
        "species": line_list.species[listed],
        "offset_m_s": offset,
        "scatter_m_s": scatter,
        "n_frames": lines.id,
        "stable": stable,
    }
    learned = pd.DataFrame({name: np.asarray(values) for name, values in table.items()})
    terms = {"detector": detector, "brightness": brightness}
    learned.attrs = {name: each.round(5).tolist() for name, each in terms.items() if each is not None}
    return learned


def _sightings(tx: Transaction, solution_id: int) -> pd.DataFrame:
    """Return a table of one solution's matched lines, with the columns that `learn_terms` needs."""
    import pandas as pd

    from .terms import own_terms_m_s

    names = ["wavelength", "blend_m_s", "residual_m_s", "error_m_s", "pixel_err", "row", "order", "pixel", "flux"]
    lines = pd.DataFrame(dict(zip(names, load_columns(tx, solution_id, names), strict=True)))
    solution = load_solution(tx, solution_id)
    per_px = C_M_S * solution.dispersion(lines.row.to_numpy(), lines.pixel.to_numpy()) / lines.wavelength
    smooth = lines.residual_m_s - own_terms_m_s(solution, lines)
    return lines.assign(id=solution_id, smooth_m_s=smooth, m_s_per_px=per_px).dropna(subset="m_s_per_px")
