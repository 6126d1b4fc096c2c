"""Calibrate science frames: read, select, extract, check, write and record."""
