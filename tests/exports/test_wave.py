"""A file of wavelengths gives each row's ends, and for a raw frame the flux, traces, mask and blaze too."""

import io
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from conftest import day

from calarchive.exports.wave import Calibrated, as_fits, solved_as_fits
from calarchive.reading.frame import Channel, Extraction, FluxArray, Frame
from calarchive.solver.model.traces import Traces

WAVE, ORDERS = np.array([[6000.0], [5900.0]]) + np.arange(4), np.array([50, 51])
TRACES = Traces(2, (40, 4), np.array([[10.0], [30.0]]), np.full(2, 2.5), np.zeros((2, 3)), (0, 40, 0, 4))
FLAGS = np.arange(8, dtype=np.uint8).reshape(2, 4)
RAW = FluxArray("0", (2, 4), 8.0 * FLAGS, FLAGS / 2, blaze=FLAGS / 8, extraction=Extraction(TRACES, flags=FLAGS))


def written(*arrays):
    channels = [Calibrated("", each.location, False, WAVE, ORDERS, {}, extracted=each) for each in arrays]
    return fits.open(io.BytesIO(as_fits(channels, "vacuum")))


@pytest.mark.parametrize("pixels", [7, 8])
def test_each_row_has_its_own_first_and_last_pixel(pixels):
    x = np.arange(pixels)
    ends = [(0, pixels - 1), (1, pixels - 2), (2, 3), (0, 0), (pixels - 1, pixels - 1), (0, 4)]
    wave = np.array([np.where((x >= first) & (x <= last), 5000.0 + x, np.nan) for first, last in ends])
    table = fits.getdata(io.BytesIO(as_fits([Calibrated("", "0", False, wave, np.arange(6), {})], "air")), "ORDERS")
    assert list(zip(table["first_pixel"], table["last_pixel"], strict=True)) == ends


def test_a_raw_frame_has_its_images_and_traces_that_are_moved_by_its_shift():
    hdus = written(replace(RAW, extraction=replace(RAW.extraction, shift_px=0.75)))
    assert [each.name for each in hdus[1:]] == ["WAVE", "FLUX", "ERROR", "TRACE", "ORDERS", "MASK", "BLAZE"]
    assert [hdus[name].data[1, 2] for name in ("FLUX", "ERROR", "TRACE", "MASK", "BLAZE")] == [48, 3, 30.75, 6, 0.75]
    assert [hdus[name].header["BUNIT"] for name in ("FLUX", "ERROR", "TRACE")] == ["adu", "adu", "pixel"]
    assert (hdus[0].header["DISPAXIS"], hdus["MASK"].header["MASK2"]) == (2, "off the chip")


def test_a_second_chip_has_its_name_on_the_images_that_it_has_and_a_pipelines_flux_is_not_copied():
    second = FluxArray("CCD2", (2, 4), RAW.flux, extraction=Extraction(TRACES))
    hdus = written(replace(RAW, extraction=None), second)
    assert [each.name for each in hdus[1:]] == ["WAVE", "ORDERS", "WAVE_CCD2", "FLUX_CCD2", "TRACE_CCD2", "ORDERS_CCD2"]
    assert ("DISPAXIS" in hdus[0].header, hdus["WAVE_CCD2"].header["DISPAXIS"]) == (False, 2)


@pytest.mark.parametrize(("time", "card"), [(None, None), (day(0), "2024-01-01T00:00:00.000Z")])
def test_a_solved_frame_leaves_out_its_refused_channels(time, card):
    solution = SimpleNamespace(m0=50, orders=ORDERS, wavelengths=lambda: WAVE, uncertainties=lambda: WAVE / 1e6)
    result = SimpleNamespace(line_list=SimpleNamespace(name="ThAr"), lines=None, checks=())
    result.n_lines, result.scatter_m_s, result.precision_m_s = 100, 30.0, 3.0
    outcomes = {"A": (None, None), "B": (result, None), "C": (result, solution)}
    solved = [
        (Channel(name, "", FluxArray("0", (2, 4)), np.arange(2), "arc"), SimpleNamespace(result=own, solution=model))
        for name, (own, model) in outcomes.items()
    ]
    content = solved_as_fits(Frame(Path("arc.fits"), "abc", None, "SIM", time, ()), solved, "vacuum")
    header = fits.getheader(io.BytesIO(content))
    names = ("CALSET", "CALSET2", "CALARC", "CALOBS", "CALLST", "M0", "PRECIS")
    assert [header.get(name) for name in names] == ["SIM/C", None, "arc.fits", card, "ThAr", 50, 3]
