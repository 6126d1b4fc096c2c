"""Read a FITS file as its instrument's profile says, or as best one can without."""

import re
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from ...errors import FileError
from ..fits.file import FitsFile, Location
from ..fits.layout import Layout, NoSpectra, arrays_beside, fibres_end_to_end, infer_layout, load
from ..fits.raw import find_raw
from ..frame import ANOTHER_LAMP, ARC, RAW, UNKNOWN, Cards, Channel, FluxArray, Frame, RawImage
from ..headers.metadata import (
    LIGHT_CARDS,
    classify_light,
    comb_in,
    conditions,
    lamp_named,
    number,
    stated_light,
    target_named,
)
from ..headers.setting_cards import likely_settings
from ..headers.timing import Timing, read_timing
from .profile import ChannelRule, Profile, fill, is_shipped, matches, shipped, text_of

# For a file that no profile knows.
GENERIC = Profile(
    "", {}, "{INSTRUME|E_INSTRUMENT|INST|INSTRUM|''}", (ChannelRule("", None, {}, slice(None), {}, "", "", ""),)
)
BINNING_CARDS = (("CCDSUM",), ("BINNING",), ("XBINNING", "YBINNING"), ("CCDBINX", "CCDBINY"), ("CCDXBIN", "CCDYBIN"))


class _Unfit(FileError):
    """The error raised when a profile knows the instrument, but not this kind of file."""


@dataclass
class _Arrays:
    """A cache that loads each array of a file once, however many channels share it."""

    file: FitsFile
    hdu: Location | None
    one_layout: bool
    """Whether all of the profile's channels are in one array, which `hdu` may then replace."""
    notes: list[str] = field(default_factory=list)
    loaded: dict[Layout, FluxArray] = field(default_factory=dict)

    def of(self, rule: ChannelRule) -> tuple[Layout, FluxArray]:
        """Return the layout that a channel's rule has in this file, and the array loaded by it."""
        layout = _placed(rule.layout, self.file)
        if layout is None or (self.hdu is not None and self.one_layout):
            layout, self.notes = infer_layout(self.file, self.hdu)
        if layout not in self.loaded:
            self.loaded[layout] = load(self.file, layout)
        return layout, self.loaded[layout]


def _placed(layout: Layout | None, file: FitsFile) -> Layout | None:
    """Return the layout with its flux in HDU 1, if it names the primary HDU and only HDU 1 has an image.

    Tile compression moves the primary image into HDU 1, and so do some pipelines' later versions.
    """
    if (
        layout
        and layout.flux == Location(0)
        and len(file.names) > 1
        and not file.image_shape(0)
        and file.image_shape(1)
    ):
        return replace(layout, flux=Location(file.names[1]))
    return layout


def matched_cards(file: FitsFile, hdu: str | int | None) -> Cards:
    """Return the cards that a profile is matched against: the header's, and those that describe the file itself."""
    own = {"@FILE": file.path.name, "@HDUS": " ".join(map(str, file.names)), "@HDU": "" if hdu is None else str(hdu)}
    return file.cards | own


def frame_from_fits(file: FitsFile, sha256: str, hdu: str | int | None, own: list[Profile]) -> Frame:
    """Read a FITS file by the first profile that matches it, trying `own` before the shipped ones.

    The layout is inferred if none matches, or if a shipped or archived profile does not fit this kind of file.
    """
    cards = matched_cards(file, hdu)
    profile = next((each for each in (*own, *shipped()) if matches(each.match, cards)), GENERIC)
    try:
        frame = _by_profile(file, sha256, hdu, profile, cards)
        return replace(frame, profile_sha256=profile.sha256) if profile in own else frame
    except _Unfit as error:
        if profile.from_archive:  # its time and its instrument still hold
            frame = _by_profile(file, sha256, hdu, replace(profile, channels=GENERIC.channels), cards)
            return replace(frame, profile_sha256=profile.sha256)
        if profile in own:
            raise
        # Another pipeline's files of the same instrument. Their setups are named differently, so the two never mix.
        frame = _by_profile(file, sha256, hdu, GENERIC, cards)
        return replace(frame, notes=(str(error).removeprefix(f"{file.path}: "), *frame.notes))


def _by_profile(file: FitsFile, sha256: str, hdu: str | int | None, profile: Profile, cards: Cards) -> Frame:
    """Read a FITS file by one profile. Raise `_Unfit` if the profile is not for this kind of file."""
    timing = read_timing(cards, file.comments, profile.time)
    chosen = None if hdu is None else Location.parse(hdu)
    notes: list[str]
    if raw := find_raw(file, chosen):
        found, notes = (
            [(profile.channels[0], each) for each in _chips(file, raw, profile, cards, timing.exposure_s)],
            [],
        )
    elif profile is GENERIC and chosen is None and (fibres := fibres_end_to_end(file)):
        rules = tuple(replace(GENERIC.channels[0], name=name, layout=Layout(at)) for name, at in fibres.items())
        found, notes = _channels(file, replace(GENERIC, channels=rules), cards, None)
    else:
        found, notes = _channels(file, profile, cards, chosen)
    hdus = {Location.parse(each.array.location).hdu for _, each in found if each.rows.size}
    if profile.time.target_fraction and any(each.source for _, each in found):
        profile = replace(profile, time=replace(profile.time, target_fraction=()))
        timing = read_timing(cards, file.comments, profile.time)
    timing = (_own_timing(file, profile, *hdus) if len(hdus) == 1 else None) or timing
    if profile is GENERIC and not raw and len(found) == 1:
        found = [(rule, replace(each, beside=_exposed_with(file, each, timing))) for rule, each in found]
    temperatures = (_reading(rule.temperature_c, cards) for rule, channel in found if channel.rows.size)
    temperature, pressure = (
        next((each for each in temperatures if each is not None), None),
        _reading(profile.pressure, cards),
    )
    if profile is GENERIC:
        temperature, pressure = conditions(cards, file.comments)
    instrument = _filled(file, profile, profile.instrument, cards)
    if profile is GENERIC and instrument:
        notes.insert(0, f"read without a profile; the instrument is taken to be {instrument!r}")
    return Frame(
        file.path,
        sha256,
        profile.name or None,
        instrument or None,
        timing.middle,
        tuple(channel for _, channel in found),
        timing.exposure_s,
        temperature,
        None if pressure is None else pressure * profile.hpa_per_unit,
        file.cards,
        (*notes, *timing.notes),
        (*profile.time.start, *profile.time.middle),
        timing.doubt,
        _optional(profile.lamp_id, cards) or lamp_named(cards),
        likely_settings(file.cards, file.comments),
        _optional(profile.lamp, cards) or None,
        profile.steps,
        _comb(profile, cards),
        target=target_named(cards),
        started_at=timing.start,
        ended_at=timing.end,
        time_doubts=timing.doubts,
    )


def _exposed_with(file: FitsFile, channel: Channel, timing: Timing) -> tuple[str, ...]:
    """Return the locations of the other arrays with rows as long as a channel's, less those of other exposures."""
    within, found = timedelta(seconds=max((timing.exposure_s or 0) / 2, 1)), []
    for at in arrays_beside(file, channel.array) if channel.rows.size else ():
        own = _own_timing(file, GENERIC, at.hdu)
        if not (own and own.middle and timing.middle and abs(own.middle - timing.middle) > within):
            found.append(str(at))
    return tuple(found)


def _own_timing(file: FitsFile, profile: Profile, hdu: int | str) -> Timing | None:
    """Return an extension's own timing, if the file's extensions are exposures at different times."""
    times = (*profile.time.start, *profile.time.middle, *profile.time.end)
    if not (own := file.cards_of(hdu)).keys() & times:
        return None
    if not any(
        file.image_shape(each) == file.image_shape(hdu) and file.cards_of(each).keys() & times
        for each in file.names
        if each != hdu
    ):
        return None
    inherited = {name: value for name, value in file.cards.items() if name not in times}
    timing = read_timing(inherited | own, file.comments, profile.time)
    return timing if timing.middle else None


def _chips(
    file: FitsFile, chips: list[RawImage], profile: Profile, cards: Cards, exposure_s: float | None
) -> list[Channel]:
    """Return a channel for each chip of a raw frame. One exposure lit them all, so the chip that shows most decides."""
    from ...solver.detector.defects import has_colour_mosaic
    from ..fits.rawlight import raw_light

    if is_shipped(profile.name):
        raise _Unfit(f"{file.path}: it is a raw frame, and the {profile.name} profile is for its pipeline's products")
    rule = profile.channels[0]
    setting = _filled(file, profile, binning_template(cards) if profile is GENERIC else rule.setting, cards)
    raw = next((each for each in chips if each.looks.kind not in ("dark", "bias")), chips[0])
    light = raw_light(raw, *_light(rule, profile, cards), exposure_s, _by_name_alone(rule, cards), target_named(cards))
    stated = bool(re.fullmatch("[RGB]{4}", str(cards.get("BAYERPAT", "")).strip().upper()))
    if light[0] not in ("bias", "dark") and has_colour_mosaic(raw.levelled, stated):
        pattern = f" (BAYERPAT = {cards['BAYERPAT']})" if stated else ""
        cure = "use a monochrome camera, or bin its frames 2 x 2"
        raise FileError(
            f"{file.path}: it is a colour camera's Bayer mosaic{pattern}, which cannot be extracted; {cure}"
        )
    arrays = [FluxArray(each.location, (len(each.pixels), each.pixels.shape[1]), raw=each) for each in chips]
    names, setting = [each.location for each in chips] if len(chips) > 1 else [""], f"{setting}/{RAW}".lstrip("/")
    return [Channel(name, setting, e, np.arange(e.shape[0]), *light) for name, e in zip(names, arrays, strict=True)]


def _channels(
    file: FitsFile, profile: Profile, cards: Cards, hdu: Location | None
) -> tuple[list[tuple[ChannelRule, Channel]], list[str]]:
    """Return the file's channels, each paired with the rule that made it; and notes on what was assumed."""
    found, arrays = [], _Arrays(file, hdu, len({rule.layout for rule in profile.channels}) == 1)
    for rule in (rule for rule in profile.channels if _applies(rule, profile, file, cards)):
        try:
            if channel := _channel(rule, profile, cards, arrays):
                found.append((rule, channel))
        except NoSpectra as other:
            return [(rule, _without_spectra(*other.args))], []
    if not found:
        raise _Unfit(f"{file.path}: it has none of the {profile.name} profile's channels")
    names = [channel.name for _, channel in found if channel.rows.size]
    if len(set(names)) < len(names):
        raise FileError(f"{file.path}: the {profile.name} profile gives two of its channels the same name")
    return found, arrays.notes


def _applies(rule: ChannelRule, profile: Profile, file: FitsFile, cards: Cards) -> bool:
    """Return whether a channel's rule fits the file, before its array is loaded. A mode need not have every fibre."""
    if not matches({name: value for name, value in rule.when.items() if name != "@ROWS"}, cards):
        return False
    layout = _placed(rule.layout, file)
    return layout is None or len(profile.channels) == 1 or file.array(layout.flux) is not None


def _channel(rule: ChannelRule, profile: Profile, cards: Cards, arrays: _Arrays) -> Channel | None:
    """Return the channel that a rule describes, or None if the file's rows do not fit the rule."""
    file, (light, evidence) = arrays.file, _light(rule, profile, cards)
    try:
        layout, array = arrays.of(rule)
    except FileError as error:
        if light in (ARC, UNKNOWN):
            raise
        # A raw flat or an empty bias is no more an arc than an extracted one, and as little an error.
        return _without_spectra(light, evidence, str(error))
    rows = _rows(file, rule, layout, array)
    if not len(rows) or not matches(rule.when, cards | {"@ROWS": array.shape[0]}):
        return None
    # Camera programs call every exposure with an open shutter a "Light Frame", so that says nothing of the source.
    is_a_light_frame = light == UNKNOWN and bool(re.search(r"(?i)\blight\b", evidence))
    is_named_a_lamp = light in (ARC, "etalon", "comb", ANOTHER_LAMP) and _by_name_alone(rule, cards)
    if (is_a_light_frame or is_named_a_lamp) and _shows_continuum(array, rows):
        light, evidence = "science", f"its orders show a continuum; {evidence}"
    setting = _filled(file, profile, rule.setting if profile.name else binning_template(cards), cards)
    return Channel(_filled(file, profile, rule.name, cards), setting, array, rows, light, evidence)


def _by_name_alone(rule: ChannelRule, cards: Cards) -> bool:
    """Return whether only the object's name says what lit the frame."""
    return not _optional(rule.light, cards) and stated_light(cards)[1]


def _shows_continuum(array: FluxArray, rows: np.ndarray) -> bool:
    """Return whether these rows show a continuum.

    In the middle of its rows, a star's lower quartile is near its upper one. A lamp's is not, unless it sits on a
    pedestal; and then its lines stand far above both.
    """
    if array.flux is None:
        return False
    middle = np.nan_to_num(array.flux[rows, array.shape[1] // 3 : 2 * array.shape[1] // 3 + 1])
    low, high, top = np.median(np.quantile(middle, [0.25, 0.75, 0.99], axis=1), axis=1)
    return bool(low > 0.6 * high and top < 1.5 * high)


def _without_spectra(light: str, evidence: str, unreadable: str = "") -> Channel:
    return Channel("", "", FluxArray("", (0, 0)), np.arange(0), light, evidence, unreadable)


def _rows(file: FitsFile, rule: ChannelRule, layout: Layout, array: FluxArray) -> np.ndarray:
    """Return the indices of the array's rows that a rule selects."""
    keep = np.ones(array.shape[0], bool)
    for column, wanted in rule.select.items():
        values = file.array(Location(layout.flux.hdu, column.upper()))
        keep &= values == wanted if values is not None and values.shape == keep.shape else False
    return np.flatnonzero(keep)[rule.rows]


def _light(rule: ChannelRule, profile: Profile, cards: Cards) -> tuple[str, str]:
    """Return what lit a channel by its header, and the evidence for that."""
    light, evidence = _stated_light(rule, profile, cards)
    if "CALVER" in cards and "CALSET" in cards and light in (ARC, UNKNOWN):
        return "calarchive's own output", "it has the cards CALVER and CALSET"
    if light == "science" and _sky_calibration(cards):
        return ARC, f"{evidence}, and it is filed as a calibration"
    return light, evidence


def _sky_calibration(cards: Cards) -> bool:
    """Return whether the header calls the frame a calibration on the sky, other than a flat."""
    said = " ".join(str(cards.get(name, "")) for name in (*LIGHT_CARDS, "ESO DPR CATG", "OBSCLASS")).lower()
    return bool(re.search(r"\bsky\b", said) and re.search(r"\b(calib\w*|\w*cal)\b", said) and "flat" not in said)


def _stated_light(rule: ChannelRule, profile: Profile, cards: Cards) -> tuple[str, str]:
    if text := _optional(rule.light, cards):
        return classify_light(text, profile.lights), f"the header says {text}"
    # ESO's S2D products are named for the light in fibres A and B, and then for their own fibre.
    if kind := re.fullmatch(r"S2D_(?:BLAZE_|SKYSUB_)?(?:([A-Z]+)_([A-Z]+)_)?([AB])", str(cards.get("ESO PRO CATG"))):
        return classify_light(kind[1 + (kind[3] == "B")] or "science"), f"ESO PRO CATG = {kind[0]}"
    said = {name: cards[name] for name in LIGHT_CARDS if name in cards}
    evidence = ", ".join(f"{name} = {value}" for name, value in said.items())
    return stated_light(cards)[0], evidence


def _comb(profile: Profile, cards: Cards) -> tuple[float, float] | None:
    """Return a comb's repetition rate and offset in GHz, by the profile or else the header; or None."""
    repetition, offset = (number(_optional(each, cards)) for each in profile.comb_ghz or ("", ""))
    return comb_in(cards) if repetition is None or offset is None else (repetition, offset)


def _optional(template: str, cards: Cards) -> str:
    """Fill a template, or return "" if a card is missing."""
    try:
        return fill(template, cards)
    except KeyError:
        return ""


def binning_template(cards: Cards) -> str:
    """Return a template for a profile's `setting` that gives this file's binning, as 1x2; "" if it states none."""
    names = next((names for names in BINNING_CARDS if all(name in cards for name in names)), ())
    # One card may hold both axes, as "1 2".
    patterns = (r"^\D*(\d+)", r"^\D*\d+(?:\.0*)?[^\d.]+(\d+)")
    return "x".join(
        f"{{{name}:{pattern}}}" for name in names for pattern in patterns if re.search(pattern, text_of(cards[name]))
    )


def _filled(file: FitsFile, profile: Profile, template: str, cards: Cards) -> str:
    """Fill a template. Raise `_Unfit` if a card is missing."""
    try:
        return " ".join(fill(template, cards).split())
    except KeyError as missing:
        raise _Unfit(f"{file.path}: no {missing.args[0]} card, which the {profile.name} profile needs") from None


def _reading(template: str, cards: Cards) -> float | None:
    """Return a sensor's value by its template, or None if it has none. Dead sensors read ±9999 or the like."""
    value = number(_optional(template, cards))
    return None if value is None or (re.fullmatch(r"-?9{3,}(\.[09]*)?", str(value)) and value != 999) else value
