"""A blaze is used, mended or set aside by how level it leaves the orders and how much of them it loses."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from calarchive.apply.spectrum import scaling
from calarchive.solver.spectrum.resampling import Order

X = np.arange(128)
GRID = 5000.0 + np.arange(512)
SAMPLES = GRID + 0.25  # 127 lie within each order
FLATS, OWN, ALREADY = "from the flats", "the file's own", "none, since the flux was divided by it already"
BY_WEIGHT = "none, so the orders were merged by weight: "


def orders_with(unknown=(), blaze=1.0, flux=1.0, step=1):
    """Make four orders side by side, with the wavelengths of GRID. The `unknown` pixels have no blaze."""
    blazes = np.tile(blaze * np.ones(128), 4)
    blazes[list(unknown)] = np.nan
    rows = zip(GRID.reshape(4, -1), blazes.reshape(4, -1), strict=True)
    return [Order(wave[::step], (flux * np.ones(128))[::step], np.ones(128), own[::step]) for wave, own in rows]


@pytest.fixture
def scale(monkeypatch):
    """Return a function that scales orders whose arches are `depth` deep, and `left` deep under their blaze."""

    def scaled(orders=None, depth=0.8, left=0.0, bends=(0, 0, 0, 0), power=1.0, normalise=False, **frame):
        monkeypatch.setattr(scaling, "arch_depth", lambda own: depth if own[0].blaze is None else left)
        monkeypatch.setattr(scaling, "shared_bends", lambda _: np.array(bends))
        monkeypatch.setattr(scaling, "bent_to_the_star", lambda own: (own, power))
        frame = {"flats": "flats", "blaze": "its blaze", "extraction": None} | frame
        channel = SimpleNamespace(array=SimpleNamespace(**frame))
        made = SimpleNamespace(blaze=frame["flats"], no_blaze="no flat", channel=channel)
        return scaling.on_one_scale(orders or orders_with(), made, SAMPLES, normalise)

    def with_arches(orders):
        """Give each order an arch of 7, but the first none."""
        return [replace(each, blaze=np.full(128, 7.0 if n else np.nan)) for n, each in enumerate(orders)]

    monkeypatch.setattr(scaling, "with_arches", with_arches)
    monkeypatch.setattr(scaling, "under_one_envelope", list)
    return scaled


def blazes(scaled):
    return [None if each.blaze is None else each.blaze[0] for each in scaled.orders]


@pytest.mark.parametrize(
    ("given", "origin", "blaze"),
    [
        ({"left": 0.2}, FLATS, 1),
        ({"flats": None}, OWN, 1),
        ({"left": 0.21}, BY_WEIGHT + "the blaze of its flats leaves arches 21% deep", 1),
        ({"left": 0.8, "flats": None}, BY_WEIGHT + "its own blaze leaves arches 80% deep", None),
        ({"left": 0.9}, BY_WEIGHT + "the blaze of its flats leaves arches 90% deep", None),
        ({"blaze": None}, BY_WEIGHT + "no flat", None),
        ({"depth": 0.19, "blaze": None}, ALREADY, None),
        ({"depth": 0.2, "blaze": None}, BY_WEIGHT + "no flat", None),
        ({"depth": 0.05, "left": 0.101}, ALREADY, None),
        ({"depth": 0.05, "left": 0.1}, FLATS, 1),
        ({"depth": 0.05, "left": 0.15, "extraction": "raw"}, FLATS, 1),
    ],
)
def test_a_blaze_serves_if_it_levels_the_orders_and_they_were_not_twice_as_level_before(scale, given, origin, blaze):
    scaled = scale(**given)
    assert (scaled.blaze, blazes(scaled)) == (origin, [blaze] * 4)
    warning = origin.replace(BY_WEIGHT, "the merged spectrum still has the blaze in it: ")
    assert scaled.warnings == ((warning,) if origin.startswith(BY_WEIGHT) else ())


def test_to_normalise_orders_without_a_blaze_take_their_own_arches_if_they_show_any(scale):
    scaled = scale(blaze=None, normalise=True)
    assert (scaled.blaze, blazes(scaled)) == ("from the star's continuum: no flat", [7] * 3)
    assert scaled.warnings[0].startswith("the blaze was taken from the star's continuum")


@pytest.mark.parametrize(("power", "said"), [(1.004, None), (0.996, None), (1.006, "1.01"), (0.994, "0.99")])
def test_a_power_of_the_blaze_is_stated_unless_it_rounds_to_one(scale, power, said):
    assert scale(power=power).blaze == (f"{FLATS}, to the power {said} that fits the star" if said else FLATS)


@pytest.mark.parametrize(("given", "count"), [({}, 1), ({"flats": None}, 0), ({"extraction": "raw"}, 0)])
def test_a_flats_blaze_that_cannot_be_checked_on_a_pipelines_flux_is_warned_of(scale, given, count):
    warnings = scale(depth=np.nan, left=np.nan, **given).warnings
    assert [each[:21] for each in warnings] == ["it shows no continuum"] * count


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("flats", "cure"), [("flats", "; take brighter flats"), (None, "")])
def test_a_loss_of_over_a_tenth_of_the_wavelengths_is_warned_of(scale, step, flats, cure):
    assert scale(orders_with(range(50), step=step), flats=flats).warnings == ()
    assert scale(orders_with(range(51), step=step), flats=flats).warnings == (
        f"10% of the wavelengths are left out of the merged spectrum, as their blaze is not known{cure}",
    )


def test_the_loss_is_a_share_of_the_wavelengths_that_have_a_flux(scale):
    orders = orders_with(range(64), flux=np.where(X < 64, 1, np.nan))
    assert scale(orders).warnings[0].startswith("25% of the wavelengths")


@pytest.mark.parametrize(
    ("flats", "cause"), [("flats", "its flats are too faint or saturated"), (None, "its own blaze is mostly empty")]
)
def test_a_blaze_that_loses_over_half_is_not_used(scale, flats, cause):
    assert len(scale(orders_with(range(256)), flats=flats).orders) == 2
    scaled = scale(orders_with(range(257)), flats=flats)
    assert (scaled.blaze, blazes(scaled)) == (BY_WEIGHT + cause, [None] * 4)


@pytest.mark.parametrize(
    ("hole", "no_flux", "flats", "is_saturated"),
    [
        ([100], -1, "flats", True),
        ([100, 101, 102], 101, "flats", True),
        ([10, 100], -1, "flats", True),
        ([100], 100, "flats", False),
        ([100], -1, None, False),
        ([10], -1, "flats", False),
        ([64], -1, "flats", False),
        ([65], -1, "flats", True),
        ([126, 127], -1, "flats", False),
    ],
)
def test_a_hole_in_the_bright_half_of_a_flats_blaze_is_saturation_if_the_star_has_flux_there(
    scale, hole, no_flux, flats, is_saturated
):
    # The blaze rises with the pixel, so its median is about that of pixel 63.
    orders = orders_with([*hole, *np.add(hole, 256)], blaze=1.0 + X, flux=np.where(no_flux == X, np.nan, 1))
    said = [each.partition(": ")[2] for each in scale(orders, flats=flats).warnings]
    assert said == ["the flats are saturated in 2 of 4 orders; take shorter ones"] * is_saturated


@pytest.mark.parametrize(
    ("given", "limit", "cause"),
    [
        ({}, 0.09, "the flats may be saturated there"),
        ({"flats": None}, 0.09, "its own blaze does not fit there"),
        ({"depth": 0.1, "blaze": None}, 0.35, "its flux was divided by a blaze in the other orders only"),
    ],
)
def test_a_bend_that_three_orders_share_is_warned_of_with_their_range(scale, given, limit, cause):
    assert scale(bends=[0, limit, 0.5, 0.5], **given).warnings == ()
    scaled = scale(bends=[0, limit + 0.001, 0.5, 0.4], **given)
    assert scaled.warnings == (
        f"3 orders from 5128 to 5511 Å keep a false bend of up to 50% once the blaze is out: {cause}; "
        "--normalise takes it out on the star",
    )
    assert len(scaled.orders) == 4
    assert scale(bends=[0.5] * 4, **given).warnings[0].startswith("4 orders from 5000")


@pytest.mark.parametrize(
    ("bends", "is_mended"), [([0, 0.09, 0.1, 0.1], False), ([0, 0.091, 0.1, 0.1], True), ([0.1] * 4, True)]
)
def test_normalising_takes_out_a_shared_bend_even_if_it_is_too_slight_to_be_warned_of(scale, bends, is_mended):
    scaled = scale(depth=0.1, blaze=None, bends=bends, normalise=True)
    expected = (f"{ALREADY}; the rest from the star's continuum", [7] * 3) if is_mended else (ALREADY, [None] * 4)
    assert (scaled.blaze, blazes(scaled), scaled.warnings) == (*expected, ())
