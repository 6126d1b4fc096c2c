"""Read tables that start with a "Byte-by-byte Description", as the CDS and the AAS journals publish them."""

import re
from dataclasses import dataclass
from pathlib import Path

from ...errors import FileError

_START = re.compile(r"^\W*byte-by-byte description", re.IGNORECASE | re.MULTILINE)
_RULE = re.compile(r"\s*[-=]{20,}\s*")
_FIELD = re.compile(r"\s*(\d+)(?:\s*-\s*(\d+))?\s+([AIFED])\d+(?:\.\d+)?\s+(\S+)\s+(\S+)\s*(.*)")
_LENGTHS = {"0.1nm": "å", "10-10m": "å", "aa": "å", "angstrom": "å", "å": "å", "nm": "nm", "um": "um"}


@dataclass(frozen=True)
class Field:
    """One column of a table, as its byte-by-byte description gives it."""

    place: slice
    is_number: bool
    unit: str
    label: str
    explanation: str

    @property
    def name(self) -> str:
        """The label, with what the description adds to it: "lam (wavelength, vacuum, nm)"."""
        label, about, length = self.label.lower(), self.explanation.lower(), _LENGTHS.get(self.unit.lower())
        if label.startswith("e_") or re.search(r"uncertaint|error", about):
            words = ["uncertainty", length or self.unit] if length or self.unit == "m/s" else []
        elif length:
            words = ["wavelength", *re.findall(r"\b(air|vacuum)\b", about), length]
        elif self.unit == "cm-1":
            words = ["wavenumber" if re.search(r"wave ?number", about) else "energy", self.unit]
        else:
            words = re.findall(r"\b(log|intensity|strength)", about) if self.is_number else []
        return f"{label} ({', '.join(words)})" if words else label


def described_table(path: Path, text: str) -> tuple[list[str], dict[int, list[str]], str] | None:
    """Parse a table by its byte-by-byte description, or return None if it has none.

    Return the columns' names, the cells of each row by its line number, and the text above the rows.
    """
    if not (start := _START.search(text)):
        return None
    lines = text.split("\n")
    rules = [n for n, line in enumerate(lines) if _RULE.fullmatch(line)]
    last = max((n for n, line in enumerate(lines) if line.strip() and n not in rules), default=0)
    first_row = max((n + 1 for n in rules if n < last), default=0)
    fields = _fields(lines[text.count("\n", 0, start.end()) : first_row])
    rows = {n: line for n, line in enumerate(lines[first_row : last + 1], first_row + 1) if line.strip()}
    if not fields:
        return None
    if len(_START.findall(text)) > 1 or lines[first_row].startswith("(End)"):
        raise FileError(f"{path}: it describes tables, but does not hold one; give the file that has the table")
    numbers = [field.place for field in fields if field.is_number]
    starts, ends = ({getattr(field.place, side) for field in fields} for side in ("start", "stop"))
    # A row that has slipped would lose a digit at the edge of a field, and still look like a number.
    outside = {at.start - 1 for at in numbers if at.start and at.start not in ends}
    outside |= {at.stop for at in numbers if at.stop not in starts}
    for number, line in rows.items():
        if any(re.match(r"[\d.]", line[at : at + 1]) for at in outside) or "\t" in line.rstrip():
            raise FileError(f"{path}: line {number} does not have its columns where the header's bytes put them")
    cells = {number: [line[field.place].strip() for field in fields] for number, line in rows.items()}
    return [field.name for field in fields], cells, "\n".join(lines[:first_row])


def _fields(lines: list[str]) -> list[Field]:
    found: list[list[str]] = []
    for line in lines:
        if field := _FIELD.fullmatch(line):
            found.append(list(field.groups("")))
        elif found and _RULE.fullmatch(line):
            break
        elif found:
            found[-1][-1] += " " + line.strip()
    return [
        Field(slice(int(first) - 1, int(last or first)), form != "A", unit, label, explanation)
        for first, last, form, unit, label, explanation in found
    ]
