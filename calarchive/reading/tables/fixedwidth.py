"""Split fixed-width tables, in which a cell may be empty, or so full that it touches the one before."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

Place = tuple[int, int]
"""Where a number ends in its line, and how many decimals it has."""

_DIGITS = re.compile(r"(?<!\S)[-+\d.,]+(?!\S)")
_ONE_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")
# Fewer rows than this do not show where a column ends.
MIN_ROWS = 3
# A longer line is not of a table that was laid out for the eye.
MAX_WIDTH = 1000
ELEMENT, STAGE = r"[A-Z][a-z]?", r"I{1,3}|IV|V"


def part_touching_numbers(lines: list[str]) -> list[str]:
    """Return the lines with a space put between numbers that have run together.

    Fortran's F9.4,F8.2 writes 844.7704 and 24263.18 as `844.770424263.18`. The other rows show where to cut.
    """
    if any("\t" in line or len(line) > MAX_WIDTH for line in lines):
        return lines
    neighbours = _neighbours(lines[:: len(lines) // 2000 + 1])
    if not neighbours:
        return lines
    cuts = [{cut for run in _DIGITS.finditer(line) for cut in _cuts(run, neighbours)} for line in lines]
    for cut in sorted(set().union(*cuts), reverse=True):
        # Every row gets the space, so that the columns stay in line.
        lines = [
            f"{line[:cut]} {line[cut:]}" if cut in own or " " in line[cut - 1 : cut + 1] else line
            for line, own in zip(lines, cuts, strict=True)
        ]
    return lines


def _place(number: re.Match[str]) -> Place:
    return number.end(), len(re.sub(r".*[.,]|^[^.,]*$", "", number[0]))


def _neighbours(lines: list[str]) -> dict[Place, Place]:
    """Map the place of each right-aligned column of numbers to that of the column before it."""
    pairs: Counter[tuple[Place, Place]] = Counter()
    padded = set()
    for line in lines:
        for left, right in pairwise(_DIGITS.finditer(line)):
            if (gap := line[left.end() : right.start()]).isspace():
                pairs[pair := (_place(left), _place(right))] += 1
                padded |= {pair} if len(gap) > 1 or right[0].count(".") else set()
    return {
        right: left
        for (left, right), count in pairs.items()
        if count >= max(MIN_ROWS, 0.3 * len(lines)) and (left, right) in padded
    }


def _cuts(run: re.Match[str], neighbours: dict[Place, Place]) -> list[int]:
    """Return the positions at which to cut a run of digits; none unless each piece has the form of its column."""
    place = _place(run)
    cuts: list[int] = []
    if _ONE_NUMBER.fullmatch(run[0]) and place not in neighbours:
        place = (run.end(), 0)  # a whole number may have run into the decimals before it
    while True:
        before = neighbours.get(place)
        start = before[0] if before and before[0] > run.start() else run.start()
        form = r"[-+]?(0|[1-9]\d*)" + (rf"[.,]\d{{{place[1]}}}" if place[1] else "")
        if not re.fullmatch(form, run.string[start : place[0]]):
            return []
        if before is None or start == run.start():
            return cuts
        cuts.append(start)
        place = before


def cells_by_place(lines: list[str]) -> list[list[str]]:
    """Split each line into cells, with an empty cell wherever it leaves blank a column that other lines fill."""
    if any("\t" in line or len(line) > MAX_WIDTH for line in lines):
        return [line.split() for line in lines]
    filled = np.zeros(max(map(len, lines)) + 2, bool)
    for start, end in {word.span() for line in lines for word in re.finditer(r"\S+", line)}:
        filled[start + 1 : end + 1] = True
    spans = np.flatnonzero(np.diff(filled)).reshape(-1, 2).tolist()
    rows: list[list[str]] = [[] for _ in lines]
    for start, end in spans:
        words = [line[start:end].split() for line in lines]
        if len(set(map(len, filter(None, words)))) > 1:  # such as "Th I" above "blend"
            joined = (re.sub(rf"\b({ELEMENT}) ({STAGE})(?!\S)", r"\1\2", line[start:end]) for line in lines)
            words = [text.split() for text in joined]
        most = max(map(len, words))
        # Free text at the end of a few rows is no column.
        width = most if end != spans[-1][1] or most == 1 else 0
        for row, cells in zip(rows, words, strict=True):
            row += cells + [""] * (width - len(cells))
    return rows
