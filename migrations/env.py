"""Alembic's entry point. The library hands it a connection; the alembic command lets it open one."""

from typing import Any, Literal

from alembic import context
from sqlalchemy import Connection, TypeDecorator

from calarchive.store.database import Database
from calarchive.store.schema.models import Base


def plain_type(kind: str, item: Any, _: Any) -> str | Literal[False]:
    """A migration is never edited, so it must not name this package's own column types, which may change."""
    return f"sa.{item.impl!r}" if kind == "type" and isinstance(item, TypeDecorator) else False


def run(connection: Connection) -> None:
    if connection.dialect.name == "sqlite":
        # SQLite alters a table by dropping it and renaming a copy. Without this, any view of that table stops it.
        connection.exec_driver_sql("PRAGMA legacy_alter_table = ON")
    context.configure(connection, target_metadata=Base.metadata, render_as_batch=True, render_item=plain_type)
    context.run_migrations()


if "connection" in context.config.attributes:
    run(context.config.attributes["connection"])
else:
    database = Database(context.get_x_argument(as_dictionary=True).get("db"))
    with database.writing(create=True, any_revision=True) as opened:
        run(opened)
    database.close()
