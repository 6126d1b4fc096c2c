"""An end that comes too early cuts an exposure short, unless the chip is known to have counted for all of it."""

from datetime import UTC, datetime

import pytest

from calarchive.reading.headers.time_cards import TimeCards
from calarchive.reading.headers.timing import read_timing

START = datetime(2024, 3, 4, 14, tzinfo=UTC)


@pytest.mark.parametrize(
    ("exposure_s", "dark_s", "middle_s", "words"),
    [
        (1000, None, 300, "cut short"),
        (1000, 999.5, 300, "cut short"),
        (1000, 1000, 500, "was not used"),
        (1000, 1000.5, 500, "was not used"),
        (200, 100, 100, "was not used"),
    ],
)
def test_a_dark_time_as_long_as_the_exposure_outweighs_an_early_end(exposure_s, dark_s, middle_s, words):
    cards = {"DATE-OBS": "2024-03-04T14:00:00", "DATE-END": "2024-03-04T14:10:00", "EXPTIME": exposure_s}
    found = read_timing(cards | ({"DARKTIME": dark_s} if dark_s else {}), {}, TimeCards())
    assert ((found.middle - START).total_seconds(), [words in each for each in found.doubts]) == (middle_s, [True])
    assert (found.end is not None) == (words == "cut short")
