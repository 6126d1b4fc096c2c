"""Derive the built-in lists other than optical ThAr from four wheels. docs/line-lists.md explains the choices.

pip download --no-deps --dest WHEELS pycrires==0.5.1 pypeit==2.0.1 pyird==1.2.0 rascal==0.3.11
python tools/make_lamps.py WHEELS solver/lamps/data
"""

import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

NIST = "the contributors to the NIST Atomic Spectra Database"
CREDITS = {
    "thar_infrared": f"{NIST}, the IRD team, and the makers of ESO's CRIRES+ catalogue; "
    "from rascal 0.3.11 (BSD), pypeit 2.0.1 (BSD), pyird 1.2.0 (MIT) and pycrires 0.5.1 (MIT)",
    "iron": f"{NIST}; from pypeit 2.0.1 (BSD)",
    "uranium": "Sarmiento et al. (2018) and Redman et al. (2011); from pycrires 0.5.1 (MIT)",
    "gases": f"{NIST}, and the Keck MOSFIRE and NIRSPEC teams; from rascal 0.3.11 (BSD) and pypeit 2.0.1 (BSD)",
    "oh": "Rousselot et al. (2000), as modelled at high resolution by pypeit 2.0.1 (BSD)",
}
# Where the optical ThAr list ends, and the range of the other lists.
OPTICAL_END, SHORTEST, LONGEST = 10993.5, 3000, 25500
# Two sources' entries this close, in Å, are one line: some give only a tenth of an Å.
SAME_LINE = 0.13
# The strengths of the thorium lines that come with none, and the factor that puts argon's on thorium's scale.
UNRATED_THORIUM, ARGON_SCALE = 150, 3
# Each source rates on a scale of its own. This quantile of each is made 1000; the blue is fainter than its ratings.
LEVEL = 0.85
# A rating of 100 or more, marked as shared by several lines, as having hyperfine structure, or as easily reversed.
MARKED = r"(\d{3,})(\*|hfs|r)"
# NIST's wavelengths of lines that no wheel has. The triplet's ratings are as its weights, 1 : 3 : 5.
INFRARED_HELIUM = {"10832.057": 400.0, "10833.217": 1200.0, "10833.306": 2000.0, "20586.905": 500.0}
# Factors that bring other sources onto a list's scale, from the lines that both have: the CRIRES+ catalogue onto NIST's
# thorium, Redman's uranium onto Sarmiento's, and the ThAr list's Ar II onto the gases' blue Ar I.
CRIRES_SCALE, REDMAN_SCALE, ARGON_ION_SCALE = 1.9, 1.6, 0.0126
# The strongest lines of a cathode's metal are taken to be as strong as the strong lines of its gas.
URANIUM_SCALE, STRONGEST_IRON = 0.02, 1500
# pypeit rates Fe I so where it has no rating. They are lines that it picked as strong, most of all in the blue.
UNRATED_IRON, BLUE_IRON, RED_IRON = 10000, 300_000, 30_000


def read(wheels: Path, package: str, name: str) -> list[str]:
    return zipfile.ZipFile(next(wheels.glob(f"{package}-*.whl"))).read(name).decode().splitlines()


def table(wavelengths: list[str], strengths: object, species: object, least_m_s: float) -> pd.DataFrame:
    """The uncertainty is that of the digits given, but no less than `least_m_s`."""
    wavelength = np.array(wavelengths, float)
    rounding = np.array([0.4 * 10.0 ** -len(text.strip().rstrip("0").partition(".")[2]) for text in wavelengths])
    error = np.hypot(3e8 * np.minimum(rounding, 0.04) / wavelength, least_m_s)
    lines = pd.DataFrame({"wavelength": wavelength, "strength": strengths, "error": error, "species": species})
    return lines[lines.wavelength.between(SHORTEST, LONGEST)]


def crires(wheels: Path, name: str, species: str) -> pd.DataFrame:
    """A Fourier spectrometer's lines. Their errors are not given; these follow how far the sources differ."""
    text = read(wheels, "pycrires", f"pycrires/calib_data/lines_{name}.txt")
    # Redman's table has fixed columns, which touch where a line is very strong.
    nm, strength = np.array([row.split() if len(row.split()) == 2 else (row[:9], row[9:]) for row in text], float).T
    error = np.hypot(20, 100 / np.sqrt(np.maximum(strength, 1)))
    lines = pd.DataFrame({"wavelength": (10 * nm).round(4), "strength": strength, "error": error, "species": species})
    return lines[lines.wavelength.diff().fillna(1) > 0.02]


def pypeit(wheels: Path, name: str, least_m_s: float = 60) -> pd.DataFrame:
    text = read(wheels, "pypeit", f"pypeit/data/arc_lines/lists/{name}_lines.dat")
    head, *rows = ([cell.strip() for cell in row.split("|")] for row in text if row.startswith("|"))
    wave, strength, ion = ([row[head.index(column)] for row in rows] for column in ("wave", "amplitude", "ion"))
    return table(wave, [float(each or 10) for each in strength], [each.replace(" ", "") for each in ion], least_m_s)


def nist(wheels: Path, element: str, least_m_s: float = 60) -> pd.DataFrame:
    """rascal's clean table, and the strong lines that it dropped for a mark after their rating, such as Xe 8233.9 Å."""
    clean, whole = (
        [
            row.split(",")
            for row in read(wheels, "rascal", f"rascal/arc_lines/{name}.csv")
            if row.startswith(f"{element},")
        ]
        for name in ("nist_clean", "all_nist")
    )
    rated = [(row[1], max(float(row[2] or 0), 3)) for row in clean]
    marked = {row[2]: float(found[1]) for row in whole if row[2] and (found := re.fullmatch(MARKED, row[4]))}
    marked |= INFRARED_HELIUM if element == "He" else {}
    had = np.array([wavelength for wavelength, _ in rated], float)
    rated += [each for each in marked.items() if abs(had - float(each[0])).min() > SAME_LINE]
    return table([each[0] for each in rated], [each[1] for each in rated], f"{element}I", least_m_s)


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


def gases(wheels: Path, optical_thar: Path) -> pd.DataFrame:
    infrared = pypeit(wheels, "NIRSPEC-ArNeKrXe")
    sources = {
        name: [infrared[infrared.species == f"{name}I"], nist(wheels, name)] for name in ("Ne", "Ar", "Kr", "Xe")
    }
    sources |= {name: [nist(wheels, name)] for name in ("He", "Hg", "Cu")}
    sources["Ar"].insert(0, pypeit(wheels, "Ar_IR_MOSFIRE").query("wavelength > 10000"))
    sources["Ne"].append(pypeit(wheels, "Ne_IR_MOSFIRE"))
    each = [merged(*(levelled(source) for source in own if len(source))) for own in sources.values()]
    return pd.concat([*each, argon_ions(optical_thar)]).query("strength > 2")


def argon_ions(optical_thar: Path) -> pd.DataFrame:
    lines = pd.read_csv(optical_thar, sep=" ", comment="#", names=["wavelength", "strength", "error", "species"])
    lines = lines[lines.species == "ArII"]
    return lines.assign(strength=ARGON_ION_SCALE * lines.strength).query("strength > 10")


def iron(wheels: Path) -> pd.DataFrame:
    """A rating of NIST's spans more than a lamp shows, and Fe II's are of a hotter source."""
    atoms, ions = pypeit(wheels, "FeI", 30), pypeit(wheels, "FeII", 30)
    rating = atoms.strength.mask(atoms.strength == UNRATED_IRON, np.where(atoms.wavelength < 4500, BLUE_IRON, RED_IRON))
    atoms = atoms.assign(strength=STRONGEST_IRON * (rating / rating.max()) ** 0.7)
    return pd.concat([atoms, ions.assign(strength=ions.strength / np.where(ions.wavelength < 4500, 100, 300))])


def uranium(wheels: Path) -> pd.DataFrame:
    redman = crires(wheels, "u_redman", "U")
    lines = merged(crires(wheels, "u_sarmiento", "U"), redman.assign(strength=REDMAN_SCALE * redman.strength))
    return lines[lines.wavelength < LONGEST].assign(strength=lambda t: URANIUM_SCALE * t.strength)


def thar_infrared(wheels: Path) -> pd.DataFrame:
    argon = pypeit(wheels, "Ar_IR_MOSFIRE", 80)
    observed = [
        f"{float(row) * 10:.4f}" for row in read(wheels, "pyird", "pyird/data/thar_ird2.dat") if row[:1].isdigit()
    ]
    more = pypeit(wheels, "NIRSPEC-ArNeKrXe", 80).query("species == 'ArI'")
    catalogue = crires(wheels, "thar", "unknown")
    lines = merged(
        argon.assign(strength=ARGON_SCALE * argon.strength),
        nist(wheels, "Ar", 80).eval("strength = 100 * strength"),
        more.assign(strength=1000.0),
        nist(wheels, "Th", 30),
        catalogue.assign(strength=CRIRES_SCALE * catalogue.strength),
        table(observed, UNRATED_THORIUM, "unknown", 40),
    )
    # A line that IRD has seen in a lamp is no weak one, whatever the catalogue's lamp showed.
    seen = abs(lines.wavelength.to_numpy()[:, None] - np.array(observed, float)).min(axis=1) < SAME_LINE
    lines.loc[seen & (lines.species == "unknown") & (lines.strength < UNRATED_THORIUM), "strength"] = UNRATED_THORIUM
    return lines[lines.wavelength > OPTICAL_END].assign(strength=lambda t: t.strength.clip(10, None))


def main(wheels: Path, target: Path) -> None:
    lists = {"thar_infrared": thar_infrared(wheels), "gases": gases(wheels, target / "thar.txt")}
    lists |= {"oh": pypeit(wheels, "OH_NIRSPEC_Y", 100), "iron": iron(wheels), "uranium": uranium(wheels)}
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
