"""The archive as its users see it. Every command is one call here, which reads their files and asks the backend."""

from __future__ import annotations

import socket
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from .apply.choice import Choice
from .apply.product_spec import Use
from .apply.request import Request
from .apply.wavelengths import Wavelengths
from .apply.writing import Writing
from .backend.local import Backend
from .client import frames as given
from .client.opening import open_backend
from .errors import BadRequest
from .files import check_target, remove_stale_drafts, write_file
from .ingest.report import FileReport
from .options import ReadOptions, Rules, Settings
from .solver import MatchedLines, Solution
from .solver.model.medium import Medium
from .store.solutions.listing import Filter
from .store.solutions.load import Record
from .times import as_moment

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from .client.frames import FrameLike
    from .client.ingesting import Progress
    from .client.placing import Applied
    from .revise.pruning import Pruning
    from .store.upkeep.maintenance import Upgrade

    # Solutions by their IDs, or calibration files; one or several.
    Frames = int | FrameLike | Iterable[int | FrameLike]
    # A filter, or just the setup's name.
    Which = Filter | str | None


@dataclass(frozen=True, eq=False)
class IngestReport:
    files: tuple[FileReport, ...]
    solutions: pd.DataFrame
    """As `Archive.solutions`, for these files' frames, whether new or already there."""

    def __repr__(self) -> str:
        outcomes = [each.outcome for each in self.files]
        counts = "".join(f"{outcomes.count(each)} {each}, " for each in dict.fromkeys(outcomes))
        return f"<IngestReport: {counts}{len(self.solutions)} solutions>"


@dataclass(frozen=True, eq=False)
class ResolveReport:
    solutions: pd.DataFrame
    errors: tuple[str, ...]
    """For the files that could not be read again."""


class Archive:
    """A calibration archive: a SQLite path, a PostgreSQL URL, or the URL of a server.

    The default is $CALARCHIVE_DB, or else ./calarchive.db. `token` is for a server, and defaults to $CALARCHIVE_TOKEN.
    An ingest creates a database's archive.
    Wherever a method takes a frame's path, it also takes an `HDUList` or a FITS file's bytes.
    """

    def __init__(self, location: str | Path | None = None, *, token: str | None = None) -> None:
        self._backend = open_backend(location, token)

    def __repr__(self) -> str:
        return f"Archive({self._backend.name!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._backend.close()

    def ingest(
        self,
        paths: Iterable[FrameLike] | FrameLike,
        *,
        reading: ReadOptions | None = None,
        settings: Settings | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> IngestReport:
        """Solve and store frames and folders. A bad file is reported, not raised.

        `progress` is called with each file's report, the count so far and the total.
        """
        from .client.ingesting import find_frames, ingest_frames

        frames = find_frames(given.one_or_many(paths))
        with self._backend.with_workers(min(jobs, max(len(frames), 1)), scheduler) as backend:
            request = given.ingest_request(reading, settings, is_one_file=len(frames) == 1)
            reports, arcs = ingest_frames(backend, frames, request, progress)
            return IngestReport(tuple(reports), backend.finish_ingest(arcs))

    def watch(
        self,
        folders: Iterable[str | Path] | str | Path,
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
        from .client.watch import watch

        request, paths = given.ingest_request(reading, settings), list(map(given.as_path, given.one_or_many(folders)))
        with self._backend.with_workers(jobs, scheduler) as backend:
            watch(backend.impatient(), request, paths, settle_s, 8 * jobs, progress, stop or threading.Event())

    def resolve(
        self,
        ids: int | Iterable[int],
        *,
        settings: Settings | None = None,
        from_files: ReadOptions | None = None,
        forget_hints: bool = False,
        progress: Callable[[int], None] | None = None,
    ) -> ResolveReport:
        """Solve frames again, from their stored line positions or, given `from_files`, from their stored files.

        The old solutions stay. Unless `forget_hints` is set, a frame keeps the hints that `settings` leaves open.
        """
        asked = (_ids(ids), given.ingest_request(from_files, settings), from_files is not None, forget_hints)
        solutions, errors = self._backend.resolve(*asked, progress)
        return ResolveReport(solutions, tuple(errors))

    def solutions(self, which: Which = None, *, limit: int | None = None, offset: int = 0) -> pd.DataFrame:
        """Return a table of solutions, in order of time."""
        return self._backend.solutions(_filter(which), limit, offset)

    def frames(self, kind: str, which: Which = None) -> pd.DataFrame:
        """Return a table of the frames of one kind, "dark", "flat" or "bias", in order of time."""
        return self._backend.frames(kind, _filter(which))

    def show(self, id: int) -> Record:
        """Return one solution with its header, its checks and its provenance."""
        return self._backend.show(int(id))

    def solution(self, id: int) -> Solution:
        """Return a solution whatever its status, unless it was rejected. To have the status heeded, ask `best`."""
        return self._backend.solution(int(id))

    def lines(self, id: int | Filter, *, medium: Medium = "vacuum") -> pd.DataFrame:
        """Return a table of the matched lines of one solution; or over time, of all that a filter selects."""
        import pandas as pd

        if isinstance(id, Filter) or (isinstance(id, str) and not id.strip().isdecimal()):
            return self._backend.lines_over_time(_filter(id), medium)
        return pd.DataFrame(self.matched_lines(id).columns(medium))

    def matched_lines(self, id: int) -> MatchedLines:
        """Return one solution's matched lines, as arrays."""
        return self._backend.matched_lines(int(id))

    def setups(self) -> list[str]:
        """Return the names of the setups that have solutions."""
        return self._backend.setups()

    def status(
        self, setup: str | None = None, *, at: datetime | str | None = None, max_age_hours: float | None = None
    ) -> pd.DataFrame:
        """Return each setup's last good arc against the usual. `attention` is null where all is well.

        Without `max_age_hours`, an arc is old by the setup's policy, or else after 36 hours.
        """
        return self._backend.status(setup, None if at is None else as_moment(at), max_age_hours)

    def health(self, which: Which = None) -> pd.DataFrame:
        """Return each arc's drift, resolving power, brightness, number of lines, scatter, temperature and pressure."""
        return self._backend.health(_filter(which))

    def drift(self, which: Which = None, *, reference: int | None = None, by_order: bool = False) -> pd.DataFrame:
        """Return each solution's shift from its setup's first accepted one, or from `reference`."""
        return self._backend.drift(_filter(which), _id(reference), by_order)

    def drift_coefficients(self, which: Which = None, *, reference: int | None = None) -> pd.DataFrame:
        """Return each solution's change from that reference as Legendre coefficients, on one basis for its setup."""
        return self._backend.drift_coefficients(_filter(which), _id(reference))

    def sky_offsets(self, which: Which = None, *, reference: int | None = None) -> pd.DataFrame:
        """Return where the air's lines lay in each science frame that was calibrated, and what drift that means."""
        return self._backend.sky_offsets(_filter(which), _id(reference))

    def trends(self, which: Which = None) -> pd.DataFrame:
        """Return how the drift follows temperature and pressure."""
        from .history.drift.trends import trends

        return trends(self.drift(which))

    def flag(self, id: Frames, reason: str, *, by: str | None = None) -> pd.DataFrame:
        """Mark solutions, darks, flats or biases as bad, so that they are never used. Return their new states."""
        return self._backend.set_flags(given.named(id), True, reason, by)

    def unflag(self, id: Frames, reason: str, *, by: str | None = None) -> pd.DataFrame:
        """Take flags off, so that the frames are judged like any others; or accept solutions that are suspect."""
        return self._backend.set_flags(given.named(id), False, reason, by)

    def withdraw(self, ids: Frames, reason: str, *, by: str | None = None) -> pd.DataFrame:
        """Take frames out of use, with all their channels. Return the solutions and the frames that this ended."""
        return self._backend.withdraw(given.named(ids), reason, by)

    def refile(
        self,
        ids: Frames,
        reason: str,
        *,
        reading: ReadOptions | None = None,
        from_files: bool = False,
        by: str | None = None,
    ) -> pd.DataFrame:
        """File frames again, or bring withdrawn ones back. Return the new solutions, and any darks, flats and biases.

        The time and the instrument in `reading` overrule the header's. With profiles, an HDU or `from_files`, the
        stored files are read again.
        """
        reading = reading or ReadOptions()
        return self._backend.refile(given.named(ids), reading, given.own_profiles(reading), from_files, reason, by)

    def declare_break(
        self, setup: str, at: datetime | str, reason: str, *, by: str | None = None, undo: bool = False
    ) -> list[str]:
        """Declare an epoch boundary in every setup that `setup` matches, or withdraw one. Return their names."""
        return self._backend.declare_break(setup, as_moment(at), undo, reason, by)

    def retire(self, setup: str, reason: str, *, by: str | None = None, undo: bool = False) -> list[str]:
        """Stop `status` from asking for attention to the setups that match, or start it again. Return their names."""
        return self._backend.retire(setup, undo, reason, by)

    def set_policy(
        self,
        setup: str,
        reason: str,
        *,
        max_age_hours: float | None = None,
        before: bool | None = None,
        interpolate: bool | None = None,
        by: str | None = None,
    ) -> list[str]:
        """Set the default `Rules` of the setups that match, and return their names.

        A limit that is not given stays as it was. `math.inf` lifts the limit on the age.
        """
        limits = Rules(max_age_hours=max_age_hours, before=before, interpolate=interpolate)
        return self._backend.set_policy(setup, limits, reason, by)

    def policies(self, setup: str | None = None) -> pd.DataFrame:
        """Return each setup's default rules, with the last decision about them."""
        return self._backend.policies(setup)

    def best(
        self,
        science: FrameLike | None = None,
        *,
        setup: str | None = None,
        at: datetime | str | None = None,
        channels: Sequence[str] = (),
        rules: Rules | None = None,
        reading: ReadOptions | None = None,
    ) -> list[Choice]:
        """Return the calibration for each channel of a science frame, checked against it; or for a setup at a time.

        With a science frame, `setup` takes the place of the one that its header names. Raises `NoCalibration`.
        """
        if science is not None and at is None:
            return self._backend.best(given.open_frame(science), _request(reading, setup, channels), rules or Rules())
        return self._backend.best_at(*_setup_and_time(science, setup, at), rules or Rules())

    def wavelengths(
        self,
        science: FrameLike | None = None,
        *,
        setup: str | None = None,
        at: datetime | str | None = None,
        channels: Sequence[str] = (),
        rules: Rules | None = None,
        reading: ReadOptions | None = None,
        medium: Medium = "vacuum",
        record: bool | str = False,
    ) -> list[Wavelengths]:
        """Return what `best` chooses, as arrays.

        With `record`, `affected` keeps watch on the use. Give it a name of your own to know the use by.
        """
        if isinstance(record, str) and not (record.strip() and record.isprintable()):
            raise BadRequest(f"a use is recorded under a name of printable characters, and not {record!r}")
        use = Use(record if isinstance(record, str) else None, socket.gethostname()) if record else None
        if science is not None and at is None:
            request = _request(reading, setup, channels)
            return self._backend.wavelengths(given.open_frame(science), request, rules or Rules(), medium, use)
        return self._backend.wavelengths_at(*_setup_and_time(science, setup, at), rules or Rules(), medium, use)

    def apply(
        self,
        science: FrameLike,
        output: str | Path,
        *,
        setup: str | None = None,
        channels: Sequence[str] = (),
        rules: Rules | None = None,
        reading: ReadOptions | None = None,
        writing: Writing | None = None,
        record: bool = True,
    ) -> list[Choice]:
        """Write a copy of a science frame with the wavelengths that `best` chooses.

        The archive records the product, unless `record` is false. Then this needs no right to write to it.
        """
        from .client.placing import Job, run_job

        output, writing = Path(output), writing or Writing()
        in_memory = given.open_frame(science) if given.is_in_memory(science) else None
        path = in_memory.path if in_memory else given.as_path(science)
        check_target(output, True, [path, *self._backend.own_files])
        about = (path, output, _request(reading, setup, channels, writing), rules or Rules(), writing, in_memory)
        self._backend.prepare()
        remove_stale_drafts(output.parent)
        return list(
            run_job(self._backend, Job(*about, in_batch=False, inputs=given.paths_of(science), record=record)).choices
        )

    def apply_many(
        self,
        paths: Iterable[FrameLike] | FrameLike,
        folder: str | Path,
        *,
        setup: str | None = None,
        channels: Sequence[str] = (),
        rules: Rules | None = None,
        reading: ReadOptions | None = None,
        writing: Writing | None = None,
        jobs: int = 1,
        progress: Callable[[Applied, int, int], None] | None = None,
        record: bool = True,
    ) -> list[Applied]:
        """Do `apply` on frames and folders, into `folder`. A bad file is reported; a current product is kept."""
        from .client.batch import jobs_for, run_jobs

        writing = writing or Writing()
        about = (Path(folder), _request(reading, setup, channels, writing), rules or Rules(), writing, record)
        self._backend.prepare()
        return run_jobs(self._backend, jobs_for(self._backend, given.one_or_many(paths), *about), jobs, progress)

    def affected(self, which: Which = None, *, min_change_m_s: float | None = None) -> pd.DataFrame:
        """Return a table of the products and uses that would now be made from other inputs, and by how much.

        `which` selects by setup and by the science frame's time. A product whose flux would change, or whose change
        is not known, passes any `min_change_m_s`.
        """
        return self._backend.affected(_filter(which), min_change_m_s)

    def redo(
        self,
        which: Which = None,
        *,
        min_change_m_s: float | None = None,
        jobs: int = 1,
        progress: Callable[[Applied, int, int], None] | None = None,
        overwrite: bool = False,
    ) -> list[Applied]:
        """Make the products that `affected` lists again. One that was edited is replaced only with `overwrite`."""
        from .client.batch import job_again, run_jobs

        stale = self._backend.stale_products(_filter(which), min_change_m_s)
        return run_jobs(self._backend, [job_again(each, overwrite) for each in stale], jobs, progress)

    def uses(
        self, files: Iterable[FrameLike] | FrameLike = (), *, solution: int | None = None, which: Which = None
    ) -> pd.DataFrame:
        """Return a table with a row for each channel of each use.

        A file is known by its content. It may be a product, a science frame, or an arc, dark, flat or bias.
        """
        return self._backend.uses(list(map(given.mention, given.one_or_many(files))), _id(solution), _filter(which))

    def forget(self, uids: Iterable[str] | str, *, by: str | None = None) -> int:
        """Stop keeping watch on products, by their IDs. Return how many were still watched. No file is touched."""
        return self._backend.forget([str(each).strip() for each in given.one_or_many(uids)], by)

    def export(
        self,
        id: int | str | Path,
        output: str | Path,
        *,
        form: str | None = None,
        medium: Medium = "vacuum",
        overwrite: bool = False,
    ) -> None:
        """Write a solution to a file. By default, the output's suffix gives the form.

        `form` is fits, ecsv, json, ecidentify, ceres or pyreduce.
        The form "original" is the file that was ingested. For that, `id` may also name a dark, a flat or a bias.
        """
        from .exports.export import export

        named, output = given.named([id]), Path(output)
        if named.files and form != "original":
            raise BadRequest(f"{id}: not a solution's ID; a file can be exported only with --as original")
        record = self.show(named.ids[0]) if named.ids else None
        check_target(output, overwrite, [*([Path(record.file)] if record else []), *self._backend.own_files])
        if record is None or form == "original":
            write_file(output, self._backend.original(record.id if record else None, *named.files), overwrite)
        else:
            export(record, self.matched_lines(record.id), output, form, medium, overwrite)

    def learn_lines(
        self,
        which: Which = None,
        *,
        ids: Sequence[int] = (),
        output: str | Path | None = None,
        overwrite: bool = False,
    ) -> pd.DataFrame:
        """Return the lines of one setup's accepted solutions, or of those named: where each is, and if it is stable.

        `output` gets the stable ones, as a CSV file that `read_line_list` reads. The detector's terms are learned
        too, and go into the file and the table's `attrs`.
        """
        from .exports.records import as_csv, records

        lines = self._backend.learn_lines(_filter(which), _ids(ids))
        if output is not None:
            from .reading.tables.learned import terms_as_comments

            table = as_csv(list(lines.columns.drop("stable")), records(lines[lines.stable]))
            write_file(Path(output), table + terms_as_comments(lines.attrs), overwrite)
        return lines

    def plot(
        self, id: int, output: str | Path | None = None, *, diagnostics: bool = False, overwrite: bool = False
    ) -> Figure:
        """Draw a solution on one page; with `diagnostics`, the paper's figures for it."""
        from .plots.pages import draw_pages

        return draw_pages([self._backend.subject(int(id))], diagnostics, output, overwrite)

    def plot_drift(
        self,
        which: Which = None,
        output: str | Path | None = None,
        *,
        reference: int | None = None,
        overwrite: bool = False,
    ) -> Figure:
        """Draw the drift of each setup over time."""
        from .plots.drift import drift_figure
        from .plots.style import saved

        tables = self.drift(which, reference=reference), self.sky_offsets(which, reference=reference)
        return saved(drift_figure(*tables), output, overwrite)

    def plot_health(self, which: Which = None, output: str | Path | None = None, *, overwrite: bool = False) -> Figure:
        """Draw the charts of each setup's health page."""
        from .plots.drift import health_figure
        from .plots.style import saved

        return saved(health_figure(self.health(which), self.sky_offsets(which)), output, overwrite)

    def upgrade(self) -> Upgrade:
        """Bring the archive up to this release's format. A SQLite file is backed up beside itself first."""
        from .client.upgrading import upgrade

        return upgrade(self._backend)

    def check(self) -> list[str]:
        """Return what is wrong with the archive; nothing if it is sound."""
        return self._backend.check()

    def keep_lines(self, *, as_rows: bool) -> int:
        """Keep the lamps' matched lines as rows that SQL can query, or packed. Return how many solutions changed."""
        return self._backend.keep_lines(as_rows)

    def prune(self, before: datetime | str, *, extracted: bool = False, dry_run: bool = False) -> Pruning:
        """Drop the stored files of the raw frames from before that time. Return what could then not be made again.

        With `extracted`, the files of extracted arcs go too. With `dry_run`, nothing is dropped.
        """
        from .times import as_time

        return self._backend.prune(as_time(before), extracted, dry_run)

    def copy(self, target: str | Path) -> str:
        """Copy the archive, as it stands at one moment, to a new file or an empty database. Return the copy's name."""
        return self._backend.copy(target)

    def add_token(self, name: str, role: str) -> str:
        """Make a token for a client of the server, and return it. Its role is "read", "ingest" or "admin"."""
        return self._backend.add_token(name, role)

    def tokens(self) -> pd.DataFrame:
        """Return a table of the tokens' names and roles, with when each was made and revoked."""
        return self._backend.list_tokens()

    def revoke_token(self, name: str) -> None:
        """Make every server of this archive refuse a token from now on."""
        self._backend.revoke_token(name)


def local_backend(archive: Archive) -> Backend:
    """Return the backend of an archive that is to be served."""
    if not isinstance(archive._backend, Backend):
        raise BadRequest(f"{archive._backend.name}: serve needs the database itself; name it with --db")
    return archive._backend


def _filter(which: Which) -> Filter:
    if not isinstance(which, Filter | str | None):
        raise BadRequest(f"choose with a Filter or a setup's name, and not with a {type(which).__name__}")
    return Filter(setup=which) if isinstance(which, str) else which or Filter()


def _id(value: Any) -> int | None:
    return None if value is None else int(value)


def _ids(values: Any) -> list[int]:
    return list(map(int, given.one_or_many(values)))


def _request(
    reading: ReadOptions | None, setup: str | None, channels: Sequence[str], writing: Writing | None = None
) -> Request:
    reading = reading or ReadOptions()
    reading = replace(reading, first_order=writing.first_order) if writing and writing.first_order else reading
    return Request(reading, setup, tuple(given.one_or_many(channels)), given.own_profiles(reading))


def _setup_and_time(science: Any, setup: str | None, at: datetime | str | None) -> tuple[str, datetime]:
    if science is not None or setup is None or at is None:
        raise BadRequest("give either a science frame, or both a setup and a time")
    return setup, as_moment(at)
