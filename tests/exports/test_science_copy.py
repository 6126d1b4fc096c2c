"""A science frame's copy has its wavelength cards on the extracted flux, and says what other programs may misread."""

import io
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from calarchive.errors import NoAnswer
from calarchive.exports.science import with_wavelengths
from calarchive.exports.wave import Calibrated
from calarchive.reading.fits.file import FitsFile
from calarchive.reading.frame import Extraction, FluxArray
from calarchive.solver.model.traces import Traces

WAVE, FLUX = np.array([[6000.0], [5900.0]]) + np.arange(20), np.ones((2, 20))
TRACES = Traces(1, (40, 20), np.array([[10.0], [30.0]]), np.full(2, 2.5), np.zeros((2, 3)), (0, 40, 0, 20))


def copied(hdus, style=None, medium=None, location="0", wave=WAVE, extraction=None):
    fits.HDUList(hdus).writeto(stream := io.BytesIO())
    array = FluxArray(location, FLUX.shape, FLUX, extraction=extraction)
    channel = Calibrated("", location, False, wave, np.array([50, 51]), {}, extracted=array)
    file = FitsFile(Path("star.fits"), stream.getvalue())
    content, notes, wave_file = with_wavelengths(file, stream.getvalue(), [channel], medium, style, "w.fits")
    return fits.open(io.BytesIO(content)), notes, wave_file


@pytest.mark.parametrize(
    ("style", "extraction", "described"),
    [("multispec", None, ["PRIMARY"]), ("multispec", Extraction(TRACES), ["FLUX"]), (None, Extraction(TRACES), [])],
)
def test_the_cards_go_on_the_image_that_has_one_order_to_a_row(style, extraction, described):
    hdus, _, wave_file = copied([fits.PrimaryHDU(FLUX)], style, extraction=extraction)
    assert ([each.name for each in hdus if each.header.get("CTYPE1") == "MULTISPE"], wave_file) == (described, None)


@pytest.mark.parametrize("extraction", [None, Extraction(TRACES)])
@pytest.mark.parametrize(("medium", "first"), [(None, 5998.338), ("vacuum", 6000)])
def test_the_e2ds_wave_file_is_in_air_unless_vacuum_is_asked_for(extraction, medium, first):
    wave_file = copied([fits.PrimaryHDU(FLUX)], "e2ds", medium, extraction=extraction)[2]
    assert fits.getdata(io.BytesIO(wave_file))[0, 0] == pytest.approx(first, abs=0.002)


def test_cards_that_cannot_hold_the_wavelengths_are_refused_with_the_frames_name():
    with pytest.raises(NoAnswer, match=r"^star\.fits: "):
        copied([fits.PrimaryHDU(FLUX)], "e2ds", wave=WAVE * [[1], [np.nan]])


@pytest.mark.parametrize(
    ("flux", "other", "cure"),
    [
        ("FLUX", "WAVE", "read the image WAVE instead"),
        ("SPEC", "WAVE", "--cards pyreduce replaces them"),
        ("FLUX", "SKY", None),
    ],
)
def test_a_tables_own_column_of_wavelengths_is_warned_of(flux, other, cure):
    table = fits.BinTableHDU.from_columns([fits.Column(name, "20D", array=FLUX) for name in (flux, other)])
    notes = copied([fits.PrimaryHDU(), table], location=f"1:{flux}")[1]
    said = f"its own column WAVE still holds the old wavelengths, and other programs will use those; {cure}"
    assert notes == ([said] if cure else [])
