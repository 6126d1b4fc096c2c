"""Read a form's fields, and keep each slip beside its field."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import TypeVar

from ...errors import BadRequest, NotFound
from ...times import as_time

Value = TypeVar("Value")


class Form:
    """The text of each field as it was typed, and a message for each one that cannot be used."""

    def __init__(self, **typed: str | None) -> None:
        self.typed = {name: (text or "").strip() for name, text in typed.items()}
        self.problems: dict[str, str] = {}

    def read(self, name: str, parse: Callable[[str], Value]) -> Value | None:
        """Return a field's value; or None if it is empty, or if `parse` refuses it."""
        try:
            return parse(self.typed[name]) if self.typed[name] else None
        except (BadRequest, NotFound) as error:
            self.problems[name] = str(error)
            return None

    def period(self, first: str, last: str) -> tuple[datetime | None, datetime | None]:
        """Return the ends of a range of time from two fields. A date, a month or a year is included whole."""
        start, end = self.read(first, as_time), self.read(last, partial(as_time, end_of_day=True))
        if start and end and end < start:
            self.problems[last] = "this is before the start of the range"
            return None, None
        return start, end

    @property
    def status(self) -> int:
        """The HTTP status of the page that shows this form."""
        return 400 if self.problems else 200
