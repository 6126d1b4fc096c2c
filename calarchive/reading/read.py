"""Read one file as a `Frame`."""

import hashlib
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FileError
from ..options import ReadOptions
from ..times import as_time
from .content import read_content
from .fits.file import FitsFile, is_fits
from .frame import ARC, UNKNOWN, Channel, FluxArray, Frame
from .profiles.profile import Profile, own_profiles
from .profiles.reader import frame_from_fits

FITS_NAME = re.compile(r".*\.(fits?|fts|fz|ech|fits\.S)(\.gz|\.fz)?", re.IGNORECASE | re.DOTALL)
TABLE_NAME = re.compile(r".*\.(csv|tsv)(\.gz)?", re.IGNORECASE | re.DOTALL)
# How the first line of each of our own CSV listings begins.
OWN_TABLE = re.compile(
    rb"(id,file,s(etup|ha256)|row,order,pixel,pixel_err,wavelength|effective_vacuum_angstrom,|science,(id|output|outcome),|setup,(id|sensor),"
    rb"|file,profile,setup|lamp,n_lines)"
)


def read_frame(path: str | Path, options: ReadOptions | None = None) -> Frame:
    """Read a FITS file, raw or extracted, or a text table of measured lines, as a `Frame`."""
    path, options = Path(path), options or ReadOptions()
    return parse_frame(path, read_content(path), options, own_profiles(options.profiles))


def parse_frame(
    path: Path, content: bytes, options: ReadOptions, own: list[Profile], opened: FitsFile | None = None
) -> Frame:
    """Build a `Frame` from a file's unzipped content, and apply the options to it.

    This touches no file, so it can run on another machine. `own` holds the user's profiles, which are tried first.
    `opened` is the content as a `FitsFile`, if the caller has already parsed it.
    """
    instrument, given_time = options.instrument, None if options.observed_at is None else as_time(options.observed_at)
    sha256 = hashlib.sha256(content).hexdigest()
    if is_fits(content):
        frame = frame_from_fits(opened or FitsFile(path, content), sha256, options.hdu, own)
    elif FITS_NAME.fullmatch(path.name):
        raise FileError(f"{path}: not a FITS file (it does not start with SIMPLE)")
    elif OWN_TABLE.match(content):
        ours = Channel("", "", FluxArray("", (0, 0)), np.arange(0), "calarchive's own output", "by its columns")
        frame = Frame(path, sha256, None, None, None, (ours,))
    else:
        from .tables.linetable import read_line_table

        peaks = read_line_table(path, content)
        # Rows before the first that has a line may not exist at all, as when the column holds order numbers.
        rows = np.arange(peaks.row.min(), peaks.shape[0])
        own_rows = replace(peaks, row=peaks.row - rows[0], shape=(len(rows), peaks.shape[1]))
        channel = Channel("", "", FluxArray("table", peaks.shape, peaks=own_rows), rows, UNKNOWN)
        frame = Frame(path, sha256, None, None, None, (channel,))
    notes = list(frame.notes)
    if instrument and frame.instrument and instrument != frame.instrument:
        notes.append(f"the header names the instrument ({frame.instrument}), so --instrument was not used")
    if given_time and frame.observed_at:
        notes.append("the header has a time, so --observed-at was not used")
    if options.treat_as not in (None, ARC):
        channels = tuple(
            replace(each, light=str(options.treat_as), light_evidence="as you said") for each in frame.channels
        )
        frame = replace(frame, channels=channels, target=None)
    elif options.as_arc or options.treat_as:
        lit = (replace(each, light=ARC) if each.rows.size and not each.has_modes else each for each in frame.channels)
        frame = replace(frame, channels=tuple(lit))
    name = frame.instrument or " ".join((instrument or "").split()) or None
    given: dict[str, Any] = {"instrument": name, "observed_at": frame.observed_at or given_time}
    supplied = tuple(field for field, value in given.items() if value != getattr(frame, field))
    return replace(frame, **given, notes=tuple(notes), supplied=supplied)
