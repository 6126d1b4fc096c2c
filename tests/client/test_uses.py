"""A product is known by its ID and its content. Its path is only a note."""

import gzip
import json
import shutil
import socket
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, SMALL, arc, day, run, small_flux, star

import calarchive
from benchmarks.databases import sql
from calarchive import Archive, BadRequest, FileError, Filter, NotFound, Rules, Writing, solve_file
from calarchive.apply import render
from calarchive.backend import base
from calarchive.files import staged
from calarchive.store import database, sqlite

HERE = Path()


@pytest.fixture(scope="module")
def arcs(tmp_path_factory):
    """Two arcs a day apart. The second has drifted by 100 m/s."""
    folder = tmp_path_factory.mktemp("arcs")
    with Archive(folder / "calarchive.db") as archive:
        archive.ingest([arc(folder, 0), arc(folder, 1, 100.0)])
    return folder


@pytest.fixture
def archive(arcs):
    shutil.copytree(arcs, ".", dirs_exist_ok=True)
    with Archive() as opened:
        yield opened


def science(name, days=0.1, **cards):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    return star(HERE, days, **cards).replace(name)


def outcomes(applied):
    return [each.outcome for each in applied]


def test_each_job_that_shares_a_scratch_path_is_listed_and_its_file_is_known_wherever_it_lies(archive):
    for n in range(3):
        archive.apply(science("job/in.fits", 0.1 + n / 100), "job/out.fits", writing=Writing(merged=n == 0))
        Path("job/out.fits").rename(f"published{n}.fits")
    uids = [fits.getval(f"published{n}.fits", "CALUID") for n in range(3)]
    assert archive.uses("published1.fits")[["uid", "state"]].values.tolist() == [[uids[1], "current"]]
    archive.flag(1, "bad")
    assert archive.affected().uid.tolist() == archive.uses(solution=1).uid.tolist() == uids
    fits.setval("published2.fits", "MYRV", value=1.0)
    Path("packed.gz").write_bytes(gzip.compress(Path("published1.fits").read_bytes()))
    found = archive.uses(["job/out_1d.fits", "packed.gz", "published2.fits"])
    assert (found.uid.tolist(), set(found.state)) == (uids, {"out of date"})
    assert [archive.uses(each).uid.tolist() for each in ("job/in.fits", "arc_000.00.fits")] == [uids[2:], uids]
    assert archive.uses(solution=2).empty
    with pytest.raises(NotFound, match="has recorded no use of it"):
        archive.uses(science("unused.fits", 0.5))


def test_redo_never_puts_an_old_product_over_the_one_that_now_has_its_path(archive):
    archive.apply(science("a.fits", 0.1), "out.fits")
    first = fits.getval("out.fits", "CALUID")
    Path("out.fits").rename("published.fits")
    archive.apply(science("b.fits", 0.9), "out.fits")
    before = Path("out.fits").read_bytes()
    archive.flag(1, "bad")
    (failed,) = archive.redo(overwrite=True)
    assert (failed.outcome, Path("out.fits").read_bytes()) == ("failed", before)
    assert f"uses --forget {first}" in failed.message


def test_a_product_ends_when_it_is_overwritten_but_not_when_a_copy_of_it_is(archive):
    archive.apply(science("a.fits"), "out.fits")
    shutil.copy("out.fits", "copy.fits")
    shutil.copy("out.fits", "kept.fits")
    archive.apply(science("b.fits", 0.9), "copy.fits", writing=Writing(overwrite=True))
    assert archive.uses("kept.fits").state.tolist() == ["current"]
    archive.apply("b.fits", "out.fits", writing=Writing(overwrite=True))
    assert (archive.uses("kept.fits").state.tolist(), len(archive.uses())) == (["replaced"], 2)


def test_products_that_were_deleted_and_made_again_are_redone_once(archive):
    for _ in range(2):
        shutil.rmtree("out", ignore_errors=True)
        archive.apply_many(science("night/a.fits").parent, "out")
    archive.flag(1, "bad")
    assert (sorted(outcomes(archive.redo())), archive.affected().empty) == (["current", "written"], True)
    assert archive.uses().uid.tolist() == [fits.getval("out/a.fits", "CALUID")]


def test_a_product_whose_frame_is_gone_too_can_be_forgotten(archive):
    archive.apply(science("a.fits"), "out.fits")
    uid = fits.getval("out.fits", "CALUID")
    Path("a.fits").unlink(), Path("out.fits").unlink()
    archive.flag(1, "bad")
    assert f"calarchive uses --forget {uid}" in run("redo", "-j1", status=1).stderr
    run("uses", "--forget", uid[:-1], status=2)
    run("uses", "--forget", uid)
    assert (archive.affected().empty, archive.redo()) == (True, [])


@pytest.mark.parametrize("go", [shutil.move, shutil.copytree])
def test_a_project_that_is_moved_or_copied_works_on_its_own_products(arcs, go, monkeypatch):
    shutil.copytree(arcs, "first")
    with Archive("first/calarchive.db") as archive:
        archive.apply_many(science("first/night/a.fits").parent, "first/out")
    before = Path("first/out/a.fits").read_bytes()
    go("first", "second")
    monkeypatch.setattr(socket, "gethostname", lambda: "another-host")
    with Archive("second/calarchive.db") as archive:
        archive.flag(1, "bad")
        assert archive.affected().output.tolist() == [str(Path("second/out/a.fits").absolute())]
        assert (outcomes(archive.redo()), fits.getval("second/out/a.fits", "CALID")) == (["written"], 2)
    assert Path("first/out/a.fits").read_bytes() == before if go is shutil.copytree else not Path("first").exists()


def test_redo_leaves_another_hosts_products_to_it_unless_they_are_here_too(arcs, monkeypatch):
    shutil.copytree(arcs, "server")
    with Archive("server/calarchive.db") as archive:
        with monkeypatch.context() as patch:
            patch.setattr(socket, "gethostname", lambda: "south")
            archive.apply_many([science("a.fits"), science("b.fits", 0.2)], "out")
        Path("out/a.fits").unlink()
        archive.flag(1, "bad")
        skipped, written = archive.redo()
        assert (skipped.outcome, written.outcome, Path("out/a.fits").exists()) == ("skipped", "written", False)
        assert "on the host south" in skipped.message
        assert archive.affected().host.tolist() == ["south"]


def test_a_folder_of_products_that_has_moved_is_followed_once_apply_has_seen_it(archive):
    archive.apply_many(frame := science("a.fits"), "out")
    Path("out").rename("kept")
    assert outcomes(archive.apply_many(frame, "kept")) == ["current"]
    archive.flag(1, "bad")
    assert (outcomes(archive.redo()), fits.getval("kept/a.fits", "CALID"), Path("out").exists()) == (
        ["written"],
        2,
        False,
    )


def test_a_later_star_with_an_earlier_ones_name_is_called_another_exposure(archive):
    archive.apply_many(science("monday/star.fits").parent, "out")
    (failed,) = archive.apply_many(science("tuesday/star.fits", 0.9).parent, "out")
    said = run("apply", "tuesday/star.fits", "-o", "out/star.fits", status=1).stderr
    for message in (failed.message, said):
        assert ("another exposure" in message, "2024-01-01T02:24" in message) == (True, True)
        assert "--overwrite" not in message


@pytest.mark.parametrize("interpolate", [False, True])
def test_the_change_is_that_of_the_wavelengths_and_filters_choose_by_it(archive, interpolate):
    archive.apply_many([science("a.fits", 0.25), science("b.fits", 0.4)], "out", rules=Rules(interpolate=interpolate))
    old = [fits.getdata(f"out/{name}.fits", "WAVE") for name in "ab"]
    archive.flag(1, "bad")
    listed = archive.affected().change_m_s.tolist()
    assert listed == pytest.approx([75, 60] if interpolate else [100, 100], abs=8)
    assert [len(archive.affected(min_change_m_s=each)) for each in (50, 130)] == [2, 0]
    assert [len(archive.affected(Filter(**each))) for each in ({"since": day(0.3)}, {"until": "2023"})] == [1, 0]
    assert archive.redo(min_change_m_s=130) == []
    assert [each.output.name for each in archive.redo(Filter(setup="SIM", until=day(0.3)))] == ["a.fits"]
    archive.redo()
    true = [
        C_M_S * np.sqrt(np.nanmean((fits.getdata(f"out/{n}.fits", "WAVE") / w - 1) ** 2))
        for n, w in zip("ab", old, strict=True)
    ]
    assert listed == pytest.approx(true, rel=0.03)


def test_a_product_with_no_arc_left_passes_any_limit(archive):
    archive.apply(science("a.fits"), "out.fits")
    archive.flag([1, 2], "bad")
    assert json.loads(run("affected", "--min-change", 1e9, "--format", "json").stdout)[0]["change_m_s"] is None


def test_the_card_calasof_makes_a_product_again(archive):
    archive.apply(science("a.fits"), "out.fits")
    archive.set_policy("SIM", "the plan", interpolate=True)
    archive.ingest(arc(HERE, 0.1, 10.0))
    run("apply", "a.fits", "-o", "again.fits", "--as-of", fits.getval("out.fits", "CALASOF"))
    assert fits.FITSDiff("out.fits", "again.fits", ignore_keywords=["CALUID"]).identical


def test_frames_may_be_in_memory_and_a_use_may_have_a_name(archive):
    with fits.open(arc(HERE, 2, 200.0)) as hdus:
        assert archive.ingest(hdus).solutions.file.tolist() == ["(in memory)/arc_002.00.fits"]
    assert (
        archive.ingest([Path("arc_000.00.fits").read_bytes(), b"junk"]).solutions.file[0].endswith("/arc_000.00.fits")
    )
    content = science("a.fits", 2.1).read_bytes()
    Path("a.fits").unlink()
    (found,) = archive.wavelengths(fits.HDUList.fromstring(content), record="job-17")
    truth = replace(SMALL, drift_m_s=200).wavelengths()
    assert abs(C_M_S * np.nanmean(found.wavelengths / truth - 1)) < 12
    archive.wavelengths(setup="SIM", at=day(2.2), record="job-18")
    archive.apply(content, "out.fits")
    archive.flag(found.choice.id, "bad")
    assert archive.affected()["name"].tolist()[:2] == ["job-17", "job-18"]
    assert "the frame was in memory" in archive.redo()[0].message
    archive.wavelengths(content, record="job-17")  # the job is run again
    assert archive.affected()["name"].dropna().tolist() == ["job-18"]
    with pytest.raises(BadRequest, match="and not a ndarray"):
        archive.best(np.zeros((8, 1024)))


def test_apply_needs_no_right_to_write_if_it_is_not_to_record(archive, monkeypatch):
    monkeypatch.setattr(sqlite, "may_write", lambda _: False)
    assert "--no-record" in run("apply", science("a.fits"), "-o", "out.fits", status=1).stderr
    assert not Path("out.fits").exists()
    run("apply", "a.fits", "-o", "out.fits", "--no-record")
    assert (fits.getval("out.fits", "CALID"), "CALUID" in fits.getheader("out.fits"), archive.uses().empty) == (
        1,
        False,
        True,
    )


def test_a_reader_of_postgresql_is_told_of_no_record(postgres):
    run("--db", postgres, "ingest", arc(HERE, 0))
    limited = postgres.replace("options=", "options=-cdefault_transaction_read_only%3Don+")
    assert "--no-record" in run("--db", limited, "apply", science("a.fits"), "-o", "out.fits", status=1).stderr
    run("--db", limited, "apply", "a.fits", "-o", "out.fits", "--no-record")


def test_after_a_killed_ingest_affected_and_redo_agree_and_drafts_are_cleared(archive, monkeypatch):
    archive.ingest(arc(HERE, 0.5, flux=SMALL.etalon(100.0, 0), IMAGETYP="ETALON"))
    archive.apply_many(science("a.fits", 0.5), "out")
    with monkeypatch.context() as patch:
        patch.setattr(base.Base, "_settle", lambda *_: None)
        archive.ingest(arc(HERE, 0.49, 50.0))  # the etalon must now rest on this
    Path("out/.a.fits.0123abcd.part").touch()
    Path("out/.b.fits.0123abcd.part").mkdir()
    with staged(Path("out/busy.fits"), sweep=False) as draft:
        draft.touch()
        assert (len(archive.affected()), outcomes(archive.redo())) == (1, ["written"])
    assert sorted(each.name for each in Path("out").iterdir()) == ["a.fits", "busy.fits"]


def test_no_transaction_is_open_while_a_frame_is_computed(archive, monkeypatch):
    open_now, seen, real = [], [], {name: getattr(database.Database, name) for name in ("reading", "writing")}

    def noting(step, *given):
        seen.append(list(open_now))
        return step(*given)

    def counted(name):
        @database.contextmanager
        def opened(self, **options):
            with real[name](self, **options) as tx:
                open_now.append(name)
                yield tx
                open_now.pop()

        return opened

    for name in real:
        monkeypatch.setattr(database.Database, name, counted(name))
    for name in ("calibrate", "with_wavelengths"):
        monkeypatch.setattr(render, name, partial(noting, getattr(render, name)))
    archive.apply(science("a.fits"), "out.fits")
    assert seen == [[], []]


def test_a_decision_between_the_choice_and_the_record_is_not_lost(archive, monkeypatch):
    real = render.calibrate
    monkeypatch.setattr(render, "calibrate", lambda *given: (archive.flag(1, "meanwhile"), real(*given))[1])
    archive.apply(science("a.fits"), "out.fits")
    assert archive.affected().used_id.tolist() == [1]


def test_a_product_that_cannot_be_written_is_not_watched(archive, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    frame = science("a.fits")
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(FileError, match="no space left"):
        archive.apply(frame, "out.fits")
    assert (archive.uses().empty, sql("calarchive.db", "SELECT ended FROM products")) == (True, [("not written",)])


def test_the_json_has_the_cause_of_a_refusal_or_a_failure(archive):
    far = science("far.fits", 9)
    for frame, status, cause in ((far, 3, "no calibration of SIMULATED fits"), ("absent.fits", 1, "no such file")):
        said = run("apply", frame, "-o", "out.fits", "--max-age", 1, "--format", "json", status=status)
        (row,) = json.loads(said.stdout)
        assert (row["science"], row["id"], cause in row["error"]) == (str(frame), None, True)


def test_a_notebooks_user_gets_what_they_expect(archive):
    assert archive.solutions("SIM").id.tolist() == archive.drift("SIM").id.tolist() == [1, 2]
    assert archive.lines("SIM").solution_id.unique().tolist() == [1, 2]
    (found,) = archive.wavelengths(setup="SIM", at=day(0))
    shown = (found, archive.show(1), archive.ingest("arc_000.00.fits"), solve_file("arc_000.00.fits"))
    assert max(len(repr(each)) for each in shown) < 120
    assert archive.withdraw(1, "not ours").id.tolist() == [1]
    assert [len(each) for each in (archive.refile(np.int64(1), "back"), archive.resolve(2).solutions)] == [1, 1]
    assert ({"Archive", "Wavelengths"} <= set(dir(calarchive)), type(found)) == (True, calarchive.Wavelengths)


def test_the_file_that_an_hdulist_came_from_is_never_overwritten(archive):
    before, again = (path := science("sci/s.fits")).read_bytes(), Writing(overwrite=True)
    with fits.open(path) as hdus:
        with pytest.raises(FileError, match="is also the input"):
            archive.apply(hdus, path, writing=again)
        assert "is also the input" in archive.apply_many([hdus], "sci", writing=again)[0].message
    assert path.read_bytes() == before


def test_another_instruments_frame_of_the_same_path_and_time_does_not_replace_a_product(archive):
    archive.ingest(arc(HERE, 0, name="red", INSTRUME="RED"))
    archive.apply_many(science("job/in.fits"), "out")
    before, (second,) = (
        Path("out/in.fits").read_bytes(),
        archive.apply_many(science("job/in.fits", INSTRUME="RED"), "out"),
    )
    assert (second.outcome, "with SIMULATED" in second.message) == ("failed", True)
    assert Path("out/in.fits").read_bytes() == before


def test_a_profile_that_comes_later_puts_the_products_that_it_matches_out_of_date(archive):
    archive.apply(frame := science("s.fits", SHUTOPEN="2024-01-01T23:00:00"), "out.fits")
    archive.wavelengths(frame, record=True)
    for days, name, stale in ((5, "OTHER", 0), (6, "SIMULATED", 2)):
        Path("p.toml").write_text(f'instrument = "{name}"\n[match]\nINSTRUME = "{name}"\n[time]\nstart = "SHUTOPEN"\n')
        own = arc(HERE, days, 100.0, INSTRUME=name, SHUTOPEN=f"2024-01-0{days}T00:00:00")
        run("ingest", own, "--profile", "p.toml")
        assert archive.affected(min_change_m_s=1e6).reason.str.contains("has come since").tolist() == [True] * stale
    assert [each.choices[0].id for each in archive.redo()] == [2]
    archive.wavelengths(frame, record=True)
    assert "out.fits" not in [Path(each).name for each in archive.affected().output]


def test_a_change_of_shape_is_measured_over_all_pixels_and_one_of_coverage_passes_any_limit(archive):
    archive.apply(science("s.fits"), "out.fits")
    before = fits.getdata("out.fits", "WAVE")
    run("resolve", 1, "--degrees", 7, 5)
    (said,) = archive.affected().change_m_s
    archive.redo()
    true = C_M_S * np.sqrt(np.nanmean(np.log(fits.getdata("out.fits", "WAVE") / before) ** 2))
    assert abs(said) == pytest.approx(true, rel=0.05)
    flux = small_flux(1).copy()
    flux[5:] = np.random.default_rng(0).normal(np.median(flux), 3, flux[5:].shape)
    archive.ingest(arc(HERE, 0.11, flux=flux))
    assert archive.affected(min_change_m_s=1e6).change_m_s.isna().tolist() == [True]


def test_a_copy_whose_archive_lies_in_a_subfolder_leaves_the_originals_products_alone(arcs):
    shutil.copytree(arcs, "project/db")
    with Archive("project/db/calarchive.db") as original:
        original.apply(science("project/s.fits"), "project/out.fits")
    shutil.copytree("project", "trial")
    with Archive("trial/db/calarchive.db") as copy:
        copy.flag(1, "a trial")
        (done,) = copy.redo()
    assert (done.outcome, done.in_doubt, fits.getval("project/out.fits", "CALID")) == ("skipped", True, 1)


def test_an_archive_that_is_moved_alone_still_finds_its_products(archive):
    archive.apply(science("s.fits"), "out.fits")
    archive.close()
    Path("moved").mkdir()
    with Archive(shutil.move("calarchive.db", "moved")) as moved:
        moved.flag(1, "clouds")
        moved.redo()
        with pytest.raises(BadRequest, match="whole number"):
            moved.flag(1.7, "which?")
    assert (fits.getval("out.fits", "CALID"), Path("moved/out.fits").exists()) == (2, False)
