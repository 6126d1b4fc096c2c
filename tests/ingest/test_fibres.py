"""Files with a fibre in each HDU, and no profile."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, arc, run, star

from calarchive import Archive, ReadOptions
from calarchive.solver.model.medium import C_M_S

FIBRES = {"ONE": SMALL, "TWO": replace(SMALL, drift_m_s=3000)}


def two_fibres(path, draw):
    images = [fits.ImageHDU(draw(optics), name=name) for name, optics in FIBRES.items()]
    fits.HDUList([fits.PrimaryHDU(header=fits.getheader(path)), *images]).writeto(path, overwrite=True)
    return path


@pytest.fixture
def files(tmp_path):
    arcs = [two_fibres(arc(tmp_path, day), lambda optics, day=day: optics.expose(day)) for day in (0, 1)]
    return *arcs, two_fibres(star(tmp_path, 0.9), lambda optics: optics.observe())


def off_m_s(archive, science, hdu):
    (found,) = archive.wavelengths(science, reading=ReadOptions(hdu=hdu))
    return C_M_S * np.nanmedian(found.wavelengths / FIBRES[hdu].wavelengths() - 1), found.choice


def test_each_hdu_has_its_own_setup_in_whatever_order_they_come(files):
    first, second, science = files
    for path, hdu in ((first, "ONE"), (first, "TWO"), (second, 2), (second, "ONE")):
        run("ingest", path, "--hdu", hdu)
    again = run("ingest", second, "--hdu", "TWO")
    assert "not used" not in again.stdout + again.stderr
    with Archive() as archive:
        listed = archive.solutions()
        assert sorted(listed.setup) == ["SIMULATED", "SIMULATED", "SIMULATED/TWO", "SIMULATED/TWO"]
        assert (listed.status == "accepted").all()
        for hdu in FIBRES:
            off, choice = off_m_s(archive, science, hdu)
            assert abs(off) < 30
            assert choice.file == str(second)
            assert not any("another fibre" in each for each in choice.warnings)
        archive.refile(listed.id[:1], "the clock", reading=ReadOptions(observed_at="2020-01-01T00:00"))
        assert sorted(archive.solutions().setup) == sorted(listed.setup)


def test_a_star_from_an_hdu_that_no_arc_was_read_from_is_warned_of(files):
    with Archive() as archive:
        archive.ingest(files[0], reading=ReadOptions(hdu="ONE"))
        assert "ingest them with --hdu TWO" in " ".join(off_m_s(archive, files[2], "TWO")[1].warnings)


def test_a_fibre_is_known_by_its_hdu_when_the_other_is_dark_or_absent_or_has_its_own_time(files):
    first, _, science = files
    with fits.open(first, "update") as hdus:
        for hdu in hdus[1:]:
            hdu.header["DATE-OBS"] = hdus[0].header["DATE-OBS"]
    with Archive() as archive:
        for hdu in FIBRES:
            archive.ingest(first, reading=ReadOptions(hdu=hdu))
        with fits.open(science, "update") as hdus:
            hdus["ONE"].data[:] = 0
        assert abs(off_m_s(archive, science, "TWO")[0]) < 30
        with fits.open(science, "update") as hdus:
            del hdus["ONE"]
        assert archive.best(science)[0].setup == "SIMULATED/TWO"
        fits.setval(science, "EXTNAME", value="SCI", ext=1)
        assert "the arcs were read from HDU ONE" in " ".join(archive.best(science)[0].warnings)


def test_a_setup_keeps_its_hdu_when_its_arcs_are_withdrawn(files):
    with Archive() as archive:
        archive.ingest(files[0], reading=ReadOptions(hdu="ONE"))
        archive.withdraw([1], "for now")
        archive.ingest(files[1], reading=ReadOptions(hdu="TWO"))
        archive.refile([1], "it is back")
        assert archive.solutions().setup.tolist() == ["SIMULATED", "SIMULATED/TWO"]


def test_a_second_hdu_has_its_own_options(tmp_path):
    path = two_fibres(arc(tmp_path, 0), lambda optics: optics.comb(90, 7) if optics.drift_m_s else optics.expose())
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(FIBRES["TWO"].wavelengths(), name="WAVE_VAC")]).writeto("start.fits")
    run("ingest", path, "--hdu", "ONE", "--lamp", "ThAr", "--m0", 100)
    run("ingest", path, "--hdu", "TWO", "--comb", 90, 7, "--start-from", "start.fits")
    with Archive() as archive:
        assert archive.solutions()[["source", "status"]].values.tolist() == [["ThAr", "accepted"], ["comb", "accepted"]]
