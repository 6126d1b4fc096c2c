"""What `resolve` does with a seeded lamp and with an etalon, from their stored lines and from their files."""

import shutil

import pytest
from conftest import SMALL, arc, small_flux

from calarchive import Archive, ReadOptions, Settings

pytestmark = pytest.mark.slow

BOTH_WAYS = pytest.mark.parametrize("from_files", [None, ReadOptions()])


@pytest.fixture(scope="module")
def templates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resolving")
    lamp, part = arc(folder, 0), arc(folder, 2, flux=small_flux(7)[3:5])
    etalons = [arc(folder, n / 10, flux=SMALL.etalon(100.0, n), IMAGETYP="ETALON") for n in (1, 2)]
    contents = {"seeded": [lamp, part], "waiting": etalons, "anchored": [lamp, etalons[0]]}
    contents["jumped"] = [lamp, arc(folder, 1, 9e4)]
    for name, files in contents.items():
        with Archive(folder / f"{name}.db") as archive:
            archive.ingest(files)
    return folder


def opened(templates, name):
    return Archive(shutil.copy(templates / f"{name}.db", "."))


def last(archive):
    return archive.show(archive.solutions().id.iloc[-1])


@BOTH_WAYS
def test_a_seeded_lamp_is_solved_again_only_with_the_m0_that_its_seed_gives(templates, from_files):
    with opened(templates, "seeded") as archive:
        old = last(archive)
        assert (old.seeded_from, old.solution.m0) == (1, 103)
        (failed,) = archive.resolve([old.id], settings=Settings(m0=60), from_files=from_files).solutions.itertuples()
        assert (failed.status, last(archive).id) == ("rejected", old.id)
        assert from_files or failed.reason == "its lines give m0 103, and not 60"
        (new,) = archive.resolve([old.id], settings=Settings(m0=103), from_files=from_files).solutions.itertuples()
        assert (new.m0, last(archive).id, last(archive).seeded_from) == (103, new.id, 1)


def test_an_etalon_is_read_again_unless_its_lamp_would_then_refuse_it(templates):
    with opened(templates, "anchored") as archive:
        (new,) = archive.resolve([last(archive).id], from_files=ReadOptions()).solutions.itertuples()
        assert (new.status, last(archive).id, last(archive).anchor_id) == ("accepted", new.id, 1)
        (failed,) = archive.resolve([new.id], settings=Settings(comb=(93.0, 1.0))).solutions.itertuples()
        assert (failed.status, last(archive).id) == ("rejected", new.id)


@pytest.mark.parametrize(("ids", "light"), [([1], "comb"), ([1, 2], "etalon")])
def test_comb_frequencies_overrule_the_header_of_one_frame_and_not_those_of_several(templates, ids, light):
    with opened(templates, "waiting") as archive:
        assert set(archive.resolve(ids, settings=Settings(comb=(100.0, 7.0))).solutions.source) == {light}


@pytest.mark.parametrize("settings", [Settings(comb=(100.0, 7.0)), Settings(etalon=True)])
def test_forgetting_the_hints_forgets_what_was_said_of_the_light(templates, settings):
    with opened(templates, "waiting") as archive:
        told = archive.resolve([1], settings=settings).solutions.id
        (new,) = archive.resolve(told, forget_hints=True).solutions.itertuples()
        options = archive.show(new.id).decisions[-1]["options"]
        assert new.source == "etalon"
        assert (options["comb"], options["etalon"], options["overrule_light"]) == (None, False, False)


def test_unflagging_accepts_a_suspect_arc_and_flagging_an_accepted_one_flags_it(templates):
    with opened(templates, "jumped") as archive:
        assert last(archive).status == "suspect"
        assert archive.unflag(2, "it was moved", by="Ana").reason.tolist() == ["accepted by Ana: it was moved"]
        assert archive.flag(2, "it was not").status.tolist() == ["flagged"]
