"""The real arcs that several benchmarks share. They are not distributed; $CALARCHIVE_CORPUS says where they are."""

import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

CORPUS = Path(os.environ.get("CALARCHIVE_CORPUS", Path(__file__).resolve().parents[2] / "shared" / "arcs"))
CALARCHIVE = [sys.executable, "-m", "calarchive.cli"]


def cases() -> dict[str, dict[str, Any]]:
    return json.loads((CORPUS / "cases.json").read_text())


def anchors(name: str) -> pd.DataFrame:
    return pd.read_csv(CORPUS / "truth" / f"{name}.csv")


def uves_arcs() -> list[Path]:
    return sorted((CORPUS / "uves" / "arcs").glob("*.fits"))


def is_right(wavelengths: np.ndarray, truth: pd.DataFrame) -> bool:
    """Given at nine anchors in ten, and at most 2% of those off by over 2 px."""
    miss_px = (abs(wavelengths - truth.lab) / truth.step).dropna()
    return len(miss_px) >= 0.9 * len(truth) and (miss_px > 2).mean() <= 0.02 and miss_px.median() <= 0.5
