"""Plain words for the names that the archive stores, and for the messages that it writes for the command line."""

import re

CHECKS = {
    "lines": "Number of fitted lines",
    "significance_sigma": "Matches above chance [σ]",
    "worst_region_sigma": "Matches above chance in the worst region [σ]",
    "left_out_scatter_fwhm": "Scatter of the lines [line widths]",
    "weak_lines_sigma": "Weak lines' matches above chance [σ]",
    "overlap_scatter_fwhm": "Disagreement where orders overlap [line widths]",
    "coverage": "Share of the bright peaks that have wavelengths",
    "gas_only_share": "Share of the brightest peaks that match",
    "monotonic": "Least dispersion, over its row's mean",
    "pattern_fwhm": "Pattern in the residuals [line widths]",
    "brightness_fwhm": "Shift with a line's brightness [line widths]",
    "order_offset": "Distance of m0 from a whole number",
    "row_slip_modes": "Slip of a row against the others [modes]",
}
DECISIONS = {
    "flag": "flagged as bad",
    "unflag": "flag taken off",
    "accept": "accepted",
    "withdraw": "withdrawn",
    "refile": "filed again",
    "resolve": "solved again",
    "ingest": "ingested with options",
    "sort": "told what kind of frame it is",
    "undo": "an earlier decision undone",
}
MEANINGS = {
    "accepted": "It passed its checks, and can be chosen for science frames.",
    "suspect": "It is not chosen for science frames, unless a later arc agrees with it or someone accepts it.",
    "flagged": "It was marked as bad, and is never chosen for science frames.",
    "rejected": "The frame was not solved, so it has no wavelengths.",
    "withdrawn": "Its frame was taken out of use, so it is not chosen for science frames.",
    "replaced": "Its frame has since been solved or filed again, so it is no longer chosen.",
}
SENSORS = {"temperature_c": "temperature [°C]", "pressure_hpa": "pressure [hPa]"}
# Each pattern fits only the archive's own wording, so that what a user wrote stays as it is.
_CHECK = rf"\((?:{'|'.join(CHECKS)}) is ([^,]*), limit ([^)]*)\)"
_REWRITTEN = {
    rf"^((?:rejected: )?failed at .*){_CHECK}": r"\1(\2, where the limit is \3)",
    r"^(further away than \S+ h) \(--max-age\)$": r"\1, the greatest age that you gave",
    r"^(taken after the frame) \(--before\)$": r"\1, and you asked for earlier arcs only",
    r"^(a \w+ of this arc has not been carried out yet); calarchive redo finishes it$": r"\1",
}


def in_words(message: str) -> str:
    """Return a message without the names of checks and of command-line options."""
    for pattern, words in _REWRITTEN.items():
        message = re.sub(pattern, words, message)
    return message
