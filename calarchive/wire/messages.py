"""Pack and unpack messages and errors.

A message is JSON; or a ZIP file of that JSON with its files and arrays; or a line of JSON for each event.
"""

from __future__ import annotations

import io
import json
import zipfile
from typing import IO, Any

from .. import errors
from ..apply.choice import Candidate, Choice, NoCalibration
from ..errors import BadRequest, CalarchiveError, TooLarge
from ..exports.records import plain
from .building import build
from .values import from_json, to_json

JSON, ZIP, LINES = "application/json", "application/zip", "application/x-ndjson"
MEMBER = "message.json"
# Where the operations are, below the server's URL.
ROUTE = "/api/do/"
KEY_HEADER, LIMIT_HEADER = "Idempotency-Key", "Calarchive-Max-Upload"
# The last event of an answer is one of these.
RESULT, ERROR = "result", "error"
# A server that answers line by line sends one at least this often.
HEARTBEAT_S = 10.0
# Parsed JSON takes many times its own size in memory.
MOST_JSON_BYTES = 8 * 2**20
_KINDS: dict[str, type[CalarchiveError]] = {
    name: each for name, each in vars(errors).items() if isinstance(each, type) and issubclass(each, CalarchiveError)
} | {"NoCalibration": NoCalibration}


def pack(values: dict[str, Any], may_zip: bool) -> tuple[bytes, str]:
    """Encode named values as a message, and return its bytes and its media type.

    It is a ZIP file if `may_zip` and the values hold bytes or arrays, and otherwise JSON.
    """
    parts: dict[str, bytes] | None = {} if may_zip else None
    text = json.dumps({name: to_json(each, parts) for name, each in values.items()}, allow_nan=False).encode()
    if not parts:
        return text, JSON
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in ({MEMBER: text} | parts).items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return stream.getvalue(), ZIP


def unpack(stream: IO[bytes], is_zip: bool, most_bytes: int | None = None) -> Any:
    """Return the value in a message. With `most_bytes`, one that is larger than that when unpacked is refused."""
    try:
        parts = _members(stream, most_bytes) if is_zip else {MEMBER: stream.read()}
        if most_bytes and len(parts[MEMBER]) > MOST_JSON_BYTES:
            raise TooLarge(
                f"the request's JSON is larger than {MOST_JSON_BYTES >> 20} MB; send its files in a ZIP file"
            )
        return from_json(json.loads(parts.pop(MEMBER)), parts)
    except CalarchiveError:
        raise
    except Exception as error:  # the readers of ZIP, JSON and .npy raise almost any type
        raise BadRequest(f"the message is not valid {'ZIP' if is_zip else 'JSON'} ({type(error).__name__})") from None


def _members(stream: IO[bytes], most_bytes: int | None) -> dict[str, bytes]:
    """Return the content of each member of a ZIP file, by name. Raise `TooLarge` if they exceed `most_bytes` in all."""
    with zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
        if most_bytes and sum(each.file_size for each in members) > most_bytes:
            raise TooLarge(f"unpacked, the request is larger than the limit of {most_bytes >> 20} MB")
        if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members):
            raise BadRequest("the members of a ZIP file must be stored or deflated")
        # Each is read only up to the size that it states, which a plain `read` would not heed.
        return {each.filename: archive.open(each).read(each.file_size + 1) for each in members}


def error_as_json(error: CalarchiveError) -> dict[str, Any]:
    """Return an error's message and kind, with the candidates of a calibration that was not found."""
    kind = next(each.__name__ for each in type(error).__mro__ if each.__name__ in _KINDS)
    said: dict[str, Any] = {"detail": str(error), "kind": kind}
    if isinstance(error, NoCalibration):
        said |= {
            "candidates": plain(error.candidates),
            "exact": json.dumps(to_json([error.candidates, error.found], None)),
        }
    return said


def error_from_json(said: dict[str, Any], prefix: str) -> CalarchiveError:
    """Return the error that the server raised. One about the archive as a whole gets the `prefix`."""
    kind, detail = _KINDS.get(said["kind"], CalarchiveError), said["detail"]
    if kind is NoCalibration:
        hint = tuple[list[Candidate], list[Choice]]
        return NoCalibration(detail, *build(hint, from_json(json.loads(said["exact"]), None), "the error", False))
    return kind(prefix + detail if issubclass(kind, errors.ArchiveError) else detail)
