"""Fit one O₂ band: one depth and one width, and for each branch in each row a shift and a continuum."""

from collections.abc import Sequence

import numpy as np

from ..model.medium import C_M_S
from ..model.peaks import FWHM_PER_SIGMA
from ..numerics.robust import MAD_TO_SIGMA
from .oxygen import Band
from .rows import FEWEST_PIXELS, Row, running_mean
from .stretch import Stretch
from .template import Template

ROUNDS = 8
# O₂ is always there in the same amount. These bound it, over the usual, from a high site's zenith to a low star.
DEPTHS = (0.2, 6.0)
# A star's lines are narrower than a lamp's if it underfills the slit. These bound their width, over the lamp's.
WIDTHS = (0.4, 2.0)
# Residuals beyond this many times their scatter, such as the star's own lines, count ever less.
SOFT = 2.0
# How far the start may be off: in pixels, in ln depth and in ln width.
START_DOUBT = (0.5, 0.5, 0.3)
# A residual over this many times those around it is a cosmic ray or a star's line, and says nothing of the noise.
SPIKE = 1.0
# A branch is left out if it has less than this share of the weight of the band's best.
LEAST_INFORMATION = 0.07


class _Branch:
    """The pixels of one branch in one row, and the state of their fit."""

    def __init__(self, row: Row, index: np.ndarray, shift_px: float, fwhm_px: float) -> None:
        self.row, self.index, self.shift_px, self.fwhm_px = row, index, shift_px, fwhm_px
        self.flux, self.step = row.flux[index], row.step_over(shift_px)[index]
        place = 2 * (index - index[0]) / (index[-1] - index[0]) - 1
        self.basis = np.polynomial.legendre.legvander(place, int(np.clip(len(index) / (12 * fwhm_px), 2, 5)))
        self.doubt = np.array(START_DOUBT)
        self.weight = 1 / (1 + (np.maximum(self.flux / (3 * abs(np.median(self.flux)) + 1e-300), 1) - 1) ** 2)

    def linearise(self, template: Template) -> None:
        """Fit the continuum, and take what it can absorb out of the derivatives by shift, depth, width and scale."""
        curves = template.at(self.row.ln_wavelength[self.index] - self.shift_px * self.step)
        design = self.basis * curves[0][:, None]
        slopes = np.array([-curves[1] * self.step, curves[2], curves[3], curves[0] - 1])
        # What the fit has yet to find is no outlier. In a bright star it is far above the noise, at every line.
        unsettled = np.sqrt(self.doubt**2 @ slopes[:3] ** 2)
        for _ in range(2):
            weighted = design.T * self.weight
            solver = np.linalg.solve(weighted @ design + 1e-12 * np.eye(len(weighted)), weighted)
            continuum = self.basis @ (solver @ self.flux)
            self.miss = self.flux - continuum * curves[0]
            self.scale = MAD_TO_SIGMA * np.median(abs(self.miss)) + 1e-4 * abs(continuum.mean()) + 1e-300
            self.weight = 1 / (1 + (self.miss / (SOFT * np.hypot(self.scale, continuum * unsettled))) ** 2)
        slopes *= continuum
        self.slopes = (slopes - (slopes @ solver.T) @ design.T) / self.scale
        self.pull = self.weight * self.miss / self.scale
        self.is_lit = bool(np.median(continuum) > self.scale)

    def error(self, slope: np.ndarray) -> float:
        """Return the 1σ error of the parameter by which the model has the derivative `slope`.

        The star's lines make the residuals far from white. So the error is how much they would move the parameter, had
        they fallen anywhere else along the branch.
        """
        count = len(slope)
        spread = (abs(np.fft.fft(slope) * np.fft.fft(self.pull)) ** 2).sum() / count**2
        stiffness = np.mean(self.weight * (2 * self.weight - 1)) * (slope @ slope)
        return float(np.sqrt(spread * count / (count - self.basis.shape[1] - 2)) / max(stiffness, 1e-300))

    def local_error(self, slope: np.ndarray) -> float:
        """Return the 1σ error of the parameter with the derivative `slope`, from the residuals where they lie.

        This matters for a branch that is far noisier where the lines count most.
        """
        pull = running_mean(slope * self.miss / self.scale, reach := round(self.fwhm_px))
        largest = SPIKE * running_mean(abs(slope * self.miss / self.scale), 8 * reach)
        return float(np.sqrt((2 * reach + 1) * (np.minimum(abs(pull), largest) ** 2).sum()) / (slope @ slope + 1e-300))

    def result(self, band: Band) -> Stretch:
        """Return the branch's fitted offset, with its error and its significance."""
        share = self.slopes[0] ** 2 / (self.slopes[0] @ self.slopes[0] + 1e-300)
        pixel, ln_wavelength = (float(share @ each[self.index]) for each in (self.row.pixel, self.row.ln_wavelength))
        pixel_m_s = float(share @ self.step) * C_M_S
        # The lines may be deeper or shallower here than in the band's other branches.
        strength = 1 + (self.slopes[3] @ self.pull) / (self.slopes[3] ** 2 @ self.weight + 1e-300)
        error_px = self.error(self.slopes[0]) / np.clip(strength, 0.1, 1)
        sigma = strength / max(self.error(self.slopes[3]), self.local_error(self.slopes[3])) * self.is_lit
        about = (band.name, self.row.number, pixel, float(np.exp(ln_wavelength)), pixel_m_s)
        return Stretch(*about, self.shift_px * pixel_m_s, float(error_px * abs(pixel_m_s)), float(sigma))


def fit_band(band: Band, rows: Sequence[Row], shift_px: float, fwhm_px: float) -> list[Stretch]:
    """Fit an O₂ band, and return the offset of each of its branches in each row.

    `shift_px` is the starting shift, and must be right to about a pixel. The list is empty unless the lines have a
    depth and a width that the atmosphere can give.
    """
    indexes = ((row, row.within(*ends, shift_px)) for row in rows for ends in band.branches)
    branches = [_Branch(row, index, shift_px, fwhm_px) for row, index in indexes if len(index) >= FEWEST_PIXELS]
    if not branches:
        return []
    sigma_m_s, shape = fwhm_px * rows[0].pixel_m_s / FWHM_PER_SIGMA, np.zeros(2)
    lowest, highest = np.log([DEPTHS, WIDTHS]).T
    for turn in range(ROUNDS):
        template = Template.of(band, np.exp(shape[0]), sigma_m_s * np.exp(shape[1]))
        for each in branches:
            each.linearise(template)
        if turn == 1:
            branches = _informative(branches)
        moves, change = _newton_step(branches, shape, shift_px, fwhm_px)
        for each, move in zip(branches, moves, strict=True):
            each.shift_px += move
            each.doubt = abs(np.r_[move, change])
        shape = np.clip(shape + change, lowest, highest)
        if turn and abs(moves).max() < 0.01 * fwhm_px and abs(change).max() < 0.05:
            break
    is_air = lowest[0] < shape[0] < highest[0] and shape[1] < highest[1]
    return [each.result(band) for each in branches] if is_air else []


def _informative(branches: list[_Branch]) -> list[_Branch]:
    """Return the branches without those that say little about the shift, such as one at a row's faint end.

    Those add little but the errors that the row's wavelengths have there.
    """
    information = [each.slopes[0] @ each.slopes[0] for each in branches]
    return [
        each for each, own in zip(branches, information, strict=True) if own >= LEAST_INFORMATION * max(information)
    ]


def _newton_step(
    branches: Sequence[_Branch], shape: np.ndarray, start_px: float, fwhm_px: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return one Newton step: the change of each branch's shift in pixels, and the changes of ln depth and ln width.

    `shape` is the present ln depth and ln width. Weak priors hold whatever the lines do not constrain.
    """
    count = len(branches)
    prior = np.array([*[1 / (2 * fwhm_px) ** 2] * count, 1 / 1.0**2, 1 / 0.3**2])
    matrix, vector = np.diag(prior), -prior * np.array([*(each.shift_px - start_px for each in branches), *shape])
    for number, each in enumerate(branches):
        own, slopes = [number, count, count + 1], each.slopes[:3]
        matrix[np.ix_(own, own)] += (slopes * each.weight * (2 * each.weight + 1) / 3) @ slopes.T
        vector[own] += slopes @ each.pull
    step = np.linalg.solve(matrix, vector)
    return np.clip(step[:count], -fwhm_px / 3, fwhm_px / 3), np.clip(step[count:], -0.7, 0.7)
