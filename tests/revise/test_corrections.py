"""A wrong ingest can be undone."""

import shutil
from pathlib import Path

import pytest
from conftest import arc, day, run, star

from calarchive import BadRequest, Filter, NoCalibration, ReadOptions, Rules, Settings
from calarchive.times import now

PROFILE = 'instrument = "RIGHT"\nlamp_id = "{SERIAL}"\nmatch = { INSTRUME = "SIMULATED" }\n'


def test_a_wrong_time_is_mended_with_the_file_gone_and_the_old_answer_is_replayed(archive, tmp_path):
    files = [arc(tmp_path, n) for n in range(3)]
    archive.ingest(files)
    archive.apply(star(tmp_path, 1.1), "out.fits")
    before = now()
    files[1].unlink()
    (new,) = archive.refile([2], "the clock was wrong", reading=ReadOptions(observed_at=day(5))).itertuples()
    assert (new.id, new.observed_at, new.status) == (4, day(5), "accepted")
    assert archive.best("star_001.10.fits")[0].id == 3
    assert archive.best("star_001.10.fits", rules=Rules(as_of=before))[0].id == 2
    assert "re-filed" in archive.affected().reason[0]
    assert archive.show(4).decisions[0]["reason"] == "the clock was wrong"
    assert (archive.check(), archive.drift().id.tolist()) == ([], [1, 3, 4])
    with pytest.raises(BadRequest, match="re-filed since"):
        archive.refile([2], "again")
    with pytest.raises(BadRequest, match="one by one"):
        archive.refile([1, 3], "both", reading=ReadOptions(observed_at=day(9)))


def test_a_wrong_instrument_or_profile_is_mended_and_a_flag_stays(archive, location, tmp_path):
    archive.ingest([arc(tmp_path, n, SERIAL="L7") for n in range(2)])
    archive.flag(2, "flickered")
    Path("right.toml").write_text(PROFILE)
    run("--db", location, "refile", "--setup", "SIMULATED", "--profile", "right.toml", "--reason", "no profile")
    assert archive.solutions()[["setup", "status"]].values.tolist() == [["RIGHT", "accepted"], ["RIGHT", "flagged"]]
    assert (archive.setups(), archive.show(3).lamp) == (["RIGHT"], "L7")
    run("--db", location, "refile", 3, "--instrument", "OTHER", "--reason", "it was the other")
    assert archive.setups() == ["OTHER", "RIGHT"]
    assert [each.outcome for each in archive.ingest(sorted(tmp_path.glob("arc*fits"))).files] == ["duplicate"] * 2
    assert len(archive.solutions(Filter(superseded=True))) == 5


def test_a_withdrawn_frame_stays_out_until_it_is_read_otherwise_or_brought_back(archive, location, tmp_path):
    path = arc(tmp_path, 0, INSTRUME="")
    archive.ingest(path, reading=ReadOptions(instrument="SIMULATED"))
    archive.apply(star(tmp_path, 0.1), "out.fits")
    run("--db", location, "withdraw", 1, "--reason", "not ours")
    assert (archive.solutions().empty, archive.check(), len(archive.affected())) == (True, [], 1)
    with pytest.raises(NoCalibration):
        archive.best("star_000.10.fits")
    (report,) = archive.ingest(path, reading=ReadOptions(instrument="SIMULATED")).files
    assert (report.outcome, "refile 1" in report.message) == ("skipped", True)
    assert archive.ingest(path, reading=ReadOptions(instrument="RIGHT")).solutions.setup.tolist() == ["RIGHT"]
    archive.withdraw([2], "by mistake")
    assert archive.refile([2], "it was right").status.tolist() == ["accepted"]


def test_withdrawing_one_of_two_bad_arcs_leaves_the_other_unconfirmed(archive, tmp_path):
    archive.ingest([arc(tmp_path, n, 20000.0 * (n > 2)) for n in range(5)])
    archive.withdraw([5], "a test exposure")
    assert archive.show(4).status == "suspect"


def test_an_option_that_a_known_file_cannot_take_is_named_and_a_new_path_is_kept(archive, tmp_path):
    path = arc(tmp_path, 0)
    archive.ingest(path)
    assert "not used" not in archive.ingest(path, reading=ReadOptions(instrument="SIMULATED")).files[0].message
    moved = shutil.move(path, tmp_path / "moved.fits")
    (report,) = archive.ingest(moved, reading=ReadOptions(observed_at=day(3)), settings=Settings(m0=99)).files
    assert "--observed-at was not used: give it to calarchive refile 1" in report.message
    assert "--m0 was not used: give it to calarchive resolve 1" in report.message
    assert archive.show(1).file == str(moved)
