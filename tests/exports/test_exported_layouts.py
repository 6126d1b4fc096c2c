"""Each exported layout gives a hand-made solution and its lines in the conventions of its readers."""

import io
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S

from calarchive.errors import BadRequest, NoAnswer
from calarchive.exports.cards import card
from calarchive.exports.linefiles import ceres, ecidentify
from calarchive.exports.pyreduce import line_list
from calarchive.exports.science import with_wavelengths
from calarchive.exports.wave import Calibrated, as_fits
from calarchive.reading.fits.file import FitsFile
from calarchive.reading.frame import FluxArray
from calarchive.solver import Check, MatchedLines, Solution
from calarchive.solver.model.solution import Surface

NAN = np.nan
WAVE = np.array([[NAN, 6001, NAN, 6003, 6004, NAN], [NAN] * 6, [5000, 5001, 5002, 5003, 5004, 5005]])


def solution_of(orders=(100, 101, 102)):
    """Return a solution of 101 pixels with m·λ = 500,000 + 1000 x + 30 y, where x and y run from −1 to 1."""
    surface = Surface(np.arange(3), (100, 102), np.array([[5e5, 1000], [30, 0]]), np.zeros((4, 4)))
    return Solution((3, 101), np.array(orders), np.array([[0.0, 100]] * 3), (surface,))


def lines_of(row, **given):
    usual = {each.name: 1.0 for each in fields(MatchedLines)} | {"order": 100 + np.array(row), "pixel": 50.0}
    usual |= {"row": row, "wavelength": 5000.0, "blend_m_s": 0.0, "species": "Th I", "fitted": True}
    return MatchedLines(**{name: np.broadcast_to(value, len(row)) for name, value in (usual | given).items()})


def table_of(solution, lines):
    return np.load(io.BytesIO(line_list(solution, lines, "vacuum")))


@pytest.mark.parametrize(
    ("header", "pixel", "ends", "sign"),
    [
        ({}, 76, [1, 101], 1),
        ({"LTV1": -10, "LTM1_1": 0.5}, 172, [22, 222], 1),
        ({"LTV1": 102, "LTM1_1": -1}, 26, [1, 101], -1),
    ],
)
def test_ecidentify_has_the_line_and_the_surface_in_physical_pixels(header, pixel, ends, sign):
    lines = lines_of([0], pixel=75.0, blend_m_s=C_M_S / 1e4, fwhm_px=2.5)
    text = ecidentify("my arc.FITS.gz", solution_of(), lines, "vacuum", header).splitlines()
    assert text[0].endswith("up to 0.0 m/s off the solution")
    assert text[1] == "begin\tecidentify my_arc"
    assert [float(each) for each in text[7].split()] == pytest.approx([1, 100, pixel, 5004.7, 5000.5, 2.5, 1, 1])
    assert text[13] == "\tcoefficients\t12"
    expected = [2, 2, 2, 1, *ends, 100, 102, 5e5, sign * 1000, 30, 0]
    assert [float(each) for each in text[14:26]] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("orders", "offset", "slope"), [((100, 101, 102), 99, 1), ((102, 101, 100), 103, -1)])
def test_the_order_number_follows_from_the_row_in_either_direction(orders, offset, slope):
    text = ecidentify("a.fits", solution_of(orders), lines_of([0]), "vacuum", {})
    assert f"\toffset\t{offset}\n\tslope\t{slope}\n" in text
    found = table_of(solution_of(orders), lines_of([2, 1], order=[orders[2], orders[1]]))
    assert (found["obase"], found["oincr"], found["cs_lines"]["order"].tolist()) == (101, slope, [1, 0])


@pytest.mark.parametrize(
    ("solution", "cause"),
    [
        (solution_of().without_orders(), "needs order numbers"),
        (solution_of((100, 101, 103)), "one surface over consecutive orders"),
        (replace(solution_of(), surfaces=solution_of().surfaces * 2), "one surface over consecutive orders"),
    ],
)
def test_ecidentify_refuses_what_it_cannot_hold(solution, cause):
    with pytest.raises(NoAnswer, match=cause):
        ecidentify("a.fits", solution, lines_of([0]), "vacuum", {})


def test_ceres_gets_a_file_of_fitted_lines_for_each_row():
    lines = lines_of([0, 1, 2], species=["Th I", "Ar", "unknown"], fitted=[True, False, True])
    start = "1\t50.000\t5000.000000\t"
    assert ceres(lines, "vacuum") == {"order_00.iwdat": f"{start}ThI\n", "order_02.iwdat": f"{start}NoID\n"}


def test_a_line_for_pyreduce_spans_two_sigma_on_each_side():
    (line,) = table_of(solution_of(), lines_of([0], pixel=75.0, fwhm_px=3 * 2.35482, flux=60.0))["cs_lines"]
    names = ("wll", "wlc", "posc", "posm", "xfirst", "xlast", "width", "height", "flag")
    assert [float(line[name]) for name in names] == pytest.approx([5000, 5004.7, 75, 75, 69, 82, 3, 20, 1], rel=1e-5)


def test_pyreduce_gets_the_better_half_of_the_lines_and_the_best_six_of_each_row():
    lines = lines_of([0] * 11 + [1] * 8, pixel=np.arange(19.0), residual_m_s=np.arange(19.0))
    assert table_of(solution_of(), lines)["cs_lines"]["posm"].tolist() == [*range(10), *range(11, 17)]


def channel(name="", location="0", wave=WAVE, orders=(50, 0, 60), transposed=False, **more):
    return Calibrated(name, location, transposed, wave, np.array(orders), {"CALID": len(name)}, **more)


@pytest.mark.parametrize("transposed", [False, True])
def test_two_channels_share_one_image_and_the_table_of_orders_describes_each_row(transposed):
    first, second = WAVE * [[1], [1], [NAN]], WAVE * [[NAN], [1], [1]]
    checks = (Check("lines", 1.234567, 1.0, True), Check("rms", None, 2.5, False))
    channels = [
        channel("A", "0", first, (50, 0, 0), transposed, errors=first / 1e6),
        channel("BB", "0", second, (0, 0, 0), transposed, errors=second / 1e6, checks=checks),
        channel("C", "RED"),
    ]
    hdus = fits.open(io.BytesIO(as_fits(channels, "vacuum")))
    assert [each.name for each in hdus[1:]] == ["WAVE", "ORDERS", "WAVE_RED", "ORDERS_RED", "WAVE_ERR"]
    np.testing.assert_array_equal(hdus["WAVE"].data, WAVE.T if transposed else WAVE)
    np.testing.assert_allclose(hdus["WAVE_ERR"].data, hdus["WAVE"].data / 1e6, rtol=1e-6)
    expected = [(0, 50, True, 1, 4, "A", 2), (1, 0, False, -1, -1, "", 0), (2, 0, True, 0, 5, "BB", 1)]
    assert [tuple(row) for row in hdus["ORDERS"].data] == expected
    header = hdus[0].header
    assert [header[name] for name in ("CALID", "CALID2", "CHECK2 LINES", "CHECK2 RMS")] == [1, 2, 1.2346, None]
    assert [header.comments[f"CHECK2 {name}"] for name in ("LINES", "RMS")] == ["at least 1", "at most 2.5"]


def product(hdus, channels, style=None, observation=()):
    fits.HDUList(hdus).writeto(stream := io.BytesIO())
    file = FitsFile(Path("star.fits"), stream.getvalue())
    content, notes, _ = with_wavelengths(file, stream.getvalue(), channels, None, style, "w.fits", observation)
    return fits.open(io.BytesIO(content)), notes


@pytest.mark.parametrize(("cards", "kept"), [({}, 3.0), ({"CALVER": "0.1"}, None)])
def test_a_pipelines_own_velocity_and_wavelengths_are_kept_under_other_names(cards, kept):
    primary = fits.PrimaryHDU(header=fits.Header({"BERV": 3.0, "CALDRF2": 1.0, "STATUS": "own"} | cards))
    own = [primary, fits.ImageHDU(name="WAVE"), fits.ImageHDU(name="WAVE_OLD")]
    hdus, notes = product(own, [channel()], observation=[card("BERV", 4.0)])
    assert [hdus[0].header.get(name) for name in ("BERV", "BERV_OLD", "CALDRF2", "STATUS")] == [4, kept, None, "own"]
    assert [each.name for each in hdus[1:]] == ["WAVE_OLD1", "WAVE_OLD", "WAVE", "ORDERS"]
    assert notes == ["its own WAVE is now WAVE_OLD1"]


def test_an_added_pyreduce_table_masks_the_ends_that_lack_flux_or_wavelengths():
    flux = np.ones((3, 6)) * [1, 1, 1, 1, 1, NAN]
    own = [fits.PrimaryHDU(flux), fits.ImageHDU(name="PYREDUCE")]
    hdus, _ = product(own, [channel(extracted=FluxArray("0", (3, 6), flux))], "pyreduce")
    assert (hdus[1].name, hdus["PYREDUCE"].columns.names) == ("PYREDUCE_OLD", ["SPEC", "WAVE", "COLUMNS"])
    assert hdus["PYREDUCE"].data["COLUMNS"][0].tolist() == [[1, 5], [0, 0], [0, 5]]
    np.testing.assert_array_equal(hdus["PYREDUCE"].data["WAVE"][0], WAVE)


@pytest.mark.parametrize(("cards", "old"), [({}, ["WAVE_OLD"]), ({"CALVER": "0.1"}, [])])
def test_pyreduces_own_table_gets_our_wavelengths_within_its_own_ends(cards, old):
    columns = [fits.Column(name, "18D", dim="(6,3)", array=np.ones((1, 3, 6))) for name in ("SPEC", "WAVE")]
    columns.append(fits.Column("COLUMNS", "6J", dim="(2,3)", array=np.array([[[0, 6], [0, 6], [2, 4]]])))
    table = fits.BinTableHDU.from_columns(columns, fits.Header(cards))
    hdus, notes = product([fits.PrimaryHDU(), table], [channel(location="1:SPEC")], "pyreduce")
    assert (hdus[1].columns.names, notes) == (["SPEC", *old, "COLUMNS", "WAVE"], [])
    assert hdus[1].data["COLUMNS"][0].tolist() == [[1, 5], [0, 0], [2, 4]]
    np.testing.assert_array_equal(hdus[1].data["WAVE"][0], WAVE)


@pytest.mark.parametrize(
    ("channels", "style", "cause"),
    [
        ([channel(), channel(location="1")], "pyreduce", "holds one array"),
        ([channel()], "iraf", "not 'iraf'"),
        ([channel(transposed=True)], "multispec", "one order to a row"),
        ([channel(location="0:FLUX")], "e2ds", "one order to a row"),
    ],
)
def test_cards_that_cannot_describe_the_flux_are_refused(channels, style, cause):
    with pytest.raises(BadRequest, match=cause):
        product([fits.PrimaryHDU(np.ones((3, 6)))], channels, style)
