"""A product's inputs are the arcs, darks, biases and flats that were tried for it, and those that the archive lacks."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
from conftest import day

from calarchive import NoCalibration, Rules
from calarchive.apply import inputs as module
from calarchive.apply.inputs import Exposure, select
from calarchive.masters.blazes import FlatChoice
from calarchive.masters.darks import DarkChoice
from calarchive.store.rows import Camera, Inputs, Needs, NightFrameRow, SetupRow

RAW = Needs("B", camera=Camera("sim", 8, 40, 60, None))
# Setup 2 is a setting that was found within setup 1.
SETUPS = {n: SetupRow(n, name, name, "", "", 1 if n == 2 else None, None) for n, name in enumerate("ABC", 1)}


def rows(names, kind="dark", status="accepted"):
    return tuple(NightFrameRow(n, n, kind, "", "", 8, 40, day(0), 60, None, None, {}, status=status) for n in names)


NIGHT = {row.sha256: row for row in (*rows("fg", "flat"), *rows("h", "flat", "flagged"), *rows("i", "bias"))}


@pytest.fixture
def selected(monkeypatch):
    """Return a function that selects from darks "ba" and "c", bias "z", and nights of flats "qp" and "r"."""

    def selection(*needs, used=(), lacking="", flats="fg", scaled="c"):
        def choose(_, setups, __, ___, ____, _____, explains):
            selection.asked["explains"] = explains
            found = [SimpleNamespace(setup=each, id=ord(each), second_id=9) for each in setups if each != "C"]
            if "C" in setups:
                raise NoCalibration("no arc for C", found=found)
            return found

        def darks(_, __, camera, *___):
            selection.asked["camera"] = camera
            return DarkChoice(darks=(rows("ba"), rows("c")), biases=rows("z", "bias"))

        def blaze_flats(_, __, setup, shape, ___):
            selection.asked["blaze"] = setup.name, shape
            return FlatChoice(nights=(rows("qp"), rows("r")))

        selection.asked, recipe = {}, SimpleNamespace(flat=flats[:1], other_flats=flats[1:])
        arc = SimpleNamespace(_replace=lambda setup_id: SimpleNamespace(setup_id=setup_id, recipe=recipe))
        for name, function in {
            "choose": choose,
            "choose_darks": darks,
            "blaze_flats": blaze_flats,
            "solution_row": lambda *_: arc,
            "kept_among": lambda _, files, __: files - set(lacking),
            "needs_bias": lambda dark, _: dark.sha256 in scaled,
        }.items():
            monkeypatch.setattr(module, name, function)
        return select(None, Exposure("star", day(0)), needs, Rules(), used)

    monkeypatch.setattr(module, "all_setups", lambda _: SETUPS)
    monkeypatch.setattr(module, "camera_name", lambda setup: setup.name)
    monkeypatch.setattr(module, "night_frame", lambda _, name, __: NIGHT.get(name))
    monkeypatch.setattr(module, "reference_solution", lambda _, __, number, ___: 100 + number)
    monkeypatch.setattr(module, "companions_of", lambda *_: (5,))
    monkeypatch.setattr(module, "remembered_site", lambda *_: (1, 2, 3))
    return selection


def test_each_channel_has_its_own_arcs_and_one_without_any_does_not_stop_the_others(selected):
    (none, first, second), failure = selected(Needs("C"), Needs("B", has_target=True), Needs("A"))
    assert (none, str(failure), selected.asked) == (None, "no arc for C", {"explains": True})
    assert (first.inputs, second.inputs) == (Inputs(66, 9, 166, 109, site=(1, 2, 3)), Inputs(65, 9, 165, 109))


def test_a_new_product_leaves_its_darks_and_flats_open_and_takes_them_from_the_setup_that_its_header_names(selected):
    ((own,), _) = selected(replace(RAW, wants_blaze=True), lacking="czgr")
    assert (own.inputs.darks, own.inputs.flats, own.inputs.companions, own.lacking) == ((), (), (5,), set("czgr"))
    assert selected.asked == {"explains": True, "camera": "A", "blaze": ("A", (8, 40))}
    selected(Needs("A", wants_blaze=True), used=[Inputs(1)])
    assert selected.asked == {"explains": False, "blaze": ("A", None)}


@pytest.mark.parametrize(("flats", "kept"), [("fg", "fg"), ("hixg", "g"), ("h", ""), ("", "")])
def test_only_those_of_the_arcs_flats_serve_that_are_still_accepted_flats(selected, flats, kept):
    ((own,), _) = selected(RAW, flats=flats)
    assert ("".join(each.sha256 for each in own.flats), own.inputs.flat) == (kept, kept[:1] or None)


@pytest.mark.parametrize(
    ("fitted", "scaled", "darks", "biases", "lacking"),
    [
        (True, "c", ["ab"], "", "ag"),
        (True, "b", ["ab"], "z", "agz"),
        (False, "c", ["ab", "c"], "z", "acgz"),
        (False, "a", ["ab", "c"], "", "acg"),
    ],
)
def test_a_product_rests_on_the_darks_up_to_those_that_fitted_and_on_a_bias_if_one_needs_it(
    selected, fitted, scaled, darks, biases, lacking
):
    used = [Inputs(1), Inputs(1, darks=(("x",),), dark_fitted=fitted)]
    inputs = selected(Needs("A"), RAW, used=used, lacking="acgz", scaled=scaled)[0][1].inputs
    assert (inputs.darks, inputs.dark_fitted) == (tuple(map(tuple, darks)), fitted)
    assert (inputs.biases, inputs.lacking) == (tuple(biases), tuple(lacking))


@pytest.mark.parametrize(("suffice", "flats", "lacking"), [(True, ["pq"], "aq"), (False, ["pq", "r"], "aqr")])
def test_a_product_rests_on_the_nights_of_flats_up_to_those_that_sufficed(selected, suffice, flats, lacking):
    used = [Inputs(1, flats=(("x",),), flats_suffice=suffice)]
    inputs = selected(replace(RAW, wants_blaze=True), used=used, lacking="aqr")[0][0].inputs
    assert (inputs.flats, inputs.flats_suffice, inputs.lacking) == (tuple(map(tuple, flats)), suffice, tuple(lacking))
