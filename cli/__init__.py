"""The command line: parse, call the library, format. Heavy imports happen inside the commands that need them."""

import os

from . import decisions, history, ingest, products, query, upkeep
from .root import cli

for module in (ingest, query, history, decisions, products, upkeep):
    for command in module.COMMANDS:
        cli.add_command(command)


def main() -> None:
    # Set before numpy loads, and inherited by the workers: idle BLAS threads cost start-up time and take cores.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    cli(prog_name="calarchive")
