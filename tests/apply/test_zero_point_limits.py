"""Each limit by which a measured sky offset is judged is tried from just within and just beyond."""

from types import SimpleNamespace

import numpy as np
import pytest
from conftest import day
from pytest import approx

from calarchive import Rules
from calarchive.apply import zero_point
from calarchive.apply.choice import Choice
from calarchive.apply.zero_point import History, with_zero_point
from calarchive.history.drift.sky import SkyHistory
from calarchive.light import ETALON, LAMP

CHOICE = {"id": 1, "file": "arc.fits", "setup": "SIM", "observed_at": day(0), "age_hours": 7.25001}


def offset(m_s, error_m_s=10.0, spread_m_s=0.0, model="velocity"):
    """Make an offset on a detector whose pixels are 1000 m/s."""
    sizes = {"offset_m_s": m_s, "error_m_s": error_m_s, "noise_m_s": 0.0, "spread_m_s": spread_m_s}
    return SimpleNamespace(**sizes, offset_px=-m_s / 1000, model=model, source="O2 A", is_emission=False)


@pytest.fixture
def judge(monkeypatch):
    """Judge an offset against an arc whose lines are 4 pixels wide, unless another width is given."""

    def judged(sky, light=LAMP, fwhm_px=4.0, mode="arc", **known):
        monkeypatch.setattr(zero_point, "measure_sky", lambda *_, **__: sky)
        arc = SimpleNamespace(fwhm_px=fwhm_px, pixel_m_s=1000.0, light=light, precision_m_s=4.0)
        channel = SimpleNamespace(array=SimpleNamespace(flux=np.ones((1, 3)), mask=None), rows=[0])
        choice = Choice(**CHOICE | {"expected_error_m_s": None} | known)
        history = History(arc, None, SkyHistory())
        return with_zero_point(channel, np.ones((1, 3)), choice, history, Rules(zero_point=mode), 0.0)[0]

    return judged


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("m_s", "error_m_s", "light", "says"),
    [
        (40, 10, LAMP, "agrees"),
        (41, 10, LAMP, "shows a small shift"),
        (800, 10, LAMP, "shows a small shift"),
        (801, 10, LAMP, "shows a shift"),
        (1000, 250, LAMP, "agrees"),
        (1000, 249, LAMP, "shows a shift"),
        (40, 10, ETALON, "agrees"),
        (41, 10, ETALON, "shows a shift"),
    ],
)
def test_a_shift_is_over_four_sigma_and_with_a_lamp_over_a_fifth_of_a_line(judge, sign, m_s, error_m_s, light, says):
    choice = judge(offset(sign * m_s, error_m_s), light)
    assert [each.says for each in choice.evidence] == [says]
    assert (choice.fit, len(choice.warnings)) == (("shifted", 1) if says == "shows a shift" else ("not checked", 0))
    assert (choice.sky_m_s, choice.sky_err_m_s, choice.zero_point) == (sign * m_s, error_m_s, "measured on O2 A")


@pytest.mark.parametrize(("fwhm_px", "limit_m_s"), [(None, 600), (0.2, 200), (80, 10_000)])
def test_an_unknown_or_absurd_line_width_gives_way_to_a_plausible_one(judge, fwhm_px, limit_m_s):
    fits = [judge(offset(limit_m_s + each), fwhm_px=fwhm_px).fit for each in (-1, 1)]
    assert fits == ["not checked", "shifted"]


@pytest.mark.parametrize(
    ("m_s", "model", "slit"), [(1990, "velocity", True), (2000, "velocity", False), (1990, "pixels", False)]
)
def test_the_slit_is_suspected_only_of_a_uniform_offset_under_half_a_line(judge, m_s, model, slit):
    cause = ", or the star was off the slit's centre" if slit else ""
    assert judge(offset(m_s, model=model)).warnings == (
        f"the air's lines (O2 A) lie +{m_s} ± 10 m/s ({m_s / 1000:.2f} px) from rest; the spectrograph has probably "
        f"moved, 7.3 h from the arc{cause}; --zero-point sky takes that out",
    )


@pytest.mark.parametrize(("m_s", "warned"), [(19, True), (-19, True), (20, False), (-20, False), (3000, False)])
def test_a_correction_under_two_sigma_is_warned_of(judge, m_s, warned):
    choice = judge(offset(m_s), mode="sky")
    assert ["is within its own noise" in each for each in choice.warnings] == [True] * warned
    assert choice.zero_point == "corrected by O2 A"
    assert choice.expected_error_m_s == approx(10, rel=0.02)


@pytest.mark.parametrize(("m_s", "spread_m_s", "warned"), [(0, 800, False), (0, 801, True), (900, 801, False)])
def test_a_spread_over_a_fifth_of_a_line_is_warned_of_unless_the_frame_is_shifted(judge, m_s, spread_m_s, warned):
    warnings = judge(offset(m_s, spread_m_s=spread_m_s)).warnings
    assert any("lie 801 m/s apart from one order to another" in each for each in warnings) == warned
    assert len(warnings) == (warned or m_s > 0)


@pytest.mark.parametrize(("error_m_s", "warned"), [(None, False), (400, False), (401, True)])
def test_with_no_sky_lines_a_history_worse_than_a_tenth_of_a_line_is_warned_of(judge, error_m_s, warned):
    choice = judge(None, expected_error_m_s=error_m_s)
    said = "zero point not measured, and by this setup's history it may be off by 401 m/s, 7.3 h from the arc"
    assert choice.warnings == ((said,) if warned else ())
    assert (choice.zero_point, choice.expected_error_m_s) == ("zero point not measured", error_m_s)


@pytest.mark.parametrize(("fibre_error_m_s", "total_m_s"), [(3, 5), (None, 4)])
def test_a_reference_fibres_error_adds_in_quadrature_to_the_arcs_precision(judge, fibre_error_m_s, total_m_s):
    assert judge(None, drift_m_s=0.0, drift_err_m_s=fibre_error_m_s).expected_error_m_s == approx(total_m_s)
