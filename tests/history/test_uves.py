"""Two years of real UVES arcs."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from benchmarks.archive.history import leave_one_out, uves_drift
from benchmarks.solver.learned_list import gain
from calarchive import Archive


@pytest.fixture(scope="module")
def ingested(corpus, tmp_path_factory):
    path = tmp_path_factory.mktemp("uves") / "uves.db"
    with Archive(path) as archive:
        archive.ingest(np.random.default_rng(0).permutation(sorted((corpus / "uves" / "arcs").iterdir())))
    return path


@pytest.fixture
def uves(ingested):
    with Archive(shutil.copy(ingested, "uves.db")) as archive:
        yield archive


def test_all_are_accepted_into_three_setups(uves):
    assert uves.solutions().value_counts(["setup", "m0", "status"]).to_dict() == {
        ("UVES/blue/390/1x1", 103, "accepted"): 27,
        ("UVES/redl/580/1x1", 106, "accepted"): 17,
        ("UVES/redu/580/1x1", 90, "accepted"): 17,
    }


def test_the_drift_and_the_one_jump(uves):
    drift = uves_drift(uves)
    assert len(drift) == 61
    assert (drift.miss_m_s <= drift.allowed_m_s).all()
    assert ((drift.epoch == 2) == (drift.setup.str.contains("390") & (drift.date_obs > "2011"))).all()
    assert drift.epoch.max() == 2


def test_each_quasar_gets_its_own_arc_and_eso_s_wavelengths(uves, corpus):
    for number, science in enumerate(sorted((corpus / "uves" / "science").iterdir())):
        (choice,) = uves.apply(science, f"{number}.fits")
        assert Path(choice.file).name == science.name.replace("fxb", "thar")
        wave = fits.getdata(f"{number}.fits", "WAVE", memmap=False)
        eso_air = [fits.getval(science, f"WSTART{row + 1}", 1) for row in range(len(wave))]
        first_pixel = 2 * wave[:, 200] - wave[:, 400]
        assert np.nanmedian(first_pixel / eso_air) == pytest.approx(1.00028, abs=1e-4)
        uves.flag(choice.id, "test")
        others = uves.solutions().query("setup == @choice.setup and status == 'accepted'")
        (second,) = uves.best(science)
        assert second.id == others.id[abs(others.observed_at - choice.observed_at).idxmin()]
        assert str(science) in set(uves.affected().science)


def test_a_science_frame_with_other_rows_is_aligned_by_its_header(uves, corpus):
    science = corpus / "uves" / "science" / "fxb_he2217m2818_sci_580_01_u.fits"
    uves.apply(science, "own.fits")
    for solution_id in uves.solutions().query("observed_at < '2010-06-14T00:00Z'").id:
        uves.flag(solution_id, "test")
    uves.apply(science, "other.fits")
    own, other = (fits.getdata(name, "WAVE", memmap=False) for name in ("own.fits", "other.fits"))
    assert np.isnan(other[0]).all()
    np.testing.assert_allclose(other[1:, 500:], own[1:, 500:], rtol=3e-6)


def test_a_rolled_copy_is_suspect_and_never_picked(uves, corpus):
    with fits.open(corpus / "uves" / "arcs" / "thar_he2217m2818_sci_580_01_l.fits", memmap=False) as hdus:
        hdus[0].data = np.roll(hdus[0].data, 20, axis=1)
        hdus[1].header.update({"DATE-OBS": "2010-08-20T00:00:00", "MJD-OBS": 55428.0})
        hdus.writeto("rolled.fits")
    (row,) = uves.ingest("rolled.fits").solutions.itertuples()
    assert row.status == "suspect"
    assert uves.best(setup=row.setup, at=row.observed_at)[0].id != row.id
    assert (uves.solutions().status == "accepted").sum() == 61


def test_the_expected_errors_are_honest(uves):
    errors = leave_one_out(uves)
    assert (errors.within_twice >= 0.85).all()
    assert (errors.expected_m_s <= 3 * errors.true_m_s).all()


def test_a_list_learned_from_half_of_the_frames_serves_the_other_half(uves, tmp_path):
    found = gain(uves, "UVES/redu/580/1x1", tmp_path, "alternate")
    assert found["lower_by"] > 0.25
    assert abs(found["scale_moved_m_s"]) < 5
