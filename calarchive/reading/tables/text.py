"""Parse tables in text files, whatever their encoding, delimiter and number format."""

import codecs
import csv
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import FileError
from ..content import MAX_LINES, MAX_TEXT_BYTES, read_content
from .cds import described_table
from .fixedwidth import ELEMENT, STAGE, cells_by_place, part_touching_numbers

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
# A spreadsheet's errors, such as #DIV/0!, are not comments.
_COMMENT = re.compile(r"\s*[\"']?(#(?!N/A|[A-Z/0]+[!?])|//|%|!|\\)")
# A row of numbers with a slip in it, which must not pass for a title or a footer.
_MALFORMED = re.compile(r"\s*\d{3,}([.,]\d+[^\s\d.,;|]|\.\d{3,}\.\d)")
_WITH_UNIT = re.compile(r"(.*\d) ?(Å|A|[Aa]ngstroms?|nm|[uμ]m|cm-1|m/s|s|px|pixels?|ADU|adu|counts)")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
MISSING = ("", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none", "indef", "?")


@dataclass(frozen=True, eq=False)
class TextTable:
    """A table from a text file, as columns of strings."""

    path: Path
    names: list[str] | None
    """The columns' names in lower case, or None if there is no header."""
    columns: list[list[str]]
    line_numbers: list[int]
    remarks: str
    """The title and the comments."""

    def numbers(self, column: int, *, strict: bool = False) -> np.ndarray:
        """Return a column as floats, with NaN for a missing value.

        A cell with other text is NaN too, or raises `FileError` if `strict`.
        """
        cells = self.columns[column]
        values = np.array([float(c.lower().replace("d", "e")) if _NUMBER.fullmatch(c) else np.nan for c in cells])
        for row in np.flatnonzero(~np.isfinite(values)) if strict else ():
            if cells[row].lower() not in MISSING:
                raise FileError(f"{self.path}: line {self.line_numbers[row]}: {cells[row][:40]!r} is not a number")
        return np.where(np.isfinite(values), values, np.nan)

    def lenient(self, column: int) -> np.ndarray:
        """Return a column as floats, with NaN for any cell that is no number. Log those that hold other text."""
        values = self.numbers(column)
        lost = [cell for cell, value in zip(self.columns[column], values, strict=True) if np.isnan(value)]
        if lost := [cell for cell in lost if cell.lower() not in MISSING]:
            notice = "%s: %d cells of column %d are not used, since they are not numbers, such as %r"
            logging.getLogger("calarchive").info(notice, self.path, len(lost), column + 1, lost[0][:40])
        return values

    def amounts(self, column: int) -> np.ndarray:
        """Return a column of counts as `lenient` does. Among whole numbers, 2.600 is read as 2600, with a notice."""
        values, cells = self.lenient(column), self.columns[column]
        is_grouped = np.array([bool(_GROUPED.fullmatch(cell)) and "," not in cell for cell in cells])
        others = [cell for cell, is_number in zip(cells, np.isfinite(values) & ~is_grouped, strict=True) if is_number]
        if is_grouped.any() and len(others) >= min(is_grouped.sum(), 5) and not any("." in cell for cell in others):
            notice, first = "%s: in column %d, the point in %r is taken to mark thousands", cells[is_grouped.argmax()]
            logging.getLogger("calarchive").info(notice, self.path, column + 1, first)
            values[is_grouped] = [float(cells[n].replace(".", "")) for n in np.flatnonzero(is_grouped)]
        return values

    def named(self, pattern: str) -> list[int]:
        """Return the indices of the columns whose whole names match a regular expression."""
        return [column for column, name in enumerate(self.names or ()) if re.fullmatch(pattern, name)]


def decode(path: Path, content: bytes) -> str:
    """Return a file's bytes as text with Unix line endings, guessing the encoding.

    Raise `FileError` if the content is binary or too large.
    """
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
    # What a copy from a terminal or a web page brings along: colours, and the fence of a block of code.
    text = re.sub(r"\x1b\[[\d;]*m|^```\w*(?=\r|$)", "", text, flags=re.MULTILINE)
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise FileError(f"{path}: neither a FITS file nor text")
    if guessed:
        logging.getLogger("calarchive").info("%s: not UTF-8; its accents were read as Windows-1252", path)
    return re.sub(r"\r+\n|\r", "\n", text)


def read_text(path: Path) -> str:
    """Read a text file, which may be gzipped, guessing its encoding."""
    return decode(path, read_content(path, MAX_TEXT_BYTES))


def parse_table(path: Path, text: str) -> TextTable:
    """Parse text as a table, working out its delimiter, header and number format. `path` is for messages."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if re.search(r"[^\s,;|\"=+-]", line)]
    if len(lines) > MAX_LINES + 1000:
        raise FileError(f"{path}: more than the limit of {MAX_LINES} lines")
    if described := described_table(path, text):
        labels, by_line, header_text = described
        columns = [list(cells) for cells in zip(*by_line.values(), strict=True)]
        return TextTable(path, labels, columns, list(by_line), header_text)
    body = [line for _, line in lines if not _COMMENT.match(line)]
    delimiter = _delimiter(body[len(body) // 2 :][:50])
    lines = _tidied(path, lines, delimiter)
    body = [line for _, line in lines if not _COMMENT.match(line)]
    as_number = _number_reader(
        [_without_unit(cell) for line in body[:: len(body) // 200 + 1] for cell in _split(path, line, delimiter)]
    )
    rows, header, remarks = _rows(path, lines, delimiter, as_number)
    if delimiter is None and len(set(map(len, rows.values()))) > 1:
        placed = cells_by_place([line.partition(" #")[0] for number, line in lines if number in rows])
        rows = {n: [as_number(cell.strip('"')) for cell in cells] for n, cells in zip(rows, placed, strict=True)}
    width = _usual_width(rows)
    if delimiter is None:
        names = _spaced_names(header, remarks, [row for row in rows.values() if len(row) >= width], width)
    else:
        names = _names(header, width, delimiter)
    for number, row in rows.items():
        if delimiter and any(row[max(width, len(names or ())) :]):
            raise FileError(f"{path}: line {number} has {len(row)} columns, where the others have {width}")
    width = max(width, len(names or ()))
    columns = [[row[column] if column < len(row) else "" for row in rows.values()] for column in range(width)]
    return _with_units_in_names(TextTable(path, names, columns, list(rows), "\n".join(remarks)), as_number)


def _tidied(path: Path, lines: list[tuple[int, str]], delimiter: str | None) -> list[tuple[int, str]]:
    """Return the numbered lines, mended so that each is one row which `_split` can cut.

    Numbers that touch are parted, leading bars are dropped, and quoted cells that span lines are joined.
    """
    body = {number: line for number, line in lines if not _COMMENT.match(line)}
    if delimiter is None:
        parted = dict(zip(body, part_touching_numbers(list(body.values())), strict=True))
        return [(number, parted.get(number, line)) for number, line in lines]
    # A bar that starts every row is a frame. If it starts only some, their first cell is empty.
    if delimiter != "|" or all(
        line.lstrip().startswith("|") for line in body.values() if "|" in line and re.search(r"\d[.,]\d", line)
    ):
        lines = [(number, re.sub(r"^([#\s]*)\|", r"\1", line)) for number, line in lines]
    joined: list[tuple[int, str]] = []
    for number, line in lines:
        if joined and _runs_on(joined[-1][1], delimiter) and number - joined[-1][0] < 10:
            # Between two stray quotes stand rows, which must not vanish into a cell.
            inside = line.partition('"')[0]
            if delimiter not in inside or not _is_data(_split(path, inside.replace(",", delimiter), delimiter)):
                joined[-1] = (joined[-1][0], f"{joined[-1][1]} {line}")
                continue
        joined.append((number, line))
    return joined


def _runs_on(line: str, delimiter: str) -> bool:
    """Return whether a line opens a quoted cell and does not close it."""
    opened = line.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)}) *"[^"]*$', line)
    return bool(opened) and not _COMMENT.match(line)


def _rows(
    path: Path, lines: list[tuple[int, str]], delimiter: str | None, as_number: Callable[[str], str]
) -> tuple[dict[int, list[str]], list[list[str]], list[str]]:
    """Sort the lines into data rows and header.

    Return the cells of each row by its line number, the cells of the lines above the rows, and those lines as text.
    """
    rows: dict[int, list[str]] = {}
    header: list[list[str]] = []
    remarks: list[str] = []
    above: list[tuple[int, list[str]]] = []
    for number, line in lines:
        comment = _COMMENT.match(line)
        cells = _split(path, line[comment.end() :] if comment else line.partition(" #")[0], delimiter)
        cells = list(map(as_number, cells))
        bare = [as_number(_without_unit(cell)) for cell in cells] if delimiter else cells
        is_like_the_last = bool(delimiter and rows) and _is_like(cells, next(reversed(rows.values())))
        if not comment and (_is_data(cells) or _is_data(bare) or is_like_the_last):
            if delimiter and _runs_on(line, delimiter):
                raise FileError(f"{path}: line {number}: a quoted cell runs on past the end of the line")
            rows[number] = cells
        elif not comment and _MALFORMED.match(line):
            raise FileError(f"{path}: line {number}: expected numbers, not {line.strip()[:40]!r}")
        elif not rows:
            header.append([cell.lower() for cell in cells])
            remarks.append(line)
            above = [*above, (number, cells)] if not comment else []
        elif not comment and [cell.lower() for cell in cells] not in header and number != lines[-1][0]:
            raise FileError(f"{path}: line {number}: expected numbers, not {line.strip()[:40]!r}")
    if not rows:
        raise FileError(f"{path}: no table of numbers in it")
    while delimiter and above and _is_like(above[-1][1], next(iter(rows.values()))):
        rows, header, remarks = dict([above.pop()]) | rows, header[:-1], remarks[:-1]
    width = _usual_width(rows)
    # A title can start with a number, but has neither the table's columns nor a number written as the rows' are.
    forms = {_first_decimal(row) for row in rows.values() if len(row) == width} - {None}
    for number, row in list(rows.items())[:-1]:
        if len(row) == width or all(map(_NUMBER.fullmatch, row)) or _first_decimal(row) in forms:
            break
        remarks.append(" ".join(rows.pop(number)))
    return rows, header, remarks


def _usual_width(rows: dict[int, list[str]]) -> int:
    return Counter(map(len, rows.values())).most_common(1)[0][0]


def _first_decimal(row: list[str]) -> str | None:
    """Return the form of a row's first decimal number, such as 0000.000, or None.

    A title that gives a range has words between its numbers, and gives None.
    """
    if any(cell.lower() in ("to", "from", "lines") for cell in row):
        return None
    return next((re.sub(r"\d", "0", cell) for cell in row if re.fullmatch(r"\d+\.\d{2,}", cell)), None)


def _without_unit(cell: str) -> str:
    return found[1] if (found := _WITH_UNIT.fullmatch(cell)) else cell


def _with_units_in_names(table: TextTable, as_number: Callable[[str], str]) -> TextTable:
    """Move a unit that stands in every cell of a column, as in "25 m/s", to the column's name."""
    if table.names is None:
        return table
    names, columns = list(table.names), list(table.columns)
    for column, cells in enumerate(table.columns):
        found = [_WITH_UNIT.fullmatch(cell) for cell in cells if cell.lower() not in MISSING]
        if all(found) and len(units := {each[2].lower() for each in found if each}) == 1:
            names[column] += f" ({units.pop()})"
            columns[column] = [as_number(_without_unit(cell)) for cell in cells]
    return replace(table, names=names, columns=columns)


def _delimiter(sample: list[str]) -> str | None:
    """Return the delimiter of these lines, or None for runs of white space."""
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
            cells = next(
                csv.reader([line.strip(" ").removesuffix("|")], delimiter=delimiter, skipinitialspace=True), []
            )
    except csv.Error as error:
        raise FileError(f"{path}: {error}") from error
    return [cell.strip() for cell in cells]


def _number_reader(sample: list[str]) -> Callable[[str], str]:
    """Return a function that rewrites a number from the file's format to Python's.

    In 1,234 alone, the comma could mark decimals or thousands. The sample of the file's cells tells which.
    """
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
    """Return whether a line is a data row: a number first or after a species, and not just a sentence with one."""
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell.lower() not in MISSING]
    decimal = any(_NUMBER.fullmatch(cell) and "." in cell for cell in cells[:3])
    if not numeric:
        return False
    if numeric[0]:
        return decimal or 2 * sum(numeric) >= len(numeric)
    return (2 * sum(numeric) >= len(numeric) and sum(numeric) > 1) or (
        decimal and bool(re.fullmatch(r"\w\w?[ _]?[IV\d]*|\??|\w{,6}", cells[0]))
    )


def _is_like(cells: list[str], row: list[str]) -> bool:
    """Return whether a line has a row's columns, with a number or nothing wherever that has a number."""
    below = [cell for cell, above in zip(cells, row, strict=False) if _NUMBER.fullmatch(above)]
    numbers = [
        bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell)) for cell in below if cell.lower() not in MISSING
    ]
    return len(cells) == len(row) and bool(numbers) and all(numbers)


def _spaced_names(header: list[list[str]], lines: list[str], rows: list[list[str]], width: int) -> list[str] | None:
    """Return the column names of a table that spaces divide, or None.

    Spaces may also stand within a name ("Rel. int.") or a cell ("Th I").
    """
    wide = [re.sub(r"(?<=\S) (?=\S)", "\xa0", line.strip(" #%!").lower()).split(" ") for line in lines[: len(header)]]
    stages = [
        column for column in range(1, width) if are_stages(*([row[n] for row in rows] for n in (column - 1, column)))
    ]
    for cells, unnamed in ((header, []), (header, stages), (wide, []), (wide, stages)):
        if names := _names(cells, width - len(unnamed), None):
            # A title may have as many words as that by chance.
            if (unnamed or cells is wide) and not re.search(r"wave|lam(?!p)|λ|ritz|\bwl|pix", " ".join(names)):
                continue
            for column in unnamed:
                names.insert(column, "")
            return [name.replace("\xa0", " ") for name in names]
    return None


def are_stages(elements: list[str], cells: list[str]) -> bool:
    """Return whether two columns hold elements and their ionisation stages, as the halves of "Th I" do."""
    pairs = [f"{element} {cell}" for element, cell in zip(elements, cells, strict=True) if cell]
    return sum(bool(re.fullmatch(f"{ELEMENT} ({STAGE})", pair)) for pair in pairs) > 0.5 * len(pairs)


def _names(header: list[list[str]], width: int, delimiter: str | None) -> list[str] | None:
    """Return the column names from the last header line that has one for each column, or None.

    A line of units below it is joined on.
    """
    units: list[str] = []
    for cells in reversed(header[-4:]):
        if delimiter is None:
            cells = re.findall(r"[^ ]+(?: [(\[][^)\]]*[)\]])?", " ".join(cells))
        filled = [cell for cell in cells if cell]
        fits = len(cells) == width if delimiter is None else len(cells) >= width - 1
        if not fits or 2 * len(filled) < width - 1 or _is_data(cells):
            continue
        if not units and all(
            re.fullmatch(r"[(\[].*|å|aa?|nm|[uµμ]m|cm-1|px|pixels|adu|-+|angstroms?|(k?m/)?s|counts|1", cell)
            for cell in filled
        ):
            units = cells
            continue
        cells = cells + [""] * (width - len(cells))
        units = units + [""] * len(cells)
        return [f"{name} {unit}".strip() for name, unit in zip(cells, units, strict=False)]
    return None
