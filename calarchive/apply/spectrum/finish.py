"""Add to a product its barycentric correction, its resolving power and the file of its merged spectrum."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from ...errors import NoAnswer
from ...exports.cards import card
from ...exports.spectrum import Described, spectrum_as_fits
from ...exports.wave import Calibrated, provenance
from ...reading.headers.coordinates import Site
from ...store.database import Transaction
from ...store.solutions.load import Record
from ...store.solutions.query import solution_row
from ..barycentre.correction import Barycentre
from ..barycentre.remembered import given_site, remember_site, remember_target, site_in
from ..barycentre.site_and_target import Places, Remembered, find_places
from ..calibrate import Calibration
from ..science import Science
from ..writing import BESS, Writing

if TYPE_CHECKING:
    from .merged import Merged


@dataclass(frozen=True, eq=False)
class Finished:
    """A calibrated frame that is ready to write, with its header cards and any merged spectrum."""

    made: list[Calibration]
    channels: list[Calibrated]
    cards: list[fits.Card]
    """The header cards that go into both the product and the merged spectrum."""
    merged_file: bytes | None
    places: Places


def finish(
    science: Science,
    made: list[Calibration],
    said: Remembered,
    how: Writing,
    identity: list[fits.Card],
    for_writing: Callable[[Calibration], Calibrated],
) -> Finished:
    """Work out a product's barycentric correction and header cards, and its merged spectrum if `how` asks for one.

    `said` has the remembered site and target, `identity` has the cards that identify the product, and `for_writing`
    converts a channel for export. Raise `NoAnswer` if a requested correction or merge is not possible.
    """
    frame, comments = science.frame, science.file.comments if science.file else {}
    places = find_places(frame, comments, said, how.site, how.target)
    found = places.found
    if how.barycentric and not found:
        raise NoAnswer(f"{frame.path}: it cannot be moved to the barycentre: {places.why_unknown}")
    warnings = list(places.warnings)
    notes = [f"the target's coordinates are {places.aim.origin}"] if found and places.aim.is_remembered else []
    if how.merges or how.target or how.site:
        warnings += places.doubts if found else [f"no BERV or BJD_TDB: {places.why_unknown}"]
    else:  # the correction was not asked for, but its cards are written all the same
        notes += places.doubts
    made = [_resting_on(each, places, said, how) for each in made]
    merged = None
    try:
        if how.merges:
            from .merged import merged_spectrum

            berv_km_s = found.berv_km_s if found and how.barycentric else 0.0
            merged = merged_spectrum(made, how, berv_km_s)
            warnings, notes = [*warnings, *merged.warnings], [*notes, *merged.notes]
        choice = made[0].choice.warned(*warnings)
        made[0] = replace(made[0], choice=replace(choice, notes=(*choice.notes, *notes)))
        channels, used = list(map(for_writing, made)), merged.channels if merged else range(len(made))
        records = [made[each].materials.record for each in used]
        cards = [*_observation(places, records), *identity]
        if merged is None:
            return Finished(made, channels, cards, None, places)
        own = _merging(merged)
        own += [
            card("CALNRM", how.normalise, "divided by its continuum?"),
            card("CALSCI", frame.noted_path, "the frame"),
        ]
        said_of_it = {"CALWRN": made[0].choice.warnings, "CALNOT": made[0].choice.notes}
        own += [card(name, "; ".join(texts)) for name, texts in said_of_it.items() if texts]
        medium, is_raw = how.wanted_medium or "vacuum", made[0].channel.array.extraction is not None
        ours = {each.keyword for each in own} | {"DISPAXIS"}
        own += [each for each in provenance([channels[each] for each in used], medium) if each.keyword not in ours]
        about = Described(
            medium,
            how.barycentric,
            how.normalise,
            is_raw,
            [*_pointing(found, places.site), *cards, *_range(records), *own],
        )
        content = spectrum_as_fits(merged.spectrum, frame, about, how.header, how.cards == BESS)
    except NoAnswer as error:
        raise NoAnswer(f"{frame.path}: {error}") from None
    return Finished(made, channels, cards, content, places)


def _resting_on(made: Calibration, places: Places, said: Remembered, how: Writing) -> Calibration:
    """Return a calibration whose recipe says which remembered site and target it used, and which it would use."""
    needs, inputs = replace(made.needs, star=places.star), made.inputs
    if places.aim.targets and not how.site:
        needs, inputs = replace(needs, has_target=True), replace(inputs, site=site_in(said.site))
    if places.aim.is_remembered:
        inputs = replace(inputs, target=astuple(places.aim.targets[0]))
    return replace(made, needs=needs, inputs=inputs)


def keep_places(tx: Transaction, finished: Finished, how: Writing) -> None:
    """Record the site and the target that were given, for later frames, unless the sky contradicts them."""
    first, places = finished.made[0], finished.places
    if (site := given_site(how.site)) and places.site:
        remember_site(tx, first.needs.setup, solution_row(tx, first.choice.id).setup_id, site, places.header_sites)
    if how.target and places.star and places.target:
        remember_target(tx, places.star, places.target)


def _observation(places: Places, records: Sequence[Record]) -> list[fits.Card]:
    """Return the header cards for the barycentric correction and the resolving power, where those are known."""
    cards = []
    if found := places.found:
        cards.append(card("CALTGT", places.aim.origin, "the target's coordinates"))
        cards.append(card("BERV", round(found.berv_km_s, 6), "[km/s] add it to a measured velocity"))
        cards.append(card("BJD_TDB", round(found.bjd_tdb, 8), "mid-exposure, at the barycentre"))
    if powers := [each.resolving_power for each in records if each.resolving_power]:
        cards.append(card("SPEC_RES", round(np.median(powers)), "resolving power, the median of the arc's lines"))
    return cards


def _merging(merged: "Merged") -> list[fits.Card]:
    """Return the cards that say how a spectrum was merged, and how well."""
    cards = [card("CALBLZ", merged.blaze, "the blaze"), card("CALERS", merged.errors, "the image ERROR")]
    if merged.mismatch is not None:
        cards.append(card("CALOVL", round(merged.mismatch, 4), "usual share by which overlapping orders differ"))
    snr = float(np.nanmedian(merged.spectrum.flux / merged.spectrum.error))
    return [*cards, card("SNR", round(snr, 1), "median S/N of one sample")]


def _pointing(found: Barycentre | None, site: Site | None) -> list[fits.Card]:
    """Return the header cards for the target and the site that BERV was computed for, where those are known."""
    cards = []
    if found:
        cards.append(card("RA", round(found.target.ra_deg, 6), "[deg]"))
        cards += [card("DEC", round(found.target.dec_deg, 6), "[deg]"), card("EQUINOX", 2000.0)]
    if site:
        cards.append(card("SITELAT", round(site.latitude_deg, 6), "[deg] north"))
        cards.append(card("SITELONG", round(site.longitude_deg, 6), "[deg] east"))
        cards.append(card("SITEELEV", round(site.height_m, 1), "[m]"))
    return cards


def _range(records: Sequence[Record]) -> list[fits.Card]:
    """Return the header cards for the lowest and the highest resolving power over the frame."""
    tables = (each.diagnostics.get("resolving_power", {}) for each in records)
    powers = [value for table in tables for name in table if name != "wavelength" for value in table[name] if value]
    ends = (("SPEC_RLO", min, "its lowest over the frame"), ("SPEC_RHI", max, "its highest"))
    return [card(name, round(end(powers)), said) for name, end, said in ends if powers]
