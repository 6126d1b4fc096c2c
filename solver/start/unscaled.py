"""Fit the solution up to its scale, from the overlaps alone: the paper's section 3.2.

Give each position a fractional order ψ = row + φ(u, row), equal for a line and its twin. By the grating equation the
wavelength is then K / (m + ψ). Fitting φ is linear, and needs neither K nor m.
"""

from dataclasses import dataclass

import numpy as np

from ..lines.by_row import PeaksByRow
from .overlaps import BIN, Vote, pair_up

# (power of u, power of the row offset, prior σ relative to the linear term), wide enough for the cameras that we know.
TERMS = (
    (1, 0, 0.02),
    (2, 0, 0.02),
    (3, 0, 0.007),
    (4, 0, 0.002),
    (1, 1, 0.004),
    (2, 1, 5e-4),
    (3, 1, 1e-4),
    (1, 2, 1e-4),
    (1, 3, 1e-5),
)
# Pairs this near to the vote, in u, are considered: room for the terms that the vote lacks.
REACH = 6 * BIN
# The tolerance narrows from the vote's to the centroids' errors, slowly enough that the twins stay within it.
COARSEST, FINEST_PX, FINEST_FWHM, STEPS = 0.8 * BIN, 0.3, 0.08, 16
# The share of the pairs that are twins: a first guess, and bounds that keep either kind from being ruled out.
FIRST_SHARE, SHARES = 0.3, (0.02, 0.9)


@dataclass(frozen=True, eq=False)
class Unscaled:
    """A solution for a run of rows that lacks only its scale: the fractional order φ, and an estimate of 1/m."""

    rows: np.ndarray
    coefficients: np.ndarray
    vote: Vote
    inverse_order: float
    inverse_order_err: float
    twins: np.ndarray
    """How many lines tie each row to the next."""
    evidence: float
    """ln of the odds that the twins are real, over chance."""

    def phi(self, u: np.ndarray, place: np.ndarray) -> np.ndarray:
        """Return the fractional order φ at `u`, in the row whose index in `rows` is `place`."""
        return _design(u, place - (len(self.rows) - 1) / 2, self.vote) @ self.coefficients


def _design(u: np.ndarray, offset: np.ndarray, vote: Vote) -> np.ndarray:
    """Return the value of each of `TERMS` on a new last axis, at `u` in the row `offset` from the middle one."""
    u, offset = np.broadcast_arrays(u, offset)
    in_u, in_row = [1, u, u * u, u * u * u, (u * u) ** 2], [1, offset, offset * offset, offset * offset * offset]
    growth = -(1 + vote.inverse_order * offset) / vote.shift
    return np.stack([growth * in_u[across] * in_row[along] for across, along, _ in TERMS], axis=-1)


def fit_overlaps(by_row: PeaksByRow, vote: Vote) -> Unscaled:
    """Fit an unscaled solution to the pairs of peaks that lie near a vote's overlaps.

    The tolerance narrows from the vote's coarse bin to the centroids' errors, and each pair is weighed by its odds of
    being twins.
    """
    pairs = pair_up(by_row, vote.rows)
    offset = pairs.overlap - (len(vote.rows) - 1) / 2
    expected = vote.shift / (1 + vote.inverse_order * (offset + 0.5))
    reach = REACH
    near = abs(pairs.shift(vote.curvature) - expected) < reach
    overlap, offset, likeness = pairs.overlap[near], offset[near], pairs.likeness[near]
    # Residuals in units of u, so that one width serves every overlap.
    to_u = abs(expected[near])
    design = (_design(pairs.u[near], offset, vote) - _design(pairs.u_next[near], offset + 1, vote)) * to_u[:, None]
    prior_mean, prior_precision = np.zeros(len(TERMS)), np.diag([term[2] ** -2.0 for term in TERMS])
    prior_mean[:2] = 1, vote.curvature
    coefficients, share = prior_mean, FIRST_SHARE
    finest = max(FINEST_PX, FINEST_FWHM * by_row.fwhm_px) * by_row.px
    for width in np.r_[np.geomspace(COARSEST, finest, STEPS), finest, finest]:
        miss = to_u - design @ coefficients
        odds = share * np.exp(-((miss / width) ** 2) / 2) * (2 * reach) / (np.sqrt(2 * np.pi) * width)
        weight = likeness * odds / (odds + 1 - share)
        share = float(np.clip(weight.sum() / (likeness.sum() + 1e-9), *SHARES))
        covariance = np.linalg.inv((design.T * weight) @ design / width**2 + prior_precision)
        coefficients = covariance @ ((design.T * weight) @ to_u / width**2 + prior_precision @ prior_mean)
    return Unscaled(
        vote.rows,
        coefficients,
        vote,
        vote.inverse_order + coefficients[4] / coefficients[0],
        float(np.sqrt(covariance[4, 4])),
        np.bincount(overlap, odds > 1 - share, len(vote.rows) - 1),
        float(np.log(1 - share + odds) @ likeness),
    )
