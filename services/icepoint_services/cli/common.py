"""Options and output that commands share."""

import gc
import getpass
import json
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from icepoint.errors import InputError

if TYPE_CHECKING:
    from icepoint_services.plant.site import Site

ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", help="The plant's configuration.", show_default="./icepoint.toml"),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only JSON.")]


@contextmanager
def open_site(config: Path | None, *, assessed: bool = False) -> Iterator["Site"]:
    """To show verdicts, give `assessed`: with no service to do so, it first catches up on edits."""
    from icepoint_services.monitoring.assessment import refresh
    from icepoint_services.monitoring.conversion.rebuilding import rebuild_if_idle
    from icepoint_services.plant.site import Site
    from icepoint_services.storage import withdrawals

    with Site.open(config) as site:
        if withdrawals.read(site.db, pending=True):
            from icepoint_services.monitoring.conversion.imports import settle

            settle(site)  # It was interrupted.
        rebuild_if_idle(site)
        if assessed and not site.service_is_running():
            refresh(site.db, site.plant)
        yield site


@contextmanager
def few_collections() -> Iterator[None]:
    """For a brief command that makes many objects and no garbage, which Python would search for."""
    thresholds = gc.get_threshold()
    gc.set_threshold(1_000_000)
    try:
        yield
    finally:
        # This counts them all as old, or the search would only have been put off.
        gc.freeze()
        gc.unfreeze()
        gc.set_threshold(*thresholds)


def period_ms(
    site: "Site", from_time: str | None, to_time: str | None
) -> tuple[int | None, int | None]:
    """The values of --from and --to."""
    from icepoint_ingest.tables import parse_time_ms

    zone = site.config.files.timezone
    from_ms, to_ms = (None if t is None else parse_time_ms(t, zone) for t in (from_time, to_time))
    if from_ms is not None and to_ms is not None and from_ms >= to_ms:
        raise InputError("--to must be later than --from. A date means the start of that day.")
    return from_ms, to_ms


def print_json(value: object) -> None:
    # NaN is not JSON: an absent number must be None before it gets here.
    print(json.dumps(value, indent=2, allow_nan=False))


WhoOption = Annotated[
    str | None, typer.Option("--by", help="Who, for the record.", show_default="your login name")
]
YesOption = Annotated[bool, typer.Option("--yes", help="Do it without asking.")]


def confirmed(question: str, yes: bool, as_json: bool) -> bool:
    return yes or (not as_json and sys.stdin.isatty() and typer.confirm(question))


def who(given: str | None) -> str:
    try:
        return given or getpass.getuser()
    except (OSError, KeyError):  # A container's user may have no name.
        return "unknown"


def number(value: float | None, spec: str) -> str:
    return "" if value is None else format(value, spec)


def printable(text: object) -> str:
    """Text from nodes and files must not drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def print_table(columns: Mapping[str, Sequence[object]], *, words: Collection[str] = ()) -> None:
    """Plain aligned text, which a narrow terminal may wrap but never cuts a digit from.

    Columns of `words` align left, and figures right. An empty column is left out.
    """
    padded = []
    for header, values in columns.items():
        cells = [header, *("" if value is None else printable(value) for value in values)]
        if any(cells[1:]):
            pad = str.ljust if header in words else str.rjust
            width = max(map(len, cells))
            padded.append([pad(cell, width) for cell in cells])
    for row in zip(*padded, strict=True):
        print("  ".join(row).rstrip())


def print_records(records: Sequence[Mapping[str, object]], *keys: str) -> None:
    print_table({key: [record[key] for record in records] for key in keys}, words=keys)
