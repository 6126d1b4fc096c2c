"""Add wavelengths to a science frame's bytes. Its own data and its other cards pass through untouched."""

import re
from collections.abc import Sequence

from astropy.io import fits

from ..errors import BadRequest, NoAnswer
from ..reading.fits.file import WAVELENGTH_NAMES, FitsFile, Location, reading_fits
from ..solver.model.medium import Medium, from_vacuum
from . import headers, pyreduce
from .cards import BLOCK, card, edit_header
from .wave import COMMENTS, Calibrated, as_fits, by_array, merge, provenance

STYLES, PYREDUCE = ("multispec", "e2ds"), "pyreduce"
# Where a pipeline's own card goes, if we write one of that name.
KEPT_AS = {"BERV": "BERV_OLD", "BJD_TDB": "BJD_OLD", "SPEC_RES": "SPEC_OLD"}


def with_wavelengths(
    file: FitsFile,
    content: bytes,
    channels: Sequence[Calibrated],
    medium: Medium | None,
    style: str | None,
    wave_name: str,
    observation: Sequence[fits.Card] = (),
) -> tuple[bytes, list[str], bytes | None]:
    """Return a copy of a science frame's bytes with wavelengths added, notes for the user, and any e2ds wave file.

    `style` is "multispec", "e2ds", "pyreduce" or None. The wave file is the bytes of the file that e2ds cards name as
    `wave_name`, and None for other styles. The `observation` cards go in the primary header.
    """
    made = as_fits(channels, medium or "vacuum")
    added = FitsFile(file.path, made)
    start = added.hdus[1].fileinfo()["hdrLoc"]
    on_flux: list[headers.HeaderEdit] = []
    tables, appended = _for_pyreduce(file, channels, medium or "vacuum") if style == PYREDUCE else ({}, b"")
    style = None if style == PYREDUCE else style
    if style is not None and (array := channels[0].extracted) and array.traces:
        # The cards describe the rows, which for a raw frame are in our own FLUX.
        names = [str(each) for each in added.names if str(each).startswith("FLUX")]
        chips = zip(names, by_array(channels).values(), strict=True)
        styled = [_style_edit(added, name, sharing, medium, style, wave_name) for name, sharing in chips]
        made = _edited(made, [hdu.fileinfo() for hdu in added.hdus], styled)
        on_flux, style = [edit for _, edit in styled], None
    # An earlier product's cards must not stay beside the new ones, as if they described these wavelengths.
    stale = "|".join(rf"{name}\d*" for name in (*COMMENTS, "CALUID", "CALTGT") if name.startswith("CAL"))
    theirs = {} if "CALVER" in file.cards else file.cards_of(0)
    clashing = [each.keyword for each in observation if each.keyword in theirs and each.keyword in KEPT_AS]
    kept = [card(KEPT_AS[name], theirs[name], f"its own {name}") for name in clashing]
    edits = [(0, headers.HeaderEdit(stale, [*provenance(channels, medium or "vacuum"), *observation, *kept], []))]
    with reading_fits(file.path):
        names = [str(hdu.name).upper() for hdu in file.hdus]
        places = [hdu.fileinfo() for hdu in file.hdus]
    for index, name in enumerate(names):
        if name in added.names or (appended and name == pyreduce.ADDED):
            former = next(new for n in range(len(names) + 1) if (new := f"{name}_OLD{n or ''}") not in names)
            names[index] = former
            edits.append(
                (index, headers.HeaderEdit("", [card("EXTNAME", former)], [f"its own {name} is now {former}"]))
            )
    if style is not None:
        edits += [
            _style_edit(file, flux_at, sharing, medium, style, wave_name)
            for flux_at, sharing in by_array(channels).items()
        ]
    own = _edited(content, places, edits, tables) + made[start:] + appended
    every = on_flux + [edit for _, edit in edits]
    wave_file = next((edit.wave_file for edit in every if edit.wave_file), None)
    notes = [note for edit in every for note in edit.notes] + _trimmed_orders(file, channels)
    return own, notes + ([] if tables else _own_columns(file, channels)), wave_file


def _for_pyreduce(
    file: FitsFile, channels: Sequence[Calibrated], medium: Medium
) -> tuple[dict[int | None, bytes], bytes]:
    """Return the PyReduce table with our wavelengths, as (replacement HDUs by index, bytes to append).

    If the file has such a table, it is replaced. Otherwise one is appended. The other part is empty.
    """
    if len(arrays := by_array(channels)) > 1:
        raise BadRequest(f"{file.path}: PyReduce's table holds one array of orders; name one with --channel")
    ((flux_at, sharing),) = arrays.items()
    wave, flux = from_vacuum(merge(sharing)[0], medium), Location.parse(flux_at)
    if pyreduce.is_its_table(flux) and not file.end_to_end(flux.hdu):
        return {file.index(flux.hdu): pyreduce.table_with_wavelengths(file, flux, wave, medium)}, b""
    assert sharing[0].extracted is not None
    return {}, pyreduce.added_table(sharing[0].extracted, wave, medium)


def _trimmed_orders(file: FitsFile, channels: Sequence[Calibrated]) -> list[str]:
    """Return a warning if a table has its orders end to end, and each may have lost its first pixels."""
    tables = (file.end_to_end(flux.hdu) for each in channels if (flux := Location.parse(each.location)).column)
    if not any(each and each.may_be_trimmed for each in tables):
        return []
    cause = "its orders differ in length, and no column PIXEL says where each begins"
    return [f"{cause}; the wavelengths are right only if each begins at the same pixel as the arc's"]


def _own_columns(file: FitsFile, channels: Sequence[Calibrated]) -> list[str]:
    """Return a warning if the flux's table keeps a column of wavelengths, which its pipeline's readers would use."""
    for flux in (Location.parse(each.location) for each in channels):
        own = [name for name in file.columns(flux.hdu) if re.fullmatch(WAVELENGTH_NAMES, name)] if flux.column else []
        if own:
            cure = "--cards pyreduce replaces them" if pyreduce.is_its_table(flux) else "read the image WAVE instead"
            return [
                f"its own column {own[0]} still holds the old wavelengths, and other programs will use those; {cure}"
            ]
    return []


def _edited(
    content: bytes,
    places: list[dict[str, int]],
    edits: list[tuple[int, headers.HeaderEdit]],
    replaced: dict[int | None, bytes] | None = None,
) -> bytes:
    """Return a FITS file's bytes with each edit made to the header at its index, and the `replaced` HDUs swapped in.

    `places` has astropy's `fileinfo` for each HDU.
    """
    parts = []
    for index, place in enumerate(places):
        if replaced and index in replaced:
            parts.append(replaced[index])
            continue
        header = content[place["hdrLoc"] : place["datLoc"]]
        for edit in (edit for target, edit in edits if target == index):
            header = edit_header(header, edit.remove, edit.add)
        data = content[place["datLoc"] : place["datLoc"] + place["datSpan"]]
        parts += [header, data, bytes(-len(data) % BLOCK)]
    return b"".join(parts)


def _style_edit(
    file: FitsFile, flux_at: str, channels: list[Calibrated], medium: Medium | None, style: str, wave_name: str
) -> tuple[int, headers.HeaderEdit]:
    """Return the index of the flux's HDU, and the header edit that gives it multispec or e2ds cards."""
    if style not in STYLES:
        raise BadRequest(f"the cards must be one of {', '.join((*STYLES, PYREDUCE))} or bess, not {style!r}")
    location = Location.parse(flux_at)
    index = file.index(location.hdu)
    if index is None or location.column or channels[0].transposed:
        raise BadRequest(f"{file.path}: {style} cards need the flux as an image with one order to a row")
    # Whatever reads e2ds cards takes them for air.
    medium = medium or ("air" if style == "e2ds" else "vacuum")
    vacuum, orders = merge(channels)
    wave = from_vacuum(vacuum, medium)
    try:
        if style == "e2ds":
            return index, headers.e2ds(wave, file.cards, medium, wave_name)
        return index, headers.multispec(wave, orders, medium, file.cards_of(index), len(file.image_shape(index)))
    except NoAnswer as error:
        raise NoAnswer(f"{file.path}: {error}") from None
