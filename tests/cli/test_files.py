"""Folders, and patterns that no shell has expanded."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import click
import pytest
from conftest import arc, run, star

from calarchive import Archive
from calarchive.cli import cli
from calarchive.reading.patterns import is_pattern, matching


def touch(*names, text=""):
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def column(result, name):
    return [row[name] for row in json.loads(result.stdout)]


@pytest.fixture
def night():
    (folder := Path("night")).mkdir()
    arc(folder, 0, name="a.fits"), arc(folder, 1, name="b.fits")
    return folder


@pytest.mark.parametrize(
    ("pattern", "wanted"),
    [
        ("n/*.fits", ["n/a1.fits", "n/a2.fits", "n/b[1].fits"]),
        ("n/a?.fits", ["n/a1.fits", "n/a2.fits"]),
        ("n/a[2-5].fits", ["n/a2.fits"]),
        ("n/b[1]*", ["n/b[1].fits"]),
        ("*/a1.fits", ["m1/a1.fits", "m[1]/a1.fits", "n/a1.fits"]),
        ("m[1]/*.fits", ["m[1]/a1.fits"]),
        ("n/**/a?.fits", ["n/a1.fits", "n/a2.fits", "n/x/y/a3.fits"]),
        ("n/x/**", ["n/x/y"]),
        ("absent/*.fits", []),
    ],
)
def test_a_pattern_matches_as_in_a_shell_with_either_separator(tmp_path, pattern, wanted):
    touch("n/a2.fits", "n/a1.fits", "n/b[1].fits", "n/.a0.fits", "n/x/y/a3.fits", "m[1]/a1.fits", "m1/a1.fits")
    assert matching(Path(pattern)) == matching(PureWindowsPath(pattern.replace("/", "\\"))) == list(map(Path, wanted))
    assert matching(tmp_path / pattern) == [tmp_path / each for each in wanted]


def test_the_question_mark_of_a_long_windows_path_is_no_pattern():
    assert not is_pattern(PureWindowsPath(r"\\?\C:\night\a.fits"))


@pytest.mark.usefixtures("way")
def test_every_command_that_takes_files_expands_patterns(night):
    both = ["night/a.fits", "night/b.fits"]
    assert column(run("inspect", "night/*.fits", "--format", "json"), "file") == both
    assert column(run("ingest", "night/?.fits", "-j", 1, "--format", "json"), "id") == [1, 2]
    star(night, 0.1), star(night, 0.9)
    assert column(run("best", "night/star*", "--format", "json"), "id") == [1, 2]
    assert column(run("apply", "night/star*", "-o", "out", "-j", 1, "--format", "json"), "ids") == [[1], [2]]
    assert "m0 100" in run("solve", "night/a*").stdout
    assert "night/?.fits matches 2 files" in run("solve", "night/?.fits", status=2).stderr
    touch("own/p.toml", "own/l.txt", text="nonsense")
    assert run("inspect", both[0], "--profile", "own/*.toml", status=1).stderr.startswith("own/p.toml: not a valid")
    assert run("solve", both[0], "--lines", "own/*.txt", status=1).stderr.startswith("own/l.txt: ")


@pytest.mark.parametrize("name", ["[ab].fits", "*.fits"])
@pytest.mark.usefixtures("way")
def test_a_file_whose_name_looks_like_a_pattern_is_that_file(night, name):
    shutil.copy("night/a.fits", night / name)
    assert column(run("inspect", night / name, "--format", "json"), "file") == [f"night/{name}"]


@pytest.mark.usefixtures("way")
def test_a_pattern_that_matches_nothing_is_named_and_stops_no_other_file(night):
    result = run("ingest", "night/*.fit", "night/a*", "-j", 1, "--format", "json", status=1)
    said = "night/*.fit: no such file, and no file matches it as a pattern"
    assert [(each["id"], each.get("error")) for each in json.loads(result.stdout)] == [(1, None), (None, said)]
    assert said in result.stderr
    for line in (
        "inspect",
        "best",
        "solve",
        "apply -o out.fits",
        "solve night/a.fits --lines",
        "inspect night --profile",
    ):
        assert said in run(*line.split(), "night/*.fit", status=1).stderr
    assert "pattern" not in run("inspect", "night/c.fits", status=1).stderr


def test_on_windows_a_setups_pattern_is_not_expanded_but_the_home_folder_is(night, tmp_path, monkeypatch, capsys):
    run("ingest", "night/a.fits", "--db", "night/own.db")
    monkeypatch.setenv("HOME", str(tmp_path / "night"))
    monkeypatch.setattr(sys, "argv", ["calarchive", "list", "--setup", "*", "--db", "~/own.db", "--format", "json"])
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr("calarchive.cli.root.sys", SimpleNamespace(platform="win32", argv=sys.argv))
    cli.main(prog_name="calarchive", standalone_mode=False)
    assert len(json.loads(capsys.readouterr().out)) == 1


@pytest.mark.usefixtures("way")
def test_inspect_searches_a_folder_as_ingest_does(night):
    touch("night/.hidden.fits", "night/notes.txt", "night/deep/broken.fits", "empty/notes.txt")
    shutil.copy("night/a.fits", "night/deep/c.FIT")
    result = run("inspect", "night", "--format", "json", status=1)
    assert column(result, "file") == ["night/a.fits", "night/b.fits", "night/deep/c.FIT", "night/deep/broken.fits"]
    assert json.loads(result.stdout)[-1]["error"] == "night/deep/broken.fits: the file is empty"
    assert result.stderr.splitlines() == [
        "night/deep/broken.fits: the file is empty",
        "Skipped 1 file not named like FITS or CSV: night/notes.txt.",
    ]
    assert len(run("inspect", "night", status=1).stdout.splitlines()) == 4
    assert "--draft takes one file" in run("inspect", "night", "--draft", status=2).stderr
    result = run("inspect", "empty", "--format", "json")
    assert (result.stdout, result.stderr.splitlines()[-1]) == ("[]\n", "No FITS or CSV files were found in empty.")


@pytest.mark.usefixtures("way")
def test_thousands_of_other_files_are_counted_and_a_broken_or_named_one_is_named(night):
    touch(*(f"night/{n}.{'jpg' if n % 5 else 'txt'}" for n in range(5000)), "night/broken.fits", "named.txt")
    for line, wanted in (("inspect", "FITS or CSV"), ("ingest -j 1", "FITS or CSV"), ("apply -j 1 -o out", "FITS")):
        said = run(*line.split(), "night", "named.txt", status=1).stderr
        assert f"Skipped 5000 files not named like {wanted}: 4000 .jpg, 1000 .txt.\n" in said
        assert "night/broken.fits: the file is empty" in said
        assert "named.txt: the file is empty" in said
        assert len(said.splitlines()) <= 6
    with Archive() as archive:
        skipped = [each for each in archive.ingest(night).files if each.outcome == "skipped"]
    assert (len(skipped), skipped[0].message) == (5000, "night/0.txt: skipped: not named like FITS or CSV")


@pytest.mark.parametrize("command", ["inspect", "ingest -j 1"])
@pytest.mark.usefixtures("way")
def test_of_many_csv_files_that_are_no_line_tables_the_first_are_named_and_the_rest_counted(command):
    touch(*(f"logs/{n:02}.csv" for n in range(50)), text="hour,wind\n1,2\n")
    said = run(*command.split(), "logs", status=1).stderr
    assert said.count("a table of lines needs") == 20
    assert "Could not use 30 more files, such as logs/20.csv." in said
    assert (
        run(*said.partition("run: calarchive ")[2].split()[:2], status=1).stderr.count("a table of lines needs") == 50
    )


@pytest.mark.usefixtures("way")
def test_a_folder_that_cannot_be_listed_is_named(monkeypatch):
    touch("night/locked/a.fits")
    scandir = os.scandir

    def refuse(path):
        if str(path).endswith("locked"):
            raise PermissionError(13, "Permission denied", path)
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", refuse)
        for command in ("inspect", "ingest"):
            assert "night/locked: permission denied" in run(command, "night", status=1).stderr


def test_a_watcher_reports_all_other_files_in_one_batch():
    touch(*(f"night/{n}.jpg" for n in range(100)))
    totals, stop = [], threading.Event()

    def progress(report, done, total):
        totals.append(total)
        stop.set()

    with Archive() as archive:
        archive.watch(["night"], progress=progress, settle_s=0, stop=stop)
    assert totals == [100] * 100


@pytest.mark.slow
def test_a_watchers_log_counts_other_files_seldom_and_misses_none():
    touch(*(f"night/{n}.jpg" for n in range(100)))
    command = [sys.executable, "-P", "-m", "calarchive.cli", "ingest", "--watch", "--settle", "0", "-j", "1", "night"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as watcher:
        try:
            said = [watcher.stderr.readline() for _ in range(2)]
            touch("night/late.jpg", "night/z.fits")
            said.append(watcher.stderr.readline())
        finally:
            watcher.send_signal(signal.SIGTERM)
        said += watcher.stderr.readlines()
    assert [line.partition(" ")[2] for line in said[1:]] == [
        "Skipped 100 files not named like FITS or CSV: 100 .jpg.\n",
        "night/z.fits: the file is empty\n",
        "Skipped 1 file not named like FITS or CSV: night/late.jpg.\n",
    ]


@pytest.mark.parametrize("command", ["inspect", "ingest -j 1"])
@pytest.mark.usefixtures("way")
def test_a_pattern_that_names_many_other_files_gives_a_count(command, tmp_path):
    (tmp_path / "night").mkdir()
    for number in range(50):
        (tmp_path / "night" / f"{number:02}.jpg").write_bytes(b"\xff\xd8\xff\xe0\x00\x10JFIF\x00" + bytes([number]))
    said = run(*command.split(), "night/*", status=1).stderr
    assert "Could not use 30 more files, such as night/20.jpg." in said
    assert len(said.splitlines()) < 25
