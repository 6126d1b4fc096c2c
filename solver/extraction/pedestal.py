"""Level a raw frame: take off the steps between its amplifiers, and find its overscan and where it saturates."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..model.mask import NO_VALUE, SATURATED
from ..model.traces import Box, Cut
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
# The largest values of converters of 12 to 16 bits, also as cameras scale them to 16.
FULL_SCALES = (4095, 16383, 32767, 65504, 65520, 65528, 65532, 65535)
# An overscan between two amplifiers lies this near to the middle, in pixels.
CENTRED_PX = 2


@dataclass(frozen=True, eq=False)
class Levelled:
    image: np.ndarray
    """float32, with one pedestal throughout."""
    bad: np.ndarray
    """The pixels that cannot be trusted."""
    lit: Box
    flags: np.ndarray
    """Why, as in `model.mask`."""
    cut: Cut | None = None
    """The overscan between two amplifiers, which is no longer in the image."""
    hot: np.ndarray | None = None
    """What was subtracted from the hot pixels, in the frame and in its dark together. Its noise is still there."""

    def along(self, axis: int) -> "Levelled":
        """With that FITS axis as the second."""
        if axis == 1:
            return self
        image, bad, flags = (np.ascontiguousarray(each.T) for each in (self.image, self.bad, self.flags))
        hot = None if self.hot is None else np.ascontiguousarray(self.hot.T)
        return replace(self, image=image, bad=bad, flags=flags, hot=hot, lit=(*self.lit[2:], *self.lit[:2]))

    @property
    def window(self) -> tuple[slice, slice]:
        return slice(*self.lit[:2]), slice(*self.lit[2:])


def level(
    raw: np.ndarray,
    lit: Box | None = None,
    dark: np.ndarray | None = None,
    cut: Cut | Literal[False] | None = None,
    ceiling: float | None = None,
) -> Levelled:
    """`lit` is what the header says that light can reach, and `ceiling` where it says that the chip saturates. `dark`
    is subtracted once saturation has been found. An overscan in the middle is looked for, unless `cut` says."""
    image = np.array(raw, np.float32, order="C")
    # A readout that broke off leaves whole rows or columns of zeros.
    unread = ~(image.any(axis=1, keepdims=True) & image.any(axis=0, keepdims=True))
    flags = (~np.isfinite(image) | unread) * np.uint8(NO_VALUE)
    if flags.any():
        image[flags > 0] = 0 if flags.all() else np.median(image[flags == 0][::7])
    flags |= (image >= min(_saturation(image), ceiling or np.inf)) * np.uint8(SATURATED)
    if dark is not None:
        flags |= np.isnan(dark) * np.uint8(SATURATED)
        image -= np.where(np.isnan(dark), np.nanmedian(dark[::9, ::9]), dark)
    top, bottom, left, right = lit or (0, image.shape[0], 0, image.shape[1])
    cut = _middle_overscan(image) if cut is None else cut
    if cut:
        image, flags = np.delete(image, slice(*cut[1:]), cut[0]), np.delete(flags, slice(*cut[1:]), cut[0])
        bottom, right = (
            end - (cut[2] - cut[1]) * (axis == cut[0] and end >= cut[2]) for axis, end in enumerate((bottom, right))
        )
    inner = image[top:bottom, left:right]
    columns = _lit_range(inner)
    rows = _lit_range(inner[:, slice(*columns)].T)
    inner = inner[slice(*rows), slice(*columns)]
    # Four amplifiers meet at the middle, so the two halves may step by different amounts.
    for part in (inner[: len(inner) // 2], inner[len(inner) // 2 :], inner.T):
        if (steps := _steps(part)).any():
            part[:, 1:] -= steps.cumsum()
    lit = (top + rows[0], top + rows[1], left + columns[0], left + columns[1])
    return Levelled(image, flags > 0, lit, flags, cut or None)


def saturated(pixels: np.ndarray) -> np.ndarray:
    """Those at the converter's largest value."""
    return pixels == top if (top := np.fmax.reduce(pixels, axis=None)) in FULL_SCALES else np.zeros(pixels.shape, bool)


def _saturation(image: np.ndarray) -> float:
    """Where the values pile up; or failing that, the converter's largest. Hot pixels may go higher than light can."""
    middle, top = float(np.median(image[::9, ::9])), float(image.max())
    y, x = np.nonzero(image[1:-1, 1:-1] > middle + (top - middle) / 4)
    own = image[y + 1, x + 1]
    beside = np.minimum(
        np.maximum(image[y, x + 1], image[y + 2, x + 1]), np.maximum(image[y + 1, x], image[y + 1, x + 2])
    )
    piles = (_pile(each, middle) for each in (own, np.minimum(own, beside)[beside - middle > 0.7 * (own - middle)]))
    return min(*piles, top if top in FULL_SCALES else np.inf)


def _pile(bright: np.ndarray, middle: float) -> float:
    if len(bright) < LEAST_PILED:
        return np.inf
    band = PILE * ((top := float(bright.max())) - middle)
    piled, high = int((bright > top - band).sum()), int((bright > top - 4 * band).sum())
    return top - band if piled >= LEAST_PILED and piled > 0.6 * (high - piled) else np.inf


def _middle_overscan(image: np.ndarray) -> Cut | None:
    """A strip with nothing in it, lower than the pixels on both sides."""
    for axis, seen in ((1, image), (0, image.T)):
        width, reach = seen.shape[1], min(seen.shape[1] // 8, 160)
        start = width // 2 - reach
        steps = _steps(seen[:, start : start + 2 * reach], 1.0)
        firsts, lasts = (start + 1 + np.flatnonzero(sign * steps > 0) for sign in (-1, 1))
        # The step between the amplifiers may hide one of the strip's edges, but the two lie alike about the middle.
        for first in sorted({*firsts, *(width - lasts)}):
            last = next((each for each in lasts if abs(first + each - width) <= 2 * CENTRED_PX), width - first)
            halves = seen[:, first : width // 2], seen[:, width // 2 : last]
            if first >= width // 2 - 3 or not all(map(_is_dark, halves)):
                continue
            if _is_a_floor(seen[:, last:], halves[1]) and _is_a_floor(seen[:, first - 1 :: -1], halves[0]):
                return axis, int(first), int(last)
    return None


def _is_a_floor(inside: np.ndarray, strip: np.ndarray) -> bool:
    """Is a strip darker than even the darkest columns that follow? The dark beside a bright order is not."""
    rows = slice(None, None, len(inside) // SAMPLED_LINES + 1)
    own, columns = strip[rows, -LASTING:], np.median(inside[rows, : 3 * LASTING], axis=0)
    return bool(np.quantile(columns, 0.15) - np.median(own) > max(0.3 * (np.median(columns[:3]) - np.median(own)), 0))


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
        ends.append(
            next(
                (
                    int(place)
                    for place in places
                    if _is_dark(seen[:, :place]) and _is_a_floor(seen[:, place:], seen[:, :place])
                ),
                0,
            )
        )
    return ends[0], width - ends[1]


def _is_dark(strip: np.ndarray) -> bool:
    if strip.shape[1] < 8:
        return True
    changes = np.diff(strip[:: len(strip) // 1000 + 1, 2:-2], axis=1)
    return bool(np.quantile(abs(changes), 0.995) <= DARK_SIGMA * max(scatter(changes), 1e-9))
