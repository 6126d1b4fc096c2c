"""`Archive`, the public interface. Each command is one method, which reads the user's files and calls the backend."""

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
    """The result of `Archive.ingest`: a report on each file, and a table of their solutions."""

    files: tuple[FileReport, ...]
    """A report on each file, with its outcome and a message."""
    solutions: pd.DataFrame
    """A table as from `Archive.solutions`, of these files' solutions, whether new or already there."""

    def __repr__(self) -> str:
        outcomes = [each.outcome for each in self.files]
        counts = "".join(f"{outcomes.count(each)} {each}, " for each in dict.fromkeys(outcomes))
        return f"<IngestReport: {counts}{len(self.solutions)} solutions>"


@dataclass(frozen=True, eq=False)
class ResolveReport:
    """The result of `Archive.resolve`: a table of the new solutions, and the errors."""

    solutions: pd.DataFrame
    """A table as from `Archive.solutions`, of the new solutions."""
    errors: tuple[str, ...]
    """A message for each file that could not be read again."""


class Archive:
    """A calibration archive, held in a SQLite file, in a PostgreSQL database or by a server.

    `ingest`, `watch` and `add_token` create the archive if the database has none. Use it in a `with` block, or call
    `close`.

    Tables are pandas DataFrames, with the columns of the command's JSON output. Wavelengths are in Å. Rows and pixels
    count from 0. A time is a `datetime`, or text in ISO 8601, or an MJD or a JD as text; without a zone it is UTC.
    Wherever a method takes a frame's path, it also takes an `HDUList` or a FITS file's bytes.

    These arguments mean the same in every method that has them:

        which: A `Filter`, or a setup's name. None selects the current solutions of every setup.
        setup: A setup's name, a part of one, or a pattern with * and ?.
        reading: `ReadOptions`, for what a file does not say itself.
        settings: `Settings`, with hints for the solver.
        rules: `Rules`, for choosing a calibration.
        medium: "vacuum" or "air".
        reference: The ID of the solution to measure drift from, which limits the result to its setup. The default is
            each setup's first accepted solution.
        reason: Why the decision was made. It is stored, and must not be empty.
        by: Who made the decision. The default is the login name. A server records the token's name.
        jobs: The number of processes to work in.
        overwrite: Replace the output file if it exists.

    Args:
        location: A SQLite path, a PostgreSQL URL or a server's URL. The default is $CALARCHIVE_DB, or else
            ./calarchive.db.
        token: The token for a server. The default is $CALARCHIVE_TOKEN.

    Raises:
        ArchiveError: From any method, if the database cannot be read or written, or if the server cannot be reached or
            refuses the token.
        BadRequest: From any method, if an argument is invalid. Also if `token` is given with a database.
        ValueError: In place of `BadRequest`, if an ID is not a number, or a database is asked for an unknown `medium`.
        NotFound: From any method, if an ID or a setup is not in the archive.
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
        """Close the connections to the database or the server."""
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
        """Solve the arcs among files and folders, and store them with any darks, flats and biases.

        A bad frame is reported, not raised.

        Args:
            paths: One or several frames or folders. A folder is searched with its subfolders.
            scheduler: The address of a Dask scheduler to solve on. A server uses its own workers instead.
            progress: Called with each file's `FileReport`, the number of files done, and the total.

        Returns:
            An `IngestReport`, with a report on each file and a table of their solutions.

        Raises:
            FileError: A profile, or the file `settings.start_from`, cannot be read.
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
        """Ingest the files of folders as they arrive. This blocks until `stop` is set.

        If the archive becomes unavailable, that is logged, and the files are tried again until it is back.

        Args:
            folders: One or several folders. The files that are already there are ingested too.
            scheduler: As for `ingest`.
            progress: As for `ingest`, but it counts through the files that were ready at the same time.
            settle_s: How long a file must stay unchanged before it is read, in seconds.
            stop: An event that ends the watch. Without it, the watch runs until it is interrupted.

        Raises:
            FileError: A path is not a folder; or a profile, or the file `settings.start_from`, cannot be read.
        """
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
        """Solve stored arcs again, by default from their stored line positions. The old solutions are kept.

        Args:
            ids: The IDs of one or several current solutions.
            from_files: If given, the stored files are read again with these options, and their lines measured again.
            forget_hints: Drop each arc's earlier hints. Otherwise it keeps those that `settings` does not give.
            progress: Called with the ID of each old solution when it is done.

        Returns:
            A `ResolveReport`, with the new solutions and a message for each file that could not be read again.

        Raises:
            BadRequest: A solution has been superseded already.
            FileError: A profile, or the file `settings.start_from`, cannot be read.
        """
        asked = (_ids(ids), given.ingest_request(from_files, settings), from_files is not None, forget_hints)
        solutions, errors = self._backend.resolve(*asked, progress)
        return ResolveReport(solutions, tuple(errors))

    def solutions(self, which: Which = None, *, limit: int | None = None, offset: int = 0) -> pd.DataFrame:
        """Return a table of the solutions that `which` selects, in order of time.

        Args:
            limit: The most rows to return. None returns all.
            offset: The number of rows to skip first.

        Returns:
            A row for each solution. The columns include `id`, `file`, `setup`, `observed_at`, `status`, `m0`,
                `n_lines`, `scatter_m_s` and `precision_m_s`.
        """
        return self._backend.solutions(_filter(which), limit, offset)

    def frames(self, kind: str, which: Which = None) -> pd.DataFrame:
        """Return a table of the stored darks, flats or biases that `which` selects, in order of time.

        Args:
            kind: "dark", "flat" or "bias".
        """
        return self._backend.frames(kind, _filter(which))

    def show(self, id: int) -> Record:
        """Return the `Record` of the solution with this ID, with its header, its checks and its provenance.

        Raises:
            NotFound: The archive has no such solution.
        """
        return self._backend.show(int(id))

    def solution(self, id: int) -> Solution:
        """Return the `Solution` with this ID, which gives the wavelength of each pixel.

        It is returned even if it is suspect, flagged or superseded. To get one that is fit for use, call `best`.

        Raises:
            NotFound: The archive has no such solution.
            NoAnswer: The solution was rejected, so it has no wavelengths.
        """
        return self._backend.solution(int(id))

    def lines(self, id: int | Filter, *, medium: Medium = "vacuum") -> pd.DataFrame:
        """Return a table of the matched lines of one solution, or of many solutions over time.

        Args:
            id: A solution's ID; or a `Filter` or a setup's name, for all the solutions that it selects. Rejected ones
                are left out, unless the filter asks for that status.

        Returns:
            A row for each line, with the fields of `MatchedLines` as columns, and `wavelength` in Å in `medium`. For
                many solutions, `solution_id`, `setup`, `observed_at`, `status` and `source` come first.
        """
        import pandas as pd

        if isinstance(id, Filter) or (isinstance(id, str) and not id.strip().isdecimal()):
            return self._backend.lines_over_time(_filter(id), medium)
        return pd.DataFrame(self.matched_lines(id).columns(medium))

    def matched_lines(self, id: int) -> MatchedLines:
        """Return the `MatchedLines` of the solution with this ID: arrays with one value for each line.

        Wavelengths are in vacuum Å. `order` is 0 if the solution's order numbers are withheld.

        Raises:
            NotFound: The archive has no such solution.
        """
        return self._backend.matched_lines(int(id))

    def setups(self) -> list[str]:
        """Return the names of the setups that have solutions."""
        return self._backend.setups()

    def status(
        self, setup: str | None = None, *, at: datetime | str | None = None, max_age_hours: float | None = None
    ) -> pd.DataFrame:
        """Return a table that compares each setup's last good arc with its usual ones, and says what needs attention.

        Args:
            setup: The setups to report on. None is all of them.
            at: The time to report on. The default is now.
            max_age_hours: The age beyond which the last good arc needs attention. The default is the limit in the
                setup's policy, or else 36 hours.

        Returns:
            A row for each setup. `attention` says what is wrong, and is null where all is well. `concerns` lists the
                same problems by short names, for programs.
        """
        return self._backend.status(setup, None if at is None else as_moment(at), max_age_hours)

    def health(self, which: Which = None) -> pd.DataFrame:
        """Return a table of the quality figures of the arcs that `which` selects, in order of setup and time.

        Returns:
            A row for each solution, with `drift_m_s`, `resolving_power`, `brightness_percent` (of the lamp's median),
                `n_lines`, `scatter_m_s`, `temperature_c` and `pressure_hpa`. A rejected arc has no figures.
                `attrs["breaks"]` has the times of each setup's declared breaks.
        """
        return self._backend.health(_filter(which))

    def drift(self, which: Which = None, *, reference: int | None = None, by_order: bool = False) -> pd.DataFrame:
        """Return a table of each solution's shift from its setup's first accepted solution, or from `reference`.

        Args:
            by_order: Give a row for each order of each solution, in place of one for each solution.

        Returns:
            Rows in order of setup and time. `drift_m_s` is c·Δλ/λ at a fixed pixel, and `drift_err_m_s` is its error.
                `drift_px` is the same shift as a movement of the lines toward higher pixels.

        Raises:
            BadRequest: The reference was rejected, or is of a setup that `which` does not select.
        """
        return self._backend.drift(_filter(which), _id(reference), by_order)

    def drift_coefficients(self, which: Which = None, *, reference: int | None = None) -> pd.DataFrame:
        """Return a table of how each solution differs from the reference over the detector, as Legendre coefficients.

        Returns:
            A row for each row of `drift`. The column `cij_m_s` multiplies P_i(pixel)·P_j(order), and `cij_err_m_s` is
                its error. Pixel and order are scaled to run from −1 to 1, in the same way for the whole setup.

        Raises:
            BadRequest: The reference was rejected, or is of a setup that `which` does not select.
        """
        return self._backend.drift_coefficients(_filter(which), _id(reference))

    def sky_offsets(self, which: Which = None, *, reference: int | None = None) -> pd.DataFrame:
        """Return a table of the telluric lines' offsets in the science frames that were calibrated.

        Args:
            which: Its times are those of the science frames, and its status is that of their arcs.

        Returns:
            Rows in order of setup and time. `sky_m_s` is the offset, and `sky_err_m_s` is its error. `drift_m_s` is the
                drift that the offset implies, on the same scale as in `drift`.
        """
        return self._backend.sky_offsets(_filter(which), _id(reference))

    def trends(self, which: Which = None) -> pd.DataFrame:
        """Fit the drift of the accepted solutions against temperature and pressure, and return a table of the slopes.

        Returns:
            A row for each setup and sensor that has enough readings. `slope_m_s_per_unit` is in m/s per °C or per hPa,
                and has an error and a `p_value`. `rms_m_s` and `rms_left_m_s` are the RMS of the drift within the
                epochs, before and after the fit.
        """
        from .history.drift.trends import trends

        return trends(self.drift(which))

    def flag(self, id: Frames, reason: str, *, by: str | None = None) -> pd.DataFrame:
        """Mark solutions, darks, flats or biases as bad, so that they are never used.

        Args:
            id: One or several solution IDs or ingested files. A file is known by its content. If it is gone, give the
                path that it had, or at least 12 digits of its hash.

        Returns:
            A table of their new states: first the solutions, and then any darks, flats and biases.

        Raises:
            NotFound: The archive has no such solution or file.
            BadRequest: A solution has been superseded or withdrawn.
        """
        return self._backend.set_flags(given.named(id), True, reason, by)

    def unflag(self, id: Frames, reason: str, *, by: str | None = None) -> pd.DataFrame:
        """Remove the flags of solutions, darks, flats or biases; or accept solutions that are suspect.

        A solution whose flag is removed is judged again like any other.

        Args:
            id: One or several solution IDs or ingested files, as for `flag`.

        Returns:
            A table of their new states, as from `flag`.

        Raises:
            NotFound: The archive has no such solution or file.
            BadRequest: A solution is neither flagged nor suspect, or has been superseded or withdrawn.
        """
        return self._backend.set_flags(given.named(id), False, reason, by)

    def withdraw(self, ids: Frames, reason: str, *, by: str | None = None) -> pd.DataFrame:
        """Take frames out of use, with all their channels. Nothing is deleted, and `refile` brings them back.

        Args:
            ids: One or several solution IDs or ingested files, as for `flag`.

        Returns:
            A table of the solutions that were withdrawn, followed by any darks, flats and biases.

        Raises:
            NotFound: The archive has no such solution or file.
            BadRequest: A frame was withdrawn already, or has been refiled since the solution that is named.
        """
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
        """Correct the time, the instrument or the profile of stored frames, or bring withdrawn ones back.

        Args:
            ids: One or several solution IDs or ingested files, as for `flag`.
            reading: The corrections. Here its time and its instrument overrule the header's.
            from_files: Read the stored files again. Profiles or an HDU in `reading` imply this.

        Returns:
            A table of the new solutions, followed by any darks, flats and biases.

        Raises:
            NotFound: The archive has no such solution or file.
            BadRequest: One time is given for several frames, or a frame has been refiled since the solution named.
            FileError: A profile or a stored file cannot be read.
        """
        reading = reading or ReadOptions()
        return self._backend.refile(given.named(ids), reading, given.own_profiles(reading), from_files, reason, by)

    def declare_break(
        self, setup: str, at: datetime | str, reason: str, *, by: str | None = None, undo: bool = False
    ) -> list[str]:
        """Record that the spectrograph changed, which starts a new epoch. No arc is used across a break.

        Args:
            at: The time of the change.
            undo: Remove the break that was declared at that time.

        Returns:
            The names of the setups that `setup` matches. The break applies to all of them.

        Raises:
            BadRequest: `undo` is set, and no break was declared at that time.
        """
        return self._backend.declare_break(setup, as_moment(at), undo, reason, by)

    def retire(self, setup: str, reason: str, *, by: str | None = None, undo: bool = False) -> list[str]:
        """Mark the setups that match as out of use, so that `status` stops asking for attention to them.

        Args:
            undo: Bring retired setups back into use. A new arc does that too.

        Returns:
            The names of the setups that were retired, or brought back.

        Raises:
            BadRequest: `undo` is set, and no setup that matches is retired.
        """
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
        """Set the default `Rules` of the setups that match. A limit that is None stays as it was.

        Args:
            max_age_hours: The longest time between a science frame and its arc. `math.inf` lifts the limit.
            before: Use only arcs taken before the science frame. True switches `interpolate` off.
            interpolate: Interpolate between the arcs on either side of the frame. True switches `before` off.

        Returns:
            The names of the setups.

        Raises:
            BadRequest: No limit is given, the age is negative, or both `before` and `interpolate` are true.
        """
        limits = Rules(max_age_hours=max_age_hours, before=before, interpolate=interpolate)
        return self._backend.set_policy(setup, limits, reason, by)

    def policies(self, setup: str | None = None) -> pd.DataFrame:
        """Return a table of the default rules of the setups that match, or of all setups.

        Returns:
            A row for each setup, with `max_age_hours` (NaN for no limit), `before` and `interpolate`. `made_by`,
                `made_at` and `reason` describe the last decision about them.
        """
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
        """Choose the calibration for each channel of a science frame, or for a setup at a time.

        Give either `science`, or both `setup` and `at`. Nothing is recorded.

        Args:
            science: A science frame. The calibration is checked against it.
            setup: It must match only one setup. With a frame, it replaces the setup that the header names.
            at: The time to calibrate for, if there is no frame.
            channels: The names of the frame's channels to calibrate. The default is all that have light.

        Returns:
            A `Choice` for each channel, with the solution's ID and the expected error in m/s.

        Raises:
            NoCalibration: No solution meets the rules, or the frame contradicts the calibration.
            FileError: The frame cannot be read.
            BadRequest: The arguments name neither a frame nor a setup and a time, or both; or a channel is unknown.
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
        """Return the calibration that `best` chooses as arrays, and write no file.

        Args:
            science, setup, at, channels: As for `best`.
            record: Record this use, so that `affected` lists it if its calibration changes. Give True, or a name of
                your own to list it under.

        Returns:
            A `Wavelengths` for each channel. Its arrays have the shape (rows, pixels). Wavelengths and their errors are
                in Å, and NaN where there is no calibration. With a frame, it has the flux too.

        Raises:
            NoCalibration, FileError, BadRequest: As for `best`.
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
        """Write a copy of a science frame with the wavelengths that `best` chooses. A raw frame is extracted.

        Args:
            science, setup, channels: As for `best`.
            output: The FITS file to write.
            writing: `Writing`, which sets the medium, the header cards, the merged spectrum and `overwrite`.
            record: Record the product in the archive. If false, no right to write to the archive is needed.

        Returns:
            A `Choice` for each channel.

        Raises:
            NoCalibration: No solution meets the rules, or the frame contradicts the calibration.
            NoAnswer: The cards or the merged spectrum that `writing` asks for cannot be made.
            FileError: The frame cannot be read, or the output cannot be written or may not be replaced.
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
        """Calibrate many science frames as `apply` does, and write the products into a folder.

        A bad frame is reported, not raised. A product that is already there and current is kept.

        Args:
            paths: One or several frames or folders. Calibration frames that are found in a folder are skipped.
            folder: The output folder, which is made if need be. It gets the same subfolders as an input folder.
            setup, channels, writing, record: As for `apply`.
            progress: Called with each frame's `Applied`, the number of frames done, and the total.

        Returns:
            An `Applied` for each frame, with its outcome.

        Raises:
            BadRequest: Two frames would be written to the same file, or `writing.target` is given for frames of
                different targets.
        """
        from .client.batch import jobs_for, run_jobs

        writing = writing or Writing()
        about = (Path(folder), _request(reading, setup, channels, writing), rules or Rules(), writing, record)
        self._backend.prepare()
        return run_jobs(self._backend, jobs_for(self._backend, given.one_or_many(paths), *about), jobs, progress)

    def affected(self, which: Which = None, *, min_change_m_s: float | None = None) -> pd.DataFrame:
        """Return a table of the products and recorded uses that are out of date, since their inputs have changed.

        Args:
            which: It selects by setup and by the science frame's time, and may not have a status.
            min_change_m_s: Leave out smaller changes of wavelength. A product whose flux would change, or whose change
                is not known, is always listed.

        Returns:
            A row for each channel that is out of date, with the `reason`. `used_id` is the solution that was used, and
                `id` is the one that would be used now. `change_m_s` is the RMS change of the wavelengths, with the sign
                of their mean change.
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
        """Make the products that `affected` lists again, each with its original options.

        A product that cannot be made is reported, not raised.

        Args:
            which, min_change_m_s: As for `affected`.
            progress: As for `apply_many`.
            overwrite: Also replace products that have been edited since they were written.

        Returns:
            An `Applied` for each product, with its outcome.
        """
        from .client.batch import job_again, run_jobs

        stale = self._backend.stale_products(_filter(which), min_change_m_s)
        return run_jobs(self._backend, [job_again(each, overwrite) for each in stale], jobs, progress)

    def uses(
        self, files: Iterable[FrameLike] | FrameLike = (), *, solution: int | None = None, which: Which = None
    ) -> pd.DataFrame:
        """Return a table of which science frames were calibrated with which solutions.

        Args:
            files: List only the uses that involve these files, which are known by their content. Each may be a product,
                a science frame, or an arc, dark, flat or bias.
            solution: List only the uses that depend on the solution with this ID.
            which: It selects by setup and by the science frame's time, and may not have a status.

        Returns:
            A row for each channel of each use. The columns include `uid`, `science`, `output`, `solution_id` and
                `state`.

        Raises:
            FileError: A file does not exist.
            NotFound: The archive knows nothing of a file.
        """
        return self._backend.uses(list(map(given.mention, given.one_or_many(files))), _id(solution), _filter(which))

    def forget(self, uids: Iterable[str] | str, *, by: str | None = None) -> int:
        """Stop tracking products, so that `affected` and `redo` pass over them. No file is touched.

        Args:
            uids: The IDs of one or several products, as in the column `uid` of `uses`.

        Returns:
            The number of those products that were still tracked.

        Raises:
            NotFound: The archive has no product with one of the IDs.
        """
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
        """Write a solution, its lines or the file that was ingested, for other software to read.

        Args:
            id: A solution's ID. For the form "original", it may also be an ingested file, named as for `flag`.
            output: The file to write; for "ceres", the folder.
            form: "fits", "ecsv", "json", "ecidentify", "ceres", "pyreduce", or "original" for the file that was
                ingested. By default, the output's suffix gives the form.

        Raises:
            BadRequest: The form is unknown, or `id` is a file and the form is not "original".
            NoAnswer: The solution was rejected, or the ecidentify format cannot hold it.
            FileError: The output cannot be written or may not be replaced, or the archive has no copy of the original.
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
        """Build a line list for one setup from its accepted solutions, and find which lines are stable.

        Args:
            ids: The IDs of the solutions to learn from, in place of those that `which` selects.
            output: A CSV file to write the stable lines to, which `read_line_list` reads.

        Returns:
            A row for each line. `effective_vacuum_angstrom` is the wavelength at which this spectrograph sees it,
                `offset_m_s` is its offset from the listed one, and `stable` is true if it is stable. The detector's
                terms are learned too, and go into the table's `attrs` and the file.

        Raises:
            BadRequest: The solutions are of more than one setup.
            NoAnswer: Fewer than three accepted solutions were made with the same line list.
            FileError: The output cannot be written or may not be replaced.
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
        """Draw one solution's lines, residuals and checks on a page, and return the matplotlib figure.

        Args:
            id: The solution's ID.
            output: A .png, .pdf or .svg file to save the figure to.
            diagnostics: Draw the solver's working instead, as in the paper's figures.

        Raises:
            BadRequest: The output has another suffix.
            FileError: The output cannot be written or may not be replaced.
            CalarchiveError: matplotlib is not installed.
        """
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
        """Draw each setup's drift, temperature and pressure over time, and return the matplotlib figure.

        Args:
            output: A .png, .pdf or .svg file to save the figure to.

        Raises:
            BadRequest: More than 12 setups are selected, or the output has another suffix.
            FileError, CalarchiveError: As for `plot`.
        """
        from .plots.drift import drift_figure
        from .plots.style import saved

        tables = self.drift(which, reference=reference), self.sky_offsets(which, reference=reference)
        return saved(drift_figure(*tables), output, overwrite)

    def plot_health(self, which: Which = None, output: str | Path | None = None, *, overwrite: bool = False) -> Figure:
        """Draw each setup's figures from `health` over time, and return the matplotlib figure.

        Args:
            output: A .png, .pdf or .svg file to save the figure to.

        Raises:
            BadRequest, FileError, CalarchiveError: As for `plot_drift`.
        """
        from .plots.drift import health_figure
        from .plots.style import saved

        return saved(health_figure(self.health(which), self.sky_offsets(which)), output, overwrite)

    def upgrade(self) -> Upgrade:
        """Bring the archive up to this release's format. A SQLite file is backed up beside itself first.

        Returns:
            An `Upgrade`, with the schema's revisions `before` and `after`, the path of any `backup`, and
                `files_lacking`: the number of files that an earlier release did not keep, and that were not found.

        Raises:
            BadRequest: The archive was opened by a server's URL.
        """
        from .client.upgrading import upgrade

        return upgrade(self._backend)

    def check(self) -> list[str]:
        """Check the archive for damage, and return a message for each problem. The list is empty if it is sound.

        Raises:
            BadRequest: The archive was opened by a server's URL.
        """
        return self._backend.check()

    def keep_lines(self, *, as_rows: bool) -> int:
        """Choose how the lamps' matched lines are stored, and convert those that are there.

        Args:
            as_rows: True stores them as rows that SQL can query. False packs them, which takes less space.

        Returns:
            The number of solutions that were converted.

        Raises:
            BadRequest: The archive was opened by a server's URL.
        """
        return self._backend.keep_lines(as_rows)

    def prune(self, before: datetime | str, *, extracted: bool = False, dry_run: bool = False) -> Pruning:
        """Drop the archive's copies of old raw arcs, darks, flats and biases. Solutions and products are kept.

        Args:
            before: Drop the frames that were taken before this time. A year or a month means its start.
            extracted: Drop the files of extracted arcs too.
            dry_run: Drop nothing, and only report.

        Returns:
            A `Pruning`, with the `files`, their `size_bytes`, and the `solutions` and `products` that could then not be
                made again.

        Raises:
            BadRequest: The archive was opened by a server's URL.
        """
        from .times import as_time

        return self._backend.prune(as_time(before), extracted, dry_run)

    def copy(self, target: str | Path) -> str:
        """Copy the archive as it stands at one moment, even while others write to it.

        Args:
            target: The path of a new SQLite file, or the URL of an empty PostgreSQL database.

        Returns:
            The copy's location, without any password.

        Raises:
            ArchiveError: The file exists already, or the database is not empty.
            FileError: The file cannot be written.
            BadRequest: The archive was opened by a server's URL.
        """
        return self._backend.copy(target)

    def add_token(self, name: str, role: str) -> str:
        """Make a token for a client of the server, and return it. It cannot be read back later.

        Args:
            name: A name for the token, of 1 to 64 printable characters.
            role: "read", "ingest" or "admin". Each may do all that the one before it may.

        Raises:
            BadRequest: The name is invalid or in use, the role is unknown, or the archive was opened by a server's URL.
        """
        return self._backend.add_token(name, role)

    def tokens(self) -> pd.DataFrame:
        """Return a table of the tokens, with the columns `name`, `role`, `created_at` and `revoked_at`.

        Raises:
            BadRequest: The archive was opened by a server's URL.
        """
        return self._backend.list_tokens()

    def revoke_token(self, name: str) -> None:
        """Make every server of this archive refuse the token with this name from now on.

        Raises:
            NotFound: No token in use has that name.
            BadRequest: The archive was opened by a server's URL.
        """
        self._backend.revoke_token(name)


def local_backend(archive: Archive) -> Backend:
    """Return an archive's local backend, for serving it. Raise `BadRequest` if it was opened by a server's URL."""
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
    """Return the request for a science frame, with its profiles read. `writing.first_order` overrules `reading`'s."""
    reading = reading or ReadOptions()
    reading = replace(reading, first_order=writing.first_order) if writing and writing.first_order else reading
    return Request(reading, setup, tuple(given.one_or_many(channels)), given.own_profiles(reading))


def _setup_and_time(science: Any, setup: str | None, at: datetime | str | None) -> tuple[str, datetime]:
    """Return the setup and the UTC time. Raise `BadRequest` if either is missing, or if a frame is given too."""
    if science is not None or setup is None or at is None:
        raise BadRequest("give either a science frame, or both a setup and a time")
    return setup, as_moment(at)
