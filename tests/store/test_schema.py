"""Migrations, and the commands that look after an archive."""

import gzip
import json
import shutil
import subprocess
import sys
from pathlib import Path

import alembic.command
import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from astropy.io import fits
from conftest import arc, day, run, star
from raw_night import raw_star
from sqlalchemy import MetaData

from benchmarks.databases import contents, engine_for, sql
from calarchive import Archive, ArchiveError, Filter, ReadOptions
from calarchive.store import database
from calarchive.store.schema import migrate, models

ROOT = Path(__file__).parents[2]
LATER = """
import sqlalchemy as sa
from alembic import op

revision, down_revision = "later", "{head}"


def upgrade():
    recreate = "always" if op.get_bind().dialect.name == "sqlite" else "never"
    with op.batch_alter_table("solutions", recreate=recreate) as table:
        table.add_column(sa.Column("extra", sa.Integer()))
    {afterward}
"""


@pytest.fixture
def filled(archive, tmp_path):
    archive.ingest([arc(tmp_path, n) for n in range(3)])
    archive.flag(2, "test")
    archive.apply(star(tmp_path, 0.1), "out.fits")
    return archive


def later_release(monkeypatch, tmp_path, afterward=""):
    folder = shutil.copytree(ROOT / "migrations", tmp_path / "migrations")
    (folder / "versions" / "later.py").write_text(LATER.format(head=database.REVISIONS[-1], afterward=afterward))
    monkeypatch.setattr(migrate, "files", lambda package: folder)
    monkeypatch.setattr(database, "REVISIONS", (*database.REVISIONS, "later"))


def test_the_migrations_make_the_models(archive, location):
    archive.ingest([])
    with engine_for(location).connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), models.Base.metadata) == []
    scripts = ScriptDirectory.from_config(migrate.configuration()).walk_revisions()
    assert tuple(script.revision for script in scripts)[::-1] == database.REVISIONS


def test_plain_alembic_works_from_the_checkout(archive, location, monkeypatch):
    monkeypatch.setenv("CALARCHIVE_DB", location)
    subprocess.run([sys.executable, "-m", "alembic", "upgrade", "head"], cwd=ROOT, check=True)
    assert archive.solutions().empty
    assert "is current" in run("db", "upgrade").stderr


def test_an_older_archive_is_upgraded_only_on_request_and_a_newer_one_refused(filled, location, tmp_path, monkeypatch):
    before = contents(location)
    with monkeypatch.context() as patch:
        later_release(patch, tmp_path)
        for command in (["list"], ["ingest", "arc_000.00.fits"]):
            assert "calarchive db upgrade" in run("--db", location, *command, status=1).stderr
        assert "Upgraded from" in run("--db", location, "db", "upgrade").stderr
        assert contents(location) == before
    for command in (["list"], ["ingest", "arc_000.00.fits"], ["db", "upgrade"]):
        assert "newer release" in run("--db", location, *command, status=1).stderr
    assert [contents(backup) for backup in tmp_path.glob("*.backup")] == [before] * ("://" not in location)


def test_an_upgrade_that_fails_changes_nothing(filled, location, tmp_path, monkeypatch):
    before = contents(location)
    with monkeypatch.context() as patch:
        later_release(patch, tmp_path, 'op.execute("DELETE FROM frames")')
        run("--db", location, "db", "upgrade", status=1)
    assert contents(location) == before


def restore(fixture, location):
    """As its own release left it: on PostgreSQL, that release's tables with the same rows."""
    Path("fixture.db").write_bytes(gzip.decompress(fixture.read_bytes()))
    if "://" not in location:
        shutil.move("fixture.db", location)
        return
    with engine_for("fixture.db").connect() as source, engine_for(location).begin() as target:
        config, old, new = migrate.configuration(), MetaData(), MetaData()
        config.attributes["connection"] = target
        alembic.command.upgrade(config, fixture.name.split(".")[0])
        old.reflect(source)
        new.reflect(target)
        for table in (each for each in new.sorted_tables if each.name != "alembic_version"):
            rows = [row._asdict() for row in source.execute(old.tables[table.name].select())]
            for column in table.columns:
                column.type.none_as_null = True
            if rows:
                target.execute(table.delete())  # a migration may have put one in
                target.execute(table.insert(), rows)
            if rows and "id" in table.c and table.name != "archive_state":
                target.exec_driver_sql(f"SELECT setval('{table.name}_id_seq', {len(rows)})")


@pytest.mark.parametrize("fixture", sorted((ROOT / "tests" / "archives").glob("*.db.gz")), ids=lambda path: path.name)
def test_an_archive_of_every_earlier_format_opens_whole(fixture, archive, location, tmp_path):
    restore(fixture, location)
    then = json.loads(fixture.with_name(fixture.name.replace(".db.gz", ".json")).read_text())
    run("--db", location, "db", "upgrade")
    assert archive.check() == []
    for solution_id, wavelengths in then["wavelengths"].items():
        np.testing.assert_allclose(
            archive.solution(solution_id).wavelength(1, [0, 500, 1023]), wavelengths, rtol=0, atol=1e-9
        )
    for command, rows in then["commands"].items():
        said = run("--db", location, *command.split(), "--format", "json").stdout
        now = json.loads(said.replace(f"{tmp_path}/", ""))  # the fixtures' paths were made relative
        # An error that a release could not estimate, a later one may.
        rows = [{k: v for k, v in row.items() if (k, v) != ("expected_error_m_s", None)} for row in rows]
        assert [{field: row[field] for field in old} for row, old in zip(now, rows, strict=True)] == [
            pytest.approx(old) for old in rows
        ]
    assert len(archive.resolve([1]).solutions) == 1
    assert len(archive.refile([4], "test", reading=ReadOptions(instrument="OTHER"))) == 1
    assert archive.ingest(arc(tmp_path, 0, INSTRUME="NEW")).solutions.status.tolist() == ["accepted"]
    assert archive.check() == []


@pytest.mark.slow
def test_the_upgrade_turns_hints_and_corrections_into_decisions(archive, location):
    """The archive is that of `correct` in tools/make_fixture.py, made by release 0.2."""

    def current():
        rows = archive.solutions(Filter(setup="SECOND")).itertuples()
        return {Path(each.file).stem: archive.show(each.id) for each in rows}

    restore(ROOT / "tests/archives/with_decisions/0007.db.gz", location)
    before = sql(location, "SELECT id, kind, reason, made_by FROM decisions ORDER BY id")
    odd_reference = "SELECT count(*) FROM solutions WHERE superseded_at IS NULL AND cavity_from IN"
    odd_reference += (
        " (SELECT solutions.id FROM solutions JOIN frames ON frames.id = frame_id WHERE path LIKE '%0.01.fits')"
    )
    assert sql(location, odd_reference) == [(8,)]
    archive.upgrade()
    assert sql(location, "SELECT id, kind, reason, made_by FROM decisions ORDER BY id")[: len(before)] == before
    assert (sql(location, odd_reference), archive.check()) == ([(0,)], [])
    found = current()
    assert [name for name, each in found.items() if each.status != "accepted"] == ["etalon 0.01"]
    assert ({"withdrawn", "undone"} & set(found), found["accepted"].reason) == (
        set(),
        "accepted by fixture: it was moved",
    )
    assert found["hinted"].decisions[-2]["options"] == {"observed_at": "2025-02-01T00:00:00"}
    assert found["no comb"].decisions[0]["options"] == {"etalon": True, "overrule_light": True}
    archive.resolve([found["hinted"].id])
    assert current()["hinted"].settings == {"m0": None, "degrees": [4, 3]}
    assert archive.affected().reason.tolist() == ["solution 2 is now flagged: fixture: an example"]


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        ("DELETE FROM matched_lines WHERE solution_id = 1 AND number < 20", "solution 1 does not have the lines"),
        ("UPDATE surfaces SET order_low = order_low - 1 WHERE solution_id = 3", "solution 3 no longer gives"),
        ("DELETE FROM surfaces WHERE solution_id = 3", "solution 3 no longer gives"),
        ("UPDATE solutions SET status = 'accepted'", "solution 2 has a status other"),
        ("UPDATE matched_lines SET solution_id = 9 WHERE solution_id = 1", "solution 9, which is missing"),
        ("DELETE FROM dense_lines WHERE solution_id = 1", "solution 1 has lost its lines"),
        ("DROP INDEX ix_solutions_frame_id", "schema differs"),
    ],
)
def test_check_finds_damage(filled, location, damage, said):
    if "dense_lines" in damage:
        run("--db", location, "db", "lines", "packed")
    assert "sound" in run("--db", location, "db", "check").stderr
    sql(location, damage)
    assert said in run("--db", location, "db", "check", status=1).stdout


def test_a_backup_is_whole_and_replaces_nothing(filled, location):
    run("--db", location, "db", "copy", "backup.db")
    assert contents("backup.db") == contents(location)
    assert "already exists" in run("--db", location, "db", "copy", "backup.db", status=1).stderr


def test_a_move_to_postgresql_keeps_everything_and_can_be_added_to(postgres, tmp_path):
    with Archive("small.db") as small, Archive(postgres) as site:
        small.ingest([arc(tmp_path, n) for n in range(3)])
        small.apply(star(tmp_path, 1.1), "out.fits")
        small.flag(2, "test")
        small.copy(postgres)
        assert (contents(postgres), site.check()) == (contents("small.db"), [])
        assert site.affected().equals(small.affected())
        assert site.ingest(arc(tmp_path, 4)).solutions[["id", "observed_at"]].values.tolist() == [[4, day(4)]]
        with pytest.raises(ArchiveError, match="already holds frames"):
            small.copy(postgres)


def test_the_upgrade_keeps_a_raw_night_its_profile_and_every_product_that_may_live_on(archive, location):
    """Release 0.3 ingested the arc, the flat and the dark of `raw_night` by a profile. Into one path it applied a
    star twice, and then another. The mean of the first one's FLUX is in the name of its file."""
    restore(ROOT / "tests/archives/with_a_night/0011.db.gz", location)
    assert sql(location, "SELECT count(*) FROM matched_lines") == [(0,)]
    assert "1 calibration files were not found" in run("--db", location, "db", "upgrade").stderr
    assert sql(location, "SELECT count(*) FROM current_lines") == [(len(archive.lines(1)),)]
    assert (archive.check(), archive.affected().empty, sql(location, "SELECT drift_m_s FROM current_drift")) == (
        [],
        True,
        [(0,)],
    )
    first, second = archive.uses().science
    archive.apply(raw_star(INSTRUME="ALIAS"), "out.fits")
    # That release summed a box, which left out 2% of the light.
    assert np.nanmean(fits.getdata("out.fits", "FLUX")) == pytest.approx(1.02 * float(Path(first).stem), rel=0.005)
    assert Path(fits.getval("out.fits", "CALDRK")).name == "dark.fits"
    assert (fits.getval("out.fits", "CALSET"), fits.getval("out.fits", "CALBLZ")) == ("Ours/raw", "from 1 flat")
    archive.flag("night/dark.fits", "light leaked in")
    assert archive.affected().science.tolist()[:2] == [first, second]


@pytest.mark.parametrize("go", [shutil.move, shutil.copytree])
def test_the_upgrade_fetches_the_files_and_finds_the_products_of_a_project_that_has_gone_elsewhere(go, tmp_path):
    (old := tmp_path / "old").mkdir()
    with Archive("old/calarchive.db") as archive:
        archive.ingest([arc(old, 0), arc(old, 1)])
        archive.apply(star(old, 0.1), "old/out.fits")
    sql("old/calarchive.db", "DELETE FROM files")
    as_before = "as_of = NULL, host = NULL, place = output_path, science_place = json_extract(recipe, '$.science_path')"
    sql("old/calarchive.db", f"UPDATE products SET {as_before}")
    go("old", "new")
    with Archive("new/calarchive.db") as archive:
        assert archive.upgrade().files_lacking == 0
        archive.export(1, "back.fits", form="original")
        archive.flag(1, "bad")
        assert [(each.outcome, each.output) for each in archive.redo()] == [("written", tmp_path / "new/out.fits")]
    assert Path("back.fits").read_bytes() == Path("new/arc_000.00.fits").read_bytes()
