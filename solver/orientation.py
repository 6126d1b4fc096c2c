"""Turn a frame one way before solving it and back after, so that it and its mirror images are solved alike."""

from dataclasses import dataclass, replace

import numpy as np

from .model.peaks import Peaks
from .model.regression import scaled_pixel
from .model.result import Result
from .model.solution import Solution
from .refinement.detector import Known


@dataclass(frozen=True)
class Turn:
    """A mirroring of a frame's rows, its pixels, both or neither. Applying it twice restores the original."""

    rows: bool
    pixels: bool

    @classmethod
    def for_peaks(cls, peaks: Peaks) -> "Turn":
        """Return the mirroring that puts a frame in the standard orientation, with more light toward the far ends.

        Any measure of asymmetry would serve, so long as a mirror image has the opposite sign.
        """
        weight = np.log(peaks.flux / peaks.flux.min()) + 1
        rows, pixels = peaks.row - (peaks.shape[0] - 1) / 2, scaled_pixel(peaks.pixel, peaks.shape[1])
        return cls(bool(weight @ rows < 0), bool(weight @ pixels < 0))

    def peaks(self, peaks: Peaks) -> Peaks:
        """Return the peaks mirrored, in order of row and pixel."""
        return peaks.mirrored(self.rows, self.pixels)

    def solution(self, solution: Solution) -> Solution:
        """Return the solution of the mirrored frame."""
        rows, pixels = solution.shape
        down, surfaces = slice(None, None, -1 if self.rows else 1), []
        for surface in solution.surfaces:
            sign = (-1.0 if self.pixels else 1.0) ** np.arange(surface.coefficients.shape[1])
            every = np.tile(sign, len(surface.coefficients))
            own, spread, extra = surface.row_terms, surface.row_covariance, surface.extra_variance
            turned = replace(
                surface,
                rows=(rows - 1 - surface.rows)[::-1] if self.rows else surface.rows,
                coefficients=surface.coefficients * sign,
                covariance=surface.covariance * np.outer(every, every),
                row_terms=None if own is None else own[down] * sign,
                row_covariance=None if spread is None else spread[down] * np.outer(sign, sign),
                detector=self._table(surface.detector, pixels),
                extra_variance=None if extra is None else extra[down, :: -1 if self.pixels else 1],
            )
            surfaces.append(turned)
        ranges = [solution.ranges(row) for row in range(rows)[down]]
        ranges = [pixels - 1 - each[::-1, ::-1] for each in ranges] if self.pixels else ranges
        return replace(solution, orders=solution.orders[down], surfaces=tuple(surfaces)).with_ranges(ranges)

    def known(self, known: Known, n_pixels: int) -> Known:
        """Return the known detector terms of the mirrored frame. Their shifts are in pixels, so change sign too."""
        if not self.pixels:
            return known
        detector, brightness = (
            None if each is None else each * [[1], [-1]] for each in (known.detector, known.brightness)
        )
        steps = tuple(n_pixels - each for each in known.steps)
        return replace(known, steps=steps, detector=self._table(detector, n_pixels), brightness=brightness)

    def _table(self, table: np.ndarray | None, n_pixels: int) -> np.ndarray | None:
        """Return a table of pixels and values with its pixels mirrored, if this turn mirrors pixels."""
        return np.stack([n_pixels - 1 - table[0], table[1]])[:, ::-1] if self.pixels and table is not None else table

    def result(self, result: Result) -> Result:
        """Return a result with its solution, lines and peaks mirrored."""
        (rows, pixels), lines = result.solution.shape, result.lines
        lines = replace(lines, row=rows - 1 - lines.row) if self.rows else lines
        lines = replace(lines, pixel=pixels - 1 - lines.pixel) if self.pixels else lines
        lines = lines[np.lexsort((lines.pixel, lines.row))]
        return replace(result, solution=self.solution(result.solution), lines=lines, peaks=self.peaks(result.peaks))
