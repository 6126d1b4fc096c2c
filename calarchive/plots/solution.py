"""Draw one page for a solution, or for how far the solver got."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from ..solver import MatchedLines, Solution
from ..solver.judging.patterns import GROUP, grouped_medians
from ..solver.model.medium import C_M_S
from ..solver.numerics.robust import scatter
from .frame import draw_frame
from .style import BLUE, GREY, ORANGE, RED, blank, label
from .subject import Subject

RESIDUAL = "solution − line [m/s]"


def draw_solution(page: FigureBase, subject: Subject) -> None:
    """Draw a solution's page: any raw frame, the lines on the detector, the checks, residuals and detector term."""
    if subject.extraction:
        axes = page.subplot_mosaic("FFF;MMC;POH;WBD", height_ratios=[2.4, 1.7, 1, 1])
        draw_frame(axes["F"], subject.extraction, subject.solution, subject.shape)
    else:
        axes = page.subplot_mosaic("MMC;POH;WBD", height_ratios=[1.7, 1, 1])
    _detector(axes["M"], subject)
    _checks(axes["C"], subject)
    lines = subject.lines
    if lines is None:
        for name in "POHWBD":
            blank(axes[name], "no line was identified, so there are no residuals" if name == "O" else "")
        return
    reach = 7 * scatter(lines.residual_m_s[lines.fitted]) or 1.0
    _residuals(axes["P"], lines, lines.pixel, "position along the row [pixel]", reach)
    _residuals(axes["B"], lines, np.log10(lines.flux), "flux [dex]", reach)
    for name, place in (("P", lines.pixel), ("B", np.log10(lines.flux))):
        if lines.fitted.sum() >= 2 * GROUP:
            middle, median, _ = grouped_medians(place[lines.fitted], lines.residual_m_s[lines.fitted])
            axes[name].plot(middle, median, color=RED, lw=1.5, label="median")
    _terms(axes["D"], subject.solution)
    _residuals(axes["O"], lines, lines.order, "order number m", reach)
    axes["O"].xaxis.set_major_locator(MaxNLocator(6, integer=True))
    _residuals(axes["W"], lines, lines.wavelength, "vacuum wavelength [Å]", reach)
    for chosen, colour, style in ((lines.fitted, BLUE, "-"), (~lines.fitted, ORANGE, "--")):
        axes["H"].hist(
            lines.residual_m_s[chosen], 41, range=(-reach, reach), histtype="step", color=colour, ls=style, lw=1.5
        )
    label(axes["H"], RESIDUAL, "lines [count]", f"{(abs(lines.residual_m_s) > reach).sum()} lie beyond this range")


def _detector(axes: Axes, subject: Subject) -> None:
    """Plot the peaks and the matched lines by pixel and row, and mark the ranges that are not calibrated."""
    peaks, lines, solution = subject.peaks, subject.lines, subject.solution
    if peaks is None or not len(peaks):
        blank(axes, "no emission lines were found")
        return
    axes.plot(peaks.pixel, peaks.row, "|", color=GREY, ms=3, mew=0.6, label=f"{len(peaks)} peaks", rasterized=True)
    if lines is not None:
        _points(axes, lines, lines.pixel, lines.row)
    if solution is not None:
        rows = np.unique(peaks.row)
        first, last = np.nan_to_num(solution.pixel_range[rows], nan=0).T
        ends = np.r_[np.c_[rows, 0 * first, first], np.c_[rows, last, 0 * last + solution.shape[1] - 1], solution.gaps]
        if len(ends := ends[ends[:, 2] > ends[:, 1]]):
            axes.hlines(*ends.T, color="black", lw=3, alpha=0.6, label="not calibrated")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, markerscale=2.5, borderaxespad=0)
    label(axes, "position along the row [pixel]", "row [index]")


def _points(axes: Axes, lines: MatchedLines, x: np.ndarray, y: np.ndarray) -> None:
    """Plot a point for each line, with different markers for fitted lines and the others."""
    weak = ~lines.fitted
    axes.plot(
        x[weak], y[weak], "x", color=ORANGE, ms=2.5, mew=0.6, label=f"{weak.sum()} matched, not fitted", rasterized=True
    )
    axes.plot(x[~weak], y[~weak], ".", color=BLUE, ms=2.5, label=f"{(~weak).sum()} fitted", rasterized=True)


def _residuals(axes: Axes, lines: MatchedLines, x: np.ndarray, name: str, reach: float) -> None:
    """Plot the lines' residuals against `x`, which is labelled `name`, within ±`reach` m/s."""
    _points(axes, lines, x, lines.residual_m_s)
    axes.axhline(0, color="black", lw=0.6)
    axes.set_ylim(-reach, reach)
    label(axes, name, RESIDUAL)


def _terms(axes: Axes, solution: Solution | None) -> None:
    """Plot each surface's detector term in m/s against the pixel."""
    surfaces = [each for each in (solution.surfaces if solution else ()) if each.detector is not None]
    if not surfaces:
        blank(axes, "the lines call for no detector term")
        return
    for surface in surfaces:
        assert surface.detector is not None
        axes.plot(surface.detector[0], C_M_S * surface.detector[1] / surface.coefficients[0, 0], color=BLUE, lw=1)
    label(axes, "position along the row [pixel]", "detector term [m/s]")


def _checks(axes: Axes, subject: Subject) -> None:
    """List the quality checks as text, each with its value, its limit and whether it passed."""
    blank(axes, "" if subject.checks else "the solver did not reach the checks")
    for place, check in enumerate(subject.checks):
        value = "n/a" if check.value is None else f"{check.value:.4g}"
        cells = (
            check.name,
            value,
            f"{'≥' if check.at_least else '≤'} {check.limit:g}",
            "ok" if check.passed else "FAILED",
        )
        for x, align, text in zip((-0.08, 0.66, 0.69, 1.02), ("left", "right", "left", "right"), cells, strict=True):
            colour = "black" if check.passed else RED
            axes.text(x, 0.97 - 0.085 * place, text, ha=align, color=colour, fontsize=9, transform=axes.transAxes)
