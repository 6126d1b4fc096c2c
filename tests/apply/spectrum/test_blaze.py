"""Which flats give a science frame its blaze, and what the merged spectrum says of itself."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, arc, day, run, star
from raw_night import CHIP, image, raw

from calarchive import Archive, BadRequest, NoAnswer, Rules, Writing, plot_file
from calarchive.simulation.demo import write_frame
from calarchive.simulation.detector import detect
from calarchive.times import now

WAVE, BLAZE = SMALL.wavelengths(), SMALL.blaze()
MERGED = Writing(merged=True, overwrite=True)
BAND = 1 + 0.5 * np.exp(-(((WAVE - 4830) / 5) ** 2))
PLACES = {"target": ("08:00:00", "+20:00:00"), "site": (40, -10, 0)}


@pytest.fixture(scope="module")
def one_arc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arc")
    with Archive(folder / "calarchive.db") as archive:
        archive.ingest(arc(folder, 10))
    return folder / "calarchive.db"


def flat(name, days, shape=BLAZE, kind="FLAT"):
    flux = detect(5e4 * shape * (WAVE / 4800) ** 3, sum(map(ord, name)))
    return write_frame(Path(f"{name}.fits"), flux, day(days), IMAGETYP=kind)


def science(flux=None, days=10.1):
    return star(Path(), days, detect(1e4 * BLAZE, 0) if flux is None else flux)


def ripple(path="out_1d.fits"):
    flux = fits.getdata(path)[300:-300]
    return np.ptp(np.log(np.nanmedian(flux[: len(flux) // 100 * 100].reshape(-1, 100), axis=1)))


def test_an_extracted_flat_of_any_age_gives_the_blaze_and_renews_the_product(opened):
    (choice,) = opened.apply(path := science(), "out.fits", writing=MERGED)
    assert "still has the blaze in it: its file has none, and no flat" in " ".join(choice.warnings)
    assert ripple() > 0.3
    before = now()
    assert "gives the blaze" in run("ingest", flat("old", -300, kind="OBJECT"), "--as", "flat").stderr
    assert opened.affected(min_change_m_s=100).reason.tolist() == [
        f"the flat {Path('old.fits').resolve()} has come since"
    ]
    assert [each.choices[0].warnings[1:] for each in opened.redo()] == [()]
    assert ripple() < 0.012
    assert fits.getval("out.fits", "CALBLZ") == "from 1 flat"
    assert np.nanmax(abs(opened.wavelengths(path)[0].blaze - BLAZE)) < 0.02
    opened.apply(path, "past.fits", writing=MERGED, rules=Rules(as_of=before))
    assert ripple("past_1d.fits") > 0.3
    assert opened.check() == []


def test_earlier_nights_outvote_a_bad_flat_and_matter_only_until_three_agree(opened):
    opened.ingest([flat("lit", 10.01, BLAZE * BAND), *(flat(f"old{n}", 7 + n / 1000) for n in range(3))])
    (choice,) = opened.apply(science(), "out.fits", writing=MERGED)
    assert "left out of the blaze: lit.fits" in choice.notes
    assert ripple() < 0.012
    opened.ingest([flat("older", 3), flat("tomorrow", 11)])
    assert opened.affected().empty
    opened.ingest(flat("tonight", 10.3))
    assert "tonight.fits has come since" in opened.affected().reason[0]


def test_a_flat_of_another_epoch_is_not_used(opened):
    opened.ingest(flat("old", 3))
    opened.apply(path := science(), "out.fits", writing=MERGED)
    opened.declare_break("SIMULATED", day(5), "the fibre was moved")
    assert len(opened.affected()) == 1
    (choice,) = opened.apply(path, "out.fits", writing=MERGED)
    assert "no flat was ingested for this epoch" in " ".join(choice.warnings)


def test_a_flat_goes_with_the_nearer_of_two_arcs_that_show_a_jump(opened, tmp_path):
    opened.ingest([arc(tmp_path, 9.9), arc(tmp_path, 9.95), arc(tmp_path, 20, 2e4), arc(tmp_path, 20.1, 2e4)])
    opened.ingest(flat("before", 12))
    assert opened.wavelengths(path := science(days=20.05))[0].blaze is None
    opened.ingest(flat("after", 19.9))
    assert opened.wavelengths(path)[0].blaze is not None


@pytest.mark.parametrize(
    ("shape", "said"),
    [(np.ones(WAVE.shape), "leaves arches"), (BLAZE * np.linspace(0.93, 1.07, 1024), "orders differ by 10% where")],
)
def test_a_blaze_is_checked_on_the_star(opened, shape, said):
    opened.ingest(flat("flat", 10, shape))
    assert said in " ".join(opened.apply(science(), "out.fits", writing=MERGED)[0].warnings)


def test_a_flat_that_is_saturated_in_some_orders_is_warned_of_and_normalising_mends_it():
    wide = replace(SMALL, rows=16)
    clipped = np.where(np.arange(16)[:, None] < 7, np.minimum(wide.blaze(), 0.75), wide.blaze())
    with Archive() as archive:
        flats = write_frame(Path("flat.fits"), detect(5e4 * clipped, 1), day(10), IMAGETYP="FLAT")
        archive.ingest([arc(Path(), 10, flux=wide.expose()), flats])
        path, how = science(detect(1e4 * wide.blaze(), 0)), replace(MERGED, normalise=True)
        (choice,) = archive.apply(path, "out.fits", writing=how)
    assert "keep a false bend of up to 2" in " ".join(choice.warnings)
    assert np.nanmedian(abs(fits.getdata("out_1d.fits") - 1)) < 0.015


def test_shallow_arches_are_normalised_away_and_a_blaze_that_cannot_be_checked_is_warned_of(opened):
    path = science(detect(1e4 * BLAZE**0.13, 0))
    opened.apply(path, "out.fits", writing=replace(MERGED, normalise=True))
    assert ripple() < 0.02
    opened.ingest(flat("flat", 10))
    nebula = science(detect(1e4 * np.exp(-(((WAVE - 4862.7) / 0.3) ** 2)), 0), 10.2)
    assert "no continuum on which to check" in " ".join(opened.apply(nebula, "nebula.fits", writing=MERGED)[0].warnings)


def test_level_orders_with_noisy_ends_and_crowded_lines_get_no_warning_and_no_flat(opened):
    opened.ingest(flat("flat", 10))
    rng = np.random.default_rng(0)
    forest = np.exp(-2 * np.exp(-(((WAVE[..., None] - rng.uniform(4600, 5100, 200)) / 0.4) ** 2)).sum(axis=-1))
    flux = 100 * forest + rng.normal(0, 8, WAVE.shape) * (1 + 100 * np.exp(-np.arange(1024) / 25))
    (choice,) = opened.apply(science(flux), "out.fits", writing=MERGED)
    assert not [each for each in choice.warnings if "blaze" in each]
    assert "already" in fits.getval("out_1d.fits", "CALBLZ")


def test_gaps_the_range_and_the_snr_are_stated(opened):
    flux = detect(1e4 * BLAZE, 0)
    flux[3, 480:520] = flux[4, 500] = np.nan
    said = run("apply", science(flux), "-o", "out.fits", "--merged")
    header, found = fits.getheader("out_1d.fits"), opened.wavelengths("star_010.10.fits")[0]
    low, high = found.wavelengths[3, [479, 520]]
    first, last = map(float, header["CALNOT"].partition("gaps: ")[2].split()[:3:2])
    assert (first, last) == pytest.approx((low, high), abs=0.12)
    assert ", 1 of under" in header["CALNOT"]
    assert f"merged from {header['CRVAL1']:.1f} to" in said.stderr
    assert found.choice.snr == header["CALSNR"] == pytest.approx(np.median(100 * BLAZE[:, 256:768] ** 0.5), rel=0.05)
    assert f" {header['CALSNR']:g} " in said.stdout
    assert header["SNR"] == pytest.approx(105, rel=0.1)
    assert plot_file("out_1d.fits", between=(4800, 4810)).axes[0].get_xlim() == (4800, 4810)
    with pytest.raises(BadRequest, match="no flux from 100 to 200 Å; it runs from 46"):
        plot_file("out_1d.fits", between=(100, 200))


def test_emission_lines_alone_are_merged_but_not_normalised(opened):
    lines = 1e4 * np.exp(-(((WAVE[..., None] - [4750, 4862.7, 4960.3]) / 0.3) ** 2)).sum(axis=-1)
    opened.apply(path := science(detect(lines * BLAZE, 0)), "out.fits", writing=MERGED)
    assert np.nanmax(fits.getdata("out_1d.fits")) > 5e3
    with pytest.raises(NoAnswer, match="no continuum"):
        opened.apply(path, "out.fits", writing=replace(MERGED, normalise=True))


def true_over_stated(archive, paths, options):
    """Return the scatter between the merged spectra of two exposures, over the error that they state."""
    both = []
    for path in paths:
        archive.apply(path, "out.fits", writing=Writing(merged=True, overwrite=True, **PLACES, **options))
        header = fits.getheader("out_1d.fits")
        first = round(header["CRVAL1"] / header["CDELT1"])
        both.append((first, fits.getdata("out_1d.fits"), fits.getdata("out_1d.fits", "ERROR")))
    start = max(each[0] for each in both)
    (one, error), (other, its) = ([values[start - each[0] :][:5500] for values in each[1:]] for each in both)
    return np.nanstd((one - other) / np.hypot(error, its))


def test_a_normalised_spectrum_has_normalised_errors(opened):
    opened.ingest(flat("flat", 0))
    paths = [write_frame(Path(f"star{n}.fits"), detect(3e3 * BLAZE, n), day(0.1), IMAGETYP="OBJECT") for n in (1, 2)]
    assert true_over_stated(opened, paths, {"normalise": True}) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["raw", "raw with flats", "extracted", "extracted with flats", "level"])
def test_the_errors_are_true_under_every_combination_of_options(kind):
    with Archive() as archive:
        if kind.startswith("raw"):
            flats = [raw(f"flat{n}", image("flat", n), 10.1, IMAGETYP="Flat Field") for n in (1, 2)]
            archive.ingest([raw("arc", image("arc"), 10), *(flats if "flats" in kind else ())])
            light = CHIP.light(np.full(CHIP.wavelengths().shape, 3e3))
            paths = [raw(f"star{n}", CHIP.read_out(light, n), 10.1, IMAGETYP="OBJECT") for n in (1, 2)]
        else:
            archive.ingest([arc(Path(), 10), *([flat("flat", 10)] if "flats" in kind else ())])
            by = BLAZE if kind == "level" else 1
            paths = [
                write_frame(Path(f"star{n}.fits"), detect(3e3 * BLAZE, n) / by, day(10.1), IMAGETYP="OBJECT")
                for n in (1, 2)
            ]
        bess = {"cards": "bess", "header": {"OBSERVER": "A", "BSS_INST": "B"}}
        for normalise, barycentric, form in product((False, True), (False, True), ({}, {"medium": "air"}, bess)):
            options = {"normalise": normalise, "barycentric": barycentric, **form}
            assert true_over_stated(archive, paths, options) == pytest.approx(1, abs=0.1), options
