"""Column types that behave the same on SQLite and PostgreSQL."""

import io
from datetime import UTC, datetime

import numpy as np
from sqlalchemy import DateTime, Dialect, LargeBinary, TypeDecorator


class UtcTime(TypeDecorator[datetime]):
    """A column type for a time in UTC. It is stored without a zone, so no server or session setting can shift it."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        """Convert a time to UTC and drop its zone, for storing."""
        return None if value is None else value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        """Return a stored time with its zone set to UTC."""
        return None if value is None else value.replace(tzinfo=UTC)


class Array(TypeDecorator[np.ndarray]):
    """A column type for an array, stored in NumPy's .npy format, which keeps every bit. It is never pickled."""

    impl = LargeBinary
    cache_ok = True

    def process_bind_param(self, value: np.ndarray | None, dialect: Dialect) -> bytes | None:
        """Encode an array as .npy bytes, for storing."""
        if value is None:
            return None
        stream = io.BytesIO()
        np.save(stream, np.ascontiguousarray(value), allow_pickle=False)
        return stream.getvalue()

    def process_result_value(self, value: bytes | None, dialect: Dialect) -> np.ndarray | None:
        """Decode stored .npy bytes into an array."""
        return None if value is None else np.load(io.BytesIO(value), allow_pickle=False)
