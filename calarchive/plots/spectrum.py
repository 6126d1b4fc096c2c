"""Draw a calibrated frame's orders, or a merged spectrum, from its file."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..errors import BadRequest, FileError
from ..files import check_target
from ..reading.content import read_content
from ..reading.fits.file import FitsFile, Location, is_fits
from .style import BLUE, GREY, ORANGE, label, literal, saved

PANELS = 5
# The flux axis reaches this far above the level that all but a few samples stay under, so that no spike decides it.
HEADROOM, QUANTILE = 1.25, 0.998
Curve = tuple[np.ndarray, np.ndarray]


def plot_file(
    path: str | Path,
    output: str | Path | None = None,
    *,
    overwrite: bool = False,
    between: tuple[float, float] | None = None,
) -> Figure:
    """Draw the flux of a file that `apply` wrote against wavelength: all of it in one panel, and in parts below.

    Args:
        path: A calibrated frame, or a merged spectrum.
        output: A .png, .pdf or .svg file to save the figure to.
        overwrite: Replace the output if it exists.
        between: Draw only the range between these two wavelengths, in Å in the file's medium.

    Returns:
        The matplotlib figure.

    Raises:
        FileError: The file cannot be read, was not written by calarchive, or has no flux with wavelengths; or the
            output cannot be written or may not be replaced.
        BadRequest: There is no flux in that range, or the output has another suffix.
    """
    path = Path(path)
    if output is not None:
        check_target(Path(output), overwrite, [path])
    if not is_fits(content := read_content(path)) or "CALVER" not in (file := FitsFile(path, content)).cards:
        raise FileError(f"{path}: not a file that calarchive apply wrote")
    is_merged = len(file.image_shape(0)) == 1
    curves = _merged(file) if is_merged else _orders(file)
    if not any(np.isfinite(wave + flux).any() for wave, flux in curves):
        raise FileError(f"{path}: it has no flux with wavelengths; to draw an arc's solution, give its ID")
    figure = Figure((12, 11), layout="constrained")
    cards, every = file.cards, np.concatenate([wave[np.isfinite(wave + flux)] for wave, flux in curves])
    first, last = sorted(between or (every.min(), every.max()))
    if not ((every >= first) & (every <= last)).any() or first == last:
        has = f"{every.min():.0f} to {every.max():.0f} Å"
        raise BadRequest(f"{path}: it has no flux from {first:g} to {last:g} Å; it runs from {has}")
    edges = np.linspace(first, last, PANELS)
    frame = "barycentric " if is_merged and cards.get("SPECSYS") == "BARYCENT" else ""
    for axes, (low, high) in zip(figure.subplots(PANELS), [edges[[0, -1]], *np.c_[edges[:-1], edges[1:]]], strict=True):
        shown = [np.zeros(1)]
        for number, (wave, flux) in enumerate(curves):
            if (inside := (wave >= low) & (wave <= high)).any():
                colour = (BLUE, GREY if is_merged else ORANGE)[number % 2]
                axes.plot(np.where(inside, wave, np.nan), flux, color=colour, lw=0.5)
                shown.append(flux[inside & np.isfinite(flux)])
        top = HEADROOM * np.quantile(np.concatenate(shown), QUANTILE)
        axes.set(xlim=(low, high), ylim=(0, top) if top > 0 else None)
        label(axes, "", "flux / continuum" if cards.get("CALNRM") else "flux")
    axes.set_xlabel(f"{frame}{cards.get('MEDIUM', '')} wavelength [Å]")
    said = (f"{name} {cards[name]}" for name in ("OBJECT", "SPEC_RES", "SNR", "CALFIT") if cards.get(name))
    note = ". Its error is in grey." if is_merged else ""
    figure.suptitle(literal(", ".join((path.name, *said))) + note, x=0.01, ha="left")
    return saved(figure, output, overwrite)


def _merged(file: FitsFile) -> list[Curve]:
    """Return a merged spectrum's flux and then its error, each as (wavelengths in Å, values)."""
    images = [np.asarray(each, float) for hdu in (0, "ERROR") if (each := file.array(Location(hdu))) is not None]
    start, step = (float(file.cards.get(name, np.nan)) for name in ("CRVAL1", "CDELT1"))
    return [(start + step * np.arange(len(each)), each) for each in images]


def _orders(file: FitsFile) -> list[Curve]:
    """Return (wavelengths in Å, flux) for each row of each calibrated array. A raw frame's rows are in FLUX."""
    curves: list[Curve] = []
    for name in file.names:
        if not str(name).startswith("WAVE") or "ERR" in str(name) or "_OLD" in str(name):
            continue
        cards, wave = file.cards_of(name), file.array(Location(name))
        location = Location("FLUX") if "DISPAXIS" in cards else Location.parse(str(cards.get("FLUXHDU", "")))
        flux = file.array(location) if "FLUXHDU" in cards else None
        if wave is not None and flux is not None and flux.shape == wave.shape:
            wave, flux = (np.asarray(each.T if len(each) > each.shape[1] else each, float) for each in (wave, flux))
            curves += zip(wave, flux, strict=True)
    return curves
