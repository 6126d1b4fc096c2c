"""Level a raw frame: take off the steps between its amplifiers, and find its overscan and where it saturates."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.traces import Box
from ..numerics.robust import scatter

# Lines of pixels whose median shows a step; and how many times its noise a step must be.
SAMPLED_LINES, STEP_SIGMA = 200, 6.0
# Electronics step from one pixel to the next. Light takes longer, so beside a step the change is under this share.
SHARP = 0.3
# And the new level lasts for this many pixels.
LASTING = 24
# An overscan takes up less of the frame than this, and its pixels never differ by this many times the noise.
WIDEST_OVERSCAN, DARK_SIGMA = 0.2, 8.0
# Saturated pixels pile up within this share of the top of the range, and it takes this many to show it.
PILE, LEAST_PILED = 0.03, 8


@dataclass(frozen=True, eq=False)
class Levelled:
    image: np.ndarray
    """float32, with one pedestal throughout."""
    bad: np.ndarray
    """Saturated, or not a number."""
    lit: Box

    def along(self, axis: int) -> "Levelled":
        """With that FITS axis as the second."""
        if axis == 1:
            return self
        image, bad = np.ascontiguousarray(self.image.T), np.ascontiguousarray(self.bad.T)
        return replace(self, image=image, bad=bad, lit=(*self.lit[2:], *self.lit[:2]))

    @property
    def window(self) -> tuple[slice, slice]:
        return slice(*self.lit[:2]), slice(*self.lit[2:])


def level(raw: np.ndarray, lit: Box | None = None, dark: np.ndarray | None = None) -> Levelled:
    """`lit` is what the header says that light can reach. `dark` is subtracted once saturation has been found."""
    image = np.array(raw, np.float32, order="C")
    bad = ~np.isfinite(image)
    if bad.any():
        image[bad] = 0 if bad.all() else np.median(image[~bad][::7])
    bad |= image >= _saturation(image)
    if dark is not None:
        image -= np.nan_to_num(dark)
    top, bottom, left, right = lit or (0, image.shape[0], 0, image.shape[1])
    inner = image[top:bottom, left:right]
    columns = _lit_range(inner)
    rows = _lit_range(inner[:, slice(*columns)].T)
    inner = inner[slice(*rows), slice(*columns)]
    # Four amplifiers meet at the middle, so the two halves may step by different amounts.
    for part in (inner[: len(inner) // 2], inner[len(inner) // 2 :], inner.T):
        if (steps := _steps(part)).any():
            part[:, 1:] -= steps.cumsum()
    return Levelled(image, bad, (top + rows[0], top + rows[1], left + columns[0], left + columns[1]))


def _saturation(image: np.ndarray) -> float:
    top = float(image.max())
    band = PILE * (top - float(np.median(image[::9, ::9])))
    high = image[image > top - 4 * band]
    piled = int((high > top - band).sum())
    return top - band if piled >= LEAST_PILED and piled > 0.6 * (len(high) - piled) else np.inf


def _steps(image: np.ndarray, sharp: float = SHARP) -> np.ndarray:
    """From each column to the next, the step in the pedestal; zero at all but a few."""
    sample, steps = image[:: len(image) // SAMPLED_LINES + 1], np.zeros(image.shape[1] - 1, np.float32)
    if min(sample.shape) < 8:
        return steps
    changes = np.diff(sample, axis=1)
    step = np.median(changes, axis=0)
    noise = max(scatter(step), 1.25 * scatter(changes[:, ::5]) / np.sqrt(len(sample)))
    beside = np.pad(abs(step), 1)
    for x in np.flatnonzero(
        (abs(step) > STEP_SIGMA * noise) & (np.maximum(beside[2:], beside[:-2]) < sharp * abs(step))
    ):
        # The edge of a bloom or of a bad column is as sharp, but the level does not stay there.
        after, before = (
            np.quantile(each, 0.2) for each in (sample[:, x + 1 : x + LASTING], sample[:, max(x - LASTING, 0) : x + 1])
        )
        steps[x] = step[x] if abs(after - before - step[x]) < (0.3 + sharp) * abs(step[x]) else 0
    return steps


def _lit_range(image: np.ndarray) -> tuple[int, int]:
    """The columns between the overscans: strips at the edges, lower by a step, with nothing in them."""
    width, steps, ends = image.shape[1], _steps(image, 1.0), []
    for seen, rises in ((image, steps), (image[:, ::-1], -steps[::-1])):
        places = np.flatnonzero(rises[: int(WIDEST_OVERSCAN * width)] > 0)[::-1] + 1
        ends.append(next((int(place) for place in places if _is_dark(seen[:, :place])), 0))
    return ends[0], width - ends[1]


def _is_dark(strip: np.ndarray) -> bool:
    if strip.shape[1] < 8:
        return True
    changes = np.diff(strip[:: len(strip) // 1000 + 1, 2:-2], axis=1)
    return bool(np.quantile(abs(changes), 0.995) <= DARK_SIGMA * max(scatter(changes), 1e-9))
