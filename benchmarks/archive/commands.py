"""Commands in any order, drawn by Hypothesis, over lamps, etalons, a comb, raw arcs, flats and darks.

python -m benchmarks.archive.commands [SEQUENCES [STEPS [SEED]]]

After every step, no solution is stale, `affected` lists just the products that are, and no file of the user's has
changed. At the end, `--as-of` replays every earlier answer, and the results are those of an empty archive that is
given the same files and then the same decisions.
"""

import shutil
import sys
import tempfile
from collections import Counter
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import hypothesis
import numpy as np
from astropy.io import fits
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from sqlalchemy import select
from threadpoolctl import threadpool_limits

from calarchive import Archive, BadRequest, NoAnswer, NotFound, ReadOptions, Rules, Settings, Writing
from calarchive.history.epochs.verdicts import settle
from calarchive.revise.rebuild import rebuild
from calarchive.revise.recipes import Recipes
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph
from calarchive.solver.model.medium import C_M_S
from calarchive.store import pending
from calarchive.store.database import Database
from calarchive.store.decisions import add_decision
from calarchive.store.schema import models as m
from calarchive.store.setups import all_setups
from calarchive.times import now

OPTICS = Spectrograph(m0=100, rows=8, pixels=1024, scale_angstrom=5e5, ranges_per_row=1.4, fwhm_px=2.8)
CHIP = Ccd(OPTICS, hot_pixels=0, cosmic_rays=0)
START, SPACING_GHZ = datetime(2024, 1, 1, tzinfo=UTC), 100.0
# A name gives the light, the day, and any shift in m/s. A "part" of a lamp's rows is solved only from a seed.
FRAMES = (
    *("lamp 0", "lamp 1", "lamp 2 20000", "lamp 2.2 20000", "lamp 3", "part 1.4", "noise 0.6", "comb 1.5"),
    *("etalon 0.1", "etalon 0.3", "etalon 0.95 9000", "etalon 1.1", "etalon 1.3", "etalon 2.9"),
    *("raw 0", "raw 1", "flat 0.2", "flat 0.6", "dark 0.5", "dark 5"),
)
STARS = ("star 0.2", "star 1.2", "rawstar 0.4")
# Solving from stored peaks, whose errors have single precision, is not the same to the last bit.
TOLERANCE_M_S = 0.01
COUNTS = Counter[str]()
files = st.lists(st.sampled_from(FRAMES), min_size=1, max_size=4, unique=True)
picks = st.integers(0, 10**6)


def day(number: float) -> datetime:
    return START + timedelta(days=number)


def write_frames(folder: Path) -> Path:
    for seed, name in enumerate((*FRAMES, *STARS)):
        light, days, shift_m_s = (*name.split(), "0")[:3]
        pixels, cards = _exposure(light, replace(OPTICS, drift_m_s=20 * float(days) + float(shift_m_s)), seed)
        write_frame(folder / f"{name}.fits", pixels, day(float(days)), **cards)
    return folder


def _exposure(light: str, optics: Spectrograph, seed: int) -> tuple[np.ndarray, dict[str, Any]]:
    chip, camera = replace(CHIP, optics=optics), {"INSTRUME": "CAMERA"}
    return {
        "lamp": lambda: (optics.expose(seed), {}),
        "part": lambda: (optics.expose(seed)[3:5], {}),
        "noise": lambda: (np.random.default_rng(seed).normal(50, 5, (optics.rows, optics.pixels)), {}),
        "comb": lambda: (optics.comb(SPACING_GHZ, 7.0, seed), {"IMAGETYP": "LFC", "LFC_FREP": 100e9, "LFC_F0": 7e9}),
        "etalon": lambda: (optics.etalon(SPACING_GHZ, seed), {"IMAGETYP": "ETALON"}),
        "star": lambda: (optics.observe(seed), {"IMAGETYP": "OBJECT"}),
        "raw": lambda: (chip.arc(seed), camera),
        "flat": lambda: (chip.flat(seed), camera | {"IMAGETYP": "Flat Field"}),
        "dark": lambda: (chip.read_out(None, seed), camera | {"IMAGETYP": "Dark Frame"}),
        "rawstar": lambda: (chip.star(seed), camera | {"IMAGETYP": "OBJECT"}),
    }[light]()


class Commands(RuleBasedStateMachine):
    def __init__(self, frames: Path) -> None:
        super().__init__()
        self.frames, self.folder = frames, Path(tempfile.mkdtemp())
        self.archive = Archive(self.folder / "archive.db")
        self.ingested: set[Path] = set()
        self.answers: list[tuple[datetime, Any]] = []
        self.users_files: dict[Path, bytes] = {}
        self.products: dict[Path, Path] = {}
        self.withdrawn: set[int] = set()
        self.sound = False

    def pick(self, number: int, status: tuple[str, ...] = ()) -> int | None:
        """A current solution, with such a status if any has."""
        every = self.archive.solutions()
        ids = every.id[every.status.isin(status)].tolist() or every.id.tolist()
        return ids[number % len(ids)] if ids else None

    def do(self, command: str, *arguments: Any, **options: Any) -> Any:
        """A command may be refused, such as an unflag of what is accepted already."""
        self.sound = False
        with suppress(BadRequest):
            if None not in (arguments[0] if arguments and isinstance(arguments[0], list) else ()):
                result = getattr(self.archive, command)(*arguments, **options)
                COUNTS[command] += 1
                return result
        return None

    @initialize(absent=st.sets(st.sampled_from(FRAMES), min_size=6))
    def begin(self, absent: set[str]) -> None:
        self.ingest([name for name in FRAMES if name not in absent])

    @rule(names=files)
    def ingest(self, names: list[str]) -> None:
        paths = [self.frames / f"{name}.fits" for name in names]
        assert all(each.outcome != "failed" for each in self.do("ingest", paths).files)
        self.ingested.update(paths)

    @rule(number=picks)
    def flag(self, number: int) -> None:
        self.do("flag", [self.pick(number)], "bad")

    @rule(number=picks)
    def unflag(self, number: int) -> None:
        self.do("unflag", [self.pick(number, ("flagged", "suspect"))], "good")

    @rule(days=st.sampled_from([0.2, 1.05, 1.8]), undo=st.booleans())
    def declare_break(self, days: float, undo: bool) -> None:
        self.do("declare_break", "*", day(days), "service", undo=undo)

    @rule(
        number=picks,
        back=st.booleans(),
        days=st.sampled_from([None, 0.15, 0.8, 2.1]),
        instrument=st.sampled_from([None, None, "OTHER", "SIMULATED"]),
        from_files=st.booleans(),
    )
    def refile(self, number: int, back: bool, days: float | None, instrument: str | None, from_files: bool) -> None:
        solution_id = self.withdrawn.pop() if back and self.withdrawn else self.pick(number)
        reading = ReadOptions(observed_at=days and day(days + number % 7 / 100), instrument=instrument)
        self.do("refile", [solution_id], "wrong header", reading=reading, from_files=from_files)

    @rule(number=picks)
    def withdraw(self, number: int) -> None:
        if (ended := self.do("withdraw", [self.pick(number)], "not ours")) is not None:
            self.withdrawn.update(ended.id)

    @rule(
        number=picks,
        hints=st.sampled_from([{}, {"degrees": (4, 3)}, {"m0": 100}, {"m0": 60}]),
        from_files=st.sampled_from([None, ReadOptions()]),
        forget_hints=st.booleans(),
    )
    def resolve(self, number: int, hints: dict[str, Any], from_files: ReadOptions | None, forget_hints: bool) -> None:
        self.do(
            "resolve", [self.pick(number)], settings=Settings(**hints), from_files=from_files, forget_hints=forget_hints
        )

    @rule(names=st.lists(st.sampled_from(STARS), min_size=1, unique=True), cards=st.sampled_from([None, "e2ds"]))
    def apply(self, names: list[str], cards: str | None) -> None:
        paths = [self.frames / f"{name}.fits" for name in names]
        for each in self.do("apply_many", paths, self.folder / "out", writing=Writing(cards=cards)):
            if each.outcome == "written":
                self.products[each.output] = each.science

    @rule(name=st.sampled_from(STARS), beside=st.booleans())
    def edit(self, name: str, beside: bool) -> None:
        """The user adds a card to a product, or puts a file of their own where its side file would go."""
        if (path := self.folder / "out" / f"{name}.fits") in self.products:
            if beside:
                (path := path.with_name(f"{name}_wave.fits")).write_text("the user's own")
            else:
                fits.setval(path, "MYRV", value=12.3)
            self.users_files[path] = path.read_bytes()

    @rule()
    def redo(self) -> None:
        for each in self.do("redo"):
            in_the_way = any(path.name.startswith(each.output.stem) for path in self.users_files)
            assert each.outcome in ("written", "refused") or in_the_way, each

    @invariant()
    def nothing_is_stale_or_lost(self) -> None:
        assert all(path.read_bytes() == content for path, content in self.users_files.items())
        with closing(Database(self.folder / "archive.db")) as database, database.reading() as tx:
            assert pending.entries(tx) == []
            assert Recipes(tx).stale(tx.scalars(select(m.Frame.sha256))) == []
        stale = {output for output, science in self.products.items() if self.is_stale(output, science)}
        assert set(map(Path, self.archive.affected().output)) == stale
        self.answers.append((now(), self.best(None)))
        self.sound = True

    def is_stale(self, output: Path, science: Path) -> bool:
        """By its cards, against what the setup would be given now. The darks' days put "0.5" before "5"."""
        header = fits.getheader(output)
        darks = sorted(str(path) for path in self.ingested if "dark" in path.name and "raw" in science.name)
        try:
            (choice,) = self.archive.best(setup=header["CALSET"], at=day(float(science.stem.split()[1])))
        except NoAnswer:
            return True
        return (choice.id, darks[0] if darks else None) != (header["CALID"], header.get("CALDRK"))

    def best(self, as_of: datetime | None) -> dict[tuple[str, float], Any]:
        found = {}
        for setup, days in ((name, days) for name in ("SIMULATED", "CAMERA/raw") for days in (0.25, 1.2, 2.6)):
            with suppress(NoAnswer, NotFound):
                (choice,) = self.archive.best(setup=setup, at=day(days), rules=Rules(as_of=as_of, interpolate=True))
                found[setup, days] = choice.id, choice.second_id, choice.expected_error_m_s, choice.warnings
        return found

    def teardown(self) -> None:
        try:
            if self.sound:
                assert [self.best(time) for time, _ in self.answers] == [answer for _, answer in self.answers]
                assert self.archive.check() == []
                self.compare_with_an_empty_archive()
                COUNTS["sequences"] += 1
        finally:
            self.archive.close()
            shutil.rmtree(self.folder)

    def compare_with_an_empty_archive(self) -> None:
        with Archive(self.folder / "fresh.db") as fresh:
            fresh.ingest(sorted(self.ingested))
            _copy_decisions(self.folder / "archive.db", self.folder / "fresh.db", fresh)
            (facts, wavelengths), (fresh_facts, fresh_wavelengths) = _results(self.archive), _results(fresh)
        assert facts == fresh_facts, {
            name: (facts.get(name), fresh_facts.get(name))
            for name in facts | fresh_facts
            if facts.get(name) != fresh_facts.get(name)
        }
        for name, own in wavelengths.items():
            np.testing.assert_allclose(own, fresh_wavelengths[name], rtol=TOLERANCE_M_S / C_M_S, err_msg=name)


def _copy_decisions(source: Path, target: Path, archive: Archive) -> None:
    """All at once, and then everything is looked at again. So nothing depends on knowing what each one affects."""
    with closing(Database(source)) as database, database.reading() as tx:
        decisions, setups = tx.execute(select(m.Decision).order_by(m.Decision.id)).all(), all_setups(tx)
    new_ids: dict[int, int] = {}
    with closing(Database(target)) as database:
        for breaks in (False, True):  # a refile may make the setup that a break is declared in
            ids = archive.solutions().query("status != 'rejected'").id.tolist()
            with database.writing() as tx:
                own = {each.name: each.id for each in all_setups(tx).values()}
                for row in (each for each in decisions if breaks == (each.break_at is not None)):
                    options = {"undoes": new_ids[row.options["undoes"]]} if row.kind == "undo" else row.options
                    about = {"sha256": row.sha256, "part": row.part, "options": options}
                    about = (
                        {"setup_id": own.get(setups[row.setup_id].name), "break_at": row.break_at} if breaks else about
                    )
                    new_ids[row.id] = add_decision(tx, row.kind, row.reason, row.made_by, now(), **about)
                for each in ids:
                    settle(tx, each, now())
                pending.mark_where(tx)
            rebuild(database)


def _results(archive: Archive) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """By the files' names, since the ids depend on the order."""
    records = [archive.show(each) for each in archive.solutions().id]
    names = {each.id: Path(each.file).stem for each in records} | {None: None}
    epochs = archive.drift().set_index("id").epoch.to_dict()
    facts = {
        names[each.id]: (
            *(each.setup, each.observed_at, each.status, epochs.get(each.id), each.settings, each.recipe["flat"]),
            *(names[each.seeded_from], names[each.anchor_id], names[each.cavity_from]),
        )
        for each in records
    }
    return facts, {names[each.id]: each.solution.wavelengths() for each in records if each.solution}


def run(frames: Path, sequences: int, steps: int, seed: int) -> Counter[str]:
    """How often each command was carried out. A failure is not shrunk, since each sequence takes seconds."""
    COUNTS.clear()
    settings = hypothesis.settings(
        max_examples=sequences,
        stateful_step_count=steps,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
        report_multiple_bugs=False,
    )
    run_state_machine_as_test(hypothesis.seed(seed)(lambda: Commands(frames)), settings=settings)
    return COUNTS.copy()


if __name__ == "__main__":
    given = list(map(int, sys.argv[1:]))
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        print(dict(run(write_frames(Path(scratch)), *given, *(100, 30, 0)[len(given) :])))
