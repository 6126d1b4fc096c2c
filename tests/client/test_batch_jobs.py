"""A batch is refused if its frames would clash, and one job's failure does not stop the others."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import pytest
from astropy.io import fits

from calarchive import ArchiveError, BadRequest, FileError, NoAnswer, ReadOptions, Rules, Writing
from calarchive.apply.product_spec import Earlier, Identity, Made, Redo
from calarchive.apply.request import Request
from calarchive.client.batch import job_again, jobs_for, run_jobs, writing_shown_by
from calarchive.named import Place
from calarchive.reading.headers.coordinates import Target
from calarchive.workers.dispatch import Workers

REQUEST, PLAIN = Request(ReadOptions()), Writing()
HERE, THERE = Target(10, 20), Target(50, 20)


def planned(files, given, folder="out", writing=PLAIN):
    """Plan a batch on files that have these identities. One whose identity is None is empty."""
    for name, identity in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(name if identity else "")
    backend = Mock(identify=lambda file, *_: files[file.content.decode()])
    return jobs_for(backend, given, Path(folder), REQUEST, Rules(), writing, True)


def star(name="Vega", *positions):
    return Identity(True, name, positions)


@pytest.mark.parametrize(
    ("second", "given", "clashes"),
    [
        (star(), "b", True),
        (Identity(False, None, ()), "b", False),
        (Identity(False, None, ()), "b/x.fits", True),
        (None, "b", False),
    ],
)
def test_two_frames_clash_unless_one_was_only_found_and_will_be_skipped(second, given, clashes):
    with pytest.raises(BadRequest, match=r"a.x\.fits and b.x\.fits would both") if clashes else nullcontext():
        assert len(planned({"a/x.fits": star(), "b/x.fits": second}, ["a", given])) == 2


def test_a_side_file_clashes_too_and_a_frame_that_is_named_twice_does_not():
    files = {"x.fits": star(), "x_1d.fits": star()}
    assert len(planned(files, [*files, "./x.fits"])) == 2
    with pytest.raises(BadRequest, match="would both be written"):
        planned(files, list(files), writing=Writing(merged=True))


def test_only_an_output_folder_within_the_input_is_left_out_and_inputs_are_protected():
    files = dict.fromkeys(["in/a.fits", "in/out/a.fits", "in/notes.txt"], star())
    assert [(each.science, each.found) for each in planned(files, ["in"], "in/out")] == [(Path("in/a.fits"), True)]
    assert [each.inputs for each in planned(files, ["in/out"], "in/out")] == [(Path("in/out/a.fits"),)]
    assert [each.inputs for each in planned(files, ["in"], ".")] == [(), ()]
    with fits.HDUList([fits.PrimaryHDU()]) as made:
        made.writeto("in/own.fits")
    with fits.open("in/own.fits") as hdus:
        assert [each.inputs for each in planned({}, [hdus], "in")] == [(Path("in/own.fits"),)]


@pytest.mark.parametrize(
    ("other", "is_same"),
    [
        (star("hd_1 2", THERE, HERE), True),
        (star("HD12"), True),
        (star("HD 12", THERE), False),
        (star("HD 11", HERE), False),
        (star("HD 13", HERE), False),
        (star(None, HERE), False),
    ],
)
@pytest.mark.parametrize("unread", [{}, {"in/a.fits": None}])
def test_one_position_serves_only_frames_of_one_name_and_place(other, is_same, unread):
    files = unread | {"in/b.fits": star("HD 12", HERE), "in/c.fits": other}
    with nullcontext() if is_same else pytest.raises(BadRequest, match=r"b\.fits and in.c\.fits are of different"):
        assert len(planned(files, ["in"], writing=Writing(target=(10.0, 20.0)))) == len(files)
    assert len(planned(files, ["in"])) == len(files)


@pytest.mark.parametrize(
    ("cards", "medium", "style"),
    [
        ({"MEDIUM": "air"}, "air", None),
        ({"WATMEDIU": "air", "MEDIUM": "vacuum"}, "air", "multispec"),
        ({"LLMEDIUM": "air", "MEDIUM": "vacuum"}, None, "e2ds"),
        ({"LLMEDIUM": "vacuum", "MEDIUM": "air"}, None, "e2ds"),
        ({"LLMEDIUM": "vacuum", "MEDIUM": "vacuum"}, "vacuum", "e2ds"),
        (None, None, None),
    ],
)
def test_the_options_of_the_first_releases_products_are_read_from_their_cards(cards, medium, style):
    if cards:
        fits.PrimaryHDU(header=fits.Header(cards)).writeto("out.fits")
    assert writing_shown_by(Path("out.fits")) == Writing(medium=medium, cards=style)


def test_a_product_is_redone_from_its_likeliest_frame_with_its_options_and_its_profiles():
    Path("own.toml").write_text('[match]\nINSTRUME = "own"')
    request, product = Request(ReadOptions(profiles=["own.toml"])), Earlier("old", Place("", "out.fits"), ())
    stale = Redo(product, ("a.fits", "b.fits"), "", request, Rules(), Writing(medium="air"))
    job = job_again(stale, True)
    assert (job.science, job.output) == (Path("a.fits"), Path("out.fits"))
    assert (job.writing, job.request.profiles.every[0].name) == (Writing(medium="air", overwrite=True), "own")
    Path("own.toml").write_text('[match]\nINSTRUME = "changed"')
    assert job_again(replace(stale, request=job.request), False).request == job.request


def backend_that_answers(*answers):
    backend = Mock(own_files=[], **{"pool_for_jobs.return_value": nullcontext(Workers())})
    backend.make_product.side_effect = answers
    return backend


def test_a_refusal_or_a_failure_is_an_outcome_that_names_its_frame_once():
    jobs, counted = planned(dict.fromkeys(["a.fits", "b.fits", "c.fits"], star()), ["."], "."), []
    Path(".a.fits.0123abcd.part").touch()
    backend = backend_that_answers(NoAnswer("no arc"), FileError("b.fits: bad"), Made("skipped"))
    done = run_jobs(backend, jobs, 8, lambda *each: counted.append(each[1:]))
    assert [(each.outcome, each.message, each.in_doubt) for each in done] == [
        ("refused", "a.fits: no arc", False),
        ("failed", "b.fits: bad", False),
        ("skipped", "", False),
    ]
    assert (counted, list(Path().glob("*.part")), backend.close.called) == ([(1, 3), (2, 3), (3, 3)], [], False)
    with pytest.raises(ArchiveError):
        run_jobs(backend_that_answers(ArchiveError()), jobs, 1, None)


@pytest.mark.parametrize(("count", "asked", "started"), [(0, 4, 1), (1, 4, 1), (3, 4, 3), (3, 2, 2)])
def test_no_more_workers_are_started_than_there_are_jobs(count, asked, started):
    backend = backend_that_answers(*[Made("skipped")] * count)
    run_jobs(backend, planned({"a.fits": star()}, ["a.fits"]) * count, asked, None)
    assert backend.pool_for_jobs.call_args.args[0] == started


def test_products_that_had_the_same_path_are_redone_in_turn():
    stale = Redo(Earlier("old", Place("", "x"), ()), ("gone",), "", REQUEST, Rules(), PLAIN)
    jobs = [replace(job_again(stale, False), output=Path(name)) for name in "xxxy"]
    assert [each.output.name for each in run_jobs(backend_that_answers(), jobs, 1, None)] == list("xyxx")
