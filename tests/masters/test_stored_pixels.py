"""These tests get back the content and the pixels of stored files that are whole, damaged, pruned or absent."""

import hashlib
import io
from contextlib import closing

import numpy as np
import pytest
from astropy.io import fits
from conftest import DAY_ZERO

from calarchive.errors import FileError
from calarchive.masters.content import sound_content, stored_content
from calarchive.masters.pixels import StoredPixels
from calarchive.store.database import Database
from calarchive.store.files import keep_file, pack, prune_files
from calarchive.store.rows import NightFrameRow

PIXELS = np.random.default_rng(0).integers(900, 1100, (512, 520)).astype("<i2")


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    """Give a database with a file in each state, and the hash and the content of the one that is whole."""
    fits.PrimaryHDU(PIXELS).writeto(file := io.BytesIO())
    sha256 = hashlib.sha256(content := file.getvalue()).hexdigest()
    with closing(Database(str(tmp_path_factory.mktemp("kept") / "kept.db"))) as database:
        with database.writing(create=True) as tx:
            for each in (pack(sha256, content), pack("damaged", b"other"), pack("pruned", b"gone")):
                keep_file(tx, each)
            keep_file(tx, pack("pixels", PIXELS.tobytes())._replace(pixel_type="<i2"))
            prune_files(tx, ["pruned"])
        yield database, sha256, content


def row(sha256, height=512):
    return NightFrameRow(sha256, "d.fits", "dark", "cam", "cam", height, 520, DAY_ZERO, 1.0, None, None, {})


def test_a_whole_file_comes_back(kept):
    database, sha256, content = kept
    with database.reading() as tx:
        assert stored_content(tx, sha256, "d.fits") == sound_content(tx, sha256) == content


@pytest.mark.parametrize(
    ("sha256", "cause"),
    [
        ("damaged", "the archive's copy is damaged;"),
        ("pruned", r"the archive's copy was pruned on \d{4}-\d\d-\d\d;"),
        ("pixels", "an earlier release kept no copy of it;"),
        ("absent", "an earlier release kept no copy of it;"),
    ],
)
def test_any_other_file_is_refused_with_the_cause(kept, sha256, cause):
    with kept[0].reading() as tx:
        assert sound_content(tx, sha256) is None
        with pytest.raises(FileError, match=f"^d.fits: {cause}"):
            stored_content(tx, sha256, "d.fits")


def test_pixels_come_from_a_whole_file_or_from_what_an_earlier_release_kept(kept):
    database, sha256, _ = kept
    assert np.array_equal(StoredPixels(database, ()).of(row(sha256)).pixels, PIXELS)
    with database.reading() as tx:
        assert np.array_equal(StoredPixels(tx, ()).of(row("pixels")).pixels, PIXELS)


def test_a_file_that_was_known_to_be_lacking_or_has_no_such_chip_gives_no_pixels(kept):
    database, sha256, _ = kept
    assert StoredPixels(database, ["pruned"]).of(row("pruned")) is None
    assert StoredPixels(database, (), "red").of(row(sha256)) is None


def test_a_file_that_was_pruned_meanwhile_or_reads_with_another_size_is_an_error(kept):
    database, sha256, _ = kept
    with pytest.raises(FileError, match="pruned while it was being used"):
        StoredPixels(database, ()).of(row("pruned"))
    with pytest.raises(FileError, match="no longer reads as it did"):
        StoredPixels(database, ()).of(row(sha256, height=511))
