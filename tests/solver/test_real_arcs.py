"""Real arcs, against the anchors that their own pipelines' solutions give."""

import json

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from conftest import run

from benchmarks.corpus import CORPUS
from calarchive.solver.numerics.robust import scatter

CASES = json.loads((CORPUS / "cases.json").read_text()) if CORPUS.is_dir() else {"absent": {}}


@pytest.mark.parametrize("name", CASES)
def test_blind(corpus, name):
    case = CASES[name]
    lines = ["--lines", corpus / case["lines"], "--lines-medium", "air"] if "lines" in case else []
    if case["tier"] == "refuse":
        assert "failed at the" in run("solve", corpus / case["file"], "-o", "out.fits", *lines, status=3).stderr
        return
    run("solve", corpus / case["file"], "-o", "out.fits", *lines)
    truth, wave = pd.read_csv(corpus / "truth" / f"{name}.csv"), fits.getdata("out.fits", "WAVE", memmap=False)
    ours = np.array(
        [np.interp(x, np.arange(wave.shape[1]), wave[row]) for row, x in zip(truth.row, truth.pixel, strict=True)]
    )
    assert np.isfinite(ours).mean() > 0.95
    truth, ours = truth[np.isfinite(ours)], ours[np.isfinite(ours)]
    assert np.mean(abs(ours - truth.lab) / truth.step > 2) < 0.01
    assert (fits.getdata("out.fits", "ORDERS", memmap=False)["order"][truth.row] == truth.order).all()
    assert scatter((ours / truth.lab).to_numpy()) < 1.1 * scatter((truth.pipeline / truth.lab).to_numpy())
    if "harps" in name:
        assert fits.getheader("out.fits")["PRECIS"] <= 1
