"""FITS files without a profile: layouts, times, and bad input."""

import contextlib
import gzip
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from conftest import arc, run, small_flux

from calarchive import Archive, FileError, ReadOptions
from calarchive.reading import content
from calarchive.reading.fits import file as fitsfile
from calarchive.reading.read import read_frame

FLUX = np.random.default_rng(0).integers(1, 30000, (5, 200)).astype(float)
ERROR = np.sqrt(FLUX)
WAVE = np.linspace(5000, 5050, 200) + 50 * np.arange(5)[:, None]


def saved(*hdus, name="frame.fits", **cards):
    first = [] if isinstance(hdus[0], fits.PrimaryHDU) else [fits.PrimaryHDU()]
    whole = fits.HDUList([*first, *hdus])
    whole[-1].header.update(cards)
    whole.writeto(name, overwrite=True)
    return name


def image(data, name=None):
    return fits.ImageHDU(data, name=name)


def table(name=None, **columns):
    return fits.BinTableHDU(Table(columns), name=name)


def scaled():
    hdu = fits.PrimaryHDU(FLUX.copy())
    hdu.scale("int16", bscale=0.5, bzero=15000)
    return [hdu]


def multispec():
    bands = {"BANDID1": "raw - none", "BANDID2": "spectrum - weights variance", "BANDID3": "sigma - weights variance"}
    return [fits.PrimaryHDU(np.stack([FLUX + 1, FLUX, ERROR]), fits.Header(bands))]


LAYOUTS = {
    "plain": (lambda: [fits.PrimaryHDU(FLUX)], False),
    "unsigned": (lambda: [fits.PrimaryHDU(FLUX.astype("u2"))], False),
    "scaled": (scaled, False),
    "transposed": (lambda: [fits.PrimaryHDU(FLUX.T)], False),
    "compressed": (lambda: [fits.CompImageHDU(FLUX.astype("i4"))], False),
    "unnamed": (lambda: [image(WAVE), image(0 * FLUX), image(FLUX)], False),
    "named": (lambda: [image(WAVE, "wave"), image(FLUX, "Flux"), image(FLUX, "VAR")], True),
    "table": (lambda: [table(wave=WAVE, flux=FLUX, stderr=ERROR, order=np.arange(5))], True),
    "multispec": (multispec, True),
    "CERES": (lambda: [fits.PrimaryHDU(np.stack([np.arange(200) + 0 * FLUX, FLUX, 1 / FLUX], axis=1))], True),
    "CHIRON": (lambda: [fits.PrimaryHDU(np.stack([WAVE, FLUX], axis=2))], False),
    "PyReduce, old": (lambda: [table(SPEC=[FLUX], SIG=[ERROR], CONT=[FLUX * 2], COLUMNS=[[[0, 200]] * 5])], True),
    "PyReduce, new": (lambda: [table("SPECTRA", SPEC=FLUX, SIG=ERROR, M=np.arange(5), WAVE=WAVE)], True),
    "PypeIt": (
        lambda: [image(np.arange(5), "SPAT_IDS"), table("FIT", spec=[FLUX[0]]), image(FLUX.T, "ARC_SPECTRA")],
        False,
    ),
    "xwavecal": (
        lambda: [table("SPECBOX", flux=FLUX, stderr=ERROR), table("BLZCORR", flux=FLUX / 2, stderr=ERROR)],
        True,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    make, has_errors = LAYOUTS[layout]
    array = read_frame(saved(*make())).channels[0].array
    np.testing.assert_array_equal(array.flux, FLUX)
    assert (array.error is not None) == has_errors
    np.testing.assert_allclose(array.error if has_errors else ERROR, ERROR)


def test_pyreduces_range_of_good_columns_is_a_mask():
    array = read_frame(saved(table(SPEC=[FLUX], COLUMNS=[[[10, 190]] * 5]))).channels[0].array
    assert np.flatnonzero(~array.mask[0]).tolist() == list(range(10, 190))


def test_two_possible_fluxes_need_hdu():
    name = saved(image(FLUX, "A"), image(FLUX + 1, "B"))
    with pytest.raises(FileError, match="any of A, B; choose one with --hdu"):
        read_frame(name)
    for hdu in ("b", 2):
        np.testing.assert_array_equal(read_frame(name, ReadOptions(hdu=hdu)).channels[0].array.flux, FLUX + 1)
    with pytest.raises(FileError, match="it has A, B"):
        read_frame(name, ReadOptions(hdu="C"))


def test_wave_has_the_shape_of_a_transposed_flux():
    run("solve", saved(fits.PrimaryHDU(small_flux(0).T)), "-o", "out.fits")
    assert fits.getdata("out.fits", "WAVE", memmap=False).shape == (1024, 8)


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE-OBS": "1998-03-04T05:06:00"},
        {"DATE-OBS": "1998-03-04t05:06:00.000Z", "MJD-OBS": 50876.2125},
        {"DATE-OBS": "1998-03-04 07:06:00+02:00"},
        {"DATE-OBS": "1998-03-04", "UT": "05:06:00"},
        {"DATE-OBS": "04/03/98", "TIME-OBS": "5:06:00.0"},
        {"DATE-OBS": "04-Mar-1998", "UT": 5.1},
        {"DATE-OBS": "1998/03/04", "UTC": 18360.0},
        {"DATE-OBS": "1998-03-04", "MJD-OBS": 50876.2125},
        {"DATE-OBS": "N/A", "JD": 2450876.7125},
        {"MJD": "50876.2125"},
        {"DATE-AVG": "1998-03-04T05:07:00", "DATE-OBS": "1998-03-04T05:00:00"},
    ],
)
def test_times_in_any_spelling_and_any_local_zone(cards, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XXX-11")
        time.tzset()
        found = read_frame(
            saved(fits.PrimaryHDU(FLUX), image(None), EXPTIME=120, DATE="2020-01-01", **cards)
        ).observed_at
    time.tzset()
    assert abs(found - datetime(1998, 3, 4, 5, 7, tzinfo=UTC)).total_seconds() < 1e-3


@pytest.mark.parametrize(
    "cards",
    [
        {},
        {"DATE-OBS": "1998-03-04"},
        {"DATE-OBS": "03/04/1998", "UT": 5.1},
        {"MJD-OBS": 0.0},
        {"MJD": 50876},
        {"DATE-OBS": "1998-13-45T01:00"},
    ],
)
def test_no_usable_time_is_refused_and_date_is_never_used(cards):
    with pytest.raises(FileError, match=r"frame.fits: no observation time .* --observed-at"):
        read_frame(saved(fits.PrimaryHDU(FLUX), INSTRUME="X", DATE="2020-01-01T01:02:03", **cards)).identified()


def test_malformed_cards_do_not_lose_the_others():
    path = Path(saved(fits.PrimaryHDU(FLUX), AAAAAAAA=1, BBBBBBBB=1, CCCCCCCC=1, INSTRUME="X"))
    raw = path.read_bytes()
    for old, new in (
        (b"AAAAAAAA", b"GAINS   = '1.2 no end"),
        (b"BBBBBBBB", b"exptime =  1.0D2"),
        (b"CCCCCCCC", b"OBSERVER= 'Jos\xe9'"),
    ):
        raw = raw[: raw.index(old)] + new.ljust(80) + raw[raw.index(old) + 80 :]
    path.write_bytes(raw)
    frame = read_frame(path)
    assert (frame.instrument, frame.exposure_s) == ("X", 100)


def test_a_nights_folder_as_it_is(tmp_path):
    night = tmp_path / "nuit d'été" / "blue arm"
    night.mkdir(parents=True)
    arc(night, 0, name="A.FITS")
    (night / "b.fits.gz").write_bytes(gzip.compress(arc(tmp_path, 1).read_bytes()))
    others = {
        "science": "Object",
        "flat": "FLATFIELD",
        "bias": "bias",
        "dark": "Dark Frame",
    }
    for light, word in others.items():
        arc(night, 2, flux=FLUX * (light != "bias"), name=f"{light}.fit", IMAGETYP=word)
    (night / "log.txt").write_text("clear all night")
    (night / ".hidden.fits").touch()
    result = run("ingest", "-j", 1, night.parent)
    assert "Files: 5 skipped, 2 stored. Solutions: 2 accepted." in result.stderr
    assert "flat.fit: taken for a flat (IMAGETYP = FLATFIELD); it gives the blaze" in result.stderr
    for light in others.keys() - {"flat"}:
        assert f"{light}.fit: skipped: not an arc: {light} (IMAGETYP" in result.stderr


def truncated(size):
    return lambda: Path("frame.fits").write_bytes(
        Path(saved(fits.PrimaryHDU(FLUX), image(ERROR, "ERR"))).read_bytes()[:size]
    )


BAD = {
    "empty": lambda: Path("frame.fits").touch(),
    "no such file": lambda: None,
    "not a FITS file": lambda: Path("frame.fits").write_text("<html>404</html>"),
    "truncated or damaged": truncated(1000),
    "truncated: HDU 0": truncated(5000),
    "truncated or damaged in the header of HDU 1": truncated(4 * 2880 + 400),
    "gzip stream is truncated": lambda: Path("frame.fits").write_bytes(gzip.compress(FLUX.tobytes())[:300]),
    "all NaN": lambda: saved(fits.PrimaryHDU(FLUX * np.nan)),
    "constant": lambda: saved(fits.PrimaryHDU(FLUX * 0 + 7)),
    "no array of rows and pixels": lambda: saved(fits.PrimaryHDU(FLUX[0])),
    "the limits are": lambda: saved(fits.PrimaryHDU(np.ones((2, 70000), "i2"))),
}


@pytest.mark.parametrize("cause", BAD)
@pytest.mark.parametrize("command", ["solve frame.fits -o out.fits", "ingest frame.fits", "inspect frame.fits"])
def test_bad_input_gets_one_line_with_the_file_and_the_cause(tmp_path, cause, command):
    BAD[cause]()
    first = run(*command.split(), status=1).stderr.splitlines()[0]
    assert "frame.fits: " in first
    assert cause in first
    assert not list(tmp_path.glob("*out*"))


def test_the_limit_on_size_holds_after_decompression(monkeypatch):
    Path("zeros.gz").write_bytes(gzip.compress(bytes(3 * 2**20)))
    with pytest.raises(FileError, match="limit of 2 MB"):
        content.read_content(Path("zeros.gz"), 2 * 2**20)
    monkeypatch.setattr(fitsfile, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(FileError, match="unpacks to over 1 MB"):
        read_frame(saved(fits.CompImageHDU(np.zeros((100, 4000), "i4"))))


def test_a_pickle_is_never_loaded(tmp_path):
    np.savez("lines.npz", lines=np.array([{"a": 1}], object))
    with Archive() as archive:
        assert "neither a FITS file nor text" in archive.ingest("lines.npz").files[0].message


def test_an_output_that_cannot_be_written_leaves_nothing(tmp_path, monkeypatch):
    write_bytes = Path.write_bytes

    def full(path, content):
        if not path.resolve().is_relative_to(tmp_path):
            return write_bytes(path, content)
        path.write_text("half")
        raise OSError(28, "No space left on device")

    path = arc(tmp_path, 0)
    monkeypatch.setattr(Path, "write_bytes", full)
    assert run("solve", path, "-o", "out.fits", status=1).stderr.endswith(
        "out.fits: cannot be written: no space left on device\n"
    )
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("layout", ["plain", "compressed", "table", "multispec"])
def test_mangled_fits_is_read_or_refused_but_never_crashes(layout):
    rng, sound = np.random.default_rng(1), Path(saved(*LAYOUTS[layout][0](), EXPTIME=1.0, MJD=58000.1)).read_bytes()
    read = 0
    for _ in range(120):
        raw = bytearray(sound)
        for place in rng.choice([0, 2880], 3) + 80 * rng.integers(1, 14, 3) + rng.choice([0, 3, 8, 11, 20, 28, 29], 3):
            raw[place] = rng.choice(list(b"0199-.'= TX\x00\xff"))
        Path("frame.fits").write_bytes(raw)
        with contextlib.suppress(FileError):
            read += len(read_frame("frame.fits").channels)
    assert 0 < read < 120
