"""CRIRES+ tables and Spextool cubes. The light is the small spectrograph's, since only the layouts are under test."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, SMALL, run, small_flux

from calarchive import FileError, ReadOptions, inspect_file
from calarchive.reading.fits.starts import with_starts
from calarchive.reading.read import read_frame
from calarchive.solver.model.medium import from_vacuum

CHIPS = [replace(SMALL, scale_angstrom=scale) for scale in (5e5, 5.02e5, 5.04e5)]
TRUTH = SMALL.wavelengths()


def crires(name, fluxes, *, kind="WAVE,UNE", product="CAL_WAVE_EXTRACT_1D", scale=0.1, unit=None, without=None):
    """Its columns run from blue to red, and their numbers start at 2."""
    cards = {"INSTRUME": "CRIRES", "OBJECT": kind, "DATE-OBS": "2024-01-01T00:00:00", "EXPTIME": 60}
    cards |= {"HIERARCH ESO INS WLEN ID": "K2166", "HIERARCH ESO PRO CATG": product}
    hdus = [fits.PrimaryHDU(header=fits.Header(cards))]
    for number, (chip, flux) in enumerate(zip(CHIPS, fluxes, strict=True), 1):
        arrays = {"SPEC": flux, "ERR": np.sqrt(abs(flux) + 25), "WL": scale * chip.wavelengths()}
        columns = [
            fits.Column(f"{row + 2:02}_01_{word}", "D", unit if word == "WL" else None, array=values[::-1][row])
            for row in range(SMALL.rows)
            for word, values in arrays.items()
            if row != without
        ]
        hdus.append(fits.BinTableHDU.from_columns(columns, name=f"CHIP{number}.INT1"))
    fits.HDUList(hdus).writeto(name)
    return name


def ishell(name, flux, *, wave=TRUTH, apertures=1, **cards):
    flags = np.zeros(flux.shape)
    flags[:, :2] = 1
    cube = np.stack([wave / 1e4, flux, np.sqrt(abs(flux) + 25), flags], axis=1).repeat(apertures, axis=0)
    orders = ",".join(map(str, SMALL.orders[: len(flux)]))
    usual = {"INSTR": "iSHELL", "MODENAME": "K2", "NORDERS": len(flux), "NAPS": apertures, "ORDERS": orders}
    fits.writeto(name, cube, fits.Header(usual | {"MJD": 60310.1, "ITOT": 60, "OBJECT": "ThAr"} | cards))
    return name


def starts(name, start="own"):
    return [
        each.array.own_wavelengths for each in with_starts(read_frame(name), Path(name).read_bytes(), start).channels
    ]


def assert_written(wave, truth):
    off_m_s = C_M_S * abs(wave / truth - 1)
    assert np.isfinite(off_m_s).mean() > 0.8
    assert np.nanquantile(off_m_s, 0.95) < 100


@pytest.mark.slow
def test_each_chip_of_crires_gets_its_own_wavelengths():
    crires("arc.fits", [chip.expose(n) for n, chip in enumerate(CHIPS)])
    assert [(each["setup"], each["light"], each["rows"], each["with"]) for each in inspect_file("arc.fits")] == [
        (f"CRIRES/chip{n}/K2166", "arc", 8, ["error"]) for n in (1, 2, 3)
    ]
    run("ingest", "arc.fits")
    stars = [chip.observe() for chip in CHIPS]
    # The star lacks an order, and the pipeline's own wavelengths are 3 km/s off.
    crires("star.fits", stars, kind="HD 1", product="OBS_STARING_EXTRACT", scale=0.100001, without=3)
    run("apply", "star.fits", "--output", "out.fits")
    with fits.open("out.fits", memmap=False) as hdus:
        written = [hdu for hdu in hdus if hdu.name.startswith("WAVE") and not hdu.name.startswith("WAVE_ERR")]
        assert [hdu.header["FLUXHDU"] for hdu in written] == [f"CHIP{n}.INT1:*_01_SPEC" for n in (1, 2, 3)]
        for hdu, chip in zip(written, CHIPS, strict=True):
            assert_written(hdu.data, chip.wavelengths()[::-1])
    crires("nodded.fits", stars, kind="HD 1", product="OBS_NODDING_EXTRACTA")
    assert "CRIRES/chip1/K2166_EXTRACTA" in run("apply", "nodded.fits", "--output", "no.fits", status=3).output


@pytest.mark.parametrize(("scale", "unit", "angstroms"), [(0.4, None, 4), (0.8, "nm", 8), (0.8, None, None)])
def test_the_wavelengths_of_crires_are_in_nm_or_are_refused(scale, unit, angstroms):
    crires("fp.fits", [small_flux(0)] * 3, kind="WAVE,FPET", scale=scale, unit=unit)
    assert [each.light for each in read_frame("fp.fits").channels] == ["etalon"] * 3
    if angstroms is None:
        with pytest.raises(FileError, match=r"CHIP1.INT1:\*_01_WL may be in nm or in Å"):
            starts("fp.fits")
    else:
        np.testing.assert_allclose(starts("fp.fits"), [angstroms * chip.wavelengths()[::-1] for chip in CHIPS])


def test_the_start_of_one_chip_is_not_given_to_the_others():
    crires("fp.fits", [small_flux(0)] * 3, kind="WAVE,FPET")
    assert [each is not None for each in starts("fp.fits", CHIPS[1].wavelengths()[::-1])] == [False, True, False]


@pytest.mark.parametrize("apertures", [1, 2])
def test_ishell_gets_wavelengths_for_the_aperture_that_its_arc_has(apertures):
    (found,) = inspect_file(ishell("arc.fits", small_flux(0)))
    assert (found["setup"], found["light"], found["with"]) == ("iSHELL/K2", "arc", ["error", "mask"])
    run("ingest", "arc.fits")
    ishell("star.fits", SMALL.observe(), wave=TRUTH * 1.00001, apertures=apertures, OBJECT="HD 1")
    assert read_frame("star.fits").channels[0].array.stated_orders.tolist() == SMALL.orders.repeat(apertures).tolist()
    said = run("apply", "star.fits", "--output", "out.fits").output
    wave = fits.getdata("out.fits", "WAVE", memmap=False)
    assert_written(wave[::apertures], TRUTH)
    assert np.isnan(wave[1::2]).all() == ("WAVE is NaN in rows [1, 3," in said) == (apertures == 2)


@pytest.mark.parametrize("medium", ["air", "vacuum"])
def test_spextool_says_the_medium_of_its_wavelengths(medium):
    ishell("fp.fits", small_flux(0), wave=from_vacuum(4 * TRUTH, medium), OBJECT="etalon", WAVETYPE=medium.title())
    np.testing.assert_allclose(starts("fp.fits")[0], 4 * TRUTH, rtol=1e-9)


@pytest.mark.parametrize("instrument", ["iSHELL", "SpeX"])
def test_a_cube_with_fewer_orders_than_planes(instrument):
    (channel,) = read_frame(ishell("few.fits", small_flux(0)[:3], wave=TRUTH[:3], INSTR=instrument)).channels
    np.testing.assert_array_equal(channel.array.flux, small_flux(0)[:3])


def test_an_ishell_file_that_is_read_with_hdu_keeps_its_setup():
    frame = read_frame(ishell("arc.fits", small_flux(0), INSTRUME="iSHELL Spectrograph"), ReadOptions(hdu="0:1"))
    assert frame.setup(frame.channels[0]) == "iSHELL Spectrograph"
