"""Ask the backend for one product, and put its files in place."""

from __future__ import annotations

import os
import socket
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..apply.choice import Choice
from ..apply.product_spec import CURRENT, SKIPPED, WRITTEN, Earlier, Made, ProductSpec, Redo
from ..apply.request import Request
from ..apply.writing import Writing, file_name, merged_file_of, side_files_of, wave_file_of
from ..errors import CalarchiveError, FileError, ReadOnly
from ..files import check_not_input, check_target, path_text, real_path, staged
from ..named import File, Mention, Place, is_in_memory
from ..options import Rules
from .frames import mention, open_frame

if TYPE_CHECKING:
    from ..backend.local import Backend


@dataclass(frozen=True)
class Applied:
    """The outcome of calibrating one science frame with `Archive.apply_many` or `Archive.redo`."""

    science: Path
    output: Path
    outcome: str
    """"written"; "current", if it was there already; "skipped", as no science frame; "refused"; or "failed"."""
    message: str = ""
    """Why the frame was skipped, was refused or failed; or a notice about its product."""
    choices: tuple[Choice, ...] = ()
    """The calibration that was chosen for each channel."""
    in_doubt: bool = False
    """Whether it was skipped though it may need the user's attention."""
    uid: str | None = None
    """The ID of the product that was written or kept."""


@dataclass(frozen=True)
class Job:
    """One product to make."""

    science: Path
    output: Path
    request: Request
    rules: Rules
    writing: Writing
    in_memory: File | None = field(default=None, repr=False)
    in_batch: bool = True
    """If true, the output's folder is made, and a product that is there already is kept or brought up to date."""
    found: bool = False
    """True if it was found in a folder, where calibration frames lie too."""
    again: Redo | None = None
    """The earlier product, if this job makes one again."""
    inputs: tuple[Path, ...] = ()
    """Other jobs' science frames that lie where this one would write."""
    record: bool = True

    def read(self) -> File:
        """Return the science frame's content, from memory or from its file."""
        return self.in_memory or open_frame(self.science)


def run_job(backend: Backend, job: Job) -> Applied:
    """Make one product, and return the outcome. A file is replaced only if it is ours and unchanged, or on request."""
    host, again = socket.gethostname(), job.again
    if again and (place := again.product.place) and is_in_memory(place.path):
        said = f"{job.output}: {place.host} fetched it from /api/apply, and must fetch it again"
        return Applied(job.science, job.output, SKIPPED, said, in_doubt=True)
    if again and (place := again.product.place) and place.host not in ("", host) and not _is_in_place(again.product):
        said = f"{job.output}: it was written on the host {place.host}; run redo there"
        return Applied(job.science, job.output, SKIPPED, said, in_doubt=True)
    if again and _is_the_originals(again) and not job.writing.overwrite:
        cause = f"it is a product of {again.other_archive}, of which this archive is a copy"
        return Applied(job.science, job.output, SKIPPED, f"{job.output}: {cause}; give --overwrite", in_doubt=True)
    file = _frame_of(again, job.output) if again else job.read()
    targets = (job.output, wave_file_of(job.output), merged_file_of(job.output))
    existing = {file_name(each): mention(each) for each in targets if os.path.lexists(each)}
    inputs = [*([] if job.in_memory else [file.path]), *job.inputs, *backend.own_files]
    about = (job.request, job.rules, job.writing, job.output, Place(host, real_path(job.output)), existing)
    spec = ProductSpec(
        *about, job.in_batch, job.found, again.product.uid if again else None, job.record, _obstacle(job, inputs)
    )
    made = backend.make_product(file, spec)
    if made.outcome == WRITTEN:
        _place(backend, job, spec, made, inputs)
    elif made.outcome == CURRENT and made.earlier and job.record:
        _note_kept(backend, job, spec, made, file)
    message = made.message
    if again and made.outcome == WRITTEN and file_name(job.output) not in existing:
        message = (
            f"{job.output}: it was not there any more, and is written anew; a copy that was moved away is out of date"
        )
    uid = made.earlier[0].uid if made.outcome == CURRENT and made.earlier else made.uid
    return Applied(job.science, job.output, made.outcome, message, made.choices, made.in_doubt, uid)


def _is_the_originals(again: Redo) -> bool:
    """Return whether a product belongs to another archive that still exists, of which this one is a copy.

    A product outside the archive's folder keeps its path when the project is copied.
    """
    has_stayed = again.product.place is not None and again.product.place.path == again.first_path
    return has_stayed and Path(again.other_archive or "").is_file()


def left_behind(again: Redo) -> Redo:
    """Return `again` with its product's first path, if the archive was moved without the product; or else unchanged."""
    if not again.other_archive or Path(again.other_archive).is_file() or (place := again.product.place) is None:
        return again
    first = replace(again.product, place=replace(place, path=again.first_path))
    return replace(again, product=first) if _is_in_place(first) and not _is_in_place(again.product) else again


def _frame_of(again: Redo, output: Path) -> File:
    """Read a product's science frame from a path where it has been seen, and where its hash still matches.

    Raise `FileError` if there is no such path.
    """
    problems = []
    for place in again.science_places:
        try:
            if is_in_memory(place):
                raise FileError(f"{place}: the frame was in memory, so only its program can make {output} again")
            if (file := open_frame(place)).sha256 == again.science_sha256:
                return file
            raise FileError(f"{place}: its content has changed since the archive read it")
        except FileError as error:
            problems.append(error)
    cure = f"if both are gone for good, run: calarchive uses --forget {again.product.uid}"
    raise FileError(f"{problems[0]}; {cure}")


def _obstacle(job: Job, inputs: list[Path]) -> str | None:
    """Return an error message if one of the job's outputs is also an input, or else None."""
    try:
        for path in (job.output, *side_files_of(job.output, job.writing)):
            check_not_input(path, inputs)
    except FileError as error:
        return str(error)
    return None


def _is_in_place(product: Earlier) -> bool:
    """Return whether the path that is noted for a product holds it, on this host."""
    there = mention(product.place.path) if product.place else Mention("", "")
    return there.uid == product.uid or not set(product.hashes).isdisjoint(there.hashes)


def _is_only_here(product: Earlier, spec: ProductSpec) -> bool:
    """Return whether the file at `spec.place` is the product itself, and not a copy of one that lies elsewhere."""
    if product.place is None or real_path(Path(product.place.path)) == spec.place.path:
        return True
    return product.place.host in ("", spec.place.host) and not _is_in_place(product)


def _place(backend: Backend, job: Job, spec: ProductSpec, made: Made, inputs: list[Path]) -> None:
    """Write a product's files, and tell the archive whether that succeeded and which products they replace."""
    replaced = [each.uid for each in made.earlier if _is_only_here(each, spec)] + ([spec.again] if spec.again else [])
    paths = {file_name(each): each for each in (job.output, wave_file_of(job.output), merged_file_of(job.output))}
    try:
        if job.in_batch:
            _make_folder(job.output.parent)
        with ExitStack() as drafts:
            for name, content in made.files.items():
                # The backend has allowed the file that was there when it was asked, and no other.
                allowed = spec.existing[name].hashes if name in spec.existing else ()
                check_target(paths[name], job.writing.overwrite, inputs, allowed)
                drafts.enter_context(staged(paths[name], job.writing.overwrite, allowed, sweep=False)).write_bytes(
                    content
                )
    except FileError:
        if made.uid:
            with suppress(CalarchiveError):
                backend.finish_product(made.uid, False, [])
        raise
    if made.uid:
        backend.finish_product(made.uid, True, replaced)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"{folder}: cannot be made: {(error.strerror or '').lower()}") from None


def _note_kept(backend: Backend, job: Job, spec: ProductSpec, made: Made, file: File) -> None:
    """Tell the archive where a current product and its frame now lie, so that `redo` finds them."""
    (kept,) = made.earlier
    is_own = _is_only_here(kept, spec)
    has_moved = is_own and kept.place is not None and kept.place.path != spec.place.path
    if job.again and kept.uid != job.again.product.uid:
        backend.finish_product(kept.uid, True, [job.again.product.uid])
    elif has_moved or (made.uid and is_own):
        with suppress(ReadOnly):
            science = path_text(file.path) if made.uid else None
            backend.note_places(kept.uid, spec.place.host, spec.place.path if has_moved else None, science)
