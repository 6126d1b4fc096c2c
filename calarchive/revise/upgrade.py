"""After a schema upgrade, work out the derived data that the archive's older release did not store."""

from itertools import pairwise

from ..history.configurations.setups import review
from ..history.epochs.verdicts import judge_around, settle
from ..history.exposures import simultaneous
from ..light import ETALON
from ..reading.frame import RAW
from ..reading.headers.metadata import lamp_named
from ..store import pending
from ..store.clock import stamp
from ..store.database import Transaction
from ..store.frames import add_missing_patterns, add_missing_stations, frame_ids, frame_row, set_lamp
from ..store.rows import REJECTED
from ..store.setups import all_setups
from ..store.solutions.lines import convert_lines
from ..store.solutions.query import last_solutions
from ..store.solutions.timeline import EVERY, Timeline


def complete_upgrade(tx: Transaction, revision: str) -> None:
    """Fill in the derived data that an archive of schema `revision` lacked, and mark what may be stale.

    `revision` is the one from before the upgrade. The caller then runs `rebuild`.
    """
    if revision < "0012":
        add_missing_stations(tx)
        convert_lines(tx, to_rows=True)
    if revision < "0002":
        _from_first_release(tx)
    if revision < "0008":
        # The migration has listed the files that were re-filed, and so may have lost an acceptance or a correction.
        for rows in last_solutions(tx, (each.sha256 for each in pending.entries(tx) if each.sha256)).values():
            for row in (each for each in rows if each.status != REJECTED and not each.superseded_at):
                settle(tx, row.id, stamp(tx))
        add_missing_patterns(tx)
        for setup_id in all_setups(tx):
            Timeline(tx, setup_id, light=ETALON).mark(EVERY)
    for setup in all_setups(tx).values() if revision < "0013" else ():
        if setup.setting.endswith(RAW):  # an arc that had no flat in its own night may now have one
            Timeline(tx, setup.id).mark(EVERY)
    for setup_id in all_setups(tx) if revision < "0012" else ():
        pending.note_change(tx, setup_id, stamp(tx), pending.SHIFTS)  # which fills the view of the drift


def _from_first_release(tx: Transaction) -> None:
    """Add the lamps and configurations that the first release left out, and judge again the arcs that have copies."""
    for frame_id in frame_ids(tx):
        if lamp := lamp_named(frame_row(tx, frame_id).header):
            set_lamp(tx, frame_id, lamp)
    for setup_id in all_setups(tx):
        rows = Timeline(tx, setup_id).rows()
        judge_around(tx, setup_id, [b.observed_at for a, b in pairwise(rows) if simultaneous(a, b)], stamp(tx))
        if rows:
            review(tx, setup_id, [row.observed_at for row in rows], stamp(tx))
