"""Setups are found by name or pattern, and the decision, profile or line list that applies is the one returned."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import day
from made_up_store import TICK, column, made_up_store, put, solved

from calarchive import NotFound
from calarchive.reading.profiles.profile import profile_from_text, shipped
from calarchive.solver import LineList
from calarchive.store import decisions, setups
from calarchive.store.rows import Part
from calarchive.store.schema import models as m


@pytest.fixture
def tx():
    with made_up_store() as opened:
        yield opened


def decide(tx, kind, days, setup=None, sha256=None, **options):
    return decisions.add_decision(tx, kind, "why", "me", day(days), setup_id=setup, sha256=sha256, options=options)


def profile(name):
    return profile_from_text(name, f'[match]\nINSTRUME = "{name}"')


def test_an_instruments_case_is_ignored_but_an_exact_name_is_preferred(tx):
    for instrument in ("Uves", "uves", "UVES"):
        setups.add_setup(tx, f"{instrument}/Blue", instrument, "Blue", "")
    typed = ["Uves/Blue", "uves/Blue", "UVES/Blue", "uVeS/Blue", "UVES/blue", "UVES/BLUE", "UVES/Red", "a"]
    found = [setups.setup_named(tx, each) for each in typed]
    assert [each and each.instrument for each in found] == ["Uves", "uves", "UVES", "Uves", None, None, None, "A"]


@pytest.mark.parametrize(
    ("pattern", "wanted"),
    [("Red", "Red"), ("red", "RED Red"), ("r?d*", "RED Red Red/2"), ("/", "Red/2"), ("x", ""), (None, "RED Red Red/2")],
)
def test_an_exact_name_comes_before_a_wildcard_and_that_before_a_part(pattern, wanted):
    assert setups.names_matching(["RED", "Red", "Red/2"], pattern) == set(wanted.split())


def test_a_setup_brings_its_settings_and_is_in_use_while_it_has_a_current_solution(tx):
    setting = setups.add_setup(tx, "B#1", "B", "", "", 2)
    solved(tx, 0), solved(tx, 0, setup_id=3, superseded_at=day(60))
    assert list(setups.find_setups(tx, None).values()) == ["A", "B", "B#1", "C"]
    assert [list(setups.find_setups(tx, each)) for each in ("B", "B#1")] == [[2, setting], [setting]]
    assert setups.setups_in_use(tx) == {2: "B"}


def test_cards_and_the_first_location_are_one_setups_own(tx):
    for setup, source in ((1, "a"), (3, "c"), (2, "first"), (2, "second")):
        solved(tx, 0, setup_id=setup, channel={"source": source})
    setups.set_cards(tx, 2, {"GRATING": 1})
    assert (column(tx, m.Setup.cards), setups.first_location(tx, 2)) == ([None, {"GRATING": 1}, None], "first")


@pytest.mark.parametrize(
    ("count", "ending"), [(0, "has none"), (12, "S10, S11"), (13, "S10, S11 and 1 more"), (26, "S11 and 14 more")]
)
def test_a_miss_names_up_to_twelve_setups_and_counts_the_rest(tx, count, ending):
    for n in range(count):
        solved(tx, 0, setup_id=put(tx, m.Setup, name=f"S{n:02}"))
    with pytest.raises(NotFound, match=f"^no setup matches 'zzz'; the archive .*{ending}$"):
        setups.find_setups(tx, "zzz")


@pytest.mark.parametrize(
    ("typed", "meant"), [("UVSE", "UVES"), ("*bleu*", "blue"), ("391", "390"), ("uves/bleu/390", "UVES/blue/390")]
)
def test_a_miss_suggests_the_nearest_part_of_a_name(tx, typed, meant):
    solved(tx, 0, setup_id=put(tx, m.Setup, name="UVES/blue/390"))
    with pytest.raises(NotFound, match=rf"did you mean '{meant}'\? The archive"):
        setups.find_setups(tx, typed)


def test_a_files_decisions_come_oldest_first_with_their_part_and_options(tx):
    decisions.add_decision(tx, "flag", "bad", "me", day(1), sha256="a", part=Part("0", [1]))
    decide(tx, "resolve", 2, sha256="a", m0=70)
    found = decisions.decisions_about(tx, "ab")
    assert found["a"] == [
        (1, "flag", "bad", "me", day(1), Part("0", [1]), {}),
        (2, "resolve", "why", "me", day(2), None, {"m0": 70}),
    ]
    assert (found["b"], column(tx, m.Decision.options)) == ([], [None, {"m0": 70}])


def test_the_last_site_of_any_setup_of_the_instrument_applies(tx):
    decide(tx, "site", 1, 2, n=1)
    decide(tx, "site", 2, put(tx, m.Setup, name="B/red", instrument="B"), n=2)
    for kind, setup in (("site", 1), ("site", 3), ("policy", 2), ("target", 2)):
        decide(tx, kind, 0, setup, n=9)
    moments = (day(1) - TICK, day(1), day(3), None)
    assert [decisions.site_decision(tx, "B", each) for each in moments] == [None, {"n": 1}, {"n": 2}, {"n": 2}]


def test_the_last_coordinates_of_that_star_apply(tx):
    for n in (1, 2):
        decide(tx, "target", n, object="b", n=n)
    for kind, star in (("target", "a"), ("target", "c"), ("site", "b"), ("undo", "b")):
        decide(tx, kind, 0, object=star, n=9)
    decide(tx, "target", 0, n=9)
    found = [decisions.target_decision(tx, "b", each) for each in (day(1) - TICK, day(1), day(3), None)]
    assert [each and each["n"] for each in found] == [None, 1, 2, 2]
    assert decisions.target_decision(tx, None, None) is None


def test_a_setup_is_retired_from_that_decision_until_it_is_brought_back(tx):
    decide(tx, "retire", 1, 2, since=day(0).isoformat())
    decide(tx, "policy", 1, 2), decide(tx, "unretire", 1, 1), decide(tx, "unretire", 3, 2)
    moments = (day(1) - TICK, day(1), day(2), day(3))
    assert [decisions.retired_since(tx, [2], each) for each in moments] == [None, day(0), day(0), None]


def test_the_policies_are_those_made_for_these_setups_by_then(tx):
    for kind, days, setup in (("policy", 1, 2), ("policy", 2, 2), ("policy", 1, 1), ("break", 1, 2), ("site", 1, 2)):
        decide(tx, kind, days, setup)
    found = [decisions.policy_decisions(tx, [2], each) for each in (day(0), day(1), day(3), None)]
    assert [[row.id for row in each] for each in found] == [[], [1], [1, 2], [1, 2]]


def test_a_start_file_is_one_that_a_decision_about_a_frame_names_by_its_hash(tx):
    decide(tx, "ingest", 1, sha256="a", start="/w.fits", start_sha256="w")
    decide(tx, "ingest", 1, sha256="b", start="own")
    assert decisions.start_files(tx) == {"w": "/w.fits"}


def test_the_profiles_in_force_are_ranked_by_their_nearest_standing_arc(tx):
    arcs = {"a": [(1, None), (8, None)], "b": [(4, None), (9, day(60))], "c": [(5, None), (6, None)], "d": []}
    for name, own in arcs.items():
        for _ in range(2):
            decisions.add_profile(tx, profile(name))
        for days, ended in own:
            about = {"observed_at": day(days), "withdrawn_at": ended, "ingested_at": day(50)}
            put(tx, m.Frame, sha256=str(days), profile_sha256=profile(name).sha256, **about)

    def ranked(as_of=None, near=None):
        return "".join(each.name for each in decisions.profiles_in_force(tx, as_of, near))

    assert [ranked(each) for each in (None, day(50) - TICK, day(50), day(60))] == ["acb", "", "bac", "acb"]
    assert [ranked(near=day(each)) for each in (0, 4, 4.75, 7.5)] == ["abc", "bca", "cba", "acb"]
    assert decisions.profiles_in_force(tx, None)[0] == replace(profile("a"), from_archive=True)
    assert decisions.profiles_in_force(tx, None)[0].from_archive
    assert decisions.profiles_ever_used(tx) == {profile(name).sha256 for name in "abc"}


def test_a_profile_is_adopted_only_by_the_frames_that_name_it_and_have_none(tx):
    frames = (("a", None), ("b", None), ("b", "its own"), ("c", None), (shipped()[0].name, None))
    for n, (name, sha256) in enumerate(frames):
        put(tx, m.Frame, sha256=str(n), profile=name, profile_sha256=sha256)
    for each in (profile("b"), profile("unused"), shipped()[0]):
        decisions.adopt_profile(tx, each)
    assert column(tx, m.Frame.profile_sha256) == [None, profile("b").sha256, "its own", None, None]
    assert column(tx, m.Profile.name) == ["b"]


def test_a_line_list_is_stored_once_and_found_by_its_id_or_its_hash(tx):
    lists = [LineList.of(np.arange(20.0) + 5000 + n, medium="vacuum", species=["Hα"] * 20) for n in range(3)]
    assert [decisions.add_line_list(tx, each) for each in lists * 2] == [2, 3, 4] * 2
    for n, each in enumerate(lists, 2):
        for key in (n, each.sha256):
            back = decisions.load_line_list(tx, key)
            assert (back.sha256, back.species[0]) == (each.sha256, "Hα")
