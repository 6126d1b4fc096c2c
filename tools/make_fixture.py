"""Keep a small archive of today's format, made from simulated frames, with what it answered.

python tools/make_fixture.py [FOLDER]

Run it when a migration is added. The tests open every archive so kept; never make an old one again. To try it
out, name a folder other than tests/archives.
"""

import gzip
import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest import mock

import numpy as np
from click.testing import CliRunner

from calarchive import Archive, ReadOptions, Settings
from calarchive.cli import cli
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph
from calarchive.store.database import REVISIONS

ARCHIVES = Path(__file__).resolve().parents[1] / "tests" / "archives"
OPTICS = Spectrograph(m0=80, rows=6, pixels=1024, ranges_per_row=1.3)
COMMANDS = (
    *("list --superseded", "list --kind dark", "drift", "affected", "uses", "policy", "token list"),
    "best --setup SIMULATED --at 2025-01-02T03:00",
)
# A later release may word the first three otherwise. The host is that of whoever opens the archive.
NOT_KEPT = ("warnings", "evidence", "notes", "host")


def fill(archive: Archive, folder: Path) -> None:
    """Every status, a seeded solution, a break, and a use."""
    start = datetime(2025, 1, 1, tzinfo=UTC)
    fluxes = [
        replace(OPTICS, drift_m_s=drift).expose(n, brightness=0.1) for n, drift in enumerate((0, 20, 9e4, 10, 30))
    ]
    fluxes[4], noise = fluxes[4][2:4], np.random.default_rng(0).random(fluxes[0].shape)
    archive.ingest(
        [write_frame(folder / f"{n}.fits", flux, start + timedelta(n)) for n, flux in enumerate([*fluxes, noise])]
    )
    archive.apply(
        write_frame(folder / "star.fits", noise, start + timedelta(1.1), IMAGETYP="OBJECT"), folder / "out.fits"
    )
    archive.flag(2, "an example", by="fixture")
    archive.declare_break("SIMULATED", "2025-01-04T12:00", "an example", by="fixture")


def correct(archive: Archive, folder: Path) -> None:
    """Add a setup with hints, corrections, an acceptance, a withdrawal, and etalons of which one is odd."""
    start, optics = datetime(2025, 2, 1, tzinfo=UTC), replace(OPTICS, rows=8, m0=100, scale_angstrom=5e5)

    def ingest(name: str, days: float, flux: np.ndarray, settings: Settings | None = None, **cards: str) -> int:
        path = write_frame(folder / f"{name}.fits", flux, start + timedelta(days), INSTRUME="SECOND", **cards)
        return int(archive.ingest(path, settings=settings).solutions.id[0])

    hinted = ingest("hinted", 9, optics.expose(0), Settings(degrees=(4, 3), lamp="ThAr"))
    archive.refile([hinted], "a wrong date", reading=ReadOptions(observed_at=start), by="fixture")
    archive.unflag(
        moved := ingest("accepted", 3, replace(optics, drift_m_s=9e4).expose(1, brightness=0.1)),
        "it was moved",
        by="fixture",
    )
    archive.refile([moved], "a wrong clock", reading=ReadOptions(observed_at=start + timedelta(4)), by="fixture")
    archive.withdraw([ingest("withdrawn", 5, optics.expose(2, brightness=0.1))], "an example", by="fixture")
    undone = ingest("undone", -9, optics.expose(3, brightness=0.1))
    slow_clock = ReadOptions(observed_at=start - timedelta(8))
    archive.withdraw(archive.refile([undone], "a slow clock", reading=slow_clock, by="fixture").id, "bad", by="fixture")
    archive.ingest(folder / "undone.fits")
    no_comb = {"IMAGETYP": "LFC", "LFC_FREP": "100e9", "LFC_F0": "7e9"}
    ingest("no comb", 0.4, optics.etalon(100.0, 9), Settings(etalon=True), **no_comb)
    for n, days in enumerate((-0.4, -0.3, -0.2, -0.1, 0.01, 0.05, 0.2, 0.3)):
        ingest(
            f"etalon {days}", days, replace(optics, drift_m_s=3000 * (days == 0.01)).etalon(100.0, n), IMAGETYP="ETALON"
        )


def raw_night(archive: Archive, folder: Path) -> None:
    """Add a camera with an arc, a flat, two darks, a policy and a named use. The dark that was used is then flagged."""
    start, chip = datetime(2024, 12, 1, tzinfo=UTC), Ccd(replace(OPTICS, rows=8, m0=100, scale_angstrom=5e5))

    def frame(name: str, days: float, pixels: np.ndarray, kind: str) -> Path:
        return write_frame(folder / f"{name}.fits", pixels, start + timedelta(days), INSTRUME="CAMERA", IMAGETYP=kind)

    darks = [frame(f"dark {n}", 2 * n, chip.read_out(np.zeros(chip.shape), n), "Dark Frame") for n in range(2)]
    archive.ingest([frame("raw arc", 0.1, chip.arc(2), "THAR"), frame("flat", 0.2, chip.flat(3), "Flat Field"), *darks])
    archive.set_policy("CAMERA/raw", "an example", max_age_hours=48, before=True, by="fixture")
    archive.wavelengths(frame("raw star", 0.3, chip.star(4), "OBJECT"), record="an example job")
    archive.flag(darks[0], "an example", by="fixture")


def main(target: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fixture.db")
        with Archive(path) as archive, mock.patch("socket.gethostname", return_value="fixture"):
            fill(archive, Path(folder))
            correct(archive, Path(folder))
            raw_night(archive, Path(folder))
            archive.add_token("fixture", "read")
            archive.prune("2025-02-05T12:00", extracted=True)  # it leaves one stored file
            ids = archive.solutions().query("status != 'rejected'").id.tolist()
            wavelengths = {each: archive.solution(each).wavelength(1, [0, 500, 1023]).tolist() for each in ids}
        with closing(sqlite3.connect(path, isolation_level=None)) as connection:
            columns = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
            texts = f"{columns} WHERE t.type = 'table' AND c.type IN ('TEXT', 'JSON')"
            for table, column in connection.execute(texts).fetchall():
                connection.execute(f"UPDATE {table} SET {column} = replace({column}, ?, 'simulated')", [folder])
            connection.execute("UPDATE decisions SET made_by = 'fixture'")
            connection.execute("VACUUM")
        said = {
            each: CliRunner()
            .invoke(cli, ["--db", str(path), *each.split(), "--format", "json"])
            .stdout.replace(f"{folder}/", "")
            for each in COMMANDS
        }
        answers = {
            each: [{k: v for k, v in row.items() if k not in NOT_KEPT} for row in json.loads(text)]
            for each, text in said.items()
        }
        with target.with_suffix(".db.gz").open("xb") as file:
            file.write(gzip.compress(path.read_bytes(), mtime=0))
        target.with_suffix(".json").write_text(
            json.dumps({"wavelengths": wavelengths, "commands": answers}, indent=1) + "\n"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else ARCHIVES) / REVISIONS[-1])
