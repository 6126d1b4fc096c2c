"""A terminal gets rich's tables and bars; a pipe gets plain text, and never pays for rich."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest
from conftest import arc, run

PROGRAM = [sys.executable, "-P", "-m", "calarchive.cli"]


def on_a_terminal(*words, columns=80):
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": str(columns), "TERM": "xterm"}
    with subprocess.Popen([*PROGRAM, *map(str, words)], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 65536):
                shown += chunk
    os.close(ours)
    return shown.decode()


@pytest.mark.slow
@pytest.mark.usefixtures("way")
def test_a_terminal_gets_a_bar_and_colour_and_a_name_is_not_markup(tmp_path):
    shown = on_a_terminal("ingest", arc(tmp_path, 0, name="[bold]a.fits"), "--jobs", "1", columns=200)
    assert "Ingesting" in shown
    assert "\x1b[32maccepted" in shown
    assert shown.count("[bold]a.fits") >= 2


@pytest.mark.slow
def test_a_pipe_is_plain_and_does_not_load_rich(tmp_path):
    run("ingest", arc(tmp_path, 0))
    for form in ("table", "json", "csv"):
        command = [PROGRAM[0], "-X", "importtime", *PROGRAM[1:], "list", "--format", form]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert "accepted" in done.stdout
        assert "\x1b" not in done.stdout
        assert " rich" not in done.stderr


@pytest.mark.slow
@pytest.mark.usefixtures("way")
def test_tables_fit_80_columns_with_every_digit_and_a_long_ingest_is_summed_up(tmp_path):
    night = [arc(tmp_path, n, 9e4 * (n == 7), name=f"thar_2024_night_{n:02}_blue.fits") for n in range(22)]
    ingest, *others = (
        re.sub(r"\x1b\[[\d;?]*\w", "", on_a_terminal(*words))
        for words in (("ingest", *night), ("list",), ("drift",), ("status", "--at", "2038-10-01"))
    )
    assert "Needing attention" in ingest
    assert ingest.count("thar_2024_night_07") == 1
    assert "night_08" not in ingest
    assert max(len(line) for shown in others for line in shown.splitlines()) <= 80
    assert not any("…" in shown for shown in others)
    assert "14.7 y" in others[2]


@pytest.mark.usefixtures("way")
def test_times_are_listed_without_the_call_that_pandas_2_warns_of(tmp_path, monkeypatch):
    """benchmarks/oldest.py runs that version itself."""
    monkeypatch.setattr(type(pd.Series(pd.to_datetime(["2024"])).dt), "to_pydatetime", None)
    assert '"observed_at": "2024-01-01T00:00:00.000Z"' in run("ingest", arc(tmp_path, 0), "--format", "json").stdout
