"""How good the history's answers are: on the UVES series, and on a simulated year whose truth is known."""

import tempfile
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.corpus import CORPUS, uves_arcs
from calarchive import Archive, Filter, Rules
from calarchive.simulation.demo import write_frame
from calarchive.simulation.detector import READ_NOISE
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.solver.model.medium import C_M_S


def uves_drift(archive: Archive) -> pd.DataFrame:
    """Beside the median shift of the lines that the frames share, measured independently."""
    drift = archive.drift().assign(file=lambda table: [Path(file).name for file in table.file])
    both = drift.merge(pd.read_csv(CORPUS / "uves" / "drift.csv").drop(columns="setup"), on="file")
    allowed = np.where(both.setup.str.contains("390"), 100 + 0.03 * abs(both.line_shift_m_s), 40)
    return both.assign(miss_m_s=abs(both.drift_m_s - both.line_shift_m_s), allowed_m_s=allowed)


def leave_one_out(archive: Archive) -> pd.DataFrame:
    """Return the true and the promised error of the calibration that each arc would have been given."""
    rows = []
    for arc in archive.solutions().itertuples():
        archive.flag(arc.id, "left out", by="benchmark")
        true = archive.solution(arc.id)
        for method in ("nearest", "interpolated"):
            (choice,) = archive.best(setup=arc.setup, at=arc.observed_at, rules=Rules(interpolate=method != "nearest"))
            first, second = (by_order(archive, each or choice.id) for each in (choice.id, choice.second_id))
            given = first + choice.second_weight * (second - first)
            miss = C_M_S * (given / pd.DataFrame(true.wavelengths(), true.orders) - 1)
            rows.append((method, np.sqrt(np.nanmean(miss.to_numpy() ** 2)), choice.expected_error_m_s))
        archive.unflag(arc.id, "put back", by="benchmark")
    errors = pd.DataFrame(rows, columns=["method", "true_m_s", "expected_m_s"])
    errors["within_twice"] = errors.true_m_s <= 2 * errors.expected_m_s
    return errors.groupby("method").agg({"true_m_s": "median", "expected_m_s": "median", "within_twice": "mean"})


def by_order(archive: Archive, solution_id: int) -> pd.DataFrame:
    solution = archive.solution(solution_id)
    return pd.DataFrame(solution.wavelengths(), solution.orders)


@dataclass(frozen=True)
class Year:
    jumps_true: list[int]
    jumps_found: list[int]
    bad_true: list[int]
    bad_found: list[int]
    reduced_chi2: float
    error_over_photon_limit: float


def simulated_year(
    archive: Archive, folder: Path, spectrograph: Spectrograph, nights: int = 365, seed: int = 0
) -> Year:
    """A seasonal swing and a random walk, two jumps, and five bad frames: three knocked, one stretched, one faint."""
    rng, night = np.random.default_rng(seed), np.arange(nights)
    jumps, bad = [int(nights * f) for f in (0.3, 0.72)], [int(nights * f) for f in (0.15, 0.38, 0.5, 0.62, 0.88)]
    drift = 60 * np.sin(2 * np.pi * night / 365) + rng.normal(0, 4, nights).cumsum() + rng.normal(0, 5, nights)
    drift += 400 * (night >= jumps[0]) - 200 * (night >= jumps[1])
    drift[bad[:3]] += 250, -600, 20000
    for n in night:
        optics = replace(spectrograph, drift_m_s=drift[n])
        optics = replace(optics, ranges_per_row=optics.ranges_per_row * 1.001) if n == bad[3] else optics
        flux = optics.expose(seed * 1000 + n, brightness=0.015 if n == bad[4] else 1)
        write_frame(folder / f"{n:03}.fits", flux, datetime(2025, 1, 1, tzinfo=UTC) + timedelta(days=int(n)))
    archive.ingest([folder / f"{n:03}.fits" for n in rng.permutation(nights)])
    table, good = archive.drift(), np.setdiff1d(night, bad)
    # Every shift from one reference shares its noise, so the errors are tested on pairs that share no frame.
    pairs = good[: len(good) // 2 * 2].reshape(-1, 2)
    measured = pd.concat([one_shift(archive, table, first, second) for first, second in pairs])
    pulls = (measured.drift_m_s - np.diff(drift[pairs])[:, 0]) / measured.drift_err_m_s
    return Year(
        jumps,
        (np.flatnonzero(np.diff(table.epoch)) + 1).tolist(),
        bad,
        np.flatnonzero(table.status != "accepted").tolist(),
        float(np.mean(pulls**2)),
        float(measured.drift_err_m_s.median() / (np.sqrt(2) * photon_limit_m_s(spectrograph))),
    )


def one_shift(archive: Archive, table: pd.DataFrame, first: int, second: int) -> pd.DataFrame:
    time = table.observed_at[second]
    return archive.drift(Filter(since=time, until=time), reference=table.id[first])


def photon_limit_m_s(spectrograph: Spectrograph) -> float:
    """Return a frame's photon limit, from every pixel's slope and noise (Bouchy, Pepe & Queloz 2001)."""
    low, high = (replace(spectrograph, drift_m_s=drift).wavelengths() for drift in (-5, 5))
    low, high = (lamp_spectrum(each, None, spectrograph.fwhm_px) * spectrograph.blaze() for each in (low, high))
    return float((((high - low) / 10) ** 2 / (low + READ_NOISE**2)).sum() ** -0.5)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        with Archive(Path(folder, "uves.db")) as archive:
            archive.ingest(uves_arcs())
            drift = uves_drift(archive).eval("share = miss_m_s / allowed_m_s")
            print(drift.groupby("setup").agg({"miss_m_s": ["median", "max"], "share": "max", "epoch": "max"}).round(2))
            print(leave_one_out(archive).round(2))
        with Archive(Path(folder, "year.db")) as archive:
            print(simulated_year(archive, Path(folder), Spectrograph(rows=16)))


if __name__ == "__main__":
    main()
