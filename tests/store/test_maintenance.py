"""A copy by table is whole and goes only into an empty archive, and an upgrade that breaks a link is undone."""

import shutil
import socket
from contextlib import closing
from pathlib import Path

import pytest
from conftest import day
from made_up_store import column, put, solved

from calarchive import ArchiveError
from calarchive.store import products
from calarchive.store.database import Database
from calarchive.store.rows import ProductNotes, ProductRecipe
from calarchive.store.schema import models as m
from calarchive.store.upkeep import maintenance


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    with closing(Database(path := tmp_path_factory.mktemp("empty") / "a.db")) as made, made.writing(create=True):
        pass
    return path


@pytest.fixture
def pair(empty):
    with (
        closing(Database(shutil.copy(empty, "a.db"))) as first,
        closing(Database(shutil.copy(empty, "b.db"))) as second,
    ):
        yield first, second


@pytest.mark.parametrize("has_folder", [True, False])
def test_every_row_is_copied_and_places_become_absolute_only_where_there_is_no_folder(pair, has_folder):
    source, target = pair
    target.folder = target.folder if has_folder else None
    with source.writing() as tx:
        put(tx, m.LineList), put(tx, m.Setup, id=2), put(tx, m.MatchedLine, solution_id=solved(tx, 0), species="Th I")
        for place, science in (("out", "/star"), (None, "star"), ("/out", "/star")):
            notes = ProductNotes(str(place), None, "first", "/out", place, science, None)
            products.add_product(tx, notes, ProductRecipe("", "", day(0), {}, {}, (), (), {}), [], "current")
    maintenance._copy_tables(source, target)
    with target.reading() as tx:
        assert (column(tx, m.MatchedLine.species), column(tx, m.Solution.m0)) == (["Th I"], [100])
        places = [(row.host, row.place, row.science_place) for row in products.standing_products(tx)]
    host, folder = ("first", Path()) if has_folder else (socket.gethostname(), source.folder)
    assert places == [
        (host, str(folder / "out"), "/star"),
        (host, None, str(folder / "star")),
        ("first", "/out", "/star"),
    ]


@pytest.mark.parametrize(
    ("models", "said"),
    [([m.Setup], "frames"), ([m.NightFrame], "frames"), ([m.Setup, m.NightFrame], "frames"), ([m.Token], "tokens")],
)
def test_an_archive_that_holds_anything_is_not_copied_into(pair, models, said):
    with pair[1].writing() as tx:
        for each in models:
            put(tx, each)
    with pytest.raises(ArchiveError, match=f"already holds {said}"):
        maintenance._copy_tables(*pair)


def test_an_upgrade_is_backed_up_first_and_undone_if_it_leaves_a_broken_link(pair, monkeypatch):
    database, _ = pair
    monkeypatch.setattr(maintenance, "migrate", lambda tx: put(tx, m.Station))
    with database.writing(any_revision=True) as tx:
        tx.exec_driver_sql("UPDATE alembic_version SET version_num = '0002'")
    with pytest.raises(
        ArchiveError, match="undone, since it left rows of mode_patterns that point to no row of channels"
    ):
        maintenance.upgrade(database, lambda tx, _: put(tx, m.ModePattern))
    (backup,) = Path().glob("a.db.0002.*.backup")
    maintenance.copy(database, Database("c.db"))
    for file in (backup, "c.db"):
        with Database(file).reading(any_revision=True) as tx:
            assert (database.known_revision(tx), column(tx, m.Station.station)) == ("0002", [])
