"""Keep a small archive of today's format, made from simulated frames, with what it answered.

Run it when a migration is added. The tests open every archive so kept; never make an old one again.
"""

import gzip
import json
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from calarchive import Archive, ReadOptions, Settings
from calarchive.cli import cli
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph
from calarchive.store.database import REVISIONS

TARGET = Path(__file__).resolve().parents[1] / "tests" / "archives" / REVISIONS[-1]
OPTICS = Spectrograph(m0=80, rows=6, pixels=1024, ranges_per_row=1.3)
COMMANDS = ("list --superseded", "drift", "affected", "best --setup SIMULATED --at 2025-01-02T03:00")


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
    """In a setup of their own: hints, corrections, an acceptance, a withdrawal, and etalons of which one is odd."""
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


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fixture.db")
        with Archive(path) as archive:
            fill(archive, Path(folder))
            correct(archive, Path(folder))
            ids = archive.solutions().query("status != 'rejected'").id.tolist()
            wavelengths = {each: archive.solution(each).wavelength(1, [0, 500, 1023]).tolist() for each in ids}
        with closing(sqlite3.connect(path, isolation_level=None)) as connection:
            columns = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
            for table, column in connection.execute(f"{columns} WHERE c.type IN ('TEXT', 'JSON')").fetchall():
                connection.execute(f"UPDATE {table} SET {column} = replace({column}, ?, 'simulated')", [folder])
            connection.execute("VACUUM")
        said = {
            each: CliRunner().invoke(cli, ["--db", str(path), *each.split(), "--format", "json"]).stdout
            for each in COMMANDS
        }
        answers = {
            each: [
                {k: v for k, v in row.items() if k not in ("warnings", "evidence", "notes")} for row in json.loads(text)
            ]
            for each, text in said.items()
        }
        with TARGET.with_suffix(".db.gz").open("xb") as file:
            file.write(gzip.compress(path.read_bytes(), mtime=0))
        TARGET.with_suffix(".json").write_text(
            json.dumps({"wavelengths": wavelengths, "commands": answers}, indent=1) + "\n"
        )


if __name__ == "__main__":
    main()
