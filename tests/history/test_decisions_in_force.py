"""The decisions that are in force for a part of a file follow from their order, their kinds and their parts."""

from types import SimpleNamespace

import pytest
from conftest import day

from calarchive.errors import BadRequest
from calarchive.history import decisions
from calarchive.history.decisions import Instructions, instructions, is_flagged, is_withdrawn, status_decision
from calarchive.store.rows import DecisionRow, Part

RED, BLUE = Part("0", [0, 1]), Part("0", [2, 3])


def made(*said):
    """Make decisions, numbered from 1, from kinds or from (kind, part, options)."""
    whole = [(each, None, {}) if isinstance(each, str) else each for each in said]
    return [DecisionRow(n + 1, kind, "why", "al", day(n), *rest) for n, (kind, *rest) in enumerate(whole)]


@pytest.mark.parametrize(
    ("said", "in_force", "flagged"),
    [
        ([], None, False),
        (["flag", "resolve"], 1, True),
        (["flag", "unflag"], None, False),
        (["flag", "accept"], 2, False),
        (["accept", "flag", "unflag"], None, False),
        (["flag", "unflag", "flag"], 3, True),
        (["flag", ("unflag", BLUE, {})], 1, True),
        ([("flag", Part("0", [1, 2]), {})], 1, True),
        ([("flag", Part("1", [0, 1]), {})], None, False),
    ],
)
def test_the_last_flag_or_acceptance_that_touches_a_part_holds(said, in_force, flagged):
    found = status_decision(made(*said), RED)
    assert (found and found.id, is_flagged(made(*said), RED)) == (in_force, flagged)


def test_a_later_option_overrules_the_same_one_until_it_is_undone():
    said = [("ingest", None, {"hdu": "1", "m0": 90}), ("resolve", RED, {"m0": 91}), ("refile", None, {"hdu": "2"})]
    assert instructions(made(*said), RED) == instructions(made(*said)) == Instructions(hdu="2", m0=91)
    assert instructions(made(*said), BLUE) == Instructions(hdu="2", m0=90)
    assert instructions(made(*said, ("undo", None, {"undoes": 3})), RED) == Instructions(hdu="1", m0=91)


def sort(kind):
    return "sort", None, {"as": kind}


@pytest.mark.parametrize(
    ("said", "withdrawn"),
    [
        ([], False),
        (["withdraw", "resolve"], True),
        (["withdraw", "refile"], False),
        (["withdraw", "refile", "withdraw"], True),
        ([sort("arc"), sort("flat")], True),
        ([sort("flat"), sort("arc")], False),
    ],
)
def test_a_file_is_no_arc_once_it_is_withdrawn_or_sorted_as_a_flat(said, withdrawn):
    assert is_withdrawn(made(*said)) is withdrawn


@pytest.fixture
def record(monkeypatch):
    """Return the reason and the name that would be stored, on a machine that does not know its user."""

    def nobody():
        raise KeyError

    def recorded(kind, reason, by, token=None):
        monkeypatch.setattr(decisions, "caller", SimpleNamespace(current=lambda: SimpleNamespace(name=token)))
        monkeypatch.setattr(decisions, "getpass", SimpleNamespace(getuser=nobody))
        monkeypatch.setattr(decisions, "stamp", lambda tx: day(0))
        monkeypatch.setattr(decisions, "add_decision", lambda tx, kind, reason, by, time: (reason, by))
        return decisions.record(None, kind, reason, by)

    return recorded


@pytest.mark.parametrize(
    ("kind", "by", "token", "stored"),
    [
        ("flag", "al", None, ("dim", "al")),
        ("flag", None, "pipe", ("dim", "pipe")),
        ("flag", "pipe", "pipe", ("dim", "pipe")),
        ("flag", "al", "pipe", ("dim (for al)", "pipe")),
        ("undo", "calarchive", "pipe", ("dim", "calarchive")),
        ("ingest", None, None, ("dim", "?")),
        ("flag", "a\0l\udcff", None, ("dim", "a l\\udcff")),
    ],
)
def test_a_client_decides_under_its_tokens_name(record, kind, by, token, stored):
    assert record(kind, "dim", by, token) == stored


@pytest.mark.parametrize(("reason", "by", "words"), [(" ", "al", "needs a reason"), ("dim", None, "give it with --by")])
def test_a_flag_needs_a_reason_and_a_name(record, reason, by, words):
    with pytest.raises(BadRequest, match=words):
        record("flag", reason, by)
