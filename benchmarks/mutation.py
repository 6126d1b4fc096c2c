"""Put small bugs (mutants), drawn at random, into copies of the checkout, and count how many the tests catch (kill).

python -m benchmarks.mutation --seed 0 --count 80 --cache build/mutation.json [--only 3 17] [--since COMMIT]

The mutation operators are cosmic-ray's. A site's place in the draw follows from the seed and from its own line, so an
edit elsewhere leaves it drawn. With --since, only lines that are newer than that commit are mutated.
"""

import argparse
import ast
import difflib
import hashlib
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import venv
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate, islice
from math import inf
from pathlib import Path
from queue import SimpleQueue
from threading import Event
from typing import Any

import psutil
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.operators.provider import OperatorProvider

ROOT = next(folder for folder in Path(__file__).resolve().parents if (folder / "pyproject.toml").exists())
FOLDERS = ["calarchive", "solver/raw.py"]
FOLDERS += [f"solver/{name}" for name in ("detector", "tracing", "extraction", "spectrum", "sky")]
# The tests of the command line are not run again by URL. Leaving tests out can only lower the score.
TESTS = ["tests", "-k", "not [by_url and not -by_url"]
OPERATORS = [kind() for name in OperatorProvider() if not (kind := OperatorProvider()[name]).arguments()]
# A test that takes less than this is run whatever time is left, since direct tests of a rule are the quickest.
QUICK_S = 0.3
STOPPING = Event()
# A pytest plugin, which every Python process of a copy also loads. It logs each line as soon as it runs, since workers
# end by SIGKILL and coverage.py would lose their lines. The user of a line is a test, a shared fixture or "import".
PROBE = r"""
"PYTEST_DONT_REWRITE"
import os, sys, threading, time
LOG, seen = os.open(os.environ.get("MUTATION_LOG", os.devnull), os.O_WRONLY | os.O_APPEND), set()
FOLDERS = tuple(filter(None, os.environ.get("MUTATION_TRACE", "").split(os.pathsep)))

def log(*words):
    try:
        os.write(LOG, ("\t".join(map(str, words)) + "\n").encode())
    except OSError:  # some tests limit the size of files
        pass

def trace(frame, event, _):
    if frame.f_code.co_filename.startswith(FOLDERS):
        in_function = frame.f_code.co_flags & 1
        user = os.environ.get("MUTATION_USER", "import") if in_function else "import"
        if event == "line" and (line := (user, frame.f_code.co_filename, frame.f_lineno)) not in seen:
            seen.add(line)
            log("line", *line)
        return trace

def pytest_runtest_protocol(item):
    log("start", item.nodeid)
    if FOLDERS:
        sys.settrace(trace)  # a RecursionError in an earlier test turns it off
    os.environ["MUTATION_USER"], began = item.nodeid, time.monotonic()
    yield
    log("end", item.nodeid, time.monotonic() - began, *item.fixturenames)

def pytest_fixture_setup(fixturedef):
    user = os.environ["MUTATION_USER"]
    os.environ["MUTATION_USER"] = user if fixturedef.scope == "function" else fixturedef.argname
    yield
    os.environ["MUTATION_USER"] = user

pytest_runtest_protocol.pytest_impl = pytest_fixture_setup.pytest_impl = {"hookwrapper": True}
if FOLDERS:
    sys.settrace(trace)
    threading.settrace(trace)
"""


@dataclass(frozen=True)
class Mutant:
    path: str
    line: int
    before: str
    after: str
    """The whole module."""

    def __str__(self) -> str:
        changes = list(difflib.unified_diff(self.before.splitlines(), self.after.splitlines(), n=0))[2:]
        old, new = (" ".join(line[1:].strip() for line in changes if line[0] == sign) for sign in "-+")
        return f"{self.path}:{self.line}  `{old}` -> `{new}`"


class Copy:
    """The checkout, installed in a virtual environment of its own, since workers ignore $PYTHONPATH."""

    def __init__(self, source: Path, folder: Path) -> None:
        hidden = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
        self.root, self.folder = shutil.copytree(source, folder / "checkout", ignore=hidden), folder
        unset = ("CALARCHIVE_TEST_", "PYTHONDONTWRITEBYTECODE", "PYTHONPATH", "PYTEST_")
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith(unset)}
        self.environment |= {"CALARCHIVE_CORPUS": str(folder / "missing"), "OPENBLAS_NUM_THREADS": "1"}
        self.environment["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
        venv.create(folder / "venv", symlinks=True)
        self.python, libraries = [folder / "venv/bin/python", "-P"], next(folder.glob("venv/lib/*/site-packages"))
        for library in (each for place in sys.path if place.endswith("-packages") for each in Path(place).glob("*")):
            if "calarchive" not in library.name and not (libraries / library.name).exists():
                (libraries / library.name).symlink_to(library)
        (libraries / "mutation_probe.py").write_text(PROBE)
        (libraries / "mutation_probe.pth").write_text("import mutation_probe")
        install = ["-m", "pip", "install", "-qI", "--no-deps", "--no-index", "--no-build-isolation", "-e", self.root]
        where = "from calarchive import cli, migrations, solver, version; print(cli, migrations, solver, version)"
        for words in (install, ["-c", where]):
            found = subprocess.check_output([*self.python, *words], cwd=folder, env=self.environment, text=True)
        if found.count(str(self.root)) != 4:
            sys.exit(f"the copy in {self.root} imports calarchive from elsewhere: {found}")

    def pytest(self, words: list[str], limit_s: float = inf, trace: str = "") -> tuple[int | None, list[list[str]]]:
        """Gives the exit status, or None if one test took longer than `limit_s`, and the probe's log."""
        log = self.folder / "log"
        log.write_text("")
        command = [
            *self.python,
            "-m",
            "pytest",
            "-xq",
            "-rf",
            "-p",
            "mutation_probe",
            f"--basetemp={self.folder}/tmp",
            *words,
        ]
        environment = self.environment | {"MUTATION_LOG": str(log), "MUTATION_TRACE": trace}
        with (self.folder / "output").open("w") as output:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            process = subprocess.Popen(command, cwd=self.root, env=environment, process_group=0, **streams)
        try:
            while (status := process.poll()) is None and time.time() - log.stat().st_mtime < limit_s:
                if STOPPING.wait(0.1):
                    raise KeyboardInterrupt
        finally:
            # Workers leave the process group, so they are looked for separately.
            for child in psutil.Process(process.pid).children(recursive=True) if process.poll() is None else ():
                with suppress(psutil.NoSuchProcess):
                    child.kill()
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        return status, [line.split("\t") for line in log.read_text().splitlines()]


def never_runs(node: Any) -> bool:
    """Whether it is in an annotation or under `if TYPE_CHECKING`. No operator changes a docstring."""
    if (parent := node.parent) is None:
        return False
    for block in (node, parent):
        if block.type == "if_stmt" and block.children[1].get_code().endswith("TYPE_CHECKING"):
            return node is block or node in block.children[:4]
    annotation = parent.children[1] if parent.type == "annassign" else getattr(parent, "annotation", None)
    return node is annotation or parent.type == "tfpdef" or never_runs(parent)  # tfpdef: `parameter: annotation`


def draw(root: Path, folders: list[str], seed: int, since: str | None = None) -> Iterator[Mutant]:
    """Each site at most once and with equal chance, and then one of its variants that is valid Python."""
    sites = defaultdict(list)
    for path in sorted(
        {path for folder in folders for path in root.glob(f"{folder}/**/*.py" if (root / folder).is_dir() else folder)}
    ):
        name, text = str(path.relative_to(root)), path.read_text("utf-8")
        nodes, lines = list(ast_nodes(get_ast(text))), text.splitlines()
        old = subprocess.run(["git", "show", f"{since}:{name}"], cwd=ROOT, capture_output=True) if since else None
        known = set(old.stdout.decode().splitlines()) if old else set()
        for operator in OPERATORS:
            places = ((node, span) for node in nodes for span in operator.mutation_positions(node))
            for occurrence, (node, span) in enumerate(places):
                (line, first), (_, last) = span
                if not never_runs(node) and (own := lines[line - 1]) not in known:
                    label = f"{seed} {name} {own} {lines[:line].count(own)} {first} {last}"
                    sites[hashlib.sha256(label.encode()).digest(), path, line].append((operator, occurrence))
    for (ticket, path, line), variants in sorted(sites.items()):
        before, rng = path.read_text("utf-8"), random.Random(ticket)
        for variant in rng.sample(variants, len(variants)):
            # cosmic-ray's name for an exception that is never raised is not defined in our modules.
            after = mutate_code(before, *variant).replace("CosmicRayTestingException", "StopAsyncIteration")
            with suppress(SyntaxError):
                compile(after, path, "exec")
                yield Mutant(str(path.relative_to(root)), line, before, after)
                break


def measure(copy: Copy, options: argparse.Namespace) -> dict[str, Any]:
    """Return each test's seconds and the lines that it runs in each module. The same for "import"."""
    files = {str(path.relative_to(copy.root)): path for path in copy.root.rglob("*.py")}
    key = {
        name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in files.items() if "mutation" not in name
    }
    traced = [*FOLDERS, *(each for each in options.folders if not each.startswith(tuple(FOLDERS)))]
    key["options"] = repr((traced, options.tests))
    kept = json.loads(options.cache.read_text()) if options.cache and options.cache.exists() else {"key": {}}
    changed = {name for name, _ in key.items() ^ kept["key"].items()}
    tests, words = {}, options.tests or TESTS
    if all(name.startswith("tests/") and "/test_" in name for name in changed):
        tests = {test: ran for test, ran in kept["tests"].items() if test.partition("::")[0] not in changed}
        if not changed:
            return tests
        words = [*words, *(f"--deselect={test.partition('::')[0]}::" for test in tests)]
    trace = os.pathsep.join(str(copy.root / folder) for folder in traced)
    words = [*dict.fromkeys(words), f"-n{options.jobs}", "--dist=worksteal", "--maxfail=10"]
    status, log = copy.pytest(words, trace=trace)
    output = (copy.folder / "output").read_text()
    if status not in (0, 1) and not (status == 5 and tests):  # 5: no test was left to run
        sys.exit(f"{output}\nthe tests must pass before anything is mutated")
    if failed := [line for line in output.splitlines() if line.startswith("FAILED ")]:
        print("These are left out:", *failed, sep="\n", file=sys.stderr)
    log = [entry for entry in log if entry[0] != "end" or not any(entry[1] in line for line in failed)]
    lines = defaultdict(set)
    for _, user, path, line in (entry for entry in log if entry[0] == "line"):
        lines[user].add((path.removeprefix(f"{copy.root}/"), int(line)))
    for _, test, seconds, *fixtures in [["end", "import", "0"], *(entry for entry in log if entry[0] == "end")]:
        modules = tests.setdefault(test, {"seconds": float(seconds), "lines": {}})["lines"]
        for path, number in lines[test].union(*(lines[name] for name in fixtures)):
            modules.setdefault(path, []).append(number)
    if options.cache:
        options.cache.parent.mkdir(parents=True, exist_ok=True)
        options.cache.write_text(json.dumps({"key": key, "tests": tests}))
    return tests


def likely_killers(mutant: Mutant, tests: dict[str, Any]) -> list[str]:
    """The tests that run the mutated statement, the most promising for their duration first."""
    owners, cached, path = {}, False, Path(mutant.path)
    for node in ast.walk(ast.parse(mutant.before)):  # outer statements come first
        if isinstance(node, ast.stmt | ast.ExceptHandler):
            decorators = getattr(node, "decorator_list", [])
            span = range(min(each.lineno for each in (node, *decorators)), (node.end_lineno or 0) + 1)
            owners |= dict.fromkeys(span, node)
            cached |= mutant.line in span and "cache" in map(ast.unparse, decorators)
    statement = {line for line, owner in owners.items() if owner is owners[mutant.line]}
    lines = {test: set(ran["lines"].get(mutant.path, ())) for test, ran in tests.items()}
    if statement & lines.pop("import") or cached:  # it runs once, but its result serves the whole module
        chosen = [test for test in lines if lines[test]] or list(lines)
    else:
        chosen = [test for test in lines if lines[test] & statement]
    users = Counter(line for ran in lines.values() for line in ran)

    def promise(test: str) -> float:
        """A test that runs lines of the module that few others run is probably about that module."""
        near = 1 + 3 * test.startswith(f"tests/{path.parent.name}/") + 6 * (f"/test_{path.stem}.py" in test)
        return near * sum(1 / users[line] for line in lines[test]) / (tests[test]["seconds"] + 0.5)

    return sorted(sorted(chosen), key=promise, reverse=True)


def try_mutant(copy: Copy, number: int, mutant: Mutant, tests: dict[str, Any], budget_s: float) -> str:
    every, path = likely_killers(mutant, tests), copy.root / mutant.path
    spent = accumulate((tests[test]["seconds"] for test in every), initial=0.0)
    places = zip(every, spent, strict=False)
    ranked = [test for test, before in places if before < budget_s or tests[test]["seconds"] < QUICK_S]
    # A short batch is collected quickly. The last goes file by file, so that shared fixtures are set up only once.
    for batch in filter(None, (ranked[:30], sorted(ranked[30:]))):
        limit_s = 60 + 5 * max(tests[test]["seconds"] for test in batch)
        # Python trusts a .pyc file if the source has the same size and time, so each version gets its own time.
        path.write_text(mutant.after, "utf-8")
        os.utime(path, (1e9 + number, 1e9 + number))
        status, log = copy.pytest(batch, limit_s)
        path.write_text(mutant.before, "utf-8")
        if status != 0:
            last = [entry[1] for entry in log if entry[0] == "start"][-1:]
            if copy.pytest(last or ["--collect-only", *batch], limit_s)[0] != 0:
                print((copy.folder / "output").read_text(), file=sys.stderr)
                return f"ERROR: {last[0] if last else 'collection'} fails without the mutant too"
            return f"killed by {'timeout in ' if status is None else ''}{last[0] if last else 'import'}"
    return f"SURVIVED {len(ranked)} of the {len(every)} tests that run it"


def main(options: argparse.Namespace, folder: Path) -> None:
    copies = [Copy(ROOT, folder / "0")]
    mutants = dict(
        enumerate(islice(draw(copies[0].root, options.folders, options.seed, options.since), options.count), 1)
    )
    numbers = sorted(set(options.only or mutants))
    if not mutants or not set(numbers) <= set(mutants):
        sys.exit(f"only {len(mutants)} mutants were drawn; check --only, --count and --folders")
    copies += [Copy(copies[0].root, folder / str(n)) for n in range(1, min(options.jobs, len(numbers)))]
    tests, idle, outcomes = measure(copies[0], options), SimpleQueue[Copy](), []
    for copy in copies:
        idle.put(copy)

    def report(number: int) -> tuple[int, str]:
        copy = idle.get()
        try:
            return number, try_mutant(copy, number, mutants[number], tests, options.seconds)
        finally:
            idle.put(copy)

    pool = ThreadPoolExecutor(len(copies))
    try:
        for done in as_completed([pool.submit(report, number) for number in numbers]):
            number, outcome = done.result()
            print(f"{number:3} {mutants[number]}  {outcome}", flush=True)
            outcomes.append(outcome.split()[0])
    finally:
        STOPPING.set()
        pool.shutdown(cancel_futures=True)
    killed = outcomes.count("killed")
    print(f"killed {killed} of {len(outcomes)} ({killed / len(outcomes):.0%})")
    sys.exit(int("ERROR:" in outcomes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0, help="Decides which mutants are drawn. Default: 0.")
    parser.add_argument("--count", type=int, default=80, help="How many mutants to draw. Default: 80.")
    parser.add_argument("--only", type=int, nargs="+", metavar="NUMBER", help="Run only these of the mutants.")
    parser.add_argument(
        "--folders", nargs="+", default=FOLDERS, help="Folders or modules to mutate, from the checkout's root."
    )
    parser.add_argument("--tests", nargs="+", help="From the checkout's root. Default: all.")
    parser.add_argument("--since", metavar="COMMIT", help="Mutate only the lines that this commit did not have.")
    parser.add_argument(
        "--seconds", type=float, default=90, help="Test time for each mutant. Less can only lower the score."
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="Mutants run at once. Default: the cores.")
    parser.add_argument("--cache", type=Path, metavar="FILE", help="Keep the coverage; it is renewed after edits.")
    arguments = parser.parse_args()
    for name in (*arguments.folders, *(arguments.tests or ())):
        if Path(name).is_absolute() or ".." in Path(name).parts or not (ROOT / name.partition("::")[0]).exists():
            parser.error(f"{name}: give a path that exists below {ROOT}, relative to it")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="mutation-") as temporary:
        main(arguments, Path(temporary).resolve())
