"""`import` and `export`."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from icepoint.errors import InputError, suggest
from icepoint.times import format_time
from icepoint_services.cli import table_options as flags
from icepoint_services.cli.common import (
    ConfigOption,
    JsonOption,
    WhoOption,
    open_site,
    print_json,
    who,
)
from icepoint_services.cli.footprint import tune_for_import

if TYPE_CHECKING:
    from icepoint.plant import Plant
    from icepoint_services.tools.exchange.importing import Account

commands = typer.Typer()


@commands.command("import")
def import_file(
    file: Annotated[Path, typer.Argument(help="A logger's file: CSV, TSV, xlsx or Parquet.")],
    column: flags.LogColumnOption = None,
    unit: flags.UnitOption = None,
    timezone: flags.TimezoneOption = None,
    start: flags.StartOption = None,
    time_format: flags.TimeFormatOption = None,
    sentinel: flags.SentinelOption = None,
    good_quality: flags.GoodQualityOption = None,
    date_order: flags.DateOrderOption = None,
    repeated_hour: flags.RepeatedHourOption = None,
    decimal: flags.DecimalOption = None,
    encoding: flags.EncodingOption = None,
    sheet: flags.SheetOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Read it, and store nothing.")] = False,
    by: WhoOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Send a log, or a historian's export, through the pipeline, checks included."""
    tune_for_import()
    from icepoint_services.config import load_config
    from icepoint_services.config.progress import Progress
    from icepoint_services.plant.loading import load_plant
    from icepoint_services.tools.exchange.importing import import_log, rehearse
    from icepoint_services.tools.upkeep.withdrawing import brings_back

    settings = load_config(config)
    plant = load_plant(settings)
    reading = date_order, decimal, encoding, sheet, column, repeated_hour, time_format
    options = flags.table_options(timezone or settings.files.timezone, *reading)
    log = flags.open_log(file, options, plant, unit, start, sentinel, good_quality)
    with Progress("Checking the file") as progress:
        log.check(progress)
    if dry_run:
        account = rehearse(log, plant)
    else:
        with open_site(config) as site:
            try:
                account = import_log(log, site, who(by))
                if account.stored and account.first_ms and account.last_ms:
                    account.warnings += brings_back(
                        site, account.sensors, account.first_ms, account.last_ms
                    )
            except KeyboardInterrupt:
                cure = "Import it again to finish: nothing is stored twice."
                print(f"Stopped part of the way through {file.name}. {cure}", file=sys.stderr)
                raise
    if as_json:
        print_json(account.to_json())
    else:
        print("\n".join(_describe(account, plant)))


def _describe(account: "Account", plant: "Plant") -> Iterator[str]:
    from icepoint_ingest.tables.options import listed
    from icepoint_services.tools.exchange.importing import SHOWN

    if account.stored is None:
        counts = f"{account.readings:,} to store or find stored, {account.set_aside:,} to set aside"
        yield f"{account.file}: {counts}. This was a dry run: nothing was stored."
    else:
        counts = f"{account.stored:,} stored, {account.duplicate:,} duplicate"
        yield f"{account.file}: {counts}, {account.set_aside:,} set aside."
    if account.first_ms and account.last_ms:
        span = f"{format_time(account.first_ms)} to {format_time(account.last_ms)}"
        yield f"{len(account.sensors):,} sensor{'s' * (len(account.sensors) > 1)}, from {span}."
    if account.left_out:
        yield f"Columns left out: {listed(account.left_out)}. --column NAME=SENSOR takes one in."
    for warning in account.warnings:
        yield f"Warning: {warning}"
    if account.unknown:
        again = "" if account.stored is None else ", and run `icepoint reprocess`"
        yield f"\nNot in the instrument list (add them{again}, or give --column NAME=SENSOR):"
        for name, count in account.unknown.most_common(SHOWN):
            yield f"  {name!r}: {count:,} reading{'s' * (count > 1)}.{suggest(name, plant.index)}"
        if len(account.unknown) > SHOWN:
            yield f"  and {len(account.unknown) - SHOWN:,} more."
    if account.faults:
        yield "\nThe first bad rows:"
        for fault in account.faults:
            column = f", column {fault.column}" if fault.column else ""
            yield f"  line {fault.row}{column}: {fault.message}"


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"
    XLSX = "xlsx"


class Rollup(StrEnum):
    HOURLY = "hourly"
    DAILY = "daily"


@commands.command()
def export(
    sensor: Annotated[
        list[str] | None, typer.Option(metavar="TAG", help="Only this sensor. May be repeated.")
    ] = None,
    from_time: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="From this time or date on.")
    ] = None,
    to_time: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Up to, but not including, this.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Of --from and --to. The output is in UTC.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The file to write.", show_default="standard output")
    ] = None,
    file_format: Annotated[
        Format | None, typer.Option("--format", help="If the suffix of --out does not say.")
    ] = None,
    rollup: Annotated[Rollup | None, typer.Option(help="Summaries in place of readings.")] = None,
    as_found: Annotated[
        bool, typer.Option("--as-found", help="Add each temperature as it was first reported.")
    ] = False,
    withdrawn: Annotated[
        bool, typer.Option("--withdrawn", help="The readings that were withdrawn instead.")
    ] = False,
    config: ConfigOption = None,
) -> None:
    """Write history as CSV, Parquet or xlsx."""
    from icepoint_ingest.tables import parse_time_ms
    from icepoint_services.storage.integrity import require_files
    from icepoint_services.tools.exchange import exports, writers

    file_format = _choose_format(out, file_format)
    if rollup and (as_found or withdrawn):
        raise InputError(
            "Only readings have an as-found value, or are withdrawn. Leave out --rollup."
        )
    with open_site(config) as site:
        for own in (site.config.sensors, site.config.calibrations):
            names = own, own.with_suffix(".csv"), own.with_suffix(".xlsx")
            if out and out.resolve() in {name.resolve() for name in names}:
                raise InputError(f"{out} is a name of the plant's own files. Choose another --out.")
        zone = timezone or site.config.files.timezone
        from_ms = None if from_time is None else parse_time_ms(from_time, zone)
        to_ms = None if to_time is None else parse_time_ms(to_time, zone)
        if from_ms is not None and to_ms is not None and from_ms >= to_ms:
            raise InputError("--to must be later than --from. A date means the start of that day.")
        sensor = sensor and [exports.known_tag(site, tag) for tag in sensor]
        if rollup:
            frames = exports.rollup_frames(site, rollup.value, sensor, from_ms, to_ms)
        else:
            frames = exports.reading_frames(
                site, sensor, from_ms, to_ms, as_found=as_found, withdrawn=withdrawn
            )
        if out is None:
            sys.stdout.buffer.writelines(writers.csv_chunks(frames))
        else:
            count = writers.write_file(frames, out, file_format)
            print(f"Wrote {count:,} row{'s' * (count != 1)} to {out}.", file=sys.stderr)
        if not rollup:
            require_files(
                site.history,
                from_ms,
                to_ms,
                "The export has all the other readings.",
                withdrawn=withdrawn,
            )


def _choose_format(out: Path | None, given: Format | None) -> Format:
    if out is None:
        if given not in (None, Format.CSV):
            raise InputError(f"Only CSV goes to standard output. Give --out history.{given}.")
        return Format.CSV
    try:
        return given or Format(out.suffix.lower().removeprefix("."))
    except ValueError:
        raise InputError(
            f"End --out with .csv, .parquet or .xlsx, or give --format: {out} has no such end."
        ) from None
