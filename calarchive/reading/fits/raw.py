"""Tell raw CCD frames from extracted orders, and join their amplifiers."""

import re

import numpy as np

from ...errors import FileError
from ...solver.model.traces import Box, Cut
from ..frame import MOSAIC, Cards, RawImage
from ..headers.metadata import number
from .file import FitsFile, Location
from .layout import RAW_ROWS, arrays_in, role_of

# Above a 10,560 × 10,560 CCD with its overscan.
MAX_RAW_PIXELS = 128_000_000
# With fewer rows than `RAW_ROWS`, down to this, a frame is raw if each row is much like the next.
LEAST_RAW_ROWS, ALIKE = 100, 0.4
LIT_CARDS = ("TRIMSEC", "DATASEC")


def find_raw(file: FitsFile, chosen: Location | None) -> list[RawImage]:
    """Return the file's chips; or none, if it holds anything that can be extracted orders."""
    sizes = [file.image_shape(hdu) for hdu in file.names]
    if not any(len(size) >= 2 and sorted(size)[-2] >= LEAST_RAW_ROWS for size in sizes):
        return []
    if (largest := max(int(np.prod(size)) for size in sizes)) > MAX_RAW_PIXELS:
        raise FileError(f"{file.path}: an image of {largest:,} pixels is over the limit of {MAX_RAW_PIXELS:,}")
    named = {at: name for at, name in arrays_in(file).items() if "CALVER" not in file.cards_of(at.hdu) or at.hdu == 0}
    if chosen is not None:
        named = {at: name for at, name in named.items() if file.index(at.hdu) == file.index(chosen.hdu)}
        named = {at: name for at, name in named.items() if chosen.plane in (None, at.plane)}
    images = {at: np.asarray(file.array(at)) for at, name in named.items() if chosen or role_of(name) in ("flux", None)}
    # A master dark or bias is in floating point, and has no rows that are alike.
    unlit = len(images) == 1 and re.search("dark|bias|zero", str(file.cards_of(0).get("IMAGETYP", "")).lower())
    if not images or any(
        at.column or not (_is_raw(image) or (unlit and min(image.shape) >= LEAST_RAW_ROWS))
        for at, image in images.items()
    ):
        return []
    if len(images) == 3 and all(at.plane is not None for at in images) and "DETSEC" not in file.cards:
        cure = "if it is a colour picture, use a monochrome camera; else choose one with --hdu"
        raise FileError(f"{file.path}: it has three raw planes ({', '.join(map(str, images))}); {cure}")
    if len(images) == 1:
        return [_chip(file, *next(iter(images.items())))]
    places = [section(file.cards_of(at.hdu).get("DETSEC", file.cards_of(at.hdu).get("CCDSEC"))) for at in images]
    if all(places) and len(set(places)) == len(places):
        return [_mosaic(file, images, list(filter(None, places)))]
    times = {str(file.cards_of(at.hdu).get("DATE-OBS")) for at in images}
    if len(times) > 1 or any(at.plane is not None for at in images):
        choices = ", ".join(map(str, images))
        raise FileError(f"{file.path}: it has several raw exposures and no DETSEC; choose one of {choices} with --hdu")
    return [_chip(file, at, image) for at, image in images.items()]


def _chip(file: FitsFile, at: Location, image: np.ndarray) -> RawImage:
    if image.dtype.str[1:] == "i2" and image.min() < -(2**14) and np.median(image[::9, ::9]) >= 0:
        image = image.astype(np.uint16)  # the camera wrote unsigned counts without saying so
    cards = file.cards_of(0) | file.cards_of(at.hdu)
    # After a dark was subtracted or the counts were scaled, the card is no longer true.
    ceiling = number(cards.get("SATURATE", cards.get("SATLEVEL"))) if image.dtype.kind in "iu" else None
    ceiling = ceiling if ceiling and ceiling > 2 * np.median(image[::9, ::9]) else None
    return RawImage(str(at), image, _lit(cards, image.shape), _cut(cards, image.shape), ceiling)


def _is_raw(image: np.ndarray) -> bool:
    """Return whether a 2-D array is a raw image, by its shape, its type and how alike its neighbouring rows are."""
    rows, pixels = sorted(image.shape)
    if rows > RAW_ROWS or rows < LEAST_RAW_ROWS:
        return rows > RAW_ROWS and (pixels < 12 * rows or image.dtype.kind in "iu")
    if image.dtype.kind in "iu" and image.dtype.itemsize == 2:  # as a camera writes, and no pipeline does
        return True
    with np.errstate(all="ignore"):
        fine = np.nan_to_num(np.diff((image if len(image) == rows else image.T)[:, ::2].astype(float), axis=1))
        alike = (fine[1:] * fine[:-1]).sum(axis=1) / np.sqrt((fine[1:] ** 2).sum(axis=1) * (fine[:-1] ** 2).sum(axis=1))
    # Slices of one order are alike too, but only in pairs or threes.
    runs = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(alike) > ALIKE, 5)
    return bool(runs.all(axis=1).mean() > 0.05)


def section(value: object) -> tuple[int, ...] | None:
    """Return the four numbers of an IRAF section, [x1:x2,y1:y2], counted from 1; or None if the value is not one."""
    found = re.fullmatch(r"\[?(\d+):(\d+),(\d+):(\d+)\]?", re.sub(r"\s", "", str(value)))
    return tuple(map(int, found.groups())) if found else None


def _box(value: object, shape: tuple[int, ...]) -> Box | None:
    """Convert an IRAF section to the bounds of slices, (top, bottom, left, right).

    Return None if it is no section of this image, as when the card was left over from before a crop or a binning.
    """
    if (ends := section(value)) is None:
        return None
    (left, right), (top, bottom) = sorted(ends[:2]), sorted(ends[2:])
    return (top - 1, bottom, left - 1, right) if min(ends) > 0 and bottom <= shape[0] and right <= shape[1] else None


def _lit(cards: Cards, shape: tuple[int, ...]) -> Box | None:
    """Return the illuminated area by TRIMSEC, DATASEC or BIASSEC, or None if they do not give it."""
    boxes = (box for name in LIT_CARDS if (box := _box(cards.get(name), shape)))
    # Some cameras give the section of one amplifier of several.
    if lit := next((b for b in boxes if (b[1] - b[0]) * (b[3] - b[2]) > 0.55 * shape[0] * shape[1]), None):
        return lit
    top, bottom, left, right = _box(cards.get("BIASSEC"), shape) or (0, 0, 0, 0)
    if bottom - top > shape[0] / 2 and (left > 0.75 * shape[1] or right < 0.25 * shape[1]):
        return (0, shape[0], 0, left) if left > shape[1] / 2 else (0, shape[0], right, shape[1])
    return None


def _cut(cards: Cards, shape: tuple[int, ...]) -> Cut | None:
    """Return (axis, start, stop) of an overscan in the middle of the image, or None.

    BIASSEC may name the whole of it, or one amplifier's half.
    """
    box = _box(cards.get("BIASSEC"), shape) or (0, 0, 0, 0)
    for axis, (first, last) in enumerate((box[:2], box[2:])):
        if 0.35 * shape[axis] < first <= shape[axis] / 2 <= last < 0.65 * shape[axis]:
            return axis, min(first, shape[axis] - last), max(last, shape[axis] - first)
    return None


def _mosaic(file: FitsFile, images: dict[Location, np.ndarray], places: list[tuple[int, ...]]) -> RawImage:
    """Join the amplifiers at their places. Each is less its own bias, and at the first one's gain by its header."""
    from ...solver.detector.image import Image
    from ...solver.model.mask import NO_VALUE, SATURATED

    parts: list[tuple[tuple[int, ...], np.ndarray]] = []
    gains = [number(file.cards_of(at.hdu).get("EGAIN", file.cards_of(at.hdu).get("GAIN"))) or 0.0 for at in images]
    for (at, image), place, gain in zip(images.items(), places, gains, strict=True):
        cards, chip = file.cards_of(at.hdu), _chip(file, at, image)
        # Each amplifier saturates at a level of its own, which the joined image no longer shows.
        mask = Image.of(chip.pixels, chip.ceiling).mask
        image = np.where(mask & SATURATED, np.inf, np.where(mask & NO_VALUE, np.nan, chip.pixels.astype(np.float32)))
        cards = {name: value for name, value in file.cards_of(0).items() if name in ("DATASEC", "BIASSEC")} | cards
        data, bias = _box(cards.get("DATASEC"), image.shape), _box(cards.get("BIASSEC"), image.shape)
        own = (image[data[0] : data[1], data[2] : data[3]] if data else image).astype(np.float32)
        own -= np.median(chip.pixels[bias[0] : bias[1], bias[2] : bias[3]]) if bias else 0
        own *= gain / gains[0] if min(gains) > 0 else 1
        # The section's first pixel goes to the place's first, whichever way each is written.
        ends = (section(cards.get("DATASEC")) if data else None) or (0, 1, 0, 1)
        down, along = (1 if (place[n + 1] > place[n]) == (ends[n + 1] > ends[n]) else -1 for n in (2, 0))
        parts.append((place, own[::down, ::along]))
    starts = np.array([(min(place[2:]), min(place[:2])) for place, _ in parts])
    (place, first), starts = parts[0], starts - starts.min(axis=0)
    binning = np.maximum(np.rint((abs(np.array([place[3] - place[2], place[1] - place[0]])) + 1) / first.shape), 1)
    starts = np.rint(starts / binning).astype(int)
    shape = (starts + [own.shape for _, own in parts]).max(axis=0)
    if shape.prod() > MAX_RAW_PIXELS:
        raise FileError(f"{file.path}: its DETSEC cards make an image over the limit of {MAX_RAW_PIXELS:,} pixels")
    whole = np.full(shape, np.nan, np.float32)
    for (y, x), (_, own) in zip(starts, parts, strict=True):
        whole[y : y + len(own), x : x + own.shape[1]] = own
    rows, columns = (np.unique(each)[1:].tolist() for each in starts.T)
    return RawImage(MOSAIC, whole, None, seams=(rows, columns))
