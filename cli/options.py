"""Options that several commands share. Each group reaches its command as one object."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from ..options import KINDS, STATUSES, ReadOptions, Rules, Settings

Command = Callable[..., None]
Decorator = Callable[[Command], Command]
# Whether a file can be read is the library's to say, so that one bad path does not stop the rest.
PATH = click.Path(path_type=Path, readable=False)
MEDIUM = click.Choice(["vacuum", "air"], case_sensitive=False)
HOURS_PER = {"s": 1 / 3600, "m": 1 / 60, "h": 1.0, "d": 24.0}

format_option = click.option("--format", "form", type=click.Choice(["table", "json", "csv"]), default="table")
medium_option = click.option("--medium", type=MEDIUM, default="vacuum", show_default=True, help="Of the output.")
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
plot_option = click.option("--plot", type=PATH, metavar="FILE", help="Also draw it, as .png, .pdf or .svg.")
jobs_option = click.option("--jobs", "-j", type=click.IntRange(1), help="Processes to use. Default: one for each core.")
ids_argument = click.argument("ids", nargs=-1, required=True, type=int)
id_argument = click.argument("id", type=int)


def output_option(description: str, required: bool = True) -> Decorator:
    return click.option("--output", "-o", type=PATH, required=required, help=description)


def _group(name: str, build: Callable[..., Any], *options: click.Option) -> Decorator:
    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathered(**values: Any) -> None:
            own = {str(option.name): values.pop(str(option.name)) for option in options}
            command(**values, **{name: build(**own)})

        vars(gathered)["__click_params__"] = [*getattr(command, "__click_params__", []), *reversed(options)]
        return gathered

    return decorate


class Duration(click.ParamType):
    name = "hours"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip().lower()
        try:
            hours = float(text[:-1]) * HOURS_PER[text[-1]] if text[-1:] in HOURS_PER else float(text)
        except ValueError:
            hours = -1
        if not 0 <= hours < 1e9:
            self.fail(f"{value!r} is not a length of time; write it as 12 (hours), 90m or 3d", param, ctx)
        return hours


def _settings(lines: tuple[Path, ...], **values: Any) -> Settings:
    about = {name.removeprefix("lines_"): values.pop(name) for name in ("lines_medium", "lines_unit", "lines_column")}
    given = {name: value for name, value in about.items() if value is not None}
    if not lines:
        if given:
            raise click.UsageError(f"--lines-{next(iter(given))} describes a list, but --lines names none")
        return Settings(**values)
    from ..reading.tables.linelist import read_line_list
    from ..solver.lamps.linelist import LineList, merged

    lists = [LineList.thar() if str(each) == "built-in" else read_line_list(each, **given) for each in lines]
    try:
        return Settings(lines=merged(lists), **values)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def named_solutions(archive: Any, ids: tuple[int, ...], which: Any) -> list[int]:
    if bool(ids) == (which != type(which)()):
        raise click.UsageError("give either IDs or filters such as --setup")
    return list(ids) or archive.solutions(which).id.tolist()


def _filter(**values: Any) -> Any:
    from ..store.solutions.listing import Filter

    return Filter(**values)


_PROFILES = click.Option(
    ["--profile", "profiles"], type=PATH, multiple=True, help="A TOML profile, or a folder of them."
)
_READING = (
    click.Option(["--instrument"], help="The instrument's name, where the header has none."),
    click.Option(["--observed-at"], metavar="TIME", help="Mid-exposure in UTC, where the header has no time."),
    click.Option(["--hdu"], metavar="HDU[:COLUMN|:PLANE]", help="Where the flux is, if that is in doubt."),
    _PROFILES,
)
profile_options = _group("reading", ReadOptions, _PROFILES)
refiling_options = _group(
    "reading",
    ReadOptions,
    click.Option(["--instrument"], help="The right instrument, whatever the header says."),
    click.Option(["--observed-at"], metavar="TIME", help="The right mid-exposure in UTC, whatever the header says."),
    *_READING[2:],
)
science_options = _group(
    "reading",
    ReadOptions,
    *_READING,
    click.Option(["--mirrored"], is_flag=True, help="The frame's pixels run the other way from the arc's."),
    click.Option(["--rows-reversed"], is_flag=True, help="The frame's rows run the other way from the arc's."),
    click.Option(
        ["--first-order"], type=click.IntRange(1), help="The order of the first row, if the rows differ from the arc's."
    ),
)
arc_reading_options = _group(
    "reading",
    ReadOptions,
    *_READING,
    click.Option(["--as-arc"], is_flag=True, help="Treat the file as an arc, even if its header says it is not."),
    click.Option(
        ["--as", "treat_as"], type=click.Choice(KINDS), help="Say what the files are, if they were sorted wrongly."
    ),
)
settings_options = _group(
    "settings",
    _settings,
    click.Option(
        ["--lines"], type=PATH, multiple=True, help="Line lists, in place of the built-in lamps ('built-in' is ThAr)."
    ),
    click.Option(["--lamp"], help="A built-in lamp, which calarchive lamps lists. Default: it is found."),
    click.Option(["--lines-medium"], type=MEDIUM, help="Of that list, unless its header says."),
    click.Option(["--lines-unit"], type=click.Choice(["angstrom", "nm", "um"]), help="If that is in doubt."),
    click.Option(["--lines-column"], metavar="NAME|N", help="Its wavelengths' column, if that is in doubt."),
    click.Option(
        ["--comb"], type=(float, float), metavar="REPETITION OFFSET", help="A laser comb's frequencies, in GHz."
    ),
    click.Option(["--etalon"], is_flag=True, help="The frame is of an etalon."),
    click.Option(
        ["--start-from"], metavar="FILE|own", help="Rough wavelengths for a comb or an etalon. Default: the archive's."
    ),
    click.Option(["--m0"], type=int, help="The order number of the reddest row. Seldom needed."),
    click.Option(["--degrees"], type=(int, int), metavar="PIXEL ORDER", help="Fix the polynomial's degrees."),
)
_RANGE = (
    click.Option(["--setup"], help="A setup's name, a part of one, or a pattern with *."),
    click.Option(["--since"], metavar="TIME", help="From this time on, in UTC."),
    click.Option(["--until"], metavar="TIME", help="Up to this time; a bare date includes all of that day."),
    click.Option(["--status"], type=click.Choice(STATUSES)),
)
filter_options = _group("which", _filter, *_RANGE)
list_options = _group(
    "which", _filter, *_RANGE, click.Option(["--superseded"], is_flag=True, help="Also those that were solved again.")
)
rules_options = _group(
    "rules",
    Rules,
    click.Option(
        ["--max-age", "max_age_hours"], type=Duration(), help="The furthest that the arc may be: 12, 90m, 3d."
    ),
    click.Option(["--before"], is_flag=True, help="Only arcs taken before the frame."),
    click.Option(["--interpolate"], is_flag=True, help="Between the arcs on either side, within an epoch."),
    click.Option(["--as-of"], metavar="TIME", help="Answer as the archive would have then."),
    click.Option(
        ["--no-simultaneous", "simultaneous"],
        is_flag=True,
        flag_value=False,
        default=True,
        help="Ignore a lamp in a second fibre.",
    ),
    click.Option(
        ["--zero-point"],
        type=click.Choice(["arc", "sky"]),
        default="arc",
        show_default=True,
        help="With 'sky', shift the wavelengths so that the air's lines in the frame are at rest.",
    ),
    click.Option(["--force"], is_flag=True, help="Use the arc even if the frame contradicts it. That is recorded."),
)
channel_option = click.option("--channel", "channels", multiple=True, help="Only this channel of the frame.")
