"""Find points that lie on the orders: the centres of an arc's lines, or the crests of a flat's stripes."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from ..detector.image import Image
from ..numerics.indexing import rank_within
from ..numerics.robust import MAD_TO_SIGMA

# The smoothing's σ, as a share of a spot's size: enough to give a flat-topped slit one summit.
SMOOTHING = 0.38
LEAST_SNR = 4.5
# The frame is judged in this many tiles a side, each with its own noise, and each keeps its best points.
TILES, MOST_PER_TILE = 12, 45
# Places along the orders at which a flat is cut.
CUTS = 64


@dataclass(frozen=True, eq=False)
class Spots:
    """Points on a frame, with the position of each in pixels and its S/N."""

    x: np.ndarray
    y: np.ndarray
    snr: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: np.ndarray) -> "Spots":
        return Spots(self.x[index], self.y[index], self.snr[index])

    def along(self, axis: int) -> "Spots":
        """Return the points with FITS axis `axis` as their x. For axis 2, x and y are swapped."""
        return self if axis == 1 else Spots(self.y, self.x, self.snr)


def binned(image: np.ndarray, high: int, wide: int) -> np.ndarray:
    """Return the mean of each block of `high` × `wide` pixels. Incomplete blocks at the far edges are dropped."""
    rows, columns = image.shape[0] // high, image.shape[1] // wide
    image = image[: rows * high, : columns * wide]
    image = image.reshape(rows, high, -1).mean(axis=1) if high > 1 else image
    return np.mean([image[:, start::wide] for start in range(wide)], axis=0) if wide > 1 else image


def find_spots(frame: Image, size: tuple[float, float]) -> Spots:
    """Return the centres of the strongest emission lines in each part of a frame.

    `size` is a line's extent in pixels along each axis of the array.
    """
    bins = [max(int(each / 3), 1) for each in size]
    image = binned(frame.data[frame.window], *bins)
    smooth = gaussian_filter(
        image, [max(SMOOTHING * s / b, 0.7) for s, b in zip(size, bins, strict=True)], truncate=2.7
    )
    dy, dx = (max(round(s / b), 2) for s, b in zip(size, bins, strict=True))
    inner = smooth[1:-1, 1:-1]
    y, x = np.nonzero(
        (inner > smooth[2:, 1:-1])
        & (inner >= smooth[:-2, 1:-1])
        & (inner > smooth[1:-1, 2:])
        & (inner >= smooth[1:-1, :-2])
    )
    inside = (y + 1 >= dy) & (y + 1 < len(smooth) - dy) & (x + 1 >= dx) & (x + 1 < smooth.shape[1] - dx)
    y, x = y[inside] + 1, x[inside] + 1
    # A bloom or a bad column stands out in one direction only.
    relief = smooth[y, x] - np.maximum(smooth[y + dy, x] + smooth[y - dy, x], smooth[y, x + dx] + smooth[y, x - dx]) / 2
    noise = min((smooth[dy::4, ::4] - smooth[:-dy:4, ::4], smooth[::4, dx::4] - smooth[::4, :-dx:4]), key=_typical)
    snr = relief / _local_noise(noise, y / len(smooth), x / smooth.shape[1])
    y, x, snr, relief = (each[snr > LEAST_SNR] for each in (y, x, snr, relief))
    # A hot pixel outshines its neighbours by more than it raises them in the smoothing.
    beside = np.minimum(np.maximum(image[y + 1, x], image[y - 1, x]), np.maximum(image[y, x + 1], image[y, x - 1]))
    real = beside - (smooth[y, x] - relief) > 0.3 * relief
    y, x, snr = y[real], x[real], snr[real]
    at_y = (y + _summit(smooth[y - 1, x], smooth[y, x], smooth[y + 1, x]) + 0.5) * bins[0] - 0.5 + frame.lit[0]
    at_x = (x + _summit(smooth[y, x - 1], smooth[y, x], smooth[y, x + 1]) + 0.5) * bins[1] - 0.5 + frame.lit[2]
    spots = Spots(at_x, at_y, snr)[~frame.bad[at_y.round().astype(int), at_x.round().astype(int)]]
    tile = (spots.y * TILES // len(frame.data)) * TILES + spots.x * TILES // frame.data.shape[1]
    return spots[rank_within(tile, spots.snr) < MOST_PER_TILE]


def find_crests(frame: Image, width: float) -> Spots:
    """Return points along the crests of stripes that run along the second axis and are `width` pixels across."""
    image, reach = frame.data[frame.window], max(round(width * 0.7), 2)
    places = np.linspace(2, image.shape[1] - 3, CUTS).astype(int)
    cuts = np.median(image[:, places[:, None] + np.arange(-2, 3)], axis=2)
    smooth = gaussian_filter1d(cuts, max(SMOOTHING * 0.8 * width, 0.7), axis=0)
    inner = smooth[reach:-reach]
    relief = inner - (smooth[2 * reach :] + smooth[: -2 * reach]) / 2
    y, cut = np.nonzero((inner > np.roll(smooth, 1, 0)[reach:-reach]) & (inner >= np.roll(smooth, -1, 0)[reach:-reach]))
    noise = _local_noise(image[:, places + 1] - image[:, places], y / len(smooth), cut / CUTS) / np.sqrt(4 * width)
    snr, y = relief[y, cut] / noise, y + reach
    at_y = y + _summit(smooth[y - 1, cut], smooth[y, cut], smooth[y + 1, cut]) + frame.lit[0]
    return Spots(places[cut] + float(frame.lit[2]), at_y, snr)[snr > LEAST_SNR]


def _typical(differences: np.ndarray) -> float:
    return float(np.median(abs(differences[::3, ::3])))


def _local_noise(differences: np.ndarray, down: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Return the noise of one pixel at each place, from the `differences` between pixels in its tile.

    `down` and `along` give the places as shares of the first and the second axis.
    """
    high, wide = (max(length // TILES, 1) for length in differences.shape)
    rows, columns = len(differences) // high, differences.shape[1] // wide
    tiles = abs(differences[: rows * high, : columns * wide]).reshape(rows, high, columns, wide)
    noise = MAD_TO_SIGMA * np.median(tiles, axis=(1, 3)) / np.sqrt(2)
    return np.maximum(noise, 1e-6 * noise.max() + 1e-30)[(down * rows).astype(int), (along * columns).astype(int)]


def _summit(before: np.ndarray, top: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return the offset from the middle sample of the peak of the parabola through three samples."""
    return (after - before) / np.maximum(2 * (2 * top - before - after), 1e-30)
