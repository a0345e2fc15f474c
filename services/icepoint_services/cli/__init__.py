"""The `icepoint` command.

Command modules import numpy, polars and the rest inside their functions, so that `--help` and
`convert` start quickly.
"""

import atexit
import errno
import gc
import io
import os
import sys
from typing import Annotated, NoReturn

import typer

from icepoint.errors import InputError
from icepoint_services.cli import (
    alerts,
    checks,
    corrections,
    dashboards,
    files,
    nodes,
    operations,
    reports,
    review,
    service,
    simulating,
    thermometry,
    users,
)
from icepoint_services.cli.footprint import limit_libraries, require_processor
from icepoint_services.cli.help import Commands

app = typer.Typer(
    cls=Commands,
    help="Plant-wide monitoring for resistance thermometers.",
    no_args_is_help=True,
    add_completion=False,
    # Tracebacks with local variables could show a password.
    pretty_exceptions_enable=False,
)
for module in (service, simulating, alerts, checks, files, nodes, thermometry, reports, dashboards):
    app.add_typer(module.commands)
app.add_typer(review.commands)
app.add_typer(operations.commands)
app.add_typer(corrections.commands)
app.add_typer(users.commands)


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


def _run() -> None:
    try:
        app()
    except (InputError, OSError):
        raise
    except Exception as error:
        from icepoint_services.storage.database import as_damage

        if damaged := as_damage(error):
            raise damaged from None
        raise
    except SystemExit as stop:
        # Typer answers a closed pipe with status 1, which here means a verdict of fail.
        if isinstance(stop.__context__, BrokenPipeError):
            raise stop.__context__ from None
        if sys.stdout:
            sys.stdout.flush()
        raise


def _abandon_output(status: int) -> NoReturn:
    # Python would try to flush it once more on its way out, and complain.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.exit(status)


def main() -> None:
    limit_libraries()
    # Or Python would search all that it holds for garbage, and then end.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal has ° and Ω.
    try:
        require_processor()
        _run()
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        _abandon_output(141)  # As a shell reports SIGPIPE.
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.filename is None and error.errno == errno.ENOSPC:
            print("The disk is full, so the output is cut short. Free some space.", file=sys.stderr)
            _abandon_output(2)
        if error.filename is None:
            raise
        cure = "Check the path, its permissions and the free space."
        print(f"Cannot use {error.filename}: {error.strerror}. {cure}", file=sys.stderr)
        sys.exit(2)
