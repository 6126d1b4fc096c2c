"""Combine a series of biases, darks or flats into a master, in memory that does not grow with their number."""

import tempfile
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..model.mask import NO_VALUE
from ..numerics.robust import scatter
from .image import Image, sampled

# A value is left out if it is this many σ from the other frames', and this share of its height above the pedestal.
CLIP_SIGMA, CLIP_SHARE = 5.0, 0.3
# A frame disagrees with its series if it differs from the others by this many times what they do.
DISAGREES = 2.0
# The values of all the frames that are in memory at one time.
STRIP_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Master:
    """The mean of a series. A pixel is masked only if it is in every frame that was used."""

    image: Image
    used: list[int]
    """The frames that agree, by the order in which they were added."""


class Series:
    """A series of frames of one shape that are to be combined into a master. Use it in a `with` block.

    The frames are added one by one, and kept in a temporary file. With `by_light`, as for flats, each frame is scaled
    to the light of the first that is used.
    """

    def __init__(self, by_light: bool = False) -> None:
        self._by_light, self._samples = by_light, list[np.ndarray]()
        self._file = tempfile.SpooledTemporaryFile(4 * STRIP_VALUES)  # noqa: SIM115 (closed by __exit__)
        self._first: Image | None = None
        self._reasons = np.zeros(0, np.uint8)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __len__(self) -> int:
        return len(self._samples)

    def add(self, image: Image) -> None:
        """Add a frame to the series."""
        self._samples.append(np.where(sampled(image.mask) > 0, np.nan, sampled(image.data)))
        if self._first is None:  # most series have only the one
            self._first, self._reasons = image, image.mask
            return
        for each in (self._first, image) if len(self) == 2 else (image,):
            self._file.write(np.where(each.bad, np.float32(np.nan), each.data).data)
        self._reasons = self._reasons | image.mask

    def master(self) -> Master:
        """Return the mean of the frames that agree, less the values that are masked or that stand out."""
        if (first := self._first) is None:
            raise ValueError("a master needs a frame")
        if len(self) == 1:
            return Master(first, [0])
        samples = np.array(self._samples)
        shared = samples[:, np.isfinite(samples).all(axis=0)]
        scales, offsets = self._scaling(shared)
        used = _agreeing(shared * scales + offsets)
        scales, offsets = self._scaling(shared[used])
        shared = shared[used] * scales + offsets
        noise, floor = (scatter(shared[0] - shared[-1]), np.quantile(shared, 0.1)) if shared.size else (np.inf, 0)
        mean, step = np.empty(first.data.size, np.float32), STRIP_VALUES // len(used)
        for start in range(0, len(mean), step):
            strip = np.array([self._read(each, start, min(step, len(mean) - start)) for each in used])
            strip *= scales
            strip += offsets
            mean[start : start + step] = _clipped_mean(strip, CLIP_SIGMA * noise, float(floor))
        is_lost = np.isnan(data := mean.reshape(first.data.shape))
        data[is_lost] = floor
        mask = np.where(is_lost, np.where(self._reasons, self._reasons, NO_VALUE), 0).astype(np.uint8)
        return Master(Image(data, first.variance, mask, first.lit), used)

    def _scaling(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, as columns, what each frame is multiplied by and what is then added, to match the first."""
        if not samples.size:
            return np.ones((len(samples), 1), np.float32), np.zeros((len(samples), 1), np.float32)
        low, high = np.quantile(samples, [0.1, 0.97] if self._by_light else [0.5, 0.5], axis=1)[..., None]
        scales = np.divide(high[0] - low[0], high - low, np.ones(low.shape), where=(high > low) & (high[0] > low[0]))
        return scales.astype(np.float32), (low[0] - scales * low).astype(np.float32)

    def _read(self, frame: int, start: int, count: int) -> np.ndarray:
        """Read `count` pixels of one frame from the temporary file, beginning at the flat index `start`."""
        self._file.seek(4 * (frame * self._reasons.size + start))
        return np.frombuffer(self._file.read(4 * count), np.float32)


def _agreeing(samples: np.ndarray) -> list[int]:
    """Return the frames that are like most of the others. Of two, neither can be told to be the wrong one."""
    if len(samples) < 3 or not samples.size:
        return list(range(len(samples)))
    # A high quantile sees a fault in a part of the frame, and still no cosmic ray.
    apart = np.array([np.quantile(abs(samples - each), 0.98, axis=1) for each in samples])
    usual = np.sort(apart, axis=1)[:, len(samples) // 2]
    return np.flatnonzero(usual <= DISAGREES * np.median(usual) + 1e-4 * np.ptp(samples)).tolist()


def _clipped_mean(strip: np.ndarray, limit: float, floor: float) -> np.ndarray:
    """Return the mean of each column of (frames, pixels), less NaN and outliers. It is NaN where nothing is left."""
    mean, low = strip.mean(axis=0), strip.min(axis=0)
    doubtful = np.flatnonzero(~(strip.max(axis=0) - low <= limit + CLIP_SHARE * abs(low - floor)))
    values = np.sort(strip[:, doubtful], axis=0)  # NaN comes last
    # Of two middle values the lower is the safer, since a cosmic ray only adds.
    middle = np.take_along_axis(values, np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)[None] // 2, 0)
    kept = abs(values - middle) <= limit + CLIP_SHARE * abs(middle - floor)
    count = kept.sum(axis=0)
    mean[doubtful] = np.where(kept, values, 0).sum(axis=0) / np.where(count, count, np.nan)
    return np.asarray(mean)
