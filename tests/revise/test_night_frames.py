"""Darks, flats and biases are facts with decisions, and the archive keeps the files that it needs."""

import hashlib
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import arc, day, run, star
from raw_night import dark, flat, image, raw, raw_arc, raw_star

from benchmarks.databases import sql
from calarchive import Archive, BadRequest, FileError, NoAnswer, NotFound, ReadOptions, Rules, Writing
from calarchive.ingest import task
from calarchive.outcome import Outcome
from calarchive.revise import rebuild
from calarchive.store import files

pytestmark = pytest.mark.slow

AGAIN = Writing(overwrite=True)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """An arc, a flat and two darks, whose files are gone; and a star with its product."""
    folder = tmp_path_factory.mktemp("project")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        with Archive() as archive:
            archive.ingest([raw_arc("night/arc"), flat("night/flat"), dark("night/near"), dark("night/far", 5)])
            Path("night").rename("elsewhere")
            archive.apply(raw_star(), "out.fits")
    return folder


@pytest.fixture
def night(project):
    shutil.copytree(project, ".", dirs_exist_ok=True)
    with Archive() as archive:
        yield archive


def dark_of(path="out.fits"):
    return Path(fits.getheader(path).get("CALDRK", "none")).stem


def current(archive):
    (only,) = archive.solutions().id
    return archive.show(only)


def test_a_dark_is_flagged_after_its_file_is_gone_and_the_past_is_still_replayed(night):
    flux, then = fits.getdata("out.fits", "FLUX"), fits.getval("out.fits", "CALASOF")
    assert "near.fits is flagged" in run("flag", "night/near.fits", "--reason", "dome light", "--by", "Ana").stderr
    (row,) = night.affected(min_change_m_s=1e6).itertuples()
    assert (row.change_m_s, row.flux_changes) == (pytest.approx(0, abs=1e-3), True)
    assert row.reason.endswith("near.fits is now flagged: Ana: dome light")
    assert ([each.outcome for each in night.redo()], dark_of()) == (["written"], "far")
    night.apply("star.fits", "then.fits", rules=Rules(as_of=then))
    assert dark_of("then.fits") == "near"
    np.testing.assert_array_equal(fits.getdata("then.fits", "FLUX"), flux)
    night.unflag("elsewhere/near.fits", "it was off")
    assert night.affected().reason[0].endswith("near.fits has come since")


def test_a_withdrawn_dark_stays_out_when_its_folder_is_ingested_again(night):
    listed = json.loads(run("list", "--kind", "dark", "--format", "json").stdout)
    assert [(Path(each["file"]).stem, each["setup"], each["status"]) for each in listed] == [
        ("near", "SIMULATED/raw", "accepted"),
        ("far", "SIMULATED/raw", "accepted"),
    ]
    run("withdraw", listed[0]["sha256"][:12], "--reason", "not ours")
    assert "it is withdrawn" in night.ingest("elsewhere/near.fits").files[0].message
    assert night.frames("dark").observed_at.tolist() == [day(5)]
    night.refile("elsewhere/near.fits", "a wrong date", reading=ReadOptions(observed_at=day(20)))
    assert night.frames("dark").observed_at.tolist() == [day(5), day(20)]
    assert night.frames("dark").status.tolist() == ["accepted"] * 2


def test_a_file_that_is_not_the_archives_or_is_one_of_several_is_refused(night):
    with pytest.raises(NotFound, match="its content is not that of any"):
        night.flag(dark("night/near", 0.3), "the same path, but another frame")
    night.ingest("night/near.fits")
    Path("night/near.fits").unlink()
    with pytest.raises(BadRequest, match="2 files had that path"):
        night.flag("near.fits", "which one?")
    with pytest.raises(NotFound, match="has none that was ingested from there"):
        night.flag("other/far.fits", "a slip")
    assert set(night.frames("dark").status) == {"accepted"}


def test_a_flagged_flat_no_longer_traces_an_arc_whose_file_is_gone(night):
    assert current(night).recipe["flat"] is not None
    night.flag("night/flat.fits", "saturated")
    assert current(night).recipe["flat"] is None
    night.redo()
    assert fits.getval("out.fits", "CALBLZ").startswith("none")


def test_sorting_a_dark_as_something_else_is_replayed_too(night):
    then = fits.getval("out.fits", "CALASOF")
    night.ingest("elsewhere/near.fits", reading=ReadOptions(treat_as="science"))
    assert len(night.frames("dark")) == 1
    night.apply("star.fits", "then.fits", rules=Rules(as_of=then))
    assert ([each.outcome for each in night.redo()], dark_of(), dark_of("then.fits")) == (["written"], "far", "near")


def test_a_raw_arcs_flats_and_darks_follow_it_to_another_instrument(night):
    night.ingest(raw_arc("later", 6))
    night.refile(1, "misspelt", reading=ReadOptions(instrument="Right"))
    assert night.frames("flat").setup.tolist() == ["Right/raw"]
    assert night.frames("dark").setup.tolist() == ["Right/raw", "SIMULATED/raw"]  # the second is the later arc's
    assert night.show(night.solutions("Right").id[0]).recipe["flat"] is not None
    for header in ("Right", "SIMULATED"):
        night.apply(raw_star(header, INSTRUME=header), "new.fits", setup="Right/raw", writing=AGAIN)
        assert dark_of("new.fits") == "near"


def test_frames_that_another_arc_of_the_night_still_needs_stay_and_that_is_said(night, caplog):
    night.ingest(raw_arc("second", 0.3))
    night.refile(1, "misspelt", reading=ReadOptions(instrument="Right"))
    assert night.frames("flat").setup.tolist() == ["SIMULATED/raw"]
    assert "2 flats, darks and biases stay in SIMULATED/raw" in caplog.text


def test_the_files_come_back_as_they_were_ingested_and_no_science_frame_is_kept(night):
    night.ingest("star.fits")
    for named, name in ((1, "arc"), ("night/far.fits", "far")):
        run("export", named, "--as", "original", "--output", "back.fits", "--overwrite")
        assert Path("back.fits").read_bytes() == Path(f"elsewhere/{name}.fits").read_bytes()
    assert sql("calarchive.db", "SELECT count(*) FROM files") == [(4,)]


@pytest.mark.parametrize("content", [b"row,pixel\n1,2\n", b"SIMPLE  =" + bytes(range(256)) * 9 + bytes(7), b"S"])
def test_any_bytes_are_packed_without_loss(content):
    assert files.unpack(files.pack(hashlib.sha256(content).hexdigest(), content)) == content


def test_a_flipped_bit_in_a_stored_dark_is_found_and_mended(night):
    sha256 = night.frames("dark").sha256[0]
    ((content,),) = sql("calarchive.db", f"SELECT content FROM files WHERE sha256 = '{sha256}'")
    damaged = content[:5000] + bytes([content[5000] ^ 4]) + content[5001:]
    sql("calarchive.db", f"UPDATE files SET content = x'{damaged.hex()}' WHERE sha256 = '{sha256}'")
    said = "near.fits: the archive's copy is damaged; ingest the file again"
    assert said in run("db", "check", status=1).stdout
    with pytest.raises(FileError, match=said):
        night.apply("star.fits", "new.fits")
    assert "now has one" in night.ingest("elsewhere/near.fits").files[0].message
    night.apply("star.fits", "new.fits")
    assert night.check() == []
    np.testing.assert_array_equal(fits.getdata("new.fits", "FLUX"), fits.getdata("out.fits", "FLUX"))


def test_a_product_made_without_a_dark_that_an_old_release_did_not_keep_is_stale_once_that_is_back(night):
    sql("calarchive.db", "DELETE FROM files WHERE sha256 IN (SELECT sha256 FROM night_frames)")
    sql("calarchive.db", "DELETE FROM blazes")
    (choice,) = night.apply("star.fits", "out.fits", writing=AGAIN)
    assert (dark_of(), any("ingest it again" in each for each in choice.warnings)) == ("none", True)
    for name in ("near", "flat"):
        assert night.affected().empty
        night.ingest(f"elsewhere/{name}.fits")
        assert night.affected().reason[0].endswith(f"{name}.fits, which has been ingested again")
        night.redo()
    assert (dark_of(), fits.getval("out.fits", "CALBLZ")) == ("near", "from 1 flat")


def test_pruning_says_what_is_lost_and_makes_no_product_worse_in_silence(night):
    size, then = Path("calarchive.db").stat().st_size, fits.getval("out.fits", "CALASOF")
    night.ingest(arc(Path(), 0, INSTRUME="EXTRACTED"))
    said = run("db", "prune", "--before", "2024-01-03", "--dry-run").stdout
    assert ("3 files" in said, "1 solutions could" in said, "out.fits" in said) == (True, True, True)
    assert night.frames("dark").kept.tolist() == [True, True]
    run("db", "prune", "--before", "2024-01-03")
    assert (night.frames("dark").kept.tolist(), night.affected().empty, night.check()) == ([False, True], True, [])
    assert night.resolve(night.solutions("EXTRACTED").id, from_files=ReadOptions()).errors == ()
    night.close()
    assert Path("calarchive.db").stat().st_size < size
    with pytest.raises(NoAnswer, match="which was pruned"):
        night.apply("star.fits", "then.fits", rules=Rules(as_of=then))
    night.resolve(1)
    before = Path("out.fits").read_bytes()
    assert ([each.outcome for each in night.redo()], Path("out.fits").read_bytes()) == (["refused"], before)
    night.ingest("elsewhere")
    assert ([each.outcome for each in night.redo()], dark_of()) == (["written"], "near")


def test_a_frame_that_is_solved_only_on_its_flat_becomes_an_arc_when_that_arrives(archive, monkeypatch):
    solve = task.solve_frame

    def only_with_a_flat(frame, content, method):
        return [
            (c, own if method.masters.flats else Outcome(None, "too faint", None))
            for c, own in solve(frame, content, method)
        ]

    monkeypatch.setattr(task, "solve_frame", only_with_a_flat)
    (report,) = archive.ingest(doubtful := raw("doubtful", image("arc"), IMAGETYP="OBJECT")).files
    doubtful.unlink()
    assert (report.outcome, archive.solutions().empty) == ("skipped", True)
    archive.ingest(flat())
    assert (current(archive).status, current(archive).m0, archive.check()) == ("accepted", 100, [])


def test_a_frame_that_runs_out_of_memory_is_set_aside_and_stops_nothing_else(night, monkeypatch, caplog):
    tries = []

    def exhausted(*_):
        tries.append(1)
        raise MemoryError

    with monkeypatch.context() as patch, caplog.at_level(logging.WARNING):
        patch.setattr(rebuild, "from_file", exhausted)
        night.ingest(flat("nearer", 0.01))
        night.ingest([flat("nearest", 0.005), arc(Path(), 0, INSTRUME="OTHER")])
        night.apply(star(Path(), 0.1, INSTRUME="OTHER"), "other.fits")
    said = "arc.fits: it is set aside, since there was not enough memory"
    assert (len(tries), said in caplog.text, said in night.check()[0]) == (1, True, True)
    night.ingest("elsewhere/arc.fits")
    assert (night.check(), night.show(night.solutions("raw").id[0]).recipe["flat"]) == (
        [],
        night.frames("flat").sha256[0],
    )


KILLED = """
import os, signal, calarchive
from calarchive.revise import rebuild
rebuild.from_file = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
calarchive.Archive().ingest("nearer.fits" if not os.path.exists("second") else [])
"""


@pytest.mark.skipif(os.name != "posix", reason="it kills a process")
def test_a_frame_that_gets_its_process_killed_twice_is_set_aside(night):
    flat("nearer", 0.01)
    statuses = []
    for _ in range(3):
        statuses.append(subprocess.run([sys.executable, "-c", KILLED], capture_output=True).returncode)
        Path("second").touch()
    assert statuses == [-signal.SIGKILL, -signal.SIGKILL, 0]
    assert "the process was killed each time" in night.check()[0]


def test_a_replay_does_without_a_dark_that_was_pruned_at_that_time(night):
    night.prune("2030")
    assert "kept" in run("list", "--kind", "dark").stdout
    night.apply("star.fits", "without.fits")
    night.ingest("elsewhere")
    night.apply("star.fits", "replay.fits", rules=Rules(as_of=fits.getval("without.fits", "CALASOF")))
    night.apply("star.fits", "first.fits", rules=Rules(as_of=fits.getval("out.fits", "CALASOF")))
    assert [dark_of(f"{name}.fits") for name in ("without", "replay", "first")] == ["none", "none", "near"]
