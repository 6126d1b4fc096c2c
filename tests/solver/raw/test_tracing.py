"""Raw frames against the optics that made them."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import CCD
from pytest import approx
from raw_arrays import CLEAN, levelled, light, traces
from scipy.ndimage import binary_dilation, rotate

from benchmarks.solver.raw import OTHERS, judged, other_image, solved, verdict
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.solver import solve
from calarchive.solver.detector.image import Image
from calarchive.solver.extraction.rows import extract
from calarchive.solver.raw import solve_raw, trace_flat
from calarchive.solver.tracing.appearance import appearance
from calarchive.solver.tracing.fibres import fibre_of_rows, shows_only_lines
from calarchive.solver.tracing.offset import find_movement

FORMATS = {
    "close orders": replace(CCD, closest_px=5, blur_px=2.2),
    "a tilted slit": replace(CCD, closest_px=24, slit_px=18, tilt=0.25),
    "two fibres": replace(CCD, closest_px=16, fibres=((0, 0), (7, 2.5))),
    "orders leave the chip": replace(CCD, smile=-0.12, slope=0.05, margin_px=8),
    "four amplifiers": replace(CCD, pedestals=(400, 900, 1300, 650), overscan=32, scattered=0.3, hot_pixels=1e-3),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_pixel_is_right(name):
    ccd = FORMATS[name]
    made = solved(ccd.arc().T if "slit" in name else ccd.arc())
    solution = made.answer.solution
    assert judged(ccd, made.traces.on_chip(), solution.wavelengths(), solution.orders) == "solved"
    assert np.isnan(solution.wavelengths()[:, ccd.optics.pixels :]).all()
    assert (made.traces.axis, made.traces.slit) == ((2, True) if "slit" in name else (1, False))
    if "slit" in name:
        assert np.median(made.traces.tilt[:, 0]) == pytest.approx(0.25, abs=0.02)
        assert np.nanmedian(abs(solution.wavelengths() / ccd.wavelengths()[:, 0] - 1)) < 100 / 3e8


def test_the_solution_finds_an_order_with_too_few_lines_to_trace():
    ccd = replace(CCD, closest_px=18)
    image, y = ccd.arc().astype(float), np.arange(ccd.shape[0])[:, None]
    dead = abs(y - ccd.centres()[6, 0]) < 8
    image[dead] = ccd.read_out(np.zeros(ccd.shape), 1)[dead]
    made = solved(image)
    assert made.answer.solution.orders.tolist() == ccd.optics.orders.tolist()
    assert np.nanmax(abs(made.traces.on_chip()[6] - ccd.centres()[6, 0])) < 0.5


@pytest.mark.parametrize("seed", [pytest.param(n, marks=pytest.mark.slow) if n == 7 else n for n in range(len(OTHERS))])
def test_other_images_are_named_and_refused(seed):
    kind, image = other_image(seed)
    expected = "spots" if kind in ("sky", "random lamp") else "long-slit spectrum" if "slit" in kind else kind
    assert appearance(levelled(image)).kind == expected
    assert solved(image) is None


@pytest.mark.parametrize("shift_px", [0.0, -0.7, 2.6])
def test_a_star_is_followed_and_its_flux_and_errors_are_true(shift_px):
    traces = trace_flat(Image.of(CCD.flat()))
    moved = replace(CCD, across_px=shift_px, cosmic_rays=300)
    frames = [
        levelled(moved.read_out(moved.light(np.full(moved.wavelengths().shape, 3000.0)), seed)) for seed in (1, 2)
    ]
    assert find_movement(frames[0], traces).shift_px == pytest.approx(shift_px, abs=0.1)
    first, second = (extract(frame, traces, shift_px) for frame in frames)
    assert np.nanmedian(first.flux / (3000 * CCD.optics.blaze())) == pytest.approx(1, abs=0.05)
    pulls = (first.flux - second.flux) / np.hypot(first.error, second.error)
    assert np.nanquantile(abs(pulls), 0.68) == pytest.approx(1, abs=0.15)
    assert (abs(pulls) > 6).sum() < 60  # of some 350 cosmic rays that hit an order


@pytest.mark.parametrize("known_as_saturated", [True, False])
def test_blooms_leave_the_other_lines_whole(known_as_saturated):
    ccd = replace(CCD, blur_px=2.3, scattered=0, hot_pixels=0, cosmic_rays=0)
    flat, image = Image.of(ccd.flat()), ccd.arc(brightness=0.05)
    blooming = np.arange(image.shape[1]) % 200 < 6
    image[:, blooming] = 65535
    frame = levelled(image)
    frame = replace(frame, mask=frame.mask * np.uint8(known_as_saturated))
    flux = extract(frame, trace_flat(flat)).flux
    truth = 0.05 * (lamp_spectrum(ccd.wavelengths()[:, 0], None, ccd.optics.fwhm_px) - 25) * ccd.optics.blaze()
    lines = (truth > 1000) & ~binary_dilation(blooming, iterations=3) & np.isfinite(flux)
    assert lines.sum() > 300
    assert np.mean(abs(flux[lines] / truth[lines] - 1) > 0.1) < 0.01


def test_the_traces_ends_are_not_pinned_to_the_next_order():
    """Orders 5 px apart, which all leave the chip at a steep slope, with few lines at one end."""
    assert verdict(516) == ("fibre", "solved")


@pytest.mark.parametrize("degrees", [0.0, 0.1, -0.6])
def test_a_turn_of_the_camera_is_measured_and_followed(degrees):
    frame = levelled(CLEAN.read_out(rotate(light(), -degrees, reshape=False)))
    movement = find_movement(frame, traces())
    assert (np.degrees(movement.turn_rad), movement.shift_px) == (approx(degrees, abs=0.01), approx(0, abs=0.15))
    flux = extract(frame, movement.applied_to(traces()), movement.shift_px).flux
    assert np.nanmedian((flux / CLEAN.optics.blaze())[:, -80:-20]) == approx(5000, rel=0.04)


def test_an_arc_binned_one_by_eight_is_traced_along_the_other_axis():
    ccd = replace(CLEAN, optics=replace(CCD.optics, fwhm_px=6.0, pixels=2048), closest_px=7, blur_px=2.0)
    image = ccd.arc()
    assert appearance(levelled(image)).axis == 2
    made = solved(image)
    assert (made.traces.axis, made.answer.solution.orders.tolist()) == (1, ccd.optics.orders.tolist())


@pytest.mark.parametrize("brightness", [1.0, 0.1])
def test_the_wavelengths_stated_error_is_true_on_a_raw_arc(brightness):
    solution = solved(CCD.arc(1, brightness=brightness)).answer.solution
    pulls = abs(solution.wavelengths() - CCD.wavelengths()[:, 0]) / solution.uncertainties()
    assert 0.5 < np.nanquantile(pulls, 0.68) < 1.4


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0.016, 0.018, 0.025])
def test_a_flat_from_before_the_camera_was_turned_does_not_bend_the_traces(slope):
    ccd = replace(CLEAN, slit_px=6, closest_px=18, tilt=0.15, margin_px=45)
    arc, flat = levelled(ccd.arc()), trace_flat(Image.of(replace(ccd, slope=slope).flat()))
    found = solve_raw(arc, appearance(arc), flat, solve).traces
    assert np.nanmax(abs(found.on_chip() - ccd.centres()[:, 0])) < 0.25


def test_rows_are_shared_among_the_fibres_even_where_an_edge_order_lacks_one():
    assert fibre_of_rows(np.array([70, 71, 71, 72, 72, 0, 0, 74, 74])).tolist() == [1, 0, 1, 0, 1, 0, 1, 0, 1]
    assert fibre_of_rows(np.arange(70, 74)).tolist() == [0] * 4


def test_a_lamp_is_told_from_a_star_and_from_an_unlit_fibre():
    frames = CLEAN.arc(), CLEAN.star(), CLEAN.star(snr=3), CLEAN.read_out()
    found = [extract(levelled(each), traces()) for each in frames]
    assert [shows_only_lines(rows.flux, rows.error) for rows in found] == [True, False, False, False]
