"""The command line: parse, call the library, format. Heavy imports happen inside the commands that need them."""

import gc
import os

from ..workers.memory import keep_freed_memory
from . import decisions, demo, health, history, ingest, products, query, serving, upkeep, uses
from .root import cli

cli.add_section("Commands to get started", demo.demo, query.inspect)
cli.add_section("Commands to solve arcs", ingest.ingest, ingest.solve, ingest.resolve, query.lamps, products.linelist)
cli.add_section(
    "Commands to calibrate science frames", products.apply, history.best, uses.affected, uses.redo, uses.uses
)
cli.add_section(
    "Commands to look at solutions", query.list_solutions, query.show, query.lines, products.plot, products.export
)
cli.add_section("Commands to watch the spectrograph", *health.COMMANDS, history.drift)
cli.add_section("Commands to correct the archive", *decisions.COMMANDS)
cli.add_section("Commands to maintain and share the archive", upkeep.db, serving.serve, serving.token)


def main() -> None:
    """Run the command line, after tuning BLAS threads, garbage collection and memory allocation for it."""
    # Set before numpy loads, and inherited by the workers: idle BLAS threads cost start-up time and take cores.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Loading the libraries makes many objects and little garbage; searching them, now and at exit, costs a fifth of a
    # short command.
    gc.set_threshold(200_000)
    keep_freed_memory()
    try:
        cli(prog_name="calarchive")
    finally:
        gc.freeze()
