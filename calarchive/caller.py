"""Track who calls the backend: the user of this process, or a client of the server."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Final, Literal, get_args

from .errors import NotAllowed

# Each role may do all that those before it may.
Role = Literal["read", "ingest", "admin"]
ROLES: tuple[Role, ...] = get_args(Role)
READ: Final = "read"
INGEST: Final = "ingest"
ADMIN: Final = "admin"
# Takes the kind of an event, and its content.
Listener = Callable[[str, Any], None]
# The kinds of event: a message of the log, a step of the work, and a sign that the work goes on.
LOG, PROGRESS, ALIVE = "log", "progress", "alive"


@dataclass(frozen=True)
class Caller:
    """The one who asks for an operation. The defaults describe a user who has opened the database itself."""

    role: Role | None = ADMIN
    """None for a client without a token."""
    name: str | None = None
    """The name of the client's token."""
    key: str | None = None
    """An ID that is the same each time that one request is sent, so that its write is done once."""
    sent_at: float = 0.0
    """When the server got the request this time, in seconds since 1970."""
    frame_limit_s: float | None = None
    """How long a rebuild may take over one frame, before that frame is set aside."""

    def may(self, role: Role) -> bool:
        """Return whether the caller has this role or a higher one."""
        return self.role is not None and ROLES.index(self.role) >= ROLES.index(role)

    def require(self, role: Role) -> None:
        """Raise `NotAllowed` unless the caller has this role or a higher one."""
        if self.role is None:
            raise NotAllowed(f"this needs a token with the role {role}; set $CALARCHIVE_TOKEN")
        if not self.may(role):
            raise NotAllowed(f"this needs the role {role}, and the token {self.name} has the role {self.role}")


_ACTING: ContextVar[tuple[Caller, Listener] | None] = ContextVar("calarchive.caller", default=None)


def current() -> Caller:
    """Return the caller of the operation that this thread is carrying out."""
    return acting[0] if (acting := _ACTING.get()) else Caller()


def listener() -> Listener:
    """Return the function that receives the current caller's events, for use in another thread."""
    return acting[1] if (acting := _ACTING.get()) else _unheard


def _unheard(kind: str, content: Any) -> None:
    pass


def tell(kind: str, content: Any = None) -> None:
    """Send an event to the client, if there is one."""
    listener()(kind, content)


@contextmanager
def acting_for(caller: Caller, listener: Listener = _unheard) -> Iterator[None]:
    """Make `caller` the current caller within the block.

    What is logged meanwhile goes to the listener, and not to this process's log.
    """
    logging.getLogger("calarchive").addFilter(_keep_or_send)
    before = _ACTING.set((caller, listener))
    try:
        yield
    finally:
        _ACTING.reset(before)


def _keep_or_send(record: logging.LogRecord) -> bool:
    """Send a log record to the current client, if any. Return whether this process should log it instead."""
    tell(LOG, {"level": record.levelname, "message": record.getMessage()})
    return _ACTING.get() is None
