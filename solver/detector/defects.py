"""Find a detector's flaws: dead and hot columns, hot pixels, and the filter mosaic of a colour camera."""

from dataclasses import replace

import numpy as np

from ..model.mask import BAD_COLUMN
from ..numerics.robust import scatter
from .image import Image

# A column is judged in blocks of this many pixels or more, and must be bad in this many in a row: a line is not.
BLOCK_PX, LEAST_BLOCKS = 24, 3
COLUMN_SIGMA = 6.0
# A dead column has under this share of the light of the fainter column beside it. No line is so narrow.
DEAD_SHARE = 0.6
# A run of up to this many columns, or a row, must have under this share. A weak column has under this in most orders.
WIDEST_PX, WIDE_DEAD_SHARE, WEAK_SHARE = 8, 0.15, 0.9
# Tiles of this size are looked at for a mosaic, which makes the two diagonals of each 2 × 2 cell differ by this share.
# A header's word for it lowers the bar.
TILE_PX, MOSAIC_SHARE, STATED_MOSAIC_SHARE = 32, 0.2, 0.03


def with_bad_columns(frame: Image, gap_px: float) -> Image:
    """Return the frame with its dead and hot columns added to the mask. A CCD's columns may run along either axis.

    `frame` has the dispersion along its second axis, and its orders are `gap_px` apart.
    """
    image, found = frame.data[frame.window], np.zeros(frame.data.shape, bool)
    block = max(BLOCK_PX, int(gap_px) + 1)
    found[frame.window] = _bad_columns(image, block, True) | _bad_columns(image.T, 2 * BLOCK_PX, False).T
    return replace(frame, mask=frame.mask | found * np.uint8(BAD_COLUMN)) if found.any() else frame


def _bad_columns(image: np.ndarray, block: int, across_orders: bool) -> np.ndarray:
    """Return a mask of the pixels in dead or hot columns, which are judged in blocks of `block` rows.

    `across_orders` says whether the columns cross the orders or run along them.
    """
    count, bad = len(image) // block, np.zeros(image.shape, bool)
    if count < LEAST_BLOCKS or image.shape[1] < 16:
        return bad
    blocks = image[: count * block].reshape(count, block, -1)
    noise = scatter(np.diff(image[::7, ::3], axis=int(across_orders))) / np.sqrt(2 * block) + 1e-30
    middle, floor = np.partition(blocks, block // 3, axis=1)[:, block // 3], np.quantile(image[::7, ::7], 0.1)
    light = blocks.mean(axis=1) - floor if across_orders else middle - floor
    found = np.zeros(middle.shape, bool)
    for width in range(1, WIDEST_PX + 1 if across_orders else 3):
        (before, own, after), (lit_before, lit, lit_after) = (_with_sides(each, width) for each in (middle, light))
        # An order that runs along a column is bright beside its crest too.
        beside = np.maximum(before, after)
        hot = own.min(axis=0) - beside > COLUMN_SIGMA * 1.3 * noise + (0.1 if across_orders else 2) * abs(
            beside - floor
        )
        fainter = np.minimum(lit_before, lit_after)
        low = lit.max(axis=0)
        share = DEAD_SHARE if across_orders and width <= 2 else WIDE_DEAD_SHARE
        dead = (clear := fainter - low > COLUMN_SIGMA * noise) & (low < share * fainter)
        if across_orders and width == 1:
            weak, is_lit = (clear & (low < WEAK_SHARE * fainter)).sum(axis=0), fainter > 10 * COLUMN_SIGMA * noise
            dead |= (weak > 2 * LEAST_BLOCKS) & (weak > 0.7 * is_lit.sum(axis=0))
        for each in (hot, dead):
            runs = np.lib.stride_tricks.sliding_window_view(each, LEAST_BLOCKS, axis=0).all(axis=2)
            for start, column in zip(*np.nonzero(runs), strict=True):
                # It may begin anywhere in the block before; and a dead one shows only where there is light.
                rows = slice(None) if each is dead else slice(max(start - 1, 0), start + LEAST_BLOCKS + 1)
                found[rows, column + 1 : column + 1 + width] = True
    return found[np.minimum(np.arange(len(image)) // block, count - 1)] if found.any() else bad


def _with_sides(values: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, for each run of `width` columns, the column before it, its own columns, and the column after it.

    The first and the last are (rows, runs), and the second is (width, rows, runs).
    """
    count = values.shape[1] - width - 1
    return values[:, :count], np.array([values[:, n : n + count] for n in range(1, width + 1)]), values[:, width + 1 :]


def hot_pixel_density(frame: Image, height: float) -> float:
    """Return the share of the pixels between the orders that exceed all four neighbours by over `height` counts.

    Few cosmic rays do. Hot pixels lie below their neighbours if too much of a dark was subtracted, so the share that
    far below is returned if it is larger.
    """
    image = frame.data[frame.window]
    own = image[1:-1:2, 1:-1]
    around = np.array([image[:-2:2, 1:-1], image[2::2, 1:-1], image[1:-1:2, :-2], image[1:-1:2, 2:]])
    low, high = around.min(axis=0), around.max(axis=0)
    flat = high - low < height / 2
    return float(max(np.mean(each[flat] > height) for each in (own - high, low - own))) if flat.any() else 0.0


def has_colour_mosaic(frame: Image, stated: bool = False) -> bool:
    """Return whether the frame shows the chequered pattern of a colour filter mosaic in most of its brightest tiles.

    A spectrum's lines are too wide to make that pattern. A weaker one counts if the header has `stated` a mosaic.
    """
    image = frame.data[frame.window]
    rows, columns = (length // TILE_PX for length in image.shape)
    tiles = image[: rows * TILE_PX, : columns * TILE_PX].reshape(rows, TILE_PX, columns, TILE_PX).swapaxes(1, 2)
    tiles = tiles.reshape(-1, TILE_PX, TILE_PX)[:: rows * columns // 300 + 1]
    if len(tiles) < 20:
        return False
    ordered = np.sort(tiles.reshape(len(tiles), -1), axis=1)
    floor, top = (ordered[:, int(share * TILE_PX**2), None, None] for share in (0.4, 0.985))  # less the hot pixels
    light = np.minimum(tiles, top) - floor
    chequer = 1 - 2 * (np.indices((TILE_PX, TILE_PX)).sum(axis=0) % 2)
    noise = scatter(
        np.diff(tiles[:, ::4], n=1, axis=2)[..., ::2] - np.diff(tiles[:, ::4], n=1, axis=2)[..., ::2].mean()
    )
    total, contrast = light.sum(axis=(1, 2)), abs((light * chequer).sum(axis=(1, 2)))
    bright = np.argsort(total)[-len(total) // 4 :]
    contrast = np.sqrt(np.maximum(contrast**2 - (TILE_PX * noise) ** 2, 0))
    bright = bright[total[bright] > 5 * TILE_PX * noise]
    return len(bright) >= 5 and bool(
        np.median(contrast[bright] / total[bright]) > (STATED_MOSAIC_SHARE if stated else MOSAIC_SHARE)
    )
