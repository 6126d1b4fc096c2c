"""The manual's examples run, and it leaves nothing out."""

import glob
import re
import shlex
import shutil
from pathlib import Path

import click
import pytest
from conftest import run

import calarchive
from benchmarks.databases import sql
from calarchive import Archive, solver
from calarchive.cli import cli
from calarchive.reading.profiles.profile import load_profile
from calarchive.simulation.demo import STAR_M_S
from calarchive.solver.judging.gate import LIMITS
from calarchive.store.schema.models import Base
from calarchive.web.server import create_app

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
BLOCK = re.compile(r"^```(sh|python|sql|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "demo"
    run("demo", folder)
    (folder / "drift.png").unlink()
    return folder


def shell(line):
    command, _, target = line.partition(" > ")
    program, *words = shlex.split(command, comments=True)
    assert program == "calarchive"
    said = run(*(each for word in words for each in sorted(glob.glob(word)) or [word])).stdout
    if target:
        Path(target).write_text(said, encoding="utf-8")


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if BLOCK.search(text)])
@pytest.mark.slow
def test_the_examples_run(demo, page):
    shutil.copytree(demo, ".", dirs_exist_ok=True)
    for language, code in BLOCK.findall(PAGES[page]):
        if language == "sh":
            for line in code.splitlines():
                shell(line)
        elif language == "python":
            exec(code, {})
        elif language == "sql":
            assert sql("calarchive.db", code)
        else:
            Path("example.toml").write_text(code)
            assert load_profile(Path("example.toml")).channels


@pytest.mark.slow
def test_the_readme_shows_what_the_commands_print(demo):
    shutil.copytree(demo / "arcs", "arcs")
    shutil.copy(demo / "science.fits", ".")
    shown = re.findall(r"^\$ calarchive (.*)\n((?:[^$`\n].*\n)+)", PAGES["README.md"], re.MULTILINE)
    assert len(shown) == 3
    for command, table in shown:
        printed = [set(line.split()) for line in run(*command.split()).stdout.splitlines()]
        assert [line for line in table.splitlines() if not any(set(line.split()) <= each for each in printed)] == []


def test_the_sql_runs_on_postgresql_too(demo, postgres):
    with Archive(demo / "calarchive.db") as archive:
        archive.copy(postgres)
    with Archive(postgres) as archive:
        archive.keep_lines(as_rows=True)
    assert all(sql(postgres, code) for language, code in BLOCK.findall(PAGES["schema.md"]) if language == "sql")


def commands(group, prefix="calarchive"):
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def test_every_command_and_option_is_documented():
    wanted = {f"`{name}" for name, _ in commands(cli)}
    wanted |= {
        f"`{each.opts[0]}" for _, command in commands(cli) for each in command.params if isinstance(each, click.Option)
    }
    assert {each for each in wanted if not re.search(each + "[` ]", PAGES["commands.md"])} == set()


def test_every_public_name_table_check_and_route_is_documented():
    wanted = {
        "python.md": [
            *calarchive.__all__,
            *solver.__all__,
            *(f"archive.{name}(" for name in vars(Archive) if name[0] != "_" and name != "close"),
        ],
        "schema.md": [f"`{each.name}`" for table in Base.metadata.tables.values() for each in (table, *table.columns)],
        "qa.md": [f"`{name}` | {'≥' if at_least else '≤'} {limit} |" for name, (limit, at_least, _) in LIMITS.items()],
        "service.md": [f"`{e}`" for e in create_app(Archive()).openapi()["paths"] if not e.startswith("/api/do/")],
    }
    assert [(page, each) for page, names in wanted.items() for each in names if each not in PAGES[page]] == []
    assert all(getattr(module, name) for module in (calarchive, solver) for name in module.__all__)


def test_every_link_leads_somewhere():
    for page, text in PAGES.items():
        for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            path = (ROOT if page == "README.md" else ROOT / "docs") / (target or page)
            assert path.exists(), (page, target)
            headings = re.findall(r"^#+ (.*)", PAGES.get(path.name, ""), re.MULTILINE)
            assert not heading or heading in [
                re.sub("[?,']", "", each.lower()).replace(" ", "-") for each in headings
            ], (
                page,
                heading,
            )


@pytest.mark.slow
def test_the_guide_goes_from_raw_frames_to_the_stars_velocity(demo):
    shutil.copytree(demo / "raw", "raw")
    found = {}
    for language, code in BLOCK.findall(PAGES["small-echelle.md"].partition("## Look once")[0]):
        exec(code, found) if language == "python" else list(map(shell, code.splitlines()))
    assert found["header"]["BERV"] == pytest.approx(-13.4, abs=0.2)  # four weeks after its opposition
    assert found["velocity"] == pytest.approx(STAR_M_S / 1e3 + found["header"]["BERV"], abs=0.3)
