"""SQLAlchemy's compiled statements, kept for the whole process.

By itself it keeps them for one engine. `apply` opens the archive anew for each frame, and would compile them each time.
"""

from typing import Any

from sqlalchemy import Dialect

# Then they are all dropped. The whole program has under a thousand.
MOST = 4000


class _Compiled(dict[Any, Any]):
    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(_for_any_engine(key), default)

    def __setitem__(self, key: Any, compiled: Any) -> None:
        if len(self) >= MOST:
            self.clear()
        super().__setitem__(_for_any_engine(key), compiled)


def _for_any_engine(key: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple((type(each), each.server_version_info) if isinstance(each, Dialect) else each for each in key)


SHARED = {"compiled_cache": _Compiled()}
