"""Alembic, driven from an installed package."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import Connection

from .. import migrations


def configuration() -> Config:
    config = Config()
    config.set_main_option("script_location", str(Path(migrations.__file__).parent).replace("%", "%%"))
    return config


def migrate(connection: Connection) -> None:
    """To the newest schema, inside the caller's transaction."""
    config = configuration()
    config.attributes["connection"] = connection
    command.upgrade(config, "head")
