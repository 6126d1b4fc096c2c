"""Compute the files of a product."""

from pathlib import Path
from typing import Any

import numpy as np

from ..exports.cards import card
from ..exports.export import record_cards
from ..exports.science import with_wavelengths
from ..exports.wave import Calibrated
from ..files import as_named
from ..store.database import Database
from .blaze import with_blaze
from .calibrate import Calibration, calibrate
from .choice import Choice
from .gather import Gathered
from .product_spec import ProductSpec
from .science import Science
from .spectrum.finish import Finished, finish
from .writing import merged_file_of, wave_file_of


def render(
    database: Database, science: Science, gathered: Gathered, spec: ProductSpec, uid: str | None
) -> tuple[Finished, dict[Path, bytes], list[str]]:
    """Return the calibrated frame, the content of each of its files, and any remarks on those."""
    assert science.file is not None
    how, output, beside = spec.writing, spec.output, wave_file_of(spec.output)
    made = [
        with_blaze(database, science, each, spec.rules) for each in calibrate(database, science, gathered, spec.rules)
    ]
    as_of = gathered.as_of.replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"
    identity = [card("CALUID", uid, "ID of this product")] if uid else []
    identity.append(card("CALASOF", as_of, "the --as-of that makes it again"))
    finished = finish(science, made, gathered.site, how, identity, _for_writing)
    product, remarks, wave_file = with_wavelengths(
        science.file, science.content, finished.channels, how.wanted_medium, how.row_cards, beside.name, finished.cards
    )
    wanted = {output: as_named(output, product), beside: wave_file, merged_file_of(output): finished.merged_file}
    return finished, {path: content for path, content in wanted.items() if content}, remarks


def choice_cards(choice: Choice) -> dict[str, Any]:
    """Return the header cards that say which calibration was chosen, and how far to trust it."""
    cards: dict[str, Any] = {"CALSET": choice.setup, "CALAGE": round(choice.age_hours, 4)}
    cards |= {"CALERR": choice.expected_error_m_s, "CALFIT": choice.fit}
    cards["CALEVI"] = "; ".join(f"{each.witness} {each.says}" for each in choice.evidence)
    if choice.second_id is not None:
        cards |= {"CALIDB": choice.second_id, "CALARB": choice.second_file, "CALWGT": choice.second_weight}
    return cards | ({"CALWRN": "; ".join(choice.warnings)} if choice.warnings else {})


def _for_writing(made: Calibration) -> Calibrated:
    """Return a channel's wavelengths, errors and orders for every row of its FITS array, with its header cards."""
    channel, choice, array = made.channel, made.choice, made.channel.array
    orders, wavelengths = np.zeros(array.shape[0], int), np.full(array.shape, np.nan)
    orders[channel.rows], wavelengths[channel.rows] = made.orders, made.wavelengths
    errors = np.full(array.shape, np.nan)
    errors[channel.rows] = np.where(np.isfinite(made.wavelengths), made.errors() if made.errors else np.nan, np.nan)
    cards = record_cards(made.materials.record) | choice_cards(choice)
    cards |= {"CALSHF": round(array.extraction.shift_px, 3)} if array.extraction else {}
    cards |= {} if choice.drift_m_s is None else {"CALDRF": choice.drift_m_s, "CALDRE": choice.drift_err_m_s}
    cards |= {"CALZPT": choice.zero_point}
    cards |= {} if choice.sky_m_s is None else {"CALSKY": choice.sky_m_s, "CALSKE": choice.sky_err_m_s}
    cards |= {"CALNOT": "; ".join(choice.notes)} if choice.notes else {}
    cards |= {"CALDRK": made.dark} if made.dark else {}
    cards |= {} if choice.snr is None else {"CALSNR": choice.snr}
    if array.extraction or made.blaze:
        count = len(made.blaze.flats) if made.blaze else 0
        cards["CALBLZ"] = f"from {count} flat{'s' if count > 1 else ''}" if count else f"none: {made.no_blaze}"
    cards |= _pattern_card(made) if array.extraction else {}
    return Calibrated(
        channel.name, array.location, array.transposed, wavelengths, orders, cards, extracted=array, errors=errors
    )


def _pattern_card(made: Calibration) -> dict[str, float]:
    """Return the CALPAT card: a raw frame's fixed-pattern noise, from the overlaps of its brightest fibre.

    The result is empty if the overlaps do not show it.
    """
    from ..solver.spectrum.pattern import fixed_pattern
    from ..solver.tracing.fibres import fibre_of_rows

    flux, error, fibres = made.channel.array.flux, made.channel.array.error, fibre_of_rows(made.numbering)
    assert flux is not None and error is not None
    light = np.nansum(flux, axis=1)
    light[list(made.lamp_rows)] = 0
    own = fibres == np.bincount(fibres, light).argmax()
    share = fixed_pattern(flux[own], error[own], made.wavelengths[own], made.numbering[own])
    return {} if share is None else {"CALPAT": round(share, 4)}
