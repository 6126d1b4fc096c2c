"""The colours, the labelling and the saving that all figures share."""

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
    """Escape text, such as a file's name, so that it is not read as mathtext. Letters the font lacks become "?"."""
    return "".join(c if " " <= c < "\u0250" or "\u0370" < c < "\u0500" else "?" for c in text).replace("$", r"\$")


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    """Set a panel's axis labels and title, and hide its top and right borders."""
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)


def blank(axes: Axes, message: str) -> None:
    """Hide a panel's axes, and show a message in their place."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, message, ha="center", va="center", color="0.35", transform=axes.transAxes)


def render(figure: Figure, form: str) -> bytes:
    """Return the figure as the bytes of a file in this format: "png", "pdf" or "svg"."""
    stream = io.BytesIO()
    with DRAWING:
        figure.savefig(stream, format=form, dpi=100)
    return stream.getvalue()


def saved(figure: Figure, output: str | Path | None, overwrite: bool) -> Figure:
    """Save the figure to `output` if that is given, in the format of its suffix, and return the figure."""
    if output is not None:
        if (form := Path(output).suffix.lower().lstrip(".")) not in FORMATS:
            raise BadRequest(f"{output}: a plot's name must end in .png, .pdf or .svg")
        write_file(Path(output), render(figure, form), overwrite)
    return figure
