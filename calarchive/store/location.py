"""Parse the database location that a user gave. No error repeats it, since it may hold a password."""

import re

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from ..errors import ArchiveError


def parse_location(location: str) -> URL:
    """Return the SQLAlchemy URL for a SQLite path or URL, or a PostgreSQL URL. Raise `ArchiveError` for any other."""
    if "://" not in location:
        if re.search(r"password\s*=|^postgres\w*:.*@", location):
            raise ArchiveError("the database must be a path, or a URL like postgresql://user@host/name")
        return URL.create("sqlite", database=location)
    try:
        url = make_url(location)
    except (ArgumentError, ValueError):
        raise ArchiveError("the database URL is malformed; write it like postgresql://user@host/name") from None
    backend = url.get_backend_name()
    if backend == "sqlite" and url.database and url.database != ":memory:":
        return URL.create("sqlite", database=url.database)
    if backend not in ("postgresql", "postgres"):
        raise ArchiveError("the database must be a SQLite file or a postgresql:// URL, or else a server's https:// URL")
    if "@" in f"{url.host}{url.database}":
        raise ArchiveError("the database URL has more than one @; write one in a password as %40")
    return url.set(drivername="postgresql+psycopg")
