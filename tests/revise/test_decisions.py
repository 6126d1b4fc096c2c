"""What a person has said holds, whatever is done to the frame afterward."""

import hashlib
import json
import logging
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, arc, day, run, small_flux

from calarchive import Archive, BadRequest, FileError, Filter, ReadOptions, Settings
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame

CHIP = Ccd(replace(SMALL, fwhm_px=2.8), hot_pixels=0, cosmic_rays=0)
image = cache(
    lambda kind, seed=0, drift_m_s=0: getattr(replace(CHIP, optics=replace(CHIP.optics, drift_m_s=drift_m_s)), kind)(
        seed
    )
)
HERE = Path()


def raw_arc(days=0, drift_m_s=0):
    return write_frame(Path(f"raw {days}.fits"), image("arc", days, drift_m_s), day(days))


def flat(days=0.1):
    return write_frame(Path(f"flat {days}.fits"), image("flat"), day(days), IMAGETYP="Flat Field")


def only(archive):
    (current,) = archive.solutions().id
    return archive.show(current)


@pytest.fixture
def archive():
    with Archive() as opened:
        yield opened


@pytest.mark.slow
def test_a_late_flat_keeps_a_corrected_time_and_the_hints(archive):
    archive.ingest(raw_arc(), settings=Settings(degrees=(4, 3)))
    archive.refile([1], "the clock was slow", reading=ReadOptions(observed_at=day(3)))
    archive.ingest([flat(0.1), flat(3.1)])
    record = only(archive)
    assert (record.observed_at, record.settings["degrees"]) == (day(3), [4, 3])
    assert record.recipe["flat"] == hashlib.sha256(Path("flat 3.1.fits").read_bytes()).hexdigest()


def test_an_accepted_raw_arc_is_still_accepted_after_its_flat_comes(archive):
    archive.ingest([flat(0.1), raw_arc(0), raw_arc(2, 30_000)])
    assert archive.unflag(2, "it was moved", by="Ana").reason.tolist() == ["accepted by Ana: it was moved"]
    archive.ingest(flat(2.1))
    assert archive.solutions()[["id", "status"]].values.tolist() == [[1, "accepted"], [3, "accepted"]]
    assert archive.show(3).reason == "accepted by Ana: it was moved"


def test_a_withdrawn_arc_stays_out_when_its_flat_or_its_folder_is_ingested(archive):
    archive.ingest(path := raw_arc())
    archive.withdraw(archive.refile([1], "slow clock", reading=ReadOptions(observed_at=day(0.2))).id, "bad")
    assert [each.outcome for each in archive.ingest([flat(), path]).files] == ["skipped", "skipped"]
    assert archive.solutions().empty


def test_an_arc_that_was_pruned_is_traced_on_its_flat_when_the_file_is_back(archive, caplog):
    archive.ingest(path := raw_arc())
    moved = path.rename("moved.fits")
    archive.prune(day(0.01))
    with caplog.at_level(logging.WARNING):
        archive.ingest(flat())
    assert (only(archive).id, caplog.text.count("raw 0.fits: the archive's copy was pruned")) == (1, 1)
    assert archive.refile([1], "slow clock", reading=ReadOptions(observed_at=day(0.2))).status.tolist() == ["accepted"]
    assert only(archive).recipe["flat"] is None
    archive.ingest(moved)
    assert (only(archive).recipe["flat"] is not None, only(archive).observed_at) == (True, day(0.2))


def test_reading_a_file_again_keeps_its_corrections_its_hdu_and_its_flag(archive):
    header = fits.getheader(arc(HERE, 0))
    images = [fits.ImageHDU(small_flux(0, 3000.0 * n), name=f"FIBRE{n}") for n in (0, 1)]
    fits.HDUList([fits.PrimaryHDU(header=header), *images]).writeto("two.fits")
    archive.ingest("two.fits", reading=ReadOptions(hdu="FIBRE1"))
    before = only(archive).solution.wavelengths()
    archive.flag(1, "flickered")
    archive.refile([1], "wrong header", reading=ReadOptions(observed_at=day(4), instrument="RIGHT"))
    archive.refile([2], "a new release", from_files=True)
    archive.resolve([3], from_files=ReadOptions())
    record = only(archive)
    assert (record.id, record.setup, record.observed_at, record.status) == (4, "RIGHT", day(4), "flagged")
    assert [each["kind"] for each in record.decisions] == ["ingest", "flag", "refile", "refile", "resolve"]
    np.testing.assert_array_equal(record.solution.wavelengths(), before)
    with pytest.raises(BadRequest, match="superseded by 4"):
        archive.unflag(1, "an old number")


def test_a_frame_is_read_again_by_its_profile_as_that_was(archive):
    Path("mine.toml").write_text('instrument = "MINE"\nlamp = "ThAr"\nmatch = { INSTRUME = "SIMULATED" }\n')
    archive.ingest(arc(HERE, 0), reading=ReadOptions(profiles=["mine.toml"]))
    Path("mine.toml").write_text('instrument = "EDITED"\nmatch = { INSTRUME = "SIMULATED" }\n')
    archive.resolve([1])
    assert "lamp" not in only(archive).settings  # which is "any" where no lamp is named
    assert archive.refile([2], "again", from_files=True).setup.tolist() == ["MINE"]
    assert archive.refile([3], "edited", reading=ReadOptions(profiles=["mine.toml"])).setup.tolist() == ["EDITED"]


def test_a_refile_that_cannot_be_carried_out_records_nothing(archive):
    archive.ingest([arc(HERE, 0), arc(HERE, 1)])
    Path("other.toml").write_text('instrument = "X"\nmatch = { INSTRUME = "X" }\n')
    with pytest.raises(FileError, match="no profile that was given matches"):
        archive.refile([1], "a profile", reading=ReadOptions(profiles=["other.toml"]))
    archive.prune(day(0.5), extracted=True)
    with pytest.raises(FileError, match="the archive's copy was pruned"):
        archive.refile([2, 1], "all or none", from_files=True)
    assert archive.resolve([1], from_files=ReadOptions()).errors[0].endswith("; ingest it again")
    assert [archive.show(each).decisions for each in archive.solutions(Filter(superseded=True)).id] == [(), ()]


def test_resolve_keeps_each_hint_until_it_is_replaced_or_forgotten():
    def hints(*command):
        (row,) = json.loads(run(*command, "--format", "json").stdout)
        with Archive() as archive:
            settings = archive.show(row["id"]).settings
        return settings["degrees"], settings["m0"], settings.get("lamp", "named")

    assert hints("ingest", arc(HERE, 0), "--degrees", 4, 3, "--lamp", "ThAr") == ([4, 3], None, "named")
    assert hints("resolve", 1) == ([4, 3], None, "named")
    assert hints("resolve", 2, "--m0", 100) == ([4, 3], 100, "named")
    assert hints("resolve", 3, "--degrees", 5, 3) == ([5, 3], 100, "named")
    assert hints("resolve", 4, "--forget-hints", "--m0", 100) == (None, 100, "any")


@pytest.mark.parametrize("from_files", [None, ReadOptions()])
@pytest.mark.parametrize("neighbours", [0, 1])
def test_a_hint_that_fails_is_undone_and_the_solution_that_passed_stays(archive, from_files, neighbours):
    archive.ingest([arc(HERE, n) for n in range(1 + neighbours)], settings=Settings(degrees=(4, 3)))
    (attempt,) = archive.resolve([1], settings=Settings(m0=60), from_files=from_files).solutions.itertuples()
    assert (attempt.status, attempt.superseded, archive.solutions().id[0]) == ("rejected", True, 1)
    assert [each["kind"] for each in archive.show(1).decisions] == ["ingest", "resolve", "undo"]
    (again,) = archive.resolve([1]).solutions.id
    assert [archive.show(again).settings[name] for name in ("m0", "degrees")] == [None, [4, 3]]


def test_a_decision_on_one_channel_leaves_the_other_alone(archive):
    Path("two.toml").write_text(
        'instrument = "TWO"\nmatch = { INSTRUME = "SIMULATED" }\n'
        'channel = [{ name = "a", rows = "0:8" }, { name = "b", rows = "8:16" }]\n'
    )
    archive.ingest(arc(HERE, 0, flux=np.r_[small_flux(0), small_flux(1)]), reading=ReadOptions(profiles=["two.toml"]))
    archive.flag(1, "a bad fibre")
    assert archive.resolve([2], settings=Settings(degrees=(4, 3))).solutions.id.tolist() == [3]
    records = [archive.show(each) for each in archive.refile([3], "read again", from_files=True).id]
    found = [(each.setup, each.status, each.settings["degrees"]) for each in records]
    assert found == [("TWO/a", "flagged", None), ("TWO/b", "accepted", [4, 3])]


def test_a_frame_is_seeded_from_the_nearest_good_blind_solution_whatever_came_first(archive):
    def seed():
        record = archive.show(archive.solutions().query("file.str.contains('part')").id.item())
        return record.solution is not None, record.seeded_from and Path(archive.show(record.seeded_from).file).stem

    archive.ingest(arc(HERE, 2, flux=small_flux(7)[3:5], name="part.fits"))
    found = [seed()]
    for name, days, drift_m_s in (("far", 0, 0.0), ("near", 3, 0.0), ("odd", 2.1, 9e4), ("farther", 6, 0.0)):
        archive.ingest(arc(HERE, days, drift_m_s, name=f"{name}.fits"))
        found.append(seed())
    ids = {Path(each.file).stem: each.id for each in archive.solutions().itertuples()}
    archive.flag(ids["near"], "bad")
    found.append(seed())
    archive.withdraw([ids[name] for name in ("far", "odd", "farther")], "not ours")
    assert [*found, seed()] == [
        (False, None),
        *((True, name) for name in ("far", "near", "near", "near", "far")),
        (False, None),
    ]


def test_a_profile_overrules_a_correction_only_where_it_changes_what_the_file_says(archive):
    archive.ingest(arc(HERE, 0))
    archive.refile([1], "a mistake", reading=ReadOptions(instrument="WRONG", observed_at=day(3)))
    Path("mine.toml").write_text('instrument = "MINE"\nmatch = { INSTRUME = "SIMULATED" }\n')
    archive.refile([2], "right", reading=ReadOptions(profiles=["mine.toml"]))
    assert (only(archive).setup, only(archive).observed_at) == ("MINE", day(3))
    archive.refile([3], "its true name", reading=ReadOptions(instrument="RIGHT"))
    assert archive.refile([4], "again", reading=ReadOptions(profiles=["mine.toml"])).setup.tolist() == ["RIGHT"]


def test_a_flag_waits_for_a_channel_that_a_profile_leaves_out(archive):
    start, a, b = (
        'instrument = "TWO"\nmatch = { INSTRUME = "SIMULATED" }\n',
        '{ name = "a", rows = "0:8" }',
        '{ name = "b", rows = "8:16" }',
    )
    Path("two.toml").write_text(f"{start}channel = [{a}, {b}]")
    Path("one.toml").write_text(f"{start}channel = [{b}]")
    archive.ingest(arc(HERE, 0, flux=np.r_[small_flux(0), small_flux(1)]), reading=ReadOptions(profiles=["two.toml"]))
    archive.flag([1, 2], "bad")
    archive.unflag(archive.refile([1], "b alone", reading=ReadOptions(profiles=["one.toml"])).id, "good")
    assert archive.refile([3], "both", reading=ReadOptions(profiles=["two.toml"])).status.tolist() == [
        "flagged",
        "accepted",
    ]
