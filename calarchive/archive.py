"""The archive. Every command is one call here."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Self

from .apply.choice import Choice, choose
from .apply.write import apply
from .apply.writing import Writing
from .errors import BadRequest
from .history.drift.table import drift_table
from .history.health.status import status_table
from .options import OLD_HOURS, ReadOptions, Rules, Settings
from .solver import MatchedLines, Solution
from .solver.model.medium import Medium
from .store import pending
from .store.database import Database
from .store.setups import setups_in_use
from .store.solutions import listing, load
from .store.solutions.lines import convert_lines, load_lines
from .store.solutions.listing import Filter
from .store.solutions.query import solution_row
from .times import as_moment, now

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from .apply.arrays import Wavelengths
    from .apply.batch import Applied
    from .ingest.run import FileReport, Progress
    from .store.upkeep.maintenance import Upgrade


@dataclass(frozen=True, eq=False)
class IngestReport:
    files: tuple[FileReport, ...]
    solutions: pd.DataFrame
    """As `Archive.solutions`, for these files' frames, whether new or already there."""


@dataclass(frozen=True, eq=False)
class ResolveReport:
    solutions: pd.DataFrame
    errors: tuple[str, ...]
    """For the files that could not be read again."""


class Archive:
    """A SQLite path or a PostgreSQL URL; by default $CALARCHIVE_DB, else ./calarchive.db. An ingest creates it."""

    def __init__(self, location: str | Path | None = None) -> None:
        self._database = Database(location)

    def __repr__(self) -> str:
        return f"Archive({self._database.name!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def ingest(
        self,
        paths: Iterable[str | Path] | str | Path,
        *,
        reading: ReadOptions | None = None,
        settings: Settings | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> IngestReport:
        """Solve and store files and folders. A bad file is reported, not raised.

        `progress` is called with each file's report, the count so far and the total.
        """
        from .ingest.run import PRELOAD, Ingest, find_files
        from .revise.commands import current_ids
        from .revise.rebuild import rebuild
        from .workers.dispatch import Workers

        files = find_files([paths] if isinstance(paths, str | Path) else paths)
        with closing(Workers(min(jobs, max(len(files), 1)), scheduler, PRELOAD)) as workers:
            one_file = len(files) == 1
            run = Ingest(self._database, reading or ReadOptions(), settings or Settings(), workers, one_file)
            reports = run.run(files, progress)
            rebuild(self._database, workers=workers)
        return IngestReport(tuple(reports), self._by_id(current_ids(self._database, list(run.arcs))))

    def watch(
        self,
        folders: Iterable[str | Path],
        *,
        reading: ReadOptions | None = None,
        settings: Settings | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: Progress | None = None,
        settle_s: float = 5.0,
        stop: threading.Event | None = None,
    ) -> None:
        """Ingest each file of the folders once it has not changed for `settle_s`, until `stop` is set."""
        from .ingest.run import PRELOAD, Ingest
        from .ingest.watch import watch
        from .revise.rebuild import rebuild
        from .workers.dispatch import Workers

        with closing(Workers(jobs, scheduler, PRELOAD)) as workers:
            run = Ingest(self._database, reading or ReadOptions(), settings or Settings(), workers)
            watch(
                run,
                lambda: rebuild(self._database, workers=workers),
                list(map(Path, folders)),
                settle_s,
                progress,
                stop or threading.Event(),
            )

    def resolve(
        self,
        ids: Sequence[int],
        *,
        settings: Settings | None = None,
        from_files: ReadOptions | None = None,
        forget_hints: bool = False,
        progress: Callable[[int], None] | None = None,
    ) -> ResolveReport:
        """Solve again, from the stored line positions or, given `from_files`, from the files. The old solutions stay.

        Each frame keeps the hints that `settings` does not replace, unless `forget_hints` is set.
        """
        from .revise.commands import resolve

        asked = (list(map(int, ids)), settings or Settings(), from_files, forget_hints)
        new, errors = resolve(self._database, *asked, progress or (lambda _: None))
        return ResolveReport(self._by_id(new), tuple(errors))

    def _by_id(self, ids: list[int]) -> pd.DataFrame:
        with self._database.reading() as tx:
            return listing.solutions_by_id(tx, ids)

    def solutions(self, which: Filter | None = None, *, limit: int | None = None, offset: int = 0) -> pd.DataFrame:
        """In order of time."""
        with self._database.reading() as tx:
            return listing.list_solutions(tx, which or Filter(), limit, offset)

    def show(self, id: int) -> load.Record:
        with self._database.reading() as tx:
            return load.load_record(tx, int(id))

    def solution(self, id: int) -> Solution:
        """Whatever its status, unless it was rejected. To have the status heeded, ask `best`."""
        with self._database.reading() as tx:
            return load.load_solution(tx, int(id))

    def lines(self, id: int, *, medium: Medium = "vacuum") -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.matched_lines(id).columns(medium))

    def matched_lines(self, id: int) -> MatchedLines:
        """As `lines`, in arrays."""
        with self._database.reading() as tx:
            row = solution_row(tx, int(id))
            lines = load_lines(tx, row.id)
        return replace(lines, order=0 * lines.order) if row.orders_withheld else lines

    def setups(self) -> list[str]:
        with self._database.reading() as tx:
            return list(setups_in_use(tx).values())

    def status(
        self, setup: str | None = None, *, at: datetime | str | None = None, max_age_hours: float = OLD_HOURS
    ) -> pd.DataFrame:
        """Each setup's last good arc against the usual. `attention` is null where all is well."""
        with self._database.reading() as tx:
            return status_table(tx, setup, now() if at is None else as_moment(at), max_age_hours)

    def health(self, which: Filter | None = None) -> pd.DataFrame:
        """Each arc's drift, resolving power, brightness, number of lines, scatter, temperature and pressure."""
        from .history.health.table import health_table

        with self._database.reading() as tx:
            return health_table(tx, which or Filter())

    def retire(self, setup: str, reason: str, *, by: str | None = None, undo: bool = False) -> list[str]:
        """Stop `status` from asking for attention to the setups that match, or start it again. Gives their names."""
        from .revise.commands import retire_setups

        return retire_setups(self._database, setup, undo, reason, by)

    def drift(
        self, which: Filter | None = None, *, reference: int | None = None, by_order: bool = False
    ) -> pd.DataFrame:
        """Each solution's shift from its setup's first accepted one, or from `reference`."""
        with self._database.reading() as tx:
            return drift_table(tx, which or Filter(), None if reference is None else int(reference), by_order)

    def sky_offsets(self, which: Filter | None = None, *, reference: int | None = None) -> pd.DataFrame:
        """Where the air's lines lay in each science frame that was calibrated, and what drift that means."""
        from .history.drift.sky import sky_table

        with self._database.reading() as tx:
            return sky_table(tx, which or Filter(), None if reference is None else int(reference))

    def trends(self, which: Filter | None = None) -> pd.DataFrame:
        """How the drift follows temperature and pressure."""
        from .history.drift.trends import trends

        return trends(self.drift(which))

    def flag(self, id: int | Sequence[int], reason: str, *, by: str | None = None) -> pd.DataFrame:
        """Mark solutions as bad, so that they are never chosen. Gives their frames' solutions as they then stand."""
        return self._set_flags(id, True, reason, by)

    def unflag(self, id: int | Sequence[int], reason: str, *, by: str | None = None) -> pd.DataFrame:
        """Take flags off solutions, so that they are judged like any others; or accept those that are suspect."""
        return self._set_flags(id, False, reason, by)

    def _set_flags(self, id: int | Sequence[int], flag: bool, reason: str, by: str | None) -> pd.DataFrame:
        from .revise.commands import set_flags

        ids = list(map(int, id)) if isinstance(id, Iterable) and not isinstance(id, str) else [int(id)]
        return self._by_id(set_flags(self._database, ids, flag, reason, by))

    def declare_break(
        self, setup: str, at: datetime | str, reason: str, *, by: str | None = None, undo: bool = False
    ) -> list[str]:
        """Declare an epoch boundary in every setup that `setup` matches, or withdraw one. Gives their names."""
        from .revise.commands import declare_break

        return declare_break(self._database, setup, as_moment(at), undo, reason, by)

    def withdraw(self, ids: Sequence[int], reason: str, *, by: str | None = None) -> pd.DataFrame:
        """Take these solutions' frames out of use, with all their channels. Gives the solutions that this ended."""
        from .revise.commands import withdraw

        return self._by_id(withdraw(self._database, list(map(int, ids)), reason, by))

    def refile(
        self,
        ids: Sequence[int],
        reason: str,
        *,
        reading: ReadOptions | None = None,
        from_files: bool = False,
        by: str | None = None,
    ) -> pd.DataFrame:
        """File these solutions' frames again, or bring withdrawn ones back. Gives the new solutions.

        The time and the instrument in `reading` overrule the header's. With profiles, an HDU or `from_files`, the
        files are read again.
        """
        from .revise.commands import refile

        new = refile(self._database, list(map(int, ids)), reading or ReadOptions(), from_files, reason, by)
        return self._by_id(new)

    def best(
        self,
        science: str | Path | None = None,
        *,
        setup: str | None = None,
        at: datetime | str | None = None,
        channels: Sequence[str] = (),
        rules: Rules | None = None,
        reading: ReadOptions | None = None,
    ) -> list[Choice]:
        """The calibration for each channel of a science frame, checked against it; or for one setup at a time.

        With a science frame, `setup` takes the place of the one that its header names. Raises `NoCalibration`.
        """
        rules = rules or Rules()
        if science is not None and at is None:
            from .apply.calibrate import calibrate
            from .apply.science import Request, Science

            read = Science.read(Path(science), Request(reading or ReadOptions(), setup, channels))
            with self._database.reading() as tx:
                return [each.choice for each in calibrate(tx, read, rules)]
        if science is not None or setup is None or at is None:
            raise BadRequest("give either a science frame, or both a setup and a time")
        from .history.configurations.setups import one_setup

        _needs_no_frame(rules)
        with self._database.reading() as tx:
            return choose(tx, [one_setup(tx, setup, rules.replayed_at)], as_moment(at), rules)

    def apply(
        self,
        science: str | Path,
        output: str | Path,
        *,
        setup: str | None = None,
        channels: Sequence[str] = (),
        rules: Rules | None = None,
        reading: ReadOptions | None = None,
        writing: Writing | None = None,
    ) -> list[Choice]:
        """Write a copy of a science frame with the wavelengths that `best` chooses, and record the use."""
        from .apply.science import Request, Science
        from .files import check_target

        reading, writing = reading or ReadOptions(), writing or Writing()
        inputs = [Path(science), *filter(None, [self._database.path])]
        check_target(Path(output), writing.overwrite, inputs)
        reading = replace(reading, first_order=writing.first_order or reading.first_order)
        read = Science.read(Path(science), Request(reading, setup, channels))
        self._finish_rebuild()
        return apply(self._database, read, Path(output), rules or Rules(), writing, inputs)

    def apply_many(
        self,
        paths: Iterable[str | Path] | str | Path,
        folder: str | Path,
        *,
        setup: str | None = None,
        channels: Sequence[str] = (),
        rules: Rules | None = None,
        reading: ReadOptions | None = None,
        writing: Writing | None = None,
        jobs: int = 1,
        progress: Callable[[Applied, int, int], None] | None = None,
    ) -> list[Applied]:
        """`apply` on files and folders, into `folder`. A bad file is reported; a current product is kept."""
        from .apply.batch import jobs_for, run_jobs
        from .apply.science import Request

        reading, writing = reading or ReadOptions(), writing or Writing()
        request = Request(
            replace(reading, first_order=writing.first_order or reading.first_order), setup, tuple(channels)
        )
        given = list(map(Path, [paths] if isinstance(paths, str | Path) else paths))
        self._finish_rebuild()
        work = jobs_for(self._database, given, Path(folder), request, rules or Rules(), writing)
        return run_jobs(self._database, work, jobs, progress)

    def redo(
        self, *, jobs: int = 1, progress: Callable[[Applied, int, int], None] | None = None, overwrite: bool = False
    ) -> list[Applied]:
        """Make the products that `affected` lists again. One that was edited is replaced only with `overwrite`."""
        from .apply.batch import run_jobs, stale_jobs

        self._finish_rebuild()
        return run_jobs(self._database, stale_jobs(self._database, overwrite), jobs, progress)

    def _finish_rebuild(self) -> None:
        """Of a command that was cut short, or that is still running."""
        with self._database.reading() as tx:
            unfinished = pending.entries(tx)
        if unfinished:
            from .revise.rebuild import rebuild

            rebuild(self._database)

    def wavelengths(
        self,
        science: str | Path | None = None,
        *,
        setup: str | None = None,
        at: datetime | str | None = None,
        channels: Sequence[str] = (),
        rules: Rules | None = None,
        reading: ReadOptions | None = None,
        medium: Medium = "vacuum",
        record: bool = False,
    ) -> list[Wavelengths]:
        """What `best` chooses, as arrays. With a science frame, `record` has `affected` keep watch on the use."""
        from .apply.arrays import for_science, for_setup
        from .apply.science import Request, Science

        if science is not None and at is None:
            read = Science.read(Path(science), Request(reading or ReadOptions(), setup, channels))
            return for_science(self._database, read, rules or Rules(), medium, record)
        if science is not None or setup is None or at is None or record:
            raise BadRequest(
                "give either a science frame, or both a setup and a time; only a frame's use can be recorded"
            )
        _needs_no_frame(rules)
        with self._database.reading() as tx:
            return [for_setup(tx, setup, as_moment(at), rules or Rules(), medium)]

    def affected(self) -> pd.DataFrame:
        """The products that would now be made from other solutions, or with another dark or bias."""
        from .apply.products import affected

        with self._database.reading() as tx:
            return affected(tx)

    def export(
        self,
        id: int,
        output: str | Path,
        *,
        form: str | None = None,
        medium: Medium = "vacuum",
        overwrite: bool = False,
    ) -> None:
        """`form` is fits, ecsv, json, ecidentify or ceres (a folder); by default, the output's suffix."""
        from .exports.export import export
        from .files import check_target

        record = self.show(id)
        check_target(Path(output), overwrite, [Path(record.file), *filter(None, [self._database.path])])
        export(record, self.matched_lines(id), Path(output), form, medium, overwrite)

    def learn_lines(
        self,
        which: Filter | None = None,
        *,
        ids: Sequence[int] = (),
        output: str | Path | None = None,
        overwrite: bool = False,
    ) -> pd.DataFrame:
        """The lines of one setup's accepted solutions, or of those named: where it sees each, and whether it is stable.

        `output` gets the stable ones, as a CSV file that `read_line_list` reads. The detector's terms are learned
        too, and go into the file and the table's `attrs`.
        """
        from .exports.records import as_csv, records
        from .files import write_file
        from .history.linelists.lines import learn_lines

        with self._database.reading() as tx:
            lines = learn_lines(tx, which or Filter(), list(map(int, ids)))
        if output is not None:
            from .reading.tables.learned import terms_as_comments

            table = as_csv(list(lines.columns.drop("stable")), records(lines[lines.stable]))
            write_file(Path(output), table + terms_as_comments(lines.attrs), overwrite)
        return lines

    def plot(
        self, id: int, output: str | Path | None = None, *, diagnostics: bool = False, overwrite: bool = False
    ) -> Figure:
        """A solution on one page; with `diagnostics`, the paper's figures for it."""
        from .plots.gather import stored_subject
        from .plots.pages import draw_pages

        with self._database.reading() as tx:
            subject = stored_subject(tx, int(id))
        return draw_pages([subject], diagnostics, output, overwrite)

    def plot_drift(
        self,
        which: Filter | None = None,
        output: str | Path | None = None,
        *,
        reference: int | None = None,
        overwrite: bool = False,
    ) -> Figure:
        from .plots.drift import drift_figure
        from .plots.style import saved

        return saved(
            drift_figure(self.drift(which, reference=reference), self.sky_offsets(which, reference=reference)),
            output,
            overwrite,
        )

    def plot_health(
        self, which: Filter | None = None, output: str | Path | None = None, *, overwrite: bool = False
    ) -> Figure:
        """The charts of each setup's health page."""
        from .plots.drift import health_figure
        from .plots.style import saved

        return saved(health_figure(self.health(which), self.sky_offsets(which)), output, overwrite)

    def upgrade(self) -> Upgrade:
        """Bring the schema up to this release's. A SQLite file is backed up beside itself first."""
        from .revise.rebuild import rebuild
        from .revise.upgrade import complete_upgrade
        from .store.upkeep.maintenance import upgrade

        done = upgrade(self._database, complete_upgrade)
        if done.before != done.after:
            rebuild(self._database)
        return done

    def check(self) -> list[str]:
        """What is wrong with the archive; empty if it is sound."""
        from .store.upkeep.integrity import check

        return check(self._database)

    def keep_lines(self, *, as_rows: bool) -> int:
        """Keep the lamps' matched lines as rows that SQL can query, or packed. Gives how many solutions changed."""
        with self._database.writing() as tx:
            return convert_lines(tx, as_rows)

    def copy(self, target: str | Path) -> str:
        """To a new file or an empty database, as it stands at one moment. Gives its name, less any password."""
        from .store.upkeep.maintenance import copy

        with closing(Database(target)) as copied:
            copy(self._database, copied)
        return copied.name


def _needs_no_frame(rules: Rules | None) -> None:
    if rules and rules.zero_point == "sky":
        raise BadRequest("the sky's zero point is measured on a science frame; give one in place of a time")
