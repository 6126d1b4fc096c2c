"""Get back the content of the calibration files that the archive keeps."""

from ..errors import FileError
from ..store.database import Transaction
from ..store.files import Damaged, Packed, load_packed, pruning_times, unpack
from ..times import iso


def stored_content(tx: Transaction, sha256: str, name: str) -> bytes:
    """Return the content of a stored file. Raise FileError, naming it `name`, if it is missing or damaged."""
    if (packed := load_packed(tx, sha256)) is None or packed.pixel_type:
        raise FileError(f"{name}: {why_not_kept(tx, sha256)}; ingest it again")
    return unpacked(packed, name)


def why_not_kept(tx: Transaction, sha256: str) -> str:
    """Return the reason, worded for a message, why the archive has no copy of a file."""
    if pruned_at := pruning_times(tx, [sha256]).get(sha256):
        return f"the archive's copy was pruned on {iso(pruned_at)[:10]}"
    return "an earlier release kept no copy of it"


def sound_content(tx: Transaction, sha256: str) -> bytes | None:
    """Return a file's content, or None unless the archive has it whole and undamaged."""
    packed = load_packed(tx, sha256)
    try:
        return unpack(packed) if packed and not packed.pixel_type else None
    except Damaged:
        return None


def unpacked(packed: Packed, name: str) -> bytes:
    """Unpack a stored file's content. Raise FileError, naming the file `name`, if it is damaged."""
    try:
        return unpack(packed)
    except Damaged:
        raise FileError(f"{name}: the archive's copy is damaged; ingest the file again") from None
