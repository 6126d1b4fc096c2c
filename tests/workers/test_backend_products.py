"""What the backend tells an upgrade and a redo about the products that it has recorded."""

import hashlib
import shutil
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from conftest import SMALL, arc, star

from calarchive import Archive, Filter, ReadOptions
from calarchive.apply import make
from calarchive.backend.local import Backend
from calarchive.errors import ReadOnly
from calarchive.named import File
from calarchive.store.products import standing_products

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """An arc, and the product of a star that was read by a given profile."""
    folder = tmp_path_factory.mktemp("product")
    (profile := folder / "mine.toml").write_text('instrument = "SIMULATED"\nmatch = { INSTRUME = "SIMULATED" }\n')
    with Archive(folder / "calarchive.db") as archive:
        archive.ingest(arc(folder, 0, TELESCOP="T1"))
        science = star(folder, 0.1, flux=SMALL.observe(0))
        archive.apply(science, folder / "out.fits", reading=ReadOptions(profiles=[profile]))
    return folder


@pytest.fixture
def backend(project):
    shutil.copytree(project, ".", dirs_exist_ok=True)
    with closing(Backend.open(None)) as own:
        yield own


def change(backend, statement):
    with backend.database.writing() as tx:
        tx.exec_driver_sql(statement)


def digest(name):
    return hashlib.sha256(Path(name).read_bytes()).hexdigest()


def test_only_a_product_of_an_earlier_release_with_an_absolute_path_is_unplaced(backend):
    found = []
    for columns in ("place = '/old/out.fits'", "as_of = NULL", "place = 'out.fits'"):
        change(backend, f"UPDATE products SET {columns}")
        found.append([(Path(science).name, sha256) for _, science, sha256 in backend.unplaced_products()])
    assert found == [[], [("star_000.10.fits", digest("star_000.10.fits"))], []]


def test_an_earlier_releases_product_needs_a_station_only_if_the_arcs_have_two(backend):
    change(backend, "UPDATE products SET as_of = NULL")
    assert backend.products_without_station() == {}
    change(backend, "INSERT INTO stations (station) SELECT replace(station, '1', '2') FROM stations")
    ((uid, files),) = backend.products_without_station().items()
    expected = [(digest(name), name, False) for name in ("star_000.10.fits", "out.fits")]
    assert [(each.sha256, Path(each.places[0]).name, each.is_needed) for each in files] == expected
    witness = star(Path(), 0.2, TELESCOP="T2")
    backend.note_station(uid, File.of(witness, "", witness.read_bytes()))
    assert backend.products_without_station() == {}


def test_a_stale_product_is_offered_for_a_redo_with_its_profile_and_no_leave_to_overwrite(backend):
    assert backend.stale_products(Filter()) == []
    with Archive() as archive:
        archive.resolve([1])
    (redo,) = backend.stale_products(Filter())
    assert ([each.name for each in redo.request.profiles.given], redo.writing.overwrite) == (["mine"], False)
    with backend.database.reading() as tx:
        uids = [each.uid for each in standing_products(tx)]
    assert (backend.forget(uids), backend.stale_products(Filter())) == (1, [])


@pytest.mark.parametrize(("again", "cure"), [(None, "; with --no-record, apply needs no right to write"), ("uid", "")])
def test_a_read_only_archive_suggests_no_record_except_for_a_redo(monkeypatch, again, cure):
    def refuse(*_):
        raise ReadOnly("read-only")

    monkeypatch.setattr(make, "make_product", refuse)
    with pytest.raises(ReadOnly, match=f"^read-only{cure}$"):
        Backend.open(None).make_product(None, SimpleNamespace(again=again))
