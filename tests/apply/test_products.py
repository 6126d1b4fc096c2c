"""A product knows what it was made from, and no file of the user's is replaced unasked."""

import shutil
from pathlib import Path

import pytest
from astropy.io import fits
from conftest import arc, day, run, star

from benchmarks.databases import sql
from calarchive import Archive, BadRequest, FileError, ReadOptions, Rules, Writing
from calarchive.apply import make
from calarchive.revise import commands
from calarchive.times import now

HERE = Path()


def science(name, days=0.9, **cards):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    return star(HERE, days, **cards).rename(name)


def outcomes(applied):
    return [each.outcome for each in applied]


@pytest.fixture(scope="module")
def arcs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arcs")
    with Archive(folder / "archive.db") as archive:
        archive.ingest([arc(folder, 0), arc(folder, 1, 20.0)])
    return folder


@pytest.fixture
def archive(arcs):
    with Archive(shutil.copy(arcs / "archive.db", "calarchive.db")) as opened:
        yield opened


def test_an_edited_product_is_kept_until_overwrite_is_given(archive):
    science("night/a.fits")
    archive.apply_many("night", "out")
    fits.setval("out/a.fits", "MYRV", value=12.3)
    edited = Path("out/a.fits").read_bytes()
    assert "has been changed since calarchive wrote it" in run("apply", "night", "-o", "out", "-j", 1).stderr
    archive.flag(2, "bad")
    for command in (("apply", "night", "-o", "out"), ("redo",)):
        assert "has been changed since calarchive wrote it; give --overwrite" in run(*command, "-j", 1, status=1).stderr
    assert (Path("out/a.fits").read_bytes(), len(archive.affected())) == (edited, 1)
    run("redo", "--overwrite", "-j", 1)
    assert (fits.getval("out/a.fits", "CALID"), len(archive.affected())) == (1, 0)


def test_a_side_file_is_replaced_only_if_it_is_ours_and_unchanged(archive):
    science("night/a.fits")
    side, e2ds = Path("out/a_wave.fits"), Writing(cards="e2ds")
    archive.apply_many("night", "out")
    side.write_text("the user's own")
    (refused,) = archive.apply_many("night", "out", writing=e2ds)
    assert (refused.outcome, side.read_text()) == ("failed", "the user's own")
    assert "a_wave.fits: already exists" in refused.message
    assert "LLMEDIUM" not in fits.getheader("out/a.fits")
    for _ in range(2):
        side.unlink()
        assert outcomes(archive.apply_many("night", "out", writing=e2ds)) == ["written"]
    before = side.read_bytes()
    archive.flag(2, "bad")
    assert (outcomes(archive.redo()), side.read_bytes() == before) == (["written"], False)
    assert not list(Path("out").glob(".*"))


def test_no_output_replaces_another_science_frame_even_with_overwrite(archive):
    other = science("night/b_wave.fits", 0.1).read_bytes()
    science("elsewhere/night/b.fits")
    applied = archive.apply_many(["elsewhere", "night"], ".", writing=Writing(cards="e2ds", overwrite=True))
    assert (outcomes(applied), Path("night/b_wave.fits").read_bytes()) == (["failed", "written"], other)
    science("elsewhere/c.fit"), science("elsewhere/c.fits")
    with pytest.raises(BadRequest, match="would both be written to out/c_wave"):
        archive.apply_many("elsewhere", "out", writing=Writing(cards="e2ds"))


def test_a_replayed_product_is_not_stale(archive):
    then = now()
    archive.flag(2, "bad")
    archive.apply(science("a.fits"), "published.fits", rules=Rules(as_of=then))
    assert (archive.affected().empty, archive.redo(), fits.getval("published.fits", "CALID")) == (True, [], 2)


def test_another_star_under_the_same_name_never_gets_into_a_product(archive):
    archive.apply_many(science("latest.fits"), "out")
    vega = Path("out/latest.fits").read_bytes()
    Path("latest.fits").rename("vega.fits")
    science("latest.fits", 0.1)
    archive.flag(2, "bad")
    (failed,) = archive.redo(overwrite=True)
    assert (failed.outcome, "its content has changed" in failed.message) == ("failed", True)
    assert outcomes(archive.apply_many("latest.fits", "out")) == ["failed"]
    assert Path("out/latest.fits").read_bytes() == vega


def test_a_frame_that_has_moved_is_found_where_apply_last_saw_it(archive):
    science("night/a.fits")
    archive.apply_many("night", "out")
    Path("night").rename("kept")
    assert outcomes(archive.apply_many("kept", "kept/../out")) == ["current"]
    archive.flag(2, "bad")
    assert (outcomes(archive.redo()), fits.getval("out/a.fits", "CALID")) == (["written"], 1)


def test_redo_uses_the_profile_as_it_was_and_apply_notices_an_edit(archive):
    profile, reading = Path("mine.toml"), ReadOptions(profiles=["mine.toml"])
    profile.write_text('instrument = "SIMULATED"\nmatch = { INSTRUME = "ALIAS" }\n')
    archive.apply_many(frame := science("a.fits", INSTRUME="ALIAS"), "out", reading=reading)
    profile.write_text('instrument = "OTHER"\nmatch = { INSTRUME = "ALIAS" }\n')
    assert outcomes(archive.apply_many(frame, "out", reading=reading)) == ["refused"]
    archive.flag(2, "bad")
    assert outcomes(archive.redo()) == ["written"]


def test_the_output_may_be_the_parent_folder(archive):
    science("night/a.fits"), science("night/b.fits", 0.1)
    assert outcomes(archive.apply_many("night", ".")) == ["written"] * 2
    assert [fits.getval(name, "CALID") for name in ("a.fits", "b.fits")] == [2, 1]


def test_only_science_frames_of_one_name_collide(archive, arcs):
    for night, path in enumerate(sorted(arcs.glob("arc_*"))):
        science(f"n{night}/star{night}.fits", night + 0.1)
        shutil.copy(path, f"n{night}/thar.fits")
        Path(f"n{night}/broken.fits").write_text("no FITS")
    assert sorted(outcomes(archive.apply_many(["n0", "n1"], "out"))) == sorted(["failed", "skipped", "written"] * 2)
    science("n1/star0.fits")
    with pytest.raises(BadRequest, match="would both be written"):
        archive.apply_many(["n0", "n1"], "out")


def test_a_product_whose_writing_was_cut_short_is_listed_and_made_again(archive, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(make, "finish_product", interrupt)
        archive.apply(science("a.fits"), "out.fits")
    assert archive.affected().reason.tolist() == ["the command that wrote it did not finish"]
    assert (outcomes(archive.redo()), archive.affected().empty) == (["written"], True)


def test_an_older_copy_of_a_product_that_is_put_back_is_replaced(archive):
    archive.apply_many(frame := science("a.fits"), "out")
    older = Path("out/a.fits").read_bytes()
    archive.flag(2, "bad")
    archive.redo()
    Path("out/a.fits").write_bytes(older)
    assert (outcomes(archive.apply_many(frame, "out")), fits.getval("out/a.fits", "CALID")) == (["written"], 1)


def test_a_product_with_no_hash_is_neither_stale_nor_ours_to_replace(archive):
    archive.apply_many(frame := science("a.fits"), "out")
    no_hash = "json_remove(json_set(recipe, '$.files', json('null')), '$.options.profiles')"
    sql("calarchive.db", f"UPDATE products SET recipe = {no_hash}")
    assert (outcomes(archive.apply_many(frame, "out")), archive.affected().empty) == (["current"], True)
    archive.flag(2, "bad")
    (failed,) = archive.redo()
    assert (failed.outcome, "an earlier release wrote it" in failed.message) == ("failed", True)
    assert (outcomes(archive.redo(overwrite=True)), fits.getval("out/a.fits", "CALID")) == (["written"], 1)


def test_affected_says_why(archive):
    archive.apply(science("a.fits"), "out.fits")

    def why(_):
        (row,) = archive.affected().itertuples()
        archive.redo()
        return row.reason

    assert [
        why(archive.flag(2, "bad", by="Ana")),
        why(archive.unflag(2, "good")),
        why(archive.resolve([2])),
        why(archive.declare_break("SIMULATED", day(0.95), "service")),
        why(archive.withdraw([1], "not ours")),
    ] == [
        "solution 2 is now flagged: Ana: bad",
        "another arc now serves better",
        "solution 2 was solved again",
        "solution 3 is now across the epoch boundary of 2024-01-01T22:48:00.000Z",
        "the frame of solution 1 was withdrawn or re-filed",
    ]


def test_a_single_frame_is_never_written_over_its_product_unasked(archive):
    archive.apply(frame := science("a.fits"), "out.fits")
    with pytest.raises(FileError, match="already exists"):
        archive.apply(frame, "out.fits")


def test_a_file_has_one_product_by_whatever_path_it_is_reached(archive):
    archive.apply_many(frame := science("a.fits"), "out")
    Path("out").rename("big")
    Path("out").symlink_to("big")
    assert outcomes(archive.apply_many(frame, "big", writing=Writing(medium="air"))) == ["written"]
    archive.flag(2, "bad")
    assert (outcomes(archive.redo()), archive.redo(), fits.getval("out/a.fits", "MEDIUM")) == (["written"], [], "air")


def test_a_time_that_was_given_does_not_make_two_frames_one_exposure(archive):
    found = []
    for name in ("Vega", "Deneb"):
        fits.delval(science("latest.fits", OBJECT=name), "DATE-OBS")
        found += outcomes(archive.apply_many("latest.fits", "out", reading=ReadOptions(observed_at=day(1))))
    assert (found, fits.getval("out/latest.fits", "OBJECT")) == (["written", "failed"], "Vega")


def test_apply_finishes_a_refile_that_was_cut_short_and_best_warns_of_it(archive, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(commands, "rebuild", lambda _: 1 / 0)
        archive.refile([2], "another's", reading=ReadOptions(instrument="OTHER"))
    (choice,) = archive.best(frame := science("a.fits"))
    assert choice.warnings == ("a refile of this arc has not been carried out yet; calarchive redo finishes it",)
    assert archive.apply(frame, "out.fits")[0].id == 1
