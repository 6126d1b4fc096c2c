"""`apply` on folders, and `redo`: which frame goes where, and with what outcome."""

import gzip
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import arc, run, small_flux, star

from calarchive import Archive, ArchiveError, ReadOptions, Rules, Writing


def named(path, name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    return path.rename(name)


def science(name, days=0.1, **options):
    return named(star(Path(), days, **options), name)


def local(path):
    return Path(os.path.relpath(path)).as_posix()


def table(applied):
    return sorted((local(each.science), local(each.output), each.outcome) for each in applied)


def printed(*arguments, status=0):
    rows = json.loads(run(*arguments, "--jobs", 1, "--format", "json", status=status).stdout)
    return sorted((local(each["science"]), each["outcome"]) for each in rows)


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def arc_of(product):
    return Path(fits.getval(product, "CALARC")).stem


@pytest.fixture(scope="module")
def arcs(tmp_path_factory):
    """Arcs on days 0, 1 and 2. The last one's header does not say what it is."""
    folder = tmp_path_factory.mktemp("arcs")
    files = [arc(folder, 0, name="first.fits"), arc(folder, 1, 20.0, name="second.fits")]
    with Archive(folder / "archive.db") as archive:
        archive.ingest([*files, arc(folder, 2, 40.0, name="silent.fits", IMAGETYP="")])
        assert archive.solutions().status.tolist() == ["accepted"] * 3
    return folder


@pytest.fixture
def archive(arcs):
    with Archive(shutil.copy(arcs / "archive.db", "calarchive.db")) as opened:
        yield opened


def test_a_folders_frames_keep_their_places_and_a_named_file_goes_to_the_top(archive):
    science("night/a.fits"), science("night/deep/er/a.fits", 0.9), science("elsewhere/b.fits")
    Path("night/log.txt").write_text("clear all night")
    assert table(archive.apply_many(["night", "elsewhere/b.fits", "night/a.fits"], "out")) == [
        ("elsewhere/b.fits", "out/b.fits", "written"),
        ("night/a.fits", "out/a.fits", "written"),
        ("night/deep/er/a.fits", "out/deep/er/a.fits", "written"),
    ]
    used = {name: arc_of(f"out/{name}") for name in files_in("out")}
    assert used == {"a.fits": "first", "b.fits": "first", "deep/er/a.fits": "second"}


def test_the_product_of_a_compressed_frame_has_no_gz_or_fz_in_its_name(archive):
    Path("night").mkdir()
    Path("night/a.fits.gz").write_bytes(gzip.compress(science("plain.fits").read_bytes()))
    flux, header = fits.getdata("plain.fits", header=True)
    fits.CompImageHDU(flux.astype(np.int32), header).writeto("night/b.fits.fz")
    assert table(archive.apply_many("night", "out")) == [
        ("night/a.fits.gz", "out/a.fits", "written"),
        ("night/b.fits.fz", "out/b.fits", "written"),
    ]
    assert {name: Path("out", name).read_bytes()[:6] for name in files_in("out")} == {
        "a.fits": b"SIMPLE",
        "b.fits": b"SIMPLE",
    }


def test_an_output_folder_inside_the_input_folder_is_not_read(archive):
    science("night/a.fits"), science("night/out/stray.fits")
    for outcome in ("written", "current"):
        assert table(archive.apply_many("night", "night/out")) == [("night/a.fits", "night/out/a.fits", outcome)]
    assert table(archive.apply_many("night/out/stray.fits", "night")) == [
        ("night/out/stray.fits", "night/stray.fits", "written")
    ]


def test_calibration_frames_and_our_own_products_are_skipped_in_a_folder(archive, arcs):
    archive.apply(science("night/star.fits"), "night/product.fits")
    night, flux = Path("night"), small_flux(0)
    for light in ("thar", "etalon", "lfc", "flat", "dark", "bias"):
        arc(night, 0.2, flux=flux, name=f"{light}.fits", IMAGETYP=light)
    shutil.copy(arcs / "silent.fits", night)
    arc(night, 0.2, flux=flux, name="not stored.fits", IMAGETYP="")
    applied = archive.apply_many(night, "out")
    assert {each.science.stem: (each.outcome, each.message.partition("skipped: ")[2]) for each in applied} == {
        "star": ("written", ""),
        "not stored": ("written", ""),
        "product": ("skipped", "calarchive's own output"),
        "silent": ("skipped", "arc"),
        "thar": ("skipped", "arc"),
        "etalon": ("skipped", "etalon"),
        "lfc": ("skipped", "comb"),
        "flat": ("skipped", "flat"),
        "dark": ("skipped", "dark"),
        "bias": ("skipped", "bias"),
    }
    assert files_in("out") == ["not stored.fits", "star.fits"]


def test_an_arc_or_a_product_that_is_named_is_calibrated(archive, arcs):
    archive.apply(science("star.fits"), "product.fits")
    names = [shutil.copy(arcs / name, name) for name in ("first.fits", "silent.fits")]
    assert table(archive.apply_many([*names, "product.fits"], "out")) == [
        ("first.fits", "out/first.fits", "written"),
        ("product.fits", "out/product.fits", "written"),
        ("silent.fits", "out/silent.fits", "written"),
    ]


def test_a_stored_arc_whose_header_calls_it_a_target_is_calibrated(archive):
    Path("night").mkdir()
    sky = arc(Path("night"), 3, 60.0, name="sky.fits", IMAGETYP="OBJECT")
    assert archive.ingest(sky, reading=ReadOptions(as_arc=True)).solutions.status.tolist() == ["accepted"]
    assert table(archive.apply_many("night", "out")) == [("night/sky.fits", "out/sky.fits", "written")]


@pytest.mark.parametrize(
    ("change", "card", "value"),
    [
        ({"writing": Writing(medium="air")}, "MEDIUM", "air"),
        ({"writing": Writing(cards="multispec")}, "CTYPE1", "MULTISPE"),
        ({"rules": Rules(before=True)}, "CALID", 1),
        ({"rules": Rules(max_age_hours=100)}, "CALID", 2),
        ({"channels": [""]}, "CALID", 2),
        ({"setup": "SIMULATED"}, "CALID", 2),
        ({"reading": ReadOptions(instrument="SIMULATED")}, "CALID", 2),
    ],
    ids=["medium", "cards", "before", "max age", "channels", "setup", "reading"],
)
def test_a_product_is_written_again_when_an_option_changes_and_is_then_current(archive, change, card, value):
    science("night/a.fits", 0.9)
    outcomes = [archive.apply_many("night", "out", **options)[0].outcome for options in ({}, change, change)]
    assert (outcomes, fits.getval("out/a.fits", card)) == (["written", "written", "current"], value)


def test_a_product_is_written_again_only_if_its_frame_or_its_arc_has_changed_or_it_is_gone(archive):
    for name, days in {"same": 0.1, "edited": 0.2, "gone": 0.3, "flagged": 0.9}.items():
        science(f"night/{name}.fits", days)
    archive.apply_many("night", "out")
    before = Path("out/same.fits").stat()
    fits.setval("night/edited.fits", "OBJECT", value="51 Peg")
    Path("out/gone.fits").unlink()
    archive.flag(2, "cold lamp")
    assert table(archive.apply_many("night", "out")) == [
        ("night/edited.fits", "out/edited.fits", "written"),
        ("night/flagged.fits", "out/flagged.fits", "written"),
        ("night/gone.fits", "out/gone.fits", "written"),
        ("night/same.fits", "out/same.fits", "current"),
    ]
    assert (fits.getval("out/edited.fits", "OBJECT"), arc_of("out/flagged.fits")) == ("51 Peg", "first")
    assert Path("out/same.fits").stat().st_mtime_ns == before.st_mtime_ns


def test_overwrite_writes_a_current_product_again(archive):
    science("night/a.fits")
    outcomes = [printed("apply", "night", "--output", "out", *more) for more in ((), ("--overwrite",), ())]
    assert outcomes == [[("night/a.fits", outcome)] for outcome in ("written", "written", "current")]


def test_the_product_of_another_frame_is_not_replaced(archive):
    science("monday/a.fits"), science("tuesday/a.fits", 0.9)
    archive.apply_many("monday", "out")
    assert table(archive.apply_many("tuesday", "out")) == [("tuesday/a.fits", "out/a.fits", "failed")]
    assert arc_of("out/a.fits") == "first"


def test_every_file_is_counted_and_reported_whatever_comes_of_it(archive, arcs):
    science("night/a.fits"), science("night/c.fits", INSTRUME="OTHER"), shutil.copy(arcs / "first.fits", "night/d.fits")
    Path("night/b.fits").write_text("no FITS")
    calls = []
    applied = archive.apply_many("night", "out", progress=lambda *call: calls.append(call))
    assert calls == [(each, count, 4) for count, each in enumerate(applied, 1)]
    assert [
        (each.science.name, each.outcome, each.message.count(str(each.science)), [c.id for c in each.choices])
        for each in applied
    ] == [
        ("a.fits", "written", 0, [1]),
        ("b.fits", "failed", 1, []),
        ("c.fits", "refused", 1, []),
        ("d.fits", "skipped", 1, []),
    ]
    assert files_in("out") == ["a.fits"]


def test_the_exit_status_is_1_if_any_failed_and_else_3_if_any_was_refused(archive, arcs):
    command = ("apply", "night", "--output", "out")
    science("night/a.fits"), shutil.copy(arcs / "first.fits", "night/arc.fits")
    assert printed(*command) == [("night/a.fits", "written"), ("night/arc.fits", "skipped")]
    science("night/other.fits", INSTRUME="OTHER")
    rows = [("night/a.fits", "current"), ("night/arc.fits", "skipped"), ("night/other.fits", "refused")]
    assert printed(*command, status=3) == rows
    Path("night/text.fits").write_text("no FITS")
    assert printed(*command, status=1) == [*rows, ("night/text.fits", "failed")]


def test_a_missing_archive_is_one_error():
    Path("night").mkdir()
    with Archive() as archive, pytest.raises(ArchiveError):
        archive.apply_many("night", "out")


def test_redo_makes_each_affected_product_with_its_own_options(archive):
    frame = science("a.fits", 1.2)
    options = {
        "plain": (frame, {}),
        "air": (frame, {"writing": Writing(medium="air")}),
        "multispec": (frame, {"writing": Writing(cards="multispec")}),
        "before": (frame, {"rules": Rules(before=True)}),
        "setup": (science("b.fits", 1.2, INSTRUME="OTHER"), {"setup": "SIMULATED"}),
        "mirrored": (frame, {"reading": ReadOptions(mirrored=True), "rules": Rules(force=True)}),
        "unaffected": (science("c.fits", 0.1), {}),
    }
    for name, (path, how) in options.items():
        archive.apply(path, f"{name}.fits", **how)
    archive.flag(2, "cold lamp")
    calls = []
    assert table(archive.redo(progress=lambda _, *counts: calls.append(counts))) == [
        ("a.fits", "air.fits", "written"),
        ("a.fits", "before.fits", "written"),
        ("a.fits", "mirrored.fits", "written"),
        ("a.fits", "multispec.fits", "written"),
        ("a.fits", "plain.fits", "written"),
        ("b.fits", "setup.fits", "written"),
    ]
    assert calls == [(count, 6) for count in range(1, 7)]
    found = {}
    for name in options:
        header, wave = fits.getheader(f"{name}.fits"), fits.getdata(f"{name}.fits", "WAVE")
        found[name] = (arc_of(f"{name}.fits"), header["MEDIUM"], "WAT2_001" in header, wave[3, 500] < wave[3, 501])
    assert found == {
        "plain": ("silent", "vacuum", False, True),
        "air": ("silent", "air", False, True),
        "multispec": ("silent", "vacuum", True, True),
        "before": ("first", "vacuum", False, True),
        "setup": ("silent", "vacuum", False, True),
        "mirrored": ("silent", "vacuum", False, False),
        "unaffected": ("first", "vacuum", False, True),
    }
    assert archive.redo() == []


def test_redo_keeps_a_product_that_it_cannot_make_again(archive):
    archive.apply(science("strict.fits", 0.9), "strict_out.fits", rules=Rules(max_age_hours=5))
    archive.apply(science("lost.fits", 0.9), "lost_out.fits")
    archive.flag(2, "cold lamp")
    Path("lost.fits").rename("aside.fits")
    assert printed("redo", status=1) == [("lost.fits", "failed"), ("strict.fits", "refused")]
    assert (arc_of("lost_out.fits"), arc_of("strict_out.fits")) == ("second", "second")
    Path("aside.fits").rename("lost.fits")
    assert printed("redo", status=3) == [("lost.fits", "written"), ("strict.fits", "refused")]
