"""Imported by the process that the workers are forked from, so that what they all need is loaded only once."""

import gc
import signal

# Ctrl-C reaches every process of the group, and is the parent's alone to handle.
signal.signal(signal.SIGINT, signal.SIG_IGN)
gc.set_threshold(200_000)

from . import examining  # noqa: E402, F401
from .solver import LineList, pipeline  # noqa: E402, F401

LineList.thar()
