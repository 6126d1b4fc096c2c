"""Calibrate many science frames in one go, and make stale products again."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..apply.product_spec import FAILED, REFUSED, Identity, Redo
from ..apply.request import Request
from ..apply.writing import Writing, side_files_of
from ..errors import ArchiveError, BadRequest, CalarchiveError, FileError, NoAnswer
from ..files import remove_stale_drafts
from ..options import Rules
from ..reading.content import read_content
from ..reading.fits.file import FitsFile
from ..reading.folders import files_below
from ..reading.read import FITS_NAME
from ..workers.dispatch import Workers
from .frames import as_path, is_in_memory, open_frame, own_profiles, paths_of
from .placing import Applied, Job, left_behind, run_job

if TYPE_CHECKING:
    from ..backend.local import Backend

# What a worker needs for every frame.
PRELOAD = (__name__, "calarchive.apply.make")


def jobs_for(
    backend: Backend, given: Sequence[Any], folder: Path, request: Request, rules: Rules, writing: Writing, record: bool
) -> list[Job]:
    """Return a job for each frame among the given frames and folders. Subfolders are repeated below `folder`.

    Raise `BadRequest` if two frames would be written to one file, or if `writing.target` is given for several targets.
    """
    jobs: dict[tuple[Path | str, Path], Job] = {}
    for each in given:
        in_memory = open_frame(each) if is_in_memory(each) else None
        path = in_memory.path if in_memory else as_path(each)
        for file in _frames_in(path, folder) if not in_memory and path.is_dir() else [path]:
            output = folder / (file.name if file is path else file.relative_to(path))
            output = output.with_name(output.name.removesuffix(".gz").removesuffix(".fz"))
            job = Job(file, output, request, rules, writing, in_memory, found=file is not path, record=record)
            jobs[in_memory.sha256 if in_memory else file.resolve(), output] = job
    inputs = {file for file, _ in jobs} | {path.resolve() for each in given for path in paths_of(each)}
    writers = defaultdict(list)
    for key, job in jobs.items():
        targets = [job.output, *side_files_of(job.output, writing)]
        jobs[key] = replace(job, inputs=tuple(each for each in targets if each.resolve() in inputs))
        for target in targets:
            writers[target].append(job)
    for target, rivals in writers.items():
        if len(rivals) > 1 and len(rivals := [job for job in rivals if not job.found or _target_of(backend, job)]) > 1:
            raise BadRequest(f"{rivals[0].science} and {rivals[1].science} would both be written to {target}")
    if writing.target and len(jobs) > 1:
        _check_one_target(backend, list(jobs.values()))
    return list(jobs.values())


def _target_of(backend: Backend, job: Job) -> Identity | None:
    """Return the identity of a job's target; or None if its frame cannot be read, or would be skipped."""
    with suppress(FileError):
        identity = backend.identify(job.read(), job.request, job.rules)
        return identity if identity.is_target or not job.found else None
    return None


def _check_one_target(backend: Backend, jobs: list[Job]) -> None:
    """Raise `BadRequest` if the jobs' frames are of different targets.

    Another star's coordinates give a barycentric correction that looks right, and is wrong by tens of km/s.
    """
    first: tuple[Job, str, Identity] | None = None
    for job in jobs:
        if (own := _target_of(backend, job)) is None:
            continue
        name = re.sub(r"[\W_]", "", str(own.name or "")).casefold()
        first = first or (job, name, own)
        pairs = [a.is_at(b) for a in own.positions for b in first[2].positions]
        if name != first[1] or (pairs and not any(pairs)):
            cause = f"{first[0].science} and {job.science} are of different targets"
            raise BadRequest(f"{cause}, but --target gives only one position; run apply once for each target")


def _frames_in(path: Path, output_folder: Path) -> list[Path]:
    """Return a folder's FITS files, less those in the output folder, if that lies within this one."""
    files = (each for each in files_below(path) if FITS_NAME.fullmatch(each.name))
    inside = path.resolve() in (outputs := output_folder.resolve()).parents
    return [each for each in files if not (inside and outputs in each.resolve().parents)]


def job_again(stale: Redo, overwrite: bool) -> Job:
    """Return the job that makes a product again, with the options that it was made with."""
    stale, request = left_behind(stale), stale.request
    assert stale.product.place is not None
    output = Path(stale.product.place.path)
    if request.reading.profiles and not request.profiles.every:  # an earlier release kept only their paths
        with suppress(FileError):
            request = replace(request, profiles=own_profiles(request.reading))
    writing = replace(stale.writing or writing_shown_by(output), overwrite=overwrite)
    return Job(Path(stale.science_places[0]), output, request, stale.rules, writing, again=stale)


def writing_shown_by(output: Path) -> Writing:
    """Infer a product's `Writing` options from its header cards. The first release did not record them."""
    try:
        cards: dict[str, Any] = FitsFile(output, read_content(output)).cards
    except FileError:
        cards = {}
    style = "multispec" if "WATMEDIU" in cards else "e2ds" if "LLMEDIUM" in cards else None
    medium = cards.get("WATMEDIU") or cards.get("LLMEDIUM") or cards.get("MEDIUM")
    return Writing(medium=None if style == "e2ds" and medium != cards.get("MEDIUM") else medium, cards=style)


def run_jobs(
    backend: Backend, jobs: list[Job], processes: int, progress: Callable[[Applied, int, int], None] | None
) -> list[Applied]:
    """Run the jobs in up to `processes` workers, and return the outcome of each.

    A job's error becomes its outcome, but an `ArchiveError` is raised. `progress` gets each outcome, the number done
    and the total.
    """
    for folder in {job.output.parent for job in jobs}:
        remove_stale_drafts(folder)
    done = []
    with backend.pool_for_jobs(min(processes, max(len(jobs), 1)), PRELOAD) as workers:
        for each in (result for turn in _in_turns(jobs) for result in _results(workers, backend, turn)):
            done.append(each)
            if progress:
                progress(each, len(done), len(jobs))
    return done


def _in_turns(jobs: list[Job]) -> list[list[Job]]:
    """Split the jobs into groups whose jobs can run at once. Products to be redone may have had the same path."""
    turns, seen = defaultdict(list), Counter[Path]()
    for job in jobs:
        turns[seen[job.output]].append(job)
        seen[job.output] += bool(job.again)
    return list(turns.values())


def _results(workers: Workers, backend: Backend, jobs: list[Job]) -> Iterator[Applied]:
    """Run the jobs and yield their outcomes, with any error but an `ArchiveError` as a refusal or a failure."""
    work = _run_in_worker if workers.is_apart else run_job
    for job, result in workers.run((job, partial(work, backend, job)) for job in jobs):
        if isinstance(result, ArchiveError):
            raise result
        if isinstance(result, CalarchiveError):
            said = str(result) if str(job.science) in str(result) else f"{job.science}: {result}"
            result = Applied(job.science, job.output, REFUSED if isinstance(result, NoAnswer) else FAILED, said)
        yield result


def _run_in_worker(backend: Backend, job: Job) -> Applied:
    """Run a job, and then close the backend. A worker is killed when its pool closes, so it must not keep it open."""
    with closing(backend):
        return run_job(backend, job)
