"""The backend on a database that this process opens itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any

from ..store.database import Database
from ..workers.dispatch import Workers
from .calibrations import Calibrations
from .changes import Changes
from .queries import Queries
from .upkeep import Upkeep

# What a worker needs for every file that it solves.
PRELOAD = ("calarchive.ingest.task", "calarchive.solver.pipeline")


class Backend(Queries, Changes, Calibrations, Upkeep):
    """The local backend, which carries out every operation on an archive's database."""

    @classmethod
    def open(cls, location: str | Path | None) -> Backend:
        """Return a backend for the archive at this path or database URL; with None, for the default archive."""
        return cls(Database(location))

    @property
    def name(self) -> str:
        """The archive's location, less any password."""
        return self.database.name

    @property
    def own_files(self) -> list[Path]:
        """The files of the archive itself, which no output may replace."""
        return [self.database.path] if self.database.path else []

    def impatient(self) -> Backend:
        """Return a backend that does not wait out an outage, for a caller that does so itself.

        Only a backend by URL would wait, so this one returns itself.
        """
        return self

    def pool_for_jobs(self, jobs: int, preload: Sequence[str]) -> AbstractContextManager[Workers]:
        """Return a context manager that gives workers in which a caller can make `jobs` products at once."""
        return closing(Workers(jobs, None, preload))

    def close(self) -> None:
        """Close the database connections. The backend can still be used afterward."""
        self.database.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the backend as its location, so that another process opens the same archive for itself."""
        return Backend.open, (self.database.location,)

    @contextmanager
    def with_workers(self, jobs: int, scheduler: str | None) -> Iterator[Backend]:
        """Give the same backend with processes of its own, or a Dask cluster, to solve on."""
        with closing(Workers(jobs, scheduler, PRELOAD)) as workers:
            workers.warm_up()
            yield Backend(self.database, workers)
