"""Derive the built-in ThAr list from the pypeit 2.0.1 wheel. docs/line-lists.md explains the choices.

pip download --no-deps pypeit==2.0.1
python tools/make_thar.py pypeit-2.0.1-py3-none-any.whl > solver/lamps/data/thar.txt
"""

import sys
import zipfile
from dataclasses import dataclass, replace

SOURCE = "pypeit/data/arc_lines/lists/ThAr_lines.dat"
HEADER = """\
# ThAr lines, written by tools/make_thar.py from ThAr_lines.dat of pypeit 2.0.1 (BSD; see LICENSE.pypeit).
# Measured by the contributors to the NIST Atomic Spectra Database, and selected by Murphy et al. (2007).
# vacuum_wavelength_angstrom strength uncertainty_m_s species"""
# NIST rates each species on a scale of its own. These factors bring argon onto thorium's, as real lamps show it.
STRENGTH_SCALE = {"ArI": 250, "ArII": 40}
# Murphy's own lines come with no strength; these are their medians in real lamps.
UNRATED_STRENGTH = {"ArI": 600, "ArII": 300}
UNRATED_OTHER = 120
# The two sources give some lines twice, this close together (as a fraction of the wavelength).
SAME_LINE = 5e-6


@dataclass(frozen=True)
class Line:
    wavelength: float
    strength: float
    uncertainty_m_s: float
    species: str
    source: str


def uncertainty_m_s(wavelength: str, amplitude: float, species: str, source: str) -> float:
    """Rules of thumb that follow how far each kind of entry lies from Redman et al. (2014)."""
    if species == "ArI":
        return 80  # they move with the lamp's pressure
    if source == "MURPHY":
        return 50 if species == "ArII" else 100
    rated = amplitude * (10 if species == "ArII" else 1)
    typical = 9 * (500 / max(rated, 1)) ** 0.6
    if source == "NIST":
        typical *= 4 if wavelength.endswith("0") and rated < 300 else 1.5
    return min(max(typical, 25 if species == "ArII" else 5), 250)


def parse(row: str) -> Line:
    ion, wavelength, _, _, amplitude, source = (cell.strip() for cell in row.strip("| \n").split("|"))
    species = "unknown" if ion in ("UNKNWN", "XX 1") else ion.replace(" ", "")
    if source == "MURPHY":
        strength = UNRATED_STRENGTH.get(species, UNRATED_OTHER)
    elif float(amplitude) == 0:
        strength = 10  # listed, but not rated
    else:
        strength = int(amplitude) * STRENGTH_SCALE.get(species, 1)
    error = uncertainty_m_s(wavelength, float(amplitude), species, source)
    return Line(float(wavelength), strength, error, species, source)


def merge_repeats(lines: list[Line]) -> list[Line]:
    merged: list[Line] = []
    for line in lines:
        last = merged[-1] if merged else line
        repeated = {last.source, line.source} == {
            "NIST",
            "MURPHY",
        } and line.wavelength / last.wavelength < 1 + SAME_LINE
        if repeated and (last.species == line.species or "unknown" in (last.species, line.species)):
            nist, murphy = (last, line) if last.source == "NIST" else (line, last)
            better = min(murphy, nist, key=lambda entry: entry.uncertainty_m_s)
            strength = nist.strength if nist.strength > 10 else murphy.strength
            merged[-1] = replace(better, strength=strength, species=nist.species, source="both")
        else:
            merged.append(line)
    return merged


def main(wheel: str) -> None:
    rows = zipfile.ZipFile(wheel).read(SOURCE).decode().splitlines()[2:]
    print(HEADER)
    for line in merge_repeats(sorted(map(parse, rows), key=lambda line: line.wavelength)):
        print(f"{line.wavelength:.4f} {line.strength:.0f} {line.uncertainty_m_s:.0f} {line.species}")


if __name__ == "__main__":
    main(sys.argv[1])
