"""`apply --merged`, from the frames to the file that other programs read."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, SMALL, arc, day, run, star
from specutils import Spectrum

from calarchive import Archive, BadRequest, FileError, NoAnswer, Rules, Writing, plot_file
from calarchive.simulation.air import Air
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame
from calarchive.simulation.detector import detect
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.stars import Star
from calarchive.solver.model.medium import from_vacuum
from calarchive.times import now

CHIP = Ccd(replace(SMALL, fwhm_px=2.8), hot_pixels=0, cosmic_rays=0)
WAVE = SMALL.wavelengths()
LINES = np.linspace(WAVE.min() + 3, WAVE.max() - 3, 61)
# On day 0.1 it is night there, and the star is high.
POINTING = {"RA": "08:00:00", "DEC": "+20:00:00", "SITELAT": 40.0, "SITELONG": "10 00 00 W", "OBJECT": "HD 1"}
NO_SITE = {name: value for name, value in POINTING.items() if not name.startswith("SITE")}
# The Earth moves at 30.3 km/s, 72° from the star.
BERV = 9.40
MERGED = Writing(merged=True, overwrite=True)


def light(vacuum):
    return 1 - 0.6 * np.exp(-(((vacuum[..., None] - LINES) / 0.1) ** 2) / 2).sum(axis=-1)


def science(days=0.1, flux=None, **cards):
    return star(Path(), days, detect(1e4 * light(WAVE) * SMALL.blaze(), 0) if flux is None else flux, **cards)


def read(path="out_1d.fits"):
    spectrum = Spectrum.read(path)
    return spectrum.spectral_axis.to_value("Angstrom"), spectrum.flux.value, fits.getdata(path, "ERROR")


def line_shift_m_s(wavelengths, flux, lines=LINES):
    depth = np.where(abs(wavelengths - lines[:, None]) < 0.55, 1 - flux, 0)
    return C_M_S * np.median(depth @ wavelengths / depth.sum(axis=1) / lines - 1)


@cache
def image(kind, seed=0):
    if kind == "star":
        return CHIP.read_out(CHIP.light(1e4 * light(CHIP.wavelengths())), 5)
    return getattr(CHIP, kind)(seed)


def raw(name, pixels, days=0.0, **cards):
    return write_frame(Path(f"{name}.fits"), pixels.astype(np.uint16), day(days), **cards)


def flats():
    return [raw(f"flat{n}", image("flat", n), n / 1000, IMAGETYP="Flat Field") for n in (1, 2)]


@pytest.mark.slow
def test_a_raw_star_comes_back_within_its_errors_and_a_late_flat_renews_it(archive):
    archive.ingest(raw("arc", image("arc")))
    (choice,) = archive.apply(raw("star", image("star"), 0.1, IMAGETYP="OBJECT"), "out.fits", writing=MERGED)
    assert "the merged spectrum still has the blaze in it: no flat of its camera was ingested" in " ".join(
        choice.warnings
    )
    assert "BLAZE" not in fits.HDUList.fromstring(Path("out.fits").read_bytes())
    counts = fits.getdata("out.fits", "FLUX")

    archive.ingest(flats())
    assert [each.outcome for each in archive.redo()] == ["written"]
    wavelengths, flux, error = read()
    true = np.nanmedian(flux / light(wavelengths)) * light(wavelengths)
    assert np.nanmedian(flux) == pytest.approx(1e4, rel=0.06)
    assert np.isfinite(flux).mean() > 0.995
    assert np.nanstd((flux - true) / error) == pytest.approx(1, abs=0.15)
    assert np.nanmax(abs(np.sort(fits.getdata("out.fits", "BLAZE"), 0) - np.sort(SMALL.blaze(), 0))) < 0.03
    assert np.nanmedian(fits.getdata("out.fits", "FLUX")) == pytest.approx(np.nanmedian(counts), rel=0.03)
    header = fits.getheader("out_1d.fits")
    assert (header["CALBLZ"], header["CALERS"], header["BUNIT"]) == ("from the flats", "from the orders' errors", "adu")
    assert fits.getval("out.fits", "CALBLZ") == "from 2 flats"

    for path in Path().glob("flat?.fits"):
        path.unlink()
    archive.apply("star.fits", "out.fits", writing=MERGED)
    assert np.array_equal(read()[1], flux, equal_nan=True)
    assert archive.check() == []


@pytest.mark.slow
def test_a_hot_star_that_was_taken_for_a_flat_does_not_get_into_the_blaze():
    red = Ccd(Spectrograph(m0=60, rows=8, pixels=1024, scale_angstrom=4.2e5, ranges_per_row=1.3), hot_pixels=0)
    hot = raw("hot", red.star_through(Air(airmass=2), Star("hot")), 0.01, IMAGETYP="Light Frame")
    target = raw("star", red.star(), 0.1, IMAGETYP="OBJECT")
    with Archive() as archive:
        assert "taken for a flat" in archive.ingest([hot, raw("arc", red.arc(brightness=0.3))]).files[0].message
        (choice,) = archive.apply(target, "out.fits", writing=MERGED)
        assert "hot.fits cannot be used, since it shows the air's lines" in " ".join(choice.warnings)
        archive.ingest(raw("flat", red.flat(), 0.015, IMAGETYP="Flat Field"))
        archive.apply(target, "out.fits", writing=MERGED)
    assert fits.getval("out.fits", "CALBLZ") == "from 1 flat"
    assert np.nanmax(abs(np.sort(fits.getdata("out.fits", "BLAZE"), 0) - np.sort(red.optics.blaze(), 0))) < 0.04


@pytest.mark.parametrize("divided", [False, True])
def test_a_pipelines_own_blaze_and_errors_are_used(opened, divided):
    flux, blaze = detect(1e4 * light(WAVE) * SMALL.blaze(), 0), SMALL.blaze()
    by = blaze if divided else 1
    primary = fits.PrimaryHDU(flux / by, fits.getheader(path := science()))
    beside = [fits.ImageHDU(blaze, name="BLAZE"), fits.ImageHDU(np.sqrt(flux + 25) / by, name="ERROR")]
    fits.HDUList([primary, *beside]).writeto(path, overwrite=True)
    (choice,) = opened.apply(path, "out.fits", writing=MERGED)
    wavelengths, flux, error = read()
    assert np.nanstd((flux - 1e4 * light(wavelengths)) / error) == pytest.approx(1, abs=0.12)
    assert ("already" in fits.getval("out_1d.fits", "CALBLZ")) == divided
    assert not any("blaze" in each for each in choice.warnings)


def test_the_medium_the_barycentre_and_the_continuum(opened):
    path = science(**POINTING, BERV=8.8)
    opened.apply(path, "plain.fits", writing=Writing(normalise=True))
    opened.apply(path, "out.fits", writing=Writing(normalise=True, barycentric=True, medium="air"))
    plain, moved = read("plain_1d.fits"), read()
    assert np.median(plain[1][light(plain[0]) > 0.999]) == pytest.approx(1, abs=0.01)
    assert line_shift_m_s(*plain[:2]) == pytest.approx(0, abs=200)
    assert line_shift_m_s(*moved[:2], from_vacuum(LINES, "air")) == pytest.approx(1e3 * BERV, abs=300)
    np.testing.assert_array_equal(
        from_vacuum(fits.getdata("plain.fits", "WAVE"), "air"), fits.getdata("out.fits", "WAVE")
    )
    for name in ("out.fits", "out_1d.fits", "plain.fits", "plain_1d.fits"):
        header = fits.getheader(name)
        assert header["BERV"] == pytest.approx(BERV, abs=0.02)
        assert header["BJD_TDB"] == pytest.approx(2460310.6 + (69 + 470) / 86400, abs=10 / 86400)
        assert header["SPEC_RES"] == pytest.approx(np.median(WAVE / np.gradient(WAVE, axis=1)) / 2.6, rel=0.05)
    assert fits.getval("out.fits", "BERV_OLD") == 8.8
    headers = [fits.getheader(each) for each in ("plain_1d.fits", "out_1d.fits")]
    assert [(each["CTYPE1"], each["SPECSYS"]) for each in headers] == [("WAVE", "TOPOCENT"), ("AWAV", "BARYCENT")]
    assert (headers[0]["DATE-OBS"], headers[0]["MJD-AVG"]) == ("2024-01-01T02:23:30.000", pytest.approx(60310.1))
    assert headers[0]["CALERS"] == "estimated from the scatter of the flux"


def test_the_merged_spectrum_follows_the_zero_point(tmp_path):
    red = Spectrograph(m0=88, rows=6, pixels=2048, scale_angstrom=6.2e5)
    path = science(flux=replace(red, shift_px=1.0).observe_through(Air(), Star()))
    with Archive() as archive:
        archive.ingest(arc(tmp_path, 0, flux=red.expose()))
        archive.apply(path, "arc.fits", writing=MERGED)
        (choice,) = archive.apply(path, "out.fits", rules=Rules(zero_point="sky"), writing=MERGED)
    (wavelengths, flux, _), before = read(), read("arc_1d.fits")
    speeds = np.arange(-4000, 4000, 20.0)
    apart = [np.nanmean(abs(flux - np.interp(wavelengths * (1 + v / C_M_S), *before[:2]))) for v in speeds]
    assert speeds[np.argmin(apart)] == pytest.approx(choice.sky_m_s, rel=0.1)
    assert abs(choice.sky_m_s) > 1500


def test_what_the_barycentre_lacks_is_named_and_nothing_is_written(opened):
    with pytest.raises(NoAnswer, match=r"star_000.10.fits: .* no site; give --site"):
        opened.apply(science(**NO_SITE), "out.fits", writing=Writing(barycentric=True))
    assert not list(Path().glob("out*"))
    (choice,) = opened.apply("star_000.10.fits", "out.fits", writing=MERGED)
    assert "no BERV or BJD_TDB: its header gives no site" in " ".join(choice.warnings)
    assert "BERV" not in fits.getheader("out_1d.fits")
    assert not any("BERV" in each for each in opened.apply("star_000.10.fits", "quiet.fits")[0].warnings)
    by_day = science(0.45, **POINTING | {"DEC": "+80:00:00"})
    assert "the Sun was up" in " ".join(opened.apply(by_day, "day.fits")[0].warnings)


@pytest.mark.slow
def test_a_site_is_remembered_and_another_renews_the_products(archive, tmp_path):
    def longitude(path, name="out", **options):
        archive.apply(path, f"{name}.fits", writing=replace(MERGED, **options))
        return fits.getheader(f"{name}_1d.fits").get("SITELONG")

    archive.ingest(arc(tmp_path, 0))
    silent, ambiguous = science(**NO_SITE), science(0.11, **POINTING | {"SITELONG": 10.0})
    travelled = science(0.12, **POINTING | {"SITELAT": 28.0, "SITELONG": "17 W"})
    assert (longitude(silent, "first"), longitude(ambiguous), longitude(silent, site=(-80, 170, 0))) == (None,) * 3
    before = now()
    assert longitude(ambiguous, site=("40", "-10", "100")) == -10
    assert archive.affected().reason.tolist() == ["another site has been given since"]
    assert [each.output.name for each in archive.redo()] == ["first.fits"]
    assert fits.getval("first_1d.fits", "SITELONG") == -10
    assert (longitude(ambiguous), longitude(travelled)) == (-10, -17)
    archive.apply(silent, "past.fits", rules=Rules(as_of=before))
    assert "BERV" not in fits.getheader("past.fits")
    assert longitude(travelled, site=(41, -12, 0)) == -12
    archive.redo()
    assert (longitude(travelled), fits.getval("first_1d.fits", "SITELONG")) == (-12, -12)
    assert archive.affected().empty
    for site, outcome in (((41, -12, 0), "written"), ((41, -12, 0), "current"), ((41, -13, 0), "written")):
        assert archive.apply_many(silent, "many", writing=Writing(site=site))[0].outcome == outcome


def test_one_target_is_not_given_to_two_stars(opened):
    told = Writing(barycentric=True, target=("08:00:00", "20:00:00"), site=(40, -10, 0))
    same, other = [science(0.1, OBJECT="HD 1"), science(0.11, OBJECT="hd1")], science(0.12, OBJECT="HD 2")
    with pytest.raises(BadRequest, match="are of different targets"):
        opened.apply_many([*same, other], "out", writing=told)
    assert [each.outcome for each in opened.apply_many(same, "out", writing=told)] == ["written"] * 2
    assert [each.outcome for each in opened.apply_many(same, "out", writing=told)] == ["current"] * 2
    assert fits.getval("out/star_000.10_1d.fits", "BERV") == pytest.approx(BERV, abs=0.02)
    (choice,) = opened.apply(science(0.13, RA="09:00:00", DEC="20:00:00"), "moved.fits", writing=told)
    assert "--target was used, though its header has other coordinates" in choice.warnings


def test_the_merged_file_is_never_replaced_in_silence(opened):
    path = science()
    Path("out").mkdir()
    (mine := Path("out/star_000.10_1d.fits")).write_text("mine")
    (done,) = opened.apply_many(path, "out", writing=Writing(merged=True))
    assert (done.outcome, mine.read_text(), len(list(Path("out").iterdir()))) == ("failed", "mine", 1)
    mine.unlink()
    opened.apply_many(path, "out", writing=Writing(merged=True))
    assert opened.apply_many(path, "out", writing=Writing(normalise=True))[0].outcome == "written"
    assert np.nanmedian(fits.getdata(mine)) == pytest.approx(1, abs=0.03)
    (choice,) = opened.apply_many(path, "out")[0].choices
    assert "star_000.10_1d.fits is from an earlier apply" in " ".join(choice.warnings)
    assert [each.outcome for each in opened.apply_many("out", "again")] == ["skipped"] * 2
    assert [each.outcome for each in opened.ingest("out").files] == ["skipped"] * 2


def test_bess_cards(opened):
    path = science(**POINTING)
    assert "BeSS needs OBSERVER, BSS_INST" in run("apply", path, "-o", "out.fits", "--cards", "bess", status=3).stderr
    names = ("--cards", "bess", "--header", "observer=A. Name", "--header", "BSS_INST=600", "--header", "BSS_VMAG=5.5")
    run("apply", path, "-o", "out.fits", *names)
    run("apply", path, "-o", "moved.fits", "--barycentric", *names)
    header, moved = fits.getheader("out_1d.fits"), fits.getheader("moved_1d.fits")
    wanted = {"CTYPE1": "Wavelength", "CUNIT1": "Angstrom", "MEDIUM": "air", "OBJNAME": "HD 1", "OBSERVER": "A. Name"}
    wanted |= {"BSS_INST": "600", "BSS_VMAG": 5.5, "BSS_LAT": 40, "BSS_LONG": 350, "BSS_ELEV": 0, "EXPTIME": 60}
    wanted |= {"BSS_VHEL": 0, "BSS_RQVH": -header["BERV"], "BSS_ESRP": header["SPEC_RES"], "BSS_NORM": "none"}
    assert {name: header[name] for name in wanted} == wanted
    assert (moved["BSS_VHEL"], moved["BSS_RQVH"]) == (-header["BERV"], 0)
    assert moved["CRVAL1"] == pytest.approx(header["CRVAL1"] * (1 - 1e3 * header["BSS_RQVH"] / C_M_S), abs=0.07)
    assert header["CRVAL1"] == pytest.approx(from_vacuum(WAVE.min(), "air"), abs=0.2)
    for card, status, said in (
        ("CRVAL1=1", 2, "cannot be set"),
        ("SITELAT=40", 2, "--site"),
        ("OBSERVER=José", 2, "ASCII"),
        ("OBSERVER", 2, "KEYWORD=VALUE"),
        (f"BSS_SITE={'x' * 41}", 3, "40 characters"),
        ("EXPTIME=30000", 3, "0 to 20000"),
    ):
        assert said in run("apply", path, "-o", "bad.fits", *names, "--header", card, status=status).stderr


def test_the_resolving_power_is_stored_and_shown_with_its_range(opened):
    power = WAVE / np.gradient(WAVE, axis=1) / np.hypot(2.5 * np.linspace(0.92, 1.08, 1024), 0.68)
    assert opened.solutions().resolving_power[0] == opened.show(1).resolving_power
    assert opened.show(1).resolving_power == pytest.approx(np.median(power), rel=0.03)
    table = json.loads(run("show", 1, "--format", "json").stdout)[0]["diagnostics"]["resolving_power"]
    for name, third in zip(("blue_end", "middle", "red_end"), np.array_split(power, 3, axis=1), strict=True):
        np.testing.assert_allclose(table[name], np.median(third), rtol=0.04)
    assert table["wavelength"] == sorted(table["wavelength"])
    opened.apply(science(), "out.fits", writing=MERGED)
    header, every = fits.getheader("out_1d.fits"), table["blue_end"] + table["middle"] + table["red_end"]
    assert (header["SPEC_RLO"], header["SPEC_RHI"]) == (min(every), max(every))


def test_both_files_are_drawn(opened):
    opened.apply(science(), "out.fits", writing=MERGED)
    drawn = plot_file("out_1d.fits").axes[0].lines[0]
    np.testing.assert_allclose(np.array(drawn.get_data())[:, 1:-1], np.array(read()[:2])[:, 1:-1], rtol=1e-6)
    rows = plot_file("out.fits").axes[0].lines
    np.testing.assert_array_equal([each.get_xdata() for each in rows], fits.getdata("out.fits", "WAVE"))
    run("plot", "out_1d.fits")
    assert Path("out_1d.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(FileError, match="not a file that calarchive apply wrote"):
        plot_file("star_000.10.fits")


@pytest.mark.parametrize(
    ("counts", "said"), [(2.25e5, "flats are saturated in"), (3.2e5, "too faint or saturated"), (100, "flats")]
)
def test_a_saturated_or_faint_flat_leaves_gaps_and_a_warning_but_no_false_lines(counts, said):
    flat = CHIP.read_out(CHIP.light(np.full(CHIP.wavelengths().shape, counts)), 3)
    with Archive() as archive:
        archive.ingest([raw("flat", flat, 0.001, IMAGETYP="Flat Field"), raw("arc", image("arc"))])
        (choice,) = archive.apply(raw("star", image("star"), 0.1, IMAGETYP="OBJECT"), "out.fits", writing=MERGED)
    assert said in " ".join(choice.warnings)
    wavelengths, flux, _ = read()
    if fits.getval("out_1d.fits", "CALBLZ") == "from the flats":
        assert np.nanstd(flux / light(wavelengths)) / np.nanmedian(flux) < 0.03


@pytest.mark.slow
def test_the_fainter_fibre_can_be_chosen(archive):
    chip = replace(CHIP, fibres=((0, 0), (9, 0)), closest_px=24)
    star_fibre, other = chip.wavelengths().swapaxes(0, 1)
    both = np.stack([1e3 * light(star_fibre), 2e4 * np.cos(np.pi * other / 0.5) ** 8 + 500], 1)
    archive.ingest([raw("flat", chip.flat(), 0.001, IMAGETYP="Flat Field"), raw("arc", chip.arc())])
    archive.apply(
        raw("with lamp", chip.read_out(chip.light(both), 4), 0.1, IMAGETYP="OBJECT"), "out.fits", writing=MERGED
    )
    assert np.nanmedian(read()[1] / light(read()[0])) == pytest.approx(1e3, rel=0.1)
    both[:, 1] = 2e4
    path = raw("star", chip.read_out(chip.light(both), 4), 0.1, IMAGETYP="OBJECT")
    assert "fibre 1: left out" in " ".join(archive.apply(path, "out.fits", writing=MERGED)[0].warnings)
    archive.apply(path, "out.fits", writing=replace(MERGED, fibre=1))
    wavelengths, flux, _ = read()
    assert np.nanmedian(flux / light(wavelengths)) == pytest.approx(1e3, rel=0.1)
    with pytest.raises(NoAnswer, match="it has no fibre 3"):
        archive.apply(path, "out.fits", writing=replace(MERGED, fibre=3))


def test_a_product_keeps_the_site_that_it_was_given(opened, tmp_path):
    home, away = science(**NO_SITE), science(0.11, **NO_SITE)
    opened.apply(home, "home.fits", writing=replace(MERGED, site=(45, 20, 0)))
    opened.apply(away, "away.fits", writing=replace(MERGED, site=(31, -30, 0)))
    assert opened.affected().empty
    opened.ingest(arc(tmp_path, 0.1001))
    assert [each.outcome for each in opened.redo()] == ["written"] * 2
    opened.apply(home, "next.fits", writing=MERGED)
    assert [fits.getval(f"{each}_1d.fits", "SITELONG") for each in ("home", "away", "next")] == [20, -30, -30]
    own = science(0.12, **POINTING)
    for site, longitude in ((None, -10), ((31, -30, 0), -30)):
        (done,) = opened.apply_many(own, "many", writing=Writing(merged=True, site=site))
        assert fits.getval("many/star_000.12_1d.fits", "SITELONG") == longitude
    assert "--site was used and is remembered, though its header has 40.00 -10.00" in done.choices[0].warnings


def test_a_correction_in_doubt_is_warned_of(opened):
    def doubts(**cards):
        Path("star_000.10.fits").unlink(missing_ok=True)
        (choice,) = opened.apply(science(**POINTING | cards), "out.fits", writing=MERGED)
        return " ".join(each for each in choice.warnings if "in doubt" in each)

    assert doubts(AIRMASS=1.07) == doubts(AIRMASS=1.0) == ""
    assert "but AIRMASS is 2" in doubts(AIRMASS=2.0)
    assert "UT disagrees with DATE-OBS" in doubts(UT="05:23:30")


def test_what_cannot_be_written_truly_is_refused(opened):
    with pytest.raises(BadRequest, match="BeSS takes wavelengths in air"):
        Writing(cards="bess", medium="vacuum")
    blank = science(flux=np.random.default_rng(0).normal(-3, 5, WAVE.shape))
    with pytest.raises(NoAnswer, match="no continuum"):
        opened.apply(blank, "out.fits", writing=Writing(normalise=True))
    names = {"OBSERVER": "A", "BSS_INST": "B"}
    opened.apply(
        science(0.11, OBJECT="HD 1"), "out.fits", writing=Writing(cards="bess", site=(40, -10, 9), header=names)
    )
    assert fits.getval("out_1d.fits", "BSS_LONG") == 350


def test_normalising_keeps_a_broad_line(opened):
    broad = 1 - 0.4 * np.exp(-(((WAVE - 4830) / 4) ** 2) / 2)
    flux = detect(1e4 * light(WAVE) * broad * SMALL.blaze(), 0)
    primary = fits.PrimaryHDU(flux, fits.getheader(path := science()))
    fits.HDUList([primary, fits.ImageHDU(SMALL.blaze(), name="BLAZE")]).writeto(path, overwrite=True)
    opened.apply(path, "out.fits", writing=Writing(normalise=True))
    wavelengths, flux, _ = read()
    assert np.median(flux[abs(wavelengths - 4830) < 1]) == pytest.approx(0.6, abs=0.03)
