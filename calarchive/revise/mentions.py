"""Find the calibration file that a user means: by its content, or if it is gone, by its path or its hash."""

import re
from pathlib import PurePath

from ..errors import BadRequest, NotFound
from ..named import Mention
from ..store.database import Transaction
from ..store.frames import files_named, files_starting

# A listing shows this many digits of a hash, and fewer could be a solution's ID.
SHORT_HASH = 12


def calibration_file(tx: Transaction, mention: Mention) -> str:
    """Return the hash of the arc, dark, bias or flat that is meant."""
    if mention.hashes:
        if found := {each for own in mention.hashes for each in files_starting(tx, own)}:
            return found.pop()
        raise NotFound(f"{mention.given}: its content is not that of any arc, dark, bias or flat in the archive")
    if not (found := _by_hash(tx, mention.given) or _by_path(tx, mention)):
        cure = "calarchive list, with or without --kind, shows the files"
        raise NotFound(f"{mention.given}: no such file, and the archive has none that was ingested from there; {cure}")
    if len(found) > 1:
        hashes = ", ".join(sorted(each[:SHORT_HASH] for each in found))
        raise BadRequest(
            f"{mention.given}: it is gone, and {len(found)} files had that path; name one by hash: {hashes}"
        )
    return found.pop()


def _by_hash(tx: Transaction, given: str) -> set[str]:
    return files_starting(tx, given) if re.fullmatch(f"[0-9a-f]{{{SHORT_HASH},64}}", given) else set()


def _by_path(tx: Transaction, mention: Mention) -> set[str]:
    """Return the hashes of the files that were ingested from the mentioned path.

    Failing an exact match, any path that ends in the given one will do, since the project may have moved.
    """
    parts = PurePath(mention.given).parts
    seen = files_named(tx, parts[-1]) if parts else []
    exact = {sha256 for sha256, path in seen if path == mention.place}
    return exact or {sha256 for sha256, path in seen if PurePath(path).parts[-len(parts) :] == parts}
