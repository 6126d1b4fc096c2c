"""Instrument profiles: the shipped ones, their format, and reading a file by one."""
