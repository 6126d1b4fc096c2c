"""A product's watches reach as far as a new arc, dark or flat could alter its inputs, here worked out by hand."""

from types import SimpleNamespace

import pytest
from conftest import day

from calarchive import Rules
from calarchive.apply import watching
from calarchive.apply.stations import Strangers
from calarchive.light import ETALON, LAMP
from calarchive.store.rows import Inputs, NamedStar, Needs
from calarchive.store.watches import BIASES, DARKS, EARLIEST, FLATS, LAMPS, LATEST, MASTERS, MODES

HOUR, ALWAYS = 1 / 24, (None, None)


def spans(watches):
    """Return each watch's first and last day by (what, setup), with None for an end that is open."""

    def days(time):
        return None if time in (EARLIEST, LATEST) else pytest.approx((time - day(0)).total_seconds() / 86400)

    assert all(each.since < each.until for each in watches)
    return {(each.what, each.setup): (days(each.since), days(each.until)) for each in watches}


@pytest.fixture
def arc_spans(monkeypatch):
    """Watch a frame of day 100. `used` has the arcs of each channel, and an arc's ID is its day."""

    def found(lamps, used, etalons=(), strangers=None, reference=None, **rules):
        def kind(light):
            times = [SimpleNamespace(observed_at=day(n)) for n in (lamps if light == LAMP else etalons)]
            return SimpleNamespace(
                has=lambda only: bool(times),
                around=lambda time, count, only: (
                    [each for each in times if each.observed_at <= time][-count:],
                    [each for each in times if each.observed_at > time][:count],
                ),
            )

        timeline = SimpleNamespace(tx=None, setup_id=1, of=kind, kinds=lambda: [kind(LAMP), kind(ETALON)])
        store = {
            "Timeline": lambda *_: timeline,
            "solution_row": lambda _, n: SimpleNamespace(observed_at=day(n), setup_id=1, frame_id=n, station="here"),
            "watched_name": lambda *_: "sim",
            "setup_named": lambda *_: None,
            "with_policy": lambda _, own: own,
        }
        for name, function in store.items():
            monkeypatch.setattr(watching, name, function)
        monkeypatch.setattr(Strangers, "to", lambda *_: strangers or Strangers())
        choices = [SimpleNamespace(id=a, second_id=b, age_hours=24 * abs(a - 100)) for a, b in used]
        selections = [SimpleNamespace(choice=each, needs=Needs("SIM", reference)) for each in choices]
        return spans(watching.arc_watches(None, day(100), selections, Rules(**rules)))

    return found


@pytest.mark.parametrize(
    ("lamps", "used", "options", "span"),
    [
        ([90, 99, 105, 110], [(99, None)], {}, (99 - HOUR, 105)),
        ([90, 95, 101, 110], [(101, None)], {}, (95, 101 + HOUR)),
        ([99, 105], [(99, 105)], {"interpolate": True}, (95 - HOUR, 105 + HOUR)),
        ([99], [(99, None)], {}, (99 - HOUR, None)),
        ([101], [(101, None)], {}, (None, 101 + HOUR)),
        ([99, 105], [(99, None)], {"interpolate": True}, ALWAYS),
        ([100, 105], [(100, None)], {"interpolate": True}, (100 - HOUR, 105)),
        ([99, 105], [(99, None)], {"strangers": Strangers(("here",))}, ALWAYS),
        ([99, 105], [(99, None)], {"strangers": Strangers((), ("twin",))}, (85 - HOUR, 115 + HOUR)),
        ([99, 105], [(99, None), (105, None)], {}, ALWAYS),
        ([99, 105], [(99, None), (99, 105)], {}, (95 - HOUR, 105 + HOUR)),
    ],
)
def test_arcs_are_watched_out_to_the_nearest_on_either_side_and_a_first_etalon_always(
    arc_spans, lamps, used, options, span
):
    assert arc_spans(lamps, used, **options) == {(LAMPS, "sim"): span, (MODES, "sim"): ALWAYS}


def test_with_both_kinds_of_light_the_forty_arcs_of_the_history_are_watched_and_the_reference_fibres_too(arc_spans):
    found = arc_spans(range(200), [(100, None)], etalons=range(0, 200, 2), reference="SIM/Cal")
    assert found == {(what, setup): (22, 180) for what in (LAMPS, MODES) for setup in ("sim", "sim/cal")}


def frames(*days):
    return [SimpleNamespace(observed_at=day(each), station=None) for each in days]


@pytest.mark.parametrize(
    ("tried", "suffice", "changes", "span"),
    [
        (1, True, {}, (99 - 16.5 * HOUR, 101 + 16.5 * HOUR)),
        (2, True, {}, (95 - 16.5 * HOUR, 105 + 16.5 * HOUR)),
        (2, False, {}, (None, 105 + 16.5 * HOUR)),
        (0, False, {"any_exist": False}, ALWAYS),
        (1, True, {"are_borrowed": True}, ALWAYS),
    ],
)
def test_flats_are_watched_a_night_and_a_series_beyond_the_furthest_that_was_tried(tried, suffice, changes, span):
    flats = {"nights": [frames(99, 99.5), frames(95)], "are_borrowed": False, "any_exist": True} | changes
    selection = SimpleNamespace(
        needs=Needs("SIM", wants_blaze=True),
        choice=SimpleNamespace(observed_at=day(100)),
        blaze_flats=SimpleNamespace(name="sim", setup="sim", **flats),
    )
    found = spans(watching.night_watches(day(7), selection, Inputs(1, flats=((),) * tried, flats_suffice=suffice)))
    assert found == {(what, "sim"): span for what in ((FLATS, LAMPS, MODES) if flats["any_exist"] else (FLATS,))}


@pytest.mark.parametrize(
    ("tried", "fitted", "mismatch", "biases", "dark_span", "bias_span"),
    [
        (1, True, None, [97], (97.5, 102.5), None),
        (1, False, None, [97], (70, 130), None),
        (1, True, "warmer", [97], (70, 130), None),
        (2, True, None, [97], (70, 130), (95.5, 104.5)),
        (2, True, None, [], (70, 130), (70, 130)),
    ],
)
def test_darks_are_watched_for_thirty_days_unless_the_first_series_fitted(
    monkeypatch, tried, fitted, mismatch, biases, dark_span, bias_span
):
    monkeypatch.setattr(watching.darks, "mismatch", lambda *_: mismatch)
    monkeypatch.setattr(watching.darks, "needs_bias", lambda row, _: row.observed_at == day(90))
    dark = SimpleNamespace(darks=[frames(99, 98), frames(90)], biases=frames(*biases), cameras=["own", "shared"])
    selection = SimpleNamespace(needs=Needs("SIM", camera="a camera"), dark=dark)
    found = spans(watching.night_watches(day(100), selection, Inputs(1, darks=((),) * tried, dark_fitted=fitted)))
    assert (found[DARKS, "shared"], found.get((BIASES, "shared"))) == (dark_span, bias_span)
    assert found[DARKS, "own"] == found[MASTERS, "own"] == found[MASTERS, "shared"] == (70, 130)


@pytest.mark.parametrize(
    ("star", "keys"), [(None, []), (NamedStar("vega", (), True), []), (NamedStar("vega", (), False), ["vega"])]
)
def test_a_stars_coordinates_are_watched_unless_the_product_was_given_its_own(star, keys):
    assert [each.setup for each in watching.target_watches(Needs("SIM", star=star))] == keys
