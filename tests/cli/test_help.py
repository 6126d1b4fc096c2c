"""A newcomer can find each command, and learn it from its help."""

import os
import re
import shlex
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner
from conftest import arc, run

from calarchive.cli import cli, health


def every_command(command=cli, words=()):
    yield words, command
    for name, each in getattr(command, "commands", {}).items():
        yield from every_command(each, (*words, name))


COMMANDS = {" ".join(("calarchive", *words)): (words, command) for words, command in every_command()}


def parse(words):
    """As a run would, but without running. Gives the names of the command and its subcommand."""
    context, names = cli.make_context("calarchive", list(words)), []
    while isinstance(context.command, click.Group):
        name, command, words = context.command.resolve_command(context, words)
        context, names = command.make_context(name, list(words), parent=context), [*names, name]
    return tuple(names)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_a_description_and_examples_that_parse(name):
    words, command = COMMANDS[name]
    description, _, rest = run(*words, "--help").stdout.partition("Examples:\n")
    examples = [shlex.split(line) for line in rest.partition("\n\n")[0].splitlines()]
    assert len(description.split()) > 35
    assert {example[0] for example in examples} == {"calarchive"}
    assert words in [parse(example[1:])[: len(words)] for example in examples]
    assert [each.opts for each in command.params if isinstance(each, click.Option) and not each.help] == []


def test_the_commands_are_grouped_by_job_and_each_summary_is_whole():
    sections = dict(re.findall(r"^Commands to (.*):\n((?:  .*\n)+)", run("--help").stdout, re.MULTILINE))
    listed = {job: re.findall(r"^  (\w+)  ", text, re.MULTILINE) for job, text in sections.items()}
    assert sorted(name for names in listed.values() for name in names) == sorted(cli.commands)
    assert listed["get started"][0] == "demo"
    assert listed["watch the spectrograph"] == [*(each.name for each in health.COMMANDS), "drift"]
    assert "..." not in "".join(sections.values())


@pytest.mark.parametrize(
    ("typed", "nearest"),
    [
        ("injest", "ingest"),
        ("LIST", "list"),
        ("aff", "affected"),
        ("upgrade", "db upgrade"),
        ("db chek", "db check"),
        ("help", "--help"),
        ("xyzzy", None),
    ],
)
def test_a_mistyped_command_gets_the_nearest_name(typed, nearest):
    advice = f" Did you mean 'cli {nearest}'?" if nearest else ""
    assert run(*typed.split(), status=2).stderr.endswith(f"No such command '{typed.split()[-1]}'.{advice}\n")


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_a_narrow_encoding_stops_no_help_message_table_or_csv(tmp_path, encoding):
    def shown(*words, status=0):
        result = CliRunner(charset=encoding).invoke(cli, words, catch_exceptions=False)
        assert result.exit_code == status
        return result.output_bytes.decode("utf-8" if encoding == "ascii" else encoding)

    for words, _ in COMMANDS.values():
        assert "\\" not in shown(*words, "--help")
    assert "No such command" in shown("λ", status=2)
    assert "accepted" in shown("ingest", str(arc(tmp_path, 0, name="σ_星.fits")))
    if encoding != "ascii":  # click takes ASCII for a mistake, and writes its results in UTF-8
        for form in ("table", "csv"):
            assert "σ_星.fits".encode(encoding, "backslashreplace").decode(encoding) in shown("list", "--format", form)
        assert re.search(r"\nlines .* (≥|>=) 25 ", shown("show", "1"))


def test_the_streams_are_made_safe_before_help_is_printed():
    code = "from calarchive.cli import cli, main; cli.help = 'Δλ of σ.fits ≥ 3 σ.'; main()"
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, "-P", "-c", code, "--help"], capture_output=True, env=environment, check=True
    )
    assert rb"\u0394\u03bb of \u03c3.fits >= 3 sigma." in done.stdout


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-P", "-X", "importtime", "-m", "calarchive.cli", "ingest", "--help"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert re.findall(r" (numpy|astropy|pandas|sqlalchemy|rich)\n", loaded) == []


def test_solve_loads_no_library_of_the_archive(tmp_path):
    command = [sys.executable, "-P", "-X", "importtime", "-m", "calarchive.cli", "solve", arc(tmp_path, 0)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "m0 100" in done.stdout
    assert re.findall(r" (alembic|pandas|sqlalchemy)\n", done.stderr) == []
