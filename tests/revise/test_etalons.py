"""Combs and etalons, from the lamp that anchors them to the star."""

import json

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, arc, run

from benchmarks.archive.etalons import OPTICS, SPACING_GHZ, drift_m_s, error_m_s, frame, poor_start, with_profile
from calarchive import Archive, Filter, Rules, Settings
from calarchive.solver import find_peaks

LAMP, ETALON = ("ThAr", "ThAr"), ("etalon", "etalon")
SCI = Filter(setup="TWOFIBRE/sci")


@pytest.mark.slow
def test_the_whole_chain_and_a_flagged_anchor(archive, tmp_path):
    reading = with_profile(tmp_path)
    waiting = archive.ingest([frame(tmp_path, day, ETALON) for day in (0.004, 1.0)], reading=reading).solutions
    assert waiting.reason.str.contains("waits for a lamp").all()
    archive.ingest(frame(tmp_path, 0, LAMP), reading=reading)
    drift = archive.drift(SCI)
    assert (drift.source.tolist(), set(drift.status)) == (["ThAr", "etalon", "etalon"], {"accepted"})
    lamp, first, second = drift.id
    assert drift.drift_m_s[2] - drift.drift_m_s[1] == pytest.approx(drift_m_s(1) - drift_m_s(0.004) - 0.3, abs=0.6)
    assert (archive.show(second).anchor_id, archive.show(second).cavity_from) == (lamp, first)

    star = frame(tmp_path, 1.3, ("star", "etalon"))
    assert error_m_s(archive, star, 1.3, reading, Rules(simultaneous=False)) > 25
    assert error_m_s(archive, star, 1.3, reading) < 7
    assert fits.getheader(tmp_path / "out.fits")["CALDRF"] == pytest.approx(drift_m_s(1.3) - drift_m_s(1), abs=1)
    (choice,) = archive.best(setup="TWOFIBRE/sci", at="2025-01-01T00:00")
    assert choice.source == "etalon"
    assert next(each.verdict for each in choice.candidates if each.id == lamp).startswith("less sure")

    archive.flag(lamp, "the lamp had not warmed up")
    assert archive.solutions(SCI).status.tolist() == ["flagged", "rejected", "rejected"]
    assert archive.solutions(SCI).reason[1:].str.startswith("waits for a lamp").all()
    assert f"rests on solution {lamp}" in archive.affected().reason[0]
    archive.unflag(lamp, "it had")
    assert set(archive.solutions(SCI).status) == {"accepted"}
    assert archive.check() == []
    archive.plot_drift(None, "drift.png")


@pytest.mark.slow
def test_the_order_of_arrival_makes_no_difference(tmp_path):
    files = [arc(tmp_path, day, flux=OPTICS.expose(n)) for n, day in enumerate((0, 2))]
    # No card names these: they are known by their lines.
    files += [
        arc(tmp_path, day, flux=OPTICS.etalon(SPACING_GHZ, n), IMAGETYP="") for n, day in enumerate((0.1, 1.5, 1.9))
    ]
    answers = []
    for name, order in (("forward", files), ("backward", files[::-1])):
        with Archive(f"{name}.db") as archive:
            for path in order:
                archive.ingest(path)
            answers.append([archive.solution(each).wavelengths() for each in archive.solutions().id])
    np.testing.assert_array_equal(*answers)


def test_a_comb_is_solved_from_a_start_and_its_frequencies(tmp_path):
    truth = OPTICS.wavelengths()
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(truth * (1 + 400 / C_M_S), name="WAVE")]).writeto("start.fits")
    # The photons of one exposure alone leave 2 m/s, so three are added.
    flux = sum(OPTICS.comb(SPACING_GHZ, 7.0, seed) for seed in range(3))
    comb = arc(tmp_path, 0, flux=flux, IMAGETYP="LFC", LFC_FREP=35e9, LFC_F0=7e9)
    assert "--start-from" in run("solve", comb, status=3).stderr
    run("solve", comb, "--start-from", "start.fits", "--output", "out.fits")
    assert C_M_S * np.std(fits.getdata("out.fits", "WAVE") / truth - 1) < 2
    assert abs(C_M_S * np.mean(fits.getdata("out.fits", "WAVE") / truth - 1)) < 0.5
    assert "modes" in run("solve", comb, "--comb", 35, 20, "--start-from", "start.fits", status=3).stderr


def test_no_poor_start_gives_a_wrong_answer():
    peaks = {"comb": OPTICS.comb(SPACING_GHZ, 7.0), "etalon": OPTICS.etalon(SPACING_GHZ)}
    peaks = {name: find_peaks(flux, dense=True) for name, flux in peaks.items()}
    assert "WRONG" not in {poor_start(seed, peaks)[1] for seed in range(42)}


def test_real_hpf_frames_ingest_as_they_are(corpus):
    files = sorted((corpus / "combs" / "native").glob("Goldilocks*"))
    assert "dark (the header says dark)" in run("ingest", *files, "--start-from", "own", "--jobs", 1).stderr
    drift = json.loads(run("drift", "--format", "json").stdout)
    assert [each["source"] for each in drift] == ["comb"] * 3
    assert all(abs(each["drift_m_s"]) < 1 and each["drift_err_m_s"] < 0.3 for each in drift), drift


def test_the_real_spirou_etalon_has_no_slip(corpus):
    native = corpus / "combs" / "native"
    with Archive() as archive:
        archive.ingest(native / "REF_LEAK_C.fits", settings=Settings(start_from=native / "REF_WAVE_2400416c_C.fits"))
        record = archive.show(1)
    assert (record.status, record.m0, record.n_lines > 23_000) == ("accepted", 31, True)
    assert max(map(abs, record.diagnostics["overlaps"]["offset_m_s"])) < 150
