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
    """Every operation on an archive."""

    @classmethod
    def open(cls, location: str | Path | None) -> Backend:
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
        """Return the backend for a caller that waits out an outage by itself. Only one by URL would otherwise wait."""
        return self

    def pool_for_jobs(self, jobs: int, preload: Sequence[str]) -> AbstractContextManager[Workers]:
        """Give the workers in which a caller can order several products at once."""
        return closing(Workers(jobs, None, preload))

    def close(self) -> None:
        self.database.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process opens the same archive for itself."""
        return Backend.open, (self.database.location,)

    @contextmanager
    def with_workers(self, jobs: int, scheduler: str | None) -> Iterator[Backend]:
        """Give the same backend with processes of its own, or a Dask cluster, to solve on."""
        with closing(Workers(jobs, scheduler, PRELOAD)) as workers:
            workers.warm_up()
            yield Backend(self.database, workers)
