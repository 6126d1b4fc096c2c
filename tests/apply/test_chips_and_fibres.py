"""Raw files with several chips, amplifiers or fibres, from the ingest to the product."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, run
from pytest import approx
from raw_night import CHIP, DARK_CURRENT, dark, flat, image, raw, raw_arc, raw_star

from calarchive import Archive, Rules
from calarchive.ingest import task
from calarchive.simulation.spectra import lamp_spectrum, star_spectrum

pytestmark = pytest.mark.slow
RED = replace(CHIP, optics=replace(CHIP.optics, m0=80))


def in_parts(name, parts, **cards):
    """Write a file with an HDU for each of `parts`: its pixels, and its own cards."""
    header = fits.getheader(path := raw(name, image("arc"), **cards))
    hdus = [fits.ImageHDU(pixels, fits.Header(own)) for pixels, own in parts]
    fits.HDUList([fits.PrimaryHDU(header=header), *hdus]).writeto(path, overwrite=True)
    return path


def off_m_s(wave, truth):
    return C_M_S * np.nanmedian(wave / truth - 1)


def test_each_chip_is_a_channel_with_its_own_wavelengths():
    high = min(CHIP.shape[0], RED.shape[0])

    def both(name, kind, **cards):
        chips = {"BLUE": CHIP, "RED": RED}
        return in_parts(name, [(getattr(e, kind)()[:high], {"EXTNAME": own}) for own, e in chips.items()], **cards)

    with Archive() as archive:
        archive.ingest([both("arc", "arc"), both("flat", "flat", IMAGETYP="Flat Field")])
        assert sorted(archive.solutions().m0) == [80, 100]
        archive.apply(both("star", "star", IMAGETYP="OBJECT"), "out.fits")
    with fits.open("out.fits") as hdus:
        for suffix, chip in (("", CHIP), ("_RED", RED)):
            truth = chip.wavelengths()[hdus["ORDERS" + suffix].data["order"] - chip.optics.m0, 0]
            assert off_m_s(hdus["WAVE" + suffix].data, truth) == approx(0, abs=100)
            assert np.nanmax(hdus["BLAZE" + suffix].data) == approx(1, abs=0.05)
            assert 5e3 < np.nanmedian(hdus["FLUX" + suffix].data) < 1e4


@pytest.mark.parametrize("is_stated", [True, False])
def test_two_amplifiers_leave_no_step_whether_the_header_or_the_flat_gives_their_gains(is_stated):
    def halves(name, counts, **cards):
        left, right = np.hsplit(counts, 2)
        high, right = len(left), np.rint((np.minimum(right, 50_000) - 1000.0) * 1.13 + 1200).astype(np.uint16)
        own = [{"DETSEC": f"[{first}:{first + 511},1:{high}]"} for first in (1, 513)]
        gains = [{"GAIN": gain} if is_stated else {} for gain in (1.13, 1.0)]
        return in_parts(name, [(left, own[0] | gains[0]), (right, own[1] | gains[1])], **cards)

    level = CHIP.read_out(CHIP.light(np.full(CHIP.wavelengths().shape, 5000.0)))
    with Archive() as archive:
        archive.ingest(
            [halves("arc", image("arc")), *[halves("flat", image("flat"), IMAGETYP="Flat")] * (not is_stated)]
        )
        archive.apply(halves("star", level, IMAGETYP="OBJECT", OBJECT="Vega"), "out.fits")
    flux = fits.getdata("out.fits", "FLUX") / CHIP.optics.blaze()
    assert np.nanmedian(flux[:, 520:600]) == approx(np.nanmedian(flux[:, 420:500]), rel=0.01)


def test_a_lamp_in_the_second_fibre_takes_out_the_drift_with_no_profile():
    ccd = replace(CHIP, closest_px=20, margin_px=45, fibres=((0, 0), (9, 1.5)))
    grid = ccd.wavelengths() * (1 + 400 / C_M_S)
    spectra = [1e4 * star_spectrum(grid[:, 0], 0, 60, 2.8), lamp_spectrum(grid[:, 1], None, 2.8) - 25]
    saturated = np.minimum(ccd.light(np.stack(spectra, axis=1)), 65_400)  # but with no blooms across the star
    star = raw("star", ccd.read_out(saturated), 0.1, IMAGETYP="OBJECT", OBJECT="HD 1")
    with Archive() as archive:
        archive.ingest([raw("arc", ccd.arc()), raw("flat", ccd.flat(), IMAGETYP="Flat")])
        (choice,) = archive.apply(star, "out.fits")
        archive.apply(star, "plain.fits", rules=Rules(simultaneous=False))
    assert (abs(choice.drift_m_s), choice.warnings) == (approx(400, abs=15), ())
    assert choice.expected_error_m_s < 15
    found = [off_m_s(fits.getdata(each, "WAVE")[::2], grid[:, 0]) for each in ("out.fits", "plain.fits")]
    assert found == approx([0, -400], abs=40)


def test_a_single_dark_whose_readout_broke_off_is_named():
    broken = (1000 + DARK_CURRENT) * (np.arange(CHIP.shape[0]) < CHIP.shape[0] - 50)[:, None]
    with Archive() as archive:
        archive.ingest([raw_arc(), raw("broken", broken, 0.2, IMAGETYP="Dark Frame")])
        (choice,) = archive.apply(raw_star(), "out.fits")
    (warning,) = choice.warnings
    assert f"is NaN, because the dark {Path('broken.fits').resolve()} is saturated or has no values" in warning


def test_inspect_says_what_each_frame_of_a_night_is_used_for():
    lines = run("inspect", raw_arc(), flat(), dark(), raw_star(), "--format", "csv").stdout.splitlines()[1:]
    uses = "solve", "it is used to find the orders", "it is kept to subtract", "calibrate with apply"
    assert [use in line and "skip" not in line for use, line in zip(uses, lines, strict=True)] == [True] * 4


def test_a_night_that_is_ingested_again_has_only_its_new_files_read(monkeypatch):
    night, read, parse = [raw_arc(), flat(), dark()], [], task.parse_frame
    with Archive() as archive:
        archive.ingest(night, jobs=1)
        monkeypatch.setattr(
            task, "parse_frame", lambda path, *rest, **named: read.append(path.name) or parse(path, *rest, **named)
        )
        archive.ingest([*night, dark("new", 0.3)], jobs=1)
    assert read == ["new.fits"]


def test_before_leaves_out_a_later_arc_that_was_taken_with_the_chosen_one():
    def arc_without(name, rows, minutes):
        blank = (abs(np.arange(CHIP.shape[0])[:, None] - CHIP.centres()[rows]) < 6).any(axis=0)
        return raw(name, np.where(blank, CHIP.read_out(np.zeros(CHIP.shape), 1), image("arc", minutes)), minutes / 1440)

    with Archive() as archive:
        archive.ingest([arc_without("earlier", [0], 0), arc_without("later", [7], 8)])
        star = raw_star(days=3 / 1440)
        for before in (False, True):
            archive.apply(star, f"{before}.fits", rules=Rules(before=before))
    assert [len(fits.getdata(f"{before}.fits", "FLUX")) for before in (False, True)] == [8, 7]


def test_the_header_states_the_fixed_pattern():
    spectra = 4e4 * np.random.default_rng(0).normal(1, 0.03, CHIP.wavelengths().shape)
    with Archive() as archive:
        archive.ingest(raw_arc())
        archive.apply(raw("star", CHIP.read_out(CHIP.light(spectra)), IMAGETYP="OBJECT", OBJECT="HD 1"), "out.fits")
    assert fits.getval("out.fits", "CALPAT") == approx(0.03, abs=0.005)


def test_a_faint_star_beside_a_reference_lamp_is_no_arc():
    ccd = replace(CHIP, closest_px=20, margin_px=45, fibres=((0, 0), (9, 1.5)))
    grid = ccd.wavelengths()
    spectra = [100 * star_spectrum(grid[:, 0], 0, 60, 2.8), lamp_spectrum(grid[:, 1], None, 2.8) - 25]
    star = raw("star", ccd.read_out(ccd.light(np.stack(spectra, axis=1))), 0.1, IMAGETYP="OBJECT", OBJECT="HD 1")
    with Archive() as archive:
        reports = archive.ingest(
            [raw("arc", ccd.arc(), IMAGETYP="OBJECT"), raw("flat", ccd.flat(), IMAGETYP="Flat"), star]
        ).files
        assert [Path(each).name for each in archive.solutions().file] == ["arc.fits"]
        assert any("a faint star beside a reference lamp" in each.message for each in reports)
        archive.apply(star, "out.fits")
    assert 40 < np.nanmedian(fits.getdata("out.fits", "FLUX")[::2]) < 100


def test_chips_that_were_joined_as_amplifiers_are_not_lost_in_silence():
    high = min(CHIP.shape[0], RED.shape[0])
    places = [{"DETSEC": f"[1:1024,{n * high + 1}:{(n + 1) * high}]"} for n in range(2)]
    done = run("ingest", in_parts("arc", [(e.arc()[:high], own) for e, own in zip((RED, CHIP), places, strict=True)]))
    assert "one has no solved order; if they are separate chips, ingest each with --hdu" in done.stderr
