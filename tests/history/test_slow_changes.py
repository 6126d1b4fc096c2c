"""A lamp that fades and a focus that drifts, too slowly for any one arc to be suspect."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import SMALL, arc, day

from benchmarks.databases import sql
from calarchive import Archive
from calarchive.history.drift import stored
from calarchive.history.health.slow import change_in
from calarchive.solver.lamps.catalogue import built_in

pytestmark = pytest.mark.slow

DAYS = np.arange(0, 180, 15)


def months(folder, brightness=1.0, fwhm_px=2.5, seconds=60, **cards):
    """Each value is at the end, and is 1, 2.5 and 60 at the start. The lamp varies by 5% from night to night."""
    jitter, paths = np.random.default_rng(0).lognormal(0, 0.05, len(DAYS)), []
    for number, share in enumerate(DAYS / DAYS[-1]):
        exposure, optics = 60 + share * (seconds - 60), replace(SMALL, fwhm_px=2.5 + share * (fwhm_px - 2.5))
        flux = optics.expose(number, brightness=brightness**share * jitter[number] * exposure / 60)
        paths.append(arc(folder, DAYS[number], flux=flux, EXPTIME=exposure, **cards))
    return paths


def status(archive, days=165.5):
    return archive.status(at=day(days)).iloc[0]


def test_a_fading_lamp_is_reported_though_the_exposures_make_up_for_it(archive, tmp_path):
    archive.ingest(months(tmp_path, brightness=0.4, seconds=150))
    assert set(archive.solutions().status) == {"accepted"}
    row = status(archive)
    assert row.concerns == ["fading"]
    assert row.brightness_ratio == pytest.approx(0.4 ** (7 / 11), rel=0.1)  # from the third night to the tenth
    assert row.attention == f"the lamp has faded by {1 - row.brightness_ratio:.0%} since 2024-02-15"
    assert status(archive, 75.5).attention is None
    health = archive.health()
    assert health.brightness_percent.iloc[-1] / health.brightness_percent[0] == pytest.approx(0.4, rel=0.15)
    assert health.brightness_percent.median() == pytest.approx(100)

    archive.ingest(arc(tmp_path, 166))  # a new lamp
    assert status(archive, 166.5).attention is None
    archive.flag(13, "to try a break")
    archive.declare_break("SIM", day(100), "a filter was put in")
    assert status(archive).attention is None


def test_a_steady_lamp_is_not_and_another_lamp_is_not_compared_with_it(tmp_path):
    with Archive() as archive:
        archive.ingest(months(tmp_path, LAMPID="old"))
        row = status(archive)
        assert row.attention is None
        assert (row.brightness_ratio, row.width_ratio) == pytest.approx((1, 1), abs=0.07)
        dim = [arc(tmp_path, n, flux=SMALL.expose(n, brightness=0.6), LAMPID="new") for n in (166, 167, 168)]
        archive.ingest(dim)
        assert set(archive.drift().lamp) == {"old", "new"}
        assert status(archive, 168.5).attention is None


def test_a_drifting_focus_is_reported(tmp_path):
    with Archive() as archive:
        archive.ingest(months(tmp_path, fwhm_px=3.2))
        row, power = status(archive), archive.health().resolving_power
    assert "the focus has drifted: the lines have widened by 1" in row.attention
    assert row.width_ratio == pytest.approx(1.16, abs=0.03)
    assert (row.resolving_power, power.iloc[-1] / power[0]) == (power.iloc[-1], pytest.approx(0.79, abs=0.03))


@pytest.mark.parametrize(("jitter", "nights"), [(0.05, 6), (0.05, 40), (0.25, 40)])
def test_a_jittery_lamp_seldom_cries_wolf_and_a_dying_one_is_seldom_missed(jitter, nights):
    rng, times = np.random.default_rng(0), list(map(day, range(nights)))

    def share_reported(end):
        series = (np.geomspace(1, end, nights) * rng.lognormal(0, jitter, nights) for _ in range(200))
        return np.mean([change_in(times, each, 0.7).is_clear for each in series])

    assert share_reported(1) <= 0.01
    assert share_reported(3) == 0
    assert share_reported(0.15) >= 0.95


def test_a_spare_lamp_or_a_first_arc_of_another_kind_does_not_hide_a_fading_lamp(archive, tmp_path):
    other = arc(tmp_path, -1, flux=SMALL.expose(0, lines=built_in("UNe")), name="une.fits")
    spare = [arc(tmp_path, n + 0.01, LAMPID="gold") for n in (60, 165)]
    archive.ingest([other, *months(tmp_path, brightness=0.3, seconds=200, LAMPID="daily"), *spare])
    row = status(archive)
    assert archive.solutions().source[0] == "UNe"
    assert row.attention.startswith("the ThAr lamp daily has faded by 5")
    assert row.brightness_ratio == pytest.approx(0.3 ** (7 / 11), rel=0.1)


def test_a_fading_etalon_is_not_blamed_on_the_lamp_and_either_is_missed_when_it_stops(tmp_path):
    def etalon(n, brightness):
        return arc(tmp_path, n + 0.01, flux=brightness * SMALL.etalon(100.0, n), IMAGETYP="ETALON")

    with Archive() as archive:
        archive.ingest([*(arc(tmp_path, n) for n in range(3)), *(etalon(n, 0.85**n) for n in (*range(6), 12))])
        assert status(archive, 5.5).attention.startswith("the etalon has faded by 3")
        assert "no good frame of the ThAr lamp for 10 days" in status(archive, 12.5).attention
        archive.ingest(arc(tmp_path, 30))
        assert "no good frame of the etalon for 18 days" in status(archive, 30.5).attention
        archive.declare_break("SIM", day(20), "the etalon was taken out")
        assert status(archive, 30.5).attention is None


def test_an_ingest_that_is_cut_short_hides_no_fading_lamp_and_loses_no_shift(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    *paths, last = months(tmp_path, brightness=0.4, seconds=150)
    with Archive() as archive:
        archive.ingest(paths[:3])
        with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
            patched.setattr(stored, "_measure", interrupt)
            archive.ingest(paths[3:])
        assert status(archive, 150.5).concerns == ["fading"]
        archive.ingest(last)
    assert sql("calarchive.db", "SELECT count(*), (SELECT count(*) FROM pending) FROM shifts") == [(12, 0)]
