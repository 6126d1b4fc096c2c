"""Store the arcs of an ideal spectrograph, whose drift is known exactly, without solving any."""

import hashlib
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from conftest import C_M_S, day

from calarchive.options import Settings
from calarchive.outcome import Outcome
from calarchive.reading.frame import Channel, FluxArray, Frame
from calarchive.solver import LineList, MatchedLines, Result, Solution, Surface
from calarchive.store.clock import stamp
from calarchive.store.database import Database
from calarchive.store.frames import add_channel, add_frame, latest_filing
from calarchive.store.rows import Recipe, Verdict
from calarchive.store.setups import add_setup, setup_named
from calarchive.store.solutions.save import add_solution, add_verdict

# Three orders of 1001 pixels. A pixel is 1000 m/s in the middle of a row, and within 0.2% of that at its ends.
ORDERS, PIXELS, SERIES = np.arange(100, 103), 1001, np.array([[5e5, 5e5 * 500_000 / C_M_S]])
ROW = np.repeat(np.arange(3), 24)
WAVELENGTH = (SERIES[0, 0] + SERIES[0, 1] * np.tile(np.linspace(-0.9, 0.9, 24), 3)) / ORDERS[ROW]
LIST = LineList("ThAr", np.sort(WAVELENGTH), np.ones(72), np.ones(72), np.full(72, "Th"))


@contextmanager
def writing(location="calarchive.db"):
    with closing(Database(location)) as database, database.writing(create=True) as tx:
        yield tx


def ideal_result(drift_m_s=0.0, checks=(), diagnostics=None):
    """Return the result for an arc whose wavelengths, at any pixel, are longer by this velocity."""
    series = SERIES * np.exp(drift_m_s / C_M_S)
    surface = Surface(np.arange(3), (100, 102), series, 1e-8 * np.eye(2))
    solution = Solution((3, PIXELS), ORDERS, np.tile([0.0, 1000.0], (3, 1)), (surface,))
    alike = {"pixel_err": 0.01, "blend_m_s": 0.0, "residual_m_s": 0.0, "error_m_s": 20.0, "flux": 1e4, "fwhm_px": 3.0}
    alike |= {"snr": 100.0, "species": "Th", "fitted": True}
    lines = MatchedLines(
        row=ROW,
        order=ORDERS[ROW],
        pixel=500 + 500 * (WAVELENGTH * ORDERS[ROW] - series[0, 0]) / series[0, 1],
        wavelength=WAVELENGTH,
        **{name: np.full(72, value) for name, value in alike.items()},
    )
    return Result(solution, lines, checks, None, 20.0, diagnostics=diagnostics or {}, line_list=LIST)


def setup_id(tx, name="SPEC"):
    """Return the id of the setup that has this name, which is made if need be."""
    instrument, _, setting = name.partition("/")
    return known.id if (known := setup_named(tx, name)) else add_setup(tx, name, instrument, "", setting)


def add_arc(
    tx,
    days,
    drift_m_s=0.0,
    setup="SPEC",
    status="accepted",
    *,
    reason=None,
    starts_epoch=False,
    result=None,
    modes=None,
    recipe=None,
    hdu="0",
    **facts,
):
    """Store the arc of a day with the given verdict, and return its solution's id. `facts` are fields of its `Frame`.

    `modes` is {"etalon": True} for an etalon. Arcs that are given one `sha256` are channels of one file.
    """
    sha256 = hashlib.sha256(repr((days, drift_m_s, setup)).encode()).hexdigest()
    channel = Channel("", "", FluxArray(hdu, (3, PIXELS)), np.arange(3), "arc")
    usual = {"path": Path(f"/data/arc_{days}.fits"), "sha256": sha256, "profile": None, "exposure_s": 60.0}
    frame = Frame(instrument=setup.partition("/")[0], observed_at=day(days), channels=(channel,), **usual | facts)
    refusal = (reason or "too few lines") if status == "rejected" else None
    outcome = Outcome(result or ideal_result(drift_m_s), refusal, None, modes)
    own, now = setup_id(tx, setup), stamp(tx)
    filing = latest_filing(tx, frame.sha256)
    frame_id = filing.id if filing and not filing.withdrawn_at else add_frame(tx, frame, now)
    channel_id = add_channel(tx, frame_id, own, channel, outcome)
    made = add_solution(tx, channel_id, own, outcome, Settings(), Recipe(frame.sha256, **recipe or {}), now)
    if not refusal:
        add_verdict(tx, made, own, Verdict(status, reason, starts_epoch), {}, now)
    return made
