"""The resolving power, λ over the full width of an arc's lines, and how it varies over the frame."""

import numpy as np

from ..model.result import MatchedLines, rounded
from ..model.solution import Solution
from ..numerics.robust import median

# The table has up to this many bands of orders, each of at least this many lines.
BANDS, BAND_LINES = 6, 30
THIRDS = ("blue_end", "middle", "red_end")


def resolving_power(solution: Solution, lines: MatchedLines) -> dict[str, list[float | None]]:
    """Return a table of the resolving power, with an entry for each band of orders.

    The columns are the band's wavelength in Å, and the median power in each third of its rows. They are empty if too
    few line widths are known.
    """
    lines = lines[lines.fitted & np.isfinite(lines.fwhm_px)]
    dispersion = solution.dispersion(lines.row, lines.pixel)
    power = lines.wavelength / abs(dispersion * lines.fwhm_px)
    third = np.clip(3 * lines.pixel // solution.shape[1], 0, 2)
    third = np.where(dispersion > 0, third, 2 - third)
    count = min(BANDS, len(lines) // BAND_LINES, len(orders := np.unique(lines.order)))
    bands = [np.isin(lines.order, each) for each in np.array_split(orders[::-1], count)] if count else []
    table = {"wavelength": rounded([median(lines.wavelength[band]) for band in bands])}
    for number, name in enumerate(THIRDS):
        cells = (power[band & (third == number)] for band in bands)
        table[name] = rounded([float(f"{median(each):.3g}") if len(each) >= 3 else np.nan for each in cells])
    return table
