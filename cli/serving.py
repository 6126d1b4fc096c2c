"""Commands that share an archive through a server."""

import click

from ..caller import ROLES
from ..limits import Limits
from ..options import OLD_HOURS
from . import options as o
from .output import emit_frame, say
from .root import Group, open_archive


@click.command()
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    help="The address to listen on. The default allows only this computer, or a reverse proxy on it.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8000,
    show_default=True,
    help="The port to listen on. With 0, any free port is used.",
)
@click.option("--private", is_flag=True, help="Require a token for reading too. Default: anyone may read the pages.")
@o.jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Solve ingested arcs on the Dask cluster at this address.")
@click.option(
    "--max-upload",
    type=click.IntRange(1),
    default=Limits.upload_mb,
    show_default=True,
    metavar="MB",
    help="Refuse a request that is larger than this, as it is sent or unpacked.",
)
@click.option(
    "--max-time",
    type=click.FloatRange(0, 1e6, min_open=True),
    default=Limits.time_s,
    show_default=True,
    metavar="SECONDS",
    help="Stop the work on one frame after this long.",
)
@click.option(
    "--max-waiting",
    type=click.IntRange(0),
    default=Limits.waiting,
    show_default=True,
    metavar="N",
    help="How many requests may wait for a worker. Further clients are told to try again later.",
)
@click.option(
    "--max-age",
    type=o.Duration(),
    help="The pages ask for attention if a setup's last good arc is older than this: 12 (hours), 90m or 3d. "
    f"Default: the setup's policy, or {OLD_HOURS:g} hours.",
)
def serve(
    host: str,
    port: int,
    private: bool,
    jobs: int | None,
    scheduler: str | None,
    max_upload: int,
    max_time: float,
    max_waiting: int,
    max_age: float | None,
) -> None:
    """Serve the archive to browsers and to other computers.

    It starts a web server, prints its address, and runs until you press Ctrl-C. The pages show each spectrograph's
    health and its wavelength solutions. With that address as --db and a token (see 'token'), the other commands work
    from any computer. Without a token, nothing can be changed. It needs the 'web' extra.

    \b
    Examples:
      calarchive serve
      calarchive serve --private --port 8080 --db uves.db
    """
    from ..web.listening import Server
    from ..web.request_log import logging_to_stderr
    from ..web.server import create_app
    from ..workers.dispatch import all_cores

    limits = Limits(jobs=jobs or all_cores(), upload_mb=max_upload, time_s=max_time, waiting=max_waiting)
    server = Server(
        create_app(open_archive(), max_age, private=private, limits=limits, scheduler=scheduler), host, port
    )
    say(f"Serving at {server.url} until Ctrl-C.")
    with logging_to_stderr():
        server.serve_until_stopped()


@click.group(cls=Group)
def token() -> None:
    """Add, list or revoke the tokens that clients use with 'serve'.

    A token is a password for one client of the server, with a name and a role. Run these commands where the archive's
    database is, and not by the server's URL. Each has its own --help.

    \b
    Examples:
      calarchive token add south --role ingest
      calarchive token revoke south
    """


@token.command("add")
@click.argument("name")
@click.option(
    "--role",
    type=click.Choice(ROLES),
    required=True,
    help="'read' may list and calibrate, and record its uses. 'ingest' may also ingest. 'admin' may also flag, "
    "withdraw and make the other decisions.",
)
def add_token(name: str, role: str) -> None:
    """Make a token, and print it.

    NAME says whose it is, and is recorded as the author of that client's decisions. The client puts the token in
    $CALARCHIVE_TOKEN. The archive keeps only a hash, so the token cannot be shown again. The archive is created if it
    does not exist.

    \b
    Examples:
      calarchive token add south --role ingest
    """
    click.echo(open_archive().add_token(name, role))


@token.command("list")
@o.format_option
def list_tokens(form: str) -> None:
    """List the tokens' names and roles.

    Each row is one token for the server, with when it was made and when it was revoked. The tokens themselves are not
    stored, and so are not shown. Nothing is changed.

    \b
    Examples:
      calarchive token list
    """
    emit_frame(open_archive().tokens(), form)


@token.command("revoke")
@click.argument("name")
def revoke_token(name: str) -> None:
    """Stop a token from working.

    NAME is the token's name (see 'calarchive token list'). Every server of this archive refuses it from its next
    request on, and any browser that logged in with it is logged out. What the client has stored stays.

    \b
    Examples:
      calarchive token revoke south
    """
    open_archive().revoke_token(name)
    say(f"Revoked {name}.")
