"""The wavelengths between two arcs."""

import numpy as np

from calarchive.apply.interpolation import interpolated


def test_interpolation_loses_no_pixel_that_either_arc_has():
    first = np.tile(5000 + np.arange(6.0), (2, 1))
    second, true = first * (1 + 4e-6), first * (1 + 1e-6)
    first[0, :2] = second[1] = second[0, 0] = true[0, 0] = np.nan
    np.testing.assert_allclose(interpolated(first, second, 0.25), true, rtol=1e-12)
