"""Commands that find the wavelength solutions of arcs: `solve`, `ingest` and `resolve`."""

from __future__ import annotations

import json
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..exports.records import plain, records
from ..options import STATUSES, ReadOptions
from ..times import iso, now
from . import options as o
from .output import LONGEST_LISTING, OtherFiles, counted, emit_frame, say, show_table
from .progress import Advance, progress_bar
from .root import NO_ANSWER, UNREADABLE, open_archive

if TYPE_CHECKING:
    from ..ingest.report import FileReport
    from ..solver.model.medium import Medium
    from ..store.solutions.listing import Filter

# A camera may save a preview every second, so a watcher's log counts such files only this often.
COUNT_EVERY_S = 600


@click.command()
@click.argument("frame", type=o.PATH, callback=o.one_file)
@o.output_option("Write the solution to this FITS file, with the extensions WAVE, ORDERS and LINES.", required=False)
@click.option(
    "--flat", type=o.PATH, callback=o.one_file, help="A raw flat field, used to find the orders on a raw arc."
)
@o.plot_option
@o.medium_option
@o.overwrite_option
@o.settings_options
@o.arc_reading_options
def solve(frame: Path, output: Path | None, plot: Path | None, medium: Medium, overwrite: bool, **passed: Any) -> None:
    """Find the wavelength solution of one arc, without an archive.

    FRAME is an arc (an exposure of a calibration lamp): a raw or extracted FITS file, or a CSV table of measured lines.
    Its solution is the wavelength of every pixel. A summary is printed, and --output saves the wavelengths. Nothing is
    stored; to keep solutions, use 'ingest'. The exit status is 3 if no trustworthy solution is found.

    \b
    Examples:
      calarchive solve thar.fits --output wave.fits
      calarchive solve thar.fits --flat flat.fits --plot solution.png
    """
    from ..files import check_target
    from ..ingest.single import solve_file
    from ..outcome import summary

    for target in filter(None, [output, plot]):
        check_target(target, overwrite, [frame, *filter(None, [passed["flat"]])])
    solved = solve_file(frame, **passed)
    if plot:
        solved.plot(plot, overwrite=overwrite)
    for note in solved.frame.notes:
        say(f"{frame}: {note}")
    accepted = [
        (channel, outcome.result) for channel, outcome in solved.channels if outcome.solution and outcome.result
    ]
    if output and accepted:
        solved.write(output, medium=medium, overwrite=overwrite)
    for channel, result in accepted:
        rows = f"{result.solution.calibrated.sum()} of {len(channel.rows)} rows calibrated"
        lead = f"{channel.name}: " if channel.name else ""
        click.echo(f"{lead}{summary(result.solution, result)}, {rows}")
    for refusal in solved.refusals():
        say(refusal)
    click.get_current_context().exit(NO_ANSWER if solved.refusals() else 0)


class _Progress:
    """An ingest's progress callback, which prints a line for each file to stderr.

    A note on what was assumed is printed once, not for every file of a night.
    """

    def __init__(self, others: OtherFiles, stop: threading.Event | None, advance: Advance | None = None) -> None:
        """Set up the callback. Once `stop` is set, it raises KeyboardInterrupt if any files remain.

        `stop` is None for `--watch`. There is then no total to count toward, so each line starts with the time.
        """
        self.others, self.stop, self.advance = others, stop, advance
        self.next_count = time.monotonic()
        self.noted: set[str] = set()

    def __call__(self, report: FileReport, done: int, total: int) -> None:
        fresh = [note for note in report.notes if note not in self.noted]
        self.noted.update(fresh)
        lead = iso(now()) if self.stop is None else f"[{done:{len(str(total))}}/{total}]"
        is_counted = report.outcome in ("skipped", "failed") and self.others.takes(
            report.path, report.outcome == "failed"
        )
        # On a terminal the bar stands for the files of a long run that went as they should.
        if not is_counted and (
            fresh
            or report.outcome == "failed"
            or not (self.advance and total > LONGEST_LISTING and sys.stderr.isatty())
        ):
            say(f"{lead} {report.message}" + "".join(f" [{note}]" for note in fresh))
        if (
            self.stop is None
            and done == total
            and time.monotonic() >= self.next_count
            and self.others.report(f"{lead} ")
        ):
            self.next_count = time.monotonic() + COUNT_EVERY_S
        if self.advance:
            self.advance(done, total)
        if self.stop and self.stop.is_set() and done < total:
            raise KeyboardInterrupt


class _WatchLog:
    """The progress callback of `ingest --watch`, which logs each file as it arrives.

    The files that were there at the start, and that bring nothing new, are only counted.
    """

    def __init__(self, folders: tuple[Path, ...], others: OtherFiles, form: str) -> None:
        from ..reading.folders import files_below, is_fits_name, is_table_name

        self.lines, self.form, self.count = _Progress(others, None), form, 0
        self.old = {
            each for folder in folders for each in files_below(folder) if is_fits_name(each) or is_table_name(each)
        }

    def __call__(self, report: FileReport, done: int, total: int) -> None:
        is_old = report.path in self.old and not report.is_new and report.outcome != "failed"
        self.old.discard(report.path)
        if is_old:
            self.count += 1
        else:
            self.lines(report, done, total)
        if self.form == "json" and not is_old:
            row = {"time": iso(now()), "file": str(report.path), "outcome": report.outcome, "message": report.message}
            click.echo(json.dumps(row | {"notes": report.notes, "frame_id": report.frame_id}))
        if done == total:
            self.report()

    def report(self) -> None:
        """Print how many of the files that were there at the start brought nothing new, and reset the count."""
        if self.count:
            say(
                f"{iso(now())} {self.count} files were there at the start, and are in the archive already or not for it"
            )
        self.count = 0


@contextmanager
def _asked_to_stop(*signals: signal.Signals) -> Iterator[threading.Event]:
    """Yield an event that is set when one of `signals` arrives. A second signal raises KeyboardInterrupt.

    The event lets the caller stop at the next frame, where no library can swallow the interrupt.
    """
    stop = threading.Event()

    def ask(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    before = {number: signal.signal(number, ask) for number in signals}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@click.command()
@o.files_argument("paths")
@o.jobs_option
@click.option(
    "--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster at this address, such as tcp://host:8786."
)
@click.option("--watch", is_flag=True, help="Keep running, and ingest new files as they arrive in the folders.")
@click.option(
    "--settle",
    type=click.FloatRange(0),
    default=5.0,
    show_default=True,
    metavar="SECONDS",
    help="With --watch, read a file only when it has not changed for this long.",
)
@o.format_option
@o.settings_options
@o.arc_reading_options
def ingest(paths: tuple[Path, ...], jobs: int | None, watch: bool, settle: float, form: str, **passed: Any) -> None:
    """Solve arcs, and store their solutions in the archive.

    PATHS are files, patterns such as night/*.fits, or folders, which are searched with their subfolders. Each arc (an
    exposure of a calibration lamp) gets a solution: the wavelength of every pixel. Raw flats, darks and biases are
    stored for later use. Science frames and other files are skipped.

    The archive is created if it does not exist. Your files are not changed, and it is safe to ingest them again. The
    solutions are listed at the end. The exit status is 1 if a file could not be read, or else 3 if an arc was rejected.

    \b
    Examples:
      calarchive ingest night
      calarchive ingest night/thar*.fits --db uves.db
      calarchive ingest --watch incoming
    """
    signals = (signal.SIGINT, signal.SIGTERM) if watch else (signal.SIGINT,)
    with _asked_to_stop(*signals) as stop:
        from ..outcome import is_waiting
        from ..workers.dispatch import all_cores

        jobs = jobs or all_cores()
        archive, others = open_archive(), OtherFiles(paths)
        if watch:
            log = _WatchLog(paths, others, form)
            say(f"{iso(now())} watching {', '.join(map(str, paths))}")
            archive.watch(paths, jobs=jobs, progress=log, settle_s=settle, stop=stop, **passed)
            log.report()
            others.report(f"{iso(now())} ")
            return
        with progress_bar("Ingesting") as advance:
            report = archive.ingest(paths, jobs=jobs, progress=_Progress(others, stop, advance), **passed)
    others.report()
    if form == "table" and len(report.solutions) > LONGEST_LISTING:
        _summarise(report.solutions)
    else:
        failures = [
            {"file": str(each.path), "error": each.message} for each in report.files if each.outcome == "failed"
        ]
        emit_frame(report.solutions, form, failures=failures)
    files, statuses = (
        Counter(file.outcome for file in report.files),
        Counter("waiting" if is_waiting(row.reason) else row.status for row in report.solutions.itertuples()),
    )
    say(f"Files: {counted(files)}. Solutions: {counted(statuses)}.")
    if statuses["waiting"]:
        say(
            "A comb or an etalon is solved once a lamp arc of its setup is ingested. If you have none, run "
            "calarchive resolve --status rejected --start-from FILE (or --start-from own)."
        )
    click.get_current_context().exit(UNREADABLE if files["failed"] else NO_ANSWER if statuses["rejected"] else 0)


def _summarise(solutions: Any) -> None:
    """Print a summary of a table of solutions by setup, and then the first solutions that need attention."""
    by_setup = [
        {"setup": setup, "since_at": plain(own.observed_at.min()), "until_at": plain(own.observed_at.max())}
        | {status: int((own.status == status).sum()) or None for status in STATUSES}
        | {"scatter_m_s": plain(own.scatter_m_s.median())}
        for setup, own in solutions.groupby("setup")
    ]
    show_table(list(by_setup[0]), by_setup)
    noted = records(solutions[solutions.reason.notna()])
    if noted:
        part = f", the first {LONGEST_LISTING} of {len(noted)}" if len(noted) > LONGEST_LISTING else ""
        click.echo(f"\nNeeding attention{part}:")
        show_table(["id", "file", "status", "reason"], noted[:LONGEST_LISTING])


@click.command()
@click.argument("ids", nargs=-1, type=int)
@click.option(
    "--from-files",
    is_flag=True,
    help="Read the stored files and measure their lines again. Default: use the stored line positions.",
)
@click.option(
    "--forget-hints", is_flag=True, help="Do not reuse the line list and other hints that the arcs were given before."
)
@o.filter_options
@o.format_option
@o.settings_options
@o.profile_options
def resolve(
    ids: tuple[int, ...], from_files: bool, which: Filter, form: str, reading: ReadOptions, **passed: Any
) -> None:
    """Solve stored arcs again, for example with another line list.

    Choose the arcs by the IDS of their wavelength solutions (see 'calarchive list'), or by filters such as --setup.
    The new solutions are stored and listed. The old ones stay in the archive, marked as superseded, but a rejected
    solution never replaces a good one. An arc keeps the hints that it was given before, such as --lines or --m0.

    \b
    Examples:
      calarchive resolve 12 --lamp ThAr
      calarchive resolve --setup "*" --status rejected
    """
    archive = open_archive()
    wanted, counter = list(dict.fromkeys(o.named_solutions(archive, ids, which))), count(1)
    with progress_bar("Solving") as advance:

        def tell(solution_id: int) -> None:
            say(f"[{(done := next(counter))}/{len(wanted)}] solution {solution_id}")
            advance(done, len(wanted))

        report = archive.resolve(
            wanted, from_files=reading if from_files or reading.profiles else None, progress=tell, **passed
        )
    emit_frame(report.solutions, form, failures=[{"error": each} for each in report.errors])
    for error in report.errors:
        say(error)
    statuses = Counter(report.solutions.status)
    remark = " A rejected solution does not replace a good one." if statuses["rejected"] else ""
    say(f"Solutions: {counted(statuses)}.{remark}")
    click.get_current_context().exit(UNREADABLE if report.errors else NO_ANSWER if statuses["rejected"] else 0)
