"""How far the solutions must move with a card for it to be a setting; and how a setting is then known and named."""

import numpy as np
import pytest
from conftest import C_M_S, day
from pytest import approx

from calarchive.history.configurations import setups
from calarchive.history.configurations.keywords import Keyword, SolvedArc, find_keywords, grouped
from calarchive.reading.headers.setting_cards import SettingCards


def cards(**values):
    return SettingCards(values, "arc.fits", None)


def found(shifts_px, hours=24, **columns):
    arcs = []
    for n, shift in enumerate(shifts_px):
        own = cards(**{name: values[n] for name, values in columns.items() if values[n] is not None})
        arcs.append(SolvedArc(day(n * hours / 24), 60, own, np.array([0, 8.5 + 1000 * shift / C_M_S]).tobytes(), 1000))
    return find_keywords(arcs)


@pytest.mark.parametrize(
    ("name", "pattern", "hours", "wobble_px", "least_px"),
    [
        ("FIBER", "AB", 24, 0, 0.03),
        ("GRATING", "AB", 24, 0, 1),
        ("TILT", "AB", 24, 0, 3),
        ("GRATING", "AABB", 24, 0, 0.3),
        ("TILT", "AABB", 24, 0.2, 1),
        ("XQ", "AABB", 1, 0, 20),
        ("XQ", "AABB", 24, 5, 40),
        ("XQ", "AABBAA", 1.9, 0, 0.05),
        ("XQ", "AABBAA", 2.1, 0, 20),
        ("XQ", "AABBAABB", 24, 0, 1),
        ("XQ", "AABBCC", 1, 0, 20),
        ("XQ", "AABBCD", 24, 0, 20),
    ],
)
def test_the_least_movement_that_makes_a_card_a_setting(name, pattern, hours, wobble_px, least_px):
    def is_setting(step_px):
        level = np.array([ord(each) - ord("A") for each in pattern])
        wobble = wobble_px * (np.arange(len(pattern)) % 2)
        return found(level * (step_px + wobble_px) + wobble, hours, **{name: pattern}) == [Keyword((name,), None)]

    assert [is_setting(least_px * factor) for factor in (0.97, 1.03)] == [False, True]


@pytest.mark.parametrize("values", ["AB", "AAB", "AABBCDE", [1.0, 2.0, 3.0, 4.0], ["A", "A", None, None]])
def test_a_nameless_card_whose_values_seldom_repeat_is_no_setting(values):
    assert found([100 * list(dict.fromkeys(values)).index(each) for each in values], XQ=values) == []


def test_the_best_name_stands_for_cards_that_change_together_and_others_are_sought_within_its_groups():
    columns = {"TILT": "AAAABBBB", "GRATING": "CCCCDDDD", "GRISM": "FFFFEEEE", "FIBER": "ABABABAB", "XQ": "AAAABBBB"}
    assert found([0, 1, 0, 1, 50, 51, 50, 51], **columns) == [
        Keyword(("FIBER",), None),
        Keyword(("GRATING", "GRISM"), None),
    ]


def test_readings_that_wander_are_grouped_at_half_of_the_gap_between_their_clusters():
    readings, shifts = [100.0, 101.0, 102.0, 202.0, 203.0, 204.0], [0, 0, 0, 50, 50, 50]
    assert found(shifts, GRATENC=readings) == [Keyword(("GRATENC",), 50)]
    assert found(shifts, XQ=readings[::-1]) == []
    assert grouped([1.0, 1.002, "B", None, 2.0, "A"], None).tolist() == [0, 0, 4, -1, 1, 3]
    assert grouped([7.0, 1.0, 3.0, 9.5], 2).tolist() == [1, 0, 0, 2]


@pytest.mark.parametrize(
    ("readings", "gap", "slack", "label"),
    [
        ([63.52], None, 0.03176, "63.52"),
        ([63.48, 63.54], None, 0.12, "63.5"),
        ([-4000.0], None, 2, "-4000"),
        ([101.2, 103.1], 5, 2.5, "102"),
        ([-0.02, 0.01], 100, 0.06, "0"),
    ],
)
def test_a_setting_is_known_by_its_readings_with_some_slack(readings, gap, slack, label):
    rule = setups._rule("GRATANG", gap, [cards(), *(cards(GRATANG=each) for each in readings)])
    assert rule == {"low": readings[0], "high": readings[-1], "slack": approx(slack), "gap": gap, "named": True}
    assert setups._label(rule) == label
    tried = [
        end + way * slack * factor for end, way in ((readings[0], -1), (readings[-1], 1)) for factor in (0.99, 1.01)
    ]
    assert [setups._fits(each, rule) for each in (*tried, "A", None)] == [True, False, True, False, False, False]


def test_a_setting_may_be_a_word_or_the_lack_of_a_card():
    rule = setups._rule("XQ", None, [cards(XQ="red")])
    assert (rule, setups._label(rule), setups._rule("XQ", None, [cards()])) == (
        {"text": "RED", "named": False},
        "RED",
        None,
    )
    tried = [("RED", rule), ("BLUE", rule), ("TAN", rule), (None, None), ("RED", None)]
    assert [setups._fits(*each) for each in tried] == [True, False, False, True, False]
