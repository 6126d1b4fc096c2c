"""Folders, headers and options as people make them."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, arc, day, run, small_flux, star

from calarchive import Archive, NoAnswer, inspect_file
from calarchive.solver import LineList


def test_an_instrument_is_one_in_any_case(archive, tmp_path):
    archive.ingest([arc(tmp_path, 0, INSTRUME="MYSPEC"), arc(tmp_path, 1, INSTRUME="myspec")])
    assert archive.solutions().setup.tolist() == ["MYSPEC"] * 2
    assert archive.best(star(tmp_path, 0.1, INSTRUME="MySpec"))[0].id == 1


@pytest.mark.parametrize("cards", [("BINX", "BINY"), ("CCDBIN1", "CCDBIN2")])
def test_binning_is_read_and_parts_no_history(tmp_path, cards):
    with Archive() as archive:
        archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1, **dict.fromkeys(cards, 1))])
        assert archive.solutions().setup.tolist() == ["SIMULATED"] * 2
        assert archive.best(star(tmp_path, 1.1, **dict.fromkeys(cards, 1)))[0].id == 2
        with pytest.raises(NoAnswer, match=cards[0]):
            archive.best(star(tmp_path, 1.2, **dict.fromkeys(cards, 2)))


def test_eflux_is_the_error(tmp_path):
    header, flux = fits.getheader(arc(tmp_path, 0)), small_flux(0)
    arrays = [fits.ImageHDU(np.sqrt(abs(flux) + 25), name="EFLUX"), fits.ImageHDU(flux, name="FLUX")]
    fits.HDUList([fits.PrimaryHDU(header=header), *arrays]).writeto("both.fits")
    (read,) = inspect_file("both.fits")
    assert (read["flux"], read["with"]) == ("FLUX", ["error"])


def test_several_lists_are_merged(tmp_path):
    waves = LineList.thar().wavelength
    middle = np.median(SMALL.wavelengths())
    for name, own in (("blue.csv", waves < middle), ("red.csv", waves >= middle)):
        table = np.c_[waves, LineList.thar().strength][own]
        np.savetxt(name, table, delimiter=",", header="vacuum_wavelength,intensity", comments="")
    run("ingest", arc(tmp_path, 0), "--lines", "blue.csv", "--lines", "red.csv")
    with Archive() as archive:
        assert 0.3 < (archive.lines(1).wavelength < middle).mean() < 0.7


def test_a_name_with_a_newline_is_read(tmp_path):
    Path("night").mkdir()
    arc(tmp_path / "night", 0, name="two\nlines.fits")
    assert "1 accepted" in run("ingest", "night").stderr


@pytest.mark.slow
def test_our_own_outputs_are_skipped(tmp_path):
    Path("night").mkdir()
    first = arc(tmp_path / "night", 0)
    run("ingest", "night")
    run("solve", first, "--output", "night/solved.fits")
    run("export", 1, "--output", "night/exported.fits")
    run("apply", first, "--output", "night/arc_with_wave.fits")
    run("apply", star(tmp_path, 0.1), "--output", "night/star.fits", "--cards", "e2ds")
    listings = [("list",), ("drift",), ("lines", 1), ("show", 1), ("lamps",), ("inspect", first), ("affected",)]
    listings += [("status", "--at", day(0)), ("best", "--setup", "SIM", "--at", day(0)), ("drift", "--trends")]
    for number, command in enumerate(listings):
        Path(f"night/{number}.csv").write_text(run(*command, "--format", "csv").stdout)
    said = run("ingest", "night").stderr
    assert f"Files: {len(listings) + 5} skipped, 1 " in said
    assert said.count("calarchive's own output") == len(listings) + 3
    assert len(json.loads(run("list", "--format", "json").stdout)) == 1
