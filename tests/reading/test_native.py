"""Real files, as their pipelines write them."""

import json

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, run

from calarchive import Archive, NoAnswer, ReadOptions, Rules, Writing, solve_file
from calarchive.reading.read import read_frame
from calarchive.simulation.detector import detect
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.solver.model.medium import to_vacuum

NO_TIME = ("failed", "no observation time")
FATES = {
    "cafe/HD182488_120703_0030.disp_cor.fits": ("skipped", "science"),
    "eshel_ccs/eshel_ccs_thar_last.fits": ("stored", "accepted (m0 32"),
    "eshel_doao/comp-0001-10s.fit": ("stored", "accepted"),
    "eshel_krt/eshel_krt_thar_last.fits": ("stored", "accepted (m0 32"),
    "fies/FIEg310102_step010_wave.fits": ("skipped", "science"),
    "fies/ecmaster_waveref": ("failed", "an IRAF database"),
    "fies/master_waveref.fits": NO_TIME,
    "harps/HARPS.2003-12-12T21_47_59.366_wave_A.fits": ("skipped", "wavelengths"),
    "harps/HARPS.2003-12-13T06_19_48.371_e2ds_A.fits": ("skipped", "science"),
    "lick_hamilton/THAR20240125.wrsfbo_1.fits": ("failed", "no instrument name"),
    "mcdonald_tull/arc_spectra.fits": ("stored", "accepted (m0 34"),
    "nres/cpt_nres03_20190405_0014_fibers_011.fits": ("stored", "nres03/1x1 accepted"),
    "pypeit/vlt_xshooter_vis1x1.fits": NO_TIME,
    "song_china/thar_template.fits": NO_TIME,
    "tres/TRES.fits": ("skipped", "science"),
}


@pytest.fixture
def native(corpus):
    return corpus / "native"


def test_no_file_is_left_out(native):
    assert {str(path.relative_to(native)) for path in native.glob("*/*")} == set(FATES)


@pytest.mark.parametrize("name", FATES)
def test_each_file_meets_the_right_fate(native, name):
    with Archive() as archive:
        (report,) = archive.ingest(native / name).files
        assert report.outcome == FATES[name][0]
        assert FATES[name][1] in report.message
        if report.outcome == "failed" and "--instrument" in report.message:
            given = ReadOptions(instrument="given", observed_at="2020-01-01T00:00")
            assert archive.ingest(native / name, reading=given).solutions.status.tolist() == ["accepted"]


@pytest.mark.parametrize(
    ("name", "setup", "time", "temperature_c"),
    [
        ("fies/FIEg310102_step010_wave.fits", "FIES/F4/1x1", "2021-08-01 04:17:43", None),
        ("mcdonald_tull/arc_spectra.fits", "ts23-e2/1643530/139340/1x1", "2023-10-12 12:09:09", 18.74),
        ("tres/TRES.fits", "TRES/2.3/OS", "2012-09-25 12:30:03", 23.271),
    ],
)
def test_profiles_on_real_headers(native, name, setup, time, temperature_c):
    frame = read_frame(native / name)
    assert (frame.setup(frame.channels[0]), str(frame.observed_at)[:19], frame.temperature_c) == (
        setup,
        time,
        temperature_c,
    )


def test_three_orders_of_nres_give_the_papers_scale(native):
    solution = solve_file(native / "nres/cpt_nres03_20190405_0014_fibers_011.fits").channels[0][1].solution
    np.testing.assert_allclose(solution.orders * solution.wavelength(np.arange(3), 2048), 4.66e5, rtol=0.004)


def test_the_two_eshel_arcs_are_one_setup_with_a_drift(native):
    run("ingest", "-j", 1, native / "eshel_ccs", native / "eshel_krt")
    first, second = json.loads(run("drift", "--format", "json").stdout)
    assert first["setup"] == second["setup"]
    a, b = (np.sqrt(abs(fits.getdata(row["file"], memmap=False))) for row in (first, second))
    lag = max(range(-40, 40), key=lambda lag: (np.diff(np.roll(a, lag, axis=1)) * np.diff(b)).sum())
    assert second["drift_px"] == pytest.approx(lag, abs=1)


@pytest.mark.parametrize(
    ("name", "plain"),
    [
        ("fies/master_waveref.fits", "fies"),
        ("mcdonald_tull/arc_spectra.fits", "tull"),
        ("song_china/thar_template.fits", "song"),
        ("pypeit/vlt_xshooter_vis1x1.fits", "xshooter_vis"),
    ],
)
def test_a_native_file_and_its_plain_copy_give_the_same(native, corpus, name, plain):
    paths = (native / name, corpus / "frames" / f"{plain}.fits")
    ours, copy = (solve_file(path).channels[0][1].solution.wavelengths() for path in paths)
    np.testing.assert_allclose(ours, copy, rtol=1 / C_M_S)


def test_harps_from_a_simulated_arc_to_a_real_star(native):
    source, star = sorted((native / "harps").iterdir())
    header, x = fits.getheader(source), np.arange(4096.0)
    cubics = np.array([header[f"ESO DRS CAL TH COEFF LL{n}"] for n in range(72 * 4)]).reshape(72, 4)
    true = to_vacuum(np.polynomial.polynomial.polyval(x, cubics.T), "air")
    fits.writeto("arc_e2ds_A.fits", detect(lamp_spectrum(true, fwhm_px=3.3), 0).astype("f4"), header, "silentfix")
    with Archive() as archive:
        stored = archive.ingest("arc_e2ds_A.fits").solutions
        assert stored[["setup", "m0"]].values.tolist() == [
            ["HARPS/A-blue/HARPS/1x1", 116],
            ["HARPS/A-red/HARPS/1x1", 89],
        ]
        archive.apply(star, "out.fits", writing=Writing(cards="e2ds"))
    with fits.open("out.fits", memmap=False) as hdus:
        assert np.sqrt(np.mean((hdus["WAVE"].data / true - 1) ** 2)) * C_M_S < 50
        assert hdus["ORDERS"].data["order"].tolist() == [*range(161, 115, -1), *range(114, 88, -1)]
        written = [hdus[0].header[f"ESO DRS CAL TH COEFF LL{n}"] for n in range(72 * 4)]
    np.testing.assert_allclose(np.reshape(written, (72, 4))[:, 0], cubics[:, 0], rtol=1e-6)
    assert written != cubics.ravel().tolist()


def test_a_science_frame_with_malformed_cards_gets_its_wavelengths(native):
    science, given = next((native / "cafe").iterdir()), {"observed_at": "2012-07-04T03:00"}
    optics = Spectrograph(m0=60, rows=84, pixels=1921, scale_angstrom=5.697e5, ranges_per_row=0.8, rotation_rad=0)
    fits.writeto("arc.fits", optics.expose(), fits.Header({"INSTRUME": "CAFE 2.2", "CCDSUM": "1 1"}))
    with Archive() as archive:
        archive.ingest("arc.fits", reading=ReadOptions(**given))
        with pytest.raises(NoAnswer, match="its flux was resampled"):
            archive.best(science, reading=ReadOptions(**given))
        archive.apply(science, "out.fits", reading=ReadOptions(**given), rules=Rules(force=True))
    assert read_frame("out.fits").header["CALID"] == 1
    np.testing.assert_array_equal(
        read_frame("out.fits").channels[0].array.flux, read_frame(science).channels[0].array.flux
    )
