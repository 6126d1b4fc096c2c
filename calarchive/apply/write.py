"""Write a product, and record its recipe. A file is replaced only if it is ours and unchanged, or on request."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import FileError
from ..files import as_named, check_target, path_text, real_path, staged
from ..options import Rules
from ..store.database import Database, Transaction
from ..store.products import complete_product, products_at
from ..store.rows import ProductRow
from ..store.solutions.load import load_record
from .writing import Writing, merged_file_of, options_as_stored, wave_file_of

if TYPE_CHECKING:
    from ..exports.wave import Calibrated
    from .calibrate import Calibration
    from .choice import Choice
    from .science import Science


def _name(path: Path) -> str:
    return Path(path_text(path)).name


def our_hashes(earlier: Sequence[ProductRow], science: Science, path: Path) -> set[str]:
    """Of what was written there for this exposure. Another star's product is no more to be lost than an edit."""
    frame = science.frame
    own_time = None if "observed_at" in frame.supplied else frame.observed_at
    same = (
        recipe
        for recipe in (each.recipe for each in earlier)
        if recipe.science_sha256 == frame.sha256
        or (recipe.science_path, recipe.observed_at) == (path_text(frame.path), own_time)
    )
    return {sha256 for recipe in same if (sha256 := (recipe.files or {}).get(_name(path)))}


def apply(
    database: Database,
    science: Science,
    output: Path,
    rules: Rules,
    how: Writing,
    inputs: Sequence[Path],
    again: bool = False,
) -> list[Choice]:
    """None of the `inputs` is ever replaced. A product that is made `again` says nothing new of the site."""
    from ..exports.science import with_wavelengths
    from .calibrate import calibrate, with_blaze
    from .products import record_product
    from .spectrum.finish import finish, keep_site

    science.channels()
    if science.file is None:
        raise FileError(f"{science.frame.path}: not a FITS file")
    with database.reading() as tx:
        made, earlier = [with_blaze(tx, each) for each in calibrate(tx, science, rules)], products_at(tx, output)
        finished = finish(tx, science, made, rules, how, lambda each: _for_writing(tx, each))
    made, beside = finished.made, wave_file_of(output)
    product, notes, wave_file = with_wavelengths(
        science.file, science.content, finished.channels, how.wanted_medium, how.row_cards, beside.name, finished.cards
    )
    wanted = {output: as_named(output, product), beside: wave_file, merged_file_of(output): finished.merged_file}
    if not how.merges and (left := merged_file_of(output)).exists() and our_hashes(earlier, science, left):
        notes.append(f"{left} is from an earlier apply, and is no longer kept up to date; give --merged")
    files = {path: content for path, content in wanted.items() if content}
    hashes = {_name(path): hashlib.sha256(content).hexdigest() for path, content in files.items()}
    # The product is on record before its files appear, so that a crash leaves none that the archive does not know.
    with ExitStack() as drafts:
        for path, content in files.items():
            check_target(path, how.overwrite, inputs, ours := our_hashes(earlier, science, path))
            drafts.enter_context(staged(path, how.overwrite, ours)).write_bytes(content)
        with database.writing() as tx:
            if not again:
                keep_site(tx, finished, how)
            product_id = record_product(
                tx, real_path(output), science, made, rules, options_as_stored(science.request, how), hashes
            )
    with database.writing() as tx:
        complete_product(tx, product_id)
    return [made[0].choice.warned(*notes), *(each.choice for each in made[1:])]


def _for_writing(tx: Transaction, made: Calibration) -> Calibrated:
    from ..exports.export import record_cards
    from ..exports.wave import Calibrated

    channel, choice, array = made.channel, made.choice, made.channel.array
    orders, wavelengths = np.zeros(array.shape[0], int), np.full(array.shape, np.nan)
    orders[channel.rows], wavelengths[channel.rows] = made.orders, made.wavelengths
    errors = np.full(array.shape, np.nan)
    errors[channel.rows] = np.where(np.isfinite(made.wavelengths), made.errors() if made.errors else np.nan, np.nan)
    cards = record_cards(load_record(tx, choice.id)) | {"CALSET": choice.setup}
    cards |= {"CALAGE": round(choice.age_hours, 4), "CALERR": choice.expected_error_m_s, "CALFIT": choice.fit}
    cards["CALEVI"] = "; ".join(f"{each.witness} {each.says}" for each in choice.evidence)
    if choice.second_id is not None:
        cards |= {"CALIDB": choice.second_id, "CALARB": choice.second_file, "CALWGT": choice.second_weight}
    cards |= {"CALWRN": "; ".join(choice.warnings)} if choice.warnings else {}
    cards |= {"CALSHF": round(array.extraction.shift_px, 3)} if array.extraction else {}
    cards |= {} if choice.drift_m_s is None else {"CALDRF": choice.drift_m_s, "CALDRE": choice.drift_err_m_s}
    cards |= {"CALZPT": choice.zero_point}
    cards |= {} if choice.sky_m_s is None else {"CALSKY": choice.sky_m_s, "CALSKE": choice.sky_err_m_s}
    cards |= {"CALNOT": "; ".join(choice.notes)} if choice.notes else {}
    cards |= {"CALDRK": made.dark} if made.dark else {}
    if array.extraction:
        count = len(made.blaze.flats) if made.blaze else 0
        cards["CALBLZ"] = f"from {count} flat{'s' * (count > 1)}" if count else f"none: {made.no_blaze}"
    return Calibrated(
        channel.name, array.source, array.transposed, wavelengths, orders, cards, extracted=array, errors=errors
    )
