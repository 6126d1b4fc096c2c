import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from conftest import C_M_S, SMALL, arc, day, run, small_flux, star

from calarchive import FileError, NoAnswer, Rules, Writing


def wave(path, name="WAVE"):
    return fits.getdata(path, name, memmap=False)


def offset_m_s(wavelengths, truth):
    return C_M_S * np.median(wavelengths / truth - 1)


@pytest.fixture
def nights(archive, tmp_path):
    archive.ingest([arc(tmp_path, 0, name="nuit d'été ☆.fits"), arc(tmp_path, 1, 800.0)])
    return archive


def test_the_copy_has_wavelengths_and_says_where_they_came_from(nights, tmp_path):
    science = star(tmp_path, 0.25)
    original = science.read_bytes()
    nights.apply(science, "out.fits")
    assert science.read_bytes() == original
    with fits.open("out.fits", memmap=False) as hdus:
        hdus.verify("exception")
        np.testing.assert_array_equal(hdus[0].data, wave(science, 0))
        np.testing.assert_array_equal(hdus["WAVE"].data, nights.solution(1).wavelengths())
        for header in (hdus[0].header, hdus["WAVE"].header):
            assert (header["CALID"], header["MEDIUM"], header["CALAGE"]) == (1, "vacuum", 6)
            assert header["CALERR"] == pytest.approx(400, abs=20)  # one chance in four of the step of 800 m/s
            assert header["CALARC"].encode().decode("unicode_escape") == str(tmp_path / "nuit d'été ☆.fits")


def test_it_overwrites_only_when_told_and_never_its_input(nights, tmp_path):
    science = star(tmp_path, 0.25)
    Path("out.fits").write_text("precious")
    Path("link.fits").symlink_to(science)
    for output, overwrite, cause in (
        ("out.fits", False, "already exists"),
        ("link.fits", True, "also the input"),
        ("no/x.fits", True, "folder"),
    ):
        with pytest.raises(FileError, match=cause):
            nights.apply(science, output, writing=Writing(overwrite=overwrite))
    assert Path("out.fits").read_text() == "precious"
    nights.apply(science, "out.fits", writing=Writing(overwrite=True))
    assert wave("out.fits").shape == (8, 1024)


def test_interpolation_and_a_second_application(nights, tmp_path):
    nights.apply(star(tmp_path, 0.25), "first.fits", rules=Rules(interpolate=True))
    assert offset_m_s(wave("first.fits"), nights.solution(1).wavelengths()) == pytest.approx(200, abs=15)
    assert fits.getval("first.fits", "CALWGT") == 0.25
    nights.apply("first.fits", "second.fits")
    np.testing.assert_array_equal(wave("second.fits"), nights.solution(1).wavelengths())
    np.testing.assert_array_equal(wave("second.fits", "WAVE_OLD"), wave("first.fits"))
    assert "CALWGT" not in fits.getheader("second.fits")


def test_other_rows_are_aligned_by_order_or_refused(nights, tmp_path):
    truth = replace(SMALL, m0=102, rows=7)
    science = star(tmp_path, 0.25, flux=np.random.default_rng(0).random((7, 1024)))
    with pytest.raises(NoAnswer, match=r"7 rows and the arc 8.*--first-order"):
        nights.apply(science, "out.fits")
    assert not Path("out.fits").exists()
    (choice,) = nights.apply(science, "out.fits", writing=Writing(first_order=102))
    np.testing.assert_array_equal(wave("out.fits")[:6], nights.solution(1).wavelengths()[2:])
    assert np.isnan(wave("out.fits")[6]).all()
    assert choice.warnings == ("WAVE is NaN in rows [6]: the arc does not calibrate them",)
    for row, start in enumerate(truth.wavelengths()[:, 0], 1):
        fits.setval(science, f"WSTART{row}", value=start - 1.4)
    nights.apply(science, "by header.fits")
    np.testing.assert_array_equal(wave("by header.fits"), wave("out.fits"))
    with pytest.raises(NoAnswer, match="header's wavelengths make it 102"):
        nights.apply(science, "x.fits", writing=Writing(first_order=101))


def test_the_same_number_of_rows_is_not_enough_where_the_arcs_differ(archive, tmp_path):
    archive.ingest([arc(tmp_path, n, flux=small_flux(n)[n // 2 : n // 2 + 7]) for n in range(4)])
    with pytest.raises(NoAnswer, match="do not all start at the same order"):
        archive.apply(star(tmp_path, 0.1, flux=np.random.default_rng(0).random((7, 1024))), "out.fits")
    with pytest.raises(NoAnswer, match="512 pixels"):
        archive.apply(star(tmp_path, 0.2, flux=np.random.default_rng(0).random((7, 512))), "out.fits")


@pytest.mark.parametrize(
    ("change", "now_id", "reason"),
    [
        (lambda archive, folder: archive.flag(1, "bad"), 2, "now flagged"),
        (lambda archive, folder: archive.declare_break("SIM", day(0.1), "service"), 2, "across the epoch boundary"),
        (lambda archive, folder: archive.ingest(arc(folder, 0.3)), 3, "another arc"),
        (lambda archive, folder: archive.resolve([1]), 3, "solved again"),
    ],
)
def test_affected_names_the_products_that_are_out_of_date(nights, tmp_path, change, now_id, reason):
    nights.apply(star(tmp_path, 0.25), "stale.fits")
    nights.apply(star(tmp_path, 1.2), "fine.fits")
    assert nights.affected().empty
    change(nights, tmp_path)
    (row,) = nights.affected().itertuples()
    assert (Path(row.science).name, Path(row.output).name, row.used_id, row.id) == (
        "star_000.25.fits",
        "stale.fits",
        1,
        now_id,
    )
    assert reason in row.reason
    nights.apply(row.science, row.output, writing=Writing(overwrite=True))
    assert nights.affected().empty


@pytest.mark.parametrize("medium", ["vacuum", "air"])
def test_each_export_gives_the_same_wavelengths(nights, medium):
    expected = nights.solution(1).wavelengths(medium=medium)
    for name in ("s.fits", "s.ecsv", "s.json"):
        nights.export(1, name, medium=medium)
    series = {
        "ecsv": Table.read("s.ecsv")["legendre"].value,
        "json": [row["legendre"] for row in json.loads(Path("s.json").read_text())["rows"]],
    }
    np.testing.assert_array_equal(wave("s.fits"), expected)
    for coefficients in series.values():
        given = np.polynomial.legendre.legval(np.linspace(-1, 1, 1024), np.transpose(coefficients))
        np.testing.assert_allclose(given, expected, rtol=0, atol=1e-8)


def test_the_commands(tmp_path):
    run("ingest", "-j", 1, arc(tmp_path, 0), arc(tmp_path, 1))
    run("apply", star(tmp_path, 0.2), "--output", "out.fits", "--medium", "air")
    assert fits.getval("out.fits", "MEDIUM") == "air"
    run("flag", 1, "--reason", "test")
    assert json.loads(run("affected", "--format", "json").stdout)[0]["id"] == 2
    assert "flagged" in run("export", 1, "-o", "one.json").stderr
    assert "accepted" in run("unflag", 1, "--reason", "test").stderr
    run("break", "--setup", "SIM", "--at", "2024-01-01T01:00", "--reason", "test")
    assert "across the epoch" in run("apply", "star_000.20.fits", "-o", "no.fits", "--before", status=3).stderr
    assert len(json.loads(run("resolve", "--setup", "*", "--format", "json").stdout)) == 2
