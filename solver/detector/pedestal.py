"""Level an image: cut out its overscan, bring its amplifiers to one gain, and take off the steps between them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ..model.traces import Amplifier, Cut
from ..numerics.robust import scatter
from .image import Image

# Lines of pixels whose median shows a step; and how many times its noise a step must be.
SAMPLED_LINES, STEP_SIGMA = 200, 6.0
# Electronics step from one pixel to the next. Light takes longer, so beside a step the change is under this share.
SHARP = 0.3
# And the new level lasts for this many pixels.
LASTING = 24
# An overscan takes up less of the frame than this, and its pixels never differ by this many times the noise.
WIDEST_OVERSCAN, DARK_SIGMA = 0.2, 8.0
# An overscan between two amplifiers lies this near to the middle, in pixels.
CENTRED_PX = 2


def level(image: Image, cut: Cut | Literal[False] | None = None, amplifiers: Sequence[Amplifier] = ()) -> Image:
    """Return the image with one gain and one pedestal throughout, and with its lit part known.

    An overscan in the middle is looked for, unless `cut` says where it is or that there is none.
    """
    image = _without(image, _middle_overscan(image.data) if cut is None else cut)
    data, (top, bottom, left, right) = image.data.copy() if amplifiers else image.data, image.lit
    for each in amplifiers:
        data[each.top : each.bottom, each.left : each.right] *= np.float32(each.factor)
    columns = _lit_range(data[top:bottom, left:right])
    left, right = left + columns[0], left + columns[1]
    rows = _lit_range(data[top:bottom, left:right].T)
    top, bottom = top + rows[0], top + rows[1]
    # Four amplifiers meet at the middle, so the two halves may step by different amounts.
    middle = (top + bottom) // 2
    for first, last, is_turned in ((top, middle, False), (middle, bottom, False), (top, bottom, True)):
        part = data[first:last, left:right]
        if (steps := _steps(part.T if is_turned else part)).any():
            data = data.copy() if data is image.data else data
            part = data[first:last, left:right]
            (part.T if is_turned else part)[:, 1:] -= steps.cumsum()
    return replace(image, data=data, lit=(top, bottom, left, right))


def _without(image: Image, cut: Cut | Literal[False] | None) -> Image:
    """Return the image with the overscan `cut` removed, or unchanged if there is no cut."""
    if not cut:
        return image
    (axis, first, last), (top, bottom, left, right) = cut, image.lit
    data, mask = (np.delete(each, slice(first, last), axis) for each in (image.data, image.mask))
    variance = np.broadcast_to(np.float32(0), data.shape)
    variance = np.delete(image.variance, slice(first, last), axis) if image.has_variance else variance
    bottom, right = (end - (last - first) * (own == axis and end >= last) for own, end in enumerate((bottom, right)))
    return Image(data, variance, mask, (top, bottom, left, right), cut)


def _middle_overscan(image: np.ndarray) -> Cut | None:
    """Find an overscan in the middle of the image: an empty strip that is lower than the pixels on both sides."""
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
    """Return whether a strip is darker than even the darkest of the first columns of `inside`, which adjoin it.

    An overscan is, and the dark gap beside a bright order is not.
    """
    rows = slice(None, None, len(inside) // SAMPLED_LINES + 1)
    own, columns = strip[rows, -LASTING:], np.median(inside[rows, : 3 * LASTING], axis=0)
    return bool(np.quantile(columns, 0.15) - np.median(own) > max(0.3 * (np.median(columns[:3]) - np.median(own)), 0))


def _steps(image: np.ndarray, sharp: float = SHARP) -> np.ndarray:
    """Return the step in the pedestal from each column to the next. It is zero at all but a few."""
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
        # An order that runs beside the step adds its own slope, so the height is taken where there is least light.
        light = sample[:, x] + sample[:, x + 1]
        height = np.median(changes[light <= np.median(light), x])
        steps[x] = height if abs(after - before - height) < (0.3 + sharp) * abs(height) else 0
    return steps


def _lit_range(image: np.ndarray) -> tuple[int, int]:
    """Return the first and the last + 1 of the columns between the overscans.

    An overscan is an empty strip at an edge, lower than the rest by a step.
    """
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
    """Return whether a strip shows only noise from column to column. One under 8 columns wide always counts as dark."""
    if strip.shape[1] < 8:
        return True
    changes = np.diff(strip[:: len(strip) // 1000 + 1, 2:-2], axis=1)
    return bool(np.quantile(abs(changes), 0.995) <= DARK_SIGMA * max(scatter(changes), 1e-9))
