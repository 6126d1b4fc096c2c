"""The profiles that a frame is read by: those given with the command, the archive's, and the calling host's."""

from dataclasses import dataclass
from datetime import datetime

from ...reading.profiles.profile import Profile
from ...store.database import Transaction
from ...store.decisions import profiles_ever_used, profiles_in_force


@dataclass(frozen=True)
class OwnProfiles:
    """The profiles that a caller brings."""

    given: tuple[Profile, ...] = ()
    of_host: tuple[Profile, ...] = ()
    """The profiles from the calling host's $CALARCHIVE_PROFILES."""

    @property
    def every(self) -> list[Profile]:
        """The given profiles, followed by the host's."""
        return [*self.given, *self.of_host]

    def for_ingest(self, tx: Transaction) -> list[Profile]:
        """Return the profiles to try on an arc, in order.

        A host's profile comes before the archive's only if it is new to the archive, so that an edit takes effect but a
        forgotten copy does not.
        """
        used = profiles_ever_used(tx) if self.of_host else set()
        fresh = [each for each in self.of_host if each.sha256 not in used]
        return [*self.given, *fresh, *profiles_in_force(tx, None), *self.of_host]

    def for_science(self, tx: Transaction, as_of: datetime | None, near: datetime | None = None) -> list[Profile]:
        """Return the profiles to try on a science frame, which must be read as its arcs were."""
        return [*self.given, *profiles_in_force(tx, as_of, near), *self.of_host]
