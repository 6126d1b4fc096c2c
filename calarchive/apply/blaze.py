"""Give a science frame the blaze of its setup's flats, whether those are raw or extracted."""

import hashlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath

import numpy as np

from ..errors import FileError
from ..masters.blazes import UnusableFlat, is_named
from ..masters.pixels import NO_COPY, StoredPixels
from ..named import File
from ..options import ReadOptions, Rules
from ..solver.model.peaks import TYPICAL_FWHM_PX
from ..store.blazes import BlazeRow, load_blaze
from ..store.database import Database
from ..store.rows import NightFrameRow
from .calibrate import Calibration
from .inputs import with_flats
from .science import Science

# Earlier nights' flats are not needed once this many agree, and they have a flux for this share of the wavelengths.
ENOUGH_FLATS, ENOUGH_COVERED = 3, 0.97
# A flat's flux and its error, of (rows, pixels).
Extracted = tuple[np.ndarray, np.ndarray]


def with_blaze(database: Database, science: Science, made: Calibration, rules: Rules) -> Calibration:
    """Return a calibration with the blaze of its flats, or with the reason why there is none.

    A calibration that needs no blaze is returned as it is.
    """
    selection, array = made.materials.selection, made.channel.array
    if not selection.needs.wants_blaze:
        return made
    if not (nights := selection.blaze_flats.nights):
        cause = (
            "no flat of its camera was ingested" if array.extraction else "its file has none, and no flat was ingested"
        )
        return replace(made, no_blaze=f"{cause} for this epoch")
    found, tried, suffices, left_out = _stored(database, made) or _measured(database, science, made, rules)
    inputs = with_flats(made.inputs, selection, tried if suffices else None)
    if found is None:
        return replace(made, inputs=inputs, no_blaze="; ".join(list(left_out.values())[:2]))
    from ..solver.spectrum.blaze import without_colour

    blaze = np.full(array.shape, np.nan)
    blaze[made.channel.rows] = without_colour(found.counts, made.wavelengths, made.numbering)
    unused = [row for night in nights[:tried] for row in night if row.sha256 not in found.flats]
    notes = [f"left out of the blaze: {', '.join(PurePath(row.path).name for row in unused)}"] if unused else []
    choice = replace(made.choice, notes=(*made.choice.notes, *notes))
    channel = replace(made.channel, array=replace(array, blaze=blaze))
    return replace(made, channel=channel, blaze=found, inputs=inputs, choice=choice)


# A blaze, if there is one; the number of nights that were tried for it; whether those suffice; and by its hash, what is
# wrong with each flat that was left out.
_Found = tuple[BlazeRow | None, int, bool, dict[str, str]]


def _stored(database: Database, made: Calibration) -> _Found | None:
    """Return the blaze that was measured from the same flats before, even if they have been pruned since."""
    nights, lacking = made.materials.selection.blaze_flats.nights, made.materials.selection.lacking
    with database.reading() as tx:
        for tried, suffices in (*((n + 1, True) for n in range(len(nights))), (len(nights), False)):
            for key in dict.fromkeys(_key(made, nights[:tried], suffices, each) for each in ((), lacking)):
                if found := load_blaze(tx, key):
                    return found, tried, suffices, {}
    return None


def _key(made: Calibration, nights: Sequence[Sequence[NightFrameRow]], suffices: bool, lacking: Collection[str]) -> str:
    """Return a hash of all that a blaze is measured from."""
    hashes = [row.sha256 for night in nights for row in night if row.sha256 not in lacking]
    channel, joined = made.channel, made.materials.joined
    rows = (joined.traces.centre, joined.traces.half_width) if joined else (channel.rows,)
    about = repr((hashes, suffices, channel.name, channel.array.location, channel.array.shape))
    return hashlib.sha256(about.encode() + b"".join(each.tobytes() for each in rows)).hexdigest()


def _measured(database: Database, science: Science, made: Calibration, rules: Rules) -> _Found:
    """Measure the blaze on the nearest night's flats, and on those of the nights before until they suffice."""
    from ..solver.spectrum.blaze import measure_blaze
    from ..solver.spectrum.flats import combine_flats

    selection, fwhm_px = made.materials.selection, made.materials.arc.fwhm_px or TYPICAL_FWHM_PX
    read: Callable[[NightFrameRow], Extracted] = partial(_read_extracted, database, science, made, rules)
    if joined := made.materials.joined:
        from .raw.flats import extract_flat

        read = partial(extract_flat, StoredPixels(database, (), made.channel.name), joined.traces, fwhm_px)
    rows, usable, left_out, used, tried, suffices = [], [], {}, list[str](), 0, False
    for night in selection.blaze_flats.nights:
        for row in night:
            try:
                if row.sha256 in selection.lacking:
                    raise UnusableFlat(NO_COPY)
                found = read(row)
                if not is_named(row):
                    _refuse_starlight(found, made, fwhm_px)
            except UnusableFlat as reason:
                left_out[row.sha256] = f"the flat {row.path} cannot be used, since {reason}"
            else:
                rows.append(row)
                usable.append(found)
        tried += 1
        if usable:
            mean = combine_flats(usable)
            left_out |= {
                rows[n].sha256: f"the flat {rows[n].path} cannot be used, since {why}"
                for n, why in mean.left_out.items()
            }
            used = [row.sha256 for n, row in enumerate(rows) if n not in mean.left_out]
            covered = np.isfinite(mean.flux)[np.isfinite(made.wavelengths)].mean()
            if suffices := bool(len(used) >= ENOUGH_FLATS and covered > ENOUGH_COVERED):
                break
    if not used:
        return None, tried, False, left_out
    key = _key(made, selection.blaze_flats.nights[:tried], suffices, selection.lacking)
    counts = measure_blaze(mean.flux, mean.error).astype(np.float32)
    return BlazeRow(key, made.materials.arc.id, used, counts), tried, suffices, left_out


def _refuse_starlight(flat: Extracted, made: Calibration, fwhm_px: float) -> None:
    """Raise `UnusableFlat` if a supposed flat shows telluric or sky lines, since it may then be a star."""
    from ..solver.sky.zero_point import measure_sky

    if measure_sky(made.wavelengths, flat[0], fwhm_px=fwhm_px):
        raise UnusableFlat("it shows the air's lines; if it is a star, ingest it with --as science")


def _read_extracted(
    database: Database, science: Science, made: Calibration, rules: Rules, row: NightFrameRow
) -> Extracted:
    """Return the flux and the error of an extracted flat, in the rows of a science frame's channel.

    Raise `UnusableFlat` if it cannot be read, or has other rows.
    """
    from ..solver.spectrum.resampling import error_from_scatter, without_padding

    reading = ReadOptions(instrument=row.instrument, observed_at=row.observed_at, hdu=row.hdu, treat_as="flat")
    request, own = replace(science.request, reading=reading, setup=None), made.channel
    try:
        frame = Science.read(database, File(Path(row.path), row.path, row.sha256), request, rules).frame
    except FileError as error:
        raise UnusableFlat(str(error).removeprefix(f"{row.path}: ")) from None
    array = next((each.array for each in frame.channels if each.name == own.name), None)
    if array is None or array.flux is None or array.shape != own.array.shape:
        raise UnusableFlat("its rows are not those of the frame")
    flux = without_padding(array.flux[own.rows].astype(float))
    if array.mask is not None:
        flux[array.mask[own.rows]] = np.nan
    return flux, np.array(list(map(error_from_scatter, flux))) if array.error is None else array.error[own.rows]
