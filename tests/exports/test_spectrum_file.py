"""The merged spectrum's file, as other programs need it. `benchmarks/consumers.py` runs IRAF itself."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import day
from specutils import Spectrum as TheirSpectrum

from calarchive.exports.spectrum import Described, spectrum_as_fits
from calarchive.reading.frame import Frame
from calarchive.solver.spectrum.merging import Spectrum

FLUX = np.array([1.0, 2.0, np.nan, 4.0])
NAMES = {"OBSERVER": "Nobody", "OBJECT": "HD 1", "BSS_INST": "simulated", "BSS_SITE": "home"}


def written(medium="vacuum", normalised=False, is_raw=False, bess=False, **times):
    frame = Frame(Path("star.fits"), "", None, "SIM", day(0.5), (), 600.0, header=NAMES, **times)
    about = Described(medium, False, normalised, is_raw, [])
    Path("1d.fits").write_bytes(spectrum_as_fits(Spectrum(5000.0, 0.05, FLUX, FLUX / 8), frame, about, {}, bess))
    return Path("1d.fits")


@pytest.mark.parametrize("is_raw", [False, True])
@pytest.mark.parametrize("kind", [{}, {"medium": "air"}, {"normalised": True}, {"medium": "air", "bess": True}])
def test_specutils_reads_the_errors_and_iraf_finds_its_aperture(kind, is_raw):
    path = written(is_raw=is_raw, **kind)
    read = TheirSpectrum.read(path, uncertainty_hdu="ERROR", uncertainty_type="std")
    np.testing.assert_allclose(read.spectral_axis.to_value("Angstrom"), [5000, 5000.05, 5000.1, 5000.15], rtol=1e-12)
    np.testing.assert_array_equal(read.uncertainty.array, FLUX / 8)
    assert read.flux.unit == ("adu" if is_raw and "normalised" not in kind else "")
    assert [fits.getval(path, "APNUM1", ext) for ext in (0, 1)] == ["1 1"] * 2


def test_its_start_and_end_are_the_frames_own_wherever_the_middle_is():
    header = fits.getheader(written(started_at=day(0.5) - timedelta(seconds=100), ended_at=day(0.625)))
    assert [header[f"DATE-{each}"][11:] for each in ("OBS", "AVG", "END")] == [
        *("11:58:20.000", "12:00:00.000", "15:00:00.000")
    ]
    header = fits.getheader(written())
    assert (header["DATE-OBS"][11:], "DATE-END" in header) == ("11:55:00.000", False)
