"""Options that several commands share. Each group reaches its command as one object."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from ..errors import BadRequest
from ..options import KINDS, STATUSES, ReadOptions, Rules, Settings
from ..reading.patterns import is_pattern, matching
from ..times import as_hours, as_moment

Command = Callable[..., None]
Decorator = Callable[[Command], Command]
# Whether a file can be read is the library's to say, so that one bad path does not stop the rest.
PATH = click.Path(path_type=Path, readable=False)
MEDIUM = click.Choice(["vacuum", "air"], case_sensitive=False)
SETUP_HELP = "Only this setup (an instrument in one configuration). Give its name, a part of it, or a pattern with *."

format_option = click.option(
    "--format",
    "form",
    type=click.Choice(["table", "json", "csv"]),
    default="table",
    show_default=True,
    help="How to print the results. JSON and CSV have every column and digit.",
)
medium_option = click.option(
    "--medium", type=MEDIUM, default="vacuum", show_default=True, help="Give the wavelengths in vacuum or in air."
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace the output file if it exists.")
plot_option = click.option("--plot", type=PATH, metavar="FILE", help="Also save a plot, as a .png, .pdf or .svg file.")
jobs_option = click.option(
    "--jobs", "-j", type=click.IntRange(1), metavar="N", help="How many processes to use. Default: one for each core."
)
id_argument = click.argument("id", type=int)


def _expanded(context: click.Context, parameter: click.Parameter, given: tuple[Path, ...]) -> tuple[Path, ...]:
    """Return the given paths with each glob pattern replaced by its matches (a click callback).

    A pattern that matches nothing stays, to be reported like any missing file while the others are still read.
    """
    return tuple(each for path in given for each in (is_pattern(path) and matching(path)) or [path])


def one_file(context: click.Context, parameter: click.Parameter, given: str | Path | None) -> str | Path | None:
    """Return the one file that a glob pattern matches, or else the value unchanged (a click callback).

    Raises `click.BadParameter` if the pattern matches several files.
    """
    found = matching(Path(given)) if given and is_pattern(Path(given)) else []
    if len(found) > 1:
        raise click.BadParameter(f"{given} matches {len(found)} files, such as {found[0]} and {found[1]}; name one")
    return given if not found else str(found[0]) if isinstance(given, str) else found[0]


def files_argument(name: str, required: bool = True) -> Decorator:
    """Return a decorator that adds a click argument for any number of paths, with glob patterns expanded."""
    return click.argument(name, nargs=-1, required=required, type=PATH, callback=_expanded)


def frames_argument(required: bool) -> Decorator:
    """Return a decorator that adds the click argument `ids`, for solution IDs or calibration files.

    Glob patterns are expanded. The values stay text, for the library to tell IDs from files.
    """

    def expanded(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
        found = ([*map(str, matching(Path(word)))] if is_pattern(Path(word)) else [] for word in given)
        return tuple(each for word, own in zip(given, found, strict=True) for each in own or [word])

    return click.argument(
        "ids", metavar="ID|FILE..." if required else "[ID|FILE]...", nargs=-1, required=required, callback=expanded
    )


def output_option(description: str, required: bool = True) -> Decorator:
    """Return a decorator that adds the option --output (-o), with `description` as its help."""
    return click.option("--output", "-o", type=PATH, required=required, help=description)


def _group(name: str, build: Callable[..., Any], *options: click.Option) -> Decorator:
    """Return a decorator that adds `options` to a command, and passes it `build(**their_values)` as `name`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathered(**values: Any) -> None:
            own = {str(option.name): values.pop(str(option.name)) for option in options}
            command(**values, **{name: build(**own)})

        vars(gathered)["__click_params__"] = [*getattr(command, "__click_params__", []), *reversed(options)]
        return gathered

    return decorate


class Duration(click.ParamType):
    """A click parameter type that converts a duration such as 12, 90m or 3d to hours."""

    name = "hours"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        """Return the duration in hours, or fail with a usage error."""
        try:
            return as_hours(str(value))
        except BadRequest as error:
            self.fail(str(error), param, ctx)


class Moment(click.ParamType):
    """A click parameter type for one point in time. A year or a month alone is refused."""

    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        """Return the time as text, for the library to read, or fail with a usage error if it is not valid."""
        try:
            as_moment(value)
        except BadRequest as error:
            self.fail(str(error), param, ctx)
        return str(value)


def _settings(lines: tuple[Path, ...], **values: Any) -> Settings:
    """Return the `Settings` for the solver's options, after reading and merging any --lines lists."""
    about = {name.removeprefix("lines_"): values.pop(name) for name in ("lines_medium", "lines_unit", "lines_column")}
    given = {name: value for name, value in about.items() if value is not None}
    if not lines:
        if given:
            raise click.UsageError(f"--lines-{next(iter(given))} describes a line list; name that list with --lines")
        return Settings(**values)
    from ..reading.tables.linelist import read_line_list
    from ..solver.lamps.linelist import LineList, merged

    lists = [LineList.thar() if str(each) == "built-in" else read_line_list(each, **given) for each in lines]
    try:
        return Settings(lines=merged(lists), **values)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def named_solutions(archive: Any, ids: tuple[Any, ...], which: Any) -> list[Any]:
    """Return `ids`, or else the IDs of the solutions that the filter `which` selects.

    Raises `click.UsageError` if both or neither are given.
    """
    if bool(ids) == (which != type(which)()):
        raise click.UsageError(
            "give either IDs or filters such as --setup, but not both; calarchive list shows the IDs"
        )
    return list(ids) or archive.solutions(which).id.tolist()


def _filter(**values: Any) -> Any:
    from ..store.solutions.listing import Filter

    return Filter(**values)


def _option(*names: str, help: str, **settings: Any) -> click.Option:
    return click.Option(names, help=help, **settings)


_PROFILES = _option(
    "--profile",
    "profiles",
    type=PATH,
    multiple=True,
    callback=_expanded,
    help="An instrument profile (a TOML file that says how to read its files), or a folder of them. May be repeated.",
)
_HDU = _option(
    "--hdu",
    metavar="HDU[:COLUMN|:PLANE]",
    help="The FITS extension that holds the flux, if several could. For example: 2, SCI or SPECBOX:FLUX.",
)
_READING = (
    _option("--instrument", metavar="NAME", help="The instrument's name. Used only if the header has none."),
    _option("--observed-at", type=Moment(), help="The time of mid-exposure, in UTC. Used only if the header has none."),
    _HDU,
    _PROFILES,
)
profile_options = _group("reading", ReadOptions, _PROFILES)
refiling_options = _group(
    "reading",
    ReadOptions,
    _option("--instrument", metavar="NAME", help="The correct instrument name. It overrides the header."),
    _option("--observed-at", type=Moment(), help="The correct time of mid-exposure, in UTC. It overrides the header."),
    _HDU,
    _PROFILES,
)
science_options = _group(
    "reading",
    ReadOptions,
    *_READING,
    _option("--mirrored", is_flag=True, help="The science frame's pixels run in the opposite direction to the arc's."),
    _option("--rows-reversed", is_flag=True, help="The science frame's rows are in the opposite order to the arc's."),
    _option(
        "--first-order",
        type=click.IntRange(1),
        metavar="N",
        help="The echelle order number of the science frame's first row, if it holds other orders than the arc.",
    ),
)
arc_reading_options = _group(
    "reading",
    ReadOptions,
    *_READING,
    _option(
        "--as-arc",
        is_flag=True,
        help="Treat the file as an arc, even if its header says it is not. The same as --as arc.",
    ),
    _option(
        "--as",
        "treat_as",
        type=click.Choice(KINDS),
        help="Treat the files as this kind of frame, if calarchive took them for another kind.",
    ),
)
settings_options = _group(
    "settings",
    _settings,
    _option(
        "--lines",
        type=PATH,
        multiple=True,
        callback=_expanded,
        help="Use your own line list (a text table of the lamp's wavelengths) in place of the built-in lists. "
        "May be repeated; the name 'built-in' adds the built-in ThAr list.",
    ),
    _option(
        "--lamp",
        metavar="NAME",
        help="Try only this built-in lamp, such as ThAr (see 'calarchive lamps'). Default: the lamp is detected.",
    ),
    _option(
        "--lines-medium",
        type=MEDIUM,
        help="Whether the --lines list is in vacuum or in air. Needed unless the list says so itself.",
    ),
    _option(
        "--lines-unit",
        type=click.Choice(["angstrom", "nm", "um"]),
        help="The unit of the --lines list, if it cannot be detected.",
    ),
    _option(
        "--lines-column",
        metavar="NAME|N",
        help="The column of the --lines list that holds the wavelengths: its name, or its number from 1.",
    ),
    _option(
        "--comb",
        type=(float, float),
        metavar="REPETITION OFFSET",
        help="The frame shows a laser frequency comb, with this repetition rate and offset frequency in GHz.",
    ),
    _option("--etalon", is_flag=True, help="The frame shows a Fabry-Perot etalon."),
    _option(
        "--start-from",
        metavar="FILE|own",
        callback=one_file,
        help="Approximate wavelengths for a comb or an etalon: a FITS file, or 'own' for those in the frame's own "
        "file. Default: the nearest lamp solution in the archive.",
    ),
    _option(
        "--m0", type=int, metavar="N", help="The echelle order number of the reddest row. Default: it is detected."
    ),
    _option(
        "--degrees",
        type=(int, int),
        metavar="PIXEL ORDER",
        help="The degrees of the fitted polynomial, along and across the orders. Default: chosen from the data.",
    ),
)
_RANGE = (
    _option("--setup", metavar="NAME", help=SETUP_HELP),
    _option(
        "--since",
        metavar="TIME",
        help="Only frames taken at or after this time (UTC): 2024, 2024-03, 2024-03-31, 2024-03-31T02:15, or an MJD.",
    ),
    _option(
        "--until",
        metavar="TIME",
        help="Only frames taken up to this time. A year, a month or a day includes all of it.",
    ),
    _option(
        "--status",
        type=click.Choice(STATUSES),
        help="Only solutions with this status: accepted (in use), suspect (unlike the arcs before and after it), "
        "rejected (failed its quality checks) or flagged (marked as bad by a person).",
    ),
)
product_options = _group(
    "which",
    _filter,
    _RANGE[0],
    _option("--since", metavar="TIME", help="Only science frames taken at or after this time (UTC), such as 2024-03."),
    _option("--until", metavar="TIME", help="Only science frames taken up to this time."),
)
min_change_option = click.option(
    "--min-change",
    "min_change_m_s",
    type=click.FloatRange(0),
    metavar="M_S",
    help="Only files whose wavelengths would change by at least this many m/s, or whose flux would change.",
)
filter_options = _group("which", _filter, *_RANGE)
list_options = _group(
    "which",
    _filter,
    *_RANGE,
    _option("--superseded", is_flag=True, help="Also list old solutions that were replaced or withdrawn."),
)
rules_options = _group(
    "rules",
    Rules,
    _option(
        "--max-age",
        "max_age_hours",
        type=Duration(),
        help="Use only arcs taken within this time of the science frame: 12 (hours), 90m, 3d or none. "
        "Default: the setup's policy, or no limit.",
    ),
    _option(
        "--before/--no-before",
        default=None,
        help="Use only arcs taken before the science frame. Default: the setup's policy, or no.",
    ),
    _option(
        "--interpolate/--no-interpolate",
        default=None,
        help="Interpolate between the arcs before and after the frame, unless the spectrograph jumped between them. "
        "Default: the setup's policy, or no.",
    ),
    _option(
        "--as-of",
        type=Moment(),
        help="Use only what the archive held at this time (UTC), to reproduce an earlier result.",
    ),
    _option(
        "--no-simultaneous",
        "simultaneous",
        is_flag=True,
        flag_value=False,
        default=True,
        help="Do not correct for the drift shown by a lamp, an etalon or a comb in the frame's second fibre.",
    ),
    _option(
        "--zero-point",
        type=click.Choice(["arc", "sky"]),
        default="arc",
        show_default=True,
        help="'arc' keeps the arc's wavelengths. 'sky' shifts them so that the telluric (atmospheric) lines in the "
        "science frame are at rest, and refuses a frame that shows none.",
    ),
    _option(
        "--force",
        is_flag=True,
        help="Use the arc even if the checks show that it does not fit the science frame. The result says so.",
    ),
)
channel_option = click.option(
    "--channel",
    "channels",
    multiple=True,
    metavar="NAME",
    help="Only this channel (a chip or a fibre; 'calarchive inspect' shows the names). May be repeated.",
)
