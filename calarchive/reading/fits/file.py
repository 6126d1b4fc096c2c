"""Open FITS files, allowing for cards that break the rules, metadata in any HDU, and spectra in images or tables."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from astropy.io import fits

from ...errors import FileError
from ..content import MAX_FILE_BYTES
from ..frame import Cards
from .cards import Value, cards_by_astropy, cards_in
from .end_to_end import (
    FEWEST_ORDERS,
    FEWEST_PIXELS,
    Places,
    as_rows,
    places,
    starts_by_number,
    starts_by_padding,
    starts_by_wavelength,
)

MAX_HDUS = 2000
# What pipelines call their wavelengths and their order numbers.
WAVELENGTH_NAMES = r"(?!DLL|.*(ERR|SIG|WIDTH|STEP)).*(WAVE|WAVL|LAMBDA|WLEN).*|WL|WAV|WVL"
PIXEL_NAMES = r"(X_?)?PIX(EL)?S?(_?(X|NUM(BER)?))?|X|COL(UMN)?"
ORDER_NAMES = r"(ECH(ELLE)?_?|ABS(OLUTE)?_?|PHYS(ICAL)?_?)?ORDER(S|_?NUM(BER)?)?"


def is_fits(content: bytes) -> bool:
    """Return whether the bytes begin as a FITS file does."""
    return content[:9].upper().startswith(b"SIMPLE  =")


@contextmanager
def reading_fits(path: Path) -> Iterator[None]:
    """Silence warnings within the block, and turn any exception into a `FileError` for a damaged file.

    astropy warns of much that does not matter here, and raises almost any type on a damaged file.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except FileError:
            raise
        except Exception as error:
            cause = " ".join(str(error).split())[:120]
            raise FileError(f"{path}: the FITS file is truncated or damaged ({cause})") from error


@dataclass(frozen=True)
class Location:
    """The place of an array in a FITS file: an image, a plane of a cube, or a column of a table.

    A column name with a `*` stands for all the columns that have a number there, one for each row of the array.
    """

    hdu: int | str
    column: str | None = None
    plane: int | None = None

    @classmethod
    def parse(cls, text: str | int) -> Location:
        """Parse `HDU`, `HDU:COLUMN` or `HDU:PLANE`, where the HDU is a name or a number."""
        hdu, _, part = (piece.strip() for piece in str(text).partition(":"))
        plane = int(part) if part.isdecimal() else None
        return cls(
            int(hdu) if hdu.isdecimal() else hdu.upper(), part.upper() if part and plane is None else None, plane
        )

    @property
    def is_stack(self) -> bool:
        """True if the column name has a `*`, and so stands for one column for each row."""
        return "*" in (self.column or "")

    def __str__(self) -> str:
        part = self.column or self.plane
        return str(self.hdu) if part is None else f"{self.hdu}:{part}"


class FitsFile:
    """A FITS file in memory. Making one raises `FileError` if it is truncated, damaged or too large."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.path = path
        self._headers: list[bytes] = []
        self._places: dict[int, Places | None] = {}
        with reading_fits(path):
            self.hdus = fits.open(io.BytesIO(content), ignore_missing_simple=True)
            unpacked, end = 0, 0
            for number, hdu in enumerate(self.hdus):
                axes = [hdu.header[f"NAXIS{axis + 1}"] for axis in range(hdu.header["NAXIS"])]
                size = math.prod(axes) * abs(hdu.header["BITPIX"]) // 8 if axes else 0
                unpacked += size
                if unpacked > MAX_FILE_BYTES or number >= MAX_HDUS or size < 0:
                    raise FileError(f"{path}: unpacks to over {MAX_FILE_BYTES // 2**20} MB or {MAX_HDUS} HDUs")
                place = hdu.fileinfo()
                self._headers.append(content[place["hdrLoc"] : place["datLoc"]])
                end = place["datLoc"] + place["datSpan"]
                # Some writers leave off the padding of the last block, which loses nothing.
                needed = end if isinstance(hdu, fits.CompImageHDU) else place["datLoc"] + size
                if needed > len(content):
                    raise FileError(
                        f"{path}: the file is truncated: HDU {number} needs {needed} bytes of {len(content)}"
                    )
            if content[end : end + 8] == b"XTENSION"[: max(len(content) - end, 1)]:
                raise FileError(f"{path}: the file is truncated or damaged in the header of HDU {len(self.hdus)}")

    @cached_property
    def _parsed(self) -> list[dict[str, tuple[Value, str]]]:
        """Each HDU's cards, as a mapping from name to (value, comment)."""
        headers = []
        with reading_fits(self.path):
            for hdu, text in zip(self.hdus, self._headers, strict=True):
                # A compressed image's header is not as the file has it.
                cards = cards_by_astropy(hdu.header.cards) if isinstance(hdu, fits.CompImageHDU) else cards_in(text)
                header: dict[str, tuple[Value, str]] = {}
                for name, value, comment in cards:
                    if value != "":
                        header.setdefault(name, (value, comment))
                headers.append(header)
        return headers

    @cached_property
    def cards(self) -> Cards:
        """Every HDU's cards by upper-case name, without HIERARCH. The first that has a value wins."""
        cards: Cards = {}
        for header in self._parsed:
            cards |= {name: value for name, (value, _) in header.items() if name not in cards}
        return cards

    @cached_property
    def comments(self) -> dict[str, str]:
        """The comment of each card in `cards`, by the card's name."""
        return {name: comment for header in self._parsed[::-1] for name, (_, comment) in header.items()}

    def cards_of(self, hdu: int | str) -> Cards:
        """Return the cards of one HDU, or none if there is no such HDU."""
        index = self.index(hdu)
        return {} if index is None else {name: value for name, (value, _) in self._parsed[index].items()}

    @cached_property
    def names(self) -> list[int | str]:
        """Each HDU's name, or its number if it has no unique, usable name."""
        with reading_fits(self.path):
            names = [str(hdu.name).upper().strip() for hdu in self.hdus]
        plain = [name not in ("", "PRIMARY") and names.count(name) == 1 and ":" not in name for name in names]
        return [
            name if ok and not name.isdecimal() else i for i, (name, ok) in enumerate(zip(names, plain, strict=True))
        ]

    def index(self, hdu: int | str) -> int | None:
        """Return the number of an HDU, given its name or number; or None if there is no such HDU."""
        if hdu == "PRIMARY":
            return 0
        if isinstance(hdu, int):
            return hdu if hdu < len(self.hdus) else None
        return self.names.index(hdu) if hdu in self.names else None

    def image_shape(self, hdu: int | str) -> tuple[int, ...]:
        """Return an image's shape from its header alone, or () if the HDU is not an image."""
        with reading_fits(self.path):
            found = self.hdus[self.index(hdu)]
            return tuple(found.shape) if found.is_image else ()

    def columns(self, hdu: int | str) -> list[str]:
        """Return a table's column names in upper case, or [] if the HDU is not a table."""
        index = self.index(hdu)
        with reading_fits(self.path):
            if index is None or self.hdus[index].is_image or not hasattr(self.hdus[index], "columns"):
                return []
            return [name.upper() for name in self.hdus[index].columns.names]

    def array(self, location: Location) -> np.ndarray | None:
        """Return an array, or None if there is none such. A column of orders end to end comes as (orders, pixels)."""
        if location.is_stack:
            return self._stack(location)
        index, columns = self.index(location.hdu), self.columns(location.hdu)
        if index is None or (location.column not in columns if columns or location.column else False):
            return None
        with reading_fits(self.path):
            data = self.hdus[index].data
            if data is None:
                return None
            data = np.asarray(data.field(columns.index(location.column)) if location.column else data)
        if data.ndim == 1 and data.dtype.kind in "biuf" and (where := self.end_to_end(index)):
            data = as_rows(data, where)
        while data.ndim > 2 and len(data) == 1 and (location.plane is None or data.ndim > 3):
            data = data[0]
        if location.plane is None:
            return data
        if data.ndim != 3 or location.plane >= data.shape[axis := self.plane_axis(data.shape)]:
            return None
        return data.take(location.plane, axis=axis)

    def end_to_end(self, hdu: int | str) -> Places | None:
        """Return where each row belongs, if the HDU is a table that has its orders end to end."""
        if (index := self.index(hdu)) is not None and index not in self._places:
            self._places[index] = self._find_places(index)
        return None if index is None else self._places[index]

    def _find_places(self, index: int) -> Places | None:
        names = self.columns(index)
        with reading_fits(self.path):
            table = self.hdus[index].data
            if not names or table is None or len(table) < FEWEST_ORDERS * FEWEST_PIXELS or "FITTED" in names:
                return None

            def named(pattern: str) -> Iterator[np.ndarray]:
                columns = (np.asarray(table.field(n)) for n, name in enumerate(names) if re.fullmatch(pattern, name))
                return (each for each in columns if each.ndim == 1 and each.dtype.kind in "iuf")

            ways = {ORDER_NAMES: starts_by_number, WAVELENGTH_NAMES: starts_by_wavelength}
            for pattern, find in (ways | {r"(FLUX|INTENSITY|COUNTS|SPEC)\w*": starts_by_padding}).items():
                for starts in (each for each in map(find, named(pattern)) if each is not None):
                    given = next(named(PIXEL_NAMES), None), next(named(WAVELENGTH_NAMES), None)
                    return places(starts, len(table), *given)
        return None

    def _stack(self, location: Location) -> np.ndarray | None:
        """Return the columns that match a name with a `*` as rows, in the order of their numbers; or None.

        A number that is left out gets a row of NaN, so that rows stay consecutive.
        """
        pattern = r"(\d{1,3})".join(map(re.escape, str(location.column).split("*", 1)))
        names = {int(found[1]): name for name in self.columns(location.hdu) if (found := re.fullmatch(pattern, name))}
        rows = {number: np.asarray(self.array(Location(location.hdu, name))) for number, name in names.items()}
        if not rows or any(row.ndim != 1 or row.dtype.kind not in "biuf" for row in rows.values()):
            return None
        absent = np.full(len(rows[min(rows)]), np.nan)
        return np.array([rows.get(number, absent) for number in range(min(rows), max(rows) + 1)], float)

    def unit(self, location: Location) -> str:
        """Return an array's unit, or "": an image's BUNIT, or the TUNIT of a column or of a stack's first column."""
        if not location.column:
            return str(self.cards_of(location.hdu).get("BUNIT", ""))
        pattern = r"\d+".join(map(re.escape, location.column.split("*", 1)))
        fitting = (n for n, name in enumerate(self.columns(location.hdu)) if re.fullmatch(pattern, name))
        with reading_fits(self.path):
            return str(self.hdus[self.index(location.hdu)].header.get(f"TUNIT{next(fitting, -1) + 1}", ""))

    def is_spextool(self, shape: tuple[int, ...]) -> bool:
        """Return whether an array of this shape is a Spextool cube, by the cards NORDERS and NAPS.

        Its axes are (each aperture of each order; wavelength, flux, error and perhaps flags; pixels).
        """
        orders, apertures = (self.cards.get(name) for name in ("NORDERS", "NAPS"))
        counted = isinstance(orders, int) and isinstance(apertures, int)
        return counted and len(shape) == 3 and shape[1] in (3, 4) and shape[0] == int(orders or 0) * int(apertures or 0)

    def plane_axis(self, shape: tuple[int, ...]) -> int:
        """Return the axis that counts a cube's planes: 1 for a Spextool cube, and otherwise the shortest."""
        return 1 if self.is_spextool(shape) else int(np.argmin(shape))
