"""Whole nights at once, and wavelengths without files."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, SMALL, arc, day, run, star

from calarchive import Archive, BadRequest, Rules, Writing


@pytest.fixture
def night(tmp_path):
    """Two arcs 100 m/s apart, and two stars, each near one of them."""
    folder = tmp_path / "night"
    folder.mkdir()
    arc(folder, 0), arc(folder, 1, 100.0), star(folder, 0.1), star(folder, 0.9)
    return folder


def outcomes(applied):
    return {each.science.name: each.outcome for each in applied if each.outcome != "skipped"}


@pytest.mark.slow
def test_a_folder_goes_on_past_a_bad_file_and_a_rerun_does_only_what_has_changed(archive, night):
    archive.ingest(night)
    (night / "bad.fits").write_text("no FITS")
    star(night, 0.5, flux=np.random.default_rng(0).random((8, 512)))
    others = {"bad.fits": "failed", "star_000.50.fits": "refused"}
    stars = ("star_000.10.fits", "star_000.90.fits")
    assert outcomes(archive.apply_many(night, "out", jobs=2)) == others | dict.fromkeys(stars, "written")
    assert [fits.getval(path, "CALID") for path in sorted(Path("out").iterdir())] == [1, 2]
    assert outcomes(archive.apply_many(night, "out")) == others | dict.fromkeys(stars, "current")
    archive.flag(2, "cold lamp")
    assert outcomes(archive.apply_many(night, "out")) == others | {stars[0]: "current", stars[1]: "written"}
    in_air = archive.apply_many(night, "out", writing=Writing(medium="air"))
    assert outcomes(in_air) == others | dict.fromkeys(stars, "written")


@pytest.mark.slow
def test_a_file_that_is_not_our_product_is_kept_and_so_are_the_inputs(night):
    run("ingest", night)
    Path("out").mkdir()
    Path("out/star_000.10.fits").write_text("precious")
    assert "1 failed" in run("apply", night, "--output", "out", "-j1", status=1).stderr
    assert Path("out/star_000.10.fits").read_text() == "precious"
    before = [path.read_bytes() for path in sorted(night.iterdir())]
    run("apply", night, "--output", night, "--overwrite", "-j1", status=1)
    assert [path.read_bytes() for path in sorted(night.iterdir())] == before


@pytest.mark.slow
def test_two_frames_of_one_name_are_not_written_over_each_other(night, tmp_path):
    run("ingest", night)
    both = star(tmp_path, 0.1), night / "star_000.10.fits"
    assert "would both be written" in run("apply", *both, "--output", "out", status=2).stderr


@pytest.mark.slow
def test_redo_makes_the_affected_products_as_they_were_made(night):
    run("ingest", night)
    run("apply", night, "--output", "out", "--medium", "air", "--cards", "multispec", "-j1")
    run("flag", 2, "--reason", "cold lamp")
    (redone,) = json.loads(run("redo", "-j1", "--format", "json").stdout)
    header = fits.getheader("out/star_000.90.fits")
    assert (redone["ids"], header["CALID"], header["MEDIUM"], header["CTYPE1"]) == ([1], 1, "air", "MULTISPE")
    assert run("affected", "--format", "json").stdout == "[]\n"


@pytest.mark.slow
def test_flag_unflag_and_inspect_take_several(night):
    def statuses():
        return [row["status"] for row in json.loads(run("list", "--format", "json").stdout)]

    run("ingest", night)
    run("flag", 1, 99, "--reason", "a slip of the finger", status=2)
    assert statuses() == ["accepted"] * 2
    run("flag", 1, 2, "--reason", "cold lamp")
    assert statuses() == ["flagged"] * 2
    run("unflag", 1, 2, "--reason", "it was warm")
    assert statuses() == ["accepted"] * 2
    read = json.loads(run("inspect", *sorted(night.iterdir()), "missing.fits", "--format", "json", status=1).stdout)
    assert [row["light"] for row in read] == ["arc", "arc", "science", "science", None]
    assert "missing.fits" in read[-1]["error"]


@pytest.mark.parametrize(("interpolate", "drift_m_s"), [(False, 0), (True, 40)])
def test_the_wavelengths_at_a_time(night, interpolate, drift_m_s):
    with Archive() as archive:
        archive.ingest(night)
        (found,) = archive.wavelengths(setup="SIM", at=day(0.4), rules=Rules(interpolate=interpolate))
    truth = replace(SMALL, drift_m_s=drift_m_s).wavelengths()
    assert abs(C_M_S * np.nanmean(found.wavelengths / truth - 1)) < 12
    assert 0.3 < np.nanstd((found.wavelengths - truth) / found.errors) < 2
    assert (found.choice.id, found.orders.tolist()) == (1, list(range(100, 108)))


def test_a_frames_arrays_are_those_of_its_product_and_their_use_can_be_watched(night):
    science = night / "star_000.90.fits"
    with Archive() as archive:
        archive.ingest(night)
        (found,) = archive.wavelengths(science, medium="air", record=True)
        archive.flag(2, "cold lamp")
        assert archive.affected().used_id.tolist() == [2]
        assert archive.redo() == []
        archive.unflag(2, "it was warm")
        archive.apply(science, "out.fits", writing=Writing(medium="air"))
        with pytest.raises(BadRequest):
            archive.wavelengths(science, at=day(0))
    np.testing.assert_array_equal(found.wavelengths, fits.getdata("out.fits", "WAVE"))
    np.testing.assert_allclose(found.errors, fits.getdata("out.fits", "WAVE_ERR"), rtol=1e-3)
    np.testing.assert_array_equal(found.flux, fits.getdata(science))
