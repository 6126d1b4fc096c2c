from pathlib import Path

import numpy as np
import pytest
from conftest import arc, run, small_flux

from calarchive import Archive, Settings


@pytest.fixture
def archive(tmp_path):
    with Archive() as opened:
        opened.ingest(
            [arc(tmp_path, n, drift, name=f"${n}^_☆$.fits") for n, drift in enumerate([0, 5, 9, 9e4, 2, 4e4, 4e4])]
        )
        yield opened


def texts(figure):
    return " ".join(text.get_text() for text in figure.findobj(lambda each: hasattr(each, "get_text")))


def test_a_solutions_page_has_its_lines_its_checks_and_units(archive):
    figure, lines = archive.plot(1, "page.png"), archive.lines(1)
    drawn = [axes for axes in figure.axes if axes.axison]
    assert len(drawn) == 6
    assert all(axes.get_xlabel() and "[" in axes.get_ylabel() for axes in drawn)
    residuals = next(axes for axes in drawn if "wavelength" in axes.get_xlabel())
    for points, fitted in zip(residuals.lines, (False, True), strict=False):
        np.testing.assert_array_equal(points.get_ydata(), lines.residual_m_s[lines.fitted == fitted])
    assert all(check.name in texts(figure) for check in archive.show(1).checks)


def test_the_diagnostics(archive):
    overlap, scale, merit, degrees = archive.plot(1, "page.svg", diagnostics=True).axes
    for axes, best, pick in ((scale, 5.0, np.argmax), (merit, 100, np.argmin)):
        x, y = axes.lines[0].get_data()
        assert x[pick(y)] == pytest.approx(best, rel=0.005)
    assert (len(overlap.collections), len(degrees.lines)) == (2, 2)


@pytest.mark.slow
def test_a_rejected_frame_shows_how_far_the_solver_got(archive, tmp_path):
    archive.ingest(arc(tmp_path, 0, flux=small_flux(9), name="a.fits", INSTRUME="B"), settings=Settings(m0=103))
    archive.ingest(arc(tmp_path, 0, flux=np.random.default_rng(0).random((8, 1024)), name="b.fits", INSTRUME="C"))
    assert "FAILED" in texts(archive.plot(8, "a.png"))
    assert "no emission lines" in texts(archive.plot(9, "b.png"))
    assert "no overlap" in texts(archive.plot(9, "c.png", diagnostics=True))


def test_the_drift_shows_epochs_and_suspects(archive):
    assert {"accepted", "suspect", "epoch boundary"} == {
        text.get_text() for text in archive.plot_drift().axes[0].get_legend().texts
    }


@pytest.mark.slow
def test_the_commands_write_each_format(archive, tmp_path):
    run("plot", 1)
    run("drift", "--plot", "drift.pdf")
    run("drift", "--since", "2030-01-01", "--plot", "empty.png")
    run("solve", arc(tmp_path, 9), "--plot", "solve.svg")
    run("solve", "arc_009.00.fits", "--m0", 90, "--plot", "refused.png", status=3)
    starts = {"solution_1.png": b"\x89PNG", "drift.pdf": b"%PDF", "solve.svg": b"<?xm", "refused.png": b"\x89PNG"}
    assert {name: Path(name).read_bytes()[:4] for name in starts} == starts
    assert "--overwrite" in run("plot", 1, status=1).stderr
    assert ".png, .pdf or .svg" in run("plot", 1, "-o", "x.doc", status=2).stderr
