"""In a file that has a fibre in each HDU, the first to be ingested has the plain setup and the others are named."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ideal_arcs import add_arc, writing

from calarchive.history.configurations.fibres import as_filed, as_known, other_fibre
from calarchive.reading.frame import Channel, Extraction, FluxArray, Frame
from calarchive.store.setups import add_setup

FRAME = Frame(Path("arc.fits"), "0" * 64, None, "spec", None, ())


@pytest.fixture
def tx():
    """Give an archive whose first arc of SPEC was read from the HDU named A."""
    with writing() as opened:
        add_arc(opened, 0, hdu="A")
        yield opened


def hdu(location, *beside, **more):
    return Channel("", "", FluxArray(location, (3, 9), **more), np.arange(3), "arc", beside=beside)


def test_an_hdu_is_named_if_the_setups_own_lies_beside_it(tx):
    filed = [as_filed(tx, FRAME, each) for each in (hdu("A", "B"), hdu("B", "A"), hdu("B", "C"), hdu("B"))]
    assert [(each.name, each.beside) for each in filed] == [("", ("B",)), ("B", ()), ("", ("C",)), ("", ())]
    assert as_filed(tx, replace(FRAME, instrument="NEW"), hdu("B", "A")).name == ""


def test_an_hdu_keeps_its_name_in_a_file_of_its_own_once_arcs_were_filed_under_it(tx):
    add_setup(tx, "SPEC/B", "SPEC", "B", "")
    add_setup(tx, "SPEC/C", "SPEC", "", "C")
    assert [as_filed(tx, FRAME, hdu(each)).name for each in "ABC"] == ["", "B", ""]
    assert as_known(tx, replace(FRAME, profile="ours"), hdu("B")).name == ""
    others = (hdu("B", raw=object()), hdu("B", extraction=Extraction(None)), replace(hdu("B"), name="red"))
    assert [as_known(tx, FRAME, each).name for each in others] == ["", "", "red"]


def test_the_arcs_hdu_is_another_fibre_if_the_file_has_it_too(tx):
    tried = (hdu("B", "A"), hdu("A", "A"), hdu("B", "C"), hdu("B"))
    assert [other_fibre(tx, FRAME, each) for each in tried] == ["A", None, None, None]
    for changed in ({"profile": "ours"}, {"instrument": None}):
        assert other_fibre(tx, replace(FRAME, **changed), hdu("B", "A")) is None


def test_the_arcs_hdu_is_another_fibre_if_that_instrument_has_several_at_that_setting(tx):
    for instrument, setting in (("OTHER", ""), ("TWIN", ""), ("SPEC", "2x2")):
        add_setup(tx, f"{instrument}/C/{setting}", instrument, "C", setting)
    assert other_fibre(tx, FRAME, hdu("B")) is None
    add_setup(tx, "SPEC/C", "SPEC", "C", "")
    assert [other_fibre(tx, FRAME, hdu(each)) for each in "AB"] == [None, "A"]
