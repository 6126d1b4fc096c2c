"""Run the schema's Alembic migrations from the installed package."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from sqlalchemy import Connection

MIGRATIONS = "calarchive.migrations"


def configuration() -> Config:
    """Return an Alembic configuration that points to the package's migrations."""
    config = Config()
    config.set_main_option("script_location", str(files(MIGRATIONS)).replace("%", "%%"))
    return config


def migrate(connection: Connection) -> None:
    """Migrate the database to the newest schema, inside the caller's transaction."""
    config = configuration()
    config.attributes["connection"] = connection
    command.upgrade(config, "head")
