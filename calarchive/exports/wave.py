"""Write wavelengths as FITS: the image WAVE, and the tables ORDERS and LINES."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from ..outcome import Outcome
from ..reading.frame import Channel, FluxArray, Frame
from ..solver import Check, MatchedLines
from ..solver.model import mask
from ..solver.model.medium import Medium, from_vacuum
from ..times import iso
from ..version import VERSION
from .cards import ascii_text, card

# Six letters at most, which leaves room for the number of a second or later channel.
COMMENTS = {
    "CALSET": "setup",
    "CALID": "solution in the archive",
    "CALARC": "the arc",
    "CALSHA": "SHA-256 of the arc",
    "CALOBS": "mid-exposure of the arc, UTC",
    "CALIDB": "second solution of an interpolation",
    "CALARB": "second arc",
    "CALWGT": "weight of the second solution",
    "CALAGE": "[h] between the arc and this frame",
    "CALERR": "[m/s] expected error",
    "CALFIT": "does this frame bear the calibration out?",
    "CALEVI": "what each check says",
    "CALSHF": "[pixel] of the orders from the arc's",
    "CALDRK": "dark frame that was subtracted",
    "CALPAT": "fixed pattern beyond ERROR, as a share of FLUX",
    "CALSNR": "S/N of a pixel near the middle of an order",
    "CALSRC": "what lit the arc",
    "CALANC": "lamp solution that it rests on",
    "CALDRF": "[m/s] drift since the arc, corrected for",
    "CALDRE": "[m/s] its error",
    "CALSKY": "[m/s] the air's lines, before any correction",
    "CALSKE": "[m/s] its error",
    "CALZPT": "zero point",
    "CALNOT": "notes",
    "CALWRN": "warnings",
    "CALLST": "line list",
    "CALBLZ": "the blaze",
    "CALUID": "ID of this use in the archive",
    "STATUS": "of the solution",
    "M0": "order number of the reddest row; 0 if not known",
    "NLINES": "lines fitted",
    "SCATTR": "[m/s] robust scatter of one line",
    "PRECIS": "[m/s] scatter / sqrt(NLINES)",
}
_UNITS = {"wavelength": "Angstrom", "blend_m_s": "m/s", "residual_m_s": "m/s", "error_m_s": "m/s"}


@dataclass(frozen=True, eq=False)
class Calibrated:
    """One channel, ready to be written. Its arrays span all the rows of the file's array."""

    channel: str
    location: str
    transposed: bool
    wavelengths: np.ndarray
    """Vacuum Å."""
    orders: np.ndarray
    cards: dict[str, Any]
    lines: MatchedLines | None = None
    checks: tuple[Check, ...] = ()
    extracted: FluxArray | None = None
    """The channel's flux array. Its flux and traces are written too, if it came from a raw frame."""
    errors: np.ndarray | None = None
    """The 1σ errors of `wavelengths`, in Å."""


def by_array(channels: Sequence[Calibrated]) -> dict[str, list[Calibrated]]:
    """Group the channels by the location of their flux array in the file."""
    return {each.location: [c for c in channels if c.location == each.location] for each in channels}


def merge(channels: Sequence[Calibrated]) -> tuple[np.ndarray, np.ndarray]:
    """Combine the channels that share one array, and return its wavelengths and its order numbers.

    The wavelengths are in vacuum Å, of (rows, pixels). There is one order number for each row.
    """
    return np.fmax.reduce([each.wavelengths for each in channels]), np.max([each.orders for each in channels], axis=0)


def provenance(channels: Sequence[Calibrated], medium: Medium) -> list[fits.Card]:
    """Return the cards that give the release, the medium, and each channel's provenance and checks.

    The keywords of a second or later channel carry its number.
    """
    cards = [card("CALVER", VERSION, "calarchive release"), card("MEDIUM", medium, "of the wavelengths")]
    cards.append(card("LONGSTRN", "OGIP 1.0", "long strings may go on in CONTINUE cards"))
    if (array := channels[0].extracted) and array.traces:
        cards.append(card("DISPAXIS", array.traces.axis, "axis of the raw frame that the rows run along"))
    for number, channel in enumerate(channels, 1):
        suffix = str(number) if number > 1 else ""
        cards += [card(f"{name}{suffix}", value, COMMENTS[name]) for name, value in channel.cards.items()]
        for check in channel.checks:
            limit = f"at {'least' if check.at_least else 'most'} {check.limit:g}"
            value = None if check.value is None else float(f"{check.value:.5g}")
            cards.append(card(f"CHECK{suffix} {check.name.upper()}", value, limit))
    return cards


def extensions(channels: Sequence[Calibrated], medium: Medium) -> list[Any]:
    """Return the HDUs WAVE and ORDERS, and where there are data, WAVE_ERR, LINES and a raw frame's extracted images.

    A file with several flux arrays or chips gets WAVE for the first, and WAVE_<array> for each other.
    """
    hdus, last = [], []  # the errors go last, so that the others keep their numbers
    for number, (location, sharing) in enumerate(by_array(channels).items()):
        suffix = ascii_text(f"_{location}") if number else ""
        vacuum, orders = merge(sharing)
        wave = from_vacuum(vacuum, medium)
        cards = [card("BUNIT", "Angstrom"), card("FLUXHDU", location, "the array that this calibrates")]
        header = fits.Header([*cards, *provenance(sharing, medium)])
        hdus.append(fits.ImageHDU(wave.T if sharing[0].transposed else wave, header, f"WAVE{suffix}"))
        if errors := [each.errors for each in sharing if each.errors is not None]:
            error = np.fmax.reduce(errors).astype(np.float32)
            header = fits.Header([*cards, card("CALVER", VERSION, "calarchive release")])
            last.append(fits.ImageHDU(error.T if sharing[0].transposed else error, header, f"WAVE_ERR{suffix}"))
        if (array := sharing[0].extracted) and array.extraction and (traces := array.traces):
            images = {"FLUX": array.flux, "ERROR": array.error, "TRACE": traces.on_chip() + array.extraction.shift_px}
            for name, image in images.items():
                ours = fits.Header([card("DISPAXIS", traces.axis), card("CALVER", VERSION, "calarchive release")])
                ours.append(card("BUNIT", "pixel" if name == "TRACE" else "adu"))
                hdus += [] if image is None else [fits.ImageHDU(image.astype(np.float32), ours, name + suffix)]
            if array.extraction.flags is not None:
                bits = [card(f"MASK{bit}", name) for bit, name in mask.NAMES.items()]
                last.append(
                    fits.ImageHDU(
                        array.extraction.flags,
                        fits.Header([*bits, card("CALVER", VERSION, "calarchive release")]),
                        f"MASK{suffix}",
                    )
                )
            if array.blaze is not None:
                about = [card("DISPAXIS", traces.axis), card("CALVER", VERSION, "calarchive release")]
                last.append(fits.ImageHDU(array.blaze.astype(np.float32), fits.Header(about), f"BLAZE{suffix}"))
        known = np.isfinite(wave)
        rows = {
            "row": np.arange(len(wave)),
            "order": orders,
            "calibrated": known.any(axis=1),
            "first_pixel": np.where(known.any(axis=1), known.argmax(axis=1), -1),
            "last_pixel": np.where(known.any(axis=1), known.shape[1] - 1 - known[:, ::-1].argmax(axis=1), -1),
            "channel": np.array([_channel_of(sharing, row) for row in range(len(wave))]),
            "n_ranges": (np.diff(known, axis=1, prepend=False) & known).sum(axis=1),
        }
        hdus.append(_table(f"ORDERS{suffix}", rows))
    tables = [
        each.lines.columns(medium) | {"channel": np.full(len(each.lines), each.channel)}
        for each in channels
        if each.lines
    ]
    if tables:
        hdus.append(_table("LINES", {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}))
    return hdus + last


def _channel_of(sharing: Sequence[Calibrated], row: int) -> str:
    """Return the name of the channel that has an order number or wavelengths in this row, or ""."""
    return next((each.channel for each in sharing if each.orders[row] or np.isfinite(each.wavelengths[row]).any()), "")


def _table(name: str, columns: dict[str, np.ndarray]) -> fits.BinTableHDU:
    made = []
    for key, values in columns.items():
        if values.dtype.kind == "U":
            values = np.array([ascii_text(text) for text in values], "S")
        form = {"i": "J", "f": "D", "b": "L", "S": f"{values.dtype.itemsize}A"}[values.dtype.kind]
        made.append(fits.Column(key, form, _UNITS.get(key), array=values))
    return fits.BinTableHDU.from_columns(made, name=name)


def as_fits(channels: Sequence[Calibrated], medium: Medium) -> bytes:
    """Return the bytes of a FITS file with the channels' provenance in its primary header, and their `extensions`."""
    stream = io.BytesIO()
    primary = fits.PrimaryHDU(header=fits.Header(provenance(channels, medium)))
    fits.HDUList([primary, *extensions(channels, medium)]).writeto(stream)
    return stream.getvalue()


def quality_cards(m0: int | None, figures: Any) -> dict[str, Any]:
    """Return the values of the cards M0, NLINES, SCATTR and PRECIS. `figures` is a `Result` or a `Record`."""
    return {"M0": m0, "NLINES": figures.n_lines, "SCATTR": figures.scatter_m_s, "PRECIS": figures.precision_m_s}


def solved_as_fits(frame: Frame, solved: Sequence[tuple[Channel, Outcome]], medium: Medium) -> bytes:
    """Return the bytes of a FITS file with the solutions of a frame's channels. Refused channels are left out."""
    channels = []
    for channel, outcome in solved:
        if (result := outcome.result) and (solution := outcome.solution):
            cards = {"CALSET": frame.setup(channel), "CALARC": str(frame.path), "CALSHA": frame.sha256}
            cards |= {"CALOBS": iso(frame.observed_at)} if frame.observed_at else {}
            cards |= {"CALLST": result.line_list.name, **quality_cards(solution.m0, result)}
            where = (channel.name, channel.array.location, channel.array.transposed)
            channels.append(
                Calibrated(
                    *where,
                    solution.wavelengths(),
                    solution.orders,
                    cards,
                    result.lines,
                    result.checks,
                    channel.array,
                    solution.uncertainties(),
                )
            )
    return as_fits(channels, medium)
