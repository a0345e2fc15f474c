"""The `icepoint` command.

Command modules import numpy, polars and the rest inside their functions, so that `--help` and
`convert` start quickly.
"""

import io
import os
import sys
from typing import Annotated

import typer

from icepoint.errors import InputError
from icepoint_services.cli import (
    alerts,
    checks,
    dashboards,
    demo,
    files,
    nodes,
    operations,
    reports,
    service,
    thermometry,
)

app = typer.Typer(
    help="Plant-wide monitoring for resistance thermometers.",
    no_args_is_help=True,
    add_completion=False,
    # Tracebacks with local variables could show a password.
    pretty_exceptions_enable=False,
)
for module in (service, demo, alerts, checks, files, nodes, thermometry, reports, dashboards):
    app.add_typer(module.commands)
app.add_typer(operations.commands)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("icepoint"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


def main() -> None:
    # Both would start a thread for each core, which costs memory and gains nothing on our batches.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("POLARS_MAX_THREADS", "2")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal has ° and Ω.
    try:
        app()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.filename is None:
            raise
        cure = "Check the path, its permissions and the free space."
        print(f"Cannot use {error.filename}: {error.strerror}. {cure}", file=sys.stderr)
        sys.exit(2)
