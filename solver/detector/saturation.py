"""Find the level at which a camera saturates. It is the header's, the converter's, or one at which values pile up."""

import numpy as np

# The largest values of converters of 12 to 16 bits, also as cameras scale them to 16.
FULL_SCALES = (4095, 16383, 32767, 65504, 65520, 65528, 65532, 65535)
# Saturated pixels pile up within this share of the top of the range, and it takes this many to show it.
PILE, LEAST_PILED = 0.03, 8
# Light alone puts a third as many pixels in the top band as in the three below it; or as many, if the orders have flat
# tops. A pile has this many times that.
PILED = 1.8
# A pixel is on a flat top if its four neighbours are within this share of it.
LEVEL = 0.08
# The full well may vary over a chip. So piles are also looked for in this many strips each way, and this many give its
# trend.
STRIPS, FEWEST_STRIPS = 8, 4


def at_full_scale(data: np.ndarray, ceiling: float | None = None) -> np.ndarray:
    """Return which pixels are at the converter's largest value, or at the header's level."""
    return data >= min(ceiling or np.inf, top if (top := float(data.max())) in FULL_SCALES else np.inf)


def saturated(data: np.ndarray, ceiling: float | None = None) -> np.ndarray:
    """Return which pixels of a finite image are saturated. Hot pixels may go higher than light can."""
    middle, top = float(np.median(data[::9, ::9])), float(data.max())
    found = at_full_scale(data, ceiling)
    y, x = np.divmod(np.flatnonzero(data > middle + (top - middle) / 4), data.shape[1])
    inside = (y > 0) & (y < len(data) - 1) & (x > 0) & (x < data.shape[1] - 1)
    y, x = y[inside], x[inside]
    own, around = data[y, x] - middle, np.array([data[y + a, x + b] for a, b in ((-1, 0), (1, 0), (0, -1), (0, 1))])
    around = around - middle
    # What a pixel has in common with a neighbour each way is light, and no hot pixel.
    light = np.minimum(own, np.minimum(np.maximum(*around[:2]), np.maximum(*around[2:])))
    light[light < 0.7 * own] = 0
    below = (light > 0) & (light < (1 - 4 * PILE) * light.max(initial=0))
    is_level = (abs(around[:, below] - own[below]) < LEVEL * own[below]).all(axis=0)
    by_light = (1 + 2 * is_level.sum() / max(len(is_level), 1)) / 3
    found |= data >= middle + min(_pile(own, by_light), _pile(light, by_light))
    for axis, place in enumerate((y, x)):
        strip = place * STRIPS // data.shape[axis]
        levels = np.array([_pile(light[strip == each], by_light) for each in range(STRIPS)])
        levels[levels < 0.7 * light.max(initial=0)] = np.inf
        if len(piled := np.flatnonzero(np.isfinite(levels))) >= FEWEST_STRIPS:
            trend = np.polyfit(piled + 0.5, levels[piled], 1)
            is_full = own >= np.minimum(np.polyval(trend, place * STRIPS / data.shape[axis]), levels[strip])
            found[y[is_full], x[is_full]] = True
    return found


def _pile(heights: np.ndarray, by_light: float) -> float:
    """Return the height above which the values pile up, or infinity if they do not."""
    band = PILE * (top := float(heights.max(initial=0)))
    piled, high = int((heights > top - band).sum()), int((heights > top - 4 * band).sum())
    return top - band if piled >= LEAST_PILED and piled > PILED * by_light * (high - piled) else np.inf
