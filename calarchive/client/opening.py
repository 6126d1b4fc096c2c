"""Open the backend that a location names: a database, or a server."""

import os
from pathlib import Path
from typing import cast

from ..backend.local import Backend
from ..errors import BadRequest


def open_backend(location: str | Path | None, token: str | None) -> Backend:
    """Return the backend for a SQLite path, a PostgreSQL URL or a server's URL. The default is $CALARCHIVE_DB."""
    given = str(location or os.environ.get("CALARCHIVE_DB") or "")
    if not given.lstrip().lower().startswith(("http:/", "https:/")):
        if token is not None:
            raise BadRequest("a token is for a server; give the server's URL, which starts with https://")
        return Backend.open(location)
    from .link import Link
    from .remote import Remote

    link = Link(given, token)
    return cast(Backend, Remote(link, link.patience_s))
