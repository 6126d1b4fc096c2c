"""Calibrate many science frames in one go, and make stale products again."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import ArchiveError, BadRequest, CalarchiveError, FileError, NoAnswer
from ..files import check_target, file_sha256, path_text
from ..ingest.content import find_content
from ..ingest.sorting import sorted_as
from ..options import ReadOptions, Rules
from ..reading.content import read_content
from ..reading.fits.file import FitsFile
from ..reading.folders import files_below
from ..reading.frame import ARC
from ..reading.headers.places import Target, targets_in
from ..reading.read import FITS_NAME
from ..store.database import Database, Transaction
from ..store.decisions import load_profile
from ..store.frames import add_path, latest_filing
from ..store.products import products_at
from ..store.rows import ProductRow
from ..workers.dispatch import Workers
from .choice import Choice
from .places.find import is_new_site
from .products import rules_as_stored, stale_channels, stale_products
from .science import Request, Science
from .write import apply, our_hashes
from .writing import Writing, options_as_stored, side_files_of

WRITTEN, CURRENT, SKIPPED, REFUSED, FAILED = "written", "current", "skipped", "refused", "failed"


@dataclass(frozen=True)
class Applied:
    """What came of one science frame."""

    science: Path
    output: Path
    outcome: str
    """"written"; "current", if it was there already; "skipped", as no science frame; "refused"; or "failed"."""
    message: str = ""
    choices: tuple[Choice, ...] = ()
    in_doubt: bool = False
    """Whether it was skipped though it may be a target."""


@dataclass(frozen=True)
class Job:
    science: Path
    output: Path
    request: Request
    rules: Rules
    writing: Writing
    found: bool = False
    """True if it was found in a folder, where calibration frames lie too."""
    sha256: str | None = None
    """The content that the science frame must have, if the product is being made again."""
    inputs: tuple[Path, ...] = ()
    """Other jobs' science frames that lie where this one would write."""


def jobs_for(
    database: Database, paths: Sequence[Path], folder: Path, request: Request, rules: Rules, writing: Writing
) -> list[Job]:
    """A folder's frames keep their places below it."""
    jobs: dict[tuple[Path, Path], Job] = {}
    for path in paths:
        for file in _frames_in(path, folder) if path.is_dir() else [path]:
            output = folder / (file.name if file is path else file.relative_to(path))
            output = output.with_name(output.name.removesuffix(".gz").removesuffix(".fz"))
            jobs[file.resolve(), output] = Job(file, output, request, rules, writing, file is not path)
    inputs, writers = {file for file, _ in jobs}, defaultdict(list)
    for key, job in jobs.items():
        targets = [job.output, *side_files_of(job.output, writing)]
        jobs[key] = replace(job, inputs=tuple(each for each in targets if each.resolve() in inputs))
        for each in targets:
            writers[each].append(job)
    for target, rivals in writers.items():
        if len(rivals) > 1 and len(rivals := [job for job in rivals if _writes(database, job)]) > 1:
            raise BadRequest(f"{rivals[0].science} and {rivals[1].science} would both be written to {target}")
    if writing.target:
        _check_one_target(database, list(jobs.values()))
    return list(jobs.values())


def _check_one_target(database: Database, jobs: list[Job]) -> None:
    """Another star's coordinates give a correction that looks right, and is wrong by tens of km/s."""
    first: tuple[Job, str, list[Target]] | None = None
    for job in jobs if len(jobs) > 1 else ():
        with suppress(FileError):
            science = Science.read(job.science, job.request)
            if science.file is None or (job.found and _why_no_target(database, science)):
                continue
            name = re.sub(r"[\W_]", "", str(science.frame.target or "")).casefold()
            places = targets_in(science.frame.header, science.file.comments)
            first = first or (job, name, places)
            if name != first[1] or (places and first[2] and not any(a.is_at(b) for a in places for b in first[2])):
                cause = f"{first[0].science} and {job.science} are of different targets"
                raise BadRequest(f"{cause}, but --target gives only one position; run apply once for each target")


def _frames_in(path: Path, output_folder: Path) -> list[Path]:
    """Less those in the output folder, if that lies within this one."""
    files = (each for each in files_below(path) if FITS_NAME.fullmatch(each.name))
    inside = path.resolve() in (outputs := output_folder.resolve()).parents
    return [each for each in files if not (inside and outputs in each.resolve().parents)]


def _writes(database: Database, job: Job) -> bool:
    try:
        return not (job.found and _why_no_target(database, Science.read(job.science, job.request)))
    except FileError:
        return False


def _why_no_target(database: Database, science: Science) -> str | None:
    """What it is instead."""
    frame = science.frame
    if "CALVER" in frame.header:
        return "calarchive's own output"
    with database.reading() as tx:
        kind, is_stored_arc = sorted_as(tx, frame.sha256), latest_filing(tx, frame.sha256) is not None
    if kind:
        return None if kind == "science" else str(kind)
    if all(each.source or each.light in ("flat", "bias", "dark") for each in frame.channels):
        return frame.channels[0].light
    if any(each.light == "science" for each in frame.channels):
        return None
    return ARC if is_stored_arc else None


def _why_a_target(science: Science) -> str | None:
    """Of a frame that is skipped. Cards are often left over from the frame before."""
    frame, raw = science.frame, science.frame.channels[0].array.raw
    if "CALVER" in frame.header:
        return None
    if frame.target:
        return f"its header names {frame.target}"
    return "its pixels look like a star's" if raw and raw.looks.kind == "star" else None


def stale_jobs(database: Database, overwrite: bool) -> list[Job]:
    """With the options that each product was made with. A use that wrote no file has nothing to make again."""
    jobs = []
    with database.reading() as tx:
        for product, _ in stale_products(tx):
            recipe, output = product.recipe, Path(product.output_path)
            if (options := recipe.options or _options_by_product(output)).get("arrays"):
                continue
            writing = Writing.from_stored(options, overwrite)
            about = (Path(recipe.science_path), output, _request(tx, options), Rules(**recipe.rules), writing)
            jobs.append(Job(*about, sha256=recipe.science_sha256))
    return jobs


def _request(tx: Transaction, options: dict[str, Any]) -> Request:
    """Before schema 0008 the profiles were not stored, so their files have to be read."""
    profiles = [load_profile(tx, each) for each in options["profiles"]] if "profiles" in options else None
    return Request(ReadOptions(**options["reading"]), options["setup"], options["channels"], profiles)


def _options_by_product(output: Path) -> dict[str, Any]:
    """The first release did not record them, but its products show how they were written."""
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


def _one(location: str, job: Job) -> Applied:
    with closing(Database(location)) as database:
        with database.reading() as tx:
            path, content = find_content(tx, job.sha256, str(job.science)) if job.sha256 else (job.science, None)
            earlier = products_at(tx, job.output)
        content = content or read_content(path)
        if earlier and not job.writing.overwrite and (kept := _if_current(database, job, content, earlier)):
            return kept
        science = Science.read(path, job.request, content)
        if job.found and (light := _why_no_target(database, science)):
            doubt = _why_a_target(science)
            cure = f", though {doubt}; if it is a target, ingest it with --as science" if doubt else ""
            return Applied(
                job.science, job.output, SKIPPED, f"{job.science}: skipped: {light}{cure}", in_doubt=bool(doubt)
            )
        science.channels()  # what is wrong with the frame is said before anything about the output
        try:
            job.output.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"{job.output.parent}: cannot be made: {(error.strerror or '').lower()}") from None
        if earlier and earlier[0].recipe.files is None and job.output.exists() and not job.writing.overwrite:
            cause = "an earlier release wrote it and kept no hash, so it may have been edited since"
            raise FileError(f"{job.output}: {cause}; give --overwrite to replace it")
        inputs = [path, *job.inputs, *filter(None, [database.path])]
        check_target(job.output, job.writing.overwrite, inputs, our_hashes(earlier, science, job.output))
        choices = apply(database, science, job.output, job.rules, job.writing, inputs, again=bool(job.sha256))
        return Applied(job.science, job.output, WRITTEN, "", tuple(choices))


def _if_current(database: Database, job: Job, content: bytes, earlier: list[ProductRow]) -> Applied | None:
    """If the product that stands is just what this job would make. The user may have edited it since."""
    recipe, asked = earlier[0].recipe, options_as_stored(job.request, job.writing)
    if (recipe.science_sha256, recipe.rules) != (hashlib.sha256(content).hexdigest(), rules_as_stored(job.rules)):
        return None
    if recipe.options is None or {"profiles": asked["profiles"]} | recipe.options != asked:
        return None
    on_disk = {name: file_sha256(job.output.with_name(name)) for name in recipe.files or [job.output.name]}
    changed = [name for name, written in (recipe.files or {}).items() if on_disk[name] != written]
    outdated = {each for product in earlier for each in (product.recipe.files or {}).values()}
    if None in on_disk.values() or any(on_disk[name] in outdated for name in changed):
        return None
    with database.reading() as tx:
        if stale_channels(tx, earlier[0]) or is_new_site(tx, recipe.needs[0].setup, job.writing.site):
            return None
    if recipe.science_path != path_text(job.science):
        with database.writing() as tx:  # so that redo can find the frame
            add_path(tx, recipe.science_sha256, job.science)
    said = (
        f"{job.output.with_name(changed[0])}: has been changed since calarchive wrote it, and is left as it is"
        if changed
        else ""
    )
    return Applied(job.science, job.output, CURRENT, said)
