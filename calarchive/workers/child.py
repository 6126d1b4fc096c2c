"""The main loop of a worker process, which says that it is ready and then answers tasks until the pipe closes."""

import gc
import pickle
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

from .memory import keep_freed_memory


@dataclass(frozen=True)
class Event:
    """A message that a running task sends to the parent process before its result."""

    kind: str
    content: Any


_answers: BinaryIO | None = None


def tell_parent(kind: str, content: Any) -> None:
    """Send an event from the running task. If the parent has gone, the task is still finished."""
    assert _answers is not None
    with suppress(OSError):
        pickle.dump(Event(kind, content), _answers)
        _answers.flush()


def serve(tasks: BinaryIO, answers: BinaryIO) -> None:
    """Run the pickled tasks from one pipe, and write each (result, exception) to the other, until a pipe closes.

    None is written first, to say that the worker is ready.
    """
    global _answers
    _answers = answers
    keep_freed_memory()
    gc.freeze()  # the libraries' objects are many, and none is garbage
    answer: Any = None  # which first stands for "ready"
    with suppress(EOFError, OSError, pickle.UnpicklingError), answers:  # the parent has gone
        while True:
            pickle.dump(answer, answers)
            answers.flush()
            answer = _attempt(pickle.load(tasks))


def _attempt(task: Callable[[], Any]) -> tuple[Any, Exception | None]:
    """Run a task, and return (result, None), or (None, exception) with the traceback added as a note."""
    try:
        return task(), None
    except Exception as error:
        error.add_note(traceback.format_exc())
        return None, error
