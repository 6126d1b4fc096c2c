"""The product as pip installs it."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest
from conftest import arc

from calarchive import CalarchiveError
from calarchive.simulation.optics import Spectrograph
from calarchive.workers.dispatch import Workers

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_ingests_with_two_jobs_from_the_checkout(tmp_path):
    hidden = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "demo")
    checkout = shutil.copytree(ROOT, tmp_path / "checkout", ignore=hidden)
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-index", "--no-build-isolation", checkout], check=True)
    venv.create("fresh")
    # The libraries are this environment's. A folder named in a .pth file brings no editable install along.
    next(Path("fresh").glob("lib/*/site-packages")).joinpath("libraries.pth").write_text(sysconfig.get_path("purelib"))
    wheel = next(tmp_path.glob("*.whl"))
    subprocess.run([*pip, "--python", "fresh", "install", "--no-deps", "--no-index", "-I", wheel], check=True)
    for name in ("signal", "pickle", "numpy", "sitecustomize"):
        (checkout / f"{name}.py").write_text("raise SystemExit('the working folder was imported from')")
    files = [arc(tmp_path, n, flux=Spectrograph(rows=40, pixels=4096).expose(n)) for n in range(3)]
    command = [tmp_path / "fresh/bin/calarchive", "ingest", *files, "--jobs", "2", "--format", "json"]
    done = subprocess.run(command, cwd=checkout, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": ""})
    assert done.returncode == 0, done.stderr
    assert [each["status"] for each in json.loads(done.stdout)] == ["accepted"] * 3


def test_a_worker_that_cannot_start_says_why(tmp_path, monkeypatch):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "scipy.py").write_text("raise ImportError('libblas is missing')")
    monkeypatch.syspath_prepend(tmp_path / "broken")
    with (
        closing(Workers(2, preload=["scipy"])) as workers,
        pytest.raises(CalarchiveError, match=r"cannot start.*libblas is missing"),
    ):
        list(workers.run([(0, partial(abs, -1))]))


def test_workers_leave_the_working_folder_off_their_path_even_if_the_caller_has_it(tmp_path, monkeypatch):
    (tmp_path / "signal.py").write_text("raise SystemExit")
    monkeypatch.setattr(sys, "path", ["", str(tmp_path), *sys.path])
    monkeypatch.setenv("PYTHONPATH", os.pathsep)
    with closing(Workers(2)) as workers:
        assert list(workers.run([(0, partial(abs, -1))])) == [(0, 1)]
