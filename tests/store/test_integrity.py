"""The check of an archive names each kind of damage, and passes a sound archive."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from calarchive.store.database import Database
from calarchive.store.upkeep.integrity import check


def problems_after(one_arc, statements):
    with closing(sqlite3.connect(shutil.copy(one_arc, "changed.db"))) as connection:
        connection.executescript(statements)
    with closing(Database("changed.db")) as database:
        return "\n".join(check(database))


def test_a_sites_own_table_and_index_are_no_damage(one_arc):
    assert problems_after(one_arc, "CREATE TABLE notes (text); CREATE INDEX ours ON frames (path)") == ""


def test_missing_rows_and_a_damaged_file_are_each_named(one_arc):
    found = problems_after(
        one_arc,
        "DELETE FROM checks; DELETE FROM line_lists; UPDATE files SET content = x'00';"
        "UPDATE solutions SET recipe = NULL, status = 'suspect', n_lines = n_lines + 1;"
        "UPDATE frames SET withdrawn_at = ingested_at;"
        "INSERT INTO attempts SELECT 1, sha256, 'host', 1, ingested_at, 'it crashed' FROM frames",
    )
    for said in (
        "rows of solutions that point to no row of line_lists",
        "channel 1 does not have exactly one current solution",
        "solution 1 has a status other than its latest verdict",
        "solution 1 has no recipe",
        "solution 1 has lost its checks",
        "solution 1 does not have the lines that it counts",
        "arc_000.00.fits: the archive's copy is damaged",
        "arc_000.00.fits: it is set aside, since it crashed",
    ):
        assert said in found


@pytest.mark.parametrize(
    ("statements", "said"),
    [
        ("DROP INDEX ix_frames_standing", "the schema differs"),
        ("DELETE FROM channels; UPDATE solutions SET status = 'rejected'", "frame 1 has no channel"),
        ("UPDATE matched_lines SET solution_id = 9 WHERE number = 0", "lines of solution 9, which is missing"),
        (
            # This moves the wavelengths by 3 mm/s.
            "UPDATE surfaces SET coefficients = json_set(coefficients, '$[0][0]', "
            "json_extract(coefficients, '$[0][0]') * (1 + 1e-11))",
            "solution 1 no longer gives the wavelengths",
        ),
    ],
    ids=["index", "channel", "lines", "coefficient"],
)
def test_other_damage_is_named(one_arc, statements, said):
    assert said in problems_after(one_arc, statements)
