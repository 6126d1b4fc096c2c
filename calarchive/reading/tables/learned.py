"""Write and read a learned line list's detector and brightness terms.

They are comment lines after the table, which other programs pass over.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import FileError

NAMES = ("detector", "brightness")
# A spreadsheet may have quoted the line, or padded it with separators.
_LINE = re.compile(rf"^\W*({'|'.join(NAMES)}) term\b(.*)", re.IGNORECASE | re.MULTILINE)


def terms_as_comments(terms: dict[Any, Any]) -> str:
    """Return the terms as comment lines, one for each point: its pixel or ln flux, and the shift in pixels."""
    return "".join(
        f"# {name} term {at!r} {px!r}\n" for name in NAMES for at, px in zip(*terms.get(name, ((), ())), strict=True)
    )


def terms_in(path: Path, text: str) -> dict[str, np.ndarray]:
    """Return the terms in a list's text by name, each as (2, points): pixel or ln flux, and shift in pixels."""
    points: dict[str, list[list[float]]] = {}
    for name, rest in _LINE.findall(re.sub(r"\r\n?", "\n", text)):
        numbers = re.findall(r"-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?", rest.replace("−", "-"), re.IGNORECASE)
        if len(numbers) != 2:
            raise FileError(f"{path}: a line of its {name} term does not hold two numbers: {rest.strip()[:40]!r}")
        points.setdefault(name.lower(), []).append([float(each.replace(",", ".")) for each in numbers])
    return {name: np.array(sorted(each)).T for name, each in points.items()}
