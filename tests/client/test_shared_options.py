"""The options that calls share are checked once and cannot change afterward, and so are a caller's rights."""

import logging
import math
from dataclasses import FrozenInstanceError, fields
from datetime import UTC, datetime
from pathlib import Path

import pytest

import calarchive
from calarchive import BadRequest, Filter, ReadOptions, Rules, Settings, caller
from calarchive.caller import Caller
from calarchive.errors import NotAllowed
from calarchive.light import COMB, ETALON, LAMP
from calarchive.limits import Limits
from calarchive.named import File, Mention, Named, Place, is_relative
from calarchive.outcome import Outcome, numbering
from calarchive.solver import LineList
from calarchive.store.rows import Camera, Inputs, NamedStar, Needs, Recipe, Shift
from calarchive.store.solutions.timeline import Only

OPTIONS = [ReadOptions(), Settings(), Rules(), Filter(), Limits()]
SHARED = [Caller(), LAMP, File.of(Path("a"), "a", b""), Mention("a", "a"), Named(), Place("host", "a"), Only()]
STORED = [Recipe("a"), Shift(0), Camera("a", 1, 1, 1, 1), NamedStar("a", (), False), Needs("a"), Inputs(1)]


@pytest.mark.parametrize("value", OPTIONS + SHARED + STORED, ids=lambda each: type(each).__name__)
def test_a_value_that_calls_share_cannot_be_changed(value):
    with pytest.raises(FrozenInstanceError):
        setattr(value, fields(value)[0].name, None)


@pytest.mark.parametrize("value", OPTIONS, ids=lambda each: type(each).__name__)
def test_options_are_given_by_name(value):
    with pytest.raises(TypeError, match="positional"):
        type(value)(None)


@pytest.mark.parametrize(
    ("kind", "given"),
    [
        *((Settings, {"comb": each}) for each in ((0.1, 0), (0.05, 0), (1000, 0), (2000, 0), (18, -1e6), (18, 2e6))),
        (Settings, {"comb": (18, 0), "etalon": True}),
        (Settings, {"steps": (512, math.inf)}),
        (Settings, {"likely_lamp": "candle"}),
        (Settings, {"lamp": "candle"}),
        (ReadOptions, {"treat_as": "star"}),
        (ReadOptions, {"treat_as": "flat", "as_arc": True}),
        (ReadOptions, {"observed_at": "2024"}),
        (Rules, {"zero_point": "moon"}),
    ],
)
def test_an_option_out_of_range_is_refused(kind, given):
    with pytest.raises(BadRequest):
        kind(**given)


def test_options_just_within_range_are_taken():
    for comb in ((0.11, 0), (999.5, -999_999.5), (18, 0.1)):
        assert Settings(comb=comb).comb == comb
    assert [ReadOptions(treat_as=kind, as_arc=kind == "arc").treat_as for kind in ("arc", "flat")] == ["arc", "flat"]


def test_a_lamp_becomes_its_line_list_and_excludes_another():
    settings = Settings(lamp="thar")
    assert (settings.lines, settings.lamp) == (LineList.thar(), None)
    with pytest.raises(BadRequest, match="not both"):
        Settings(lamp="ThAr", lines=LineList.thar())


def test_an_answer_as_of_a_day_includes_all_of_it():
    assert Rules(as_of="2024-03-05").replayed_at == datetime(2024, 3, 5, 23, 59, 59, 999999, UTC)
    assert Rules().replayed_at is None


def test_each_role_may_do_what_the_lower_ones_may():
    allowed = [[Caller(role).may(each) for each in ("read", "ingest", "admin")] for role in (None, *caller.ROLES)]
    assert allowed == [[False] * 3, [True, False, False], [True, True, False], [True] * 3]
    Caller("ingest").require("ingest")
    for role, said in ((None, "needs a token with the role ingest"), ("read", "the token ann has the role read")):
        with pytest.raises(NotAllowed, match=said):
            Caller(role, "ann").require("ingest")


def test_what_is_logged_for_a_client_goes_to_it_alone(caplog):
    heard, log = [], logging.getLogger("calarchive")
    with caller.acting_for(Caller("read"), lambda *event: heard.append(event)):
        log.warning("for the %s", "client")
        assert caller.current().role == "read"
    log.warning("for us")
    assert heard == [("log", {"level": "WARNING", "message": "for the client"})]
    assert (caplog.messages, caller.current().role) == (["for us"], "admin")


def test_only_combs_and_etalons_are_judged_together():
    lights = [Outcome(None, None, None, modes).light for modes in (None, {"comb": [18, 0]}, {"etalon": True})]
    assert lights == [LAMP, COMB, ETALON]
    judged = [[each.is_judged_with(other) for other in lights] for each in lights]
    assert judged == [[True, False, False], [False, True, True], [False, True, True]]
    assert [each.has_cavity for each in lights] == [False, False, True]


def test_an_m0_of_zero_is_shown_as_withheld():
    assert [numbering(each).split(" (")[0] for each in (70, 0)] == ["m0 70", "order numbers withheld"]


def test_a_path_is_relative_only_if_it_is_so_on_every_system_and_names_a_file():
    notes = ["out/a.fits", "", "/out/a.fits", r"C:\out\a.fits", "(in memory)/a.fits"]
    assert list(filter(is_relative, notes)) == ["out/a.fits"]


def test_the_package_has_the_names_that_it_lists_and_no_others():
    assert {"Archive", "Rules"} <= set(dir(calarchive))
    assert not hasattr(calarchive, "Archives")
