"""A page for each solution, one below the other."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ..portrait import Portrait
from .diagnostics import draw_diagnostics
from .solution import draw_solution
from .style import literal, saved


def draw_portraits(
    portraits: Sequence[Portrait], diagnostics: bool, output: str | Path | None, overwrite: bool
) -> Figure:
    figure = Figure((12, 9 * len(portraits)), layout="constrained")
    for page, portrait in zip(figure.subfigures(len(portraits), squeeze=False)[:, 0], portraits, strict=True):
        verdict = ": ".join(filter(None, (portrait.status.upper(), portrait.summary, portrait.reason)))
        page.suptitle(
            literal(portrait.title) + "\n" + textwrap.fill(literal(verdict), 130), x=0.01, ha="left", fontsize=11
        )
        (draw_diagnostics if diagnostics else draw_solution)(page, portrait)
    return saved(figure, output, overwrite)
