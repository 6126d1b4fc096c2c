"""Declare an operation once. The client's method, the server's route and its OpenAPI schema all follow from that."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from ..caller import Role

Method = TypeVar("Method", bound=Callable[..., Any])
# The parameter that takes a callback. It does not travel: the server sends an event for each call of it.
CALLBACK = "progress"


@dataclass(frozen=True)
class Operation:
    """A method of the backend that can be called by URL. Its annotations are the types on the wire."""

    method: Callable[..., Any]
    role: Role | None
    """The least role that may call it. None is anyone, unless the server is private."""
    is_heavy: bool
    """Whether it may read pixels or solve, so that a server gives it to a worker process."""

    @property
    def name(self) -> str:
        """The operation's name, which is that of its method."""
        return self.method.__name__

    @property
    def signature(self) -> inspect.Signature:
        """The method's signature, less `self`."""
        whole = inspect.signature(self.method)
        return whole.replace(parameters=list(whole.parameters.values())[1:])

    @property
    def yields(self) -> bool:
        """True if the operation is a generator, which gives its results one by one."""
        return inspect.isgeneratorfunction(self.method)


OPERATIONS: dict[str, Operation] = {}


def operation(role: Role | None, *, heavy: bool = False) -> Callable[[Method], Method]:
    """Return a decorator that offers a backend method by URL, to callers with at least this role.

    A `heavy` operation runs in one of the server's worker processes. A method without this decorator needs direct
    access to the database.
    """

    def declare(method: Method) -> Method:
        OPERATIONS[method.__name__] = Operation(method, role, heavy)
        return method

    return declare
