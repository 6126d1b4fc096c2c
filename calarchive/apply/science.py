"""Read a science frame, and say what each of its channels needs from the archive."""

from dataclasses import dataclass, replace
from datetime import datetime

from ..errors import BadRequest, ContentNeeded, FileError, NoAnswer
from ..history.configurations.setups import one_setup, setup_for_science
from ..masters.cameras import camera_of
from ..masters.content import sound_content
from ..named import File
from ..options import Rules
from ..reading.fits.file import FitsFile, is_fits
from ..reading.frame import Channel, Frame
from ..reading.headers.setting_cards import SettingCards
from ..reading.profiles.profile import Profile, matches
from ..reading.profiles.reader import matched_cards
from ..reading.read import parse_frame
from ..store.database import Database, Transaction
from ..store.frames import station_of
from ..store.rows import Needs
from .choice import NoCalibration
from .reference import reference_channel
from .request import Request


@dataclass(frozen=True, eq=False)
class Science:
    """A science frame, as read."""

    frame: Frame
    content: bytes
    file: FitsFile | None
    request: Request
    warnings: tuple[str, ...] = ()
    tried_profiles: tuple[str, ...] = ()
    """The hashes of all the profiles that could have been used to read the frame."""

    @classmethod
    def read(cls, database: Database, sent: File, request: Request, rules: Rules) -> "Science":
        """Read a frame. Of several profiles in the archive that match it, that of the nearest arc is used."""
        if (content := sent.content) is None:
            with database.reading() as tx:  # it may be a calibration frame, among the others of its night
                content = sound_content(tx, sent.sha256)
        if content is None:
            raise ContentNeeded(f"{sent.path}: the archive has no copy of it")
        file = FitsFile(sent.path, content) if is_fits(content) else None
        cards = matched_cards(file, request.reading.hdu) if file else {}

        def in_force(near: datetime | None) -> list[Profile]:
            with database.reading() as tx:
                return request.profiles.for_science(tx, rules.replayed_at, near)

        def matching(profiles: list[Profile]) -> list[Profile]:
            return [each for each in profiles if file and matches(each.match, cards)]

        frame = parse_frame(sent.path, content, request.reading, own := matching(tried := in_force(None)), file)
        if sum(each.from_archive for each in own) > 1 and (nearest := matching(in_force(frame.observed_at))) != own:
            frame = parse_frame(sent.path, content, request.reading, own := nearest, file)
        unused = [each for each in own if each in request.profiles.of_host and each != own[0] and own[0].from_archive]
        said = "it was read by the archive's profile {}, and not by this host's {}; --profile overrides that"
        frame = replace(frame, instrument=frame.instrument or request.setup, place=sent.place)
        warnings = tuple(said.format(own[0].name, each.name) for each in unused[:1])
        return cls(frame, content, file, request, warnings, tuple(each.sha256 for each in tried))

    def channels(self) -> list[Channel]:
        """Return the channels to calibrate: the named ones, or else all that have light."""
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
        """Return what a channel needs from the archive: its setup, and any camera, blaze or reference fibre.

        Raise `NoCalibration` if its setup cannot be determined.
        """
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
        station = station_of(frame)
        if channel.array.raw:
            return Needs(setup, camera=camera_of(frame), station=station, wants_blaze=True)
        fibre = reference_channel(frame, channel) if rules.simultaneous else None
        own = Needs(setup, station=station, wants_blaze=channel.array.blaze is None and not channel.source)
        return replace(own, reference_setup=frame.setup(fibre), reference_light=fibre.light) if fibre else own
