"""`demo` and `replay`: the commands that stand in for nodes."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from icepoint.errors import InputError
from icepoint.times import SECOND_MS, parse_duration_ms
from icepoint_services.cli import table_options as flags
from icepoint_services.cli.common import ConfigOption, printable

commands = typer.Typer()


@commands.command()
def demo(
    duration: Annotated[
        str | None, typer.Option(help="Stop after this long, such as 30s.", show_default="Ctrl-C")
    ] = None,
    influxdb: Annotated[str | None, typer.Option(metavar="URL", help="Write there too.")] = None,
    bucket: Annotated[str, typer.Option(help="The demo's own bucket.")] = "icepoint_demo",
    port: Annotated[
        int | None, typer.Option(help="Of the web page.", show_default="8137, or a free one")
    ] = None,
    folder: Annotated[Path | None, typer.Option(help="Keep the plant in this new folder.")] = None,
) -> None:
    """Show a simulated plant with five months of history, and a few things going wrong."""
    import logging
    import tempfile

    from icepoint_ingest.simulation.plant import HISTORY_DAYS, SimulatedPlant
    from icepoint_services.cli.demo.folder import fill_history, write_folder
    from icepoint_services.cli.demo.live import show
    from icepoint_services.config.clock import now_ms
    from icepoint_services.plant.loading import load_plant
    from icepoint_services.plant.site import Site
    from icepoint_services.running.logs import log_to_stderr
    from icepoint_services.running.service import run_until_signalled

    duration_s = None if duration is None else parse_duration_ms(duration) / SECOND_MS
    log_to_stderr(logging.ERROR)
    simulated = SimulatedPlant(now_ms())
    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory("-icepoint-demo")))
        config = write_folder(folder, simulated, port, influxdb, bucket)
        print(f"Simulating {HISTORY_DAYS} days of history...", flush=True)
        fill_history(config, simulated)
        print(f"Web page:  http://{config.web.listen}")
        print(f"Commands:  icepoint alerts --config {folder / 'icepoint.toml'}")
        if influxdb:
            print(f"InfluxDB:  {config.influxdb.base_url}, bucket {bucket}")
        print("Ctrl-C ends the demo.\n", flush=True)
        site = stack.enter_context(Site.of(config, load_plant(config)))
        problem = run_until_signalled(lambda stop: show(site, simulated, duration_s, stop))
    if problem:
        raise InputError(f"The run did not reach InfluxDB at {config.influxdb.base_url}.")


@commands.command()
def replay(
    file: Annotated[Path, typer.Argument(help="A log, as for `import`.")],
    rate: Annotated[float, typer.Option(min=0.001, help="Readings a second.")] = 20_000,
    per_message: Annotated[
        int, typer.Option(min=1, max=10_000, help="The most readings in one message.")
    ] = 100,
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
    config: ConfigOption = None,
) -> None:
    """Publish a log to the broker, as nodes would, with the readings' own times."""
    import asyncio

    import polars as pl

    from icepoint_ingest.mqtt.client import connect
    from icepoint_ingest.mqtt.connection import BrokerUnavailable
    from icepoint_ingest.simulation.replay import replay as publish_all
    from icepoint_services.config import load_config
    from icepoint_services.plant.loading import load_plant

    settings = load_config(config)
    plant = load_plant(settings) if settings.sensors.exists() else None
    reading = date_order, decimal, encoding, sheet, column, repeated_hour, time_format
    options = flags.table_options(timezone or settings.files.timezone, *reading)
    log = flags.open_log(file, options, plant, unit, start, sentinel, good_quality)
    log.check()
    for warning in log.warnings:
        print(printable(warning), file=sys.stderr)
    # An instance that serves some areas listens only under their names.
    areas = {each.tag: each.area for each in plant.sensors} if plant and settings.areas else {}
    skipped = 0

    def frames() -> Iterator[pl.DataFrame]:
        nonlocal skipped
        for batch in log.batches():
            for row in batch.bad_rows[: max(0, 5 - skipped)]:
                print(printable(row.fault), file=sys.stderr)
            good = batch.readings.filter(~pl.col("device_fault"))
            skipped += len(batch.bad_rows) + len(batch.readings) - len(good)
            yield good

    async def publish() -> int:
        async with connect(broker) as connection:
            return await publish_all(
                connection, frames(), lambda tag: areas.get(tag, ""), per_message, rate
            )

    broker = settings.mqtt.broker()
    try:
        count = asyncio.run(publish())
    except BrokerUnavailable as error:
        cure = "Check [mqtt]" if settings.mqtt.url else "Start `icepoint run`, which has the broker"
        raise InputError(f"Cannot publish to the broker at {broker}: {error}. {cure}.") from None
    left_out = f" Left out {skipped:,} that were bad or had no value." if skipped else ""
    print(f"Published {count:,} reading{'s' * (count != 1)} to {broker}.{left_out}")
