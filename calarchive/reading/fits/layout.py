"""Find and load a file's flux array, with its errors, mask and blaze."""

import re
from dataclasses import dataclass

import numpy as np

from ...errors import FileError
from ..content import MAX_PIXELS, MAX_ROWS, MAX_VALUES
from ..frame import FluxArray
from .file import ORDER_NAMES, FitsFile, Location

MIN_PIXELS = 64
# No spectrograph has this many orders, and no detector so few rows.
RAW_ROWS = 300
# What pipelines call their arrays. The first pattern that fits a name decides.
ROLES = {
    "other": r".*(WAVE|WAVL|LAMBDA|WLEN|ORDER|PIXEL|COLUMNS|SLITFU|BLZCORR|BLAZE_ERR|NORM|BACKGROUND|DLL).*"
    r"|RAW|CONT|WL|SKY",
    "inverse_variance": r"IVAR|INVVAR|.*_IVAR",
    "variance": r".*VAR(IANCE)?",
    "error": r".*(ERR(OR|ORS|DATA)?|SIGMA|UNCERT(AINTY)?)|SIG|NOISE|[EDS]_?FLUX|FLUX_?(E|SIG|UNC)",
    "mask": r".*MASK|BPM|DQ|QUAL(ITY|DATA)?",
    "blaze": r".*BLAZE",
    "flux": r".*FLUX|SPEC(TRUM|TRA|BOX)?|SCI(ENCE|DATA)?|THAR|ARC(_SPECTRA)?|COUNTS|DATA|INTENSITY",
}


class NoSpectra(Exception):
    """The file is sound, but holds something other than spectra. The arguments are what it holds, and the evidence."""


@dataclass(frozen=True)
class Layout:
    """The locations in a file of a flux array and of the arrays that go with it."""

    flux: Location
    error: Location | None = None
    variance: Location | None = None
    inverse_variance: Location | None = None
    mask: Location | None = None
    blaze: Location | None = None


def infer_layout(file: FitsFile, chosen: Location | None) -> tuple[Layout, list[str]]:
    """Return the layout of a file that has no profile, and notes on what was assumed.

    `chosen` is where the user says that the flux is. Raise `FileError` if no array, or more than one, could be the
    flux.
    """
    found = arrays_in(file)
    found = {
        at: name for at, name in found.items() if chosen or role_of(str(at.hdu)) != "other" or not at.column
    } or found
    roles = {location: role_of(name) for location, name in found.items()}
    if chosen is not None:
        index = file.index(chosen.hdu)
        wanted = Location(chosen.hdu if index is None else file.names[index], chosen.column, chosen.plane)
        options = [at for at in found if at == wanted or Location(at.hdu) == wanted]
        if not options:
            raise FileError(
                f"{file.path}: no 2-D array at --hdu {chosen}; it has {', '.join(map(str, found)) or 'none'}"
            )
    else:
        options = list(found)
    if not options:
        raise FileError(f"{file.path}: no array of rows and pixels in it; extracted échelle orders are needed")
    if len(options) > 1:
        unnamed = [at for at in options if roles[at] in ("flux", None)] or options
        plausible = [at for at in unnamed if _content(_rows_first(np.asarray(file.array(at), float))) is None]
        options = [at for at in plausible if roles[at] == "flux"] or plausible or unnamed[:1]
    if len(options) > 1:
        raise FileError(f"{file.path}: the flux could be any of {', '.join(map(str, options))}; choose one with --hdu")
    flux, shape = options[0], np.asarray(file.array(options[0])).shape
    # With several fluxes in a file, there is no telling whose errors are whose, unless they share a table or a cube.
    alone = sum(role == "flux" for role in roles.values()) <= 1
    family = [at for at in found if at != flux and (at.hdu == flux.hdu or (alone and not (at.column or flux.column)))]
    beside = {}
    for role in ("error", "variance", "inverse_variance", "mask", "blaze"):
        fitting = [at for at in family if roles[at] == role and np.asarray(file.array(at)).shape == shape]
        if len(fitting) == 1:
            beside[role] = fitting[0]
    notes = [f"took {role.replace('_', ' ')} from HDU {at}" for role, at in beside.items()]
    return Layout(flux, **beside), ([f"took the flux from HDU {flux}"] if len(found) > 1 and not chosen else []) + notes


def _is_a_fibre(column: str) -> bool:
    return role_of(column) is None and role_of(column.rstrip("0123456789_")) in (None, "flux")


def fibres_end_to_end(file: FitsFile) -> dict[str, Location]:
    """Return the flux of each fibre by its name, if a table has several side by side, each with its orders end to end.

    Their columns are named alike but for a suffix, as FLUX_A and FLUX_B are. The suffix is the fibre's name.
    """
    for hdu in file.names:
        parts = (re.fullmatch(r"(FLUX|INTENSITY|COUNTS|SPEC)_?([A-Z]*\d|[A-D]|FIB\w+)", n) for n in file.columns(hdu))
        found = {each[2].lower(): Location(hdu, each[0]) for each in parts if each and _is_a_fibre(each[0])}
        if len(found) > 1 and file.end_to_end(hdu):
            return found
    return {}


def arrays_beside(file: FitsFile, array: FluxArray) -> list[Location]:
    """Return the locations of the file's other arrays whose rows are as long as this one's."""
    others = (at for at in arrays_in(file) if str(at) != array.location)
    return [at for at in others if max(np.asarray(file.array(at)).shape) == array.shape[1]]


def arrays_in(file: FitsFile) -> dict[Location, str]:
    """Return the location of every array that has the shape of spectra, with the name that the file gives it."""
    found = {}
    for hdu in file.names:
        for column in tuple(file.columns(hdu)) or (None,):
            data = file.array(Location(hdu, column))
            if data is None or data.dtype.kind not in "biuf" or max(data.shape) < MIN_PIXELS or not data.size:
                continue
            if data.ndim == 2 and not (column and len(data) == 1):
                found[Location(hdu, column)] = column or str(hdu)
            elif data.ndim == 3 and column is None and min(data.shape) <= 16:
                found |= {Location(hdu, None, plane): name for plane, name in enumerate(_plane_names(file, data))}
    return found


def _plane_names(file: FitsFile, cube: np.ndarray) -> list[str]:
    axis = file.plane_axis(cube.shape)
    if file.is_spextool(cube.shape):
        return ["WAVE", "FLUX", "ERROR", "MASK"][: cube.shape[1]]
    if axis == 1 and cube.shape[1] == 3 and np.array_equal(cube[0, 0], np.arange(cube.shape[2])):
        return ["PIXEL", "FLUX", "IVAR"]  # CERES
    return [
        re.split(r"\W", str(file.cards.get(f"BANDID{plane + 1}", "")))[0].upper() for plane in range(cube.shape[axis])
    ]


def role_of(name: str) -> str | None:
    """Return the role in `ROLES` that an array's name suggests, such as "flux" or "error"; or None."""
    return next((role for role, pattern in ROLES.items() if re.fullmatch(pattern, name)), None)


def _rows_first(data: np.ndarray) -> np.ndarray:
    return data.T if data.shape[0] > data.shape[1] else data


def _content(data: np.ndarray) -> str | None:
    """Return "all NaN", "constant" or "wavelengths" if the values show an array to be that; None if it may be flux."""
    if not np.isfinite(data).any():
        return "all NaN"
    with np.errstate(invalid="ignore", over="ignore"):
        step = np.diff(data, axis=1)
    rising, falling = (step > 0).sum(axis=1), (step < 0).sum(axis=1)
    if not (rising + falling).any():
        return "constant"
    steady = np.minimum(rising, falling).sum() < 0.002 * (rising + falling).sum()
    return "wavelengths" if steady else None


def load(file: FitsFile, layout: Layout) -> FluxArray:
    """Load a layout's arrays as (rows, pixels), with any variance converted to an error.

    Raise `NoSpectra` if the flux array holds wavelengths, and `FileError` if the arrays are unusable.
    """
    stored = file.array(layout.flux)
    where = f"{file.path}: HDU {layout.flux}"
    if stored is None or stored.ndim != 2 or stored.dtype.kind not in "iuf":
        raise FileError(f"{where} should hold the flux, as rows and pixels, and does not")
    rows, pixels = sorted(stored.shape)
    if rows > RAW_ROWS and pixels < 12 * rows:
        raise FileError(f"{where} is a 2-D image ({rows} x {pixels}) among spectra; to extract it, name it with --hdu")
    if not 0 < rows <= MAX_ROWS or not MIN_PIXELS <= pixels <= MAX_PIXELS or stored.size > MAX_VALUES:
        limits = f"{MAX_ROWS} rows, {MIN_PIXELS} to {MAX_PIXELS} pixels, {MAX_VALUES} values"
        raise FileError(f"{where} has {rows} rows of {pixels} pixels; the limits are {limits}")

    def optional(location: Location | None) -> np.ndarray | None:
        data = None if location is None else file.array(location)
        if data is not None and (data.shape != stored.shape or data.dtype.kind not in "biuf"):
            raise FileError(f"{file.path}: HDU {location} is {data.shape}, but the flux is {stored.shape}")
        with np.errstate(invalid="ignore"):
            return None if data is None else _rows_first(data).astype(float)

    flux = optional(layout.flux)
    assert flux is not None
    content = _content(flux)
    if content == "wavelengths":
        raise NoSpectra(content, f"every row of HDU {layout.flux} only rises or only falls")
    if content:
        raise FileError(f"{file.path}: the flux in HDU {layout.flux} is {content}")
    error, blaze, mask = optional(layout.error), optional(layout.blaze), optional(layout.mask)
    for values, power in ((optional(layout.variance), 0.5), (optional(layout.inverse_variance), -0.5)):
        if error is None and values is not None:
            error = np.where(values > 0, values, np.nan) ** power
    # Pipelines fill these with zeros when they have nothing to put there.
    error, blaze = (values if values is not None and (values > 0).mean() > 0.1 else None for values in (error, blaze))
    bad = None if mask is None else mask != 0
    valid = file.array(Location(layout.flux.hdu, "COLUMNS"))  # PyReduce's range of good pixels in each row
    if valid is not None and valid.shape == (rows, 2):
        outside = (np.arange(pixels) < valid[:, :1]) | (np.arange(pixels) >= valid[:, 1:])
        bad = outside if bad is None else bad | outside
    numbers = _stated_orders(file, layout.flux, rows)
    return FluxArray(str(layout.flux), (rows, pixels), flux, error, bad, blaze, None, len(stored) != rows, numbers)


def _stated_orders(file: FitsFile, flux: Location, rows: int) -> np.ndarray | None:
    """Return each row's order number from a column, an image or Spextool's ORDERS card; or None.

    Order numbers that calarchive wrote into its own products are ignored.
    """
    listed = str(file.cards.get("ORDERS", ""))
    if re.fullmatch(r"\d{1,3}(,\d{1,3})*", listed) and file.is_spextool(file.image_shape(flux.hdu)):
        numbers = np.repeat(list(map(int, listed.split(","))), int(file.cards["NAPS"]))
        return numbers if len(numbers) == rows else None
    for hdu in dict.fromkeys([flux.hdu, *file.names]):
        names = [column for column in file.columns(hdu) if re.fullmatch(ORDER_NAMES, column)]
        places = [Location(hdu, name) for name in names]
        if re.fullmatch(ORDER_NAMES, str(hdu)):
            places.append(Location(hdu))
        for values in map(file.array, places if "CALIBRATED" not in file.columns(hdu) else ()):
            if values is not None and values.dtype.kind in "iuf" and values.ndim and len(values) == rows:
                numbers = values.reshape(rows, -1)[:, 0]
                if np.isfinite(numbers).all() and (numbers % 1 == 0).all() and (abs(numbers) < 1000).all():
                    return abs(numbers).astype(int)
    return None
