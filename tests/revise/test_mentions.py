"""Which calibration file a user means by a content, a hash or a path."""

import pytest
from filed_rows import new_transaction, put_night, sha

from calarchive import BadRequest, NotFound
from calarchive.named import Mention
from calarchive.revise.mentions import calibration_file


@pytest.fixture
def tx():
    with new_transaction() as own:
        for night in "abc":
            put_night(own, night, "dark", 0, path=f"/data/{night}/dark.fits")
        put_night(own, "bias", "bias", 0, path="/data/a/bias.fits")
        yield own


def test_a_file_that_is_there_is_known_by_its_content_and_never_by_its_path(tx):
    path = "/data/a/dark.fits"
    assert calibration_file(tx, Mention(path, path, (sha("zipped"), sha("b")))) == sha("b")
    with pytest.raises(NotFound, match="its content is not that of any"):
        calibration_file(tx, Mention(path, path, (sha("new"),)))


def test_a_hash_needs_twelve_digits(tx):
    assert [calibration_file(tx, Mention(sha("b")[:n], "/x")) for n in (12, 64)] == [sha("b")] * 2
    with pytest.raises(NotFound, match="no such file"):
        calibration_file(tx, Mention(sha("b")[:11], "/x"))


@pytest.mark.parametrize(
    ("given", "place", "meant"),
    [
        ("dark.fits", "/data/b/dark.fits", "b"),
        ("b/dark.fits", "/moved/b/dark.fits", "b"),
        ("data/b/dark.fits", "/moved/data/b/dark.fits", "b"),
        ("bias.fits", "/moved/bias.fits", "bias"),
    ],
)
def test_a_file_that_is_gone_is_known_by_its_whole_path_or_else_by_its_ending(tx, given, place, meant):
    assert calibration_file(tx, Mention(given, place)) == sha(meant)


@pytest.mark.parametrize("given", ["ias.fits", "b/bias.fits", "."])
def test_a_part_of_a_name_or_another_folder_is_no_match(tx, given):
    with pytest.raises(NotFound, match="no such file"):
        calibration_file(tx, Mention(given, "/moved"))


def test_two_files_of_one_path_are_offered_by_their_hashes(tx):
    put_night(tx, "second", "bias", 1, path="/data/a/bias.fits")
    with pytest.raises(BadRequest, match="2 files had that path") as refusal:
        calibration_file(tx, Mention("bias.fits", "/data/a/bias.fits"))
    assert str(refusal.value).split("by hash: ")[1].split(", ") == sorted([sha("bias")[:12], sha("second")[:12]])
