"""Tables in text files, however they were saved."""

import codecs
import csv
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import FileError
from ..content import MAX_LINES, MAX_TEXT_BYTES, read_content

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
# A spreadsheet's errors, such as #DIV/0!, are not comments.
_COMMENT = re.compile(r"\s*[\"']?(#(?!N/A|[A-Z/0]+[!?])|//|%|!|\\)")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
MISSING = ("", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none", "indef", "?")


@dataclass(frozen=True, eq=False)
class TextTable:
    path: Path
    names: list[str] | None
    """Lower case. None if there is no header."""
    columns: list[list[str]]
    line_numbers: list[int]
    remarks: str
    """The title and the comments."""

    def numbers(self, column: int, *, strict: bool = False) -> np.ndarray:
        """NaN where a cell is empty. A cell with other text is NaN too, or an error if `strict`."""
        cells = self.columns[column]
        values = np.array([float(c.lower().replace("d", "e")) if _NUMBER.fullmatch(c) else np.nan for c in cells])
        for row in np.flatnonzero(~np.isfinite(values)) if strict else ():
            if cells[row].lower() not in MISSING:
                raise FileError(f"{self.path}: line {self.line_numbers[row]}: {cells[row][:40]!r} is not a number")
        return np.where(np.isfinite(values), values, np.nan)

    def lenient(self, column: int) -> np.ndarray:
        """As `numbers`, with a notice of the cells that hold other text."""
        values = self.numbers(column)
        lost = [cell for cell, value in zip(self.columns[column], values, strict=True) if np.isnan(value)]
        if lost := [cell for cell in lost if cell.lower() not in MISSING]:
            notice = "%s: %d cells of column %d are not used, since they are not numbers, such as %r"
            logging.getLogger("calarchive").info(notice, self.path, len(lost), column + 1, lost[0][:40])
        return values

    def named(self, pattern: str) -> list[int]:
        return [column for column, name in enumerate(self.names or ()) if re.fullmatch(pattern, name)]


def decode(path: Path, content: bytes) -> str:
    if len(content) > MAX_TEXT_BYTES:
        raise FileError(f"{path}: not a FITS file, and larger than the limit of {MAX_TEXT_BYTES // 2**20} MB for text")
    encodings = [encoding for mark, encoding in _MARKS.items() if content.startswith(mark)]
    for zeros, encoding in ((content[1:400:2], "utf-16-le"), (content[0:400:2], "utf-16-be")):
        encodings += [encoding] if zeros.count(0) > 0.6 * len(zeros) else []
    text = content.decode(encodings[0], "replace") if encodings else content.decode("utf-8", "surrogateescape")
    # Numbers are ASCII in every legacy code page, so a wrong guess among them can only misspell a label.
    text, guessed = re.subn(
        "[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    )
    text = text.translate({0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " "}).rstrip("\x1a\x00")
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise FileError(f"{path}: neither a FITS file nor text")
    if guessed:
        logging.getLogger("calarchive").info("%s: not UTF-8; its accents were read as Windows-1252", path)
    return re.sub(r"\r+\n|\r", "\n", text)


def read_text(path: Path) -> str:
    return decode(path, read_content(path, MAX_TEXT_BYTES))


def parse_table(path: Path, text: str) -> TextTable:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if re.search(r"[^\s,;|\"=+-]", line)]
    if len(lines) > MAX_LINES + 1000:
        raise FileError(f"{path}: more than the limit of {MAX_LINES} lines")
    body = [line for _, line in lines if not _COMMENT.match(line)]
    delimiter = _delimiter(body[len(body) // 2 :][:50])
    as_number = _number_reader(
        [cell for line in body[:: len(body) // 200 + 1] for cell in _split(path, line, delimiter)]
    )
    header: list[list[str]] = []
    rows, numbers, remarks = [], [], []
    for number, line in lines:
        comment = _COMMENT.match(line)
        cells = _split(path, line[comment.end() :] if comment else line.partition(" #")[0], delimiter)
        cells = list(map(as_number, cells))
        if not comment and _is_data(cells):
            if delimiter and re.search(rf'(^|{re.escape(delimiter)}) *"[^"]*$', line) and line.count('"') % 2:
                raise FileError(f"{path}: line {number}: a quoted cell runs on past the end of the line")
            rows.append(cells)
            numbers.append(number)
        elif not rows:
            if not comment and re.match(r"\s*\d{3,}[.,]\d+[^\s\d.,;|]", line):
                raise FileError(f"{path}: line {number}: expected numbers, not {line.strip()[:40]!r}")
            header.append([cell.lower() for cell in cells])
            remarks.append(line)
        elif not comment and [cell.lower() for cell in cells] not in header and number != lines[-1][0]:
            raise FileError(f"{path}: line {number}: expected numbers, not {line.strip()[:40]!r}")
    if not rows:
        raise FileError(f"{path}: no table of numbers in it")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    # A title can start with a number, but does not have the table's columns.
    while len(rows[0]) != width and not all(map(_NUMBER.fullmatch, rows[0])) and len(rows) > 1:
        remarks.append(" ".join(rows.pop(0)))
        numbers.pop(0)
    names = _names(header, width, delimiter)
    for number, row in zip(numbers, rows, strict=True):
        if delimiter and any(row[max(width, len(names or ())) :]):
            raise FileError(f"{path}: line {number} has {len(row)} columns, where the others have {width}")
    width = max(width, len(names or ()))
    columns = [[row[column] if column < len(row) else "" for row in rows] for column in range(width)]
    return TextTable(path, names, columns, numbers, "\n".join(remarks))


def _delimiter(sample: list[str]) -> str | None:
    """None for runs of white space."""
    for mark in ";|\t,":
        if sample and sum(mark in line.strip() for line in sample) >= 0.8 * len(sample):
            # Commas that stand only between digits, in fields that spaces part or in one lone field, are decimal.
            decimal = all(re.fullmatch(r"\s*([^,\s]+\s+)?\d{3,5},\d+(\s+[^\s,]+(,\d+)?)*\s*", line) for line in sample)
            spaced = all(len(line.split()) > 2 and not re.search(r"\D,|,\D|,\S*,|\.\d*,", line) for line in sample)
            return None if mark == "," and (decimal or spaced) else mark
    return None


def _split(path: Path, line: str, delimiter: str | None) -> list[str]:
    try:
        if delimiter is None:
            cells = [cell.strip('"') for cell in line.split()]
        else:
            cells = next(csv.reader([line.strip(" |")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise FileError(f"{path}: {error}") from error
    return [cell.strip() for cell in cells]


def _number_reader(sample: list[str]) -> Callable[[str], str]:
    """From a file's way of writing numbers to Python's. 1,234 alone could be either; the file's other numbers tell."""
    commas, points = (
        sum(
            bool(re.fullmatch(rf"[-+\d.,' ]*{mark}\d+", cell)) * (0.01 if _GROUPED.fullmatch(cell) else 1)
            for cell in sample
        )
        for mark in (",", r"\.")
    )
    decimal, group = (",", r"[.' ]") if commas > points else (".", "[,' ]")
    form = re.compile(rf"'?[+-]?(\d*|\d{{1,3}}({group}\d{{3}})+)({re.escape(decimal)}\d*)?([eE][+-]?\d+)?")
    return lambda cell: re.sub(group, "", cell).replace(decimal, ".") if form.fullmatch(cell) else cell


def _is_data(cells: list[str]) -> bool:
    """A number first, or after a species; and not a sentence that happens to hold one."""
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell.lower() not in MISSING]
    decimal = any(_NUMBER.fullmatch(cell) and "." in cell for cell in cells[:3])
    if not numeric:
        return False
    if numeric[0]:
        return decimal or 2 * sum(numeric) >= len(numeric)
    return (2 * sum(numeric) >= len(numeric) and sum(numeric) > 1) or (
        decimal and bool(re.fullmatch(r"\w\w?[ _]?[IV\d]*|\??|\w{,6}", cells[0]))
    )


def _names(header: list[list[str]], width: int, delimiter: str | None) -> list[str] | None:
    """The last line above the data that has a name for each column, with a line of units below it joined on."""
    units: list[str] = []
    for cells in reversed(header[-4:]):
        if delimiter is None:
            cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(cells))
        filled = [cell for cell in cells if cell]
        fits = len(cells) == width if delimiter is None else len(cells) >= width - 1
        if not fits or 2 * len(filled) < width - 1 or _is_data(cells):
            continue
        if not units and all(
            re.fullmatch(r"[(\[].*|å|aa?|nm|[uµμ]m|px|pixels|adu|-+|angstroms?|(k?m/)?s|counts|1", cell)
            for cell in filled
        ):
            units = cells
            continue
        cells = cells + [""] * (width - len(cells))
        units = units + [""] * len(cells)
        return [f"{name} {unit}".strip() for name, unit in zip(cells, units, strict=False)]
    return None
