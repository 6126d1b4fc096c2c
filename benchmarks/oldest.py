"""Install the lowest versions that pyproject.toml allows, and run the demo and its listings with warnings as errors."""

import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LISTINGS = ("list", "drift", "drift --by-order", "affected", "lines 1", "linelist --setup SIM", "resolve 1")

if __name__ == "__main__":
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    strict = os.environ | {"PYTHONWARNINGS": "error::FutureWarning", "CALARCHIVE_DB": "demo/calarchive.db"}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        lowest = [each.replace(">=", "==") for each in needed]
        subprocess.run([f"{folder}/bin/pip", "install", "--quiet", ROOT, *lowest], check=True)
        for line in ("demo demo", *LISTINGS):
            command = [f"{folder}/bin/calarchive", *line.split()]
            subprocess.run(command, check=True, cwd=folder, env=strict, stdout=subprocess.DEVNULL)
    print("no warning with", ", ".join(lowest))
