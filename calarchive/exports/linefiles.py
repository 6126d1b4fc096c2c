"""Write matched lines in the formats that IRAF and CERES start from."""

import re

import numpy as np
from numpy.polynomial.legendre import legvander2d

from ..errors import NoAnswer
from ..reading.frame import Cards
from ..reading.headers.metadata import number
from ..solver import MatchedLines, Solution
from ..solver.model.medium import C_M_S, Medium, from_vacuum
from ..solver.model.peaks import TYPICAL_FWHM_PX
from ..solver.model.regression import scaled_pixel


def ecidentify(file_name: str, solution: Solution, lines: MatchedLines, medium: Medium, header: Cards) -> str:
    """Return the text of an IRAF ecidentify database record, with the lines and a surface fitted to the solution.

    Apertures count from 1 there, and pixels are physical ones, from before any trimming. Raise `NoAnswer` unless the
    solution is one surface over known, consecutive orders.
    """
    if solution.orders_withheld:
        raise NoAnswer(f"{file_name}: ecidentify needs order numbers; give them with calarchive resolve --m0")
    n_gaps = len(solution.gaps)
    spanned = f", and runs on across {n_gaps} stretches that have no wavelengths" if n_gaps else ""
    solution = solution.across_gaps()
    scale, offset = number(header.get("LTM1_1")) or 1.0, number(header.get("LTV1")) or 0.0
    ends = (np.array([1, solution.shape[1]]) - offset) / scale
    image = re.sub(r"[^\w.+-]", "_", re.sub(r"\.fits?(\.gz|\.fz)?$", "", file_name, flags=re.I), flags=re.ASCII)
    rows, slope = np.flatnonzero(solution.calibrated), 1 if solution.red_row_first else -1
    orders = solution.orders[rows]
    offsets = set((orders - slope * (rows + 1)).tolist())
    if len(offsets) > 1 or len(solution.surfaces) > 1:
        raise NoAnswer(
            f"{file_name}: ecidentify holds one surface over consecutive orders, and this solution is not one"
        )
    first, last = solution.pixel_range[rows].T
    pixel = np.linspace(first, last, 50, axis=1)
    along = np.broadcast_to(((2 * orders - orders.min() - orders.max()) / max(np.ptp(orders), 1))[:, None], pixel.shape)
    across_degree, along_degree = solution.surfaces[0].degrees
    along_degree = min(along_degree, len(rows) - 1)
    design = legvander2d(
        along.ravel(), np.sign(scale) * scaled_pixel(pixel, solution.shape[1]).ravel(), [along_degree, across_degree]
    )
    product = orders[:, None] * solution.wavelength(rows[:, None], pixel, medium=medium)
    surface = [2, across_degree + 1, along_degree + 1, 1, ends.min(), ends.max(), orders.min(), orders.max()]
    terms = np.linalg.lstsq(design, product.ravel())[0]
    surface, worst = surface + list(terms), C_M_S * abs(design @ terms / product.ravel() - 1).max()
    fitted, listed = solution.wavelength(lines.row, lines.pixel, medium=medium), as_blended(lines, medium)
    widths = np.nan_to_num(lines.fwhm_px, nan=TYPICAL_FWHM_PX)
    features = zip(
        lines.row + 1,
        lines.order,
        (lines.pixel + 1 - offset) / scale,
        fitted,
        listed,
        widths,
        lines.fitted,
        strict=True,
    )
    text = [
        f"# Written by calarchive; wavelengths in {medium}. "
        f"The surface is up to {worst:.1f} m/s off the solution{spanned}",
        f"begin\tecidentify {image}",
        *(f"\t{key}\t{value}" for key, value in (("id", image), ("task", "ecidentify"), ("image", image))),
        "\tunits\tangstroms",
        f"\tfeatures\t{len(lines)}",
        *("\t\t{:3d} {:4d} {:10.4f} {:13.6f} {:13.6f} {:5.1f}  1  {:d}".format(*feature) for feature in features),
        f"\toffset\t{offsets.pop()}",
        f"\tslope\t{slope}",
        *("\tniterate 3", "\tlowreject 3.", "\thighreject 3."),
        f"\tcoefficients\t{len(surface)}",
        *(f"\t\t{float(each)!r}" for each in surface),
    ]
    return "\n".join(text) + "\n\n"


def ceres(lines: MatchedLines, medium: Medium) -> dict[str, str]:
    """Return the text of a CERES .iwdat file for each row that has fitted lines, by file name.

    CERES takes no comments, so the medium is not stated.
    """
    lines, files = lines[lines.fitted], {}
    for row in np.unique(lines.row):
        own = lines[lines.row == row]
        labels = (
            re.sub(r"\W", "", species, flags=re.ASCII).replace("unknown", "") or "NoID" for species in own.species
        )
        entries = zip(own.pixel, as_blended(own, medium), labels, strict=True)
        body = "".join(f"1\t{pixel:.3f}\t{wavelength:.6f}\t{label}\n" for pixel, wavelength, label in entries)
        files[f"order_{row:02}.iwdat"] = body
    return files


def as_blended(lines: MatchedLines, medium: Medium) -> np.ndarray:
    """Return the wavelength at which each line is centred at this resolution, with its neighbours in the list.

    A program that fits the lines again needs that one: at R = 10,000 the listed wavelength is often over 1 km/s away.
    """
    return from_vacuum(lines.wavelength * (1 + lines.blend_m_s / C_M_S), medium)
