"""The first step of calibrating a frame: select its inputs, and read all that the work on them needs."""

from dataclasses import dataclass, replace
from datetime import datetime

from ..history.configurations.fibres import as_known, other_fibre
from ..history.drift.shift import Reference
from ..options import Rules
from ..reading.frame import Channel
from ..reading.headers.objects import star_key
from ..store.clock import last_write
from ..store.database import Transaction
from ..store.decisions import site_decision, target_decision
from ..store.rows import SolutionRow
from ..store.solutions.load import Record, load_record
from ..store.watches import Watch
from .barycentre.site_and_target import Remembered
from .checks.compare import ChosenArc
from .checks.neighbours import load_arc
from .choice import NoCalibration
from .inputs import Exposure, Selection, chosen_arc, select
from .raw.companions import JoinedArcs
from .reference import ReferenceArcs, load_references
from .science import Science
from .watching import arc_watches
from .zero_point import History, load_history


@dataclass(frozen=True, eq=False)
class Materials:
    """The data from the archive that are needed to calibrate one channel."""

    channel: Channel
    selection: Selection
    arc: SolutionRow
    record: Record
    arcs: list[ChosenArc]
    """The chosen arc, and the second of an interpolation."""
    other_fibre: str | None
    references: ReferenceArcs
    history: History | None
    """The history that the zero point and the expected error need. None for a channel that a lamp lit."""
    joined: JoinedArcs | None = None
    """For a raw frame, its arcs' traces."""


@dataclass(frozen=True, eq=False)
class Gathered:
    """The data that are needed to calibrate one science frame, all read from the archive in one transaction."""

    channels: list[Channel]
    materials: list[Materials]
    """The materials of each channel that has a calibration."""
    failure: NoCalibration | None
    site: Remembered
    """The decisions on its instrument's site, and on its star's coordinates."""
    seen_at: datetime
    """The time of the archive's last write."""
    as_of: datetime
    """The `--as-of` that gives this view again."""
    watches: list[Watch]


def gather(tx: Transaction, science: Science, rules: Rules) -> Gathered:
    """Select the inputs for each channel of a science frame, and load what calibrating it needs from the archive.

    If a channel has no calibration, the error is returned in `failure` and not raised.
    """
    frame, seen_at, as_of = science.frame, last_write(tx), rules.replayed_at
    channels = [as_known(tx, frame, channel) for channel in science.channels()]
    needs, time = [science.needs(tx, channel, rules) for channel in channels], frame.identified()
    selections, failure = select(tx, Exposure(frame.sha256, time, str(frame.path)), needs, rules)
    chosen = [(channel, each) for channel, each in zip(channels, selections, strict=True) if each]
    return Gathered(
        channels,
        [_materials(tx, science, channel, each, rules) for channel, each in chosen],
        failure,
        Remembered(site_decision(tx, needs[0].setup, as_of), target_decision(tx, star_key(frame.header), as_of)),
        seen_at,
        min(as_of or seen_at, seen_at),
        [] if failure else arc_watches(tx, time, [each for _, each in chosen], rules),
    )


def _materials(tx: Transaction, science: Science, channel: Channel, selection: Selection, rules: Rules) -> Materials:
    frame, choice, as_of = science.frame, selection.choice, rules.replayed_at
    arc = chosen_arc(tx, choice)
    found = Materials(
        channel,
        selection,
        arc,
        load_record(tx, choice.id),
        [load_arc(tx, each, arc.setup_id, as_of) for each in filter(None, (choice.id, choice.second_id))],
        other_fibre(tx, frame, channel),
        load_references(tx, selection.inputs),
        None if channel.source else load_history(tx, arc, choice, frame.sha256, frame.identified(), as_of),
    )
    if not channel.array.raw or (joined := JoinedArcs.load(tx, choice.id, selection.inputs.companions)) is None:
        return found
    if len(set(joined.orders)) < len(joined.orders):  # any reference fibre is measured against the same arcs
        found = replace(found, references=[Reference.load(tx, n) for n in (choice.id, choice.second_id) if n])
    return replace(found, joined=joined)
