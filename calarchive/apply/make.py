"""Make a product in three steps: select its inputs, compute with no transaction open, and record it."""

from __future__ import annotations

import hashlib
from dataclasses import replace

from .. import caller
from ..errors import FileError, NoAnswer
from ..named import File, is_in_memory
from ..store import products as stored
from ..store.database import Database, Transaction
from ..store.files import pruning_times
from ..store.frames import paths_of
from ..store.night import night_frame
from ..store.rows import Inputs, ProductNotes, ProductRow
from .calibrate import Calibration
from .gather import gather
from .locations import Locations
from .product_spec import CURRENT, SKIPPED, WRITTEN, Made, ProductSpec
from .products import NOT_WRITTEN, REPLACED, entry_for, keep_by_products, new_uid, record_entry
from .render import render
from .replacing import InTheWay, as_earlier
from .science import Science
from .sorting import known_night_frame, why_no_target
from .spectrum.finish import keep_places
from .writing import file_name, merged_file_of, options_as_stored


def make_product(database: Database, file: File, spec: ProductSpec) -> Made:
    """Calibrate a frame and return its product's files for the caller to write, unless it is current or skipped.

    If `spec.record` is set, the product is recorded as incomplete until `finish_product`, so a crash leaves no file
    that the archive lacks.
    """
    locations, rules, may_keep = (
        Locations(database.folder),
        spec.rules,
        spec.keep_current and not spec.writing.overwrite,
    )
    with database.reading() as tx:
        there, redone = InTheWay.load(tx, locations, spec), stored.products_by_uid(tx, filter(None, [spec.again]))
        profiles = [each.sha256 for each in spec.request.profiles.for_science(tx, rules.replayed_at)]
        kept = there.current(tx, file, profiles) if may_keep else None
        if spec.found and (known := known_night_frame(tx, file.sha256)):
            return _skipped(file, *known)
    if any(each.ended for each in redone):  # with another product of the same place, or by another command
        return Made(CURRENT)
    if kept:
        return _kept(there, kept, file)
    science = Science.read(database, file, spec.request, rules)
    frame = science.frame
    with database.reading() as tx:
        if may_keep and (kept := there.current(tx, file, profiles, frame.profile_sha256)):
            return _kept(there, kept, file)
        if spec.found and (light := why_no_target(tx, frame)):
            return _skipped(file, light, frame.why_a_target())
        science.channels()  # what is wrong with the frame is said before anything about the output
        if spec.obstacle:
            raise FileError(spec.obstacle)
        there.check([spec.output], frame)
        if science.file is None:
            raise FileError(f"{frame.path}: not a FITS file")
        gathered = gather(tx, science, rules)

    uid = new_uid() if spec.record else None
    finished, files, remarks = render(database, science, gathered, spec, uid)
    made, left = finished.made, merged_file_of(spec.output)
    there = replace(there, setups=tuple(each.needs.setup for each in made))
    there.check(files, frame)
    _refuse_to_lose_inputs(database, spec, made, [] if spec.writing.overwrite else [*redone, *there.standing])
    if not spec.writing.merges and there.is_ours(file_name(left), frame):
        remarks.append(f"{left} is from an earlier apply, and is no longer kept up to date; give --merged")

    may_decide = caller.current().may(caller.ADMIN)
    if spec.writing.site and not (may_decide or spec.again):
        remarks.append("the site is used but not remembered, since that needs a token with the role admin")
    if spec.writing.target and finished.places.star and not (may_decide or spec.again):
        remarks.append("the target is used but not remembered, since that needs a token with the role admin")

    named = {file_name(path): content for path, content in files.items()}
    if uid:
        options = options_as_stored(spec.request, spec.writing)
        hashes = {name: hashlib.sha256(content).hexdigest() for name, content in named.items()}
        host, path = spec.place.host, spec.place.path
        about = ProductNotes(
            uid, None, host, path, locations.note(host, path), locations.note(host, file.place), gathered.as_of
        )
        with database.writing() as tx:
            keep_by_products(tx, science, made)
            if may_decide and not spec.again:  # a product that is made again says nothing new of its places
                keep_places(tx, finished, spec.writing)
            record_entry(tx, about, entry_for(science, gathered, made, rules, options, hashes), database.path)
    choices = (made[0].choice.warned(*remarks), *(each.choice for each in made[1:]))
    return Made(WRITTEN, uid=uid, files=named, choices=choices, earlier=there.earlier())


def _skipped(file: File, light: str, doubt: str | None) -> Made:
    cure = f", though {doubt}; if it is a target, ingest it with --as science" if doubt else ""
    return Made(SKIPPED, f"{file.path}: skipped: {light}{cure}", bool(doubt))


def _kept(there: InTheWay, product: ProductRow, file: File) -> Made:
    """Return the result for a product that is current and is left in place, with a message if it has been edited."""
    edited, output = there.edited(product), there.spec.output
    said = (
        f"{output.with_name(edited[0])}: has been changed since calarchive wrote it, and is left as it is"
        if edited
        else ""
    )
    has_moved = file.place != there.locations.path(product.science_place) and not is_in_memory(file.place)
    return Made(CURRENT, said, uid=product.uid if has_moved else None, earlier=(as_earlier(there.locations, product),))


def _refuse_to_lose_inputs(
    database: Database, spec: ProductSpec, made: list[Calibration], earlier: list[ProductRow]
) -> None:
    """Raise `NoAnswer` if a pruned dark, bias or flat is needed for a replay, or was used by an `earlier` product.

    Otherwise a pruned file is done without, with a warning. But a replay must be true, and a product not get worse.
    """
    if not (lacking := {sha256 for each in made for sha256 in each.inputs.lacking}):
        return
    had = {sha256 for product in earlier for inputs in product.recipe.inputs for sha256 in _files_used(inputs)}
    as_of = spec.rules.replayed_at
    with database.reading() as tx:
        for sha256, pruned_at in sorted(pruning_times(tx, lacking).items()):
            if (row := night_frame(tx, sha256)) and (sha256 in had or (as_of and as_of < pruned_at)):
                cure = "ingest it again" if as_of else "ingest it again, or give --overwrite to do without it"
                raise NoAnswer(f"{spec.output}: it needs the {row.kind} {row.path}, which was pruned; {cure}")


def _files_used(inputs: Inputs) -> set[str | None]:
    return {*sum(inputs.darks, ()), *inputs.biases, inputs.flat, *sum(inputs.flats, ())} - set(inputs.lacking)


def finish_product(tx: Transaction, uid: str, is_written: bool, replaced: list[str]) -> None:
    """Mark a product as complete once its files are written, and end the products that it `replaced`.

    If `is_written` is false, end the incomplete product instead.
    """
    for product in stored.products_by_uid(tx, [uid]):
        if not is_written:
            stored.end_products(tx, [] if product.complete else [product.id], NOT_WRITTEN)
            continue
        stored.complete_product(tx, product.id)
        alike = stored.products_of_frame(tx, [product.recipe.science_sha256])
        cut_short = [
            each for each in alike if not each.complete and each.place == product.place and each.id < product.id
        ]
        old = [*stored.products_by_uid(tx, replaced), *cut_short]
        stored.end_products(tx, (each.id for each in old if each.id != product.id), REPLACED)


def note_places(
    tx: Transaction, locations: Locations, uid: str, host: str, output: str | None, science: str | None
) -> None:
    """Update the stored paths of a product (`output`) and of its frame (`science`), whichever are given."""
    for product in stored.products_by_uid(tx, [uid]):
        if output:
            stored.set_places(tx, product.id, host=host, place=locations.note(host, output))
        if science:
            stored.set_places(tx, product.id, science_place=locations.note(host, science))


def science_places(tx: Transaction, locations: Locations, product: ProductRow) -> tuple[str, ...]:
    """Return the paths at which a product's frame has been seen, the likeliest first."""
    seen = (
        locations.path(product.science_place),
        *paths_of(tx, product.recipe.science_sha256),
        product.recipe.science_path,
    )
    return tuple(dict.fromkeys(seen))
