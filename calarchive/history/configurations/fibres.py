"""Files with a fibre in each HDU, and no profile. The first HDU to be ingested has the setup that the header names.
Each other one gets a channel of its own, named after it."""

from dataclasses import replace

from ...reading.frame import Channel, Frame
from ...store.database import Transaction
from ...store.setups import source_in_use


def as_filed(tx: Transaction, frame: Frame, channel: Channel) -> Channel:
    """An arc's channel, with its name."""
    return _named(channel) if other_fibre(tx, frame, channel) else as_known(tx, frame, channel)


def as_known(tx: Transaction, frame: Frame, channel: Channel) -> Channel:
    """A science frame's, named if there are arcs of that name."""
    return _named(channel) if channel.beside and source_in_use(tx, frame.setup(_named(channel))) else channel


def other_fibre(tx: Transaction, frame: Frame, channel: Channel) -> str | None:
    """The array that its setup's arcs were read from, if that is another one of this file's."""
    source = source_in_use(tx, frame.setup(channel)) if channel.beside else None
    return source if source in channel.beside else None


def _named(channel: Channel) -> Channel:
    return replace(channel, name=channel.array.source, beside=())
