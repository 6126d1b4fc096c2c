"""Settings and fibres are noticed with no profile; one exposure is one witness; lamps; the expected error."""

import json
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, arc, day, run, small_flux, star

from benchmarks.databases import contents
from calarchive import Archive, BadRequest, Filter, NoCalibration, Rules, draft_profile
from calarchive.times import now

pytestmark = pytest.mark.slow


@cache
def slid(seed, px):
    return replace(SMALL, shift_px=px).expose(seed)


def arcs(folder, *entries):
    """From (day, pixels slid, cards)."""
    return [
        arc(folder, at, flux=slid(n, px), name=f"arc{n}.fits", FRAMENO=n, **cards)
        for n, (at, px, cards) in enumerate(entries)
    ]


def two_fibres(folder, card="FIBER", nights=3):
    return arcs(folder, *((n, px, {card: name}) for n in range(nights) for name, px in (("A", 0), ("B", 2.5))))


@pytest.mark.parametrize("card", ["FIBER", "XQ7"])
def test_fibres_are_divided_whatever_their_card_is_called(archive, tmp_path, card):
    table = archive.ingest(two_fibres(tmp_path, card)).solutions
    assert table.setup.tolist() == [f"SIMULATED/{card}=A", f"SIMULATED/{card}=B"] * 3
    assert (set(table.status), table.reason.isna().all(), archive.check()) == ({"accepted"}, True, [])
    assert abs(archive.drift(Filter(setup="SIMULATED")).drift_m_s).max() < 20
    assert archive.best(star(tmp_path, 1.1, **{card: "B"}))[0].id == 4
    with pytest.raises(NoCalibration, match=f"no {card}.*--setup"):
        archive.best(star(tmp_path, 1.2))
    assert archive.apply("star_001.20.fits", "out.fits", setup=f"{card}=A")[0].id == 3
    with pytest.raises(BadRequest, match="several setups"):
        archive.best(setup="SIMULATED", at=day(1))


@pytest.mark.parametrize(
    ("card", "values"),
    [("ECHANGL", (0.0001, -0.0002, 0.1502, 0.1499)), ("WHEEL2", (3, 3, 4, 4)), ("GRATANG", (63.5, 63.5, 63.51, 63.51))],
)
def test_grating_settings_are_divided_in_any_order_of_ingestion(tmp_path, card, values):
    files = arcs(tmp_path, *((n / 24, 80 * (n // 2), {card: value}) for n, value in enumerate(values)))
    with Archive("at once.db") as archive, Archive("singly.db") as singly:
        assert set(archive.ingest(files).solutions.status) == {"accepted"}
        assert len(archive.setups()) == 2
        assert archive.best(star(tmp_path, 0.4, **{card: values[0]}))[0].id == 2
        with pytest.raises(NoCalibration, match=card):
            archive.best(star(tmp_path, 0.5, **{card: 77}))
        for index in (3, 0, 2, 1):
            singly.ingest(files[index])
        assert [row[2:] for row in contents("singly.db")] == [row[2:] for row in contents("at once.db")]


def test_two_fibres_at_two_angles(tmp_path):
    entries = [
        (n + k / 24, 80 * k + 2 * f, {"CENWAVE": 5000 + 100 * k, "TRACE": f})
        for n in (0, 1)
        for k in (0, 1)
        for f in (0, 1)
    ]
    with Archive() as archive:
        archive.ingest(arcs(tmp_path, *entries))
        assert len(archive.setups()) == 4
        assert archive.best(star(tmp_path, 1, CENWAVE=5100, TRACE=0))[0].setup == "SIMULATED/CENWAVE=5100/TRACE=0"


def test_a_jump_is_no_setting_though_a_card_changed_with_it(tmp_path):
    with Archive() as archive:
        archive.ingest(arcs(tmp_path, *((n, 6 * (n > 2), {"SOFTWARE": f"v{n > 2}"}) for n in range(6))))
        assert archive.setups() == ["SIMULATED"]
        assert archive.drift().epoch.tolist() == [1, 1, 1, 2, 2, 2]


def test_what_was_answered_before_the_division_is_replayed_and_listed(archive, tmp_path):
    files = two_fibres(tmp_path, nights=2)
    archive.ingest(files[::2])
    archive.declare_break("SIMULATED", day(0.5), "service")
    archive.apply(star(tmp_path, 0.1), "out.fits")
    before = now()
    archive.ingest(files[1::2])
    (then,) = archive.best("star_000.10.fits", rules=Rules(as_of=before))
    assert (then.id, then.setup) == (1, "SIMULATED")
    assert "now in the setup SIMULATED/FIBER=A" in archive.affected().reason[0]
    assert archive.best(star(tmp_path, 0.6, FIBER="B"))[0].observed_at == day(1)  # the break holds for both
    assert archive.best(star(tmp_path, 0.51, FIBER="B"))[0].observed_at == day(1)
    assert archive.status(at=day(1.1)).setup.tolist() == archive.setups()


def test_s2d_products_are_divided_by_the_end_of_their_kind(tmp_path):
    def product(path, kind):
        fits.setval(path, "HIERARCH ESO PRO CATG", value=kind)
        return path

    a, b, etalon = arcs(tmp_path, (0, 0, {}), (0, 0.4, {}), (0.1, 0, {}))
    science = product(star(tmp_path, 0.2), "S2D_A")
    with Archive() as archive:
        archive.ingest(product(b, "S2D_BLAZE_THAR_THAR_B"))
        with pytest.raises(NoCalibration, match="FIBRE is A"):
            archive.best(science)
        report = archive.ingest([product(a, "S2D_BLAZE_THAR_THAR_A"), product(etalon, "S2D_BLAZE_FP_THAR_A")])
        assert report.solutions.status.tolist() == ["accepted", "rejected"]
        assert "says etalon" in report.solutions.reason[1]
        assert archive.best(science)[0].file == str(a)


def test_one_pair_of_fibres_with_a_nameless_card_is_enough_to_refuse(tmp_path):
    with Archive() as archive:
        archive.ingest(two_fibres(tmp_path, "XQ7", nights=1))
        for number, name in enumerate("AB"):
            try:
                assert archive.best(star(tmp_path, 0.1 + number, XQ7=name))[0].id == number + 1
            except NoCalibration as refusal:
                assert "same exposure" in str(refusal)


def test_a_draft_proposes_the_cards(tmp_path):
    draft = draft_profile(arc(tmp_path, 0, FIBER="A", GRATANG=63.5, AIRMASS=1.2))
    assert 'setting = "{FIBER}"' in draft
    assert "{GRATANG}" in draft
    assert "AIRMASS" not in draft


@pytest.mark.parametrize("how", ["re-saved", "re-extracted", "re-dated", "our output"])
def test_a_copy_of_a_bad_arc_does_not_confirm_it(tmp_path, how):
    files = [arc(tmp_path, n, 5000.0 * (n == 4)) for n in range(8)]
    with Archive() as archive:
        archive.ingest(files)
        if how == "our output":
            archive.apply(files[4], "copy.fits")
        elif how == "re-saved":
            fits.setval(shutil.copy(files[4], "copy.fits"), "HISTORY", value="copied")
        else:
            flux = small_flux(400 if how == "re-dated" else 7, 5000.0)
            arc(tmp_path, 4.05 if how == "re-dated" else 4, flux=flux, name="copy.fits")
        archive.ingest("copy.fits")
        table = archive.solutions()
        assert table.status[table.id.isin([5, 9])].tolist() == ["suspect"] * (1 if how == "our output" else 2)
        assert archive.drift().epoch.max() == 1


def test_a_good_extraction_of_an_exposure_is_not_spoiled_by_a_bad_one(tmp_path):
    with Archive() as archive:
        archive.ingest([arc(tmp_path, n) for n in range(6)] + [arc(tmp_path, 3, 9000.0, name="bad.fits")])
        assert archive.solutions().query("status != 'accepted'").id.tolist() == [7]


def errors(archive, days):
    return [archive.best(setup="SIMULATED", at=day(each))[0].expected_error_m_s for each in days]


def test_a_faint_arc_is_not_taken_for_movement_and_the_error_never_falls_with_age(tmp_path):
    with Archive() as archive:
        archive.ingest([arc(tmp_path, n, 1.0 * n) for n in range(7) if n != 5])
        ages = 6 + np.geomspace(0.05, 300, 25)
        without = errors(archive, ages)
        archive.ingest(arc(tmp_path, 5, flux=small_flux(5, 5.0, 0.004)))
        if archive.show(7).status == "suspect":
            archive.unflag(7, "only faint")
        assert errors(archive, ages) == pytest.approx(without)
        assert (np.diff(without) >= 0).all()
        true_m_s = 3e8 * np.sqrt(np.nanmean((archive.solution(7).wavelengths() / SMALL.wavelengths() - 1) ** 2))
        assert 2 * without[0] < errors(archive, [5.1])[0] == pytest.approx(true_m_s, rel=0.5)


def test_the_error_between_two_arcs_covers_their_difference(tmp_path):
    with Archive() as archive:
        archive.ingest([arc(tmp_path, n, 150.0 * (n > 3)) for n in range(8)])
        assert errors(archive, [3.5])[0] == pytest.approx(150 / np.sqrt(2), rel=0.3)


def test_a_change_of_lamp_is_recorded_and_is_not_drift(tmp_path):
    with Archive() as archive:
        archive.ingest([arc(tmp_path, n, 60.0 * (n > 3), LAMPID=f"S{n // 4}") for n in range(8)])
        assert archive.show(8).lamp == "S1"
    rows = json.loads(run("drift", "--since", "2024-01-06", "--format", "json").stdout)
    assert [row["drift_m_s"] for row in rows] == pytest.approx([0] * 3, abs=8)
    assert [(row["lamp_offset_m_s"], row["epoch"]) for row in rows] == [(pytest.approx(60, abs=8), 1)] * 3


def test_a_service_that_also_changed_the_lamp_is_still_drift(tmp_path):
    with Archive() as archive:
        archive.ingest([arc(tmp_path, n, 900.0 * (n > 1), LAMPID=f"S{n // 2}") for n in range(4)])
        assert archive.drift().drift_m_s.tolist() == pytest.approx([0, 0, 900, 900], abs=10)
