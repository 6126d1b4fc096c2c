"""Raw arcs that were taken together, the flats that they are traced on, and what a star must share with them."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, day, run
from pytest import approx
from scipy.ndimage import rotate

from calarchive import Archive, NoCalibration, ReadOptions, Rules, Writing, solve_file
from calarchive.apply.raw.companions import JoinedArcs, _can_be_joined
from calarchive.simulation.air import Air
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame
from calarchive.simulation.stars import Star
from calarchive.solver.model.traces import Traces

CHIP = Ccd(replace(SMALL, rows=10, fwhm_px=2.8), closest_px=16, hot_pixels=0, cosmic_rays=0)
TRUTH = CHIP.wavelengths()[:, 0]
image = cache(lambda kind, seed=0: getattr(CHIP, kind)(seed))


def raw(name, pixels, minutes=0.0, **cards):
    return write_frame(Path(f"{name}.fits"), pixels.astype(np.uint16), day(minutes / 1440), **cards)


def star(pixels=None, minutes=30, name="star", **cards):
    return raw(name, image("star") if pixels is None else pixels, minutes, IMAGETYP="OBJECT", **cards)


def arc_without(name, rows, minutes):
    blank = (abs(np.arange(CHIP.shape[0])[:, None] - CHIP.centres()[rows]) < 8).any(axis=0)
    return raw(name, np.where(blank, CHIP.read_out(np.zeros(CHIP.shape), 1), image("arc", int(minutes))), minutes)


def product(archive, science, **options):
    """Its orders, once its wavelengths are seen to be the optics' own."""
    archive.apply(science, "out.fits", writing=Writing(overwrite=True), **options)
    orders, wave = fits.getdata("out.fits", "ORDERS")["order"], fits.getdata("out.fits", "WAVE")
    truth = TRUTH[orders - 100]
    assert np.isfinite(wave).mean(axis=1).min() > 0.8
    assert np.nanquantile(abs(wave - truth) / np.gradient(truth, axis=1), 0.95) < 0.15
    assert np.array_equal(np.isfinite(wave), fits.getdata("out.fits", "WAVE_ERR") > 0)
    return orders.tolist()


@pytest.mark.slow
def test_a_star_gets_every_order_that_the_arcs_of_ten_minutes_cover():
    with Archive() as archive:
        archive.ingest([arc_without("last", [0, 1], 20), arc_without("too early", [9], 9.9)])
        assert product(archive, science := star()) == list(range(102, 110))
        archive.ingest(arc_without("with it", [8, 9], 10.1))
        assert archive.affected().reason.tolist() == ["the arcs that were taken with its own have changed"]
        assert product(archive, science) == list(range(100, 110))
        flux = fits.getdata("out.fits", "FLUX")
        assert np.nanmedian(flux / CHIP.optics.blaze(), axis=1) == approx(np.full(10, 9700), rel=0.05)
        archive.ingest(arc_without("after", [0], 90))
        assert product(archive, science, rules=Rules(interpolate=True)) == list(range(100, 110))
        archive.declare_break("SIMULATED", day(15 / 1440), "knocked")
        assert product(archive, science) == list(range(102, 110))


def test_an_arc_that_had_moved_is_not_joined():
    moved = replace(CHIP, optics=replace(CHIP.optics, shift_px=0.15))
    with Archive() as archive:
        archive.ingest([arc_without("last", [0, 1], 20), raw("moved", moved.arc(), 15)])
        archive.ingest(raw("across", replace(CHIP, across_px=0.6).arc(), 17))
        assert archive.solutions().status.tolist() == ["accepted"] * 3
        assert product(archive, star()) == list(range(102, 110))


def test_arcs_of_another_frame_or_with_two_fibres_are_not_joined():
    traces = joined([1, 2, 3]).traces
    one, two = (SimpleNamespace(orders=np.array(each)) for each in ([1, 2, 3], [1, 1, 2]))
    assert (
        _can_be_joined(one, traces, one, replace(traces, axis=2)) is _can_be_joined(one, traces, two, traces) is False
    )


def test_a_frame_with_no_orders_is_extracted_where_the_arcs_are_and_has_no_error_for_a_turn():
    with Archive() as archive:
        archive.ingest(raw("arc", image("arc")))
        (choice,) = archive.apply(star(CHIP.read_out(np.zeros(CHIP.shape))), "out.fits")
    assert choice.warnings == ("no orders show on it, so it was extracted where the arc's are",)
    assert (choice.expected_error_m_s, fits.getval("out.fits", "CALSHF")) == (None, 0)


def joined(orders):
    count = len(orders)
    centre = np.c_[10.0 * np.arange(1, count + 1), np.zeros((count, 6))]
    traces = Traces(1, (200, 100), centre, np.ones(count), np.zeros((count, 3)), (0, 200, 0, 100))
    return JoinedArcs(traces, np.array(orders))


def test_gaps_are_named_where_wavelengths_are_lacking_and_not_where_the_chip_ends():
    wavelengths = np.array([6200, 6100, 6010, 5800.0])[:, None] + np.arange(100)
    assert joined([1, 2, 3, 4]).gaps(wavelengths) == []
    wavelengths[1, :3] = wavelengths[1, -2:] = np.nan
    assert joined([1, 2, 3, 4]).gaps(wavelengths) == []
    wavelengths[1, -3] = np.nan
    assert joined([1, 2, 3, 4]).gaps(wavelengths)[0].endswith("so there is nothing from 6196 to 6200 Å")


def test_orders_that_are_traced_twice_are_warned_of_but_two_fibres_are_not():
    """As when a long slit has a star beside the sky's lines."""
    assert joined([3, 3, 4, 4, 5, 6, 6, 7, 7, 8, 9, 9, 10, 10]).warnings() == [
        "its arc has 14 rows for 8 orders, so some are traced twice; see calarchive plot"
    ]
    assert joined([3, 4, 4, 5, 5, 6, 0, 0, 0]).warnings() == joined([3, 4]).warnings() == []


@pytest.mark.slow
def test_an_arc_is_traced_on_a_master_of_the_flats_of_one_series_which_also_give_the_gain():
    response = np.random.default_rng(0).normal(1, 0.05, CHIP.shape)

    def exposed(photons, seed):
        return CHIP.read_out(CHIP.light(np.full(TRUTH.shape, photons)) * response, seed)

    def flat(name, minutes, **cards):
        return raw(name, exposed(2e4, int(minutes)), minutes, IMAGETYP="Flat Field", **cards)

    def noise_over_error(**cards):
        found = []
        for seed in (1, 2):
            path = star(exposed(1e4, seed), name=f"star{seed}{len(cards)}", OBJECT="Vega", **cards)
            archive.apply(path, "out.fits", writing=Writing(overwrite=True))
            found.append([fits.getdata("out.fits", name, memmap=False) for name in ("FLUX", "ERROR")])
        return np.nanquantile(abs(found[0][0] - found[1][0]) / np.hypot(found[0][1], found[1][1]), 0.68)

    flats = [flat("nearest", 10, GAIN=1), flat("second", 20), flat("third", 39.9)]
    others = [flat("later", 40.1), flat("longer", 12, EXPTIME=61.0), flat("a master", 13, NCOMBINE=5)]
    with Archive() as archive:
        archive.ingest([*flats, *others, raw("arc", image("arc"))])
        assert len(archive.show(1).recipe["other_flats"]) == 2
        assert noise_over_error() == approx(1, abs=0.08)
        assert noise_over_error(GAIN=2) < 0.6


def test_an_overscan_between_two_amplifiers_is_cut_out():
    def read(pixels, seed):
        strip = np.random.default_rng(seed).normal(990, 4, (len(pixels), 40))
        return np.c_[pixels[:, :512], strip[:, :20], strip[:, 20:] + 200, pixels[:, 512:].clip(0, 65335) + 200]

    with Archive() as archive:
        archive.ingest(raw("arc", read(image("arc"), 0)))
        assert product(archive, star(read(image("star"), 1))) == list(range(100, 110))


def test_a_flipped_star_is_refused_by_its_card_and_a_label_alone_refuses_nothing():
    with Archive() as archive:
        archive.ingest(raw("arc", image("arc"), ROWORDER="TOP-DOWN"))
        with pytest.raises(NoCalibration, match="FLIPSTAT is Mirror, and the arc's blank: one of the two is flipped"):
            archive.best(star(image("flat")[:, ::-1], FLIPSTAT="Mirror"))
        with pytest.raises(NoCalibration, match="ROWORDER is BOTTOM-UP, and the arc's TOP-DOWN"):
            archive.best(star(image("star")[::-1], name="flipped", ROWORDER="BOTTOM-UP"))
        assert archive.best(star(name="labelled", ROWORDER="BOTTOM-UP"))[0].fit == "confirmed"


@pytest.mark.slow
def test_the_user_can_say_what_a_file_is_and_that_stands():
    Path("night").mkdir()
    files = raw("night/arc", image("arc")), raw("night/vega", image("flat"), 5, IMAGETYP="Light Frame")

    def made():
        with Archive() as archive:
            written = [each.science.stem for each in archive.apply_many(["night"], "out") if each.outcome != "skipped"]
            return written, [bool(archive.show(each).recipe["flat"]) for each in archive.solutions().id]

    run("ingest", "night", "-j", 1)
    assert made() == ([], [True])
    run("ingest", files[1], "--as", "science")
    run("ingest", "night", "-j", 1)
    assert made() == (["vega"], [False])
    with Archive() as archive:
        archive.ingest(files[0], reading=ReadOptions(treat_as="science"))
        assert archive.solutions().empty
        assert archive.ingest(files[0], reading=ReadOptions(treat_as="arc")).files[0].message.endswith("is back")
        archive.ingest(files[1], reading=ReadOptions(treat_as="flat"))
        kinds = [each["kind"] for each in archive.show(archive.solutions().id[0]).decisions]
    assert (made(), kinds) == (([], [True]), ["sort", "withdraw", "sort", "refile"])


def test_the_real_arcs_together_and_the_real_stars_errors(corpus):
    night = corpus / "raw" / "eshel"
    with Archive() as archive:
        archive.ingest(night, jobs=1)
        made = [archive.apply(night / f"51Peg-0001-{each}s.fit", f"{each}.fits")[0] for each in (1200, 1800)]
    assert [each.warnings for each in made] == [(), ()]
    assert fits.getdata("1800.fits", "ORDERS")["order"].min() == 26
    (flux, error), (other, others) = ([fits.getdata(f"{t}.fits", n) for n in ("FLUX", "ERROR")] for t in (1200, 1800))
    bright = np.isfinite(flux + other) & (other > 3000)
    ratio = np.where(bright, flux, 0).sum(1, keepdims=True) / np.where(bright, other, 1e-9).sum(1, keepdims=True)
    assert 0.8 < np.quantile((abs(flux - ratio * other) / np.hypot(error, ratio * others))[bright], 0.68) < 1.4


@pytest.mark.slow
def test_a_star_with_a_stale_card_a_turn_too_far_a_change_of_scale_and_a_broken_readout_are_each_named():
    Path("night").mkdir()
    red = replace(CHIP, optics=replace(CHIP.optics, scale_angstrom=7.75e5, rows=14))
    scaled = replace(red, optics=replace(red.optics, ranges_per_row=1.4 * 1.003))
    with Archive() as archive:
        archive.ingest(raw("arc", image("arc")))
        raw("night/stale", image("star"), IMAGETYP="Flat Field", OBJECT="51 Peg")
        raw("night/true", image("flat"), IMAGETYP="Flat Field", OBJECT="51 Peg")
        stale, true = archive.apply_many(["night"], "out")
        assert (stale.in_doubt, "look like a star's" in stale.message, true.in_doubt) == (True, True, False)
        with pytest.raises(NoCalibration, match="turned too far"):
            archive.best(star(rotate(image("star").astype(float), 1.3, reshape=False, mode="nearest").clip(0)))
        broken = image("star") * (np.arange(CHIP.shape[0]) < CHIP.shape[0] - 50)[:, None]
        assert "is NaN for flaws of the frame" in archive.best(star(broken, name="broken"))[0].warnings[0]
        archive.ingest(raw("red", red.arc(), INSTRUME="RED"))
        (choice,) = archive.best(
            star(scaled.star_through(Air(), Star("hot")), name="scaled", INSTRUME="RED", OBJECT="Vega")
        )
        assert "the spectrum's scale has changed" in choice.warnings[-1]


def test_a_hole_is_filled_on_the_scale_of_the_chosen_arc():
    alone, true = joined([1, 2, 3]), np.array([6200, 6100, 6000.0])[:, None] + np.arange(100)
    drifted = SimpleNamespace(
        red_row_first=True,
        orders=alone.orders,
        wavelengths=lambda: true * (1 + 1e-6),
        uncertainties=lambda: 0 * true + 7,
    )
    both, holed = replace(alone, others=[(drifted, alone.traces)]), np.where(np.arange(100) < 30, np.nan, true)
    np.testing.assert_allclose(both.filled(holed), true, rtol=1e-12)
    assert both.filled(0 * holed + 2, errors=True)[0, [0, 99]].tolist() == [7, 2]


def test_a_solved_file_keeps_the_names_of_release_0_3():
    solved = solve_file(raw("arc", image("arc")))
    assert solved.channels[0][0].array.source == solved.frame.channels[0].array.raw.source == "0"
