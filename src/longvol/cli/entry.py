"""Where the command line starts."""

import sys
from collections.abc import Sequence
from contextlib import nullcontext

from longvol.cli.exits import plain_endings
from longvol.cli.process import whole_process


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        with whole_process() if arguments is None else nullcontext(), plain_endings():
            # Imported here, so that Ctrl-C while Typer loads ends like any other.
            from longvol.cli.app import application

            application(words)(words, prog_name="longvol")
    except SystemExit as ending:
        return int(ending.code or 0)
    return 0
