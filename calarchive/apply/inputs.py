"""Select the inputs that a product should be made from now. `apply` uses them, and `affected` compares with them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from ..masters.blazes import FlatChoice, blaze_flats
from ..masters.cameras import camera_name
from ..masters.darks import DarkChoice, choose_darks, needs_bias
from ..options import Rules
from ..store.database import Transaction
from ..store.files import kept_among
from ..store.night import night_frame
from ..store.rows import ACCEPTED, Inputs, Needs, NightFrameRow, SolutionRow
from ..store.setups import all_setups
from ..store.solutions.query import Extra, solution_row
from .barycentre.remembered import remembered_site, remembered_target
from .choice import Choice, NoCalibration, choose
from .raw.companions import companions_of
from .reference import reference_solution


@dataclass(frozen=True)
class Selection:
    """The arcs, darks, biases and flats that are selected for one channel."""

    needs: Needs
    choice: Choice
    inputs: Inputs
    dark: DarkChoice = field(default_factory=DarkChoice)
    flats: tuple[NightFrameRow, ...] = ()
    """The flats that a raw arc was traced on, which also give the gain."""
    blaze_flats: FlatChoice = field(default_factory=FlatChoice)
    lacking: frozenset[str] = frozenset()
    """The hashes of the darks, biases and flats that the archive has no copy of."""


@dataclass(frozen=True)
class Exposure:
    """The content hash and the time of a science frame, by which its inputs are selected."""

    sha256: str
    observed_at: datetime
    name: str | None = None
    """The frame's name in messages."""


def select(
    tx: Transaction, exposure: Exposure, needs: Sequence[Needs], rules: Rules, used: Sequence[Inputs] = ()
) -> tuple[list[Selection | None], NoCalibration | None]:
    """Select the inputs for each channel of an exposure.

    Return the selections, with None for a channel that has no calibration; and the error that says why, if any has
    none.

    `used` is what an existing product was made from. With it, the choices are not explained. Without it, the darks and
    the flats are left for `with_darks` and `with_flats`.
    """
    time, as_of, failure = exposure.observed_at, rules.replayed_at, None
    try:
        choices = choose(tx, [each.setup for each in needs], time, rules, exposure.name, needs[0].station, not used)
    except NoCalibration as error:
        choices, failure = list(error.found), error
    found: list[Selection | None] = []
    for index, own in enumerate(needs):
        if (choice := next((each for each in choices if each.setup == own.setup), None)) is None:
            found.append(None)
            continue
        first, second = (reference_solution(tx, own, each, as_of) for each in (choice.id, choice.second_id))
        site = remembered_site(tx, own.setup, as_of) if own.has_target else ()
        target = remembered_target(tx, own.star, as_of)
        selection = Selection(own, choice, Inputs(choice.id, choice.second_id, first, second, site=site, target=target))
        selection = _for_raw(tx, exposure, selection, rules) if own.camera else selection
        if own.camera and used:
            fitted_at = len(used[index].darks) if used[index].dark_fitted else None
            selection = replace(selection, inputs=with_darks(selection, fitted_at))
        selection = _for_blaze(tx, selection, rules) if own.wants_blaze else selection
        if own.wants_blaze and used:
            enough_at = len(used[index].flats) if used[index].flats_suffice else None
            selection = replace(selection, inputs=with_flats(selection.inputs, selection, enough_at))
        found.append(selection)
    return found, failure


def chosen_arc(tx: Transaction, choice: Choice) -> SolutionRow:
    """Return the chosen arc's row, in the setup that it was chosen for. A replay may be of one that it has left."""
    setup_id = next(each.id for each in all_setups(tx).values() if each.name == choice.setup)
    return solution_row(tx, choice.id, Extra.RECIPE)._replace(setup_id=setup_id)


def _camera_of(tx: Transaction, arc: SolutionRow) -> str:
    setups = all_setups(tx)
    return camera_name(setups[setups[arc.setup_id].parent_id or arc.setup_id])


def _for_raw(tx: Transaction, exposure: Exposure, selection: Selection, rules: Rules) -> Selection:
    """Return the selection with what a raw frame needs: darks, biases, the arc's flats and its companion arcs."""
    arc, as_of = chosen_arc(tx, selection.choice), rules.replayed_at
    about = (selection.needs, _camera_of(tx, arc), exposure.observed_at, exposure.sha256, as_of)
    dark = choose_darks(tx, *about)
    # An arc whose file was pruned keeps the traces of a flat that has been flagged since, but its blaze must not.
    rows = (night_frame(tx, each, as_of) for each in (arc.recipe.flat, *arc.recipe.other_flats) if each)
    flats = tuple(row for row in rows if row and (row.kind, row.status) == ("flat", ACCEPTED))
    files = {row.sha256 for series in (*dark.darks, dark.biases, flats) for row in series}
    inputs = replace(selection.inputs, flat=flats[0].sha256 if flats else None)
    inputs = replace(inputs, companions=companions_of(tx, arc, exposure.observed_at, rules))
    lacking = frozenset(files - kept_among(tx, files, as_of))
    return replace(selection, inputs=inputs, dark=dark, flats=flats, lacking=lacking)


def _for_blaze(tx: Transaction, selection: Selection, rules: Rules) -> Selection:
    """Return the selection with the flats that the blaze may be measured from."""
    arc, setups, camera = chosen_arc(tx, selection.choice), all_setups(tx), selection.needs.camera
    named = setups[setups[arc.setup_id].parent_id or arc.setup_id]
    flats = blaze_flats(tx, arc, named, (camera.height, camera.width) if camera else None, rules.replayed_at)
    files = {row.sha256 for night in flats.nights for row in night}
    lacking = selection.lacking | (files - kept_among(tx, files, rules.replayed_at))
    return replace(selection, blaze_flats=flats, lacking=lacking)


def with_flats(inputs: Inputs, selection: Selection, enough_at: int | None) -> Inputs:
    """Return the inputs with the flats of the blaze.

    They are those of each night up to the one that was enough, counted from 1; or of all, if none was.
    """
    tried = tuple(tuple(sorted(row.sha256 for row in night)) for night in selection.blaze_flats.nights[:enough_at])
    lacking = selection.lacking.intersection(sum(tried, ())).union(inputs.lacking)
    return replace(inputs, flats=tried, flats_suffice=enough_at is not None, lacking=tuple(sorted(lacking)))


def with_darks(selection: Selection, fitted_at: int | None) -> Inputs:
    """Return the inputs with their darks and biases.

    Only the pixels can tell which series serves. So a product rests on all up to the one that fitted, counted from 1;
    or on all, if none did.
    """
    camera, tried = selection.needs.camera, selection.dark.darks[:fitted_at]
    assert camera is not None
    biases = selection.dark.biases if any(needs_bias(series[0], camera) for series in tried) else ()
    files = {row.sha256 for series in (*tried, biases, selection.flats) for row in series}
    return replace(
        selection.inputs,
        darks=tuple(tuple(sorted(row.sha256 for row in series)) for series in tried),
        dark_fitted=fitted_at is not None,
        biases=tuple(sorted(row.sha256 for row in biases)),
        lacking=tuple(sorted(files & selection.lacking)),
    )
