"""What a product gets beyond its wavelengths: the barycentre, the resolving power, and the merged spectrum's file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from astropy.io import fits

from ...errors import NoAnswer
from ...exports.cards import card
from ...exports.spectrum import Described, spectrum_as_fits
from ...exports.wave import Calibrated, provenance
from ...reading.headers.places import Site
from ...store.database import Transaction
from ...store.solutions.load import Record
from ...store.solutions.query import solution_row
from ..calibrate import Calibration
from ..places.barycentre import Barycentre
from ..places.find import Places, Said, find_places, given_site, remember_site, site_in
from ..science import Science
from ..writing import BESS, Writing


@dataclass(frozen=True, eq=False)
class Finished:
    made: list[Calibration]
    channels: list[Calibrated]
    cards: list[fits.Card]
    """For both files."""
    merged_file: bytes | None
    places: Places


def finish(
    science: Science,
    made: list[Calibration],
    said: Said,
    how: Writing,
    identity: list[fits.Card],
    for_writing: Callable[[Calibration], Calibrated],
) -> Finished:
    """Finish a product. `said` is the decision on its site, and `identity` the cards that say which product it is."""
    frame, comments = science.frame, science.file.comments if science.file else {}
    places = find_places(frame, comments, said, how.site, how.target)
    found = places.found if isinstance(places.found, Barycentre) else None
    if how.barycentric and not found:
        raise NoAnswer(f"{frame.path}: it cannot be moved to the barycentre: {places.found}")
    warnings = list(places.warnings)
    if how.merges or how.target or how.site:
        warnings += places.doubts if found else [f"no BERV or BJD_TDB: {places.found}"]
    if places.has_target and not how.site:
        site = site_in(said)
        made = [replace(e, needs=replace(e.needs, has_target=True), inputs=replace(e.inputs, site=site)) for e in made]
    merged = None
    try:
        if how.merges:
            from .merged import merged_spectrum

            berv_km_s = found.berv_km_s if found and how.barycentric else 0.0
            merged = merged_spectrum(made, how, berv_km_s)
        made = [
            replace(made[0], choice=made[0].choice.warned(*warnings, *(merged.warnings if merged else ()))),
            *made[1:],
        ]
        channels, used = list(map(for_writing, made)), merged.channels if merged else range(len(made))
        records = [made[each].materials.record for each in used]
        cards = [*_observation(found, records), *identity]
        if merged is None:
            return Finished(made, channels, cards, None, places)
        own = [card("CALBLZ", merged.blaze, "the blaze"), card("CALERS", merged.errors, "the image ERROR")]
        own += [
            card("CALNRM", how.normalise, "divided by its continuum?"),
            card("CALSCI", frame.noted_path, "the frame"),
        ]
        own += [card("CALWRN", "; ".join(made[0].choice.warnings))] if made[0].choice.warnings else []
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


def keep_site(tx: Transaction, finished: Finished, how: Writing) -> None:
    """Record the site that was given, for later frames, unless the sky contradicts it."""
    first, places = finished.made[0], finished.places
    if (site := given_site(how.site)) and (isinstance(places.found, Barycentre) or not places.has_target):
        remember_site(tx, first.needs.setup, solution_row(tx, first.choice.id).setup_id, site, places)


def _observation(found: Barycentre | None, records: Sequence[Record]) -> list[fits.Card]:
    cards = []
    if found:
        cards.append(card("BERV", round(found.berv_km_s, 6), "[km/s] add it to a measured velocity"))
        cards.append(card("BJD_TDB", round(found.bjd_tdb, 8), "mid-exposure, at the barycentre"))
    if powers := [each.resolving_power for each in records if each.resolving_power]:
        cards.append(card("SPEC_RES", round(np.median(powers)), "resolving power, the median of the arc's lines"))
    return cards


def _pointing(found: Barycentre | None, site: Site | None) -> list[fits.Card]:
    """What BERV was worked out for."""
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
    tables = (each.diagnostics.get("resolving_power", {}) for each in records)
    powers = [value for table in tables for name in table if name != "wavelength" for value in table[name] if value]
    ends = (("SPEC_RLO", min, "its lowest over the frame"), ("SPEC_RHI", max, "its highest"))
    return [card(name, round(end(powers)), said) for name, end, said in ends if powers]
