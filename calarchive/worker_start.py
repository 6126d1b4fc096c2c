"""Imported by the process that the workers are forked from, so that what they all need is loaded only once."""

import gc

from . import examining  # noqa: F401
from .solver import LineList, pipeline  # noqa: F401

LineList.thar()
gc.freeze()  # so that no worker searches, and thereby copies, what they share
