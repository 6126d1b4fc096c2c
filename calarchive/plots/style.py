"""What the figures share."""

import io
import threading
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import BadRequest
from ..files import write_file

# Okabe & Ito's colours, which every common kind of colour blindness tells apart. Markers differ too.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#999999"
FORMATS = ("png", "pdf", "svg")
# matplotlib's font handling is not safe in threads.
DRAWING = threading.RLock()


def literal(text: str) -> str:
    """So that a file's name is not read as mathtext, and has no letter that the font lacks."""
    return "".join(c if " " <= c < "\u0250" or "\u0370" < c < "\u0500" else "?" for c in text).replace("$", r"\$")


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)


def blank(axes: Axes, message: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, message, ha="center", va="center", color="0.35", transform=axes.transAxes)


def render(figure: Figure, form: str) -> bytes:
    stream = io.BytesIO()
    with DRAWING:
        figure.savefig(stream, format=form, dpi=100)
    return stream.getvalue()


def saved(figure: Figure, output: str | Path | None, overwrite: bool) -> Figure:
    if output is not None:
        if (form := Path(output).suffix.lower().lstrip(".")) not in FORMATS:
            raise BadRequest(f"{output}: a plot's name must end in .png, .pdf or .svg")
        write_file(Path(output), render(figure, form), overwrite)
    return figure
