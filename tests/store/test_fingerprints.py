"""Fingerprints hold a few sure points of a solution, and give the distances between solutions."""

import numpy as np
import pytest
from conftest import C_M_S
from made_up_store import straight

from calarchive.store.solutions.fingerprint import distances, fingerprint, fingerprint_of_shift


def points(solution):
    return np.frombuffer(fingerprint(solution), "<f8").reshape(-1, 2)


def test_a_fingerprint_keeps_its_stored_form_and_has_each_order_once():
    keys, logs = points(straight((101, 100, 100), 1001)).T
    assert keys.tolist() == [order * 131072 + pixel for order in (100, 101) for pixel in range(128, 897, 128)]
    assert np.exp(logs[[0, -1]]) == pytest.approx([4962.8, 503960 / 101], rel=1e-12)


@pytest.mark.parametrize(
    ("pixels", "first", "last"), [(960, 128, 768), (961, 128, 896), (1440, 128, 1280), (1460, 256, 1280)]
)
def test_a_fingerprints_pixels_are_a_power_of_two_apart_and_clear_of_the_end(pixels, first, last):
    assert (points(straight((100,), pixels))[[0, -1], 0] % 131072).tolist() == [first, last]


@pytest.mark.parametrize(("errors_px", "rows"), [((0.01, 0.01, 0.14), 3), ((0.01, 0.01, 0.16), 2), ((1, 2, 3), 2)])
def test_a_fingerprint_leaves_out_unsure_points_but_never_the_better_half(errors_px, rows):
    covariance = np.array([np.diag([(10 * each) ** 2, 0]) for each in errors_px])
    assert len(points(straight((100, 101, 102), row_covariance=covariance))) == 7 * rows


def test_distances_part_a_shift_from_a_change_of_shape_at_the_shared_points():
    def moved(*pairs):
        return np.array([(key, 8.5 + key + m_s / C_M_S) for key, m_s in pairs], "<f8").tobytes()

    found = distances([moved((1, 0), (2, 0), (3, 50)), moved((1, 10), (2, 70)), moved((1, 5), (2, 5)), moved((9, 0))])
    assert found.shift[:3, :3] == pytest.approx(np.array([[0, 40, 5], [-40, 0, -35], [-5, 35, 0]]), abs=1e-3)
    assert found.shape[:3, :3] == pytest.approx(np.array([[0, 30, 0], [30, 0, 30], [0, 30, 0]]), abs=1e-3)
    assert found.total[0, 1] == pytest.approx(50)
    assert np.isnan(found.total[3, :3]).all()


def test_bare_shifts_are_compared_only_within_their_group():
    found = distances([fingerprint_of_shift(*each) for each in ((10, 1), (35, 1), (35, 2))])
    assert found.shift[0].tolist() == pytest.approx([0, 25, np.nan], nan_ok=True)
