"""Read a science frame, and say what each of its channels needs from the archive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from ..errors import BadRequest, FileError, NoAnswer
from ..history.configurations.setups import one_setup, setup_for_science
from ..options import ReadOptions, Rules
from ..reading.content import read_content
from ..reading.fits.file import FitsFile, is_fits
from ..reading.frame import Channel, Frame
from ..reading.headers.metadata import chip_temperature_c
from ..reading.headers.readout import readout
from ..reading.headers.setting_cards import SettingCards
from ..reading.profiles.profile import Profile, own_profiles
from ..reading.read import parse_frame
from ..store.database import Transaction
from ..store.rows import Camera, Needs
from .choice import NoCalibration
from .reference import reference_channel


@dataclass(frozen=True)
class Request:
    """What the user says of a science frame."""

    reading: ReadOptions
    setup: str | None = None
    channels: Sequence[str] = ()
    stored_profiles: list[Profile] | None = None
    """In place of the files that `reading` names, for a product that is made again."""

    @cached_property
    def profiles(self) -> list[Profile]:
        return own_profiles(self.reading.profiles) if self.stored_profiles is None else self.stored_profiles


@dataclass(frozen=True, eq=False)
class Science:
    """A science frame, as read."""

    frame: Frame
    content: bytes
    file: FitsFile | None
    request: Request

    @classmethod
    def read(cls, path: Path, request: Request, content: bytes | None = None) -> "Science":
        content = content or read_content(path)
        file = FitsFile(path, content) if is_fits(content) else None
        frame = parse_frame(path, content, request.reading, request.profiles, file)
        return cls(replace(frame, instrument=frame.instrument or request.setup), content, file, request)

    def channels(self) -> list[Channel]:
        """Those that are to be calibrated: the named ones, or else all that have light."""
        path, reading, names = self.frame.path, self.request.reading, self.request.channels
        self.frame.identified()
        channels = [channel for channel in self.frame.channels if channel.rows.size]
        if not channels:
            first = self.frame.channels[0]
            raise FileError(first.unreadable or f"{path}: it holds {first.light}, not spectra ({first.light_evidence})")
        if unknown := set(names) - {channel.name for channel in channels}:
            has = ", ".join(channel.name for channel in channels) or "only one, with no name"
            raise BadRequest(f"{path}: no channel {', '.join(sorted(unknown))}; it has {has}")
        channels = [c for c in channels if (c.name in names if names else c.light != "dark")] or channels
        for option, value in (
            ("--first-order", reading.first_order),
            ("--setup", self.request.setup),
        ):
            if value is not None and len(channels) > 1:
                raise BadRequest(f"{path}: it has several channels, but {option} is for one; name one with --channel")
        if channels[0].array.raw and (reading.mirrored or reading.rows_reversed or reading.first_order):
            raise BadRequest(
                f"{path}: a raw frame is extracted along its arc's orders, so it cannot be turned or renumbered; "
                "leave out --mirrored, --rows-reversed and --first-order"
            )
        return channels

    def needs(self, tx: Transaction, channel: Channel, rules: Rules) -> Needs:
        frame, as_of = self.frame, rules.replayed_at
        cards = SettingCards(frame.header, frame.path, frame.setting_cards)
        try:
            named = self.request.setup
            setup = (
                setup_for_science(tx, frame.setup(channel), cards, as_of)
                if named is None
                else one_setup(tx, named, as_of)
            )
        except NoAnswer as failure:
            raise NoCalibration(f"{frame.path}: {failure}") from None
        if channel.array.raw:
            height, width = channel.array.shape
            camera = Camera(
                frame.setup(channel),
                height,
                width,
                frame.exposure_s,
                chip_temperature_c(frame.header),
                readout(frame.header),
            )
            return Needs(setup, camera=camera)
        fibre = reference_channel(frame, channel) if rules.simultaneous else None
        return Needs(setup, frame.setup(fibre), fibre.light) if fibre else Needs(setup)
