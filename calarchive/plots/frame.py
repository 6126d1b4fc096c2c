"""Draw a raw frame, with the traces that were found on it."""

import numpy as np
from matplotlib.axes import Axes

from ..reading.frame import Extraction
from ..solver import Solution
from .style import ORANGE, label

SKY_BLUE = "#56B4E9"


def draw_frame(axes: Axes, how: Extraction, solution: Solution | None, shape: tuple[int, int]) -> None:
    """Draw a raw frame's preview with its traces, turned so that the dispersion is horizontal.

    Traces with no wavelengths are dashed. `shape` is that of the file's image, and is used if there are no traces.
    """
    traces, picture = how.traces, np.zeros((1, 1)) if how.preview is None else how.preview
    picture, (high, wide) = picture.T if traces and traces.axis == 2 else picture, traces.shape if traces else shape
    step = max(round(max(high, wide) / max(picture.shape)), 1)
    extent = (-0.5, picture.shape[1] * step - 0.5, -0.5, len(picture) * step - 0.5)
    axes.imshow(picture, cmap="gray", origin="lower", aspect="auto", extent=extent)
    title = "No orders were found"
    if traces:
        given = solution.calibrated if solution else np.zeros(len(traces), bool)
        for y, calibrated in zip(traces.on_chip()[:, ::8], given, strict=True):
            style = {"color": SKY_BLUE, "ls": "-"} if calibrated else {"color": ORANGE, "ls": "--"}
            axes.plot(np.arange(0, wide, 8), y, lw=0.5, alpha=0.8, color=style["color"], ls=style["ls"])
        title = f"{len(traces)} traces, dashed where they have no wavelengths"
    label(axes, "along the dispersion [pixel]", "across it [pixel]", title)
