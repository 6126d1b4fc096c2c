"""Which dark and bias are subtracted from a raw star, and which flat traces a raw arc."""

import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, day

from calarchive import Archive, ReadOptions, Rules, Writing
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame
from calarchive.times import now

pytestmark = pytest.mark.slow

CHIP = Ccd(replace(SMALL, fwhm_px=2.8), hot_pixels=0, cosmic_rays=0)
PEDESTAL = 1000
# In counts. Both are multiples of 6, so that a third or a half of them is still a whole count.
DARK_PER_MINUTE = 6 * np.random.default_rng(0).integers(0, 12, CHIP.shape)
BIAS_PATTERN = 6 * np.random.default_rng(1).integers(0, 12, CHIP.shape)
COLD = {"CCD-TEMP": -20.0}

image = cache(lambda kind, seed=0: getattr(CHIP, kind)(seed))


def raw(name, pixels, days=0.0, **cards):
    return write_frame(Path(f"{name}.fits"), pixels.astype(np.uint16), day(days), **cards)


def dark(name, days=0.0, seconds=60.0, pattern=0, width=None, **cards):
    pixels = PEDESTAL + pattern + DARK_PER_MINUTE * seconds / 60
    return raw(name, pixels[:, :width], days, IMAGETYP="Dark Frame", EXPTIME=seconds, **cards)


def bias(name, days=0.0, pattern=BIAS_PATTERN, **cards):
    return raw(name, PEDESTAL + pattern, days, IMAGETYP="Bias Frame", EXPTIME=0.0, **cards)


def star(name="star", pattern=0, **cards):
    """A minute's exposure, with a minute's dark current."""
    return raw(name, image("star") + DARK_PER_MINUTE + pattern, IMAGETYP="OBJECT", **cards)


def subtracted(archive, science, **options):
    """The name of the dark, and the flux."""
    archive.apply(science, "out.fits", writing=Writing(overwrite=True), **options)
    path = fits.getheader("out.fits").get("CALDRK")
    return path and Path(path).stem, fits.getdata("out.fits", "FLUX")


def miss(flux, clean):
    """In counts. Ignoring the dark gives about 50."""
    return np.nanmean(abs(flux - clean))


@pytest.fixture(scope="module")
def one_arc(tmp_path_factory):
    """A folder with an arc, an archive of it, and the product of the star on a chip with no dark current."""
    folder = tmp_path_factory.mktemp("one_arc")
    with Archive(folder / "archive.db") as archive:
        archive.ingest(raw(folder / "arc", image("arc")))
        archive.copy(folder / "other.db")
    with Archive(folder / "other.db") as archive:
        archive.apply(raw(folder / "star", image("star"), IMAGETYP="OBJECT"), folder / "clean.fits")
    return folder


@pytest.fixture(scope="module")
def clean(one_arc):
    return fits.getdata(one_arc / "clean.fits", "FLUX")


@pytest.fixture
def archive(one_arc):
    with Archive(shutil.copy(one_arc / "archive.db", "calarchive.db")) as opened:
        yield opened


def test_a_dark_beyond_any_limit_is_not_subtracted(archive, clean):
    darks = [
        dark("too early", -30.1),
        dark("too late", 30.1),
        dark("too short", seconds=19.0),
        dark("too long", seconds=185.0),
        dark("too warm", **{"CCD-TEMP": -17.9}),
        dark("too cold", CCDTEMP=-22.1),
        dark("other instrument", INSTRUME="OTHER"),
        dark("other size", width=1000),
    ]
    assert all("taken for a dark" in each.message for each in archive.ingest(darks).files)
    name, flux = subtracted(archive, star(**COLD))
    assert (name, miss(flux, clean) > 30) == (None, True)


@pytest.mark.parametrize(
    "just_within",
    [
        {"days": -29.9, "seconds": 20.0, "CCD-TEMP": -18.0},
        {"days": 29.9, "seconds": 180.0, "CCD-TEMP": -22.0},
        {"INSTRUME": "Simulated"},
    ],
    ids=["early, short and warm", "late, long and cold", "no temperature, and the name in another case"],
)
def test_a_dark_within_every_limit_is_scaled_and_subtracted(archive, clean, just_within):
    archive.ingest(dark("dark", **just_within))
    name, flux = subtracted(archive, star(**COLD))
    assert (name, miss(flux, clean)) == ("dark", pytest.approx(0, abs=1))


def test_darks_rank_by_exposure_and_then_by_time_and_their_files_may_go(archive, clean):
    # 61 s counts as the same exposure as 60 s; and 100 s is nearer to it than 30 s, as a ratio.
    science, found = star(), []
    for better in (dark("d", 1, 30.0), dark("c", 2, 100.0), dark("b", -10), dark("a", 5, 61.0)):
        archive.ingest(better)
        better.unlink()
        name, flux = subtracted(archive, science)
        found.append((name, miss(flux, clean) < 2))
    assert found == [("d", True), ("c", True), ("b", True), ("a", True)]


def notes(archive, science):
    return [each.replace(f"{Path.cwd()}/", "") for each in archive.best(science)[0].notes]


def test_a_series_makes_a_master_and_another_programs_master_stands_alone(archive, clean):
    series = [dark(f"dark{n}", n / 100, 120.0, BIAS_PATTERN) for n in range(16)]
    archive.ingest([*series[:3], dark("later", 1.51, 120.0), *(bias(f"bias{n}", n / 100) for n in range(3))])
    science = star(pattern=BIAS_PATTERN)
    assert notes(archive, science) == ["dark: a master of 3, the nearest dark0.fits, with 3 bias frames"]
    archive.ingest(series)
    assert notes(archive, science)[0].startswith("dark: a master of 15,")
    # It has no bias in it, and does not say so.
    archive.ingest(raw("master", 2 * DARK_PER_MINUTE, 3, IMAGETYP="Master Dark", EXPTIME=120.0))
    archive.ingest(bias("master bias", 4, NCOMBINE=9))
    assert notes(archive, science) == ["dark: master.fits, with 1 bias frame"]
    assert miss(subtracted(archive, science)[1], clean) == pytest.approx(0, abs=1)


@pytest.mark.parametrize(
    ("darks", "stars", "why"),
    [
        ({"GAIN": 200}, {"GAIN": 100}, "dark.fits: GAIN is 200, and the frame's 100"),
        ({"seconds": 19.0}, {}, "dark.fits: its exposure is 19 s, and the frame's 60 s"),
        ({"CCD-TEMP": -17.9}, COLD, "dark.fits: its chip was at -17.9 °C, and the frame's at -20.0 °C"),
        ({}, {"EXPTIME": 0}, "dark.fits: an exposure time is not known, and it has too few hot pixels to go by"),
        ({}, {"CALSTAT": "BD"}, "its header says that one was subtracted already"),
        ({"days": 31}, {}, "the archive has none of this camera and size within 30 days"),
    ],
)
def test_the_note_says_why_no_dark_was_used(archive, darks, stars, why):
    archive.ingest(dark("dark", **darks))
    assert notes(archive, star(**stars)) == [f"dark: none: {why}"]


def test_a_lit_dark_is_left_out_of_its_series_and_alone_is_used_only_if_its_light_is_slight(archive, clean):
    science, light = star(), image("star") - 1000.0
    archive.ingest(dark("bright", pattern=0.22 * light))
    assert notes(archive, science) == ["dark: none: bright.fits: light has leaked into it, 22% of the star's"]
    archive.ingest([dark("lit", pattern=0.1 * light), dark("less lit", 0.1, pattern=0.05 * light)])
    (warning,) = archive.best(science)[0].warnings
    assert "less lit.fits, 4.9%" in warning
    archive.ingest(
        [
            dark("good", 0.2),
            dark("good too", 0.3),
            write_frame(Path("nan.fits"), light * np.nan, day(0), IMAGETYP="DARK"),
        ]
    )
    left_out = "left out, as unlike the rest of the series: bright.fits, lit.fits, nan.fits, less lit.fits"
    assert notes(archive, science) == [f"dark: a master of 2, the nearest good.fits; {left_out}"]
    assert miss(subtracted(archive, science)[1], clean) == pytest.approx(0, abs=1)


def test_hot_pixels_that_are_left_are_warned_of_whatever_was_subtracted(archive):
    def warned(share, **cards):
        hot = (np.random.default_rng(2).random(CHIP.shape) < share) * 3000
        (choice,) = archive.best(star(f"star {share} {len(cards)} {len(darks)}", hot, **cards))
        return [each.partition("of its spectrum, ")[2][:17] for each in choice.warnings if "hot pixels" in each]

    darks = []
    assert [warned(0.00005), warned(0.001)] == [[], ["and no dark was s"]]
    assert [warned(0.001, CALSTAT="D"), warned(0.005, CALSTAT="D")] == [[], ["though its header"]]
    archive.ingest(
        darks := [dark("no hot pixels"), raw("bias", PEDESTAL + BIAS_PATTERN, IMAGETYP="BIAS", EXPTIME=0.12)]
    )
    assert [warned(0.001), warned(0.005)] == [["even after subtra"]] * 2
    assert notes(archive, star(EXPTIME=30.0))[0].endswith("with 1 bias frame")


def test_a_frame_that_is_less_its_bias_gets_a_dark_less_the_bias_too(archive, clean):
    archive.ingest(
        [dark("dark", pattern=BIAS_PATTERN), bias("bias", 2), bias("other gain", 0, 0 * BIAS_PATTERN, GAIN=7)]
    )
    assert miss(subtracted(archive, star(CALSTAT="B", GAIN=1))[1], clean) == pytest.approx(0, abs=1)


def test_a_dark_whose_hot_pixels_do_not_fit_gives_way_and_the_product_rests_on_both(archive, clean):
    hot = (np.random.default_rng(2).random(CHIP.shape) < 0.005) * 3000
    uneven = hot * np.random.default_rng(3).lognormal(0, 0.6, CHIP.shape)
    science = star(pattern=hot)
    archive.ingest(dark("uneven", 0, pattern=uneven))
    assert notes(archive, science) == [
        "dark: none: uneven.fits: its hot pixels are in the frame, but not in proportion"
    ]
    archive.ingest(dark("warm", 2, pattern=hot * 1.17))
    assert notes(archive, science) == ["dark: warm.fits, scaled by 0.854 to fit the hot pixels"]
    archive.ingest(dark("near enough", 4, pattern=hot * 1.13))
    name, flux = subtracted(archive, science)
    assert (name, miss(flux, clean) < 8) == ("near enough", True)
    archive.ingest(dark("farther", 8, pattern=hot))
    assert archive.affected().empty


def test_a_dark_that_is_ingested_again_is_named_by_its_new_place(archive):
    archive.ingest(first := dark("first"))
    archive.ingest(first.rename("moved.fits"))
    assert subtracted(archive, star())[0] == "moved"


def test_the_nearest_bias_is_left_out_of_the_scaling(archive, clean):
    wrong = BIAS_PATTERN[::-1]
    unfit = [bias("farther", 3, wrong), bias("other", 0, wrong, INSTRUME="OTHER")]
    archive.ingest([dark("dark", 0, 120.0, BIAS_PATTERN), bias("right", -2), *unfit])
    name, flux = subtracted(archive, star(pattern=BIAS_PATTERN))
    assert (name, miss(flux, clean)) == ("dark", pytest.approx(0, abs=1))


def test_with_no_bias_within_30_days_the_whole_dark_is_scaled(archive, clean):
    archive.ingest([dark("dark", 0, 120.0, BIAS_PATTERN), bias("too late", 30.1)])
    name, flux = subtracted(archive, star(pattern=BIAS_PATTERN // 2))
    assert (name, miss(flux, clean)) == ("dark", pytest.approx(0, abs=1))


def test_a_frame_is_never_its_own_dark(archive):
    archive.ingest([own := dark("own"), dark("other", 1)])
    assert subtracted(archive, own, reading=ReadOptions(as_arc=True))[0] == "other"


def flat(name, hours, seed, width=None, **cards):
    return raw(name, image("flat", seed)[:, :width], hours / 24, IMAGETYP="Flat Field", **cards)


def wavelengths(archive):
    (current,) = archive.solutions().id
    return archive.solution(current).wavelengths()


@pytest.fixture(scope="module")
def flat_used(one_arc, tmp_path_factory):
    """Tells which flat an archive's arc was traced on, by its seed: each leaves its mark in the last digits."""
    with Archive(one_arc / "archive.db") as archive:
        known = {None: wavelengths(archive)}
    for seed in (1, 2):
        folder = tmp_path_factory.mktemp("one_flat")
        with Archive(folder / "archive.db") as archive:
            archive.ingest([flat(folder / "flat", 0, seed), one_arc / "arc.fits"])
            known[seed] = wavelengths(archive)

    def used(archive):
        (seed,) = (seed for seed, each in known.items() if np.array_equal(each, wavelengths(archive), equal_nan=True))
        return seed

    return used


def test_an_arc_is_traced_on_the_nearest_flat_that_has_orders(one_arc, flat_used):
    blank = raw("blank", CHIP.read_out(), IMAGETYP="Flat Field")
    with Archive() as archive:
        archive.ingest([flat("farther", -15.9, 1), flat("nearer", 15.8, 2), blank])
        archive.ingest(one_arc / "arc.fits")
        assert flat_used(archive) == 2


def test_a_flat_of_another_instrument_or_size_is_not_used(one_arc, flat_used):
    flats = [flat("other", 0, 1, INSTRUME="OTHER"), flat("narrow", 0, 1, width=1000)]
    with Archive() as archive:
        assert all("the orders of arcs" in each.message for each in archive.ingest(flats).files)
        archive.ingest(one_arc / "arc.fits")
        assert flat_used(archive) is None


def test_a_flat_that_comes_later_traces_the_arc_again_only_if_it_is_the_nearest(archive, flat_used):
    found = []
    for late in (
        flat("other night", 16.1, 2),
        flat("other size", 0, 2, width=1000),
        flat("first", -15.9, 1),
        flat("nearer", 3, 2),
        flat("farther", -4, 1),
        Path("nearer.fits"),
    ):
        before = archive.solutions()
        archive.ingest(late)
        found.append((late.stem, flat_used(archive), "kept" if archive.solutions().equals(before) else "solved again"))
    assert found == [
        ("other night", 2, "solved again"),
        ("other size", 2, "kept"),
        ("first", 1, "solved again"),
        ("nearer", 2, "solved again"),
        ("farther", 2, "kept"),
        ("nearer", 2, "kept"),
    ]


def test_a_better_dark_or_bias_makes_a_product_stale_but_a_lost_one_does_not(archive):
    def why():
        reasons = [reason.replace(f"{Path.cwd()}/", "") for reason in archive.affected().reason]
        return reasons, [each.outcome for each in archive.redo()]

    archive.apply(science := star(), "out.fits")
    found = []
    for late in (dark("long", 0, 120.0), bias("bias"), dark("longer", 0, 170.0), right := dark("right", 9)):
        archive.ingest(late)
        found.append(why())
    assert found == [
        (["the dark long.fits has come since"], ["written"]),
        (["the bias bias.fits has come since"], ["written"]),
        ([], []),
        (["the dark right.fits has come since"], ["written"]),
    ]
    right.unlink()
    assert why() == ([], [])
    assert notes(archive, science) == ["dark: right.fits"]


def test_a_replay_does_not_know_a_dark_that_came_later(archive):
    archive.ingest(dark("first", 5))
    then = now()
    archive.ingest(dark("better", 1))
    assert [
        subtracted(archive, star() if as_of else "star.fits", rules=Rules(as_of=as_of))[0] for as_of in (then, None)
    ] == ["first", "better"]
