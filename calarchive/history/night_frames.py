"""Tables of the biases, darks and flats."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..errors import BadRequest, NotFound
from ..options import NIGHT_KINDS, STATUSES
from ..store.database import Transaction
from ..store.night import camera_names, night_table, night_table_of
from ..store.setups import all_setups, names_matching
from ..store.solutions.listing import Filter

if TYPE_CHECKING:
    import pandas as pd


def list_night_frames(tx: Transaction, kind: str, which: Filter) -> pd.DataFrame:
    """Return a table of the biases, darks or flats, as `kind` says, that the filter selects.

    Raise BadRequest for an unknown kind or status, and NotFound if the filter names a setup and none matches.
    """
    if kind not in NIGHT_KINDS:
        raise BadRequest(f"the kind must be one of {', '.join(NIGHT_KINDS)}, not {kind!r}")
    if which.status not in (None, *STATUSES):
        raise BadRequest(f"the status must be one of {', '.join(STATUSES)}, not {which.status!r}")
    names = shown_names(tx)
    if not (wanted := names_matching(names.values(), which.setup)) and which.setup is not None:
        raise NotFound(
            f"no setup matches {which.setup!r}; the archive has {', '.join(sorted(names.values())) or 'none'}"
        )
    table = night_table(tx, kind, (each.casefold() for each in wanted), which)
    return table.assign(setup=table.setup.map(names).astype(object))


def night_frames_by_hash(tx: Transaction, sha256s: Iterable[str]) -> pd.DataFrame:
    """Return a table of the biases, darks and flats that have these hashes."""
    table = night_table_of(tx, sha256s)
    return table.assign(setup=table.setup.map(shown_names(tx)).astype(object))


def shown_names(tx: Transaction) -> dict[str, str]:
    """Return each setup's name as it is shown, by its name in lower case. A camera may have no arcs yet."""
    names = {setup: instrument + setup[len(instrument.casefold()) :] for instrument, setup in camera_names(tx)}
    return names | {each.name.casefold(): each.name for each in all_setups(tx).values()}
