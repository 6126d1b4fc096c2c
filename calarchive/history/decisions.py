"""Record people's decisions about a file, and work out which are in force.

A decision belongs to the file's content and to a part of it, so no new filing or solution can lose it. Its `options`
overrule the same options of earlier decisions, and leave the others in force.
"""

import getpass
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .. import caller
from ..errors import BadRequest
from ..options import NIGHT_KINDS, Settings
from ..store.clock import stamp
from ..store.database import Transaction
from ..store.decisions import add_decision, add_line_list, load_line_list
from ..store.rows import (
    ACCEPT,
    FLAG,
    FORGET,
    INGEST,
    PRUNE,
    REFILE,
    RESOLVE,
    SITE,
    SORT,
    TARGET,
    UNDO,
    UNFLAG,
    WITHDRAW,
    DecisionRow,
    Part,
)

# The name under which the archive records a decision of its own.
OURSELVES = "calarchive"
HINTS = ("lines", "m0", "degrees", "steps")
LIGHT = ("comb", "etalon", "overrule_light", "start", "start_sha256")


@dataclass(frozen=True)
class Instructions:
    """The options in force for reading and solving a file.

    The fields down to `as_arc` are about the whole file, and the rest about one channel.
    """

    instrument: str | None = None
    observed_at: str | None = None
    """`instrument` and `observed_at` overrule the header."""
    default_instrument: str | None = None
    default_observed_at: str | None = None
    """`default_instrument` and `default_observed_at` are used where the header has no value."""
    hdu: str | None = None
    more_hdus: Sequence[str] = ()
    """The HDUs of other fibres."""
    profile: str | None = None
    """The SHA-256 of a stored profile."""
    as_arc: bool = False
    comb: Sequence[float] | None = None
    etalon: bool = False
    overrule_light: bool = False
    """Whether `comb` and `etalon` hold even if the header names the other source."""
    start: str | None = None
    start_sha256: str | None = None
    lines: str | None = None
    """The SHA-256 of a stored line list."""
    m0: int | None = None
    degrees: Sequence[int] | None = None
    steps: Sequence[float] | None = None
    from_file: bool = False
    """In one decision's options, it asks for the file to be read again."""


def in_force(decisions: Sequence[DecisionRow], part: Part | None = None) -> list[DecisionRow]:
    """Return a file's decisions on how to read, file and solve that part; with no `part`, any part."""
    undone = {each.options["undoes"] for each in decisions if each.kind == UNDO}
    return [
        each
        for each in decisions
        if each.kind in (INGEST, RESOLVE, REFILE) and each.id not in undone and _is_about(each, part)
    ]


def instructions(decisions: Sequence[DecisionRow], part: Part | None = None) -> Instructions:
    """Merge the options of the decisions in force for a part of a file, or for any part. Later ones win."""
    return Instructions(**{name: value for each in in_force(decisions, part) for name, value in each.options.items()})


def status_decision(decisions: Sequence[DecisionRow], part: Part | None) -> DecisionRow | None:
    """Return the flag or the acceptance that is in force for a part of a file, or None."""
    latest = next((d for d in reversed(decisions) if d.kind in (FLAG, UNFLAG, ACCEPT) and _is_about(d, part)), None)
    return None if latest is None or latest.kind == UNFLAG else latest


def is_flagged(decisions: Sequence[DecisionRow], part: Part) -> bool:
    """Return whether a flag is in force for this part of a file."""
    return (decision := status_decision(decisions, part)) is not None and decision.kind == FLAG


def _is_about(decision: DecisionRow, part: Part | None) -> bool:
    return part is None or decision.part is None or decision.part.overlaps(part)


def is_withdrawn(decisions: Sequence[DecisionRow]) -> bool:
    """Return whether a file is out of use as an arc."""
    is_taken_out = [each.kind for each in decisions if each.kind in (WITHDRAW, REFILE)][-1:] == [WITHDRAW]
    return is_taken_out or sorted_kind(decisions) in NIGHT_KINDS


def sorted_kind(decisions: Sequence[DecisionRow]) -> Any:
    """Return what a file was last said to be, one of `options.KINDS`; or None."""
    return next((each.options["as"] for each in reversed(decisions) if each.kind == SORT), None)


def hints_as_options(tx: Transaction, settings: Settings) -> dict[str, Any]:
    """Return the given hints as a decision's options. A line list is stored, so that its file may go."""
    if settings.lines:
        add_line_list(tx, settings.lines)
    given = {
        "lines": settings.lines and settings.lines.sha256,
        "m0": settings.m0 and int(settings.m0),
        "degrees": settings.degrees and list(map(int, settings.degrees)),
        "steps": list(map(float, settings.steps)) or None,
    }
    return {name: value for name, value in given.items() if value is not None}


def as_settings(tx: Transaction, said: Instructions) -> Settings:
    """Convert instructions to solver settings, loading any line list that they name."""
    return Settings(
        lines=load_line_list(tx, said.lines) if said.lines else None,
        m0=said.m0,
        degrees=(said.degrees[0], said.degrees[1]) if said.degrees else None,
        steps=tuple(said.steps or ()),
        comb=(said.comb[0], said.comb[1]) if said.comb else None,
        etalon=said.etalon,
        start_from=said.start,
    )


def record(tx: Transaction, kind: str, reason: str, by: str | None, **about: Any) -> int:
    """Record a decision, and return its id. `about` is as for `add_decision`.

    A client of the server decides under the name of its token, and any other name that it gives goes into the reason.
    """
    if not reason.strip():
        raise BadRequest("a decision needs a reason")
    if (token := caller.current().name) and kind != UNDO:
        by, reason = token, reason if by in (None, "", token) else f"{reason} (for {by})"
    try:
        by = by or getpass.getuser()
    except (KeyError, OSError):
        if kind not in (INGEST, RESOLVE, SORT, SITE, TARGET, PRUNE, FORGET):  # these commands have no --by
            raise BadRequest("the user's name is unknown here; give it with --by") from None
    reason, by = (text.replace("\0", " ").encode("utf-8", "backslashreplace").decode() for text in (reason, by or "?"))
    return add_decision(tx, kind, reason, by, stamp(tx), **about)
