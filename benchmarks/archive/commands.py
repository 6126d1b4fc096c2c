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
from random import Random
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
choices = st.integers(0, 2**32).map(Random)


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
        self.withdrawn: list[int] = []
        self.sound = False

    def pick(self, rng: Random, status: tuple[str, ...] = ()) -> list[int]:
        """One current solution, with such a status if any has."""
        every = self.archive.solutions()
        ids = every.id[every.status.isin(status)].tolist() or every.id.tolist()
        return rng.sample(ids, min(len(ids), 1))

    def do(self, command: str, *arguments: Any, **options: Any) -> Any:
        """A command may be refused, such as an unflag of what is accepted already."""
        self.sound = False
        with suppress(BadRequest):
            result = getattr(self.archive, command)(*arguments, **options)
            COUNTS[command] += 1
            return result
        COUNTS["refused"] += 1
        return None

    @initialize(rng=choices)
    def begin(self, rng: Random) -> None:
        """Hypothesis leaves some rules out of each sequence, so every command is first given once."""
        self.ingest(rng, rng.randint(7, 14))
        rules = [self.ingest, self.flag, self.unflag, self.declare_break, self.refile, self.withdraw, self.resolve]
        for command in rng.sample([*rules, self.apply, self.edit, self.redo], 10):
            self.nothing_is_stale_or_lost()
            command(rng)

    @rule(rng=choices)
    def ingest(self, rng: Random, count: int = 3) -> None:
        paths = [self.frames / f"{name}.fits" for name in rng.sample(FRAMES, count)]
        assert all(each.outcome != "failed" for each in self.do("ingest", paths).files)
        self.ingested.update(paths)

    @rule(rng=choices)
    def flag(self, rng: Random) -> None:
        self.do("flag", self.pick(rng), "bad")

    @rule(rng=choices)
    def unflag(self, rng: Random) -> None:
        self.do("unflag", self.pick(rng, ("flagged", "suspect")), "good")

    @rule(rng=choices)
    def declare_break(self, rng: Random) -> None:
        self.do("declare_break", "*", day(rng.choice([0.2, 1.05, 1.8])), "service", undo=rng.random() < 0.3)

    @rule(rng=choices)
    def refile(self, rng: Random) -> None:
        ids = [self.withdrawn.pop()] if self.withdrawn and rng.random() < 0.5 else self.pick(rng)
        time = rng.choice([None, day(rng.uniform(0, 3))])
        reading = ReadOptions(observed_at=time, instrument=rng.choice([None, None, None, "OTHER", "SIMULATED"]))
        self.do("refile", ids, "wrong header", reading=reading, from_files=rng.random() < 0.4)

    @rule(rng=choices)
    def withdraw(self, rng: Random) -> None:
        self.withdrawn += self.do("withdraw", self.pick(rng), "not ours").id.tolist()

    @rule(rng=choices)
    def resolve(self, rng: Random) -> None:
        settings = rng.choice([Settings(), Settings(degrees=(4, 3)), Settings(m0=100), Settings(m0=60)])
        how = {"from_files": rng.choice([None, ReadOptions()]), "forget_hints": rng.random() < 0.3}
        self.do("resolve", self.pick(rng), settings=settings, **how)

    @rule(rng=choices)
    def apply(self, rng: Random) -> None:
        paths, writing = (
            [self.frames / f"{name}.fits" for name in rng.sample(STARS, 2)],
            Writing(cards=rng.choice([None, "e2ds"])),
        )
        for each in self.do("apply_many", paths, self.folder / "out", writing=writing):
            if each.outcome == "written":
                self.products[each.output] = each.science

    @rule(rng=choices)
    def edit(self, rng: Random) -> None:
        """The user adds a card to a product, or puts a file of their own where its side file would go."""
        for path in rng.sample(sorted(self.products), min(len(self.products), 1)):
            if rng.random() < 0.5:
                (path := path.with_name(f"{path.stem}_wave.fits")).write_text("the user's own")
            else:
                fits.setval(path, "MYRV", value=12.3)
            self.users_files[path] = path.read_bytes()

    @rule(rng=choices)
    def redo(self, rng: Random) -> None:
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
        for setup, days in ((name, days) for name in ("SIMULATED", "CAMERA/raw") for days in (0.25, 1.6)):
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
        print(dict(run(write_frames(Path(scratch)), *given, *(40, 20, 0)[len(given) :])))
