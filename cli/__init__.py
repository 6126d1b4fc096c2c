"""The command line: parse, call the library, format. Heavy imports happen inside the commands that need them."""

import gc
import os

from . import decisions, demo, health, history, ingest, products, query, upkeep
from .root import cli

for module in (demo, ingest, query, health, history, decisions, products, upkeep):
    for command in module.COMMANDS:
        cli.add_command(command)


def main() -> None:
    # Set before numpy loads, and inherited by the workers: idle BLAS threads cost start-up time and take cores.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Loading the libraries makes many objects and little garbage; searching them, now and at exit, costs a fifth of a
    # short command.
    gc.set_threshold(200_000)
    try:
        cli(prog_name="calarchive")
    finally:
        gc.freeze()
