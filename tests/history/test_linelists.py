import numpy as np
import pandas as pd
import pytest
from conftest import C_M_S, SMALL, arc, run

from calarchive import Archive
from calarchive.solver import LineList


def test_a_learned_list_has_the_lamps_true_wavelengths_and_not_its_restless_lines(tmp_path):
    rng = np.random.default_rng(0)
    listed = np.geomspace(4600, 5060, 330) * (1 + rng.uniform(-8e-5, 8e-5, 330))
    true, restless = listed * (1 + rng.normal(0, 60, 330) / C_M_S), np.arange(330) % 30 == 7
    np.savetxt("listed.txt", listed)
    for night in range(7):
        tonight = true * (1 + restless * 120 * (night % 3 - 1) / C_M_S)
        arc(
            tmp_path,
            night,
            flux=SMALL.expose(night, lines=LineList.of(tonight, medium="vacuum", strength=np.full(330, 2e4))),
        )
    run("ingest", "-j", 1, *tmp_path.glob("arc_00[0-1]*"), "--lines", "listed.txt", "--lines-medium", "vacuum")
    assert "there are 2" in run("linelist", "--setup", "SIM", status=3).stderr
    run("ingest", "-j", 1, *tmp_path.glob("arc*"), "--lines", "listed.txt", "--lines-medium", "vacuum")
    run("linelist", "--setup", "SIM", "--output", "learned.csv")
    learned = pd.read_csv("learned.csv").effective_vacuum_angstrom.to_numpy()
    index = abs(learned[:, None] - true).argmin(axis=1)
    assert len(learned) > 270
    assert not restless[index].any()
    assert C_M_S * np.std(learned / true[index]) < 25
    assert C_M_S * np.mean(learned / listed[index] - 1) == pytest.approx(0, abs=6)
    run("resolve", 1, "--lines", "learned.csv")
    with Archive() as archive:
        assert archive.show(8).scatter_m_s < 0.3 * archive.show(1).scatter_m_s
        assert archive.show(8).line_list == "learned.csv"
