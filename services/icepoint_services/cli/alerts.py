"""`alerts`, and what people do to them."""

import json
import textwrap
from collections.abc import Iterable
from itertools import chain, islice
from typing import Annotated, Any

import typer

from icepoint.times import format_time, parse_duration_ms
from icepoint_services.cli.common import (
    ConfigOption,
    JsonOption,
    WhoOption,
    open_site,
    print_records,
    printable,
    who,
)

commands = typer.Typer()
group = typer.Typer()
commands.add_typer(group, name="alerts")

Target = Annotated[str, typer.Argument(metavar="SENSOR|ID", help="A sensor, or an alert's id.")]
Kind = Annotated[str | None, typer.Argument(help="Only the sensor's alert of this kind.")]
Sensor = Annotated[str, typer.Argument(help="The sensor's tag.")]


@group.callback(invoke_without_command=True)
def alerts(
    context: typer.Context,
    cleared_too: Annotated[bool, typer.Option("--all", help="Cleared alerts too.")] = False,
    sensor: Annotated[str | None, typer.Option(help="Only this sensor's.")] = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Show the open alerts, newest first; or act on one."""
    context.obj = config
    if context.invoked_subcommand:
        return
    from icepoint_services.monitoring.alerts.listing import each_alert

    with open_site(config, assessed=True) as site:
        found = each_alert(site, cleared_too=cleared_too, sensor=sensor)
        first = list(islice(found, 1))
        if sensor is not None and not first:
            site.plant.sensor(sensor)
        if as_json:
            _print_json_list(chain(first, found))
        elif first:
            for number, alert in enumerate(chain(first, found)):
                print("\n" * bool(number) + _describe(alert))
        else:
            print(f"No {'' if cleared_too else 'open '}alerts.")


def _print_json_list(records: Iterable[object]) -> None:
    """As `print_json` would, but a part at a time."""
    records, opening = iter(records), "["
    while part := list(islice(records, 500)):
        print(opening + json.dumps(part, indent=2, allow_nan=False)[1:-2], end="")
        opening = ","
    print("[]" if opening == "[" else "\n]")


def _describe(alert: dict[str, Any]) -> str:
    state = {
        "active": "active",
        "cleared": f"cleared {alert['cleared_at']}",
        "acknowledged": f"acknowledged by {alert['acknowledged_by']}",
        "shelved": f"shelved until {alert['shelved_until']} by {alert['suppressed_by']}",
        "out-of-service": f"taken out of service by {alert['suppressed_by']}",
    }[alert["state"]]
    heading = f"{alert['id']}  {alert['sensor']}  {alert['kind']} ({alert['severity']})"
    text = textwrap.fill(
        printable(alert["text"]), 96, initial_indent="    ", subsequent_indent="    "
    )
    return printable(f"{heading}, raised {alert['raised_at']}, {state}") + f"\n{text}"


@group.command()
def ack(
    context: typer.Context,
    target: Target,
    kind: Kind = None,
    note: Annotated[str, typer.Option(help="For the record.")] = "",
    by: WhoOption = None,
    config: ConfigOption = None,
) -> None:
    """Acknowledge. The alert stays open until its cause is gone."""
    from icepoint_services.storage.alerts.actions import acknowledge, find_open

    with open_site(config or context.obj) as site:
        for alert_id in find_open(site.db, target, kind):
            acknowledge(site.db, alert_id, who(by), note)
            print(f"Acknowledged alert {alert_id}.")


@group.command()
def shelve(
    context: typer.Context,
    target: Target,
    kind: Kind = None,
    duration: Annotated[str, typer.Option("--for", help="How long, up to 30d.")] = "8h",
    reason: Annotated[str, typer.Option(help="For the record.")] = "",
    by: WhoOption = None,
    config: ConfigOption = None,
) -> None:
    """Silence an alert for a time. It comes back by itself."""
    from icepoint_services.storage.alerts import actions

    duration_ms = parse_duration_ms(duration, bare_unit="h")
    with open_site(config or context.obj) as site:
        for alert_id in actions.find_open(site.db, target, kind):
            until_ms = actions.shelve(site.db, alert_id, duration_ms, who(by), reason)
            print(f"Shelved alert {alert_id} until {format_time(until_ms // 1000 * 1000)}.")


@group.command()
def unshelve(
    context: typer.Context,
    target: Target,
    kind: Kind = None,
    by: WhoOption = None,
    config: ConfigOption = None,
) -> None:
    """Take an alert off the shelf early."""
    from icepoint_services.storage.alerts import actions

    with open_site(config or context.obj) as site:
        for alert_id in actions.find_open(site.db, target, kind, shelved=True):
            actions.unshelve(site.db, alert_id, who(by))
            print(f"Unshelved alert {alert_id}.")


@group.command("out-of-service")
def out_of_service(
    context: typer.Context,
    sensor: Sensor,
    reason: Annotated[str, typer.Option(help="For the record.")],
    by: WhoOption = None,
    config: ConfigOption = None,
) -> None:
    """Suppress all of a sensor's alerts until it is back in service."""
    from icepoint_services.storage.alerts.actions import take_out_of_service

    with open_site(config or context.obj) as site:
        take_out_of_service(site.db, site.plant.sensor(sensor).tag, who(by), reason)
    print(f"{sensor} is out of service. Its readings are still stored.")


@group.command("in-service")
def in_service(
    context: typer.Context, sensor: Sensor, by: WhoOption = None, config: ConfigOption = None
) -> None:
    """Return a sensor to service."""
    from icepoint_services.storage.alerts.actions import return_to_service

    with open_site(config or context.obj) as site:
        return_to_service(site.db, site.plant.renamed.get(sensor, sensor), who(by))
    print(f"{sensor} is back in service.")


@group.command()
def log(
    context: typer.Context,
    sensor: Annotated[str | None, typer.Argument(help="Only this sensor's.")] = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Show who did what to which alert, and when."""
    from icepoint_services.monitoring.alerts.listing import each_event

    with open_site(config or context.obj) as site:
        events = each_event(site, sensor)
        if as_json:
            _print_json_list(events)
        else:
            print_records(list(events), "time", "alert", "sensor", "kind", "event", "who", "text")
