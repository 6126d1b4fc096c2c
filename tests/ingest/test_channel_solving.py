"""How a channel is told to be of a lamp, a comb or an etalon, and which hints it is solved with."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, arc, day, small_flux
from filed_rows import COMB, ETALON, even_peaks
from threadpoolctl import threadpool_info, threadpool_limits

from calarchive import BadRequest, FileError, NoAnswer, ReadOptions, Settings, solve_file, solver
from calarchive.errors import ContentNeeded
from calarchive.ingest.single import SolvedFrame, start_file
from calarchive.ingest.solve import Method, measure, one_thread, solve_frame, solve_lamp, with_profile_hints
from calarchive.named import File
from calarchive.outcome import WAITING, Outcome
from calarchive.reading.frame import Channel, FluxArray, Frame
from calarchive.solver import SolveError

EVEN = even_peaks()
UNEVEN = EVEN[np.arange(800) % 3 > 0]
GIVEN = {"comb": [18.0, 4.0]}


def channel(light="arc", name="", rows=range(8), **array):
    return Channel(name, "", FluxArray("0", (8, 1024), **array), np.array(rows), light)


def frame(*channels, **fields):
    return Frame(Path("a.fits"), "abc", None, "SIM", day(0), channels, **fields)


def outcome_of(own, method=None, **fields):
    ((_, outcome),) = solve_frame(frame(own, **fields), b"", method or Method(Settings()))
    return outcome


@pytest.fixture
def asked(monkeypatch):
    """Make the solver refuse everything, and give the list of the options that it is called with."""

    def refuse(_, lines, **options):
        calls.append(options)
        raise SolveError("matching", "no", "try again")

    calls = []
    monkeypatch.setattr(solver, "solve", refuse)
    return calls


@pytest.mark.parametrize(
    ("light", "header_ghz", "settings", "overrules", "modes"),
    [
        ("arc", None, {}, False, ETALON),
        ("arc", (100.0, 7.0), {}, False, ETALON),
        ("comb", None, {}, False, ETALON),
        ("comb", (100.0, 7.0), {}, True, COMB),
        ("comb", (100.0, 7.0), {"comb": (18.0, 4.0)}, False, GIVEN),
        ("arc", None, {"comb": (18.0, 4.0)}, False, GIVEN),
        ("etalon", None, {"comb": (18.0, 4.0)}, False, ETALON),
        ("etalon", None, {"comb": (18.0, 4.0)}, True, GIVEN),
        ("comb", (100.0, 7.0), {"etalon": True}, False, COMB),
        ("comb", (100.0, 7.0), {"etalon": True}, True, ETALON),
    ],
)
def test_even_lines_are_a_comb_if_it_has_frequencies_and_the_header_yields_only_to_a_word_on_that_frame(
    light, header_ghz, settings, overrules, modes
):
    method = Method(Settings(**settings), overrule_light=overrules)
    outcome = outcome_of(channel(light, peaks=EVEN), method, comb_ghz=header_ghz)
    assert (outcome.modes, outcome.refusal) == (modes, WAITING)


def test_uneven_lines_are_solved_as_a_lamp_with_its_hints_whatever_was_said_of_combs(asked):
    method = Method(Settings(etalon=True, m0=90, degrees=(4, 3)))
    outcome = outcome_of(channel(peaks=UNEVEN), method, steps=(512.0,), lamp="ThAr")
    assert (outcome.modes, outcome.peaks, outcome.result) == (None, UNEVEN, None)
    hints = {"m0": 90, "degrees": (4, 3), "steps": (512.0,), "likely_lamp": "ThAr"}
    assert asked == [hints | {"start_from": None, "rigid": False}]
    assert outcome_of(channel("comb", peaks=UNEVEN)).refusal.startswith("its header says comb, but it shows no even")


@pytest.mark.parametrize(
    ("light", "etalon", "found", "searches", "has_modes"),
    [
        ("arc", False, {False: UNEVEN}, [False], False),
        ("arc", False, {False: EVEN, True: EVEN}, [False, True], True),
        ("arc", True, {True: EVEN}, [True], True),
        ("arc", True, {True: UNEVEN, False: UNEVEN}, [True, False], False),
        ("arc", True, {False: UNEVEN}, [True, False], False),
        ("arc", False, {}, [False], False),
        ("etalon", False, {True: EVEN}, [True], True),
        ("etalon", True, {True: UNEVEN}, [True], False),
    ],
)
def test_lines_are_measured_as_dense_where_modes_are_expected_or_seen(
    monkeypatch, asked, light, etalon, found, searches, has_modes
):
    def find_peaks(flux, dense, **_):
        done.append(dense)
        if dense not in found:
            raise SolveError("matching", "no lines", "try again")
        return found[dense]

    done = []
    monkeypatch.setattr(solver, "find_peaks", find_peaks)
    outcome = outcome_of(channel(light, flux=np.zeros((8, 1024))), Method(Settings(etalon=etalon)))
    assert (done, outcome.light.has_modes) == (searches, has_modes)


def test_only_a_channels_own_rows_are_measured_and_its_solution_has_them_in_their_place():
    flux, mask = np.r_[np.zeros((2, 1024)), small_flux(0)], np.zeros((10, 1024), bool)
    mask[:2] = True
    peaks = measure(channel(rows=range(2, 10), flux=flux, mask=mask), False)
    assert set(peaks.row) == set(range(8))
    wavelengths = solve_lamp(peaks, range(2, 10), 10, Settings()).solution.wavelengths()
    assert np.isnan(wavelengths[:2]).all()
    np.testing.assert_allclose(wavelengths[2:, 512], SMALL.wavelengths()[:, 512], rtol=1e-6)


def test_a_start_of_another_shape_is_a_refusal_and_no_error():
    outcome = outcome_of(channel("etalon", peaks=EVEN, own_wavelengths=np.ones((3, 1024))))
    assert (outcome.solution, outcome.peaks, outcome.start_wavelengths) == (None, EVEN, None)
    assert outcome.refusal not in (None, WAITING)


@pytest.mark.parametrize("error", [ZeroDivisionError, IndexError, ValueError])
def test_a_breakdown_of_the_solver_fails_only_that_file(monkeypatch, error):
    def break_down(*_, **__):
        raise error

    monkeypatch.setattr(solver, "solve", break_down)
    with pytest.raises(FileError, match=rf"a.fits: the solver broke down on it \({error.__name__}"):
        outcome_of(channel(peaks=UNEVEN))


def test_the_users_hints_come_before_those_of_the_profile_and_the_header():
    told = frame(lamp_kind="ThAr", steps=(512.0,), lamp="ThAr")
    filled = with_profile_hints(Settings(), told)
    assert (filled.lines.sha256, filled.steps) == (Settings(lamp="ThAr").lines.sha256, (512.0,))
    own = Settings(lamp="Ne", steps=(100.0,), likely_lamp="Ar")
    kept = with_profile_hints(own, told)
    assert (kept.lines.sha256, kept.steps, kept.likely_lamp) == (own.lines.sha256, (100.0,), "Ar")
    with pytest.raises(FileError, match=r"a\.fits: by its profile: "):
        with_profile_hints(Settings(), replace(told, lamp_kind="candle"))


def test_a_start_that_is_a_file_must_come_with_its_content():
    fits.writeto("start.fits", SMALL.wavelengths())
    settings = Settings(start_from="start.fits")
    np.testing.assert_allclose(Method.of(settings, False, start_file(settings)).start, SMALL.wavelengths())
    for lacking in (None, File(Path("start.fits"), "/start.fits", "abc")):
        with pytest.raises(ContentNeeded, match="its content was not sent"):
            Method.of(settings, False, lacking)
    for start in (None, "own"):
        assert Method.of(Settings(start_from=start), False, start_file(Settings(start_from=start))).start == start


def test_the_solver_gets_one_thread_however_many_the_program_has():
    with threadpool_limits(2), one_thread():
        assert min(each["num_threads"] for each in threadpool_info()) == 1


def test_a_solved_frame_counts_and_names_its_refused_channels():
    refusals = {"a": None, "b": "too faint", "c": None, "d": None, "": "no lines"}
    channels = tuple((channel(name=name), Outcome(None, why, None)) for name, why in refusals.items())
    solved = SolvedFrame(frame(), Settings(), channels)
    assert repr(solved) == "<SolvedFrame: a.fits, 3 of 5 channels solved>"
    assert solved.refusals() == ["a.fits: b: too faint", "a.fits: no lines"]


def test_a_solution_replaces_no_file_unless_that_is_asked():
    solved = solve_file(arc(Path(), 0))
    Path("out.fits").write_text("mine")
    with pytest.raises(FileError):
        solved.write("out.fits")
    assert Path("out.fits").read_text() == "mine"


def test_a_frame_that_is_no_arc_by_its_header_is_refused_with_the_cure():
    with pytest.raises(NoAnswer, match=r"not an arc: .*; if the header is wrong, give --as-arc"):
        solve_file(arc(Path(), 0, IMAGETYP="OBJECT"))


def test_without_a_start_an_etalon_is_refused_alone_and_left_out_beside_a_lamp(asked):
    flux = SMALL.etalon(100.0, 0)
    (refusal,) = solve_file(arc(Path(), 0, flux=flux, IMAGETYP="ETALON")).refusals()
    assert refusal.endswith("needs rough wavelengths: give --start-from, or ingest it")
    Path("two.toml").write_text(
        'instrument = "TWO"\nmatch = { INSTRUME = "SIMULATED" }\n'
        'channel = [{ name = "a", rows = "0:8" }, { name = "b", rows = "8:16", light = "etalon" }]\n'
    )
    both = solve_file(arc(Path(), 1, flux=np.r_[small_flux(0), flux]), reading=ReadOptions(profiles=["two.toml"]))
    assert [own.name for own, _ in both.channels] == ["a"]
    assert both.frame.notes[-1] == "not solved, for lack of --start-from: b"


@pytest.mark.parametrize(
    ("rows", "error", "said"),
    [(190, BadRequest, "a raw flat of the same size"), (210, BadRequest, "same size"), (200, NoAnswer, "no orders")],
)
def test_a_flat_must_have_the_arcs_size_and_show_orders(rows, error, said):
    unlit = np.random.default_rng(0).normal(1000, 3, (210, 200)).astype(np.uint16)
    own, flat = arc(Path(), 0, flux=unlit[:200]), arc(Path(), 1, flux=unlit[:rows])
    with pytest.raises(error, match=said):
        solve_file(own, flat=flat, reading=ReadOptions(as_arc=True))
