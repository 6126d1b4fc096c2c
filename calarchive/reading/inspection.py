"""Show how a file would be read, and draft an instrument profile for it."""

import json
import re
from pathlib import Path
from typing import Any

from ..errors import FileError
from ..options import BLAZE_ONLY, USES, ReadOptions
from .content import read_content
from .fits.file import FitsFile, Location, is_fits
from .fits.layout import infer_layout
from .frame import RAW, Channel, Frame
from .headers.metadata import LIGHT_CARDS, number
from .headers.setting_cards import VAGUE, SettingCards, shown
from .profiles.profile import ARRAYS, own_profiles
from .profiles.reader import binning_template
from .read import parse_frame, read_frame

NAME_CARDS = ["INSTRUME", "INSTRUM", "DETECTOR", "TELESCOP"]


def inspect_file(path: str | Path, *, reading: ReadOptions | None = None) -> list[dict[str, Any]]:
    """Describe how each channel of a file would be read, without solving or storing anything.

    Args:
        path: A FITS file, raw or extracted, or a text table of measured lines.
        reading: Options for reading it, such as the HDU and your own profiles.

    Returns:
        A dictionary for each channel, with these keys:

        - `file`, `profile` (None if none fits), `setup` and `channel`: their names.
        - `observed_at` (mid-exposure, in UTC), `exposure_s`, `lamp`, `temperature_c`, `pressure_hpa`: None if unknown.
        - `light`: what lit the channel, such as "arc", "flat", "science" or "unknown".
        - `flux`: where the array is in the file. `rows` and `pixels`: the channel's size.
        - `raw`: True for a raw frame. `transposed`: True if the file holds the array as (pixels, rows).
        - `with`: which of "error", "mask" and "blaze" come with the flux.
        - `setting_cards`: "NAME = value" for each card that seems to give the spectrograph's setting.
        - `action`: what an ingest would do. It is "solve"; or it begins with "refuse", "keep", "skip" or "calibrate
            with apply", and gives the reason.
        - `assumed`: notes on what was assumed in reading the file.

    Raises:
        FileError: The file or a profile cannot be read or understood.
    """
    frame = read_frame(path, reading)
    cards = SettingCards(frame.header, frame.path, frame.setting_cards)
    try:
        frame.identified()
        refusal = None
    except FileError as error:
        refusal = f"refuse: {str(error).removeprefix(f'{frame.path}: ')}"
    return [
        {
            "file": str(frame.path),
            "profile": frame.profile,
            "setup": frame.setup(channel),
            "channel": channel.name,
            "observed_at": frame.observed_at,
            "exposure_s": frame.exposure_s,
            "light": channel.light,
            "flux": channel.array.location,
            "rows": len(channel.rows),
            "pixels": channel.array.shape[1],
            "raw": channel.array.raw is not None,
            "transposed": channel.array.transposed,
            "with": [name for name in ("error", "mask", "blaze") if getattr(channel.array, name) is not None],
            "lamp": frame.lamp,
            "setting_cards": [f"{name} = {shown(cards.values[name])}" for name in cards.kinds],
            "temperature_c": frame.temperature_c,
            "pressure_hpa": frame.pressure_hpa,
            "action": (refusal or "solve") if channel.may_be_arc else _use_of(channel, refusal),
            "assumed": list(frame.notes),
        }
        for channel in frame.channels
    ]


def _use_of(channel: Channel, refusal: str | None) -> str:
    """Return the `action` of a channel that is not an arc. `refusal` is why the frame would be refused, if at all."""
    said = f"{channel.light} ({channel.light_evidence})"
    if channel.light == "science":
        return f"calibrate with apply: {said}"
    if channel.is_night_frame:
        return refusal or f"keep: {said}; {USES[channel.light] if channel.array.raw else BLAZE_ONLY}"
    return f"skip: {said}"


def draft_profile(path: str | Path, *, reading: ReadOptions | None = None) -> str:
    """Return a first draft of an instrument profile for a FITS file.

    The draft names the arrays that would be chosen without a profile, and suggests cards for the setting, the light
    source, the temperature and the pressure.

    Args:
        path: A FITS file from the instrument, raw or extracted.
        reading: Options for reading it. `hdu` chooses the flux where several arrays could be it.

    Returns:
        The profile as TOML text. No file is written.

    Raises:
        FileError: The file is not FITS, it or a profile cannot be read, or its flux cannot be identified.
    """
    path, content, reading = Path(path), read_content(Path(path)), reading or ReadOptions()
    if not is_fits(content):
        raise FileError(f"{path}: profiles are for FITS files")
    file = FitsFile(path, content)
    frame = parse_frame(path, content, reading, own_profiles(reading.profiles), file)
    chosen, raw = None if reading.hdu is None else Location.parse(reading.hdu), frame.channels[0].array.raw
    layout = None if raw else infer_layout(file, chosen)[0]
    cards = frame.header
    names = [name for name in NAME_CARDS if name in cards][:1]
    known_by = {name: re.escape(str(cards[name])) for name in names} or {"@FILE": re.escape(frame.path.name)}
    lights = [name for name in LIGHT_CARDS if name in cards]
    values = {"instrument": re.sub("[{}]", "", frame.instrument or "NAME")}
    values |= {name: str(getattr(layout, name)) for name in ARRAYS if getattr(layout, name, None)}
    text = ["# A draft: check it with  calarchive inspect FILE --profile THIS_FILE"]
    text += [f"{key} = {json.dumps(value)}" for key, value in values.items()]
    text += ["# Every card that changes the wavelengths belongs here: binning, grating angle, fibre mode."]
    text += _setting_lines(frame)
    text += [f"light = {json.dumps(' '.join(f'{{{name}|{2 * chr(39)}}}' for name in lights))}"] if lights else []
    for key, word in (("temperature_c", "TEM"), ("pressure", "PRES|BARO")):
        sensors = [name for name, value in cards.items() if re.search(word, name) and number(value) is not None]
        text += [f'# {key} = "{{{name}}}"  # reads {cards[name]}' for name in sensors[:5]]
    text += ["", "[match]", *(f"{json.dumps(name)} = {json.dumps(pattern)}" for name, pattern in known_by.items())]
    return "\n".join(text) + "\n"


def _setting_lines(frame: Frame) -> list[str]:
    """Return the draft's `setting` line, and a comment for each further card that may belong in it.

    A card with a fractional value may jitter, and a profile would make a setup of each value. So it is only suggested.
    """
    found = SettingCards(frame.header, frame.path, frame.setting_cards)
    names = [name for name in found.kinds if name in frame.header]
    steady = [name for name in names if found.kinds[name] != VAGUE and not isinstance(frame.header[name], float)]
    parts = [
        binning_template(frame.header) or frame.channels[0].setting.removesuffix(RAW).rstrip("/"),
        *(f"{{{name}}}" for name in steady),
    ]
    lines = [f"setting = {json.dumps('/'.join(filter(None, parts)))}"]
    offered = (
        "# Add {{{}}} if it is a setting and does not jitter (it reads {}). "
        "If it jitters, leave it out: the archive groups the arcs by its value."
    )
    return lines + [offered.format(name, frame.header[name]) for name in names if name not in steady]
