"""`due`, `impact` and `fleet`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from icepoint.errors import InputError
from icepoint.times import parse_duration_ms
from icepoint_services.cli.common import (
    ConfigOption,
    JsonOption,
    few_collections,
    number,
    open_site,
    print_json,
    print_records,
    print_table,
    printable,
)

if TYPE_CHECKING:
    from icepoint_services.plant.site import Site

commands = typer.Typer()

From = Annotated[str | None, typer.Option("--from", help="The period's start: a date or a time.")]
To = Annotated[str | None, typer.Option(help="Its end, not included.", show_default="now")]
By = Annotated[str, typer.Option(help="What makes probes alike: model, area or curve.")]
Failed = Annotated[str | None, typer.Argument(help="The tag of the sensor that failed.")]
Standard = Annotated[str | None, typer.Option(help="Or a reference that was found wrong.")]
At = Annotated[
    str | None, typer.Option(help="A time in the sensor's failure.", show_default="its latest")
]
Error = Annotated[float | None, typer.Option(help="What the standard showed less the truth, in K.")]
_MOST_SPANS = 20


def times_ms(site: "Site", *texts: str | None) -> list[int | None]:
    from icepoint.times import EARLIEST_MS
    from icepoint_ingest.tables import parse_time_ms

    timezone = site.config.files.timezone
    return [max(parse_time_ms(text, timezone), EARLIEST_MS) if text else None for text in texts]


def check_subject(sensor: str | None, standard: str | None, at: str | None, *more: object) -> None:
    """`more` are the options that only a standard takes."""
    if (sensor is None) == (standard is None):
        raise InputError("Give either the tag of the sensor that failed, or --standard NAME.")
    if any(each is not None for each in (more if standard is None else [at])):
        raise InputError("--at goes with a sensor, and --from, --to and --error with --standard.")


@commands.command()
@few_collections()
def due(
    within: Annotated[str, typer.Option(help="Look so far ahead.")] = "30d",
    area: Annotated[str | None, typer.Option(help="Only this area.")] = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """List the checks to make next, most urgent first, and why."""
    from icepoint_services.monitoring.checks.due import list_due

    with open_site(config, assessed=True) as site:
        items = list_due(site, parse_duration_ms(within, bare_unit="d"), area)
    if as_json:
        print_json(items)
    elif items:
        columns = {
            **{key: [each[key] for each in items] for key in ("sensor", "area")},
            "due": [each["due_at"][:10] for each in items],
            "at °C": [number(each["reference_celsius"], "z.0f") for each in items],
            "verifies": [len(each["verifies"]) or "" for each in items],
            "reason": [each["reason"] for each in items],
        }
        print_table(columns, words=("sensor", "area", "due", "reason"))
    else:
        print(f"No check is due within {within}.")


@commands.command()
def impact(
    sensor: Failed = None,
    standard: Standard = None,
    at: At = None,
    start: From = None,
    to: To = None,
    error: Error = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Show what a failed probe, or a wrong standard, puts in doubt. It changes nothing."""
    from icepoint_services.monitoring.checks.impact import sensor_impact
    from icepoint_services.monitoring.checks.standards import standard_impact

    check_subject(sensor, standard, at, start, to, error)
    with open_site(config, assessed=True) as site:
        at_ms, from_ms, to_ms = times_ms(site, at, start, to)
        if sensor is None:
            found = standard_impact(site, standard or "", from_ms, to_ms, error)
        else:
            found = sensor_impact(site, sensor, at_ms)
    if as_json:
        print_json(found)
        return
    print(printable(found["summary"]))
    (_print_standard if sensor is None else _print_failure)(found)


def _print_failure(found: dict[str, Any]) -> None:
    if good := found["last_good"]:
        print(f"Last good evidence: the {good['evidence']} of {good['time']}.")
    if found["onset"]:
        print(f"Likely onset: {found['onset']}, {found['onset_basis']}.")
    for each in found["limits"]:
        print(
            f"Error at the {each['limit']} limit of {each['limit_celsius']:g} °C: at worst "
            f"{each['worst_error_kelvin']:+z.3f} K, estimated "
            f"{each['estimated_error_kelvin']:+z.3f} K."
        )
    for note in found["notes"]:
        print(note)
    if others := found["other_failures"]:
        print(f"Its other failures, for --at: {', '.join(others)}.")
    _print_spans(found["spans"])


def _print_standard(found: dict[str, Any]) -> None:
    if checks := found["checks"]:
        columns = {
            **{key: [each[key] for each in checks] for key in ("id", "sensor", "time")},
            "reference °C": [number(each["reference_celsius"], "z.3f") for each in checks],
            "error K": [number(each["error_kelvin"], "+z.3f") for each in checks],
            "verdict": [each["verdict"] for each in checks],
            "corrected K": [number(each["corrected_error_kelvin"], "+z.3f") for each in checks],
            "becomes": [each["corrected_verdict"] for each in checks],
        }
        print()
        print_table(columns, words=("sensor", "time", "verdict", "becomes"))
    if found["verdicts"]:
        print()
        print_records(found["verdicts"], "sensor", "verdict", "through")
    _print_spans(found["spans"])


def _print_spans(spans: list[dict[str, Any]]) -> None:
    if not (shown := spans[:_MOST_SPANS]):
        return
    words = "sensor", "from", "to", "limit"
    columns: dict[str, list[Any]] = {
        **{key: [each.get(key) for each in shown] for key in (*words, "hours")},
        "reported °C": [number(each["reported_celsius"], "z.3f") for each in shown],
        "at worst °C": [number(each["worst_celsius"], "z.3f") for each in shown],
    }
    print()
    print_table(columns, words=words)
    if len(spans) > len(shown):
        print(f"These are {len(shown)} of {len(spans):,}. --json and `report impact` have all.")


@commands.command()
@few_collections()
def fleet(
    by: By = "model",
    start: From = None,
    to: To = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Compare how like probes have aged, and how often they need checking."""
    from icepoint_services.monitoring.checks.fleet import review_fleet

    with open_site(config, assessed=True) as site:
        sets = review_fleet(site, by, *times_ms(site, start, to))
    if as_json:
        print_json(sets)
        return
    blocks = [_fleet_lines(each, by) for each in sets]
    print(
        "\n\n".join("\n  ".join(map(printable, lines)) for lines in blocks) or "No probe is listed."
    )


def _fleet_lines(f: dict[str, Any], by: str) -> list[str]:
    lines = [
        f"{f['name'] or f'No {by} given'} (sensors: {f['sensors']:,}, checks: {f['checks']:,})"
    ]
    lines.append(f["summary"])
    if f["shifts"]:
        lines.append(
            "Shifts as found: {shift_low_kelvin:+z.3f} to {shift_high_kelvin:+z.3f} K for 90 %, "
            "with a median of {shift_median_kelvin:+z.3f} K.".format(**f)
        )
    if f["drift_kelvin_per_year"] is not None:
        lines.append(
            "Drift: {drift_kelvin_per_year:+z.4f} K a year ({drift_low_kelvin_per_year:+z.4f} to "
            "{drift_high_kelvin_per_year:+z.4f}).".format(**f)
        )
    if f["interval_by_drift_days"] is not None:
        lines.append(
            "Interval: {interval_by_passes_days:,} days by passes and failures, and "
            "{interval_by_drift_days:,} by drift.".format(**f)
        )
    for name, counts in f["stability"].items():
        lines.append(f"{name} today: {', '.join(f'{n:,} {word}' for word, n in counts.items())}.")
    if worst := [f"{each['sensor']} ({each['tolerance_used']:.0%})" for each in f["worst"]]:
        lines.append(f"Worst, with the most of its tolerance used: {', '.join(worst)}.")
    return lines
