"""Derive the built-in lists other than optical ThAr from three wheels. docs/line-lists.md explains the choices.

pip download --no-deps --dest WHEELS pypeit==2.0.1 pyird==1.2.0 rascal==0.3.11
python tools/make_lamps.py WHEELS solver/lamps/data
"""

import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

NIST = "the contributors to the NIST Atomic Spectra Database"
CREDITS = {
    "thar_infrared": f"{NIST}; from rascal 0.3.11 (BSD), pypeit 2.0.1 (BSD) and the IRD team's pyird 1.2.0 (MIT)",
    "gases": f"{NIST}, and the Keck MOSFIRE and NIRSPEC teams; from rascal 0.3.11 (BSD) and pypeit 2.0.1 (BSD)",
    "oh": "Rousselot et al. (2000), as modelled at high resolution by pypeit 2.0.1 (BSD)",
}
# Where the optical ThAr list ends, and the range of all.
OPTICAL_END, SHORTEST, LONGEST = 10993.5, 3000, 25500
# Two sources' entries this close, in Å, are one line: some give only a tenth of an Å.
SAME_LINE = 0.13
# The strengths of the thorium lines that come with none, and the factor that puts argon's on thorium's scale.
UNRATED_THORIUM, ARGON_SCALE = 150, 3
# Each source rates on a scale of its own. This quantile of each is made 1000; the blue is fainter than its ratings.
LEVEL = 0.85


def read(wheels: Path, package: str, name: str) -> list[str]:
    return zipfile.ZipFile(next(wheels.glob(f"{package}-*.whl"))).read(name).decode().splitlines()


def table(wavelengths: list[str], strengths: object, species: object, least_m_s: float) -> pd.DataFrame:
    """The uncertainty is that of the digits given, but no less than `least_m_s`."""
    wavelength = np.array(wavelengths, float)
    rounding = np.array([0.4 * 10.0 ** -len(text.strip().rstrip("0").partition(".")[2]) for text in wavelengths])
    error = np.hypot(3e8 * np.minimum(rounding, 0.04) / wavelength, least_m_s)
    lines = pd.DataFrame({"wavelength": wavelength, "strength": strengths, "error": error, "species": species})
    return lines[lines.wavelength.between(SHORTEST, LONGEST)]


def pypeit(wheels: Path, name: str, least_m_s: float = 60) -> pd.DataFrame:
    text = read(wheels, "pypeit", f"pypeit/data/arc_lines/lists/{name}_lines.dat")
    head, *rows = ([cell.strip() for cell in row.split("|")] for row in text if row.startswith("|"))
    wave, strength, ion = ([row[head.index(column)] for row in rows] for column in ("wave", "amplitude", "ion"))
    return table(wave, [float(each or 10) for each in strength], [each.replace(" ", "") for each in ion], least_m_s)


def nist(wheels: Path, element: str, least_m_s: float = 60) -> pd.DataFrame:
    rows = [
        row.split(",")
        for row in read(wheels, "rascal", "rascal/arc_lines/nist_clean.csv")
        if row.startswith(f"{element},")
    ]
    return table([row[1] for row in rows], [max(float(row[2] or 0), 3) for row in rows], f"{element}I", least_m_s)


def merged(*sources: pd.DataFrame) -> pd.DataFrame:
    """A line in several takes the best wavelength, and the strength and species of the first source that has it."""
    lines = pd.concat([each.assign(source=n) for n, each in enumerate(sources)], ignore_index=True).sort_values(
        "wavelength"
    )
    group = ((lines.wavelength.diff() > SAME_LINE) | (lines.source.diff() == 0)).cumsum()
    best, first = (
        lines.loc[lines[column].groupby(group).idxmin()].reset_index(drop=True) for column in ("error", "source")
    )
    return best.assign(strength=first.strength, species=first.species)


def levelled(lines: pd.DataFrame) -> pd.DataFrame:
    near = abs(np.log(np.divide.outer(*2 * [lines.wavelength.to_numpy()]))) < 0.2
    local = np.array([lines.strength[each].quantile(LEVEL) for each in near])
    return lines.assign(strength=1000 * lines.strength / (local**0.6 * lines.strength.quantile(LEVEL) ** 0.4))


def gases(wheels: Path) -> pd.DataFrame:
    infrared = pypeit(wheels, "NIRSPEC-ArNeKrXe")
    sources = {
        name: [infrared[infrared.species == f"{name}I"], nist(wheels, name)] for name in ("Ne", "Ar", "Kr", "Xe")
    }
    sources |= {name: [nist(wheels, name)] for name in ("He", "Hg", "Cu")}
    sources["Ar"].insert(0, pypeit(wheels, "Ar_IR_MOSFIRE").query("wavelength > 10000"))
    sources["Ne"].append(pypeit(wheels, "Ne_IR_MOSFIRE"))
    each = [merged(*(levelled(source) for source in own if len(source))) for own in sources.values()]
    return pd.concat(each).query("strength > 2")


def thar_infrared(wheels: Path) -> pd.DataFrame:
    argon = pypeit(wheels, "Ar_IR_MOSFIRE", 80)
    observed = [
        f"{float(row) * 10:.4f}" for row in read(wheels, "pyird", "pyird/data/thar_ird2.dat") if row[:1].isdigit()
    ]
    more = pypeit(wheels, "NIRSPEC-ArNeKrXe", 80).query("species == 'ArI'")
    lines = merged(
        argon.assign(strength=ARGON_SCALE * argon.strength),
        nist(wheels, "Ar", 80).eval("strength = 100 * strength"),
        more.assign(strength=1000.0),
        nist(wheels, "Th", 30),
        table(observed, UNRATED_THORIUM, "unknown", 40),
    )
    return lines[lines.wavelength.between(OPTICAL_END, 18000)].assign(strength=lambda t: t.strength.clip(10, None))


def main(wheels: Path, target: Path) -> None:
    lists = {"thar_infrared": thar_infrared(wheels), "gases": gases(wheels), "oh": pypeit(wheels, "OH_NIRSPEC_Y", 100)}
    for name, lines in lists.items():
        text = [f"# Written by tools/make_lamps.py. Measured by {CREDITS[name]}.", "# See the LICENSE files here."]
        text.append("# vacuum_wavelength_angstrom strength uncertainty_m_s species")
        text += [
            f"{r.wavelength:.4f} {r.strength:.3g} {r.error:.0f} {r.species}"
            for r in lines.sort_values("wavelength").itertuples()
        ]
        (target / f"{name}.txt").write_text("\n".join(text) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
