"""An upgrade finds an earlier release's files by their content, even in a project that was moved or copied."""

import gzip
import hashlib
import socket
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from calarchive import FileError
from calarchive.apply.product_spec import Earlier
from calarchive.client.upgrading import upgrade
from calarchive.named import Place
from calarchive.store.upkeep.maintenance import Upgrade


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def lay(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)


def wanted(content, *places, is_needed=True):
    return SimpleNamespace(sha256=sha256(content), places=[str(Path(e).resolve()) for e in places], is_needed=is_needed)


@pytest.fixture
def backend():
    """Give the backend of an archive that now lies in the folder "new"."""
    answers = {"upgrade": Upgrade("0001", "0013", None), "products_without_station": {}}
    answers |= {"lacking_files": [], "unplaced_products": []}
    made = Mock(own_files=[Path("new/cal.db")], **{f"{name}.return_value": each for name, each in answers.items()})
    made.database.folder = Path("new").resolve()
    return made


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_file_is_supplied_only_if_its_content_is_right_and_the_needed_rest_are_counted(backend, has_folder):
    zipped = gzip.compress(b"zipped")
    for path, content in (("a", b"plain"), ("b", zipped), ("new/night/c", b"moved"), ("night/c", b"moved")):
        lay(path, content)
    backend.database.folder = backend.database.folder if has_folder else None
    backend.lacking_files.return_value = [
        *(wanted(b"plain", "gone", "b", "a"), wanted(b"zipped", "a", "b"), wanted(zipped, "b")),
        *(wanted(b"moved", "old/night/c"), wanted(b"changed", "a", "b"), wanted(b"spare", "gone", is_needed=False)),
    ]
    assert upgrade(backend) == Upgrade("0001", "0013", None, 1 if has_folder else 2)
    supplied = [each.args[0].content for each in backend.supply.call_args_list]
    assert supplied == [b"plain", b"zipped", zipped] + [b"moved"] * has_folder


@pytest.mark.parametrize(
    ("noted", "files", "hashes", "is_found"),
    [
        ("new/out", {}, [b"ours"], True),
        ("old/out", {"new/out": b"ours"}, [b"ours"], True),
        ("old/out", {"new/out": b"other"}, [b"ours"], False),
        ("old/out", {"new/out": b"other"}, [], True),
        ("old/out", {"new/out": b"ours", "old/out": b"ours"}, [b"ours"], False),
        ("old/out", {"new/out": b"other", "old/out": b"ours", "old/cal.db": b"-"}, [b"ours"], True),
    ],
)
def test_a_product_follows_its_project_unless_it_stayed_or_is_another_file(backend, noted, files, hashes, is_found):
    for path, content in files.items():
        lay(path, content)
    product = Earlier("uid", Place("", str(Path(noted).resolve())), tuple(map(sha256, hashes)))
    backend.unplaced_products.return_value = [(product, str(Path("elsewhere/star").resolve()), "")]
    upgrade(backend)
    noted = [each.args for each in backend.note_places.call_args_list]
    assert noted == [("uid", socket.gethostname(), str(Path("new/out").resolve()), None)] * is_found


def test_a_products_station_comes_from_the_first_file_that_is_found_and_a_bad_one_stops_nothing(backend):
    lay("a", b"frame"), lay("b", b"product")
    witnesses = [wanted(b"gone", "gone"), wanted(b"frame", "a"), wanted(b"product", "b")]
    backend.products_without_station.return_value = {"one": witnesses, "two": witnesses[:1]}
    backend.note_station.side_effect = FileError
    upgrade(backend)
    assert [(each.args[0], each.args[1].content) for each in backend.note_station.call_args_list] == [("one", b"frame")]
    backend.finish_upgrade.assert_called_once()
