"""Files are found in folders and by patterns, and are read up to a limit on their size."""

import gzip
from pathlib import Path

import pytest

from calarchive import FileError
from calarchive.reading.content import read_bytes, read_content, unzipped
from calarchive.reading.folders import files_below, search
from calarchive.reading.patterns import is_pattern, matching

MB = 2**20
PACKED = gzip.compress(b"x" * 100, mtime=0)


def touch(*names):
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_content_may_be_as_large_as_the_limit_once_unzipped(pack):
    (path := Path("a")).write_bytes(pack(bytes(3 * MB)))
    assert len(read_content(path, 3 * MB)) == 3 * MB
    with pytest.raises(FileError, match=r"^a: larger than the limit of 2 MB$"):
        read_content(path, 3 * MB - 1)


def test_a_file_of_over_512_mb_is_refused_unread():
    with Path("a").open("wb") as file:
        file.truncate(512 * MB + 1)
    with pytest.raises(FileError, match="limit of 512 MB"):
        read_bytes(Path("a"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (gzip.compress(b""), "is empty"),
        (PACKED[:-5], "truncated or damaged"),
        (PACKED[:-8] + bytes(8), "truncated or damaged"),
        (PACKED[:10] + b"\xff" * 20, "truncated or damaged"),
    ],
    ids=["empty", "packed and empty", "cut", "checksum", "stream"],
)
def test_empty_or_damaged_content_is_refused(content, cause):
    with pytest.raises(FileError, match=cause):
        unzipped(Path("a"), content)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("night", "is not a regular file; it is a folder, so name a file in it"),
        ("b.fits", "no such file or directory"),
        ("night/*.txt", "no such file, and no file matches it as a pattern"),
    ],
)
def test_a_path_that_is_no_file_is_refused_with_its_cause(name, cause):
    touch("night/a.fits")
    with pytest.raises(FileError, match=f": {cause}$"):
        read_bytes(Path(name))


def test_a_search_keeps_the_files_given_and_marks_those_in_folders_that_are_not_named_like_frames():
    touch("n/b.FITS.gz", "n/a.TSV", "n/log.txt", "n/.c.fits", "n/.old/d.fits", "n/z/e.ech", "n/y/f.fits.bak", "x.dat")
    assert [(each.path.as_posix(), each.skipped) for each in search(["x.dat", "n", "absent"])] == [
        *[("x.dat", False), ("n/a.TSV", False), ("n/b.FITS.gz", False), ("n/log.txt", True)],
        *[("n/y/f.fits.bak", True), ("n/z/e.ech", False), ("absent", False)],
    ]


def test_a_folder_that_cannot_be_listed_is_reported(monkeypatch):
    def refuse(folder):
        raise PermissionError(13, "Permission denied", str(folder))

    touch("n/a.fits")
    with monkeypatch.context() as patched:
        patched.setattr("os.scandir", refuse)
        (found,), files = search(["n"]), list(files_below(Path("n")))
    assert (found.path, found.error, found.skipped, files) == (Path("n"), "n: permission denied", False, [])


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("n/*.fits", ["n/a.fits", "n/b.fits"]),
        ("n/[b-z].fits", ["n/b.fits"]),
        ("n/**/*.fits", ["n/a.fits", "n/b.fits", "n/x[2]/c.fits", "n/x[2]/y/d.fits"]),
        ("n/**", ["n/a.fits", "n/b.fits", "n/x[2]"]),
        ("n/x[2]/*.fits", ["n/x[2]/c.fits"]),
        ("n/?[2]/*.fits", ["n/x[2]/c.fits"]),
        ("*/a.fits", ["n/a.fits"]),
        ("*/c.fits", []),
    ],
)
@pytest.mark.parametrize("is_absolute", [False, True])
def test_a_pattern_is_matched_as_a_shell_would_but_brackets_may_be_part_of_a_name(pattern, names, is_absolute):
    touch("n/b.fits", "n/a.fits", "n/.a.fits", "n/x[2]/c.fits", "n/x[2]/y/d.fits")
    root = Path.cwd() if is_absolute else Path()
    assert is_pattern(root / pattern)
    assert matching(root / pattern) == [root / name for name in names]


def test_a_name_that_exists_or_has_no_wildcard_is_no_pattern():
    touch("x[2].fits")
    assert [is_pattern(Path(name)) for name in ("x[2].fits", "x[3].fits", "x.fits")] == [False, True, False]
