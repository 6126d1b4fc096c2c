"""Work out the recipe that each solution should have now. A solution whose stored recipe differs is stale."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from ..history.decisions import in_force, is_withdrawn
from ..ingest.filing import decision_ids, last_to_need_the_file
from ..masters.arcs import Chosen
from ..masters.cameras import stored_camera
from ..store.database import Transaction
from ..store.decisions import decisions_about
from ..store.frames import channel_row
from ..store.rows import REFILE, DecisionRow, Recipe, SolutionRow
from ..store.solutions.query import Extra, last_solutions
from ..store.solutions.timeline import Timeline
from .anchors import Anchors
from .seeds import seed_for

_READING = ("read_after", "flat", "other_flats", "darks")


class Stage(IntEnum):
    """The stages of a rebuild, in order. Each stage's results are inputs of the later ones."""

    FILING = 1
    LAMP = 2
    REFERENCE = 3
    """Combs, and etalons on which a cavity is measured."""
    FOLLOWER = 4


@dataclass(frozen=True)
class Stale:
    """A file or a single solution that must be made again, with the recipe that it should have."""

    stage: Stage
    rows: Sequence[SolutionRow]
    """All of the file's solutions at the stage of filing; a single solution at later stages."""
    wanted: Recipe
    decisions: Sequence[DecisionRow]


class Recipes:
    """A finder of stale solutions, valid within one transaction.

    The `unreadable` files are known to be gone, so their stored peaks have to do.
    """

    def __init__(self, tx: Transaction, unreadable: Collection[str] = ()) -> None:
        self.tx, self.unreadable = tx, unreadable
        self._anchors: dict[int, Anchors] = {}
        self._references: set[str] = set()
        self.seen: list[SolutionRow] = []
        """Every solution that has been checked, stale or not."""

    def stale(self, sha256s: Iterable[str]) -> list[Stale]:
        """Return what is stale among these files' solutions, and among those of their reference etalon frames."""
        files = set(sha256s)
        return self._stale(files) + self._stale(self._references - files)

    def _stale(self, sha256s: Collection[str]) -> list[Stale]:
        decisions, found = decisions_about(self.tx, sha256s), []
        for sha256, rows in last_solutions(self.tx, sha256s, Extra.RECIPE | Extra.CHANNEL | Extra.CARDS).items():
            self.seen += rows
            found += self._of_file(rows, decisions[sha256])
        return found

    def _of_file(self, rows: list[SolutionRow], decisions: list[DecisionRow]) -> list[Stale]:
        """Return what is stale in one file: its whole filing, or else single solutions."""
        first = rows[0]
        if is_withdrawn(decisions):
            return [] if first.superseded_at else [Stale(Stage.FILING, rows, first.recipe, decisions)]
        filed = self._filing(first, decisions)
        refiled = any(each.kind == REFILE and each.id not in first.recipe.decisions for each in in_force(decisions))
        if refiled or filed.reading != first.recipe.reading:
            return [Stale(Stage.FILING, rows, filed, decisions)]
        wanted = ((row, self.wanted(row, replace(filed, decisions=decision_ids(decisions, row.part)))) for row in rows)
        return [Stale(_stage(row, new), [row], new, decisions) for row, new in wanted if new != row.recipe]

    def _filing(self, row: SolutionRow, decisions: Sequence[DecisionRow]) -> Recipe:
        """Return the part of the wanted recipe that all of a file's channels share."""
        if row.sha256 in self.unreadable:
            return Recipe(row.sha256, **{name: getattr(row.recipe, name) for name in _READING})
        chosen = Chosen()
        if row.raw and (channel := channel_row(self.tx, row.channel_id)).raw_shape:
            camera = stored_camera(channel.setup, channel.raw_shape, row.exposure_s, row.header)
            chosen = Chosen.for_arc(self.tx, camera, row.observed_at, row.station)
        flats, read_after = chosen.flat_hashes, last_to_need_the_file(decisions, row.raw)
        return Recipe(
            row.sha256, (), read_after, next(iter(flats), None), other_flats=flats[1:], darks=chosen.dark_hashes
        )

    def wanted(self, row: SolutionRow, filed: Recipe) -> Recipe:
        """Return the recipe that a solution should have: `filed`, with any seed, anchor and cavity added."""
        if not row.light.has_modes:
            return filed if row.is_blind else replace(filed, seed=seed_for(self.tx, row))
        if row.has_own_start:
            return filed
        if row.setup_id not in self._anchors:
            self._anchors[row.setup_id] = Anchors(Timeline(self.tx, row.setup_id))
        basis = self._anchors[row.setup_id].basis(row)
        if basis.reference:
            self._references.add(basis.reference.sha256)
        cavity = basis.reference.id if basis.reference else None
        return replace(filed, anchor=basis.anchor, cavity=cavity, obstacle=basis.obstacle)


def _stage(row: SolutionRow, wanted: Recipe) -> Stage:
    return Stage.LAMP if not row.light.has_modes else Stage.FOLLOWER if wanted.cavity else Stage.REFERENCE
