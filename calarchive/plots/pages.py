"""Draw a page for each solution, one below the other."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from .diagnostics import draw_diagnostics
from .solution import draw_solution
from .style import literal, saved
from .subject import Subject


def draw_pages(subjects: Sequence[Subject], diagnostics: bool, output: str | Path | None, overwrite: bool) -> Figure:
    """Return a figure with a page for each subject, and save it to `output` if that is given.

    With `diagnostics`, the pages show the solver's working in place of the solution.
    """
    height = 14 if subjects[0].extraction and not diagnostics else 9
    figure = Figure((12, height * len(subjects)), layout="constrained")
    for page, subject in zip(figure.subfigures(len(subjects), squeeze=False)[:, 0], subjects, strict=True):
        verdict = ": ".join(filter(None, (subject.status.upper(), subject.summary, subject.reason)))
        page.suptitle(
            literal(subject.title) + "\n" + textwrap.fill(literal(verdict), 130), x=0.01, ha="left", fontsize=11
        )
        (draw_diagnostics if diagnostics else draw_solution)(page, subject)
    return saved(figure, output, overwrite)
