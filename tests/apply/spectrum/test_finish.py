"""A product and its merged file get the cards, warnings and notes of the barycentric correction and the merge."""

import io
from dataclasses import asdict, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from conftest import day

from calarchive import NoAnswer, Writing
from calarchive.apply.barycentre.correction import Barycentre
from calarchive.apply.barycentre.site_and_target import Aim, Places, Remembered
from calarchive.apply.calibrate import Calibration
from calarchive.apply.choice import Choice
from calarchive.apply.spectrum import finish as module
from calarchive.apply.spectrum import merged
from calarchive.exports.cards import card
from calarchive.exports.wave import Calibrated
from calarchive.reading.frame import Channel, Extraction, FluxArray, Frame
from calarchive.reading.headers.coordinates import Site, Target
from calarchive.solver.spectrum.merging import Spectrum
from calarchive.store.rows import Inputs, NamedStar, Needs

SITE, TARGET = Site(40.12345678, -10.12345678, 123.456), Target(120.12345678, -20.12345678)
FOUND = Barycentre(SITE, TARGET, 9.12345678, 2460310.6123456789, 60, -30)
STAR = NamedStar("hd1", (), False)
KNOWN = Places(FOUND, Aim((TARGET,), "from RA and DEC"), STAR, [], SITE, TARGET, (), ())
UNKNOWN = Places(None, Aim((), ""), None, [], None, None, (), (), "it has no site")
SPECTRUM = Spectrum(5000.0, 0.1, np.array([10, 100, np.nan, 900]), np.full(4, 3.0))
GIVEN_SITE, GIVEN_TARGET = {"site": (40, -10, 0)}, {"target": ("120d", 20)}


def calibration(number, power=None, powers=(), extraction=None):
    diagnostics = {"resolving_power": {"wavelength": [4000], "left": powers[:1], "right": powers[1:]}} if powers else {}
    materials = SimpleNamespace(record=SimpleNamespace(resolving_power=power, diagnostics=diagnostics))
    channel = Channel("", "", FluxArray("0", (1, 4), extraction=extraction), np.arange(1), "science")
    choice = Choice(id=number, file="", setup="", observed_at=day(0), age_hours=0, expected_error_m_s=None)
    return Calibration(materials, channel, choice, Needs(f"chip {number}"), Inputs(number), None, None, False)


@pytest.fixture
def finish(monkeypatch):
    """Return a function that finishes a frame with these places. Its merge takes the channels that are `used`."""

    def finished(places=KNOWN, made=None, used=(0,), mismatch=None, said=((), ()), site_said=None, **how):
        def merge(_, __, berv_km_s):
            finished.berv_km_s = berv_km_s
            if not used:
                raise NoAnswer("nothing to merge")
            return merged.Merged(SPECTRUM, list(used), "from the flats", "its own", mismatch, *said)

        def for_writing(own):
            return Calibrated("", "0", False, None, None, {"CALID": own.choice.id, "CALBLZ": "of the channel"})

        monkeypatch.setattr(module, "find_places", lambda *_: places)
        monkeypatch.setattr(merged, "merged_spectrum", merge)
        science = SimpleNamespace(frame=Frame(Path("star.fits"), "", None, "SIM", day(0), ()), file=None)
        made, identity = made or [calibration(7), calibration(8)], [card("CALUID", "abc")]
        return module.finish(science, made, Remembered(site_said), Writing(**how), identity, for_writing)

    return finished


def header_of(finished):
    return fits.getheader(io.BytesIO(finished.merged_file))


def test_the_velocity_is_given_to_a_millimetre_a_second_and_the_time_to_a_millisecond(finish):
    finished = finish(made=[calibration(7, 40_000), calibration(8), calibration(9, 50_000)])
    assert {each.keyword: each.value for each in finished.cards} == {
        "CALTGT": "from RA and DEC",
        "BERV": 9.123457,
        "BJD_TDB": 2460310.61234568,
        "SPEC_RES": 45_000,
        "CALUID": "abc",
    }
    assert (finished.merged_file, [each.cards["CALID"] for each in finished.channels]) == (None, [7, 8, 9])
    assert [each.keyword for each in finish(UNKNOWN).cards] == ["CALUID"]


@pytest.mark.parametrize("how", [{}, {"merged": True}, GIVEN_SITE, GIVEN_TARGET])
def test_doubts_are_warnings_only_if_the_correction_was_asked_for_and_go_with_the_first_channel(finish, how):
    first, second = (each.choice for each in finish(replace(KNOWN, warnings=("w",), doubts=("d",)), **how).made)
    assert (first.warnings, first.notes) == ((("w", "d"), ()) if how else (("w",), ("d",)))
    assert (first.id, second.id, second.warnings, second.notes) == (7, 8, (), ())
    assert finish(UNKNOWN, **how).made[0].choice.warnings == (("no BERV or BJD_TDB: it has no site",) if how else ())


def test_remembered_coordinates_are_recorded_and_are_noted_if_they_gave_a_correction(finish):
    aim = Aim((Target(120, 20),), "remembered", is_remembered=True)
    made = finish(replace(KNOWN, aim=aim)).made
    assert (made[0].choice.notes, made[1].inputs.target) == (("the target's coordinates are remembered",), (120, 20))
    assert (finish(replace(UNKNOWN, aim=aim)).made[0].choice.notes, finish().made[0].inputs.target) == ((), ())


@pytest.mark.parametrize(
    ("places", "how", "rests"), [(KNOWN, {}, True), (KNOWN, GIVEN_SITE, False), (UNKNOWN, {}, False)]
)
def test_a_product_rests_on_the_remembered_site_if_it_has_a_target_and_no_site_of_its_own(finish, places, how, rests):
    made = finish(places, site_said={"site": asdict(Site(1, 2, 3))}, **how).made[1]
    assert (made.needs.has_target, made.inputs.site, made.needs.star) == (rests, (1, 2, 3) * rests, places.star)


@pytest.mark.parametrize(
    ("how", "berv_km_s", "system"), [({"merged": True}, 0, "TOPOCENT"), ({"barycentric": True}, 9.12345678, "BARYCENT")]
)
def test_the_spectrum_is_moved_to_the_barycentre_only_on_request(finish, how, berv_km_s, system):
    assert (header_of(finish(**how))["SPECSYS"], finish.berv_km_s) == (system, berv_km_s)


def test_a_refusal_names_the_frame(finish):
    with pytest.raises(NoAnswer, match=r"^star\.fits: it cannot be moved to the barycentre: it has no site"):
        finish(UNKNOWN, barycentric=True)
    with pytest.raises(NoAnswer, match=r"^star\.fits: nothing to merge"):
        finish(used=(), merged=True)
    with pytest.raises(NoAnswer, match=r"^star\.fits: BeSS needs OBSERVER"):
        finish(cards="bess")


def test_the_merged_file_says_where_and_how_well_it_was_made(finish):
    header = header_of(finish(mismatch=0.0123456, said=(("w", "x"), ("n",)), normalise=True, cards="multispec"))
    places = [header[name] for name in ("RA", "DEC", "EQUINOX", "SITELAT", "SITELONG", "SITEELEV")]
    assert places == [120.123457, -20.123457, 2000, 40.123457, -10.123457, 123.5]
    names = ("CALOVL", "SNR", "CALWRN", "CALNOT", "CALNRM", "CALSCI", "CALBLZ", "MEDIUM", "CALUID")
    expected = [0.0123, 33.3, "w; x", "n", True, "star.fits", "from the flats", "vacuum", "abc"]
    assert ([header[name] for name in names], header.count("CALBLZ")) == (expected, 1)


def test_what_is_not_known_has_no_card_in_the_merged_file(finish):
    assert not {"RA", "SITELAT", "BERV", "SPEC_RES", "SPEC_RLO"} & set(header_of(finish(UNKNOWN, merged=True)))
    assert not {"CALOVL", "CALWRN", "CALNOT"} & set(header_of(finish(merged=True)))


def test_only_the_merged_channels_give_the_resolving_power_and_the_provenance(finish):
    made = [calibration(7, 90_000, (80_000, 99_000)), calibration(8, 40_000, (45_000.4, None, 35_000.6))]
    header = header_of(finish(made=made, used=(1,), merged=True, medium="air"))
    names = ("SPEC_RES", "SPEC_RLO", "SPEC_RHI", "CALID", "CALID2", "MEDIUM")
    assert [header.get(name) for name in names] == [40_000, 35_001, 45_000, 8, None, "air"]


@pytest.mark.parametrize(("extraction", "unit"), [(None, ""), (Extraction(None), "adu")])
def test_only_a_raw_frames_flux_is_known_to_be_in_counts(finish, extraction, unit):
    assert header_of(finish(made=[calibration(7, extraction=extraction)], merged=True))["BUNIT"] == unit


@pytest.mark.parametrize(
    ("changes", "how", "kept"),
    [
        ({}, GIVEN_SITE | GIVEN_TARGET, [("chip 7", 70, Site(40, -10, 0), []), (STAR, TARGET)]),
        ({}, {}, []),
        ({"site": None, "target": None}, GIVEN_SITE | GIVEN_TARGET, []),
        ({"star": None}, GIVEN_TARGET, []),
    ],
)
def test_a_place_is_remembered_if_it_was_given_and_the_sky_allows_it(finish, monkeypatch, changes, how, kept):
    remembered = []
    for name in ("remember_site", "remember_target"):
        monkeypatch.setattr(module, name, lambda _, *given: remembered.append(given))
    monkeypatch.setattr(module, "solution_row", lambda _, number: SimpleNamespace(setup_id=10 * number))
    module.keep_places(None, finish(replace(KNOWN, **changes)), Writing(**how))
    assert remembered == kept
