"""Try a new way to read a file before it is recorded, so that no impossible decision is recorded."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import FileError
from ..history.configurations.profiles import OwnProfiles
from ..history.decisions import instructions
from ..ingest.options import read_as_decided
from ..masters.content import stored_content
from ..options import ReadOptions
from ..reading.profiles.profile import Profile, matches
from ..store.database import Transaction
from ..store.decisions import add_profile, decisions_about
from ..store.frames import channel_row, frame_row
from ..store.rows import SolutionRow
from .solving import method_for

log = logging.getLogger("calarchive")
CORRECTIONS = ("instrument", "observed_at")


@dataclass(frozen=True)
class Reading:
    """A way to read a file again, which has been tried."""

    options: dict[str, Any]
    profile: Profile | None

    def stored(self, tx: Transaction) -> dict[str, Any]:
        """Store the profile, if there is one, and return the options in the form that a decision stores."""
        if self.profile is None:
            return self.options
        add_profile(tx, self.profile)
        return self.options | {"profile": self.profile.sha256}


def try_reading(
    tx: Transaction,
    row: SolutionRow,
    reading: ReadOptions,
    profiles: OwnProfiles,
    light: dict[str, Any],
    must_match: bool,
) -> Reading:
    """Read a stored arc with new options as a trial, and return the options and the profile to record.

    `light` has any new options for a comb or an etalon. Raise FileError if the file cannot be read so; or, with
    `must_match`, if profiles were given and none matches.
    """
    filing, decisions = frame_row(tx, row.frame_id), decisions_about(tx, [row.sha256])[row.sha256]
    path, content = Path(filing.path), stored_content(tx, filing.sha256, filing.path)
    if "start" not in light:  # a new start is stored with its decision
        method_for(tx, replace(instructions(decisions, row.part), **light))
    read = partial(read_as_decided, tx, filing, channel_row(tx, row.channel_id), content)
    # Unless one is named, a profile of the host's or the archive's does not oust another that was given.
    own = profiles.every if profiles.given else [e for e in profiles.for_ingest(tx) if filing.profile in (None, e.name)]
    matching = [each for each in own if reading.profiles and matches(each.match, filing.header | {"@FILE": path.name})]
    options: dict[str, Any] = {"from_file": True}
    if reading.hdu is not None or any(rule.layout for each in matching for rule in each.channels):
        options["hdu"] = None if reading.hdu is None else str(reading.hdu)
        if (before := instructions(decisions)).more_hdus:
            options["more_hdus"] = []
            log.warning(
                "%s: it was ingested with HDUs %s, but only one is read now; ingest the others again with --hdu",
                path,
                ", ".join(map(str, (before.hdu, *before.more_hdus))),
            )
    said = instructions(decisions)
    uncorrected = replace(said, instrument=None, observed_at=None)
    frame = read(replace(uncorrected, **options), own)
    profile = next((each for each in own if each.sha256 == frame.profile_sha256), None)
    if must_match and reading.profiles and profile is None:
        raise FileError(f"{path}: no profile that was given matches it")
    for name in (each for each in CORRECTIONS if matching and getattr(said, each) and not getattr(reading, each)):
        # A profile that changes what the file says is a later word on it than the correction.
        with suppress(FileError):
            if getattr(frame, name) != getattr(read(uncorrected), name):
                options[name] = None
                log.warning("%s: the profile now gives its %s, in place of the earlier correction", path, name)
    return Reading(options, profile)
