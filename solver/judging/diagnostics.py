"""The paper's diagnostics (its sections 3.5 and 3.6, and appendix C), as plain tables."""

from typing import Any

import numpy as np

from ..growth.numbering import merits, order_offsets
from ..lines.by_row import PeaksByRow
from ..model.medium import C_M_S
from ..model.result import MatchedLines, rounded
from ..model.solution import Solution
from ..numerics.robust import median, scatter
from .assembly import Part
from .gate import Overlaps, Tally
from .resolution import resolving_power


def diagnose(
    by_row: PeaksByRow, solution: Solution, lines: MatchedLines, main: Part, counts: Tally, shared: Overlaps
) -> dict[str, Any]:
    """Return the tables of `Result.diagnostics`, each as a dict of columns. docs/solver.md describes them."""
    mean = main.refined.model.coefficients[0]
    m_s_per_px = C_M_S * abs(mean[1] / mean[0]) * by_row.px
    offsets = np.arange(max(-10, 1 - solution.m0), 11)
    tried = sorted(main.refined.degree_scatter)
    weak = lines.residual_m_s[~lines.fitted]
    return {
        "m0_merit": {"m0": (solution.m0 + offsets).tolist(), "spread": rounded(merits(by_row, main.group, offsets))},
        "m0_choices": {"m0": [solution.m0 + round(offset) for offset, _ in order_offsets(by_row, main.group)]},
        "degrees": {
            "pixel_degree": [degrees[0] for degrees in tried],
            "order_degree": [degrees[1] for degrees in tried],
            "scatter_m_s": rounded([main.refined.degree_scatter[degrees] * m_s_per_px for degrees in tried]),
        },
        "overlaps": _overlap_table(shared),
        "weak_lines": {
            "count": [len(weak)],
            "median_m_s": rounded([np.median(weak) if len(weak) else np.nan]),
            "scatter_m_s": rounded([scatter(weak)]),
        },
        "resolving_power": resolving_power(solution, lines),
        "features": _features(counts, shared),
    }


def _overlap_table(shared: Overlaps) -> dict[str, list[Any]]:
    orders = np.unique(shared.order[shared.twin])
    misses = [shared.miss_m_s[shared.twin & (shared.order == order)] for order in orders]
    return {
        "order": orders.tolist(),
        "twins": [len(miss) for miss in misses],
        "offset_m_s": rounded([median(miss) for miss in misses]),
        "scatter_m_s": rounded([scatter(miss) for miss in misses]),
    }


def _features(counts: Tally, shared: Overlaps) -> dict[str, list[int | None]]:
    """Estimate how many of the bright peaks are listed, real but unlisted, and spurious (the paper's appendix C).

    A real line has a twin in an overlap whether it is listed or not, and a spurious one has none.
    """
    total = int(counts.bright.sum())

    def beyond_chance(hits: np.ndarray, chance: np.ndarray) -> int:
        return int(np.clip(total * (hits.sum() - chance.sum()) / max(len(hits) - chance.sum(), 1), 0, total))

    listed = beyond_chance(counts.hit[counts.bright], counts.chance[counts.bright])
    if len(shared.twin) < 30:
        return {"total": [total], "listed": [listed], "unlisted": [None], "spurious": [None]}
    real = max(beyond_chance(shared.twin, shared.chance), listed)
    return {"total": [total], "listed": [listed], "unlisted": [real - listed], "spurious": [total - real]}
