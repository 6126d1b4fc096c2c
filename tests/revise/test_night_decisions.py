"""Decisions about biases, darks and flats, and which of them follow an arc to another instrument."""

import logging
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from filed_rows import decisions, new_transaction, put_arc, put_night, sha

from calarchive import BadRequest, FileError, ReadOptions
from calarchive.history.configurations.profiles import OwnProfiles
from calarchive.named import File
from calarchive.revise.night import decide, read_again, take_along
from calarchive.store.files import keep_file, pack
from calarchive.store.night import all_night_frames, night_frame


@pytest.fixture
def tx():
    with new_transaction() as own:
        yield own


def moved(tx):
    return {each.path[7:-5] for each in all_night_frames(tx, "new/raw")}


def arcs(tx, *days, setup="SIM/raw"):
    return [put_arc(tx, f"arc {each}", each, setup=setup) for each in days]


@pytest.mark.parametrize(
    ("kinds", "status"),
    [(["flag"], "flagged"), (["flag", "flag", "unflag"], "accepted"), (["flag", "withdraw"], "withdrawn")],
)
def test_a_decision_is_recorded_and_sets_the_frames_state(tx, kinds, status):
    put_night(tx, "dark", "dark", 0)
    for kind in kinds:
        decide(tx, night_frame(tx, sha("dark")), kind, "why", "Ana")
    assert (night_frame(tx, sha("dark")).status, [each.kind for each in decisions(tx, "dark")]) == (status, kinds)


def test_a_withdrawn_frame_takes_no_decision_and_only_a_flagged_one_is_unflagged(tx):
    row = put_night(tx, "dark", "dark", 0)
    for kind in ("flag", "unflag", "withdraw"):
        with pytest.raises(BadRequest, match="was withdrawn already"):
            decide(tx, row._replace(status="withdrawn"), kind, "why", "Ana")
    with pytest.raises(BadRequest, match="is not flagged"):
        decide(tx, row, "unflag", "why", "Ana")
    assert decisions(tx, "dark") == []


def test_all_frames_follow_the_last_arc_except_the_withdrawn_the_named_and_those_of_no_use(tx, caplog):
    caplog.set_level(logging.INFO, "calarchive")
    put_night(tx, "withdrawn", "dark", -3, status="withdrawn")
    put_night(tx, "named", "dark", -2)
    put_night(tx, "sorted out", "other", -1)
    put_night(tx, "flagged", "dark", 0, status="flagged")
    for kind in ("bias", "flat", "unsolved"):
        put_night(tx, kind, kind, 50)
    take_along(tx, arcs(tx, 0), {sha("named")}, "NEW", "why", "Ana")
    assert moved(tx) == {"flagged", "bias", "flat", "unsolved"}
    assert caplog.messages == ["4 flats, darks and biases of SIM/raw go with the arcs to NEW"]


def test_a_frame_goes_with_the_nearest_arc_and_stays_in_a_tie(tx, caplog):
    arcs(tx, 10)
    for days in (-1, 4.9, 5, 5.1, 11):
        put_night(tx, str(days), "bias", days)
    take_along(tx, arcs(tx, 0), (), "NEW", "why", "Ana")
    assert moved(tx) == {"-1", "4.9"}
    assert "stay" not in caplog.text


def test_a_frame_within_16_hours_of_an_arc_that_stays_stays_too_and_is_warned_of_if_the_other_is_as_near(tx, caplog):
    arcs(tx, 1)
    for hours in (7.9, 8, 16, 16.1):
        put_night(tx, str(hours), "bias", hours / 24)
    take_along(tx, arcs(tx, 0), (), "NEW", "why", "Ana")
    assert moved(tx) == {"7.9"}
    assert caplog.messages[-1].startswith("2 flats, darks and biases stay in SIM/raw with other arcs of that night")


def test_each_setups_frames_are_weighed_against_its_own_arcs(tx):
    leaving = [*arcs(tx, 20, setup="A/raw"), *arcs(tx, 0), *arcs(tx, 21, setup="Z/raw")]
    arcs(tx, 10)
    put_night(tx, "early", "bias", 1)
    put_night(tx, "late", "bias", 20)
    take_along(tx, leaving, (), "NEW", "why", "Ana")
    assert moved(tx) == {"early"}


@pytest.mark.parametrize(("instrument", "recorded"), [("Sim", 0), ("ZED", 1)])
def test_another_spelling_of_the_same_instrument_moves_nothing(tx, instrument, recorded):
    put_night(tx, "bias", "bias", 0)
    take_along(tx, arcs(tx, 0), (), instrument, "why", "Ana")
    assert len(decisions(tx, "bias")) == recorded


def stored(tx, kind, **fields):
    """File a frame whose two HDUs hold unlit images, of 200 and 220 rows."""
    for rows in (200, 220):
        fits.append("two.fits", np.random.default_rng(0).normal(1000, 3, (rows, 200)).astype(np.uint16))
    file = File.of(Path("two.fits"), "", Path("two.fits").read_bytes())
    keep_file(tx, pack(file.sha256, file.content))
    return put_night(tx, kind, kind, 3, sha256=file.sha256, **fields)


@pytest.mark.parametrize("kind", ["bias", "dark"])
def test_a_frame_is_read_again_from_the_hdu_that_is_named_and_else_from_its_own(tx, kind):
    row = stored(tx, kind, hdu="1")
    found = [read_again(tx, row, ReadOptions(hdu=hdu), OwnProfiles()) for hdu in (None, 0)]
    assert [(new.height, new.hdu, profile) for new, profile in found] == [(220, "1", None), (200, "0", None)]
    assert all(new[:5] == row[:5] and new.observed_at == row.observed_at for new, _ in found)


def test_a_flat_is_not_read_again_so_that_it_has_no_orders(tx):
    with pytest.raises(FileError, match="read like this it is no flat that can be used"):
        read_again(tx, stored(tx, "flat"), ReadOptions(hdu=0), OwnProfiles())
