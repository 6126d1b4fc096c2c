"""Files as other pipelines write them: their wavelengths' medium and frame, their fibres, their combs and times."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from conftest import C_M_S, SMALL, arc, small_flux
from pytest import approx

from calarchive import Archive, FileError, ReadOptions, Settings, read_line_list, solve_file
from calarchive.exports.headers import multispec
from calarchive.reading.fits.starts import parse_start
from calarchive.reading.headers.metadata import comb_in
from calarchive.reading.headers.setting_cards import kind_by_name
from calarchive.reading.read import read_frame
from calarchive.solver import LineList

TRUTH = SMALL.wavelengths()
# Edlén's 1966 index of air, which is not the formula that the product uses.
AIR = TRUTH / (1 + 8.34213e-5 + 2.40603e-2 / (130 - 1e8 / TRUTH**2) + 1.5997e-4 / (38.9 - 1e8 / TRUTH**2))
MOVED = (1 + 1.55e-8) * (1 + 21e3 / C_M_S)


def read_start(path):
    return parse_start(path, path.read_bytes())


def header(cards):
    return fits.Header({f"HIERARCH {name}" if len(name) > 8 else name: value for name, value in cards.items()})


def start(values, name="", **cards):
    cards = {key.replace("_", " "): value for key, value in cards.items()}
    fits.HDUList([fits.PrimaryHDU(header=header(cards)), fits.ImageHDU(values, name=name)]).writeto("start.fits")
    return Path("start.fits")


@pytest.mark.parametrize(
    ("values", "name", "cards"),
    [
        (AIR, "", {"CTYPE1": "AWAV"}),
        (AIR / 10, "WAVE", {"VACUUM": False}),
        (AIR, "", {"ESO_DRS_CAL_LOC_NBO": 72}),
        (AIR, "", {"ESO_PRO_CATG": "AIR_WAVE_MATRIX_THAR_FP_A"}),
        (TRUTH / 1e4, "", {"MEDIUM": "Vacuum", "ESO_DRS_CAL_LOC_NBO": 72, "ESO_QC_BERV": 21.0}),
        (TRUTH * MOVED, "WAVEDATA_VAC_BARY", {"ESO_QC_BERV": 21.0}),
        (AIR * MOVED, "WAVEDATA_AIR_BARY", {"TNG_QC_BERV": 21.0}),
    ],
)
def test_a_start_is_brought_to_vacuum_and_to_rest(values, name, cards, caplog):
    assert C_M_S * abs(read_start(start(values, name, **cards)) / TRUTH - 1).max() < 5
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("name", "cards", "words"),
    [
        ("WAVE_BARY", {}, "barycentric, and no card"),
        ("", {"SPECSYS": "HELIOCEN", "ESO_QC_BERV": 2}, "HELIOCEN"),
        ("WAVEDATA_A", {"ESO_QC_BERV": 2}, "WAVEDATA_A may be in air or in vacuum, and barycentric"),
    ],
)
def test_a_start_that_has_been_moved_by_an_unknown_velocity_is_refused(name, cards, words):
    with pytest.raises(FileError, match=words):
        read_start(start(TRUTH, name, **cards))


@pytest.mark.parametrize(("scale", "is_warned_of"), [(1, True), (2, False)])
def test_a_start_that_says_nothing_is_in_vacuum_with_a_warning_unless_it_is_infrared(scale, is_warned_of, caplog):
    assert read_start(start(scale * TRUTH, CTYPE1="WAVE")) == approx(scale * TRUTH)
    assert ("taken to be in vacuum" in caplog.text) == is_warned_of


def test_an_etalons_own_multispec_cards_must_say_their_medium(tmp_path):
    path = arc(tmp_path, 0, flux=SMALL.etalon(100.0, 0), IMAGETYP="ETALON")
    with fits.open(path, "update") as hdus:
        hdus[0].header.extend(
            each for each in multispec(TRUTH, np.arange(8), "vacuum").add if each.keyword != "WATMEDIU"
        )
    with pytest.raises(FileError, match="its multispec cards may be in air or in vacuum"):
        solve_file(path, settings=Settings(start_from="own"))
    fits.setval(path, "MEDIUM", value="vacuum")
    ((_, outcome),) = solve_file(path, settings=Settings(start_from="own")).channels
    assert C_M_S * np.nanmedian(outcome.solution.wavelengths() / TRUTH - 1) == approx(0, abs=5)


@pytest.mark.parametrize(
    ("cards", "ghz"),
    [
        ({"LFCF0": 25e7, "LFCFR": 19999999999.98, "LFCFRREF": 20e9, "LFCCEOFR": 5.22e9}, (20, 5.22)),
        ({"ESO INS5 LAMP4 FREQOFFS": 7.4e9, "ESO INS5 LAMP4 FREQ": 18e9}, (18, 7.4)),
        ({"LFC_FREP": 25000, "LFC_F0": 0}, (25, 0)),
        ({"LFC_FREP": 25, "LFC_F0": 0, "LFC_ANCHOR": 288.06}, (25, 288060)),
        ({"LFC_FREP": 0, "LFC_F0": 5}, None),
        ({"LFC_FREP": 25}, None),
    ],
)
def test_a_combs_frequencies(cards, ghz):
    assert comb_in(cards) == (ghz and approx(ghz))


def test_a_lamp_beside_a_star_is_its_reference_fibre():
    kpf = {"INSTRUME": "KPF", "IMTYPE": "Object", "SCI-OBJ": "Target", "CAL-OBJ": "Th_daily"}
    images = [fits.ImageHDU(small_flux(0), name=f"GREEN_{name}") for name in ("SCI_FLUX1", "CAL_FLUX")]
    fits.HDUList([fits.PrimaryHDU(header=header(kpf)), *images]).writeto("kpf.fits")
    nres = {"TELESCOP": "nres01", "OBSTYPE": "TARGET", "OBJECTS": "HD 1&thar&none", "CCDSUM": "1 1"}
    fits.BinTableHDU(Table({"fiber": [0, 1] * 4, "flux": small_flux(0)}), header(nres), "SPECTRUM").writeto("nres.fits")
    assert [[each.light for each in read_frame(name).channels] for name in ("kpf.fits", "nres.fits")] == [
        ["science", "arc"]
    ] * 2


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_a_profiles_primary_image_may_have_moved_to_the_first_extension(kind):
    cards = header({"INSTRUME": "SPIRou", "FIBER": "C", "DPRTYPE": "OBJ_FP"})
    fits.HDUList([fits.PrimaryHDU(), kind(small_flux(0).astype("f4"), cards)]).writeto("e2ds.fits")
    frame = read_frame("e2ds.fits")
    assert [(frame.setup(each), each.light, each.array.shape) for each in frame.channels] == [
        ("SPIRou/C", "etalon", (8, 1024))
    ]


def test_an_extension_that_is_an_exposure_of_its_own_has_its_own_time():
    first = fits.Header({"DATE-AVG": "2024-01-01T00:00:30", "EXPTIME": 60})
    images = [fits.ImageHDU(small_flux(0), fits.Header({"DATE-OBS": f"2024-01-01T0{hour}:00:00"})) for hour in (0, 5)]
    fits.HDUList([fits.PrimaryHDU(header=first), *images]).writeto("two.fits")
    fits.HDUList([fits.PrimaryHDU(header=first), images[1]]).writeto("one.fits")
    read = [read_frame(name, ReadOptions(hdu=hdu)) for name, hdu in (("two.fits", 1), ("two.fits", 2), ("one.fits", 1))]
    assert [str(each.observed_at.time()) for each in read] == ["00:00:30", "05:00:30", "00:00:30"]


def test_the_unit_of_the_exposure_and_a_clock_that_was_never_set(tmp_path):
    fits.writeto(
        "a.fits", small_flux(0), fits.Header({"DATE-OBS": "2024-01-01T00:00", "XPOSURE": 2, "TIMEUNIT": "min"})
    )
    assert read_frame("a.fits").exposure_s == 120
    assert read_frame(arc(tmp_path, 0, TIMEUNIT="d")).exposure_s == 60
    with pytest.raises(FileError, match="1970-01-01, is that of a clock that was never set"):
        read_frame(arc(tmp_path, 1, **{"DATE-OBS": "1970-01-01T00:12:00"})).identified()
    assert [kind_by_name(f"ESO DET WIN1 BIN{axis}") for axis in "XY"] == ["optics"] * 2


def test_a_lamp_that_is_not_built_in_is_solved_with_the_users_list(tmp_path):
    path, reading = arc(tmp_path, 0, IMAGETYP="PtNe"), ReadOptions(profiles=["own.toml"])
    Path("own.toml").write_text(
        'light = "{IMAGETYP}"\nmatch = {INSTRUME = "SIM.*"}\nlights = {"another lamp" = "PtNe"}'
    )
    with Archive() as archive:
        assert archive.ingest(path, reading=reading).files[0].outcome == "skipped"
        assert archive.ingest(
            path, reading=reading, settings=Settings(lines=LineList.thar())
        ).solutions.status.tolist() == ["accepted"]
        assert archive.resolve([1], from_files=ReadOptions()).solutions.status.tolist() == ["accepted"]


def test_a_malformed_first_line_is_named_and_a_line_at_the_edge_of_the_first_pixel_is_read():
    Path("list.txt").write_text("5000.12x3\n" + "".join(f"{5001.5 + n}\n" for n in range(40)))
    with pytest.raises(FileError, match=r"line 1: expected numbers, not .5000"):
        read_line_list("list.txt", medium="vacuum")
    Path("lines.csv").write_text("order,pixel\n0,-0.3\n0,20\n1,400\n")
    assert read_frame("lines.csv").channels[0].array.peaks.pixel.tolist() == [-0.3, 20, 400]
