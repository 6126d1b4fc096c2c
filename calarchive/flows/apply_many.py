"""Calibrate many science frames in one go, and make again the products that have gone out of date."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import select

from ..errors import ArchiveError, BadRequest, CalarchiveError, FileError, NoAnswer
from ..files import check_target
from ..history.selection import Choice
from ..history.uses import affected, latest_uses, rules_as_stored, stale_among
from ..options import ReadOptions, Rules
from ..reading.content import read_content
from ..reading.frame import ARC, DENSE
from ..reading.read import FITS_NAME
from ..store import models as m
from ..store.database import Database
from ..store.write import path_text
from ..workers.dispatch import Workers
from .apply import Writing, apply, options_as_stored
from .choose import Request, Science, read_science
from .finding import files_below

WRITTEN, CURRENT, SKIPPED, REFUSED, FAILED = "written", "current", "skipped", "refused", "failed"
NO_TARGETS = {ARC, *DENSE, "flat", "bias", "dark"}


@dataclass(frozen=True)
class Applied:
    """What came of one science frame."""

    science: Path
    output: Path
    outcome: str
    """"written"; "current", if it was there already; "skipped", as no science frame; "refused"; or "failed"."""
    message: str = ""
    choices: tuple[Choice, ...] = ()


@dataclass(frozen=True)
class Job:
    science: Path
    output: Path
    request: Request
    rules: Rules
    writing: Writing
    found: bool = False
    """True if it was found in a folder, where calibration frames lie too."""


def jobs_for(paths: Sequence[Path], folder: Path, request: Request, rules: Rules, writing: Writing) -> list[Job]:
    """A folder's frames keep their places below it."""
    jobs: dict[Path, Job] = {}
    for path in paths:
        inside = path.is_dir()
        files = [each for each in files_below(path) if FITS_NAME.fullmatch(each.name)] if inside else [path]
        for file in files:
            if inside and folder.resolve() in file.resolve().parents and folder.resolve() != path.resolve():
                continue
            output = folder / (file.relative_to(path) if inside else file.name)
            output = output.with_name(output.name.removesuffix(".gz").removesuffix(".fz"))
            if output in jobs and jobs[output].science.resolve() != file.resolve():
                raise BadRequest(f"{jobs[output].science} and {file} would both be written to {output}")
            jobs[output] = Job(file, output, request, rules, writing, inside)
    return list(jobs.values())


def outdated_jobs(database: Database) -> list[Job]:
    """With the options that each was made with. Uses that wrote no file have nothing to make again."""
    jobs = []
    with database.reading() as connection:
        for output in dict.fromkeys(affected(connection).output):
            use = latest_uses(connection, output)[0]
            if (options := use.options or _options_by_product(Path(output))).get("arrays"):
                continue
            request = Request(ReadOptions(**options["reading"]), options["setup"], options["channels"])
            writing = Writing(medium=options["medium"], cards=options["cards"], overwrite=True)
            jobs.append(Job(Path(use.science_path), Path(output), request, Rules(**use.rules), writing))
    return jobs


def _options_by_product(output: Path) -> dict[str, Any]:
    """The first release did not record them, but its products show how they were written."""
    from ..reading.fitsfile import FitsFile

    try:
        cards = FitsFile(output, read_content(output)).cards
    except FileError:
        cards = {}
    style = "multispec" if "WATMEDIU" in cards else "e2ds" if "LLMEDIUM" in cards else None
    medium = cards.get("WATMEDIU") or cards.get("LLMEDIUM") or cards.get("MEDIUM")
    medium = None if style == "e2ds" and medium != cards.get("MEDIUM") else medium
    return {"reading": {}, "setup": None, "channels": [], "medium": medium, "cards": style}


def run_jobs(
    database: Database, jobs: list[Job], processes: int, progress: Callable[[Applied, int, int], None] | None
) -> list[Applied]:
    with database.reading():  # a missing archive is one error, not one for each file
        pass
    done = []
    with closing(Workers(min(processes, max(len(jobs), 1)), None, [__name__])) as workers:
        for each in _results(workers, database, jobs):
            done.append(each)
            if progress:
                progress(each, len(done), len(jobs))
    return done


def _results(workers: Workers, database: Database, jobs: list[Job]) -> Iterator[Applied]:
    for job, result in workers.run((job, partial(_one, database.location, job)) for job in jobs):
        if isinstance(result, ArchiveError):
            raise result
        if isinstance(result, CalarchiveError):
            said = str(result) if str(job.science) in str(result) else f"{job.science}: {result}"
            result = Applied(job.science, job.output, REFUSED if isinstance(result, NoAnswer) else FAILED, said)
        yield result


def _is_stored_arc(database: Database, science: Science) -> bool:
    """For one whose header does not say so."""
    if any(each.light == "science" for each in science.frame.channels):
        return False
    with database.reading() as connection:
        return connection.scalar(select(m.Frame.id).where(m.Frame.sha256 == science.frame.sha256)) is not None


def _one(location: str, job: Job) -> Applied:
    with closing(Database(location)) as database:
        content = read_content(job.science)
        with database.reading() as connection:
            uses = latest_uses(connection, path_text(job.output))
            ours = bool(uses) and uses[0].science_path == path_text(job.science) and job.output.is_file()
            asked = (
                hashlib.sha256(content).hexdigest(),
                rules_as_stored(job.rules),
                options_as_stored(job.request, job.writing),
            )
            same = (
                ours and (uses[0].science_sha256, uses[0].rules, uses[0].options) == asked and job.rules.as_of is None
            )
            if same and not job.writing.overwrite and not stale_among(connection, uses):
                return Applied(job.science, job.output, CURRENT)
        science = read_science(job.science, job.request, content, NO_TARGETS if job.found else set())
        if not science.channels or (job.found and _is_stored_arc(database, science)):
            light = ARC if science.channels else science.frame.channels[0].light
            return Applied(job.science, job.output, SKIPPED, f"{job.science}: skipped: {light}")
        writing = replace(job.writing, overwrite=job.writing.overwrite or ours)
        try:
            job.output.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"{job.output.parent}: cannot be made: {(error.strerror or '').lower()}") from None
        check_target(job.output, writing.overwrite, [job.science, *filter(None, [database.path])])
        return Applied(
            job.science, job.output, WRITTEN, "", tuple(apply(database, science, job.output, job.rules, writing))
        )
