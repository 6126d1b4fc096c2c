"""Figures, drawn with matplotlib, which is an extra."""

from importlib.util import find_spec

from ..errors import CalarchiveError

if find_spec("matplotlib") is None:
    raise CalarchiveError("plots need matplotlib, which the plot extra of calarchive installs")
