"""Turn what a user names or hands over into what the backend takes: bytes and a name."""

from __future__ import annotations

import hashlib
import io
import os
import re
import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..errors import BadRequest, FileError
from ..files import file_sha256, path_text
from ..history.configurations.profiles import OwnProfiles
from ..ingest.request import IngestRequest
from ..named import IN_MEMORY, File, Mention, Named
from ..options import ReadOptions, Settings
from ..reading.content import read_bytes, read_content, unzipped
from ..reading.profiles.profile import host_profiles, profiles_at

if TYPE_CHECKING:
    from astropy.io.fits import HDUList

# A frame as a caller may give it: a path, an HDUList, or the bytes of a FITS file.
FrameLike: TypeAlias = "str | os.PathLike[str] | bytes | HDUList"
# Digits of its hash that name a frame which has no name of its own.
NAME_DIGITS = 12
_UID_CARD = re.compile(rb"CALUID  = '([0-9a-f]{32})'")


def is_in_memory(frame: Any) -> bool:
    """Return whether a frame is given as bytes, an `HDUList` or a `PrimaryHDU`."""
    fits = sys.modules.get("astropy.io.fits")
    return isinstance(frame, bytes | bytearray | memoryview) or bool(
        fits and isinstance(frame, fits.HDUList | fits.PrimaryHDU)
    )


def one_or_many(given: Any) -> list[Any]:
    """Return a list of the things given. A path and a frame in memory are each one, though they can be iterated."""
    is_one = isinstance(given, str | os.PathLike) or is_in_memory(given) or not isinstance(given, Iterable)
    return [given] if is_one else list(given)


def as_path(frame: Any) -> Path:
    """Return a frame's path as a `Path`. Raise `BadRequest` if it is not a path."""
    if not isinstance(frame, str | os.PathLike):
        raise BadRequest(f"a frame is a path, an HDUList or the bytes of a FITS file, and not a {type(frame).__name__}")
    return Path(frame)


def open_frame(frame: FrameLike | File) -> File:
    """Read a frame, from its file or from memory."""
    if isinstance(frame, File):
        return frame
    if not is_in_memory(frame):
        return File.of(path := as_path(frame), path_text(path), read_content(path))
    name, content = (None, bytes(frame)) if isinstance(frame, bytes | bytearray | memoryview) else _written(frame)
    content = unzipped(Path(IN_MEMORY), content)
    path = Path(IN_MEMORY, name or f"{hashlib.sha256(content).hexdigest()[:NAME_DIGITS]}.fits")
    return File.of(path, path.as_posix(), content)


def paths_of(frame: Any) -> tuple[Path, ...]:
    """Return the file that a frame in memory was opened from, if any. It is an input like any other."""
    name = frame.filename() if hasattr(frame, "filename") else None
    return (Path(name),) if isinstance(name, str) else ()


def _written(hdus: Any) -> tuple[str | None, bytes]:
    """Return the name of the file that an HDUList came from, if any, and the HDUList's present content as bytes.

    A profile may need the name.
    """
    from astropy.io import fits

    hdus, stream = hdus if isinstance(hdus, fits.HDUList) else fits.HDUList([hdus]), io.BytesIO()
    name = Path(filename).name if isinstance(filename := hdus.filename(), str) else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            hdus.writeto(stream, output_verify="ignore")
    except Exception as error:  # astropy raises almost any type
        cause = f"the HDUList cannot be written out ({error}); if its file has been closed, give the path"
        raise FileError(f"{Path(IN_MEMORY, name or '')}: {cause}") from None
    return name, stream.getvalue()


def mention(given: FrameLike) -> Mention:
    """Describe a file by its content, if it is there, so that the archive can tell what it is."""
    if is_in_memory(given):
        file = open_frame(given)
        return Mention(str(file.path), file.place, (file.sha256,), _uid_in(file.content or b""))
    path = as_path(given)
    found = Mention(str(given), path_text(Path(os.path.normpath(path.absolute()))))
    with suppress(FileError):
        on_disk = read_bytes(path)
        content = unzipped(path, on_disk)
        hashes = (
            hashlib.sha256(each).hexdigest() for each in ([on_disk] if content is on_disk else [on_disk, content])
        )
        return replace(found, hashes=tuple(hashes), uid=_uid_in(content))
    return replace(found, hashes=tuple(filter(None, [file_sha256(path)])))


def _uid_in(content: bytes) -> str | None:
    """Return the value of CALUID in the primary header, or None if there is no such card."""
    for start in range(0, len(content) if content.startswith(b"SIMPLE") else 0, 80):
        if found := _UID_CARD.match(content, start):
            return found[1].decode()
        if content.startswith(b"END     ", start):
            break
    return None


def named(given: Any) -> Named:
    """Split what the user named into solution IDs and files.

    A whole number is an ID, unless it is text long enough to be the start of a hash.
    """
    ids, files = [], []
    for each in one_or_many(given):
        if isinstance(each, float) and not each.is_integer():
            raise BadRequest(f"a solution's ID is a whole number, and not {each}")
        if isinstance(each, Integral | float) or (isinstance(each, str) and re.fullmatch(r"\s*[+-]?\d{1,11}\s*", each)):
            ids.append(int(each))
        else:
            files.append(mention(each))
    return Named(tuple(ids), tuple(files))


def own_profiles(reading: ReadOptions) -> OwnProfiles:
    """Read the instrument profiles that `reading` names, and those that $CALARCHIVE_PROFILES lists."""
    return OwnProfiles(tuple(profiles_at(reading.profiles)), tuple(host_profiles()))


def ingest_request(reading: ReadOptions | None, settings: Settings | None, is_one_file: bool = False) -> IngestRequest:
    """Return the request for an ingest, after reading the profiles and the `start_from` file that its options name."""
    from ..ingest.single import start_file

    reading, settings = reading or ReadOptions(), settings or Settings()
    return IngestRequest(reading, settings, own_profiles(reading), start_file(settings), is_one_file)
