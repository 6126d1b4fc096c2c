"""Read a user's line list, and work out its columns, its unit and its medium."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...errors import BadRequest, FileError
from ...solver.lamps.linelist import LineList
from ...solver.model.medium import C_M_S, Medium, from_vacuum, to_vacuum
from .evidence import AIR_FROM, ANGSTROMS_PER, Scale, far_more, is_thar, scale_by_wavenumbers, thar_lines_among
from .learned import terms_in
from .text import TextTable, are_stages, parse_table, read_text

log = logging.getLogger("calarchive")

Key = TypeVar("Key")
# No échelle reaches beyond these, in Å, though a database's export may.
SHORTEST, LONGEST = 900, 300_000
_UNIT_WORDS = {
    "angstrom": r"å|a|aa|ang|[aå]ngstr(o|ö|oe)ms?|0\.1 ?nm",
    "nm": r"(?<!0\.1 )nm|nanomet(er|re)s?",
    "um": r"[uµμ]m|microns?",
}
_MEDIUM_WORDS: dict[Medium, str] = {"air": "air", "vacuum": r"vac|vacuum|vacuo"}
_ERROR = r"(?!.*(wave[ _]?n(um|o)|cm\^?-1|/cm)).*(err|unc|sig|σ).*"
_PER_CM = r"wave[ _]?n(um|o)|cm\^?-1|/cm"
_WAVENUMBER = rf"(?!.*(err|unc|energy|level|lower|upper))(.*wave[ _]?n(um|o)|(sigma|σ|ritz|obs).*({_PER_CM})).*"
_WAVELENGTH = (
    rf"(?!e_|.*(err|unc|sig|σ|number|{_PER_CM}))"
    r"(.*(wave|wlen|lam(bda)?(?![a-z])|λ|ritz|effective).*|(wl|air|vac(uum)?)(?![a-z]).*)"
)
_STRENGTH = r"(?!.*(err|unc)).*(intens|strength|amplitude|flux|(?<![a-z])int(?![a-z])).*"


def read_line_list(
    path: str | Path, *, medium: Medium | None = None, unit: str | None = None, column: str | int | None = None
) -> LineList:
    """Read a line list from a text table of laboratory wavelengths or wavenumbers.

    Strengths, uncertainties and species are read too, if the table has them. Lines outside 900 to 300,000 Å are left
    out. What was assumed is logged to the "calarchive" logger.

    Args:
        path: The text file, which may be gzipped.
        medium: "air" or "vacuum". It is needed unless the header says it, or a column of wavenumbers shows it.
        unit: "angstrom", "nm" or "um". It is needed only where the file leaves the unit in doubt.
        column: The column of wavelengths, by name or by number from 1. It is needed only where that is in doubt.

    Returns:
        The line list, in vacuum Å and in rising order, with the file's name as its name.

    Raises:
        BadRequest: `unit` is none of the three.
        ValueError: `medium` is neither "air" nor "vacuum".
        FileError: The file cannot be read as a table; its column, unit or medium is in doubt; its content contradicts
            `medium`; or it has fewer than 10 different wavelengths.
    """
    path = Path(path)
    if unit is not None and unit not in ANGSTROMS_PER:
        raise BadRequest(f"the unit must be one of {', '.join(ANGSTROMS_PER)}, not {unit!r}")
    table = parse_table(path, text := read_text(path))
    index, values = _wavelengths(table, column, medium)
    name = table.names[index] if table.names else ""
    if re.fullmatch(_WAVENUMBER, name):
        shown = None
        values, medium, scale = _from_wavenumbers(table, name, values, medium), "vacuum", 1.0
    else:
        shown = _scale_shown(table, index, values)
        medium = _medium(table, name, medium, shown)
        scale = ANGSTROMS_PER[_unit(table, name, values, unit, shown)]
    if shown and shown.medium == "air":
        beyond_air = shown.in_vacuum & (values * scale > AIR_FROM)
        values[beyond_air] = from_vacuum(values[beyond_air] * scale, "air") / scale
    known = (values * scale >= SHORTEST) & (values * scale <= LONGEST)
    wavelength, beyond = values[known] * scale, int((np.isfinite(values) & ~known).sum())
    if known.sum() <= beyond or (values <= 0).any():
        raise FileError(f"{path}: column {index + 1} does not hold wavelengths; see --lines-column and --lines-unit")
    if beyond:
        log.info("%s: %d lines outside %g to %g Å are left out", path, beyond, SHORTEST, LONGEST)
    if empty := int(np.isnan(values).sum()):
        log.info("%s: %d rows without a wavelength are left out", path, empty)
    _check_medium(path, wavelength, medium)
    extras = {"strength": _strengths(table, index), "uncertainty_m_s": _errors(table, index, values, scale)}
    strength, error = (None if extra is None else extra[known] for extra in extras.values())
    species = _species(table)[known]
    _name_the_unused(table, index, strength is not None, error is not None)
    # By convention, a list in air gives its shortest wavelengths in vacuum.
    wavelength[wavelength >= AIR_FROM] = to_vacuum(wavelength[wavelength >= AIR_FROM], medium)
    try:
        lines = LineList.of(
            wavelength,
            medium="vacuum",
            strength=strength,
            uncertainty_m_s=error,
            species=species,
            name=path.name,
            effective="effective" in name,
        )
    except ValueError as cause:
        raise FileError(f"{path}: {cause}") from cause
    terms = terms_in(path, text)
    return replace(lines, detector=terms.get("detector"), brightness=terms.get("brightness"))


def _name_the_unused(table: TextTable, wavelengths: int, has_strengths: bool, has_errors: bool) -> None:
    """Log the numeric columns that are not read. `wavelengths` is the index of the wavelength column."""
    if table.names is None and not has_strengths and len(table.columns) > wavelengths + 1 + has_errors:
        log.info("%s: no header has a name for each column, so no strengths are read", table.path)
    used = {wavelengths, *table.named(_WAVELENGTH), *table.named(_STRENGTH)[:has_strengths]}
    used |= set(table.named(_ERROR) if has_errors else ())
    names = table.names or ()
    unused = [name for n, name in enumerate(names) if name and n not in used and np.isfinite(table.numbers(n)).any()]
    if unused and "effective" not in names[wavelengths]:
        log.info("%s: the columns %s are not used", table.path, ", ".join(unused))


def _mentioned(words: dict[Key, str], text: str) -> list[Key]:
    """Return the keys whose patterns occur in the text as whole words."""
    return [key for key, pattern in words.items() if re.search(rf"(?<![^\W_])({pattern})(?![^\W_])", text.lower())]


def _wavelengths(table: TextTable, column: str | int | None, medium: Medium | None) -> tuple[int, np.ndarray]:
    """Return the index of the column of wavelengths (or wavenumbers), and its values in the file's unit."""
    if column is not None:
        text = str(column).lower()
        found = (
            [int(text) - 1]
            if text.isdecimal()
            else table.named(re.escape(text)) or table.named(re.escape(text) + r" \(.*")
        )
        if not found or not 0 <= found[0] < len(table.columns):
            raise FileError(
                f"{table.path}: no column {column}; it has {', '.join(table.names or []) or len(table.columns)}"
            )
        return found[0], table.numbers(found[0], strict=True)
    options = table.named(_WAVELENGTH) or _unnamed_wavelengths(table)
    if not options and len(wavenumbers := table.named(_WAVENUMBER)) == 1:
        options = wavenumbers
    if table.names and len(options) > 1:
        options = [i for i in options if _mentioned(_MEDIUM_WORDS, table.names[i]) == [medium or "vacuum"]] or options
    if not options:
        raise FileError(f"{table.path}: no column looks like wavelengths; name it with --lines-column")
    values = table.numbers(options[0], strict=True)
    for other in map(table.numbers, options[1:]):
        both = np.isfinite(values) & np.isfinite(other)
        if both.any() and np.median(abs(other - values)[both]) > 1e-6 * np.median(abs(values[both])):
            names = ", ".join(table.names[i] if table.names else str(i + 1) for i in options)
            raise FileError(f"{table.path}: the wavelengths could be in columns {names}; choose with --lines-column")
        values = np.where(np.isfinite(values), values, other)  # two measures of one thing, such as Ritz and observed
    return options[0], values


def _unnamed_wavelengths(table: TextTable) -> list[int]:
    """Return the indices of the columns whose values could be wavelengths."""
    columns = {i: table.numbers(i) for i in range(len(table.columns)) if i not in table.named(f".*({_PER_CM}).*")}
    options = [i for i, values in columns.items() if _could_be_wavelengths(values)]
    if not 1 < len(options) < 20:
        return options
    # Of two columns that are each other's inverse, either could be the wavenumbers. Known lines tell which is not.
    scales = ((i, _scale_shown(table, i, columns[i])) for i in options)
    return [i for i, scale in scales if scale and is_thar(columns[i] * ANGSTROMS_PER[scale.unit])] or options


def _scale_shown(table: TextTable, wavelengths: int, values: np.ndarray) -> Scale | None:
    """Return the unit and medium shown by a column of the same lines' wavenumbers, or None if there is none."""
    others = (table.numbers(column) for column in range(len(table.columns)) if column != wavelengths)
    return next(filter(None, (scale_by_wavenumbers(values, other) for other in others)), None)


def _from_wavenumbers(table: TextTable, name: str, values: np.ndarray, given: Medium | None) -> np.ndarray:
    """Convert vacuum wavenumbers in cm⁻¹ to Å. Raise `FileError` if they are said to be in air."""
    if given == "air" or _mentioned(_MEDIUM_WORDS, name) == ["air"]:
        raise FileError(f"{table.path}: the column {name!r} has wavenumbers, which are read only as in vacuum, not air")
    # In m⁻¹ or µm⁻¹, the lines of any lamp would lie outside the range that is kept.
    log.info("%s: the column %r is read as vacuum wavenumbers in cm⁻¹", table.path, name)
    return 1e8 / np.where(values == 0, np.nan, values)


def _could_be_wavelengths(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    if len(known) < 0.8 * len(values) or (known % 1 == 0).all():
        return False
    return bool(known.min() > 0.09 and known.max() < 40 * known.min() and len(np.unique(known)) > 0.4 * len(known))


def _medium(table: TextTable, name: str, given: Medium | None, shown: Scale | None) -> Medium:
    """Return the list's medium. Raise `FileError` if the evidence for it is missing or conflicts."""
    in_name = _mentioned(_MEDIUM_WORDS, name)
    stated = in_name or _mentioned(_MEDIUM_WORDS, table.remarks)
    if given and len(in_name) == 1 and given != in_name[0]:
        raise FileError(f"{table.path}: the column {name!r} is in {in_name[0]}, but --lines-medium says {given}")
    declared = given or (in_name[0] if len(in_name) == 1 else None)
    # Some lists in air have wavenumbers that are only 1/λ. If the column's name says air, that is such a list.
    if shown and not (shown.medium == "vacuum" and in_name == ["air"]):
        if declared not in (None, shown.medium):
            raise FileError(
                f"{table.path}: it is declared to be in {declared}, but its wavenumbers show that its wavelengths "
                f"are in {shown.medium}; correct --lines-medium or the column's name"
            )
        if declared or shown.medium == "air" or stated != ["air"]:
            log.info("%s: wavelengths are in %s, as its wavenumbers show", table.path, shown.medium)
            return shown.medium
        stated = []
    if given is None and len(stated) != 1:
        raise FileError(f"{table.path}: it does not say if it is in air or vacuum; give --lines-medium air or vacuum")
    if given is None:
        log.info("%s: wavelengths are in %s, as its header says", table.path, stated[0])
    return given or stated[0]


def _unit(table: TextTable, name: str, values: np.ndarray, given: str | None, shown: Scale | None) -> str:
    """Return the wavelengths' unit: as given, or by the column's name, the wavenumbers or the range of values."""
    stated = _mentioned(_UNIT_WORDS, name)
    if given or len(stated) == 1:
        return given or stated[0]
    if len(stated) > 1 and not re.search(r"(?<![^\W_])a(?![^\W_])", name):  # a lone "a" may be only a label
        raise FileError(f"{table.path}: the column {name!r} has two units; give --lines-unit")
    if shown:
        return shown.unit
    low, high = np.nanquantile(values, [0.1, 1]) if np.isfinite(values).any() else (0, 0)
    if low >= 2000 and high > 6000:
        return "angstrom"
    if low >= 2000 or high > 6000 or (low > 1100 and high > 2600):
        # The blue in Å has the same numbers as the infrared in nm, and a list fits as well at ten times its scale.
        phrases = re.findall(r"(?:\bin |\bunits?\W+|[(\[])(\w{2,}|å)", table.remarks.lower())
        found = [unit for unit in ("angstrom", "nm") if is_thar(values * ANGSTROMS_PER[unit])]
        found = found or [unit for unit in _mentioned(_UNIT_WORDS, " ".join(phrases)) if unit != "um"]
        if len(found) != 1 and low < 2000:
            raise FileError(f"{table.path}: wavelengths of {low:g} to {high:g} could be Å or nm; give --lines-unit")
        unit = found[0] if len(found) == 1 else "angstrom"
    else:
        unit = "um" if high < 30 else "nm"
    log.info("%s: wavelengths of %g to %g are taken to be in %s", table.path, low, high, unit)
    return unit


def _check_medium(path: Path, wavelength: np.ndarray, declared: Medium) -> None:
    """Raise `FileError` if far more of the wavelengths (Å) are known ThAr lines in the other medium.

    A list in the wrong medium fits perfectly and is 83 km/s off, so nothing later could catch it.
    """
    other: Medium = "air" if declared == "vacuum" else "vacuum"
    as_declared, as_other = (
        thar_lines_among(to_vacuum(wavelength[wavelength > AIR_FROM], medium)) for medium in (declared, other)
    )
    if far_more(as_other, as_declared, len(wavelength)):
        raise FileError(
            f"{path}: it is declared to be in {declared}, but {as_other} of its lines are known ThAr lines in "
            f"{other}, and only {as_declared} in {declared}; give --lines-medium {other}"
        )


def _strengths(table: TextTable, wavelengths: int) -> np.ndarray | None:
    """Return the lines' strengths on a linear scale, or None if no column seems to hold them."""
    if named := table.named(_STRENGTH):
        is_logarithm = "log" in (table.names or [])[named[0]]
        return 10 ** np.clip(table.lenient(named[0]), -30, 30) if is_logarithm else table.amounts(named[0])
    for column in range(wavelengths + 1, len(table.columns)) if table.names is None else ():
        values = table.numbers(column)
        known = values[values > 0]
        if len(known) > 0.8 * len(values) and np.median(known) > 2 and known.max() > 30 * np.median(known):
            log.info("%s: column %d is taken to be the strengths", table.path, column + 1)
            return table.amounts(column)
    return None


def _errors(table: TextTable, wavelengths: int, values: np.ndarray, scale: float) -> np.ndarray | None:
    """Return the wavelengths' uncertainties in m/s, or None. `scale` is the Å per unit of `values`."""
    if table.names and re.fullmatch(_WAVENUMBER, table.names[wavelengths]):
        return None
    if in_m_s := table.named(_ERROR + r"(?<!k)m[\W_]?s(?![a-z]).*"):
        return table.lenient(in_m_s[0])
    column = named[0] if len(named := table.named(_ERROR)) == 1 else wavelengths + 1
    if column == len(table.columns) or (table.names and column not in table.named(_ERROR)):
        return None
    errors = C_M_S * (table.lenient if table.names else table.numbers)(column) / np.where(values > 0, values, np.nan)
    if table.names and len(own := _mentioned(_UNIT_WORDS, table.names[column])) == 1:
        errors *= ANGSTROMS_PER[own[0]] / scale
    return errors if (errors > 0).any() and np.median(errors[errors > 0]) < 3000 else None


def _species(table: TextTable) -> np.ndarray:
    """Return each line's species, or "", spelled as in the built-in list: "Th I" is ThI."""
    columns = table.named(r"species|ion|el(ement)?|id|label") or range(len(table.columns))
    for column in columns:
        cells = table.columns[column]
        if column + 1 < len(table.columns) and are_stages(cells, table.columns[column + 1]):
            cells = [element + stage for element, stage in zip(cells, table.columns[column + 1], strict=True)]
        if sum(bool(re.match(r"[A-Z][a-z]?(\b|[IV\d_])", cell)) for cell in cells) > 0.3 * len(cells):
            return np.array([cell.replace(" ", "")[:16] for cell in cells])
    return np.full(len(table.line_numbers), "")
