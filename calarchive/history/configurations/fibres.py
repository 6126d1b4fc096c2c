"""Files with a fibre in each HDU, and no profile. The first HDU to be ingested has the setup that the header names, for
good. Each other one gets a channel of its own, named after it."""

from dataclasses import replace

from ...reading.frame import Channel, Frame
from ...store.database import Transaction
from ...store.setups import all_setups, first_location, setup_named


def as_filed(tx: Transaction, frame: Frame, channel: Channel) -> Channel:
    """An arc's channel, with its name."""
    if channel.beside and _setups_own(tx, frame, channel) in channel.beside:
        return _named(channel)
    return as_known(tx, frame, channel)


def as_known(tx: Transaction, frame: Frame, channel: Channel) -> Channel:
    """A science frame's, named if arcs have been filed under that name."""
    setup = setup_named(tx, frame.setup(_named(channel))) if _is_plain(frame, channel) else None
    return _named(channel) if setup and setup.channel == channel.array.location else channel


def other_fibre(tx: Transaction, frame: Frame, channel: Channel) -> str | None:
    """The array that its setup's arcs were read from, if that may be another fibre: the file has it too, or the
    instrument is known to have several."""
    if not _is_plain(frame, channel) or (source := _setups_own(tx, frame, channel)) in (None, channel.array.location):
        return None
    place = ((frame.instrument or "").casefold(), channel.setting)
    fibres = [each for each in all_setups(tx).values() if (each.instrument.casefold(), each.setting) == place]
    return source if source in channel.beside or any(each.channel for each in fibres) else None


def _is_plain(frame: Frame, channel: Channel) -> bool:
    return not (frame.profile or channel.name or channel.array.raw or channel.array.extraction)


def _setups_own(tx: Transaction, frame: Frame, channel: Channel) -> str | None:
    return first_location(tx, setup.id) if (setup := setup_named(tx, frame.setup(channel))) else None


def _named(channel: Channel) -> Channel:
    return replace(channel, name=channel.array.location, beside=())
