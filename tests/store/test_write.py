import gzip
import shutil
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from conftest import SMALL, arc, day, run, small_flux

from benchmarks.databases import sql
from calarchive import Archive, ArchiveError, Filter, NoAnswer, NotFound, ReadOptions, solve_file
from calarchive.light import LAMP
from calarchive.simulation.detector import detect
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.store.database import Database
from calarchive.store.schema import models
from calarchive.store.solutions import lines as stored_lines


def counts(location):
    return {name: sql(location, f"SELECT count(*) FROM {name}")[0][0] for name in models.Base.metadata.tables}


@pytest.mark.parametrize("ragged", [False, True])
def test_a_stored_solution_is_the_solvers_with_the_file_gone(archive, location, tmp_path, ragged):
    truth = SMALL.wavelength(np.arange(8)[:, None], np.arange(1024) + ragged * 0.3 * (np.arange(8)[:, None] % 2))
    path = arc(tmp_path, 0, flux=detect(lamp_spectrum(truth) * SMALL.blaze(), 0), OBSERVER="'; DROP TABLE frames; --")
    result = solve_file(path).channels[0][1].result
    archive.ingest(path)
    path.unlink()
    with Archive(location) as reopened:
        record, lines = reopened.show(1), reopened.lines(1)
    assert (record.solution.surfaces[0].row_terms is not None) == ragged
    np.testing.assert_allclose(record.solution.wavelengths(), result.solution.wavelengths(), rtol=0, atol=1e-9)
    assert record.solution.uncertainty(3, 500) == result.solution.uncertainty(3, 500)
    assert record.checks == result.checks
    assert (record.m0, record.n_lines, record.observed_at, record.line_list) == (
        100,
        result.n_lines,
        day(0),
        "built-in ThAr",
    )
    assert record.header["OBSERVER"] == "'; DROP TABLE frames; --"
    assert lines.pixel.tolist() == result.lines.pixel.tolist()
    assert sql(location, "SELECT pixel FROM matched_lines ORDER BY number") == [(each,) for each in result.lines.pixel]


def test_the_same_content_under_any_name_changes_nothing(archive, location, tmp_path):
    path = arc(tmp_path, 0)
    archive.ingest(path)
    before = counts(location)
    shutil.copy(path, "other.fits")
    (tmp_path / "zipped.fits.gz").write_bytes(gzip.compress(path.read_bytes()))
    report = archive.ingest([path, "other.fits", "zipped.fits.gz"])
    assert [file.outcome for file in report.files] == ["duplicate"] * 3
    assert counts(location) == before | {"file_paths": 3}


def test_a_rejected_frame_is_stored_with_its_reason_and_gives_no_wavelengths(archive, tmp_path):
    (row,) = archive.ingest(arc(tmp_path, 0, flux=detect(np.full((8, 1024), 50.0), 0))).solutions.itertuples()
    assert row.status == "rejected"
    assert "lines stage" in row.reason
    with pytest.raises(NoAnswer, match="rejected"):
        archive.solution(row.id)


def test_a_frame_is_stored_whole_or_not_at_all(archive, location, tmp_path, monkeypatch):
    archive.ingest(arc(tmp_path, 0))
    before = counts(location)
    real = stored_lines._add_rows
    monkeypatch.setattr(stored_lines, "_add_rows", lambda *given: [real(*given), real(*given)])
    with pytest.raises(ArchiveError):
        archive.ingest(arc(tmp_path, 1))
    assert counts(location) == before


def test_one_bad_file_does_not_stop_the_rest(archive, tmp_path):
    (tmp_path / "empty.fits").touch()
    report = archive.ingest(["empty.fits", "absent.fits", arc(tmp_path, 0)])
    assert [file.outcome for file in report.files] == ["failed", "failed", "stored"]


def test_filters_include_both_ends_and_all_of_the_last_day(archive, tmp_path):
    archive.ingest([arc(tmp_path, number) for number in (0, 1.99, 2.5)] + [arc(tmp_path, 1, INSTRUME="Other")])
    assert len(archive.solutions(Filter(since=day(0), until="2024-01-02", setup="simul"))) == 2
    assert len(archive.solutions(Filter(setup="*"))) == 4
    with pytest.raises(NotFound, match="Other, SIMULATED"):
        archive.solutions(Filter(setup="%"))


@pytest.mark.parametrize("first_row", [0, 100])
def test_a_table_of_lines_needs_its_instrument_and_time(archive, tmp_path, first_row):
    peaks = solve_file(arc(tmp_path, 0, flux=small_flux(0))).channels[0][1].peaks
    np.savetxt(
        "lines.csv",
        np.c_[peaks.row + first_row, peaks.pixel, peaks.flux],
        delimiter=",",
        header="order,pixel,flux",
        comments="",
    )
    (refused,) = archive.ingest("lines.csv").files
    assert "--observed-at" in refused.message
    assert "--instrument" in refused.message
    (row,) = archive.ingest(
        "lines.csv", reading=ReadOptions(instrument="T", observed_at="2020-02-03T04:05")
    ).solutions.itertuples()
    assert (row.setup, row.m0, row.observed_at.isoformat()) == ("T", 100, "2020-02-03T04:05:00+00:00")


def test_reading_creates_no_archive(archive, tmp_path):
    with pytest.raises(ArchiveError, match="no archive there"):
        archive.solutions()
    assert not list(tmp_path.iterdir())


def test_other_files_are_left_alone(tmp_path):
    sql(tmp_path / "theirs.db", "CREATE TABLE theirs (a)")
    (tmp_path / "text.db").write_text("not a database, but long enough to be looked at " * 9)
    for name, cause in (("theirs.db", "another program"), ("text.db", "not a database")):
        before = (tmp_path / name).read_bytes()
        with Archive(name) as archive, pytest.raises(ArchiveError, match=cause):
            archive.ingest([])
        assert (tmp_path / name).read_bytes() == before


@pytest.mark.parametrize("unit", [1.0, 1e-36])
def test_packed_lines_and_rows_are_the_solvers_and_an_archive_with_rows_keeps_getting_them(
    archive, location, tmp_path, unit
):
    first, second = (arc(tmp_path, n, flux=unit * small_flux(n)[::-1, ::-1]) for n in range(2))
    wanted = pd.DataFrame(solve_file(first).channels[0][1].result.lines.columns("vacuum"))
    archive.ingest(first)
    for as_rows in (False, True, False, True):
        archive.keep_lines(as_rows=as_rows)
        pd.testing.assert_frame_equal(archive.lines(1), wanted, rtol=2e-7, atol=0)
        assert archive.lines(1).wavelength.tolist() == wanted.wavelength.tolist()
    archive.ingest(second)
    assert sql(location, "SELECT count(*) FROM matched_lines WHERE solution_id = 2")[0][0] == len(archive.lines(2)) > 0
    drift = archive.drift().drift_m_s[1]
    assert "of 2 solutions" in run("--db", location, "db", "lines", "packed").stderr
    assert (counts(location)["matched_lines"], counts(location)["dense_lines"], archive.check()) == (0, 2, [])
    assert archive.drift(reference=2).drift_m_s[0] == pytest.approx(-drift, abs=0.1)


def test_lines_that_are_not_among_the_channels_peaks_are_kept_whole(archive, location, tmp_path):
    archive.ingest(arc(tmp_path, 0))
    other = solve_file(arc(tmp_path, 1)).channels[0][1].result.lines
    archive.keep_lines(as_rows=False)
    with closing(Database(location)) as database, database.writing() as tx:
        tx.exec_driver_sql("DELETE FROM dense_lines")
        stored_lines.add_lines(tx, 1, other, LAMP)
    assert archive.matched_lines(1).pixel.tolist() == other.pixel.tolist()


def test_the_choice_of_packed_lines_holds_though_it_was_made_before_any_arc(archive, location, tmp_path):
    archive.ingest([])
    archive.keep_lines(as_rows=False)
    archive.ingest(arc(tmp_path, 0))
    assert (counts(location)["matched_lines"], counts(location)["dense_lines"]) == (0, 1)
