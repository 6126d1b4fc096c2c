"""A file is written whole or not at all, never over another's, and the drafts of killed commands are cleared."""

import errno
import gzip
import hashlib
import os
import time
from pathlib import Path

import pytest

from calarchive import FileError
from calarchive.files import check_target, file_sha256, real_path, remove_stale_drafts, staged, write_file

OUT = Path("out.txt")
OLD = hashlib.sha256(b"old").hexdigest()


def test_a_file_is_replaced_only_on_request_or_if_it_is_ours_and_unchanged():
    write_file(OUT, "old")
    with pytest.raises(FileError, match="already exists"):
        write_file(OUT, b"new")
    with pytest.raises(FileError, match="already exists"), staged(OUT):
        pytest.fail("the work was begun")
    with pytest.raises(FileError, match="has been changed"):
        check_target(OUT, False, ours=["another"])
    with staged(OUT, ours=[OLD]) as draft:
        draft.write_text("ours")
    assert OUT.read_text() == "ours"
    write_file(OUT, b"new", overwrite=True)
    assert (OUT.read_text(), os.listdir()) == ("new", ["out.txt"])


@pytest.mark.parametrize(
    ("path", "said"), [("link", "is also the input"), ("folder", "not a regular file"), ("no/a", "does not exist")]
)
def test_not_even_overwriting_replaces_an_input_or_a_folder_or_makes_one(path, said):
    OUT.touch(), Path("link").symlink_to(OUT), Path("folder").mkdir()
    with pytest.raises(FileError, match=said):
        check_target(Path(path), True, [Path("absent"), OUT])


def test_a_file_that_appears_during_the_work_is_kept():
    with pytest.raises(FileError, match="already exists"), staged(OUT) as draft:
        draft.write_text("ours")
        OUT.write_text("theirs")
    assert (OUT.read_text(), os.listdir()) == ("theirs", ["out.txt"])


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), OSError("No space")])
def test_a_failure_gives_its_cause_and_leaves_nothing(error):
    with pytest.raises(FileError, match=r"^out\.txt: cannot be written: no space$"), staged(OUT) as draft:
        draft.write_text("half")
        raise error
    assert os.listdir() == []


def test_only_a_name_that_ends_in_gz_is_gzipped_and_the_same_content_gives_the_same_bytes():
    for name in ("a.GZ", "a.fits", "a.txt"):
        write_file(Path(name), "old")
    zipped = Path("a.GZ").read_bytes()
    assert (gzip.decompress(zipped), zipped[4:8]) == (b"old", bytes(4))  # the four bytes are gzip's time
    assert [file_sha256(Path(each)) for each in ("a.fits", "a.txt", "absent", ".")] == [OLD, OLD, None, None]


def test_a_real_path_follows_the_links_of_the_folder_but_not_of_the_name(tmp_path):
    Path("real").mkdir(), Path("link").symlink_to("real"), Path("real/a").symlink_to("b")
    assert real_path(Path("link/a")) == str(tmp_path.resolve() / "real/a")


@pytest.mark.parametrize("name", ["a", "two\nlines" + "x" * 200])
def test_a_draft_is_swept_by_the_next_write_but_only_once_its_command_is_gone(name):
    with staged(Path(name)) as draft:
        draft.touch()
        remove_stale_drafts(Path())
        assert draft.exists()
    draft.parent.mkdir(), draft.touch(), Path(".a.0123abcd.part").touch(), Path(".theirs.part").touch()
    with staged(Path("unswept"), sweep=False) as other:
        other.touch()
    assert draft.exists()
    write_file(OUT, "new")
    assert set(os.listdir()) == {name, "unswept", "out.txt", ".theirs.part"}


def test_where_there_are_no_locks_a_draft_is_swept_after_a_day(monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    monkeypatch.setattr(time, "time", lambda: 2e9)
    for name, age_s in (("young", 86400), ("old", 86401), ("ancient", 1.9e9)):
        (draft := Path(f".{name}.0123abcd.part")).mkdir()
        os.utime(draft, (2e9 - age_s,) * 2)
    write_file(OUT, "new")
    assert sorted(os.listdir()) == [".young.0123abcd.part", "out.txt"]
