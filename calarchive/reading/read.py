"""Read one file as a `Frame`."""

import hashlib
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import FileError
from ..options import ReadOptions
from ..times import as_time
from .content import read_content
from .fitsfile import FitsFile, Location, is_fits
from .frame import UNKNOWN, Cards, Channel, FluxArray, Frame
from .layout import Layout, NoSpectra, infer_layout, load
from .metadata import LIGHT_CARDS, classify_light, number, read_timing
from .profile import ChannelRule, Profile, fill, matches, own_profiles, shipped

FITS_NAME = re.compile(r".*\.(fits?|fts|fz|ech|fits\.S)(\.gz|\.fz)?", re.IGNORECASE)
TABLE_NAME = re.compile(r".*\.(csv|tsv)(\.gz)?", re.IGNORECASE)
# For a file that no profile knows.
GENERIC = Profile("", {}, "{INSTRUME|E_INSTRUMENT|INST|''}", (ChannelRule("", None, {}, slice(None), {}, "", "", ""),))


class _Unfit(FileError):
    """A profile knows the instrument, but not this kind of file."""


def read_frame(path: str | Path, options: ReadOptions | None = None) -> Frame:
    """Read a FITS file of extracted orders, or a text table of measured lines."""
    path, options = Path(path), options or ReadOptions()
    return parse_frame(path, read_content(path), options, own_profiles(options.profiles))


def parse_frame(path: Path, content: bytes, options: ReadOptions, own: list[Profile]) -> Frame:
    """Touches no file, so it can run on another machine."""
    instrument, given_time = options.instrument, None if options.observed_at is None else as_time(options.observed_at)
    sha256 = hashlib.sha256(content).hexdigest()
    if is_fits(content):
        frame = _from_fits(FitsFile(path, content), sha256, options.hdu, own)
    elif FITS_NAME.fullmatch(path.name):
        raise FileError(f"{path}: not a FITS file (it does not start with SIMPLE)")
    else:
        from .linetable import read_line_table

        peaks = read_line_table(path, content)
        # Rows before the first that has a line may not exist at all, as when the column holds order numbers.
        rows = np.arange(peaks.row.min(), peaks.shape[0])
        own_rows = replace(peaks, row=peaks.row - rows[0], shape=(len(rows), peaks.shape[1]))
        channel = Channel("", "", FluxArray("table", peaks.shape, peaks=own_rows), rows, UNKNOWN)
        frame = Frame(path, sha256, None, None, None, (channel,))
    notes = list(frame.notes)
    if instrument and frame.instrument and instrument != frame.instrument:
        notes.append(f"the header names the instrument ({frame.instrument}), so --instrument was not used")
    if given_time and frame.observed_at:
        notes.append("the header has a time, so --observed-at was not used")
    if options.as_arc:
        channels = (replace(each, light=UNKNOWN) if each.rows.size else each for each in frame.channels)
        frame = replace(frame, channels=tuple(channels))
    name = frame.instrument or " ".join((instrument or "").split()) or None
    return replace(frame, instrument=name, observed_at=frame.observed_at or given_time, notes=tuple(notes))


def _from_fits(file: FitsFile, sha256: str, hdu: str | int | None, own: list[Profile]) -> Frame:
    cards = file.cards | {"@FILE": file.path.name, "@HDUS": " ".join(map(str, file.names))}
    profile = next((each for each in (*own, *shipped()) if matches(each.match, cards)), GENERIC)
    try:
        return _by_profile(file, sha256, hdu, profile, cards)
    except _Unfit as error:
        if profile in own:
            raise
        # Another pipeline's files of the same instrument. Their setups are named differently, so the two never mix.
        frame = _by_profile(file, sha256, hdu, GENERIC, cards)
        return replace(frame, notes=(str(error).removeprefix(f"{file.path}: "), *frame.notes))


def _by_profile(file: FitsFile, sha256: str, hdu: str | int | None, profile: Profile, cards: Cards) -> Frame:
    timing = read_timing(cards, profile.time)
    channels, temperature, notes = _channels(file, profile, cards, None if hdu is None else Location.parse(hdu))
    pressure = _reading(profile.pressure, cards)
    instrument = _filled(file, profile, profile.instrument, cards)
    if profile is GENERIC and instrument:
        notes.insert(0, f"read without a profile; the instrument is taken to be {instrument!r}")
    return Frame(
        file.path,
        sha256,
        profile.name or None,
        instrument or None,
        timing.middle,
        tuple(channels),
        timing.exposure_s,
        temperature,
        None if pressure is None else pressure * profile.hpa_per_unit,
        file.cards,
        (*notes, *timing.notes),
        (*profile.time.start, *profile.time.middle),
    )


def _channels(
    file: FitsFile, profile: Profile, cards: Cards, hdu: Location | None
) -> tuple[list[Channel], float | None, list[str]]:
    channels, temperature = [], None
    notes: list[str] = []
    arrays: dict[Layout, FluxArray] = {}
    for rule in profile.channels:
        if not matches({name: value for name, value in rule.when.items() if name != "@ROWS"}, cards):
            continue
        layout = rule.layout
        if layout is not None and file.array(layout.flux) is None and len(profile.channels) > 1:
            continue  # a fibre that this mode does not have
        light, evidence = _light(rule, profile, cards)
        try:
            if layout is None or (hdu is not None and len({each.layout for each in profile.channels}) == 1):
                layout, notes = infer_layout(file, hdu)
            array = arrays[layout] = arrays.get(layout) or load(file, layout)
        except NoSpectra as found:
            return [_without_spectra(*found.args)], None, []
        except FileError as error:
            if light in ("arc", UNKNOWN):
                raise
            # A raw flat or an empty bias is no more an arc than an extracted one, and as little an error.
            channels.append(_without_spectra(light, evidence, str(error)))
            continue
        rows = _rows(file, rule, layout, array)
        if len(rows) and matches(rule.when, cards | {"@ROWS": array.shape[0]}):
            setting = _binning(cards) if profile is GENERIC else _filled(file, profile, rule.setting, cards)
            channels.append(Channel(_filled(file, profile, rule.name, cards), setting, array, rows, light, evidence))
            temperature = _reading(rule.temperature_c, cards) if temperature is None else temperature
    if not channels:
        raise _Unfit(f"{file.path}: it has none of the {profile.name} profile's channels")
    names = [channel.name for channel in channels if channel.rows.size]
    if len(set(names)) < len(names):
        raise FileError(f"{file.path}: the {profile.name} profile gives two of its channels the same name")
    return channels, temperature, notes


def _without_spectra(light: str, evidence: str, unreadable: str = "") -> Channel:
    return Channel("", "", FluxArray("", (0, 0)), np.arange(0), light, evidence, unreadable)


def _rows(file: FitsFile, rule: ChannelRule, layout: Layout, array: FluxArray) -> np.ndarray:
    keep = np.ones(array.shape[0], bool)
    for column, wanted in rule.select.items():
        values = file.array(Location(layout.flux.hdu, column.upper()))
        keep &= values == wanted if values is not None and values.shape == keep.shape else False
    return np.flatnonzero(keep)[rule.rows]


def _light(rule: ChannelRule, profile: Profile, cards: Cards) -> tuple[str, str]:
    try:
        text = fill(rule.light, cards)
    except KeyError:
        text = ""
    if text:
        return classify_light(text, profile.lights), f"the header says {text}"
    said = {name: cards[name] for name in LIGHT_CARDS if name in cards}
    evidence = ", ".join(f"{name} = {value}" for name, value in said.items())
    return classify_light(" ; ".join(map(str, said.values()))), evidence


def _binning(cards: Cards) -> str:
    for template in ("{CCDSUM}", "{BINNING}", "{XBINNING} {YBINNING}", "{CCDBINX} {CCDBINY}", "{CCDXBIN} {CCDYBIN}"):
        try:
            return "x".join(re.findall(r"\d+", re.sub(r"\.0*\b", "", fill(template, cards))))
        except KeyError:
            continue
    return ""


def _filled(file: FitsFile, profile: Profile, template: str, cards: Cards) -> str:
    try:
        return " ".join(fill(template, cards).split())
    except KeyError as missing:
        raise _Unfit(f"{file.path}: no {missing.args[0]} card, which the {profile.name} profile needs") from None


def _reading(template: str, cards: Cards) -> float | None:
    """A sensor's value. Dead sensors read ±9999 or the like."""
    try:
        value = number(fill(template, cards))
    except KeyError:
        return None
    return None if value is None or (re.fullmatch(r"-?9{3,}(\.[09]*)?", str(value)) and value != 999) else value
