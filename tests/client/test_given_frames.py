"""What a user names or hands over becomes bytes, a hash or an ID, and each frame of an ingest gets its report."""

import gzip
import hashlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

from calarchive import BadRequest, FileError
from calarchive.client.frames import ingest_request, mention, named, one_or_many, open_frame, paths_of
from calarchive.client.ingesting import find_frames, ingest_frames
from calarchive.ingest.report import FileReport

UID = "0123456789abcdef" * 2


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def cards(*texts):
    return "".join(each.ljust(80) for each in texts).encode()


def test_a_path_or_a_frame_in_memory_is_one_thing_though_it_can_be_iterated():
    hdus = fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU()])
    given = ["ab", Path("a"), b"ab", bytearray(b"ab"), memoryview(b"ab"), hdus, 7, (1, 2), iter("abc")]
    assert [len(one_or_many(each)) for each in given] == [1] * 7 + [2, 3]


@pytest.mark.parametrize("given", [b"abc", bytearray(b"abc"), memoryview(b"abc"), gzip.compress(b"abc", mtime=0)])
def test_bytes_are_named_by_the_start_of_their_hash(given):
    file = open_frame(given)
    assert (file.place, file.content, open_frame(file)) == ("(in memory)/ba7816bf8f01.fits", b"abc", file)
    assert "abc" not in repr(file)


def test_an_hdulist_keeps_the_name_of_its_file_and_gives_its_present_content():
    fits.PrimaryHDU(np.zeros(2)).writeto("a.fits")
    with fits.open("a.fits") as hdus:
        hdus[0].header["OBJECT"] = "changed"
        file = open_frame(hdus)
        assert (file.place, b"changed" in file.content) == ("(in memory)/a.fits", True)
        assert (paths_of(hdus), paths_of(fits.HDUList()), paths_of(b"")) == ((Path("a.fits"),), (), ())
    assert open_frame(fits.PrimaryHDU()).content.startswith(b"SIMPLE")


def test_what_is_no_frame_or_cannot_be_written_out_is_refused():
    with pytest.raises(BadRequest, match="not a ndarray"):
        open_frame(np.zeros(2))
    fits.PrimaryHDU(np.zeros(2)).writeto("a.fits")
    with fits.open("a.fits") as hdus:
        pass
    with pytest.raises(FileError, match=r"a\.fits: the HDUList cannot be written out"):
        open_frame(hdus)


def test_a_file_is_mentioned_by_each_hash_that_it_may_be_known_by(tmp_path):
    zipped = gzip.compress(b"abc")
    for name, content in (("plain", b"abc"), ("zipped", zipped), ("cut", zipped[:-9])):
        Path(name).write_bytes(content)
    assert [mention(each).hashes for each in ("plain", "zipped", "cut", "gone", b"abc")] == [
        (sha256(b"abc"),),
        (sha256(zipped), sha256(b"abc")),
        (sha256(zipped[:-9]),),
        (),
        (sha256(b"abc"),),
    ]
    assert mention("a/../gone").place == str(Path.cwd() / "gone")


@pytest.mark.parametrize(
    ("content", "uid"),
    [
        (cards("SIMPLE", "ENDTIME = 1", f"CALUID  = '{UID}'", "END"), UID),
        (cards("SIMPLE", "END", f"CALUID  = '{UID}'"), None),
        (cards("SIMPLE", f"COMMENT CALUID  = '{UID}'"), None),
        (cards(f"CALUID  = '{UID}'"), None),
    ],
    ids=["primary", "extension", "comment", "not FITS"],
)
def test_a_products_id_is_read_only_from_a_card_of_the_primary_header(content, uid):
    Path("a.fits").write_bytes(content)
    assert [mention(each).uid for each in ("a.fits", content)] == [uid, uid]


def test_a_whole_number_is_an_id_unless_it_is_long_enough_for_a_hash():
    found = named([1, np.int64(2), 3.0, " 4 ", "1" * 11, "1" * 12, "5.fits", Path("6")])
    assert found.ids == (1, 2, 3, 4, 11111111111)
    assert [each.given for each in found.files] == ["1" * 12, "5.fits", "6"]
    with pytest.raises(BadRequest, match="whole number"):
        named(1.5)


def test_each_file_is_reported_once_in_order_with_raw_arcs_last_and_sent_by_hash():
    passes, counted = [], []

    def ingest(files, request):
        files = list(files)
        passes.append([(each.path.stem, each.content) for each in files])
        for each in files:
            outcome = "deferred" if each.path.stem == "a" and not request.raw_arcs else "stored"
            yield FileReport(each.path, outcome, "", frame_id=None if each.path.stem == "d" else 1)

    Path("night").mkdir()
    for name, content in (
        ("a.fits", b"raw"),
        ("b.fits", b""),
        ("c.log", b"-"),
        ("d.fits", b"dark"),
        ("e.fits", b"arc"),
    ):
        Path("night", name).write_bytes(content)
    backend, request = SimpleNamespace(ingest=ingest), ingest_request(None, None)
    reports, arcs = ingest_frames(backend, find_frames(["night", b""]), request, lambda *each: counted.append(each[1:]))
    assert [(each.path.stem, each.outcome) for each in reports] == [
        *(("b", "failed"), ("c", "skipped"), ("d", "stored"), ("e", "stored")),
        *(("(in memory)", "failed"), ("a", "stored")),
    ]
    assert passes == [[("a", b"raw"), ("d", b"dark"), ("e", b"arc")], [("a", None)]]
    assert (arcs, counted) == ([sha256(b"arc"), sha256(b"raw")], [(n, 6) for n in range(1, 7)])
    ingest_frames(backend, [b"arc"], request, None)
    assert (len(passes), request.is_one_file) == (3, False)
