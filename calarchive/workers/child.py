"""A worker's life: say that it is ready, and answer tasks until the pipe closes."""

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
    """What a task tells its parent before it has its answer."""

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
    try:
        return task(), None
    except Exception as error:
        error.add_note(traceback.format_exc())
        return None, error
