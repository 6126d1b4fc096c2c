"""Each mishap of benchmarks/archive/nights.py, judged against the light that fell on the chip."""

import pytest

from benchmarks.archive.mishaps import MISHAPS, Observatory
from benchmarks.archive.nights import calibrated, observed

# Its headers tell nothing of the gain or the temperature, so the pixels have to.
SITE = Observatory.drawn(0)
NO_DARK = "hot pixels touch"
# The mishaps that must end in a right spectrum with no warning, and words of the note on the dark.
RIGHT = {
    "dark_of_another_gain": "to fit the hot pixels",
    "dark_of_another_offset": "dark.fits",
    "dark_of_another_temperature": "to fit the hot pixels",
    "dark_of_another_exposure": "with 1 bias frame",
    "dark_with_a_wrong_exposure_card": "to fit the hot pixels",
    "dark_scaled_to_one": "e+04 to fit the hot pixels",
    "several_darks": "a master of 4",
    "one_dark_of_a_series_broke_off": "a master of 4",
    "one_dark_of_a_series_is_lit": "left out, as unlike the rest of the series",
    "darks_differ_by_a_trifle": "a master of 4",
    "many_darks_with_saturated_pixels": "a master of 7",
    "faint_star": "dark.fits",
    "star_already_less_its_dark": "dark: none",
    "star_at_another_gain": "to fit the hot pixels",
    **dict.fromkeys(("dead_column", "hot_column", "dead_lamp"), "dark.fits"),
    **dict.fromkeys(("star_named_like_an_etalon", "hot_star", "emission_star"), "dark.fits"),
}
# The others, and words of the warning. Those that are marked must still give a right spectrum.
TOLD = {
    "dark_of_another_camera": ("its hot pixels are not in the frame", False),
    "dark_upside_down": ("its hot pixels are not in the frame", False),
    "no_dark": (NO_DARK, False),
    "light_in_the_dark": ("light has leaked into", False),
    "saturation": ("is saturated, and is NaN", False),
    "saturation_below_the_top": ("is saturated, and is NaN", False),
    "full_well_varies_over_the_chip": ("is saturated, and is NaN", False),
    "many_cosmic_rays": ("cosmic rays struck", True),
    "orders_moved_across": ("px from the arc's", True),
    "flexure_along_the_orders": ("the spectrograph has probably moved", True),
    "camera_turned": ("the camera has turned by", True),
    "star_flipped": ("contradicted", False),
    "lamp_left_on": ("though its header names HD 1", False),
    "colour_camera": ("Bayer mosaic", False),
}
SEED = 3


@pytest.fixture(scope="module")
def arcs(tmp_path_factory):
    return calibrated(SITE, tmp_path_factory.mktemp("arcs"))


def test_a_clean_night_is_right_and_every_mishap_is_listed(arcs, tmp_path):
    ending = observed(SITE, arcs, tmp_path, SEED, [])
    assert (ending.told, ending.wrong, ending.notes) == ("", "", f"dark: {tmp_path}/night/dark.fits")
    assert sorted(RIGHT | TOLD) == sorted(MISHAPS)


@pytest.mark.parametrize("name", RIGHT)
@pytest.mark.slow
def test_a_mishap_that_can_be_put_right(arcs, tmp_path, name):
    ending = observed(SITE, arcs, tmp_path, SEED, [name])
    assert (ending.told, ending.wrong) == ("", "")
    assert RIGHT[name] in ending.notes


@pytest.mark.parametrize("name", TOLD)
@pytest.mark.slow
def test_a_mishap_that_is_warned_of(arcs, tmp_path, name):
    ending, (words, is_right) = observed(SITE, arcs, tmp_path, SEED, [name]), TOLD[name]
    assert words in ending.told
    assert not (is_right and ending.wrong)
