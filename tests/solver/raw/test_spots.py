"""These tests check which spots and crests are kept, and the S/N that each is given."""

import numpy as np
import pytest

from calarchive.solver.detector.image import Image
from calarchive.solver.tracing.spots import _local_noise, find_crests, find_spots


def bells(length, centres, fwhm):
    return np.exp2(-((2 * (np.arange(length)[:, None] - centres) / fwhm) ** 2)).sum(axis=1)


def frame(light, noise=1.0):
    return Image.of(100 + light + noise * np.random.default_rng(3).normal(0, 1, light.shape), unlit=True)


def places(spots, least_snr=50):
    spots = spots[spots.snr > least_snr]
    return sorted(zip(spots.y.round().tolist(), spots.x.round().tolist(), strict=True))


@pytest.mark.parametrize("size", [(2, 2), (3, 5), (5, 3)])
@pytest.mark.parametrize("closer", [0, 1])
def test_a_spot_is_kept_if_it_is_its_own_size_from_each_edge(size, closer):
    high, wide = size[0] - closer, size[1] - closer
    centres = sorted([(high, 70), (299 - high, 70), (60, wide), (60, 339 - wide)])
    light = sum(1e4 * np.outer(bells(300, y, 2), bells(340, x, 2)) for y, x in centres)
    assert places(find_spots(frame(light), size)) == ([] if closer else centres)


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize(
    ("block", "is_spot"),
    [
        ([[1, 0.9], [0, 0]], False),
        ([[1, 0.9], [0.03, 0]], False),
        ([[1, 0.9], [0.2, 0]], True),
        ([[1, 0.02], [0.02, 0]], False),
        ([[1, 0.1], [0.1, 0]], True),
    ],
)
def test_a_spot_has_light_beside_its_peak_in_both_directions(block, is_spot, turns):
    light = np.zeros((240, 240))
    light[30:32, 30:32] = 1e4 * np.array(block)
    assert len(places(find_spots(frame(np.rot90(light, turns)), (3, 3)))) == is_spot


def test_a_spot_with_four_equal_pixels_is_found_once_at_their_middle():
    light = np.zeros((240, 240))
    light[20:22, 40:42] = 1000
    spots = find_spots(frame(light, noise=0), (3, 3))
    assert (spots.y.tolist(), spots.x.tolist()) == ([20.5], [40.5])


@pytest.mark.parametrize("axis", [0, 1])
def test_a_ridge_along_either_axis_has_no_spots(axis):
    light = 1000 * np.outer(bells(300, 60, 3), np.ones(300))
    assert places(find_spots(frame(light.T if axis else light), (3, 3)), 8) == []


@pytest.mark.parametrize("size", [(3, 3), (5, 2), (3, 9), (6, 6)])
def test_a_spot_s_snr_is_three_quarters_of_that_of_a_matched_filter_in_the_noise_around_it(size):
    shape = 120 * size[0], 120 * size[1]
    down, along = (bells(120 * each, each * np.arange(10, 120, 20) + 0.3, each) for each in size)
    noise = np.where(np.arange(shape[0]) < shape[0] / 2, 1, 4)[:, None]
    spots = find_spots(frame(200 * np.outer(down, along), noise), size)
    spots = spots[spots.snr > 20]
    best = 200 * np.sqrt((down**2).sum() * (along**2).sum() / 36)
    # The relief is taken against pixels one size away, which have some of the light and their own noise.
    quiet = spots.y < shape[0] / 2
    assert np.median(spots.snr * np.where(quiet, 1, 4)) == pytest.approx(0.76 * best, rel=0.1)
    assert np.median(spots.snr[quiet]) / np.median(spots.snr[~quiet]) == pytest.approx(4, rel=0.2)


def test_spots_and_crests_are_kept_from_an_snr_of_four_and_a_half():
    row = bells(300, np.arange(10, 300, 14), 3)
    assert 4.5 < find_spots(frame(2.5 * np.outer(row, row)), (3, 3)).snr.min() < 4.6
    assert 4.5 < find_crests(frame(2.5 * np.outer(row, np.ones(300))), 3).snr.min() < 4.6


def test_each_of_twelve_tiles_a_side_keeps_its_45_strongest_spots():
    data = np.zeros((12 * 128, 12 * 160), np.float32)
    light = np.outer(bells(256, np.arange(8, 256, 16), 2), bells(320, np.arange(8, 320, 16), 2))
    strong = np.arange(320) % 160 < 64  # 32 of a tile's 80 spots
    data[-256:, -320:] = frame(light * np.where(strong, 4000, 200)).data
    spots = find_spots(Image(data, data, np.zeros(data.shape, np.uint8), (1280, 1536, 1600, 1920)), (2, 2))
    edges = [1280, 1408, 1536], [1600, 1760, 1920]
    assert np.histogram2d(spots.y, spots.x, edges)[0].tolist() == [[45, 45], [45, 45]]
    assert (spots.x % 160 < 64).sum() == 4 * 32


def test_the_noise_at_a_place_is_that_of_its_tile_and_never_zero():
    sigma = np.arange(144.0).reshape(12, 12)
    # Half of the differences between two Gaussian values are under 0.954σ.
    differences = np.pad(np.kron(0.9539 * sigma, [[1, -1, 50], [-1, 0, 1]]), (0, 1), constant_values=1e6)
    noise = _local_noise(differences, np.array([0, 0, 0.5, 0.99]), np.array([0, 0.26, 0, 0.99]))
    assert noise[1:] == pytest.approx([3, 72, 143], rel=1e-3)
    assert 1e-5 < noise[0] < 1e-3


def test_a_flat_is_cut_in_64_places_that_are_five_columns_wide():
    light = 1000 * np.outer(bells(60, 30.3, 4), np.ones(635))
    light[:, np.isin(np.arange(635) % 10, (5, 6, 7, 8, 9))] = 0
    for columns in ((0, 1), (3, 4), (1, 2)):
        spoiled = np.where(np.isin(np.arange(635) % 10, columns), np.roll(light, 15, axis=0), light)
        crests = find_crests(frame(spoiled), 4)
        assert places(crests[abs(crests.y - 30) < 2], 0) == [(30, x) for x in range(2, 635, 10)]


@pytest.mark.parametrize(("width", "reach"), [(1.5, 2), (4, 3), (10, 7)])
def test_a_crest_is_kept_if_it_is_seven_tenths_of_its_width_from_the_edge(width, reach):
    def found(margin):
        light = 1e4 * np.outer(bells(80, [margin, 79 - margin], width / 2), np.ones(70))
        return {y for y, _ in places(find_crests(frame(light), width))}

    assert found(reach) == {reach, 79 - reach}
    assert found(reach - 1) == set()


@pytest.mark.parametrize("width", [3, 7, 10])
def test_a_crest_s_snr_grows_with_the_root_of_its_width_and_falls_with_the_noise_around_it(width):
    noise = np.where(np.arange(240) < 120, 1, 3)[:, None] * np.where(np.arange(256) < 128, 1, 2)
    crests = find_crests(frame(300 * np.outer(bells(240, [50, 190], width), np.ones(256)), noise), width)
    crests = crests[crests.snr > 20]
    # Smoothing leaves 0.81 of the height, and 0.41 of that is still there where the relief is measured from.
    snr = crests.snr * noise[crests.y.astype(int), crests.x.astype(int)]
    assert np.median(snr) == pytest.approx(0.48 * 300 * np.sqrt(4 * width), rel=0.1)
    assert snr.std() < 0.2 * snr.mean()


def test_a_crest_with_two_equal_rows_is_found_once_between_them():
    light = np.zeros((40, 70))
    light[20:22] = 1000
    assert find_crests(frame(light, noise=0.0), 3).y.tolist() == pytest.approx([20.5] * 64)
