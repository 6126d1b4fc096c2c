"""Put a solved frame into the archive."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from ..history.configurations.fibres import as_filed
from ..history.configurations.setups import setup_for_arc
from ..history.decisions import in_force
from ..history.epochs.verdicts import settle
from ..options import Settings
from ..outcome import Outcome
from ..reading.frame import Channel, Frame
from ..reading.headers.setting_cards import SettingCards
from ..store import pending
from ..store.database import Transaction
from ..store.frames import add_channel, add_frame
from ..store.rows import DecisionRow, Part, Recipe
from ..store.setups import add_setup, setup_named
from ..store.solutions.save import add_solution


class Solved(NamedTuple):
    """One channel, with the outcome of solving it and the settings that were used."""

    channel: Channel
    outcome: Outcome
    settings: Settings


def part_of(channel: Channel) -> Part:
    """Return the array and the rows that a channel takes up in its file."""
    return Part(channel.array.location, channel.rows.tolist())


def decision_ids(decisions: Sequence[DecisionRow], part: Part) -> tuple[int, ...]:
    """Return the IDs of the decisions that are in force for this part of a file."""
    return tuple(each.id for each in in_force(decisions, part))


def last_to_need_the_file(decisions: Sequence[DecisionRow], raw: bool) -> int | None:
    """Return the ID of the last decision in force that requires the file to be read again, or None.

    Any decision may change how a raw frame is extracted. Other frames are solved from their stored peaks.
    """
    return max((each.id for each in in_force(decisions) if raw or each.options.get("from_file")), default=None)


def file_frame(
    tx: Transaction,
    frame: Frame,
    solved: Sequence[Solved],
    decisions: Sequence[DecisionRow],
    read_after: int | None,
    now: datetime,
) -> list[int]:
    """Store a frame with its channels and solutions, and return the solutions' IDs.

    Each solution is judged against its setup's history. `decisions` are those that the frame was solved under, and
    `read_after` is from `last_to_need_the_file`.
    """
    frame_id, solution_ids = add_frame(tx, frame, now), []
    cards = SettingCards(frame.header, frame.path, frame.setting_cards)
    for channel, outcome, settings in solved:
        channel = as_filed(tx, frame, channel)
        name, extraction = frame.setup(channel), channel.array.extraction
        known = setup_named(tx, name)
        named = known.id if known else add_setup(tx, name, frame.instrument or "", channel.name, channel.setting)
        channel_id, setup_id = add_channel(tx, frame_id, named, channel, outcome), setup_for_arc(tx, named, cards)
        recipe = Recipe(frame.sha256, decision_ids(decisions, part_of(channel)), read_after)
        if extraction:
            recipe = replace(
                recipe, flat=extraction.flat_sha256, other_flats=extraction.other_flats, darks=extraction.darks
            )
        solution_ids.append(add_solution(tx, channel_id, setup_id, outcome, settings, recipe, now))
        if outcome.solution:
            settle(tx, solution_ids[-1], now)
        among = [pending.MODES] if outcome.light.has_modes else [pending.LAMPS] if outcome.solution else []
        pending.note_change(tx, setup_id, frame.identified(), pending.MEMBERS, *among)
    pending.mark_files(tx, [frame.sha256])
    return solution_ids
