"""PyReduce's list of lines, and its column of wavelengths."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, arc, run, star

from calarchive import Archive, Writing
from calarchive.solver.model.medium import from_vacuum

STALE = SMALL.wavelengths() * (1 + 6e-5)


@pytest.fixture
def opened():
    with Archive() as archive:
        archive.ingest(arc(Path(), 0))
        yield archive


def table(one_row):
    flux, header = fits.getdata(star(Path(), 0.1), header=True)
    size, more = (flux.size, {"dim": "(1024,8)"}) if one_row else (1024, {})
    arrays = {"SPEC": flux, "SIG": np.sqrt(flux), "WAVE": STALE}
    columns = [fits.Column(name, f"{size}E", array=a[None] if one_row else a, **more) for name, a in arrays.items()]
    fits.HDUList([fits.PrimaryHDU(header=header), fits.BinTableHDU.from_columns(columns)]).writeto("star.ech")
    return flux


def test_the_list_has_the_fitted_lines_and_needs_no_pickle(opened):
    run("export", 1, "--output", "lines.npz", "--medium", "air")
    with np.load("lines.npz") as file:
        found = dict(file)
    lines = found["cs_lines"]
    true = from_vacuum(SMALL.wavelength(lines["order"], lines["posm"]), "air")
    assert (found["obase"], found["oincr"]) == (100, 1)
    assert len(lines) == pytest.approx(opened.show(1).n_lines / 2, abs=5)
    assert np.median(abs(lines["WLL"] - true)) < 0.002
    assert np.median(lines["width"]) == pytest.approx(2.6 / 2.355, rel=0.1)
    assert ((lines["xfirst"] < lines["posm"]) & (lines["posm"] < lines["xlast"]) & lines["flag"]).all()


@pytest.mark.parametrize("one_row", [True, False])
def test_its_column_is_replaced_or_else_warned_of(opened, one_row):
    flux, ours = table(one_row), opened.solution(1).wavelengths()
    assert "--cards pyreduce replaces them" in " ".join(opened.apply("star.ech", "plain.fits")[0].warnings)
    assert opened.apply("star.ech", "out.fits", writing=Writing(cards="pyreduce"))[0].warnings == ()
    opened.apply("out.fits", "again.fits", writing=Writing(cards="pyreduce", medium="air"))
    for name, wanted in (("out.fits", ours), ("again.fits", from_vacuum(ours, "air"))):
        data = fits.getdata(name, 1)
        np.testing.assert_array_equal(data["WAVE"].reshape(8, -1), wanted)
        np.testing.assert_array_equal(data["SPEC"].reshape(8, -1), flux)
        np.testing.assert_allclose(data["WAVE_OLD"].reshape(8, -1), STALE, rtol=1e-7)


def test_any_other_frame_gets_such_a_table(opened):
    run("apply", path := star(Path(), 0.1), "-o", "out.fits", "--cards", "pyreduce")
    (row,) = fits.getdata("out.fits", "PYREDUCE")
    np.testing.assert_array_equal(row["WAVE"], fits.getdata("out.fits", "WAVE"))
    np.testing.assert_array_equal(row["SPEC"], fits.getdata(path))
    assert row["COLUMNS"].tolist() == [[0, 1024]] * 8
