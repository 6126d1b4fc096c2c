"""Solve a stored frame again, as its decisions and its recipe say. Nothing here writes to the archive."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import FileError
from ..history.decisions import Instructions, as_settings, instructions
from ..ingest.filing import Solved, part_of
from ..ingest.options import corrected, read_as_decided
from ..ingest.solve import Method, solve_frame, solve_lamp, solve_modes, with_profile_hints
from ..masters.arcs import masters_for
from ..masters.content import sound_content, stored_content
from ..masters.prepared import Masters
from ..named import File
from ..options import Settings
from ..outcome import WAITING, Outcome
from ..reading.fits.starts import OWN
from ..reading.frame import UNKNOWN, Channel, FluxArray, Frame
from ..solver import Peaks, Solution
from ..store.database import Transaction
from ..store.frames import channel_row, frame_row, load_extraction, load_peaks, load_start_wavelengths
from ..store.rows import REJECTED, ChannelRow, DecisionRow, Recipe, SolutionRow
from ..store.solutions.load import load_cavity, load_solution
from .seeds import seed_for


def from_file(tx: Transaction, row: SolutionRow, decisions: Sequence[DecisionRow]) -> tuple[Frame, list[Solved]]:
    """Read the stored file of which `row` is one channel, and solve it as an ingest would.

    Return the frame, and the result for each of its arc channels. Raise FileError if it cannot be read or holds no
    spectra.
    """
    filing = frame_row(tx, row.frame_id)
    content, said = stored_content(tx, filing.sha256, filing.path), instructions(decisions)
    frame, solved = read_as_decided(tx, filing, channel_row(tx, row.channel_id), content, said), []
    masters = masters_for(tx, frame) if frame.channels[0].array.raw else Masters()
    for channel in (each for each in frame.channels if each.may_be_arc):
        method = replace(method_for(tx, instructions(decisions, part_of(channel))), masters=masters)
        ((channel, outcome),) = solve_frame(replace(frame, channels=(channel,)), content, method)
        if channel.array.traces or not channel.array.extraction:
            solved.append(Solved(channel, outcome, with_profile_hints(method.settings, frame)))
    if not solved:
        raise FileError(f"{filing.path}: read like this it holds no spectra")
    return frame, solved


def method_for(tx: Transaction, said: Instructions) -> Method:
    """Return the method of solving that the instructions ask for, with the content of any start file.

    Raise FileError if the archive has no copy of that file.
    """
    start = None
    if said.start and said.start != OWN:
        if not said.start_sha256 or (content := sound_content(tx, said.start_sha256)) is None:
            raise FileError(f"{said.start}: the archive has no copy of the start that was given; give --start-from")
        start = File(Path(said.start), said.start, said.start_sha256, content)
    return Method.of(as_settings(tx, said), said.overrule_light, start)


def from_store(
    tx: Transaction, rows: Sequence[SolutionRow], decisions: Sequence[DecisionRow]
) -> tuple[Frame, list[Solved]]:
    """Solve a file's channels again from their stored peaks, without reading the file.

    Return the frame, which has its metadata but no channels, and the result for each of `rows`.
    """
    solved = []
    for row in rows:
        stored, settings = channel_row(tx, row.channel_id), settings_for(tx, row, decisions)
        extraction = load_extraction(tx, stored.id)
        extraction = extraction and replace(extraction, other_flats=row.recipe.other_flats, darks=row.recipe.darks)
        array = FluxArray(stored.part.array, stored.shape, stated_orders=stored.stated_orders, extraction=extraction)
        channel = Channel(stored.setup.channel, stored.setup.setting, array, np.array(stored.part.rows), UNKNOWN)
        solved.append(Solved(channel, _from_peaks(tx, row, stored, settings, Recipe(row.sha256)), settings))
    return corrected(_stored_frame(tx, rows[0]), instructions(decisions)), solved


def _stored_frame(tx: Transaction, row: SolutionRow) -> Frame:
    """Rebuild a frame's metadata from the database, with no channels."""
    filing, instrument = frame_row(tx, row.frame_id), channel_row(tx, row.channel_id).setup.instrument
    kept = {name: getattr(filing, name) for name in ("exposure_s", "temperature_c", "pressure_hpa", "header", "lamp")}
    hints = filing.profile_hints or {}
    kept |= {"setting_cards": tuple(filing.setting_cards or ()), "profile_sha256": filing.profile_sha256}
    kept |= {"lamp_kind": hints.get("lamp"), "steps": tuple(hints.get("steps", ()))}
    return Frame(Path(filing.path), filing.sha256, filing.profile, instrument, filing.observed_at, (), **kept)


def settings_for(tx: Transaction, row: SolutionRow, decisions: Sequence[DecisionRow]) -> Settings:
    """Return the solver settings for a stored channel, from its decisions and its profile's hints."""
    return with_profile_hints(as_settings(tx, instructions(decisions, row.part)), _stored_frame(tx, row))


def by_recipe(tx: Transaction, row: SolutionRow, wanted: Recipe, settings: Settings) -> tuple[Outcome | None, Recipe]:
    """Solve one channel from its stored peaks as `wanted` says. Return the outcome and the recipe that it then has.

    The outcome is None for a lamp on which the blind search failed before, and that still no seed helps.
    """
    channel, same_hints = channel_row(tx, row.channel_id), wanted.decisions == row.recipe.decisions
    if row.light.has_modes:
        return _from_peaks(tx, row, channel, settings, wanted), wanted
    # With the same hints, the blind search has failed on it before.
    blind = None if same_hints else _from_peaks(tx, row, channel, settings, wanted)
    if _is_whole(blind):
        return blind, replace(wanted, seed=None)
    wanted = replace(wanted, seed=seed_for(tx, row))
    seeded = from_seed(tx, wanted.seed, load_peaks(tx, channel.id), channel.part.rows, channel.shape[0], settings)
    if seeded or blind or row.status == REJECTED or row.orders_withheld:
        return seeded or blind, wanted
    blind = _from_peaks(tx, row, channel, settings, wanted)
    return blind, replace(wanted, seed=None) if _is_whole(blind) else wanted


def _is_whole(outcome: Outcome | None) -> bool:
    """Return whether an outcome has a solution with known order numbers.

    A solution whose order numbers are withheld is still worth a seed, which would bring them.
    """
    return bool(outcome and outcome.solution and not outcome.solution.orders_withheld)


def from_seed(
    tx: Transaction, seed: int | None, peaks: Peaks | None, rows: Sequence[int], n_rows: int, settings: Settings
) -> Outcome | None:
    """Solve a lamp's peaks starting from the solution `seed`. Return None if that fails or either is missing."""
    if seed is None or peaks is None:
        return None
    outcome = solve_lamp(peaks, rows, n_rows, settings, load_solution(tx, seed))
    return outcome if outcome.solution else None


def _from_peaks(tx: Transaction, row: SolutionRow, channel: ChannelRow, settings: Settings, recipe: Recipe) -> Outcome:
    """Solve a channel from its stored peaks: a lamp blind, a comb or etalon from its own start or the recipe's."""
    peaks, rows, modes = load_peaks(tx, channel.id), np.array(channel.part.rows), channel.modes
    if peaks is None:
        return Outcome(None, row.reason, None, modes)
    if modes is None:
        return solve_lamp(peaks, rows, channel.shape[0], settings)
    if (own := load_start_wavelengths(tx, channel.id)) is not None:
        return replace(solve_modes(peaks, rows, channel.shape[0], modes, settings, own), start_wavelengths=own)
    # Releases before schema 0008 did not keep a frame's own start, so the solution that came of it has to serve.
    start_id = row.id if row.has_own_start and row.status != REJECTED else recipe.anchor
    if start_id is None:
        waiting = WAITING + (f": {recipe.obstacle}" if recipe.obstacle else "")
        return Outcome(None, row.reason if row.has_own_start else waiting, peaks, modes)
    return from_anchor(tx, start_id, recipe.cavity, Outcome(None, WAITING, peaks, modes), rows, channel.shape, settings)


def from_anchor(
    tx: Transaction,
    anchor: int,
    cavity: int | None,
    waiting: Outcome,
    rows: np.ndarray,
    shape: tuple[int, int],
    settings: Settings,
) -> Outcome:
    """Solve the comb or etalon peaks in `waiting`, starting from the solution `anchor`.

    `cavity` is the id of the solution whose cavity an etalon uses, or None to measure it on this frame. `rows` are the
    channel's row indices in its array, whose `shape` is (rows, pixels). The outcome is a refusal if the anchor has
    another shape.
    """
    assert waiting.peaks is not None and waiting.modes is not None
    if (start := load_solution(tx, anchor)).shape != shape:
        return replace(waiting, refusal=f"its rows are not those of solution {anchor}, which it would start from")
    known = load_cavity(tx, cavity) if cavity else None
    return solve_modes(waiting.peaks, rows, shape[0], waiting.modes, settings, _in_rows(start, rows), known)


def _in_rows(solution: Solution, rows: np.ndarray) -> Solution:
    """Return the solution restricted to `rows`, which are renumbered from 0."""
    place = np.full(solution.shape[0], -1)
    place[rows] = np.arange(len(rows))
    return solution.with_rows(place, len(rows))
