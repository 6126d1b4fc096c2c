"""The server's log, on stderr. No token reaches it, and a reader that stalls cannot stall the server."""

import logging
import os
import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..exports.records import printable
from ..store.tokens import TOKEN
from ..times import iso, now

log = logging.getLogger("calarchive.web")
log.propagate = False
log.addHandler(logging.NullHandler())
# Lines are dropped once this many are waiting for a reader.
MOST_WAITING = 10_000


def without_tokens(text: str) -> str:
    """Return the text with anything that looks like a token struck out."""
    return TOKEN.sub("***", text)


class _Lines(logging.Handler):
    """A logging handler that queues lines with their tokens hidden, and drops them if the queue is full."""

    def __init__(self) -> None:
        super().__init__()
        self.waiting: queue.Queue[str | None] = queue.Queue(MOST_WAITING)

    def emit(self, record: logging.LogRecord) -> None:
        """Queue the record as a line with the time and any traceback, without blocking."""
        trace = "\n" + logging.Formatter().formatException(record.exc_info) if record.exc_info else ""
        with suppress(queue.Full):
            self.waiting.put_nowait(without_tokens(f"{iso(now())} {printable(record.getMessage())}{trace}\n"))

    def write_all(self) -> None:
        """Write the queued lines to stderr, until None is queued or a write fails."""
        with suppress(OSError):
            while (line := self.waiting.get()) is not None:
                os.write(2, line.encode(errors="backslashreplace"))


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Write the server's log, and uvicorn's warnings, to stderr."""
    lines, loggers = _Lines(), (log, logging.getLogger("uvicorn.error"))
    (writer := threading.Thread(target=lines.write_all, daemon=True)).start()
    log.setLevel(logging.INFO)
    for each in loggers:
        each.addHandler(lines)
    try:
        yield
    finally:
        for each in loggers:
            each.removeHandler(lines)
        with suppress(queue.Full):
            lines.waiting.put_nowait(None)
        writer.join(2)
