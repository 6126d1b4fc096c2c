"""The models agree with the migrated database in what Alembic's own comparison leaves out."""

import pytest
from sqlalchemy import create_engine, inspect

from calarchive import Archive
from calarchive.store.schema.models import Base


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """Give a connection to a database that the migrations made, and one to a database that the models made."""
    folder = tmp_path_factory.mktemp("models")
    with Archive(folder / "migrated.db") as archive:
        archive.ingest([])
    engines = create_engine(f"sqlite:///{folder / 'migrated.db'}"), create_engine("sqlite://")
    with engines[0].connect() as migrated, engines[1].connect() as modelled:
        Base.metadata.create_all(modelled)
        yield migrated, modelled
    for each in engines:
        each.dispose()


def primary_key(connection, table):
    return inspect(connection).get_pk_constraint(table)["constrained_columns"]


def defaults(connection, table):
    return {each["name"]: each["default"] for each in inspect(connection).get_columns(table)}


def table_options(connection, table):
    text = connection.exec_driver_sql("SELECT sql FROM sqlite_master WHERE name = ?", (table,)).scalar_one()
    return [each for each in ("WITHOUT ROWID", "AUTOINCREMENT") if each in text]


def index_conditions(connection, table):
    indexes = inspect(connection).get_indexes(table)
    return {each["name"]: str(each["dialect_options"].get("sqlite_where")) for each in indexes}


@pytest.mark.parametrize("aspect", [primary_key, defaults, table_options, index_conditions])
def test_every_table_is_the_same_in_the_models_and_the_migrations(both, aspect):
    migrated, modelled = ({table: aspect(each, table) for table in Base.metadata.tables} for each in both)
    assert modelled == migrated


def test_no_optional_json_column_stores_none_as_the_text_null():
    """Queries and views look for a missing value with IS NULL."""
    columns = [each for table in Base.metadata.tables.values() for each in table.columns]
    optional = [each for each in columns if each.nullable and hasattr(each.type, "none_as_null")]
    dialect = create_engine("sqlite://").dialect
    assert {str(each): each.type.bind_processor(dialect)(None) for each in optional} == dict.fromkeys(
        map(str, optional)
    )
    assert optional
