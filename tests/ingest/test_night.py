"""Raw nights, from the folder to a calibrated spectrum."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from conftest import CCD, day, run

from calarchive import Archive, FileError, NoCalibration, ReadOptions, inspect_file, solve_file
from calarchive.reading.fits import raw as rawfile
from calarchive.simulation.demo import write_frame

cached = cache(lambda kind, seed=0: getattr(CCD, kind)(seed))


def raw(folder, name, image, hours=0.0, **cards):
    return write_frame(folder / f"{name}.fits", image, day(hours / 24), **{"IMAGETYP": "Light Frame"} | cards)


def error_px(path):
    wave, truth = fits.getdata(path, "WAVE"), CCD.wavelengths()[:, 0]
    return np.nanquantile(abs(wave - truth) / np.gradient(truth, axis=1), 0.95)


@pytest.mark.slow
def test_a_night_with_misleading_headers_needs_no_help_and_then_no_arc_file(location, tmp_path):
    night = tmp_path / "night"
    night.mkdir()
    hot = np.random.default_rng(0).lognormal(5, 1.2, CCD.shape)
    moved = replace(CCD, across_px=0.8)
    arc = raw(night, "a", cached("arc"), IMAGETYP="OBJECT")
    raw(night, "b", CCD.read_out(), 1, EXPTIME=0.0)
    raw(night, "c", cached("flat"), 2)
    raw(night, "d", (CCD.read_out(None, 1) + hot).astype(np.uint16), 3, IMAGETYP="Dark Frame")
    star = raw(night, "e", (moved.star(snr=60) + hot).astype(np.uint16), 4)
    raw(night, "f", CCD.read_out(None, 2), 5, IMAGETYP="COMP")  # the lamp failed
    said = run("--db", location, "ingest", night, "--jobs", 1, "--format", "json", status=3)
    assert [each["status"] for each in json.loads(said.stdout)] == ["accepted", "rejected"]
    assert "the lamp did not light" in run("--db", location, "show", 2).stdout
    for words in (
        "b.fits: taken for a bias",
        "c.fits: taken for a flat",
        "d.fits: taken for a dark",
        "e.fits: skipped",
    ):
        assert words in said.stderr
    arc.unlink()
    run("--db", location, "apply", star, "--output", "out.fits", "--cards", "multispec")
    header = fits.getheader("out.fits")
    assert (header["CALFIT"], header["DISPAXIS"], header["CALDRK"][-6:]) == ("confirmed", 1, "d.fits")
    assert error_px("out.fits") < 0.1
    assert np.nanmax(abs(fits.getdata("out.fits", "TRACE") - moved.centres()[:, 0])) < 0.3
    assert np.array_equal(fits.getdata("out.fits", 0), fits.getdata(star))
    flux, clean = fits.getdata("out.fits", "FLUX"), moved.star(snr=60)
    run("--db", location, "apply", raw(tmp_path, "g", clean, 4, EXPTIME=1.0), "--output", "clean.fits")
    assert np.nanmedian(abs(flux - fits.getdata("clean.fits", "FLUX")) / fits.getdata("out.fits", "ERROR")) < 0.5
    assert ("WAT2_001" in header, "WAT2_001" in fits.getheader("out.fits", "FLUX")) == (False, True)
    assert [fits.getval("out.fits", "BUNIT", extname=name) for name in ("FLUX", "ERROR")] == ["adu", "adu"]
    assert np.array_equal(np.isnan(flux), fits.getdata("out.fits", "MASK") % 32 > 0)
    run("--db", location, "plot", 1)
    run("--db", location, "db", "check")


@pytest.mark.slow
def test_the_order_of_arrival_makes_no_difference(tmp_path):
    files = [
        raw(tmp_path, "arc", cached("arc")),
        raw(tmp_path, "far", cached("flat"), 5),
        raw(tmp_path, "near", cached("flat", 1), 1),
    ]
    answers = []
    for name, batches in (("at once", [files]), ("one by one", files), ("backward", files[::-1])):
        with Archive(f"{name}.db") as archive:
            for batch in batches:
                archive.ingest(batch, jobs=2 if name == "at once" else 1)
            (current,) = archive.solutions().id
            answers.append(archive.solution(current).wavelengths())
    assert all(np.array_equal(answers[0], each, equal_nan=True) for each in answers[1:])


def test_drift_along_and_across_are_told_apart_on_a_tilted_slit(tmp_path):
    slit = replace(CCD, closest_px=20, slit_px=12, tilt=0.25)
    moved = replace(slit, optics=replace(slit.optics, drift_m_s=150), across_px=0.6)
    with Archive() as archive:
        archive.ingest([raw(tmp_path, "a", slit.arc()), raw(tmp_path, "b", moved.arc(1), 1)])
        last = archive.drift().iloc[-1]
        assert (last.drift_m_s, last.across_px) == (pytest.approx(150, abs=12), pytest.approx(0.6, abs=0.05))
        again = archive.resolve([1], from_files=ReadOptions()).solutions
        assert again.status.tolist() == ["accepted"]


@pytest.mark.parametrize("change", ["far", "mirrored", "cut"])
def test_a_star_whose_orders_are_not_the_arcs_is_refused(tmp_path, change):
    star = {"far": replace(CCD, across_px=22).star(), "mirrored": CCD.star()[::-1], "cut": CCD.star()[:, :900]}[change]
    with Archive() as archive:
        archive.ingest(raw(tmp_path, "arc", cached("arc")))
        with pytest.raises(NoCalibration, match="contradicted"):
            archive.best(raw(tmp_path, "star", star, 1))


def test_amplifiers_in_hdus_of_their_own_are_put_together(tmp_path):
    image, high, hdus = cached("arc").astype(np.int32), CCD.shape[0], [fits.PrimaryHDU()]
    for half, columns, bias in ((image[:, :512], "1:512", 300), (image[:, :511:-1], "1024:513", 0)):
        sections = {"DATASEC": f"[1:512,1:{high}]", "BIASSEC": f"[513:532,1:{high}]", "DETSEC": f"[{columns},1:{high}]"}
        hdus.append(fits.ImageHDU(np.c_[half, np.full((high, 20), 1000)] + bias, fits.Header(sections)))
    fits.HDUList(hdus).writeto("two.fits")
    run("solve", "two.fits", "--output", "out.fits", "--flat", raw(tmp_path, "flat", cached("flat")))
    assert error_px("out.fits") < 0.1


def test_what_is_no_arc_is_refused_by_name(tmp_path, monkeypatch):
    flat = raw(tmp_path, "flat", cached("flat"))
    assert "not an arc: flat" in run("solve", flat, status=3).stderr
    assert inspect_file(flat)[0]["light"] == "flat"
    monkeypatch.setattr(rawfile, "MAX_RAW_PIXELS", 1000)
    with pytest.raises(FileError, match="over the limit of 1,000"):
        solve_file(flat)


def test_the_real_night(corpus):
    with Archive() as archive:
        assert archive.ingest(corpus / "raw" / "eshel").solutions.status.tolist() == ["accepted"] * 3
        assert archive.drift().drift_px.abs().max() < 0.01
        assert archive.apply(corpus / "raw" / "eshel" / "51Peg-0001-1800s.fit", "out.fits")[0].fit == "confirmed"
