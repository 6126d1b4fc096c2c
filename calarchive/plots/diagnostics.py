"""Draw the solver's working for one solution, as in the figures of the paper."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import LogFormatter, MaxNLocator

from .style import BLUE, GREY, ORANGE, blank, label
from .subject import Subject

Columns = dict[str, list[Any]]


def draw_diagnostics(page: FigureBase, subject: Subject) -> None:
    """Draw four panels: an overlap of two orders, and the searches for the scale, for m0 and for the degrees."""
    axes, found = page.subplot_mosaic("OO;SS;MD"), subject.diagnostics
    _overlap(axes["O"], subject, found.get("overlaps", {}))
    _scale(axes["S"], found.get("scale_search", {}))
    _merit(axes["M"], found.get("m0_merit", {}))
    _degrees(axes["D"], found.get("degrees", {}))


def _overlap(axes: Axes, subject: Subject, table: Columns) -> None:
    """Draw the peaks of the two adjacent orders that share the most lines, against wavelength."""
    solution, peaks = subject.solution, subject.peaks
    if solution is None or peaks is None or not table.get("order"):
        blank(axes, "no overlap to show")
        return
    order = table["order"][int(np.argmax(table["twins"]))]
    rows = [np.flatnonzero((solution.orders == each) & solution.calibrated)[0] for each in (order, order + 1)]
    seen = [(solution.wavelength(row, peaks.pixel[peaks.row == row]), peaks.flux[peaks.row == row]) for row in rows]
    low, high = max(np.nanmin(each[0]) for each in seen), min(np.nanmax(each[0]) for each in seen)
    for step, ((wavelength, flux), colour) in enumerate(zip(seen, (BLUE, ORANGE), strict=True)):
        inside = (wavelength >= low - 0.1) & (wavelength <= high + 0.1)
        height = (1 - 2 * step) * np.log10(flux[inside] / peaks.flux.min() + 1)
        axes.vlines(
            wavelength[inside], 0, height, color=colour, label=f"order {order + step}, {('up', 'down')[step]}ward"
        )
    axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    label(axes, "vacuum wavelength [Å]", "flux over the faintest [dex]", "The richest overlap, aligned")


def _scale(axes: Axes, table: Columns) -> None:
    """Draw the evidence for each global scale that was tried."""
    if not table:
        blank(axes, "no scale search: the start came from the brightest lines, or from an earlier solution")
        return
    axes.plot(np.array(table["scale_angstrom"]) / 1e5, table["evidence"], color=BLUE, lw=0.8)
    label(axes, "global scale K [10⁵ Å]", "evidence [ln odds]", "The search for the scale")


def _merit(axes: Axes, table: Columns) -> None:
    """Draw the spread of m·λ over the rows, for each m0 that was tried."""
    if not table:
        blank(axes, "no order numbers were found")
        return
    axes.semilogy(table["m0"], 1e6 * np.array(table["spread"], float), "o-", color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    label(axes, "m0 [order number]", "spread of m·λ over the rows [ppm]", "The merit of each m0")


def _degrees(axes: Axes, table: Columns) -> None:
    """Draw the cross-validated scatter against the polynomial degrees in the pixel and in the order."""
    if not table.get("scatter_m_s"):
        blank(axes, "the degrees were not cross-validated")
        return
    across, along, scatter = (np.array(table[name]) for name in ("pixel_degree", "order_degree", "scatter_m_s"))
    for varied, held, name, style, colour in (
        (across, along, "pixel", "o-", BLUE),
        (along, across, "order", "s--", ORANGE),
    ):
        counts = np.bincount(held)
        at = np.flatnonzero(counts == counts.max())[0]
        axes.semilogy(
            varied[held == at], scatter[held == at], style, color=colour, label=f"in the {name} (the other at {at})"
        )
    axes.yaxis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter(minor_thresholds=(2, 0.5)))
    axes.grid(color=GREY, lw=0.3, which="both", axis="y")
    axes.legend(frameon=False)
    label(axes, "polynomial degree", "left-out scatter [m/s]", "Scatter against the degrees")
