"""What each comb and etalon rests on as the archive changes, and the drift that a second fibre shows."""

import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, SMALL, day

from calarchive import Archive, ReadOptions, Rules, Settings, Writing
from calarchive.simulation.demo import write_frame

pytestmark = pytest.mark.slow

OPTICS = SMALL
SPACING_GHZ, OFFSET_GHZ, DRIFT_M_S_PER_DAY = 100.0, 7.0, 20.0
CARDS = {"lamp": {}, "etalon": {"IMAGETYP": "ETALON"}, "comb": {"IMAGETYP": "LFC", "LFC_FREP": 100e9, "LFC_F0": 7e9}}


@cache
def flux(light, drift_m_s, seed):
    optics = replace(OPTICS, drift_m_s=drift_m_s)
    return {
        "lamp": lambda: optics.expose(seed),
        "etalon": lambda: optics.etalon(SPACING_GHZ, seed),
        "comb": lambda: optics.comb(SPACING_GHZ, OFFSET_GHZ, seed),
        "star": lambda: optics.observe(seed),
        "dark": lambda: np.random.default_rng(seed).normal(0, 4, (optics.rows, optics.pixels)),
    }[light]()


def frame(name, folder=Path()):
    """The name gives the light and the day, as in "etalon 0.1"."""
    light, days = name.split()[0], float(name.split()[1])
    pixels = flux(light, DRIFT_M_S_PER_DAY * days, round(1000 * abs(days)))
    return write_frame(folder / f"{name}.fits", pixels, day(days), **CARDS[light])


def ids(archive):
    return {Path(each.file).stem: each.id for each in archive.solutions().itertuples()}


def rests_on(archive):
    """For each comb and etalon: its status, its lamp, and the frame whose cavity it uses. Both must be current."""
    names = {each: name for name, each in ids(archive).items()} | {None: None}
    records = {name: archive.show(each) for name, each in ids(archive).items() if not name.startswith("lamp")}
    return {name: (each.status, names[each.anchor_id], names[each.cavity_from]) for name, each in records.items()}


def off_m_s(wavelengths, drift_m_s):
    return C_M_S * np.nanmean(wavelengths / replace(OPTICS, drift_m_s=drift_m_s).wavelengths() - 1)


def error_m_s(archive, name):
    return off_m_s(archive.solution(ids(archive)[name]).wavelengths(), DRIFT_M_S_PER_DAY * float(name.split()[1]))


# The lamps are on days 0 and 4. The comb is nearer to the first than any etalon, and day 2 is halfway.
AT_FIRST = {
    "etalon -1": ("accepted", "lamp 0", "etalon 0.1"),
    "comb 0.05": ("accepted", "lamp 0", None),
    "etalon 0.1": ("accepted", "lamp 0", None),
    "etalon 2": ("accepted", "lamp 0", "etalon 0.1"),
    "comb 3": ("accepted", "lamp 4", None),
    "etalon 3.5": ("accepted", "lamp 4", None),
}
ALL_ON_THE_FIRST_LAMP = AT_FIRST | {
    "comb 3": ("accepted", "lamp 0", None),
    "etalon 3.5": ("accepted", "lamp 0", "etalon 0.1"),
}


@pytest.fixture(scope="module")
def two_lamps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two_lamps")
    with Archive(folder / "archive.db") as archive:
        archive.ingest([frame(name, folder) for name in ("lamp 4", "lamp 0", *AT_FIRST)])
    return folder / "archive.db"


@pytest.fixture
def archive(two_lamps):
    with Archive(shutil.copy(two_lamps, "calarchive.db")) as opened:
        yield opened


def test_each_frame_rests_on_the_nearest_lamp_and_each_etalon_on_the_one_nearest_to_that_lamp(archive):
    assert rests_on(archive) == AT_FIRST


def test_a_comb_has_the_true_wavelengths_and_an_etalon_has_its_lamps_scale_and_its_own_drift(archive):
    # What the spectrograph drifts between a lamp and the etalon that is measured against it goes into the cavity.
    first = error_m_s(archive, "lamp 0") - 0.1 * DRIFT_M_S_PER_DAY
    second = error_m_s(archive, "lamp 4") + 0.5 * DRIFT_M_S_PER_DAY
    expected = {"comb 0.05": 0, "comb 3": 0, "etalon 3.5": second}
    expected |= dict.fromkeys(("etalon -1", "etalon 0.1", "etalon 2"), first)
    assert {name: error_m_s(archive, name) for name in AT_FIRST} == pytest.approx(expected, abs=4)


def test_a_nearer_lamp_takes_over_just_the_frames_that_it_is_nearest_to(archive):
    before = ids(archive)
    archive.ingest(frame("lamp 2.5"))
    moved = {"etalon 2": ("accepted", "lamp 2.5", None), "comb 3": ("accepted", "lamp 2.5", None)}
    assert rests_on(archive) == AT_FIRST | moved
    assert {name for name in before if ids(archive)[name] != before[name]} == set(moved)
    expected = error_m_s(archive, "lamp 2.5") + 0.5 * DRIFT_M_S_PER_DAY
    assert error_m_s(archive, "etalon 2") == pytest.approx(expected, abs=4)


def test_an_etalon_that_is_nearer_to_the_lamp_becomes_the_reference(archive):
    archive.ingest(frame("etalon 4.1"))
    assert rests_on(archive) == AT_FIRST | {
        "etalon 3.5": ("accepted", "lamp 4", "etalon 4.1"),
        "etalon 4.1": ("accepted", "lamp 4", None),
    }


def test_a_rejected_etalon_does_not_become_the_reference(archive):
    slipped = replace(OPTICS, drift_m_s=80).etalon(SPACING_GHZ)
    slipped[1] = np.roll(slipped[1], 4)
    archive.ingest(write_frame(Path("etalon 4.01.fits"), slipped, day(4.01), **CARDS["etalon"]))
    found = rests_on(archive)
    assert (found.pop("etalon 4.01")[0], found) == ("rejected", AT_FIRST)


def test_the_frames_of_a_flagged_lamp_pass_to_the_next_and_come_back_when_it_is_unflagged(archive):
    lamp = ids(archive)["lamp 4"]
    archive.flag(lamp, "it had not warmed up")
    assert rests_on(archive) == ALL_ON_THE_FIRST_LAMP
    assert error_m_s(archive, "etalon 3.5") == pytest.approx(error_m_s(archive, "etalon 0.1"), abs=4)
    archive.unflag(lamp, "it had")
    assert rests_on(archive) == AT_FIRST


def test_the_cavity_of_a_flagged_etalon_is_measured_on_the_next_nearest(archive):
    archive.flag(ids(archive)["etalon 0.1"], "its temperature was off")
    assert rests_on(archive) == AT_FIRST | {
        "etalon 0.1": ("flagged", "lamp 0", "etalon -1"),
        "etalon -1": ("accepted", "lamp 0", None),
        "etalon 2": ("accepted", "lamp 0", "etalon -1"),
    }
    assert error_m_s(archive, "etalon 2") == pytest.approx(error_m_s(archive, "lamp 0") + DRIFT_M_S_PER_DAY, abs=4)


def test_the_frames_of_a_withdrawn_lamp_pass_to_the_next(archive):
    archive.withdraw([ids(archive)["lamp 4"]], "another spectrograph's")
    assert rests_on(archive) == ALL_ON_THE_FIRST_LAMP


def test_the_cavity_of_a_withdrawn_etalon_is_measured_on_the_next_nearest(archive):
    archive.withdraw([ids(archive)["etalon 0.1"]], "another spectrograph's")
    assert rests_on(archive) == {name: AT_FIRST[name] for name in ("comb 0.05", "comb 3", "etalon 3.5")} | {
        "etalon -1": ("accepted", "lamp 0", None),
        "etalon 2": ("accepted", "lamp 0", "etalon -1"),
    }


def test_a_frame_rests_on_the_lamp_on_its_own_side_of_a_break(archive):
    archive.declare_break("SIMULATED", day(1), "the cryostat was opened")
    assert rests_on(archive) == AT_FIRST | {"etalon 2": ("accepted", "lamp 4", "etalon 3.5")}
    archive.declare_break("SIMULATED", day(1), "it was not", undo=True)
    assert rests_on(archive) == AT_FIRST


def test_a_frame_with_a_start_of_its_own_rests_on_no_lamp_and_is_no_reference(archive):
    fits.writeto("start.fits", replace(OPTICS, drift_m_s=4.1 * DRIFT_M_S_PER_DAY).wavelengths())
    archive.ingest(frame("etalon 4.1"), settings=Settings(start_from="start.fits"))
    own = {"etalon 4.1": ("accepted", None, None)}
    assert rests_on(archive) == AT_FIRST | own
    archive.flag(ids(archive)["lamp 4"], "it had not warmed up")
    assert rests_on(archive) == ALL_ON_THE_FIRST_LAMP | own
    assert error_m_s(archive, "etalon 4.1") == pytest.approx(0, abs=4)


def test_a_change_several_lamps_away_alters_nothing(archive):
    """The third lamp back has its reference on its far side, where a search of the nearby frames does not reach."""
    archive.ingest([frame(name) for name in ("etalon 4.8", "lamp 6", "lamp 7", "lamp 8")])
    expected, before = AT_FIRST | {"etalon 4.8": ("accepted", "lamp 4", "etalon 3.5")}, ids(archive)
    assert rests_on(archive) == expected
    archive.flag(before["lamp 8"], "it had not warmed up")
    assert (rests_on(archive), ids(archive)) == (expected, before)


PROFILE = """
instrument = "FIBRES"
match = { INSTRUME = "FIBRES" }
channel = [{ name = "sci", flux = "SCI", light = "{SCILIGHT}" }, { name = "cal", flux = "CAL", light = "{CALLIGHT}" }]
"""
NO_FRAME = "the drift in cal was not used: there is no {} frame of that fibre from the time of the arc"


def fibres(days, sci, cal, folder=Path()):
    """Each fibre is given as its light and its drift in m/s."""
    header = fits.Header({"INSTRUME": "FIBRES", "DATE-AVG": day(days).isoformat()[:19], "EXPTIME": 30})
    hdus = []
    for name, (light, drift_m_s) in {"SCI": sci, "CAL": cal}.items():
        header[f"{name}LIGHT"] = "ThAr" if light == "lamp" else light
        hdus.append(fits.ImageHDU(flux(light, drift_m_s, round(1000 * days) + len(hdus)), name=name))
    fits.HDUList([fits.PrimaryHDU(header=header), *hdus]).writeto(path := folder / f"{days:.4f} {sci[0]} {cal[0]}.fits")
    return path


def applied(archive, reading, science, **rules):
    """CALDRF, the warnings about it, and the product's wavelengths."""
    options = {"channels": ["sci"], "reading": reading, "rules": Rules(**rules), "writing": Writing(overwrite=True)}
    (choice,) = archive.apply(science, "out.fits", **options)
    header, warnings = fits.getheader("out.fits"), [each for each in choice.warnings if "the drift in" in each]
    assert (header.get("CALDRF"), header.get("CALDRE")) == pytest.approx((choice.drift_m_s, choice.drift_err_m_s))
    assert all(each in header["CALWRN"] for each in warnings)
    return header.get("CALDRF"), warnings, fits.getdata("out.fits", "WAVE")


@pytest.fixture(scope="module")
def reading(tmp_path_factory):
    (profile := tmp_path_factory.mktemp("profile") / "fibres.toml").write_text(PROFILE)
    return ReadOptions(profiles=[profile])


@pytest.fixture(scope="module")
def two_nights(tmp_path_factory, reading):
    """Lamps in both fibres on days 0 and 1, which are 100 m/s apart."""
    folder = tmp_path_factory.mktemp("two_nights")
    with Archive(folder / "archive.db") as archive:
        archive.ingest([fibres(n, ("lamp", 100 * n), ("lamp", 100 * n), folder) for n in (0, 1)], reading=reading)
    return folder / "archive.db"


@pytest.fixture
def two_fibres(two_nights):
    with Archive(shutil.copy(two_nights, "calarchive.db")) as opened:
        yield opened


@pytest.mark.parametrize(
    ("days", "interpolate", "drift_m_s"), [(0.25, False, 300), (0.75, False, 200), (0.25, True, 275)]
)
def test_the_drift_since_the_arcs_that_are_used_is_corrected(two_fibres, reading, days, interpolate, drift_m_s):
    science = fibres(days, ("star", 300), ("lamp", 300))
    drift, warnings, wave = applied(two_fibres, reading, science, interpolate=interpolate)
    assert (drift, warnings) == (pytest.approx(drift_m_s, abs=8), [])
    assert 0.5 < fits.getval("out.fits", "CALDRE") < 5
    assert off_m_s(wave, 300) == pytest.approx(0, abs=12)
    *unmeasured, plain = applied(two_fibres, reading, science, interpolate=interpolate, simultaneous=False)
    assert unmeasured == [None, []]
    np.testing.assert_allclose(wave, plain * (1 + drift / C_M_S), rtol=1e-12)


def test_a_second_fibre_that_cannot_be_compared_gives_a_warning_and_no_correction(two_fibres, reading):
    seconds = {"moved": ("lamp", 10_000), "etalon": ("etalon", 300), "dark": ("dark", 0)}
    found = {name: applied(two_fibres, reading, fibres(0.25, ("star", 300), cal)) for name, cal in seconds.items()}
    assert {name: each[:2] for name, each in found.items()} == {
        "moved": (None, ["the drift in cal was not used: its lines are not where they were at the arc"]),
        "etalon": (None, [NO_FRAME.format("etalon")]),
        "dark": (None, []),
    }
    assert all(np.array_equal(each[2], found["dark"][2], equal_nan=True) for each in found.values())


def test_the_second_fibre_is_compared_with_its_nearest_frame_within_an_hour_of_the_arc(two_fibres, reading):
    science, found = fibres(0.25, ("star", 300), ("etalon", 300)), {}
    for minutes, drift_m_s in ((61, 0), (59, 20), (10, 40)):
        two_fibres.ingest(fibres(minutes / 1440, ("dark", 0), ("etalon", drift_m_s)), reading=reading)
        found[minutes] = applied(two_fibres, reading, science)[:2]
    assert found == {
        61: (None, [NO_FRAME.format("etalon")]),
        59: (pytest.approx(280, abs=4), []),
        10: (pytest.approx(260, abs=4), []),
    }


def test_a_product_is_stale_when_its_reference_fibres_solution_is_flagged(two_fibres, reading):
    assert applied(two_fibres, reading, fibres(0.25, ("star", 300), ("lamp", 300)))[0] == pytest.approx(300, abs=8)
    assert two_fibres.affected().empty
    two_fibres.flag(2, "it flickered", by="Ana")
    assert two_fibres.affected().reason.tolist() == [
        "in the reference fibre, solution 2 is now flagged: Ana: it flickered"
    ]
    two_fibres.redo()
    assert ("CALDRF" in fits.getheader("out.fits"), two_fibres.affected().empty) == (False, True)
