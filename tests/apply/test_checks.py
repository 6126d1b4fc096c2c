"""Every calibration is checked against the frame that it is for."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from conftest import C_M_S, SMALL, arc, day, run, small_flux, star

from benchmarks.archive import pairs
from benchmarks.databases import sql
from calarchive import Archive, NoCalibration, ReadOptions, Rules
from calarchive.exports.headers import e2ds, multispec

TRUTH = SMALL.wavelengths()
NOISE = np.random.default_rng(0).normal(1000, 30, TRUTH.shape)


@cache
def lined(**changes):
    return replace(SMALL, **changes).observe(1)


@pytest.fixture
def site(tmp_path):
    with Archive() as archive:
        archive.ingest(arc(tmp_path, 0, GRATANG=63.5, CCDSEC="[1:1024,1:500]", BINX=1))
        yield archive


def calibrated(archive, science, truth, **options):
    """Its verdict, once its wavelengths are seen to be the optics' own, and `best` to say the same."""
    Path("out.fits").unlink(missing_ok=True)
    (choice,) = archive.apply(science, "out.fits", **options)
    error = abs(fits.getdata("out.fits", "WAVE", memmap=False) / truth - 1) * C_M_S
    assert np.isfinite(error).mean() > 0.7
    assert np.nanquantile(error, 0.95) < 150
    assert archive.best(science, **options)[0].fit == choice.fit == fits.getval("out.fits", "CALFIT")
    return choice.fit


def refused(archive, science, words):
    with pytest.raises(NoCalibration, match=words):
        archive.best(science)
    with pytest.raises(NoCalibration, match=words):
        archive.apply(science, "refused.fits")
    assert not Path("refused.fits").exists()


def with_hdu(path, data, name):
    fits.append(path, data, fits.Header({"EXTNAME": name}))
    return path


def with_cards(path, edit):
    with fits.open(path, "update") as hdus:
        hdus[0].header.extend(each for each in edit.add if each.keyword not in ("WATMEDIU", "LLMEDIUM"))
    return path


def test_a_star_confirms_and_a_featureless_frame_is_not_checked(site, tmp_path):
    assert calibrated(site, star(tmp_path, 0.1, lined(shift_px=0.05)), TRUTH) == "confirmed"
    assert calibrated(site, star(tmp_path, 0.2, NOISE), TRUTH) == "not checked"
    assert site.best(setup="SIMULATED", at=day(0))[0].fit == "not checked"


@pytest.mark.parametrize(
    ("flux", "words", "told", "truth"),
    [
        (lambda: lined()[:, ::-1], "--mirrored", {"mirrored": True}, TRUTH[:, ::-1]),
        (lambda: lined()[::-1], "--rows-reversed", {"rows_reversed": True}, TRUTH[::-1]),
        (lambda: lined(first_row=1), "--first-order", {"first_order": 101}, replace(SMALL, first_row=1).wavelengths()),
        (lambda: lined(shift_px=150), "slid along", None, None),
    ],
)
def test_the_overlaps_contradict_in_silence_and_the_user_can_say_how_it_lies(site, tmp_path, flux, words, told, truth):
    science = star(tmp_path, 0.1, flux())
    refused(site, science, words)
    if told:
        assert calibrated(site, science, truth, reading=ReadOptions(**told)) == "confirmed"


def test_a_user_who_says_mirrored_of_a_plain_frame_is_contradicted(site, tmp_path):
    with pytest.raises(NoCalibration, match="leave out --mirrored"):
        site.best(star(tmp_path, 0.1, lined()), reading=ReadOptions(mirrored=True))


@pytest.mark.slow
def test_random_pairs():
    assert not [fit for _, fit in pairs.verdicts(10, wrong=False, seed=1) if fit == "contradicted"]
    assert {fit for _, fit in pairs.verdicts(10, wrong=True, seed=1)} == {"contradicted"}


def test_force_overrides_and_is_recorded(site, tmp_path):
    science = star(tmp_path, 0.1, lined()[:, ::-1])
    assert "σ" in run("apply", science, "-o", "out.fits", status=3).stderr
    assert "used by force" in run("apply", science, "-o", "out.fits", "--force").stderr
    assert fits.getval("out.fits", "CALFIT") == "contradicted"
    ((fit, rules),) = sql("calarchive.db", "SELECT fit, rules FROM uses")
    assert (fit, json.loads(rules)["force"]) == ("contradicted", True)
    (row,) = json.loads(run("best", science, "--force", "--format", "json").stdout)
    assert {each["witness"]: each["says"] for each in row["evidence"]}["overlaps"] == "contradicts"
    assert "overlaps     confirms" in run("best", science, "--mirrored", "--explain").stdout
    assert site.affected().empty


@pytest.mark.parametrize("form", ["image", "nm", "padded", "multispec", "e2ds"])
def test_its_own_wavelengths_number_and_turn_its_rows(site, tmp_path, form):
    truth = replace(SMALL, first_row=1).wavelengths()[::-1, ::-1]
    rough = truth * (1 - 95e3 / C_M_S)  # in air, and barycentric
    padded = np.where(np.arange(1024) < 100, 0.01, rough)
    science = star(tmp_path, 0.1, NOISE)
    if form in ("multispec", "e2ds"):
        with_cards(science, multispec(rough, np.arange(8), "air") if form == "multispec" else e2ds(rough, {}, "air"))
    else:
        with_hdu(science, {"image": rough, "nm": rough / 10, "padded": padded}[form], "WAVE")
    assert calibrated(site, science, truth) == "confirmed"


@pytest.mark.parametrize("own", [TRUTH * 0.83, replace(SMALL, shift_px=300).wavelengths()])
def test_its_own_wavelengths_are_of_another_setting(site, tmp_path, own):
    refused(site, with_hdu(star(tmp_path, 0.1, NOISE), own, "WAVE"), "not those of the arc")


def test_our_own_wavelengths_are_no_witness(site, tmp_path):
    site.apply(star(tmp_path, 0.1, NOISE), "first.fits")
    assert site.best("first.fits")[0].fit == "not checked"


def resampled(flux, grid):
    return np.array([np.interp(new, old, row) for new, old, row in zip(grid, TRUTH, flux, strict=True)])


@pytest.mark.parametrize("space", [np.linspace, np.geomspace])
def test_resampled_flux_needs_an_arc_on_the_same_grid(site, tmp_path, space):
    grid = space(TRUTH[:, 0], TRUTH[:, -1], 1024, axis=1)
    refused(site, with_hdu(star(tmp_path, 0.1, NOISE), grid, "WAVE"), "was resampled, and the arc's was not")
    refused(site, star(tmp_path, 0.2, NOISE, **{"DC-FLAG": 0}), "DC-FLAG")
    refused(site, star(tmp_path, 0.3, resampled(lined(), grid)), "contradicted")
    site.ingest(arc(tmp_path, 1, flux=resampled(small_flux(1), grid), INSTRUME="EVEN"))
    assert calibrated(site, with_hdu(star(tmp_path, 1, NOISE, INSTRUME="EVEN"), grid, "WAVE"), grid) == "confirmed"
    refused(site, with_hdu(star(tmp_path, 2, NOISE, INSTRUME="EVEN"), grid + 0.2, "WAVE"), "resampled to another")
    refused(site, with_hdu(star(tmp_path, 3, NOISE, INSTRUME="EVEN"), TRUTH, "WAVE"), "the arc was resampled")


@pytest.mark.parametrize(
    ("cut", "cards"),
    [
        (np.s_[:, ::-1], {"LTM1_1": -1.0, "LTV1": 1025.0}),
        (np.s_[:, 100:900], {"LTV1": -100.0}),
        (np.s_[2:, :], {"LTV2": -2.0}),
        (np.s_[::-1, :], {"LTM2_2": -1.0, "LTV2": 9.0}),
    ],
)
def test_a_section_that_iraf_cut_is_calibrated_rightly(site, tmp_path, cut, cards):
    assert calibrated(site, star(tmp_path, 0.1, lined()[cut], **cards), TRUTH[cut]) == "confirmed"


@pytest.mark.parametrize(
    ("flux", "cards", "words"),
    [
        (NOISE[:, :900], {}, "900 pixels"),
        (NOISE[:, ::2], {"LTM1_1": 0.5}, "512 pixels"),
        (NOISE, {"LTV1": -50.0}, "LTV1"),
        (NOISE, {"CCDSEC": "[51:1074,1:500]"}, "CCDSEC"),
        (NOISE, {"BINX": 2}, "BINX"),
        (NOISE, {"GRATANG": 63.7}, "GRATANG is 63.7"),
    ],
)
def test_a_frame_trimmed_binned_or_set_unlike_its_arc_is_refused(site, tmp_path, flux, cards, words):
    refused(site, star(tmp_path, 0.1, flux, **cards), words)


def test_cards_that_merely_differ_cause_no_refusal(tmp_path):
    same = ("LAMP", "CALMIRR", "ROTANGLE", "GRATTEMP", "POSANGLE", "GRATANG", "CCDSEC", "FIBER", "FLIPANG")
    arcs = dict(zip(same, ("ThAr", "IN", 0.0, 11.0, 0.0, 63.5, "[1:1024,1:500]", "ThAr", 45.0), strict=True))
    stars = dict(zip(same, ("off", "OUT", 133.0, 12.0, 90.0, 63.504, "[1:1024,9:480]", "star", 0.0), strict=True))
    with Archive() as archive:
        archive.ingest(arc(tmp_path, 0, **arcs))
        assert calibrated(archive, star(tmp_path, 0.1, NOISE, **stars), TRUTH) == "not checked"


def test_a_comment_can_say_that_a_card_is_a_setting(tmp_path):
    paths = arc(tmp_path, 0), star(tmp_path, 0.1, NOISE)
    for path, value in zip(paths, (1200, 1450), strict=True):
        fits.setval(path, "MOTOR3", value=value, comment="[steps] grating position")
    with Archive() as archive:
        archive.ingest(paths[0])
        refused(archive, paths[1], "MOTOR3 is 1450")


def test_a_card_that_varies_while_the_solutions_agree_is_no_setting(tmp_path):
    with Archive() as archive:
        archive.ingest([arc(tmp_path, n, GRATENC=value) for n, value in enumerate((100, 140, 70, 120))])
        assert archive.setups() == ["SIMULATED"]
        assert calibrated(archive, star(tmp_path, 0.1, NOISE, GRATENC=160), TRUTH) == "not checked"
        refused(archive, star(tmp_path, 0.2, NOISE, GRATENC=2000), "GRATENC")


@pytest.mark.parametrize("offset", [0, 7])
def test_a_table_is_numbered_by_its_own_orders_even_if_they_are_not_the_physical_ones(tmp_path, offset):
    def table(path, flux, first):
        columns = Table({"order": first + offset + np.arange(8), "flux": flux})
        fits.HDUList([fits.PrimaryHDU(header=fits.getheader(path)), fits.BinTableHDU(columns)]).writeto(f"{first}.fits")
        return f"{first}.fits"

    with Archive() as archive:
        archive.ingest(table(arc(tmp_path, 0), small_flux(0), 100))
        calibrated(archive, table(star(tmp_path, 0.1), NOISE, 101), replace(SMALL, first_row=1).wavelengths())


def test_both_arcs_of_an_interpolation_are_checked(tmp_path):
    with Archive() as archive:
        archive.ingest([arc(tmp_path, 0, BINX=1), arc(tmp_path, 1, BINX=2)])
        with pytest.raises(NoCalibration, match="BINX"):
            archive.best(star(tmp_path, 0.1, NOISE, BINX=1), rules=Rules(interpolate=True))
