"""Arcs are divided among the settings that their cards and solutions show, and a frame finds its own among them."""

import logging

import pytest
from conftest import day
from ideal_arcs import add_arc, setup_id, writing

from calarchive.errors import BadRequest, NoAnswer
from calarchive.history.configurations import setups
from calarchive.history.configurations.setups import one_setup, review, setup_for_arc, setup_for_science
from calarchive.reading.headers.setting_cards import SettingCards
from calarchive.store.clock import stamp
from calarchive.store.setups import add_setup, all_setups, set_cards, setup_named
from calarchive.store.solutions.query import solution_rows
from calarchive.store.solutions.save import supersede


@pytest.fixture
def tx():
    with writing() as opened:
        yield opened


def cards(**values):
    return SettingCards(values, "star.fits", None)


def setting(tx, label, named=True, has_arc=True, **texts):
    """Make a setting of SPEC that is known by these cards."""
    made = add_setup(tx, f"SPEC/{label}", "SPEC", "", label, setup_id(tx))
    set_cards(tx, made, {card: {"text": text, "named": named} for card, text in texts.items()})
    if has_arc:
        add_arc(tx, made, setup=f"SPEC/{label}")
    return made


def for_star(tx, name="SPEC", as_of=None, **values):
    return setup_for_science(tx, name, cards(**values), as_of)


def reviewed(tx, *days):
    """Review SPEC around these days, and return each solution's setup, less "SPEC/", in order of id."""
    review(tx, setup_id(tx), [day(each) for each in days or [0]], stamp(tx))
    rows, known = solution_rows(tx, range(1, 100)), all_setups(tx)
    return [known[rows[each].setup_id].name.removeprefix("SPEC/") for each in sorted(rows)]


def add_fibres(tx, pattern, start=0, apart_m_s=500, **more):
    """Add an arc a day, of the fibres that the letters name."""
    for n, fibre in enumerate(pattern):
        add_arc(tx, start + n, apart_m_s * "ABC".index(fibre), header={"FIBER": fibre}, **more)


def test_a_pattern_means_the_one_setup_that_has_arcs(tx):
    setup_id(tx, "SPEC/blue"), setup_id(tx, "SPEC/green")
    assert one_setup(tx, "SPEC", None) == "SPEC/blue"
    add_arc(tx, 0, setup="SPEC/red")
    assert one_setup(tx, "SPEC", None) == "SPEC/red"
    add_arc(tx, 0, setup="SPEC/green")
    with pytest.raises(BadRequest, match=r"'SPEC' matches several setups: SPEC/green, SPEC/red$"):
        one_setup(tx, "SPEC", None)


def test_an_exact_name_is_meant_though_its_settings_have_arcs_too(tx):
    setting(tx, "A", FIBER="A")
    assert one_setup(tx, "SPEC", None) == "SPEC/A"
    add_arc(tx, 0)
    assert one_setup(tx, "SPEC", None) == "SPEC"


def test_a_star_of_an_undivided_setup_gets_its_stored_name_whatever_its_cards(tx):
    add_arc(tx, 0)
    assert (for_star(tx, "spec", FIBER="B"), for_star(tx, "OTHER", FIBER="B")) == ("SPEC", "OTHER")


def test_a_star_gets_the_setting_that_all_of_its_cards_fit(tx):
    for fibre, grating in ("AR", "AS", "BR"):
        setting(tx, fibre + grating, FIBER=fibre, GRATING=grating)
    found = [for_star(tx, FIBER=fibre, GRATING=grating) for fibre, grating in ("AR", "AS", "BR")]
    assert found == ["SPEC/AR", "SPEC/AS", "SPEC/BR"]
    assert (for_star(tx, FIBER="B"), for_star(tx, FIBER="B", as_of=day(-1))) == ("SPEC/BR", "SPEC")
    listed = "and the arcs' settings are SPEC/AR, SPEC/AS, SPEC/BR"
    with pytest.raises(NoAnswer, match=f"^it has FIBER = B, GRATING = S, {listed}; ingest an arc of its own"):
        for_star(tx, FIBER="B", GRATING="S")
    with pytest.raises(NoAnswer, match=f"^it has FIBER = A, no GRATING, {listed}; name the right one"):
        for_star(tx, FIBER="A")


def test_only_a_card_with_a_telling_name_rules_a_star_out_by_an_unknown_value(tx):
    own = setting(tx, "A", named=False, XQ="A")
    assert for_star(tx, XQ="Z") == "SPEC/A"
    set_cards(tx, own, {"XQ": {"text": "A", "named": True}})
    with pytest.raises(NoAnswer, match="ingest an arc of its own"):
        for_star(tx, XQ="Z")


def test_a_star_that_lacks_the_card_goes_with_the_arcs_that_lack_it(tx):
    setting(tx, "A", named=False, XQ="A")
    add_arc(tx, 0)
    assert (for_star(tx), for_star(tx, XQ="A")) == ("SPEC", "SPEC/A")
    with pytest.raises(NoAnswer, match="are SPEC/A, SPEC; name the right one"):
        for_star(tx, XQ="Z")


def test_an_arc_goes_to_the_fitting_setting_with_most_cards_or_waits_in_the_parent(tx):
    add_arc(tx, 0, setup="OTHER")
    parent, loose, strict = setup_id(tx), setting(tx, "A", FIBER="A"), setting(tx, "Z", FIBER="A", GRATING="R")
    setting(tx, "B", has_arc=False, FIBER="B")
    add_arc(tx, 0)
    tried = [{"FIBER": "A", "GRATING": "R"}, {"FIBER": "A", "GRATING": "S"}, {"FIBER": "B"}, {"GRATING": "R"}]
    assert [setup_for_arc(tx, parent, cards(**each)) for each in tried] == [strict, loose, parent, parent]


def test_fibres_get_a_setup_each_and_an_arc_without_the_card_stays(tx, caplog):
    add_fibres(tx, "AB")
    add_arc(tx, 2)
    add_arc(tx, 3, setup="OTHER")
    caplog.set_level(logging.INFO, "calarchive")
    for _ in range(2):  # the second review moves nothing, and says nothing
        assert reviewed(tx) == ["FIBER=A", "FIBER=B", "SPEC", "OTHER"]
        (said,) = caplog.messages
        assert said.endswith("now in the setups SPEC, SPEC/FIBER=A, SPEC/FIBER=B")
    rules = {"FIBER": {"text": "B", "named": True}}
    assert setup_named(tx, "SPEC/FIBER=B")[2:] == ("SPEC", "", "FIBER=B", 1, rules)


def test_a_division_judges_the_arcs_again_in_their_new_setups(tx):
    add_fibres(tx, "ABAB", status="suspect")
    reviewed(tx)
    assert {row.status for row in solution_rows(tx, range(1, 5)).values()} == {"accepted"}


@pytest.mark.parametrize(
    ("second", "is_divided"),
    [
        ({"status": "flagged"}, True),
        ({"status": "rejected"}, False),
        ({"recipe": {"seed": 1}}, False),
        ({"modes": {"etalon": True}}, False),
        ({"profile": "harps"}, False),
        ({"profile": "our-own"}, True),
        ({"apart_m_s": 10}, False),
    ],
)
def test_only_lamps_that_were_solved_blind_and_read_by_no_shipped_profile_show_a_setting(tx, second, is_divided):
    add_fibres(tx, "A")
    add_fibres(tx, "B", 1, **second)
    assert reviewed(tx) == (["FIBER=A", "FIBER=B"] if is_divided else ["SPEC", "SPEC"])


def test_cards_that_change_together_are_all_kept_and_the_first_gives_the_name(tx):
    add_arc(tx, 0, header={"GRATING": "R", "GRISM": "X"})
    add_arc(tx, 1, 50_000, header={"GRATING": "S", "GRISM": "Y"})
    add_arc(tx, 2, status="rejected", header={"GRATING": "S"})
    assert reviewed(tx) == ["GRATING=R", "GRATING=S", "GRATING=S"]
    assert setup_named(tx, "SPEC/GRATING=S").cards["GRISM"]["text"] == "Y"


def test_a_setup_without_arcs_is_not_divided(tx):
    assert reviewed(tx) == []


def test_a_division_is_undone_once_its_evidence_is_withdrawn(tx):
    add_fibres(tx, "AAB")
    reviewed(tx)
    supersede(tx, [3], stamp(tx))
    assert reviewed(tx)[:2] == ["SPEC", "SPEC"]


def test_a_setting_keeps_its_name_while_its_readings_widen(tx):
    add_arc(tx, 0, header={"GRATANG": 63.521})
    add_arc(tx, 1, 9000, header={"GRATANG": 70.0})
    assert reviewed(tx) == ["GRATANG=63.521", "GRATANG=70"]
    for n, reading in enumerate((63.54, 63.56)):
        add_arc(tx, 2 + n, header={"GRATANG": reading})
    assert reviewed(tx) == ["GRATANG=63.521", "GRATANG=70", "GRATANG=63.521", "GRATANG=63.521"]
    rule = setup_named(tx, "SPEC/GRATANG=63.521").cards["GRATANG"]
    assert (rule["low"], rule["high"]) == (63.521, 63.56)


def test_a_second_setting_divides_the_first_and_both_are_in_the_names(tx):
    for n, (fibre, grating) in enumerate(("AR", "BR", "AS", "BS")):
        add_arc(tx, n, 500 * (n % 2) + 50_000 * (n // 2), header={"FIBER": fibre, "GRATING": grating})
        found = reviewed(tx)
    assert found == [f"FIBER={fibre}/GRATING={grating}" for fibre, grating in ("AR", "BR", "AS", "BS")]


def test_a_setting_that_another_card_now_tells_gets_that_cards_name(tx):
    for n, grating in enumerate("RS"):
        setting(tx, f"TILT={grating}", has_arc=False, TILT=grating)
        add_arc(tx, n, 50_000 * n, header={"GRATING": grating})
    assert reviewed(tx) == ["GRATING=R", "GRATING=S"]


def test_a_setting_takes_its_own_old_name_again_but_not_that_of_another_setup(tx):
    own = setting(tx, "FIBER=A", has_arc=False)
    setup_id(tx, "SPEC/FIBER=B")
    add_fibres(tx, "AB")
    assert reviewed(tx) == ["FIBER=A", "FIBER=B'"]
    assert all_setups(tx)[own].cards == {"FIBER": {"text": "A", "named": True}}


class TestALongHistory:
    """Only the three arcs on either side of a time are searched."""

    @pytest.fixture(autouse=True)
    def narrow(self, monkeypatch):
        monkeypatch.setattr(setups, "WINDOW", 3)

    def test_a_setting_is_found_within_the_window_and_then_holds_for_every_arc(self, tx):
        add_fibres(tx, "BAAAAAA")
        assert set(reviewed(tx, 3)) == {"SPEC"}
        assert reviewed(tx, 2) == ["FIBER=B", *["FIBER=A"] * 6]

    def test_a_batch_is_searched_along_its_whole_length(self, tx):
        add_fibres(tx, "AAAAAB")
        assert reviewed(tx, 3, 2, 1, 0) == [*["FIBER=A"] * 5, "FIBER=B"]

    @pytest.mark.parametrize(("pattern", "setup"), [("AAB", "SPEC"), ("AAAB", "FIBER=A")])
    def test_a_division_stands_without_evidence_if_the_window_may_not_hold_all_arcs(self, tx, pattern, setup):
        add_fibres(tx, pattern)
        reviewed(tx, 3)
        supersede(tx, [len(pattern)], stamp(tx))
        assert reviewed(tx, 3)[0] == setup

    def test_even_a_single_setting_stands(self, tx):
        setting(tx, "FIBER=A", has_arc=False, FIBER="A")
        add_fibres(tx, "AAA", setup="SPEC/FIBER=A")
        assert reviewed(tx, 2) == ["FIBER=A"] * 3

    def test_an_arc_with_a_new_value_of_a_known_card_gets_a_setup_without_evidence(self, tx):
        add_fibres(tx, "ABAB")
        reviewed(tx)
        add_fibres(tx, "C", 4, status="rejected")
        assert reviewed(tx, 4) == [f"FIBER={each}" for each in "ABABC"]

    def test_a_new_setting_is_added_to_those_that_are_known(self, tx):
        for n, fibre in enumerate("ABAB"):
            add_arc(tx, n, 500 * (n % 2), header={"FIBER": fibre, "GRATING": "R"})
        reviewed(tx)
        add_arc(tx, 4, 50_000, "SPEC/FIBER=A", header={"FIBER": "A", "GRATING": "S"})
        assert reviewed(tx, 4) == [f"FIBER={a}/GRATING={b}" for a, b in ("AR", "BR", "AR", "BR", "AS")]

    @pytest.mark.parametrize("header", [{}, {"FIBER": "B"}])
    def test_no_arc_is_moved_unless_one_with_a_known_card_waits_in_the_parent(self, tx, header):
        add_fibres(tx, "ABAB")
        reviewed(tx)
        add_arc(tx, 4, setup="SPEC/FIBER=A", header={"FIBER": "B"})
        add_arc(tx, 5, header=header)
        assert reviewed(tx, 4)[4:] == (["FIBER=B", "FIBER=B"] if header else ["FIBER=A", "SPEC"])
