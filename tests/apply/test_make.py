"""Making a product keeps, skips, refuses or records it, and finishing it ends the products that it replaces."""

import hashlib
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest
from conftest import day

from calarchive import NoAnswer, ReadOptions, Rules, Writing
from calarchive.apply import make as module
from calarchive.apply.choice import Choice
from calarchive.apply.locations import Locations
from calarchive.apply.product_spec import ProductSpec
from calarchive.apply.replacing import InTheWay
from calarchive.apply.request import Request
from calarchive.caller import Caller, acting_for
from calarchive.errors import FileError
from calarchive.named import File, Mention, Place
from calarchive.reading.frame import Frame
from calarchive.store.rows import Inputs, Needs, ProductRecipe, ProductRow

CHOICE = Choice(id=7, file="", setup="", observed_at=day(0), age_hours=0, expected_error_m_s=None)
FILES = {"out.fits": "main", "out_1d.fits": "side"}
PLACES = {"site": (1, 2, 3), "target": (120, 20)}
USED = Inputs(1)


def product(number=1, inputs=USED, place="/out.fits", complete=True, ended=None):
    recipe = ProductRecipe("/first.fits", "m", day(0), {}, None, (Needs("SIM"),), (inputs,), FILES)
    return ProductRow(
        number, f"uid{number}", None, "", "", place, "/star.fits", None, None, complete, None, ended, None, recipe
    )


@pytest.fixture
def make(monkeypatch):
    """Return a function that asks for a product. `given` says what the archive holds, and what the frame is."""

    def made(given=None, writing=None, rules=None, role="admin", **more):
        given, made.done = given or {}, []
        owners, on_disk = given.get("owners", []), given.get("on_disk", {})
        existing = {name: Mention(name, "", (content,)) for name, content in on_disk.items()}
        about = Request(ReadOptions()), rules or Rules(), Writing(**writing or {}), Path("out.fits")
        spec = ProductSpec(*about, Place("host", "/out.fits"), existing, **more)
        frame = Frame(Path("star.fits"), "m", None, "SIM", day(0), (), profile_sha256="p")
        science = SimpleNamespace(frame=frame, file=given.get("file", "FITS"), channels=lambda: None)
        channel = SimpleNamespace(needs=Needs("SIM"), choice=CHOICE, inputs=Inputs(1, lacking=given.get("lacking", ())))
        finished = SimpleNamespace(made=[channel, channel], places=SimpleNamespace(star=given.get("star", "hd1")))
        there = InTheWay(spec, Locations(None), dict.fromkeys(on_disk, owners))
        for where, name, function in (
            (InTheWay, "load", lambda *_: there),
            (InTheWay, "current", lambda _, __, ___, ____, read_by="": given.get("current", {}).get(read_by)),
            (module.Science, "read", lambda *_: made.done.append("read") or science),
            (Frame, "why_a_target", lambda _: given.get("doubt")),
            (type(spec.request.profiles), "for_science", lambda *_: []),
            (module.stored, "products_by_uid", lambda _, uids: [given["redone"] for _ in uids]),
            (module, "known_night_frame", lambda *_: given.get("known")),
            (module, "why_no_target", lambda *_: given.get("light")),
            (module, "gather", lambda *_: SimpleNamespace(as_of=day(9))),
            (module, "render", lambda *_: (finished, {Path("out.fits"): b"new"}, [])),
            (module, "pruning_times", lambda _, lacking: dict.fromkeys(lacking, day(5))),
            (module, "night_frame", lambda _, name: SimpleNamespace(kind="dark", path=f"{name}.fits")),
            (module, "keep_by_products", lambda *_: None),
            (module, "keep_places", lambda *_: made.done.append("places")),
            (module, "entry_for", lambda *each: each[-1]),
            (module, "record_entry", lambda _, notes, hashes, __: made.done.append((notes.uid, hashes))),
        ):
            monkeypatch.setattr(where, name, function)
        database = SimpleNamespace(folder=None, path=None, reading=nullcontext, writing=nullcontext)
        with acting_for(Caller(role)):
            return module.make_product(database, File(Path("star.fits"), given.get("place", "/star.fits"), "m"), spec)

    return made


def test_a_product_is_recorded_with_its_files_hashes_unless_that_is_declined(make):
    made = make()
    assert (made.outcome, made.files, made.choices) == ("written", {"out.fits": b"new"}, (CHOICE, CHOICE))
    assert make.done == ["read", "places", (made.uid, {"out.fits": hashlib.sha256(b"new").hexdigest()})]
    assert (make(record=False).uid, make.done) == (None, ["read"])


@pytest.mark.parametrize(("read_by", "done"), [("", []), ("p", ["read"])])
def test_a_current_product_is_kept_only_on_request_and_its_frame_is_read_only_to_find_the_profile(make, read_by, done):
    given = {"current": {read_by: product()}, "on_disk": FILES, "owners": [product()]}
    kept = make(given, keep_current=True)
    assert (kept.outcome, kept.message, kept.uid, kept.earlier[0].uid, make.done) == ("current", "", None, "uid1", done)
    assert make(given, {"overwrite": True}, keep_current=True).outcome == "written"
    with pytest.raises(FileError, match="already exists"):
        make(given)


@pytest.mark.parametrize(("place", "uid"), [("/a.fits", "uid1"), ("/z.fits", "uid1"), ("(in memory)/a.fits", None)])
def test_a_kept_product_tells_of_its_first_edited_file_and_of_a_frame_that_has_moved(make, place, uid):
    kept = make(
        {"current": {"": product()}, "on_disk": dict.fromkeys(FILES, "edited"), "place": place}, keep_current=True
    )
    assert (kept.uid, kept.message[:26]) == (uid, "out.fits: has been changed")


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"known": ("dark", None)}, "dark"),
        ({"known": ("flat", "it is odd")}, "flat, though it is odd; if it is a target, ingest it with --as science"),
        ({"light": "arc"}, "arc"),
        (
            {"light": "arc", "doubt": "it is odd"},
            "arc, though it is odd; if it is a target, ingest it with --as science",
        ),
    ],
)
def test_a_calibration_frame_is_skipped_only_if_it_was_found_in_a_folder(make, given, said):
    made = make(given, found=True, obstacle="the folder is read-only")
    assert (made.outcome, made.message, made.in_doubt) == ("skipped", f"star.fits: skipped: {said}", "odd" in said)
    assert make(given).outcome == "written"


def test_an_output_that_cannot_be_written_and_a_frame_that_is_not_fits_are_errors(make):
    with pytest.raises(FileError, match="read-only"):
        make(obstacle="the folder is read-only")
    with pytest.raises(FileError, match=r"star\.fits: not a FITS file"):
        make({"file": None})


def test_a_product_that_has_ended_meanwhile_is_not_made_again(make):
    assert (make({"redone": product(ended="replaced")}, again="uid1").outcome, make.done) == ("current", [])


@pytest.mark.parametrize(
    ("role", "again", "star", "remarks", "is_kept"),
    [
        ("admin", None, "hd1", [], True),
        ("read", None, "hd1", ["site", "target"], False),
        ("read", None, None, ["site"], False),
        ("admin", "uid1", "hd1", [], False),
        ("read", "uid1", "hd1", [], False),
    ],
)
def test_places_are_remembered_for_an_admin_and_never_by_redo(make, role, again, star, remarks, is_kept):
    first, second = make({"star": star, "redone": product()}, PLACES, role=role, again=again).choices
    assert ([each.split()[1] for each in first.warnings], second.warnings) == (remarks, ())
    assert ("places" in make.done) == is_kept


@pytest.mark.parametrize(("merged", "content", "count"), [(False, "side", 1), (True, "side", 0), (False, "edited", 0)])
def test_our_own_merged_file_that_is_left_behind_is_warned_of(make, merged, content, count):
    made = make({"on_disk": {"out_1d.fits": content}, "owners": [product()]}, {"merged": merged})
    assert [each[:36] for each in made.choices[0].warnings] == ["out_1d.fits is from an earlier apply"] * count


@pytest.mark.parametrize("role", [{"darks": (("c",), ("d",))}, {"biases": ("d",)}, {"flat": "d"}, {"flats": (("d",),)}])
def test_a_product_is_not_made_again_without_a_pruned_file_that_it_had(make, role):
    def given(**more):
        return {"lacking": ("d",), "redone": product(inputs=Inputs(1, **role, **more))}

    with pytest.raises(NoAnswer, match=r"the dark d\.fits, which was pruned; ingest it again, or give --overwrite"):
        make(given(), again="uid1")
    assert make(given(), {"overwrite": True}, again="uid1").outcome == "written"
    assert make(given(lacking=("d",)), again="uid1").outcome == "written"


def test_a_replay_needs_the_files_that_were_pruned_after_its_time(make):
    with pytest.raises(NoAnswer, match=r"pruned; ingest it again$"):
        make({"lacking": ("d",)}, {"overwrite": True}, Rules(as_of=day(4.9)))
    assert [make({"lacking": ("d",)}, rules=Rules(as_of=day(each))).outcome for each in (5, 6)] == ["written"] * 2


@pytest.fixture
def products(monkeypatch):
    """Give the changes that are made to six products of one frame, of which only 1 is complete and 3 is elsewhere."""
    rows = [product(n, complete=n == 1, place="/z.fits" if n == 3 else "/out.fits") for n in range(1, 7)]
    changes = []
    for name, function in {
        "products_by_uid": lambda _, uids: [each for each in rows if each.uid in uids],
        "products_of_frame": lambda *_: rows,
        "complete_product": lambda _, number: changes.append((number, "complete")),
        "end_products": lambda _, numbers, how: changes.extend((each, how) for each in numbers),
        "set_places": lambda _, number, **places: changes.append((number, places)),
    }.items():
        monkeypatch.setattr(module.stored, name, function)
    return changes


@pytest.mark.parametrize(
    ("uid", "is_written", "replaced", "changes"),
    [
        ("uid4", True, [], [(4, "complete"), (2, "replaced")]),
        ("uid2", True, ["uid1", "uid2", "uid6"], [(2, "complete"), (1, "replaced"), (6, "replaced")]),
        ("uid4", False, ["uid1"], [(4, "not written")]),
        ("uid1", False, [], []),
    ],
)
def test_finishing_ends_the_replaced_products_and_earlier_attempts_at_the_same_place(
    products, uid, is_written, replaced, changes
):
    module.finish_product(None, uid, is_written, replaced)
    assert products == changes


def test_only_the_place_that_is_given_is_noted(products):
    module.note_places(None, Locations(None), "uid1", "far", "/a.fits", None)
    module.note_places(None, Locations(None), "uid2", "far", None, "/b.fits")
    assert products == [(1, {"host": "far", "place": "/a.fits"}), (2, {"science_place": "/b.fits"})]


def test_a_frame_is_looked_for_where_it_was_last_seen_and_last_where_it_first_was(monkeypatch):
    monkeypatch.setattr(module, "paths_of", lambda *_: ["/ingested.fits", "/star.fits"])
    assert module.science_places(None, Locations(None), product()) == ("/star.fits", "/ingested.fits", "/first.fits")
