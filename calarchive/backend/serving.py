"""Carry out an operation for a client of the server, in the server's process or in a worker."""

import logging
from contextlib import closing
from functools import partial
from typing import Any

from ..caller import PROGRESS, Caller, acting_for, tell
from ..workers.child import tell_parent
from .declare import CALLBACK, Operation
from .local import Backend


def invoke(backend: Backend, operation: Operation, arguments: dict[str, Any]) -> Any:
    """Call an operation and return its result. Its progress goes to the current caller."""
    callback = {CALLBACK: partial(tell, PROGRESS)} if CALLBACK in operation.signature.parameters else {}
    return operation.method(backend, **arguments, **callback)


def in_worker(backend: Backend, operation: Operation, arguments: dict[str, Any], caller: Caller) -> Any:
    """Call an operation for a caller in a worker process, and return its result. Its events go to the parent.

    A worker may be killed between tasks, so the archive is closed afterward.
    """
    logging.getLogger("calarchive").setLevel(logging.INFO)
    with closing(backend), acting_for(caller, tell_parent):
        return invoke(backend, operation, arguments)
