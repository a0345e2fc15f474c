"""The commands that correct the record, on the record."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from icepoint.errors import InputError
from icepoint.times import format_time
from icepoint_services.cli.common import (
    ConfigOption,
    JsonOption,
    WhoOption,
    YesOption,
    confirmed,
    number,
    open_site,
    period_ms,
    print_json,
    print_records,
    print_table,
    printable,
    who,
)

if TYPE_CHECKING:
    from icepoint_services.plant.site import Site

commands = typer.Typer()


@commands.command("imports")
def list_imports(as_json: JsonOption = False, config: ConfigOption = None) -> None:
    """List the imports, and those that were withdrawn."""
    from icepoint_services.tools.upkeep import withdrawing

    with open_site(config) as site:
        found = withdrawing.list_imports(site)
    if as_json:
        print_json(found)
        return
    for each in found:
        withdrawn = "Withdrawn {withdrawn_at} by {withdrawn_by}: {withdrawn_because}".format(**each)
        each["note"] = (
            withdrawn if each["withdrawn_at"] else "Not finished." * (not each["finished"])
        )
    print_records(found, "id", "time", "file", "stored", "first", "last", "who", "note")
    print("Nothing has been imported.\n" * (not found), end="")


@commands.command()
def withdraw(
    reason: Annotated[str, typer.Option(help="Why, for the record.")],
    import_id: Annotated[
        int | None, typer.Option("--import", metavar="ID", help="From `icepoint imports`.")
    ] = None,
    sensor: Annotated[
        str | None, typer.Option(metavar="TAG", help="Or else this sensor's.")
    ] = None,
    from_time: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="From this time on.")
    ] = None,
    to_time: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Up to, but not including, this.")
    ] = None,
    yes: YesOption = False,
    by: WhoOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Take wrong readings out of the history and all that rests on them. They stay on record."""
    from icepoint_services.monitoring.conversion.imports import settle
    from icepoint_services.storage import withdrawals
    from icepoint_services.tools.exchange.exports import known_tag
    from icepoint_services.tools.upkeep import refill, withdrawing

    if not reason.strip():
        raise InputError("Give the reason for withdrawing the readings. It stays on record.")
    with open_site(config) as site:
        if import_id is not None and not (sensor or from_time or to_time):
            chosen = withdrawing.of_import(site, import_id, who(by), reason)
        elif import_id is None and sensor and from_time and to_time:
            (from_ms, to_ms), tag = period_ms(site, from_time, to_time), known_tag(site, sensor)
            chosen = withdrawals.Withdrawal(
                0, 0, who(by), reason, None, tag, from_ms or 0, to_ms or 0
            )
        else:
            raise InputError("Give either --import ID, or all of --sensor, --from and --to.")
        rows = withdrawing.preview(site, chosen)
        caveats = list(withdrawing.caveats(site, chosen, rows))
        if not as_json:
            print_records(rows, "sensor", "readings", "first", "last")
            print("".join(f"{each}\n" for each in caveats), end="")
        applied, count, influxdb = confirmed("Withdraw these readings?", yes, as_json), 0, ""
        if applied:
            withdrawal_id = withdrawals.add(site.db, chosen)
            settle(site)
            count = next(w.readings for w in withdrawals.read(site.db) if w.id == withdrawal_id)
            influxdb = refill.await_corrections(site)
    if as_json:
        print_json(
            {
                "applied": applied,
                "withdrawn": count,
                "sensors": rows,
                "warnings": caveats,
                "influxdb": influxdb or None,
            }
        )
    elif not applied:
        print("Nothing was changed. Give --yes to withdraw them.")
    else:
        print(f"Withdrew {count:,} readings. `icepoint export --withdrawn` still shows them.")
        if stay := sum(row["readings"] for row in rows) - count:
            print(f"{stay:,} stay, because a node or another import brought them too.")
        print(f"{influxdb}\n" * bool(influxdb), end="")


@commands.command()
def changes(
    sensor: Annotated[str | None, typer.Argument(help="Only this sensor's.")] = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Show the log of changes to the instrument list and calibrations, and to the record."""
    from icepoint_services.storage.changes import read_changes

    with open_site(config) as site:
        found = read_changes(site.db, sensor and site.plant.renamed.get(sensor, sensor))
        if sensor is not None and not found:
            site.plant.sensor(sensor)
    if as_json:
        print_json(found)
        return
    for each in found:
        values = f"{each['before'] or '(none)'} -> {each['after'] or '(none)'}"
        print(printable(f"{each['time']}  {each['sensor']}  {each['field']}: {values}"))


@commands.command()
def recompute(
    sensor: Annotated[
        list[str] | None, typer.Option(metavar="TAG", help="Only this sensor. May be repeated.")
    ] = None,
    from_time: Annotated[str | None, typer.Option("--from", help="From this time on.")] = None,
    to_time: Annotated[str | None, typer.Option("--to", help="Up to this time.")] = None,
    yes: YesOption = False,
    fresh_bucket: Annotated[
        bool,
        typer.Option("--fresh-bucket", help="Overwrite nothing in InfluxDB: a new bucket follows."),
    ] = False,
    by: WhoOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Apply the calibrations as they now stand to the stored values. It shows the changes first."""
    from icepoint_services.monitoring.conversion.imports import settle
    from icepoint_services.storage.database import NEVER_MS
    from icepoint_services.storage.integrity import require_files
    from icepoint_services.tools.upkeep.recompute import Recomputation

    with open_site(config) as site:
        from_ms, to_ms = period_ms(site, from_time, to_time)
        tags = [site.plant.sensor(tag).tag for tag in sensor] if sensor else None
        job = Recomputation(site, tags, from_ms or 0, NEVER_MS if to_ms is None else to_ms)
        settle(site)
        preview = job.preview()
        hours = job.rollups_only()
        rows = [_with_times(row) for row in preview.iter_rows(named=True)]
        if not as_json:
            whole = not site.history.damaged(job.from_ms, job.to_ms)
            _print_preview(rows, len(hours), whole=whole, chosen=bool(tags or from_time or to_time))
        applied = yes or (
            bool(rows or len(hours)) and confirmed("Apply these changes?", yes, as_json)
        )
        if applied and rows and not fresh_bucket:
            _require_overwriting(site, loses=any(row["lost"] for row in rows))
        # With nothing to change, this still finishes a run that was interrupted.
        if applied or not rows:
            job.apply(preview, who(by), resend=not fresh_bucket)
            if applied:
                job.correct_rollups(who(by), resend=not fresh_bucket)
            settle(site)
        if as_json:
            print_json({"applied": applied, "sensors": rows, "rollups_only": len(hours)})
        elif rows or len(hours):
            _print_outcome(applied, fresh_bucket)
        require_files(site.history, job.from_ms, job.to_ms, "Those readings were left out.")


def _print_outcome(applied: bool, fresh_bucket: bool) -> None:
    if not applied:
        print("Nothing was changed. Give --yes to apply it.")
        return
    print("Done. `icepoint export --as-found` shows the temperatures as first reported.")
    if fresh_bucket:
        print("Now give bucket under [influxdb] a new name, and restart: the service fills it.")


def _with_times(row: dict[str, Any]) -> dict[str, Any]:
    times = {f"{k[:-3]}_at": format_time(v) for k, v in row.items() if k.endswith("_ms")}
    return {key: value for key, value in row.items() if not key.endswith("_ms")} | times


def _print_preview(
    rows: list[dict[str, Any]], bare_hours: int, *, whole: bool, chosen: bool
) -> None:
    if bare_hours:
        print(
            f"{bare_hours:,} hourly rollups have outlived their raw readings. They are corrected "
            "too, from each hour's mean, lowest and highest. InfluxDB's readings of those hours "
            "stay as they are."
        )
    elif whole and not rows:
        which = "chosen" if chosen else "stored"
        print(f"Every {which} temperature agrees with the calibrations as they now stand.")
    if not rows:
        return
    columns = {
        "sensor": ("sensor", ""),
        "largest change K": ("largest_kelvin", "+.6f"),
        "at": ("largest_at", ""),
        "as stored °C": ("before_celsius", ".6f"),
        "recomputed °C": ("after_celsius", ".6f"),
        "readings": ("readings", ","),
        "gain a temperature": ("gained", ","),
        "lose it": ("lost", ","),
    }
    cells = {
        header: [number(row[key] or (None if spec == "," else row[key]), spec) for row in rows]
        for header, (key, spec) in columns.items()
    }
    print_table(cells, words=("sensor", "at"))


def _require_overwriting(site: "Site", *, loses: bool) -> None:
    """Refuse a correction that InfluxDB could not take safely."""
    from icepoint_services.storage.outbox import bucket_in_use
    from icepoint_services.tools.upkeep.refill import version

    settings = site.config.influxdb
    if not settings.url or bucket_in_use(site.db) is None:
        return
    if version(settings).startswith("3"):
        cause = "InfluxDB 3 may keep either value of a point that is written twice"
    elif loses:
        cause = "Some readings lose their temperature, and InfluxDB would keep the old one"
    else:
        return
    raise InputError(
        f"{cause}, so nothing was changed. Give --fresh-bucket, then set a new bucket under "
        f'[influxdb], such as "{settings.bucket}_2", and restart the service: it fills that one.'
    )


@commands.command()
def refill(config: ConfigOption = None) -> None:
    """Send the whole local history to InfluxDB again: readings, rollups, checks and alerts."""
    from icepoint_services.monitoring.conversion.imports import settle
    from icepoint_services.storage.integrity import require_files
    from icepoint_services.tools.upkeep import refill as refilling

    with open_site(config) as site:
        settle(site)
        rejected = refilling.refill(site)
        require_files(site.history, None, None, "InfluxDB has the rest of the local history.")
    print(f"InfluxDB has the local history, in {site.config.influxdb.bucket!r}.")
    if rejected:
        raise InputError(f"But it rejected {rejected:,} points. Mend the cause above, and repeat.")
