"""The figure of a product draws the file's flux against its wavelengths."""

import numpy as np
import pytest
from astropy.io import fits

from calarchive import BadRequest, FileError
from calarchive.plots.spectrum import plot_file

WAVE = 5000 + 0.5 * np.arange(2001)


def merged(flux, **cards):
    header = fits.Header({"CALVER": "1", "CRVAL1": 5000.0, "CDELT1": 0.5, "MEDIUM": "air"} | cards)
    fits.HDUList([fits.PrimaryHDU(flux, header), fits.ImageHDU(np.full(2001, 2.0), name="ERROR")]).writeto("m.fits")
    return "m.fits"


def test_a_merged_spectrum_is_drawn_whole_and_in_quarters_on_a_scale_that_no_spike_decides():
    flux = np.where(WAVE == 5100, 1e6, 80.0)
    figure = plot_file(merged(flux, SPECSYS="BARYCENT", OBJECT="Vega"))
    ranges = [(5000, 6000), (5000, 5250), (5250, 5500), (5500, 5750), (5750, 6000)]
    assert [axes.get_xlim() for axes in figure.axes] == ranges
    whole, error = figure.axes[0].lines
    np.testing.assert_array_equal(whole.get_xydata(), np.c_[WAVE, flux])
    assert set(error.get_ydata()) == {2}
    assert whole.get_color() != error.get_color()
    low, high = figure.axes[0].get_ylim()
    assert low == 0
    assert 80 < high < 120
    assert figure.axes[-1].get_xlabel() == "barycentric air wavelength [Å]"
    assert figure.get_suptitle() == "m.fits, OBJECT Vega. Its error is in grey."


@pytest.mark.parametrize("between", [(5000, 4000), (6000, 7000)])
def test_a_range_may_be_given_either_way_round_and_includes_its_ends(between):
    axes = plot_file(merged(np.ones(2001), CALNRM=True), between=between).axes
    assert axes[0].get_xlim() == tuple(sorted(between))
    assert (axes[-1].get_xlabel(), axes[0].get_ylabel()) == ("air wavelength [Å]", "flux / continuum")


@pytest.mark.parametrize("between", [(4000, 4999.9), (6000.1, 7000), (5500, 5500)])
def test_a_range_without_flux_is_refused(between):
    with pytest.raises(BadRequest, match="it runs from 5000 to 6000 Å"):
        plot_file(merged(np.ones(2001)), between=between)


def test_a_file_without_flux_is_refused():
    fits.writeto("m.fits", np.full(9, np.nan), fits.Header({"CALVER": "1", "CRVAL1": 5000.0, "CDELT1": 0.5}))
    with pytest.raises(FileError, match="no flux with wavelengths"):
        plot_file("m.fits")


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_each_order_is_drawn_against_its_own_wavelengths_and_not_against_errors_or_old_ones(turn):
    wave, flux = np.array([[4000.0, 4010, 4020], [4060, 4070, 4080]]), np.array([[1.0, 2, 3], [4, 5, 6]])
    arrays = {"WAVE": wave, "WAVE_ERR": wave / 1e6, "WAVE_OLD": wave + 1, "OTHER": wave + 2}
    more = [fits.ImageHDU(turn(each), fits.Header({"FLUXHDU": "0"}), name) for name, each in arrays.items()]
    fits.HDUList([fits.PrimaryHDU(turn(flux), fits.Header({"CALVER": "1"})), *more]).writeto("orders.fits")
    axes = plot_file("orders.fits").axes
    np.testing.assert_array_equal([each.get_xydata() for each in axes[0].lines], np.dstack([wave, flux]))
    assert [len(each.lines) for each in axes] == [2, 1, 1, 1, 1]
