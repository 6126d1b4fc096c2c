"""The lines of many solutions in one table, against those of each solution."""

from contextlib import closing

import pandas as pd
import pytest
from conftest import SMALL, arc, day, small_flux

from benchmarks.databases import sql
from calarchive import BadRequest, Filter, NotFound
from calarchive.history.linelists.over_time import lines_over_time
from calarchive.store.database import Database

ABOUT = ["solution_id", "setup", "observed_at", "status", "source"]


def create(location):
    with closing(Database(location)) as db, db.writing(create=True):
        pass


def table(location, medium="vacuum", **which):
    with closing(Database(location)) as db, db.reading() as tx:
        return lines_over_time(tx, Filter(**which), medium)


def ids(location, **which):
    return table(location, **which).solution_id.unique().tolist()


@pytest.mark.parametrize("as_rows", [False, True])
def test_it_has_every_solutions_lines_in_order_of_setup_and_time(archive, location, tmp_path, as_rows):
    archive.ingest(arc(tmp_path, 1))
    archive.ingest(arc(tmp_path, 0))
    archive.ingest(arc(tmp_path, 2, flux=small_flux(0), INSTRUME="ANOTHER"))
    archive.ingest(arc(tmp_path, 0.01, flux=SMALL.etalon(70), IMAGETYP=""))
    archive.keep_lines(as_rows=as_rows)
    found, solutions = table(location, "air"), archive.solutions().iloc[[3, 0, 1, 2]]
    assert solutions.source.tolist() == ["ThAr", "ThAr", "etalon", "ThAr"]
    assert found[ABOUT].drop_duplicates().values.tolist() == solutions[["id", *ABOUT[1:]]].values.tolist()
    each = [archive.lines(id, medium="air") for id in solutions.id]
    pd.testing.assert_frame_equal(found.iloc[:, len(ABOUT) :], pd.concat(each, ignore_index=True), check_exact=True)
    assert found.groupby("solution_id", sort=False).size().tolist() == list(map(len, each))
    assert ids(location, setup="SIMULATED", since=day(0.005), until=day(0.5)) == [solutions.id.iloc[2]]


def test_rejected_and_superseded_solutions_are_given_only_if_asked_for(archive, location, tmp_path):
    archive.ingest([arc(tmp_path, n) for n in range(3)])
    archive.flag(2, "the lamp was cold")
    sql(location, "UPDATE solutions SET status = 'rejected' WHERE id = 3")
    assert archive.solutions().status.tolist() == ["accepted", "flagged", "rejected"]
    assert (ids(location), ids(location, status="flagged"), ids(location, status="rejected")) == ([1, 2], [2], [3])
    sql(location, "UPDATE solutions SET superseded_at = created_at WHERE id = 1")
    assert (ids(location), ids(location, superseded=True)) == ([2], [1, 2])


def test_withheld_order_numbers_are_0(archive, location, tmp_path):
    archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1)])
    sql(location, "UPDATE solutions SET m0 = 0 WHERE id = 2")
    assert table(location).groupby("solution_id").order.max().tolist() == [107, 0]


def test_an_empty_table_has_the_same_types_and_checks(archive, location, tmp_path):
    create(location)
    empty = table(location)
    with pytest.raises(ValueError, match="medium"):
        table(location, "water")
    with pytest.raises(NotFound):
        table(location, setup="nothing")
    with pytest.raises(BadRequest):
        table(location, status="good")
    archive.ingest(arc(tmp_path, 0))
    assert empty.empty and empty.dtypes.equals(table(location).dtypes)
