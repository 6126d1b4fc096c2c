"""Merge a calibrated frame's orders into one spectrum, and make the header cards that describe it."""
