"""Wavelengths in the forms that other software reads, each read back as that software would."""

import gzip
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, SMALL, arc, small_flux, star
from numpy.polynomial import legendre, polynomial

from calarchive import Archive, NoAnswer, Writing
from calarchive.exports.cards import card


@pytest.fixture(params=[1, -1], ids=["rising", "falling"])
def archive(request, tmp_path):
    with Archive() as opened:
        opened.ingest(arc(tmp_path, 0, flux=small_flux(0)[:: request.param, :: request.param]))
        yield opened


@pytest.mark.parametrize("medium", ["vacuum", "air"])
def test_specutils_reads_the_multispec_cards(archive, tmp_path, medium):
    science = star(tmp_path, 0.1, WAT2_099="left over from before", CRVAL1=4000.0)
    archive.apply(science, "out.fits", writing=Writing(cards="multispec", medium=medium))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from specutils import SpectrumCollection

        spectra = SpectrumCollection.read("out.fits", format="iraf")
    wave = fits.getdata("out.fits", "WAVE", memmap=False)
    np.testing.assert_allclose(spectra.spectral_axis.to_value("AA"), wave, rtol=0.01 / C_M_S)
    np.testing.assert_array_equal(wave, archive.solution(1).wavelengths(medium=medium))
    assert "WAT2_099" not in fits.getheader("out.fits")


def test_e2ds_cubics_are_in_air_and_say_how_closely_they_follow(archive, tmp_path):
    (choice,) = archive.apply(star(tmp_path, 0.1), "out.fits", writing=Writing(cards="e2ds"))
    header = fits.getheader("out.fits")
    cubics = np.reshape([header[f"ESO DRS CAL TH COEFF LL{n}"] for n in range(8 * 4)], (8, 4))
    miss = C_M_S * (polynomial.polyval(np.arange(1024.0), cubics.T) / archive.solution(1).wavelengths(medium="air") - 1)
    assert (header["LLRMS"], header["LLMAX"]) == pytest.approx((miss.std(), abs(miss).max()), abs=0.02)
    assert "m/s rms" in choice.warnings[0]


def test_e2ds_cards_are_refused_where_a_row_would_have_to_hold_zeros(archive, tmp_path):
    science = star(tmp_path, 0.1, flux=np.random.default_rng(0).random((10, 1024)))
    with pytest.raises(NoAnswer, match="no wavelengths"):
        archive.apply(science, "out.fits", writing=Writing(cards="e2ds", first_order=103))


def blended(lines):
    return lines.wavelength * (1 + lines.blend_m_s / C_M_S)


def evaluate_ecidentify(text):
    """The features, and the wavelengths that the record's surface gives at them."""
    lines = text[text.rindex("begin") :].splitlines()
    place = {words[0]: (index, words[1]) for index, words in enumerate(map(str.split, lines)) if len(words) == 2}
    features, numbers = (
        np.loadtxt(lines[place[key][0] + 1 :][: int(place[key][1])]) for key in ("features", "coefficients")
    )
    kind, across, along, _, x_low, x_high, y_low, y_high = numbers[:8]
    order = int(place["slope"][1]) * features[:, 0] + int(place["offset"][1])
    x, y = (2 * features[:, 2] - x_low - x_high) / (x_high - x_low), (2 * order - y_low - y_high) / (y_high - y_low)
    series = np.polynomial.chebyshev.chebval2d if kind == 1 else legendre.legval2d
    return features, series(y, x, numbers[8:].reshape(int(along), int(across))) / order


def test_that_reading_is_right_for_a_database_that_iraf_wrote(corpus):
    features, wavelengths = evaluate_ecidentify((corpus / "native" / "fies" / "ecmaster_waveref").read_text())
    np.testing.assert_allclose(wavelengths, features[:, 3], atol=1e-3)


def test_the_ecidentify_database(archive):
    archive.export(1, "ecarc", form="ecidentify", medium="air")
    features, wavelengths = evaluate_ecidentify(Path("ecarc").read_text())
    lines = archive.lines(1, medium="air")
    np.testing.assert_allclose(
        features[:, [0, 1, 2, 4, 7]],
        np.c_[lines.row + 1, lines.order, lines.pixel + 1, blended(lines), lines.fitted],
        atol=1e-4,
    )
    np.testing.assert_allclose(
        wavelengths, archive.solution(1).wavelength(lines.row, lines.pixel, medium="air"), atol=1e-5
    )


def test_the_ceres_line_files(archive):
    archive.export(1, "wavcals", form="ceres")
    assert sorted(path.name for path in Path("wavcals").iterdir()) == [f"order_0{row}.iwdat" for row in range(8)]
    assert not any("#" in path.read_text() for path in Path("wavcals").iterdir())
    lines = archive.lines(1).query("fitted and row == 3")
    np.testing.assert_allclose(
        np.loadtxt("wavcals/order_03.iwdat", usecols=(0, 1, 2)),
        np.c_[[1] * len(lines), lines.pixel, blended(lines)],
        atol=1e-3,
    )


@pytest.mark.parametrize(
    "text", ["it's", "x" * 67 + "'" + "y" * 90, "tab\tnew\nline", "Ondřejov ☆ 🔭", "ends in &", "END", ""]
)
def test_any_text_makes_a_sound_card_that_reads_back(text):
    header = fits.Header.fromstring(fits.Header([card("CALARC", text, "a comment"), card("AFTER", 1)]).tostring())
    assert header["CALARC"].encode().decode("unicode_escape") == text
    assert header["AFTER"] == 1


def test_an_exported_solution_that_was_solved_again_says_so(archive):
    archive.resolve([1])
    archive.export(1, "old.fits")
    assert fits.getval("old.fits", "STATUS") == "superseded"


@pytest.mark.parametrize(("ltv", "ltm"), [(-100.0, 1.0), (0.25, 0.5), (1025.0, -1.0)], ids=["cut", "binned", "flipped"])
def test_ecidentify_is_in_the_pixels_from_before_the_cut(tmp_path, ltv, ltm):
    with Archive() as archive:
        archive.ingest(arc(tmp_path, 0, LTV1=ltv, LTM1_1=ltm))
        archive.export(1, "ecarc", form="ecidentify")
    features, wavelengths = evaluate_ecidentify(Path("ecarc").read_text())
    rows, logical = features[:, 0].astype(int) - 1, ltm * features[:, 2] + ltv - 1
    truth = [
        np.interp(pixel, np.arange(1024), SMALL.wavelengths()[row]) for row, pixel in zip(rows, logical, strict=True)
    ]
    np.testing.assert_allclose(wavelengths, truth, rtol=150 / C_M_S)


def specs(path):
    header = fits.getheader(path)
    text = "".join(header[name].ljust(68) for name in header if name.startswith("WAT2_"))
    return np.array([spec.split()[:9] for spec in re.findall(r'"(.*?)"', text)], float)


def test_a_doppler_correction_is_dropped_with_its_claim_and_the_apertures_are_kept(archive, tmp_path):
    archive.apply(star(tmp_path, 0.1), "first.fits", writing=Writing(cards="multispec"))
    flux, header = fits.getdata("first.fits", header=True, memmap=False)
    text = "".join(header.pop(name).ljust(68) for name in list(header) if name.startswith("WAT2_"))
    text = text.replace(" 1024 0.0 0.0 0.0 ", " 1024 6.7e-5 11.5 19.5 ")
    cards = {f"WAT2_{n // 68 + 1:03}": text[n : n + 68] for n in range(0, len(text), 68)}
    science = star(tmp_path, 0.2, flux, DOPCOR01="20. all", CTYPE1="MULTISPE", **cards)
    (choice,) = archive.apply(science, "out.fits", writing=Writing(cards="multispec"))
    assert "DOPCOR01" not in fits.getheader("out.fits")
    assert any("DOPCOR" in warning for warning in choice.warnings)
    assert specs("out.fits")[:, 6:].tolist() == [[0, 11.5, 19.5]] * 8


def test_a_cube_of_bands_has_a_world_axis_for_each_of_its_own(archive, tmp_path):
    bands = np.random.default_rng(0).poisson(np.array([3000, 3000, 50])[:, None, None] * SMALL.blaze())
    names = {"BANDID1": "spectrum - background none", "BANDID2": "raw - background none", "BANDID3": "sigma"}
    archive.apply(star(tmp_path, 0.1, bands, **names), "out.fits", writing=Writing(cards="multispec"))
    assert fits.getval("out.fits", "WCSDIM") == fits.getval("out.fits", "NAXIS") == 3


def test_e2ds_cards_name_a_wave_file_that_matches(archive, tmp_path):
    science = star(tmp_path, 0.1, **{"HIERARCH ESO DRS CAL TH FILE": "last_year_wave_A.fits"})
    Path("out").mkdir()
    archive.apply(science, "out/star.fits", writing=Writing(cards="e2ds"))
    named = Path("out", fits.getval("out/star.fits", "ESO DRS CAL TH FILE"))
    np.testing.assert_array_equal(fits.getdata(named), archive.solution(1).wavelengths(medium="air"))


def test_a_name_that_ends_in_gz_is_gzipped(archive, tmp_path):
    archive.apply(star(tmp_path, 0.1), "out.fits.gz")
    archive.export(1, "one.json.gz")
    assert gzip.decompress(Path("out.fits.gz").read_bytes()).startswith(b"SIMPLE")
    assert json.loads(gzip.decompress(Path("one.json.gz").read_bytes()))["m0"] == 100


def test_no_plain_card_is_undefined_and_long_ones_are_declared(archive, tmp_path):
    """What fitsverify warns of; benchmarks/consumers.py runs the program itself."""
    archive.apply(star(tmp_path, 0.1), "out.fits")
    archive.export(1, "one.fits")
    assert fits.getheader("out.fits")["CALERR"] is None
    for name in ("out.fits", "one.fits"):
        with fits.open(name) as hdus:
            for header in (hdu.header for hdu in hdus):
                assert all(each.image[:8] == "HIERARCH" for each in header.cards if header[each.keyword] is None)
                assert "LONGSTRN" in header or "CONTINUE" not in header.tostring()
