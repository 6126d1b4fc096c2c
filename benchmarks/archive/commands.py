"""Commands in any order, drawn by Hypothesis, over lamps, etalons, a comb, raw arcs, flats and darks.

python -m benchmarks.archive.commands [--by-url] [SEQUENCES [STEPS [SEED]]]

The archive, the frames and the products lie in one project folder, which is moved and copied as the commands go on.
Calibration files are deleted after their ingest.

After every step, no solution is stale, `affected` lists just the products that are, and no file of the user's has
changed. At the end, `--as-of` replays every earlier answer and product, the view `current_drift` agrees with `drift`,
and the results are those of an empty archive that is given the same files and then the same decisions.
"""

import hashlib
import io
import math
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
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

from benchmarks.databases import sql
from calarchive import Archive, BadRequest, NoAnswer, NotFound, ReadOptions, Rules, Settings, Writing
from calarchive.apply.staleness import stale_channels
from calarchive.history.epochs.verdicts import settle
from calarchive.ingest.night import settle_night_frame
from calarchive.revise.rebuild import rebuild
from calarchive.revise.recipes import Recipes
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph
from calarchive.solver.model.medium import C_M_S
from calarchive.store import pending
from calarchive.store.database import Database
from calarchive.store.decisions import add_decision
from calarchive.store.products import standing_products
from calarchive.store.rows import POLICY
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
NIGHT = tuple(name for name in FRAMES if name.startswith(("flat", "dark")))
STARS = ("star 0.2", "star 1.2", "rawstar 0.4")
# Solving from stored peaks, whose errors have single precision, is not the same to the last bit.
TOLERANCE_M_S = 0.01
POLICIES: tuple[dict[str, Any], ...] = (
    *({"max_age_hours": hours} for hours in (6.0, 30.0, math.inf)),
    *({name: value} for name in ("before", "interpolate") for value in (True, True, False)),
)
DATABASE = "archive.db"
COUNTS = Counter[str]()
choices = st.integers(0, 2**32).map(Random)
Opener = Callable[[Path], AbstractContextManager[Archive]]


@dataclass(frozen=True)
class Made:
    """What a product or a named use was made from, as its user can tell."""

    star: str
    setup: str
    arcs: tuple[int, int | None]
    darks: tuple[str, ...]
    blaze: bytes


def local_archive(project: Path) -> Archive:
    """Open the archive under test. Any other `Opener` must keep its data in the same file, which the checks read."""
    return Archive(project / DATABASE)


@contextmanager
def served_archive(project: Path) -> Iterator[Archive]:
    """Open the same archive by the URL of a private server."""
    from benchmarks.servers import in_this_process, new_token

    token = new_token(project / DATABASE, "keeper", "admin")
    with in_this_process(project / DATABASE, private=True) as url, Archive(url, token=token) as archive:
        yield archive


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
    def __init__(self, frames: Path, opener: Opener) -> None:
        super().__init__()
        self.pristine, self.opener, self.folder = frames, opener, Path(tempfile.mkdtemp()).resolve()
        self.project, self.opened = self.folder / "project 0", ExitStack()
        (self.project / "frames").mkdir(parents=True)
        for name in STARS:
            self.fetch(name)
        self.archive = self.opened.enter_context(opener(self.project))
        self.ingested: set[str] = set()
        self.answers: list[tuple[datetime, Any]] = []
        self.withdrawn: list[int] = []
        # These two are by the path within the project.
        self.users_files: dict[Path, bytes] = {}
        self.uid_at: dict[Path, str] = {}
        # The products that stand, by their IDs; and the named uses, by their names.
        self.standing: dict[str, Made] = {}
        self.written: list[tuple[str, bytes]] = []
        self.originals: dict[Path, dict[Path, tuple[int, int]]] = {}
        self.blazes: dict[tuple[Any, ...], bytes] = {}
        self.sound = False

    def frame(self, name: str) -> Path:
        return self.project / "frames" / f"{name}.fits"

    def fetch(self, name: str) -> Path:
        return shutil.copyfile(self.pristine / f"{name}.fits", self.frame(name))

    def pick(self, rng: Random, status: tuple[str, ...] = ()) -> list[int]:
        """One current solution, with such a status if any has."""
        every = self.archive.solutions()
        ids = every.id[every.status.isin(status)].tolist() or every.id.tolist()
        return rng.sample(ids, min(len(ids), 1))

    def do(self, command: str, *arguments: Any, count_as: str = "", **options: Any) -> Any:
        """Give a command. It may be refused, such as an unflag of what is accepted already."""
        self.sound = False
        with suppress(BadRequest):
            result = getattr(self.archive, command)(*arguments, **options)
            COUNTS[count_as or command] += 1
            return result
        COUNTS["refused"] += 1
        return None

    @initialize(rng=choices)
    def begin(self, rng: Random) -> None:
        """Hypothesis leaves some rules out of each sequence, so every command is first given once."""
        self.ingest(rng, rng.randint(7, 14), rng.choice([("raw 0", "dark 0.5"), ("raw 1", "flat 0.6", "dark 5")]))
        self.apply(rng)
        rules = [self.ingest, self.flag, self.unflag, self.declare_break, self.refile, self.withdraw, self.resolve]
        rules += [self.flag_night_frame, self.withdraw_night_frame, self.refile_night_frame, self.set_policy]
        rules += [self.apply, self.record_use, self.edit, self.move_product, self.redo]
        rules += [self.move_project, self.copy_project, self.delete_files]
        rng.shuffle(rules)
        rules.insert(rng.randint(rules.index(self.flag_night_frame) + 1, len(rules)), self.unflag_night_frame)
        for command in rules:
            self.nothing_is_stale_or_lost()
            command(rng)

    @rule(rng=choices)
    def ingest(self, rng: Random, count: int = 3, also: tuple[str, ...] = ()) -> None:
        names = list(dict.fromkeys([*rng.sample(FRAMES, count), *also]))
        assert all(each.outcome != "failed" for each in self.do("ingest", list(map(self.fetch, names))).files)
        self.ingested.update(names)

    @rule(rng=choices)
    def delete_files(self, rng: Random) -> None:
        share = rng.choice([0.5, 1, 1])
        for name in (each for each in sorted(self.ingested) if rng.random() < share):
            self.frame(name).unlink(missing_ok=True)
        COUNTS["delete files"] += 1

    @rule(rng=choices)
    def move_project(self, rng: Random) -> None:
        self.opened.close()
        self.go_on_in(self.project.rename(self.next_folder()))
        COUNTS["move project"] += 1

    @rule(rng=choices)
    def copy_project(self, rng: Random) -> None:
        self.opened.close()
        self.originals[self.project] = _states_of_files(self.project)
        self.go_on_in(shutil.copytree(self.project, self.next_folder()))
        COUNTS["copy project"] += 1

    def next_folder(self) -> Path:
        return self.folder / f"project {int(self.project.name.split()[1]) + 1}"

    def go_on_in(self, project: Path) -> None:
        self.sound, self.project = False, project
        self.archive = self.opened.enter_context(self.opener(project))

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

    def decide_by_file(self, rng: Random, command: str, status: str, **options: Any) -> None:
        """Decide about a dark or a flat, with that status if any has. One that is gone is named by path or by hash."""
        listed = [row for kind in ("dark", "flat") for row in self.archive.frames(kind).itertuples()]
        preferred = sorted(Path(row.file).stem for row in listed if row.status == status)
        if status == "withdrawn":
            preferred = sorted(self.ingested.intersection(NIGHT) - {Path(row.file).stem for row in listed}) + preferred
        name = rng.choice(preferred or sorted(self.ingested.intersection(NIGHT)))
        given: Path | str = self.frame(name)
        if not (is_there := self.frame(name).exists()):
            sha256 = hashlib.sha256((self.pristine / f"{name}.fits").read_bytes()).hexdigest()
            given = rng.choice([f"frames/{name}.fits", sha256[:12]])
        done = self.do(command, given, "by its file", count_as=f"{command} dark or flat", **options)
        COUNTS["decided after the file was gone"] += done is not None and not is_there

    @rule(rng=choices)
    def flag_night_frame(self, rng: Random) -> None:
        self.decide_by_file(rng, "flag", "accepted")

    @rule(rng=choices)
    def unflag_night_frame(self, rng: Random) -> None:
        self.decide_by_file(rng, "unflag", "flagged")

    @rule(rng=choices)
    def withdraw_night_frame(self, rng: Random) -> None:
        self.decide_by_file(rng, "withdraw", "accepted")

    @rule(rng=choices)
    def refile_night_frame(self, rng: Random) -> None:
        time = rng.choice([None, day(rng.uniform(0, 3)), day(rng.uniform(0, 60))])
        reading = ReadOptions(observed_at=time, instrument=rng.choice([None, None, "OTHER", "CAMERA"]))
        self.decide_by_file(rng, "refile", "withdrawn", reading=reading, from_files=rng.random() < 0.4)

    @rule(rng=choices)
    def set_policy(self, rng: Random) -> None:
        self.do("set_policy", rng.choice(["*", *self.archive.setups()]), "our rule", **rng.choice(POLICIES))

    @rule(rng=choices)
    def apply(self, rng: Random) -> None:
        paths, writing = list(map(self.frame, rng.sample(STARS, 2))), Writing(cards=rng.choice([None, "e2ds"]))
        for each in self.do("apply_many", paths, self.project / "out", writing=writing):
            if each.outcome == "written":
                self.note_product(each.science.stem, each.output)

    def note_product(self, star: str, output: Path) -> None:
        """Take a new product into the model, by its cards. The one that it has overwritten ends."""
        header, place, darks = fits.getheader(output), output.relative_to(self.project), self.darks_for(star)
        assert (darks[0] in header["CALDRK"]) if darks else ("CALDRK" not in header)
        self.standing.pop(self.uid_at.get(place, ""), None)
        self.uid_at[place] = header["CALUID"]
        arcs = header["CALID"], header.get("CALIDB")
        self.standing[header["CALUID"]] = Made(star, header["CALSET"], arcs, darks, _blaze_in(output))
        self.written.append((star, output.read_bytes()))

    @rule(rng=choices)
    def record_use(self, rng: Random) -> None:
        """Record a use of the first star that has a calibration. It ends an earlier one of the same name."""
        for star in rng.sample(STARS, len(STARS)):
            name = f"job {rng.randrange(2)} on {star}"
            with suppress(NoAnswer, NotFound):
                (choice,) = (each.choice for each in self.do("wavelengths", self.frame(star), record=name))
                arcs = choice.id, choice.second_id
                self.standing[name] = Made(star, choice.setup, arcs, self.darks_for(star), self.blaze_for(star, arcs))
                return

    @rule(rng=choices)
    def edit(self, rng: Random) -> None:
        """The user adds a card to a product, or puts a file of their own where its side file would go."""
        for place in rng.sample(sorted(self.uid_at), min(len(self.uid_at), 1)):
            if rng.random() < 0.5:
                (self.project / (place := place.with_name(f"{place.stem}_wave.fits"))).write_text("the user's own")
            else:
                fits.setval(self.project / place, "MYRV", value=12.3)
            self.users_files[place] = (self.project / place).read_bytes()
            COUNTS["edit"] += 1

    @rule(rng=choices)
    def move_product(self, rng: Random) -> None:
        """The user passes a product on. It still stands, though its path is free to be used again."""
        for place in rng.sample(sorted(self.uid_at), min(len(self.uid_at), 1)):
            away = Path(f"{self.uid_at.pop(place)}.fits")
            self.users_files.pop(place, None)
            self.users_files[away] = (self.project / place).rename(self.project / away).read_bytes()
            COUNTS["move product"] += 1

    @rule(rng=choices)
    def redo(self, rng: Random) -> None:
        affected, uses = self.archive.affected(), self.archive.uses()
        waiting = {output: list(rows.uid) for output, rows in affected.groupby("output")}

        def note(each: Any, *_: int) -> None:
            """Several products may have had one path, so each file is read before the next replaces it."""
            uid, is_shared = waiting[str(each.output)].pop(0), (uses.output == str(each.output)).sum() > 1
            in_the_way = any(path.name.startswith(each.output.stem) for path in self.users_files)
            is_taken = is_shared and (each.outcome == "current" or "holds another product" in each.message)
            assert each.outcome in ("written", "refused") or in_the_way or is_taken, each
            if each.outcome in ("written", "current"):
                self.standing.pop(uid, None)
            if each.outcome == "written":
                self.note_product(each.science.stem, each.output)
                COUNTS["products redone"] += 1

        self.do("redo", progress=note)

    @invariant()
    def nothing_is_stale_or_lost(self) -> None:
        self.sound = False
        assert all((self.project / place).read_bytes() == content for place, content in self.users_files.items())
        assert all(_states_of_files(folder) == states for folder, states in self.originals.items())
        with closing(Database(self.project / DATABASE)) as database, database.reading() as tx:
            assert pending.entries(tx) == []
            assert Recipes(tx).stale(tx.scalars(select(m.Frame.sha256))) == []
            products = standing_products(tx)
            scanned = {each.uid for each in products if stale_channels(tx, each)}
        assert set(self.archive.affected().uid) == scanned
        assert sorted(each.label or each.uid for each in products) == sorted(self.standing)
        by_cards = {key for key, made in self.standing.items() if self.is_stale(made)}
        assert {each.label or each.uid for each in products if each.uid in scanned} == by_cards
        COUNTS.update({"checks": 1, "found stale": len(scanned), "found current": len(products) - len(scanned)})
        self.answers.append((now(), self.best(None)))
        self.sound = True

    def is_stale(self, made: Made) -> bool:
        """Return whether the setup would now be given other arcs, or the star other darks or another blaze."""
        try:
            (choice,) = self.archive.best(setup=made.setup, at=_time_of(made.star))
        except (NoAnswer, NotFound):
            return True
        if ((choice.id, choice.second_id), self.darks_for(made.star)) != (made.arcs, made.darks):
            return True
        return self.blaze_for(made.star, made.arcs) != made.blaze

    def blaze_for(self, star: str, arcs: tuple[int, int | None]) -> bytes:
        """Return the blaze of a product that is made now. It is kept until the arcs, flats or breaks change."""
        if "raw" not in star:
            return b""
        flats = self.archive.frames("flat")[["sha256", "setup", "observed_at", "status"]]
        if (key := (star, arcs, flats.to_csv(), COUNTS["declare_break"])) not in self.blazes:
            output = self.folder / f"blaze {len(self.blazes)}.fits"
            self.archive.apply(self.frame(star), output, record=False)
            self.blazes[key] = _blaze_in(output)
        return self.blazes[key]

    def darks_for(self, star: str) -> tuple[str, ...]:
        """Return the names of the nearest dark within 30 days, and of any within 36 hours of that one."""
        rows = self.archive.frames("dark").itertuples() if "raw" in star else ()
        usable = (row for row in rows if row.status == "accepted" and row.setup.casefold() == "camera/raw")
        darks = sorted((abs(row.observed_at - _time_of(star)), row.observed_at, Path(row.file).name) for row in usable)
        near = [(time, name) for gap, time, name in darks if gap <= timedelta(days=30)]
        return tuple(name for time, name in near if abs(time - near[0][0]) <= timedelta(hours=36))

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
                with local_archive(self.project) as itself:
                    assert itself.check() == []
                self.compare_the_drift_view()
                self.replay_the_products()
                self.compare_with_an_empty_archive()
                assert all(_states_of_files(folder) == states for folder, states in self.originals.items())
                COUNTS["sequences"] += 1
        finally:
            self.opened.close()
            shutil.rmtree(self.folder)

    def compare_the_drift_view(self) -> None:
        query = "SELECT solution_id, setup, drift_m_s, drift_err_m_s FROM current_drift ORDER BY solution_id"
        view = sql(self.project / DATABASE, query)
        listed = self.archive.drift().query("status == 'accepted'").dropna(subset="drift_m_s").sort_values("id")
        assert [row[:2] for row in view] == list(zip(listed.id, listed.setup, strict=True))
        values = np.array([row[2:] for row in view], float).reshape(-1, 2)
        np.testing.assert_allclose(values, listed[["drift_m_s", "drift_err_m_s"]].astype(float), atol=1e-6)

    def replay_the_products(self) -> None:
        """Make every product again by its card CALASOF, even one that has ended since."""
        for number, (star, content) in enumerate(self.written):
            with fits.open(io.BytesIO(content)) as old:
                output, rules = self.folder / f"replay {number}.fits", Rules(as_of=old[0].header["CALASOF"])
                self.archive.apply(self.frame(star), output, rules=rules, record=False)
                for name in ("WAVE", "FLUX" if "FLUX" in old else "PRIMARY"):
                    np.testing.assert_array_equal(fits.getdata(output, name), old[name].data, err_msg=f"{star} {name}")
            COUNTS["products replayed"] += 1

    def compare_with_an_empty_archive(self) -> None:
        with Archive(self.folder / "fresh.db") as fresh:
            fresh.ingest([self.pristine / f"{name}.fits" for name in sorted(self.ingested)])
            _copy_decisions(self.project / DATABASE, self.folder / "fresh.db", fresh)
            (facts, wavelengths), (fresh_facts, fresh_wavelengths) = _results(self.archive), _results(fresh)
        assert facts == fresh_facts, {
            name: (facts.get(name), fresh_facts.get(name))
            for name in facts | fresh_facts
            if facts.get(name) != fresh_facts.get(name)
        }
        for name, own in wavelengths.items():
            np.testing.assert_allclose(own, fresh_wavelengths[name], rtol=TOLERANCE_M_S / C_M_S, err_msg=name)


def _time_of(name: str) -> datetime:
    return day(float(name.split()[1]))


def _blaze_in(product: Path) -> bytes:
    with fits.open(product) as hdus:
        return hdus["BLAZE"].data.tobytes() if "BLAZE" in hdus else b""


def _states_of_files(folder: Path) -> dict[Path, tuple[int, int]]:
    """Return each file's time of change and a hash of its content."""
    return {path: (path.stat().st_mtime_ns, hash(path.read_bytes())) for path in folder.rglob("*") if path.is_file()}


def _copy_decisions(source: Path, target: Path, archive: Archive) -> None:
    """All at once, and then everything is looked at again. So nothing depends on knowing what each one affects."""
    with closing(Database(source)) as database, database.reading() as tx:
        decisions, setups = tx.execute(select(m.Decision).order_by(m.Decision.id)).all(), all_setups(tx)
    new_ids: dict[int, int] = {}
    with closing(Database(target)) as database:
        for of_setups in (False, True):  # a refile may make the setup that a break or a policy is for
            ids = archive.solutions().query("status != 'rejected'").id.tolist()
            with database.writing() as tx:
                own = {each.name: each.id for each in all_setups(tx).values()}
                for row in (e for e in decisions if of_setups == (e.break_at is not None or e.kind == POLICY)):
                    options = {"undoes": new_ids[row.options["undoes"]]} if row.kind == "undo" else row.options
                    about = {"sha256": row.sha256, "part": row.part}
                    if of_setups:
                        about = {"setup_id": own.get(setups[row.setup_id].name), "break_at": row.break_at}
                    said = (row.kind, row.reason, row.made_by, now())
                    new_ids[row.id] = add_decision(tx, *said, options=options, **about)
                for sha256 in sorted({row.sha256 for row in decisions if row.sha256}):
                    settle_night_frame(tx, sha256)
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
    for row in (row for kind in ("dark", "flat") for row in archive.frames(kind).itertuples()):
        facts[Path(row.file).stem] = (row.setup, row.observed_at, row.status)
    return facts, {names[each.id]: each.solution.wavelengths() for each in records if each.solution}


def run(frames: Path, sequences: int, steps: int, seed: int, opener: Opener = local_archive) -> Counter[str]:
    """Return how often each command was carried out. A failure is not shrunk, since each sequence takes seconds."""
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
    run_state_machine_as_test(hypothesis.seed(seed)(lambda: Commands(frames, opener)), settings=settings)
    return COUNTS.copy()


if __name__ == "__main__":
    given = [int(each) for each in sys.argv[1:] if each != "--by-url"]
    opener = served_archive if "--by-url" in sys.argv else local_archive
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        print(dict(run(write_frames(Path(scratch)), *given, *(40, 20, 0)[len(given) :], opener)))
