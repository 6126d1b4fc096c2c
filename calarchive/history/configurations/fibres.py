"""Name the channels of files that have a fibre in each HDU, and no profile.

The first HDU to be ingested has the setup that the header names, for good. Each other one gets a channel of its own,
named after it.
"""

from dataclasses import replace

from ...reading.frame import Channel, Frame
from ...store.database import Transaction
from ...store.setups import all_setups, first_location, setup_named


def as_filed(tx: Transaction, frame: Frame, channel: Channel) -> Channel:
    """Return an arc's channel as it is to be filed: named after its HDU if it is not the setup's first fibre."""
    if channel.beside and _setups_own(tx, frame, channel) in channel.beside:
        return _named(channel)
    return as_known(tx, frame, channel)


def as_known(tx: Transaction, frame: Frame, channel: Channel) -> Channel:
    """Return the channel named after its HDU if arcs have been filed under that name, and otherwise unchanged."""
    setup = setup_named(tx, frame.setup(_named(channel))) if _is_plain(frame, channel) else None
    return _named(channel) if setup and setup.channel == channel.array.location else channel


def other_fibre(tx: Transaction, frame: Frame, channel: Channel) -> str | None:
    """Return the location of the array that the setup's arcs were read from, if it may be another fibre.

    It may be if it is not this channel's array, and either the file has it too or the instrument is known to have
    several fibres. Otherwise return None.
    """
    if not _is_plain(frame, channel) or (location := _setups_own(tx, frame, channel)) in (None, channel.array.location):
        return None
    place = ((frame.instrument or "").casefold(), channel.setting)
    fibres = [each for each in all_setups(tx).values() if (each.instrument.casefold(), each.setting) == place]
    return location if location in channel.beside or any(each.channel for each in fibres) else None


def _is_plain(frame: Frame, channel: Channel) -> bool:
    """Return whether a channel is an unnamed, already extracted spectrum that was read with no profile."""
    return not (frame.profile or channel.name or channel.array.raw or channel.array.extraction)


def _setups_own(tx: Transaction, frame: Frame, channel: Channel) -> str | None:
    """Return the location in its file of the first arc that was filed under this channel's setup, or None."""
    return first_location(tx, setup.id) if (setup := setup_named(tx, frame.setup(channel))) else None


def _named(channel: Channel) -> Channel:
    return replace(channel, name=channel.array.location, beside=())
