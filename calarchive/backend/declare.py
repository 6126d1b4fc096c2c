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
        return self.method.__name__

    @property
    def signature(self) -> inspect.Signature:
        """The method's signature, less `self`."""
        whole = inspect.signature(self.method)
        return whole.replace(parameters=list(whole.parameters.values())[1:])

    @property
    def yields(self) -> bool:
        """Whether it gives its results one by one."""
        return inspect.isgeneratorfunction(self.method)


OPERATIONS: dict[str, Operation] = {}


def operation(role: Role | None, *, heavy: bool = False) -> Callable[[Method], Method]:
    """Offer a method of the backend by URL. A method without this needs the database itself."""

    def declare(method: Method) -> Method:
        OPERATIONS[method.__name__] = Operation(method, role, heavy)
        return method

    return declare
