"""Store and query the users' decisions, and the line lists and profiles that they named. Rows are only added."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from sqlalchemy import bindparam, exists, insert, or_, select, update

from ..reading.profiles.profile import Profile, is_shipped, profile_from_text
from ..solver import LineList
from .database import Transaction
from .rows import POLICY, RETIRE, SITE, TARGET, UNRETIRE, DecisionRow, Part
from .schema import models as m
from .statements import chunks, new_row

d = m.Decision
_ABOUT_FILES = (
    select(d.sha256, d.id, d.kind, d.reason, d.made_by, d.made_at, d.part, d.options)
    .where(d.sha256.in_(bindparam("files", expanding=True)))
    .order_by(d.id)
)
_POLICIES: Any = (
    select(d.id, d.kind, d.reason, d.made_by, d.made_at, d.part, d.options)
    .where(d.kind == POLICY, d.setup_id.in_(bindparam("setups", expanding=True)))
    .order_by(d.id)
)
_LIST_ID: Any = select(m.LineList.id).where(m.LineList.sha256 == bindparam("sha256"))


def add_decision(
    tx: Transaction,
    kind: str,
    reason: str,
    by: str,
    now: datetime,
    *,
    setup_id: int | None = None,
    break_at: datetime | None = None,
    sha256: str | None = None,
    channel_id: int | None = None,
    part: Part | None = None,
    options: dict[str, Any] | None = None,
) -> int:
    """Store a decision, and return its id. The keyword arguments say what it is about, and give its options."""
    about = {"setup_id": setup_id, "break_at": break_at, "sha256": sha256, "channel_id": channel_id}
    said = {"kind": kind, "reason": reason, "made_by": by, "made_at": now, "options": options or None}
    return new_row(tx, d, **about, **said, part=part and list(part))


def decisions_about(tx: Transaction, sha256s: Iterable[str]) -> dict[str, list[DecisionRow]]:
    """Return the decisions about each of these files by its hash, the oldest first.

    Indexing the result with a file that has none gives an empty list.
    """
    found = defaultdict(list)
    for chunk in chunks(sha256s):
        for row in tx.execute(_ABOUT_FILES, {"files": chunk}):
            found[row.sha256].append(DecisionRow._make((*row[1:6], row.part and Part(*row.part), row.options or {})))
    return found


def site_decision(tx: Transaction, setup: str, as_of: datetime | None) -> dict[str, Any] | None:
    """Return the options of the latest decision on the site of a setup's instrument, or None.

    A decision for any setup of the instrument counts, since its chips and settings are all in one place.
    """
    instrument = select(m.Setup.instrument).where(m.Setup.name == setup).scalar_subquery()
    alike = select(m.Setup.id).where(m.Setup.instrument == instrument)
    query = select(d.options).where(d.kind == SITE, d.setup_id.in_(alike)).order_by(d.id.desc()).limit(1)
    return tx.scalar(query if as_of is None else query.where(d.made_at <= as_of))


def target_decision(tx: Transaction, key: str | None, as_of: datetime | None) -> dict[str, Any] | None:
    """Return the options of the latest decision on the coordinates of the star with this key, for any instrument."""
    if key is None:
        return None
    # Asking for no file lets the index pass over the many decisions about files.
    about = (d.sha256.is_(None), d.kind == TARGET, d.options["object"].as_string() == key)
    query = select(d.options).where(*about).order_by(d.id.desc()).limit(1)
    return tx.scalar(query if as_of is None else query.where(d.made_at <= as_of))


def retired_since(tx: Transaction, setup_ids: Iterable[int], at: datetime) -> datetime | None:
    """Return the time after which a new arc ends the retirement of these setups, or None if not retired at `at`.

    The latest decision to retire or bring back any of them applies.
    """
    query = select(d.kind, d.options).where(d.kind.in_([RETIRE, UNRETIRE]), d.setup_id.in_(setup_ids), d.made_at <= at)
    latest = tx.execute(query.order_by(d.id.desc()).limit(1)).first()
    return datetime.fromisoformat(latest.options["since"]) if latest and latest.kind == RETIRE else None


def policy_decisions(tx: Transaction, setup_ids: Iterable[int], as_of: datetime | None) -> list[DecisionRow]:
    """Return the decisions on the limits of any of these setups, the oldest first."""
    query = _POLICIES if as_of is None else _POLICIES.where(d.made_at <= as_of)
    return [DecisionRow._make(row) for row in tx.execute(query, {"setups": list(setup_ids)})]


def start_files(tx: Transaction) -> dict[str, str]:
    """Return the path of each file that was given as a start, by its hash."""
    given = tx.scalars(select(d.options).where(d.options.is_not(None), d.sha256.is_not(None)))
    return {each["start_sha256"]: each["start"] for each in given if each and each.get("start_sha256")}


def profiles_in_force(tx: Transaction, as_of: datetime | None, near: datetime | None = None) -> list[Profile]:
    """Return the profiles that the standing arcs were read by.

    The profile of the arc that is nearest to the time `near` comes first; without one, that of the latest arc.
    """
    f, ranked = m.Frame, []
    standing: Any = f.withdrawn_at.is_(None)
    standing = standing if as_of is None else (f.ingested_at <= as_of) & or_(standing, f.withdrawn_at > as_of)
    time = near or datetime.max.replace(tzinfo=UTC)
    for sha256 in tx.scalars(select(m.Profile.sha256)).all():
        own = select(f.observed_at).where(f.profile_sha256 == sha256, standing).limit(1)
        sides = [own.where(f.observed_at <= time).order_by(f.observed_at.desc())]
        sides += [own.where(f.observed_at > time).order_by(f.observed_at)] if near else []
        if gaps := [abs(each - time) for side in sides for each in tx.scalars(side)]:
            ranked.append((min(gaps), sha256))
    return [replace(load_profile(tx, sha256), from_archive=True) for _, sha256 in sorted(ranked)]


def profiles_ever_used(tx: Transaction) -> set[str]:
    """Return the hashes of the profiles that any arc was ever read by."""
    used = exists().where(m.Frame.profile_sha256 == m.Profile.sha256)
    return set(tx.scalars(select(m.Profile.sha256).where(used)))


def adopt_profile(tx: Transaction, profile: Profile) -> None:
    """Keep a profile for the frames that an earlier release read by one of that name, without storing it."""
    unrecorded = (m.Frame.profile == profile.name, m.Frame.profile_sha256.is_(None))
    if not is_shipped(profile.name) and tx.scalar(select(m.Frame.id).where(*unrecorded).limit(1)):
        add_profile(tx, profile)
        tx.execute(update(m.Frame).where(*unrecorded).values(profile_sha256=profile.sha256))


def add_profile(tx: Transaction, profile: Profile) -> None:
    """Store a user's profile, unless it is stored already."""
    if not tx.scalar(select(m.Profile.name).where(m.Profile.sha256 == profile.sha256)):
        tx.execute(insert(m.Profile), {"sha256": profile.sha256, "name": profile.name, "content": profile.text})


def load_profile(tx: Transaction, sha256: str) -> Profile:
    """Return the stored profile that has this hash."""
    name, text = tx.execute(select(m.Profile.name, m.Profile.content).where(m.Profile.sha256 == sha256)).one()
    return profile_from_text(name, text)


def add_line_list(tx: Transaction, lines: LineList) -> int:
    """Store a line list unless it is stored already, and return its id."""
    if known := tx.scalar(_LIST_ID, {"sha256": lines.sha256}):
        return known
    arrays = {name: getattr(lines, name) for name in ("wavelength", "strength", "uncertainty_m_s", "species")}
    arrays["species"] = np.strings.encode(lines.species, "utf-8")  # a quarter of the size
    content = np.rec.fromarrays(list(arrays.values()), dtype=[(name, each.dtype) for name, each in arrays.items()])
    about = {name: getattr(lines, name) for name in ("sha256", "name", "effective", "detector", "brightness")}
    return new_row(tx, m.LineList, n_lines=len(lines), content=content, **about)


def load_line_list(tx: Transaction, id_or_sha256: int | str) -> LineList:
    """Return the stored line list that has this id or hash."""
    key = m.LineList.id if isinstance(id_or_sha256, int) else m.LineList.sha256
    row = tx.execute(select(m.LineList).where(key == id_or_sha256)).one()
    arrays = {name: np.ascontiguousarray(row.content[name]) for name in row.content.dtype.names}
    if arrays["species"].dtype.kind == "S":
        arrays["species"] = np.strings.decode(arrays["species"], "utf-8")
    return LineList(row.name, effective=row.effective, detector=row.detector, brightness=row.brightness, **arrays)
