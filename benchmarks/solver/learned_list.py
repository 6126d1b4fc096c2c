"""Learn a list from half of each UVES setup's frames, and see what it does for the other half."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.corpus import uves_arcs
from calarchive import Archive, Filter, Settings, read_line_list
from calarchive.solver.numerics.robust import scatter


def gain(archive: Archive, setup: str, folder: Path, split: str) -> dict[str, float]:
    """Lines count as the same if the same peak was fitted with both lists."""
    ids = archive.solutions(Filter(setup=setup)).id.tolist()
    taught, tested = (ids[::2], ids[1::2]) if split == "alternate" else (ids[: len(ids) // 2], ids[len(ids) // 2 :])
    archive.learn_lines(ids=taught, output=folder / "learned.csv", overwrite=True)
    again = archive.resolve(tested, settings=Settings(lines=read_line_list(folder / "learned.csv"))).solutions
    lines, moved = [], []
    for old, new in zip(tested, again.id, strict=True):
        before, after = (archive.lines(each).query("fitted") for each in (old, new))
        lines.append(before.merge(after, on=["row", "pixel"]))
        moved.append(np.nanmedian(archive.solution(new).wavelengths() / archive.solution(old).wavelengths() - 1))
    both = pd.concat(lines)
    before, after = scatter(both.residual_m_s_x.to_numpy()), scatter(both.residual_m_s_y.to_numpy())
    figures = {
        "lines": len(both) / len(tested),
        "before_m_s": before,
        "after_m_s": after,
        "lower_by": 1 - after / before,
    }
    return figures | {"scale_moved_m_s": 299792458 * float(np.median(moved))}


def main() -> None:
    for split in ("alternate", "earlier and later"):
        with tempfile.TemporaryDirectory() as folder, Archive(Path(folder, "uves.db")) as archive:
            archive.ingest(uves_arcs())
            gains = {setup: gain(archive, setup, Path(folder), split) for setup in archive.setups()}
        print(split, pd.DataFrame(gains).T.round(2), sep="\n")


if __name__ == "__main__":
    main()
