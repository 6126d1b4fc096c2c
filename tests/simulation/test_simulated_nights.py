"""The demo's files tell its story: a drift with the temperature, a knock, a service, and a raw night that flexes."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import day

from calarchive.errors import FileError
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import simulate_nights, write_frame
from calarchive.simulation.optics import Spectrograph


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Simulate the nights into an empty folder, with frames that hold the state of the optics in place of light."""

    def state(own, *_, off_centre_px=0, **__):
        optics = getattr(own, "optics", own)
        return np.array([optics.drift_m_s, optics.shift_px, getattr(own, "across_px", 0), off_centre_px])

    with pytest.MonkeyPatch.context() as patched:
        for name in ("expose", "observe_through"):
            patched.setattr(Spectrograph, name, state)
        for name in ("read_out", "flat", "arc", "star_through"):
            patched.setattr(Ccd, name, state)
        simulate_nights(folder := tmp_path_factory.mktemp("demo"))
    return {path.stem: fits.getdata(path, header=True, memmap=False) for path in sorted(folder.rglob("*.fits"))}


def arcs_of(demo):
    return {name: frame for name, frame in demo.items() if name.startswith("thar_")}


def test_there_is_an_arc_on_each_of_sixteen_nights_and_it_is_named_for_its_date(demo):
    assert [(name, header["DATE-OBS"][:10]) for name, (_, header) in arcs_of(demo).items()] == [
        (f"thar_202503{n:02}", f"2025-03-{n:02}") for n in range(1, 17)
    ]


def test_the_drift_follows_the_temperature_but_for_one_knock_and_one_lasting_step(demo):
    drift, warmth = np.array([(state[0], header["BENCHT"]) for state, header in arcs_of(demo).values()]).T
    steps = np.diff(drift)
    knock, back, service = np.flatnonzero(abs(steps) > 300)
    assert (back - knock, steps[knock] + steps[back]) == (1, pytest.approx(0, abs=60))
    night = np.arange(16)
    terms = np.c_[np.ones(16), warmth - warmth.mean(), night == back, night > service]
    fitted, *_ = np.linalg.lstsq(terms, drift, rcond=None)
    assert 1 < np.std(drift - terms @ fitted) < np.std(fitted[1] * warmth) / 2
    assert 10 < warmth.min() < warmth.max() < 25
    dates = [header["DATE-OBS"] for _, header in arcs_of(demo).values()]
    assert dates[back + 1] < demo["science"][1]["DATE-OBS"] < dates[service]


def test_the_science_frame_is_a_star_a_little_off_the_slits_centre(demo):
    state, header = demo["science"]
    assert (header["IMAGETYP"], 0 < abs(state[3]) < 0.5) == ("OBJECT", True)


def test_the_raw_night_comes_last_and_only_its_late_star_has_flexed(demo):
    frames = [demo[name] for name in ("bias", "flat", "thar", "star", "late")]
    assert [
        (h["IMAGETYP"], h["EXPTIME"] > 0, h.get("OBJECT"), "SITELAT" in h, state[1] > 1) for state, h in frames
    ] == [
        ("Bias Frame", False, None, False, False),
        ("Flat Field", True, None, False, False),
        ("Light Frame", True, None, False, False),
        ("Light Frame", True, "SIM 1", True, False),
        ("Light Frame", True, "SIM 2", False, True),
    ]
    times = np.array([header["DATE-OBS"] for _, header in (demo["thar_20250316"], *frames)], "datetime64[s]")
    assert (np.diff(times) > np.timedelta64(60, "s")).all()
    assert times[-1] - times[1] < np.timedelta64(1, "h")


def test_a_folder_that_holds_anything_or_cannot_be_made_is_refused():
    Path("mine").write_text("kept")
    with pytest.raises(FileError, match="not empty"):
        simulate_nights(Path())
    with pytest.raises(FileError, match=r"demo: not a directory"):
        simulate_nights(Path("mine/demo"))
    assert [each.name for each in Path().iterdir()] == ["mine"]


@pytest.mark.parametrize(("kind", "bits"), [(np.uint16, 16), (np.int64, -32), (np.float64, -32), (np.uint8, -32)])
def test_a_frame_is_centred_on_its_time_and_only_raw_counts_stay_integers(kind, bits):
    header = fits.getheader(write_frame(Path("a.fits"), np.ones((2, 2), kind), day(0.5), IMAGETYP="FLAT"))
    names = ("DATE-OBS", "EXPTIME", "IMAGETYP", "BITPIX")
    assert [header[name] for name in names] == ["2024-01-01T11:59:30.000", 60, "FLAT", bits]
