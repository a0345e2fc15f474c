"""`check` and `stability`."""

import sys
import textwrap
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from icepoint.errors import InputError
from icepoint.times import format_time, parse_duration_ms
from icepoint_services.cli import table_options as flags
from icepoint_services.cli.common import (
    ConfigOption,
    JsonOption,
    WhoOption,
    number,
    open_site,
    print_json,
    print_table,
    who,
)

if TYPE_CHECKING:
    from icepoint_services.plant.site import Site
    from icepoint_services.storage.captures import Capture

commands = typer.Typer()
group = typer.Typer(help="Record and review reference checks.", no_args_is_help=True)
commands.add_typer(group, name="check")

Sensor = Annotated[str, typer.Argument(help="The sensor's tag.")]
Reference = Annotated[
    float,
    typer.Option("--reference", "--reference-celsius", help="The true temperature, in °C."),
]
Uncertainty = Annotated[float | None, typer.Option(help="Of the reference, in kelvin (k = 2).")]
Standard = Annotated[str, typer.Option(help="The name of the reference that was used.")]
As = Annotated[str, typer.Option("--as", help="found, or left: before or after adjusting.")]
Note = Annotated[str, typer.Option(help="For the record.")]


@group.command()
def add(
    sensor: Sensor,
    reference: Reference,
    ohms: Annotated[float | None, typer.Option(help="What the node read, leads included.")] = None,
    shown: Annotated[
        str | None,
        typer.Option(help="For a loop: the degrees that it shows, or with a unit, as 12mA."),
    ] = None,
    at: Annotated[str | None, typer.Option("--time", help="When.", show_default="now")] = None,
    uncertainty: Uncertainty = None,
    standard: Standard = "",
    found_or_left: As = "found",
    note: Note = "",
    by: WhoOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Record one check. The exit status is 1 if it fails the sensor's tolerance."""
    from icepoint_ingest.tables import parse_time_ms
    from icepoint_services.config.clock import now_ms
    from icepoint_services.monitoring.checks import records

    with open_site(config) as site:
        time_ms = now_ms() if at is None else parse_time_ms(at, site.config.files.timezone)
        measured = time_ms, reference, ohms, shown, uncertainty
        as_left = records.is_as_left(found_or_left)
        check = records.make_check(
            site.plant, sensor, *measured, standard=standard, as_left=as_left
        )
        ids = records.record_checks(site, [(check, who(by), note)])
        if not ids:
            raise InputError("This very check is on record already. See `icepoint check list`.")
        _report(records.get_check(site, ids[0]), as_json)


def _report(check: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(check)
    else:
        tolerance = f"its tolerance of ±{number(check['tolerance_kelvin'], '.3f')} K"
        verdict = {
            "pass": f"inside {tolerance}",
            "fail": f"OUTSIDE {tolerance}",
            "indeterminate": f"{number(check['risk'], '.0%')} likely to be outside {tolerance}",
        }.get(check["verdict"], "and it has no tolerance to be judged by")
        loop = "the loop of " * (check["shown_celsius"] is not None)
        print(
            f"Recorded check {check['id']}: {loop}{check['sensor']} is off by "
            f"{check['error_kelvin']:+z.3f} K at {check['reference_celsius']:g} °C, {verdict}."
        )
        if check["verdict"] == "indeterminate":
            print(
                f"It is indeterminate, and verifies nothing. {check['reason']} Repeat it with an "
                f"uncertainty of {check['tolerance_kelvin'] / 4:.3g} K or less."
            )
        elif check["verdict"] == "fail":
            print(f"`icepoint impact {check['sensor']}` shows what that puts in doubt.")
    raise typer.Exit(int(check["verdict"] == "fail"))


@group.command("import")
def import_checks(
    file: Annotated[Path, typer.Argument(help="A table of sensor,time,reference_celsius,ohms.")],
    timezone: flags.TimezoneOption = None,
    date_order: flags.DateOrderOption = None,
    decimal: flags.DecimalOption = None,
    encoding: flags.EncodingOption = None,
    sheet: flags.SheetOption = None,
    column: flags.ColumnOption = None,
    by: WhoOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Record a file of checks. Importing it twice adds nothing."""
    from icepoint_services.monitoring.checks.records import differing, get_checks, record_checks
    from icepoint_services.tools.exchange.check_files import read_check_file

    with open_site(config) as site:
        timezone = timezone or site.config.files.timezone
        options = flags.table_options(timezone, date_order, decimal, encoding, sheet, column)
        checks = read_check_file(file, options, site.plant, who(by))
        new = get_checks(site, record_checks(site, checks, imported=True))
        for row in differing(site, [check for check, _, _ in checks]):
            print(
                f"Check {row.id} of {row.sensor} is on record with another standard or "
                "uncertainty, and is kept as it is. To change it, void it and add it again.",
                file=sys.stderr,
            )
    failed = [check for check in new if check["verdict"] == "fail"]
    unsure = [check for check in new if check["verdict"] == "indeterminate"]
    counts = {"recorded": len(new), "duplicate": len(checks) - len(new), "failed": len(failed)}
    if as_json:
        print_json({**counts, "indeterminate": len(unsure), "checks": new})
        return
    tally = "{recorded} recorded, {duplicate} duplicate, {failed} outside tolerance".format(
        **counts
    )
    print(f"{tally}, {len(unsure)} indeterminate." if unsure else f"{tally}.")
    _print_checks(failed + unsure)


@group.command()
def capture(
    sensor: Sensor,
    reference: Reference,
    uncertainty: Uncertainty = None,
    standard: Standard = "",
    found_or_left: As = "found",
    timeout: Annotated[str, typer.Option(help="Give up after this long.")] = "20min",
    steady: Annotated[str, typer.Option(help="The shortest run to average.")] = "30s",
    return_within: Annotated[
        str, typer.Option(help="The time that you need to put the probe back.")
    ] = "10min",
    note: Note = "",
    by: WhoOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Record a check from the live readings, once the probe has settled in the bath."""
    from icepoint_services.monitoring.checks import capture as captures
    from icepoint_services.monitoring.checks.records import get_check, is_as_left

    with open_site(config) as site:
        capture_id = captures.start(
            site,
            sensor,
            reference,
            who(by),
            note=note,
            uncertainty_kelvin=uncertainty,
            standard=standard,
            as_left=is_as_left(found_or_left),
            timeout_ms=parse_duration_ms(timeout),
            steady_ms=parse_duration_ms(steady),
            return_ms=parse_duration_ms(return_within),
        )
        print(f"{sensor} is under check. Put it in the bath at {reference:g} °C.", file=sys.stderr)
        try:
            progress = _follow(site, capture_id)
        except KeyboardInterrupt:
            captures.cancel(site, sensor)
            raise
        release = format_time(progress.release_ms // 1000 * 1000)
        back = f"Put it back in the process: its alarms return at {release}."
        if progress.check_id is None:
            why = f"timed out: {progress.reason}" if progress.reason else "was cancelled"
            raise InputError(f"No check was recorded. The capture {why}. {back}")
        print(back, file=sys.stderr)
        _report(get_check(site, progress.check_id), as_json)


def _follow(site: "Site", capture_id: int) -> "Capture":
    from icepoint_services.monitoring.checks.capture import advance

    polls = 0
    while (progress := advance(site, capture_id)).outcome is None:
        if polls % 10 == 0:
            print(f"Not settled: {progress.reason}.", file=sys.stderr)
        polls += 1
        time.sleep(0.5)
    return progress


@group.command()
def cancel(sensor: Sensor, config: ConfigOption = None) -> None:
    """End a capture, and the sensor's time under check, now."""
    from icepoint_services.monitoring.checks import capture as captures

    with open_site(config) as site:
        captures.cancel(site, sensor)
    print(f"{sensor} is no longer under check.")


@group.command()
def void(
    check_id: Annotated[int, typer.Argument(metavar="ID", help="From `icepoint check list`.")],
    reason: Annotated[str, typer.Option(help="Why it does not count.")],
    by: WhoOption = None,
    config: ConfigOption = None,
) -> None:
    """Void a mistaken check. It stays on record, and counts no longer."""
    from icepoint_services.monitoring.checks import records

    with open_site(config) as site:
        print(f"Voided check {check_id} of {records.void(site, check_id, who(by), reason)}.")


@group.command("list")
def list_checks(
    sensor: Annotated[str | None, typer.Argument(help="Only this sensor's.")] = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Show the checks on record, oldest first."""
    from icepoint_services.monitoring.checks import records

    with open_site(config) as site:
        checks = records.list_checks(site, sensor)
        if sensor is not None and not checks:
            site.plant.sensor(sensor)
    if as_json:
        print_json(checks)
    elif checks:
        _print_checks(checks)
    else:
        print("No checks yet. Record one with `icepoint check add`.")


def _print_checks(checks: list[dict[str, Any]]) -> None:
    def column(key: str, spec: str = "") -> list[str]:
        return [number(check[key], spec) for check in checks]

    columns = {
        **{key: column(key) for key in ("id", "sensor", "time")},
        "as": column("as") if any(c["as"] == "left" for c in checks) else [""] * len(checks),
        "reference °C": column("reference_celsius", "z.3f"),
        "Ω": [number(c["ohms"], ".4f") * (c["shown_celsius"] is None) for c in checks],
        "shown °C": column("shown_celsius", "z.3f"),
        "error K": column("error_kelvin", "+z.3f"),
        "on nominal K": column("nominal_error_kelvin", "+z.3f"),
        "limit K": column("tolerance_kelvin", ".3f"),
        "U K": column("uncertainty_kelvin", ".3f"),
        "verdict": column("verdict"),
        "standard": column("standard"),
        "by": column("who"),
        "note": [check["void_reason"] or check["note"] for check in checks],
    }
    print_table(columns, words=("sensor", "time", "as", "verdict", "standard", "by", "note"))


@commands.command()
def stability(sensor: Sensor, as_json: JsonOption = False, config: ConfigOption = None) -> None:
    """Judge a sensor's checks by ASTM E1137 and E879, and show its trend."""
    from icepoint_services.monitoring.checks.review import review_stability

    with open_site(config, assessed=True) as site:
        listed = site.plant.sensor(sensor)
        if listed.is_process:
            raise InputError(f"{sensor} is a process signal, and is never judged.")
        review = review_stability(site, listed.tag)
    if as_json:
        print_json(review)
    else:
        for name, criterion in review["criteria"].items():
            if criterion["verdict"] != "not-applicable":
                print(f"{name}: {criterion['verdict']}. {criterion['reason']}")
        print(textwrap.fill(f"Verdict and trend: {review['trend']['summary']}", 96))
        if days := review["trend"]["next_check_days"]:
            print(f"Suggested interval between checks: {days:.0f} days.")
        if review["checks"]:
            print(f"\nThe last checks, of {len(review['checks'])}:")
            _print_checks(review["checks"][-12:])
    raise typer.Exit(int(any(each["verdict"] == "fail" for each in review["criteria"].values())))
