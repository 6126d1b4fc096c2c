"""The checks that a solution must pass. As in the paper's section 5.1, they use lines that the fit did not see."""

from dataclasses import dataclass

import numpy as np

from ..growth.grow import PEAKS_PER_ROW
from ..growth.numbering import HINTED_ORDER_OFFSET
from ..lamps.catalogue import has_metal, is_discharge
from ..lamps.linelist import LineList, is_gas
from ..lines.by_row import PeaksByRow
from ..lines.twins import find_twins
from ..model.medium import C_M_S
from ..model.result import Check, MatchedLines
from ..model.solution import Solution
from ..numerics.robust import MAD_TO_SIGMA, scatter
from .assembly import Part
from .patterns import brightness_px, pattern_px

# name: (limit, whether it is a lower limit, what a failure means). docs/qa.md says what each measures.
# Fewer lines cannot fix even the lowest terms several times over. False solutions reach 16 σ. The worst region catches
# a solution that is wrong at an edge, and a coverage over a half one that has only every second row. A worn-out ThAr
# lamp passes the gas's share, and another lamp with argon fails it. Real frames have a scatter of 0.01 to 0.07, a least
# dispersion over 0.6, no pattern, and an order offset of up to 0.3, from tilt.
LIMITS = {
    "lines": (25, True, "too few lines were identified"),
    "significance_sigma": (18, True, "the matches are too close to chance"),
    "worst_region_sigma": (3, True, "the matches in one region of the detector are too close to chance"),
    "left_out_scatter_fwhm": (0.12, False, "lines that were left out of the fit miss by too much"),
    "weak_lines_sigma": (3, True, "the weak lines, which were not fitted, do not match"),
    "overlap_scatter_fwhm": (0.2, False, "neighbouring orders disagree where they overlap"),
    "coverage": (0.6, True, "too much of the frame has no trustworthy wavelengths"),
    "gas_only_share": (0.5, True, "this is another lamp: its gas is in the list, but not its metal or brightest lines"),
    "monotonic": (0.2, True, "the wavelengths stall or turn back along a row"),
    "pattern_fwhm": (0.1, False, "neighbouring lines miss together, by more than the model can follow"),
    "brightness_fwhm": (0.5, False, "the lines move too far with their brightness"),
    "order_offset": (0.42, False, "the order numbers are in doubt"),
}
# A region needs this many expected matches before their absence says anything.
MIN_EXPECTED = 12
# The share of the weak peaks that are taken to be lines at all.
REAL_SHARE = 0.1
# As many twins give their scatter to a third.
MIN_TWINS = 10
# Twins are looked for within this many line widths: well past the limit on their scatter, so that it can fail.
TWIN_FWHM = 0.7
# A lamp with over this share of its fitted lines from the gas shows no metal, and is judged by its few brightest peaks.
ALL_GAS, BRIGHTEST = 0.8, 5


@dataclass(frozen=True, eq=False)
class Tally:
    """The peaks in the calibrated area, each judged by a fit that left it out."""

    row: np.ndarray
    u: np.ndarray
    place: np.ndarray
    weak: np.ndarray
    snr: np.ndarray
    hit: np.ndarray
    chance: np.ndarray

    @property
    def bright(self) -> np.ndarray:
        """A mask of the peaks that are among their row's `PEAKS_PER_ROW` brightest."""
        return self.place < PEAKS_PER_ROW

    def share(self, select: np.ndarray) -> float:
        """Return the share of the selected peaks that match a line, or 0 if none is selected."""
        return float(self.hit[select].mean()) if select.any() else 0.0

    def sigma(self, select: np.ndarray) -> float:
        """Return how far the selected peaks' matches stand above chance, in σ.

        This is the signed square root of twice the log-likelihood ratio.
        """
        count, hits, expected = select.sum(), self.hit[select].sum(), self.chance[select].sum()
        if not count:
            return 0.0
        observed, chance = np.array([hits, count - hits]), np.array([expected, count - expected])
        deviance = 2 * (observed * np.log(np.maximum(observed, 1e-9) / np.maximum(chance, 1e-9))).sum()
        return float(np.sign(hits - expected) * np.sqrt(max(deviance, 0)))


@dataclass(frozen=True, eq=False)
class Overlaps:
    """The bright peaks whose wavelength the next order also holds."""

    order: np.ndarray
    miss_px: np.ndarray
    miss_m_s: np.ndarray
    twin: np.ndarray
    chance: np.ndarray


def tally(by_row: PeaksByRow, parts: list[Part]) -> Tally:
    """Return the peaks in the calibrated area, with whether each matches a line and its chance of doing so by luck."""
    columns = []
    for part in parts:
        (hit, chance), inside = part.refined.found.hits(by_row.fwhm_px), part.covers(by_row)
        row, place = np.nonzero(inside)
        weak = by_row.snr[inside] < by_row.snr[part.refined.fitted].min()
        columns.append((row, by_row.u[inside], place, weak, by_row.snr[inside], hit[inside], chance[inside]))
    return Tally(*map(np.concatenate, zip(*columns, strict=True)))


def overlaps(by_row: PeaksByRow, solution: Solution) -> Overlaps:
    """Compare each bright peak in an overlap with the nearest in wavelength in the next order."""
    bright = by_row.brightest(PEAKS_PER_ROW)
    row, pixel = np.nonzero(bright.present)[0], (bright.u[bright.present] + 1) / by_row.px
    wavelength = solution.wavelength(row, pixel)
    row, pixel, wavelength = (values[wavelength > 0] for values in (row, pixel, wavelength))
    order, position = solution.orders[row], np.log(wavelength)
    twins = find_twins(order, position, order, position, 1)
    px = abs(solution.dispersion(row, pixel) / wavelength)[twins.peak]
    reach = TWIN_FWHM * by_row.fwhm_px * px
    chance = -np.expm1(-2 * reach * twins.density)
    return Overlaps(order[twins.peak], twins.miss / px, twins.miss * C_M_S, abs(twins.miss) < reach, chance)


def judge(
    by_row: PeaksByRow,
    solution: Solution,
    listed: LineList,
    lines: MatchedLines,
    counts: Tally,
    shared: Overlaps,
    order_offset: float | None,
    hinted: bool,
    lamps_tried: int,
) -> tuple[Check, ...]:
    """Measure each quantity in `LIMITS` for a solution, and return the checks, whether they pass or fail.

    `order_offset` is from `numbering_doubt`, or None to skip that check. Its limit is looser if `hinted`.
    """
    fitted = lines[lines.fitted]
    miss_px = fitted.residual_m_s / C_M_S * fitted.wavelength / solution.dispersion(fitted.row, fitted.pixel)
    bright = by_row.brightest(PEAKS_PER_ROW).present.sum()
    rate = (counts.hit - counts.chance)[counts.bright].mean() if counts.bright.any() else 0.0
    enough_twins = (shared.twin.sum() - shared.chance.sum()) >= max(MIN_TWINS, 2 * shared.chance.sum())
    no_metal = has_metal(listed) and len(fitted) and is_gas(fitted.species).mean() > ALL_GAS
    sigma = counts.sigma(counts.bright)
    values = {
        "lines": len(fitted),
        # Each lamp that may be tried is one more chance of a false match.
        "significance_sigma": np.sign(sigma) * np.sqrt(max(sigma**2 - 2 * np.log(lamps_tried), 0)),
        "worst_region_sigma": _worst_region(counts, rate),
        "left_out_scatter_fwhm": scatter(miss_px) / by_row.fwhm_px if len(fitted) else 1.0,
        "weak_lines_sigma": _weak_lines(counts),
        "overlap_scatter_fwhm": _overlap_scatter(by_row, shared, enough_twins, rate),
        "coverage": counts.bright.sum() / bright,
        "gas_only_share": counts.share(counts.place < BRIGHTEST) if no_metal or is_discharge(listed) else None,
        "monotonic": _least_dispersion(solution),
        "pattern_fwhm": pattern_px(fitted, miss_px) / by_row.fwhm_px,
        "brightness_fwhm": brightness_px(solution, fitted) / by_row.fwhm_px,
        "order_offset": order_offset,
    }
    limits = {name: entry[:2] for name, entry in LIMITS.items()}
    limits |= {"order_offset": (HINTED_ORDER_OFFSET, False)} if hinted else {}
    return tuple(Check(name, None if v is None else float(v), *limits[name]) for name, v in values.items())


def _weak_lines(counts: Tally) -> float | None:
    """Return how far the weak peaks' matches stand above chance, in σ; or None if too few are expected to match.

    Weak peaks are a test only if they are listed lines, and a frame may have far more peaks than its list has lines. So
    what to expect of them is read from the faintest peaks that could be fitted, and cut for the noise among them.
    """
    strong = np.flatnonzero(~counts.weak)
    faintest = strong[np.argsort(counts.snr[strong])[: max(len(strong) // 5, 1)]]
    beyond = (counts.hit - counts.chance)[faintest].sum()
    rate = (beyond - 2 * np.sqrt(counts.chance[faintest].sum() + 1)) / max(len(faintest), 1)
    expected, noise = counts.weak.sum() * rate * REAL_SHARE, np.sqrt(counts.chance[counts.weak].sum())
    return (
        counts.sigma(counts.weak) if expected >= max(MIN_EXPECTED, 2 * LIMITS["weak_lines_sigma"][0] * noise) else None
    )


def _overlap_scatter(by_row: PeaksByRow, shared: Overlaps, enough_twins: bool, rate: float) -> float | None:
    """Return the twins' scatter in line widths. With too few twins, return 1 if many were expected, else None."""
    if enough_twins:
        return float(MAD_TO_SIGMA * np.median(abs(shared.miss_px[shared.twin])) / by_row.fwhm_px)
    # Lines that the list knows are real, so they must come twice. If they do not, the orders miss each other entirely.
    expected = len(shared.twin) * rate / 4
    return 1.0 if expected >= 4 * MIN_TWINS and shared.twin.sum() - shared.chance.sum() < expected / 2 else None


def _worst_region(counts: Tally, rate: float) -> float:
    """Return the lowest significance of the matches in any region of the detector, in σ.

    The grid of regions is as fine as the number of lines allows, up to 6 by 6. `rate` is the share of the bright peaks
    that match beyond chance.
    """
    side = int(np.clip(np.sqrt(counts.bright.sum() * max(rate, 0) / (3 * MIN_EXPECTED)), 1, 6))
    rows = np.unique(counts.row)
    band = np.searchsorted(rows, counts.row) * min(side, len(rows)) // max(len(rows), 1)
    region = band * side + np.clip(((counts.u + 1) / 2 * side).astype(int), 0, side - 1)
    cells = [counts.bright & (region == each) for each in np.unique(region)]
    judged = [counts.sigma(cell) for cell in cells if cell.sum() * rate >= MIN_EXPECTED]
    return min(judged, default=counts.sigma(counts.bright))


def _least_dispersion(solution: Solution) -> float:
    """Return the smallest dispersion in any row, as a share of that row's mean. It is negative if a row turns back."""
    rows = np.flatnonzero(solution.calibrated)
    first, last = solution.pixel_range[rows].T
    dispersion = solution.across_gaps().dispersion(rows[:, None], np.linspace(first, last, 200, axis=1))
    return float((dispersion / abs(dispersion).mean(axis=1, keepdims=True) * np.sign(dispersion[0].mean())).min())
