"""The commands that look after an installation."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from icepoint.errors import InputError
from icepoint_services.cli.common import (
    ConfigOption,
    JsonOption,
    WhoOption,
    YesOption,
    confirmed,
    open_site,
    print_json,
    print_records,
    printable,
    who,
)

commands = typer.Typer()


@commands.command()
def doctor(
    notify: Annotated[bool, typer.Option("--notify", help="Send a test notice too.")] = False,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Test the configuration, stored data, disk, broker, InfluxDB, clock and notifications."""
    from icepoint_services.tools.upkeep.doctor import examine

    found = []
    for each in examine(config, send_notices=notify):
        found.append(each)
        if not as_json:
            print(f"{each.state:<8}{each.part:<10}{printable(each.text)}", flush=True)
    well = all(each.state != "fault" for each in found)
    if as_json:
        print_json({"ok": well, "parts": [asdict(each) for each in found]})
    raise typer.Exit(0 if well else 2)


@commands.command("set-aside")
def set_aside(
    clear: Annotated[
        str | None, typer.Option(metavar="CAUSE|all", help="Delete these entries for good.")
    ] = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Show what did not become history, and why."""
    from icepoint_services.storage import set_aside as store

    if clear not in (None, "all", *store.CAUSES):
        raise InputError(
            f"{clear!r} is not a cause. Give all, or one of {', '.join(store.CAUSES)}."
        )
    with open_site(config) as site:
        if clear:
            deleted = store.clear(site.db, None if clear == "all" else clear)
            print(f"Deleted {deleted:,} entries.", file=sys.stderr)
        found = store.summary(site.db)
    if as_json:
        print_json(found)
        return
    if not found["causes"]:
        print("Nothing is set aside.")
        return
    print_records(found["causes"], "cause", "count")
    if found["unknown"]:
        print("\nNot in the instrument list. Add them, then run `icepoint reprocess`:")
        print_records(found["unknown"][:20], "channel", "count", "ohms", "source")
    print("\nThe newest entries:")
    print_records(found["newest"], "source", "channel", "reason", "payload")


@commands.command()
def reprocess(as_json: JsonOption = False, config: ConfigOption = None) -> None:
    """Take set-aside readings into history, once their cause has been mended."""
    from icepoint_services.monitoring.conversion import imports

    with open_site(config) as site:
        fates = imports.reprocess(site)
        left = site.db.counter("set_aside_kept")
    if as_json:
        print_json({"stored": fates.stored, "duplicate": fates.duplicate, "set_aside": left})
    else:
        print(f"{fates.stored:,} stored, {fates.duplicate:,} duplicate, {left:,} still set aside.")


@commands.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The zip file to write.")],
    config: ConfigOption = None,
) -> None:
    """Back up the data, the instrument list and the calibrations, even while the service runs."""
    from icepoint_services.plant.loading import plant_files
    from icepoint_services.storage import backup as backups

    with open_site(config) as site:
        stored = backups.backup(site.history, plant_files(site.config, site.plant), file)
    print(f"Wrote {file}, as of {stored:,} stored readings. Keep icepoint.toml safe as well.")


@commands.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file from `icepoint backup`.")],
    config: ConfigOption = None,
) -> None:
    """Restore a backup into an empty data folder."""
    from icepoint_services.config import load_config
    from icepoint_services.storage import backup as backups
    from icepoint_services.tools.upkeep.refill import compare_with_influxdb

    settings = load_config(config)
    print("\n".join([*backups.restore(settings, file), f"Restored {settings.data_dir}."]))
    if settings.influxdb.url:
        with open_site(config) as site:
            print(compare_with_influxdb(site))


@commands.command()
def repair(
    source: Annotated[
        Path | None,
        typer.Option("--from", metavar="BACKUP", help="Take what is lost from this backup."),
    ] = None,
    yes: YesOption = False,
    by: WhoOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
) -> None:
    """Mend a damaged data folder, and say what is lost. It deletes nothing."""
    from icepoint_services.config import load_config
    from icepoint_services.plant.loading import load_plant
    from icepoint_services.tools.upkeep import repair as repairs

    settings = load_config(config)
    plant = load_plant(settings)
    found = repairs.find_damage(settings, plant)
    if not as_json:
        print("\n".join(found) or "No file is damaged.")
    applied = confirmed("Repair it?", yes, as_json) if found or source or yes else False
    work = repairs.repair(settings, plant, source, who(by)) if applied else None
    mended, lost = (work.mended, work.lost) if work else ([], [])
    if as_json:
        print_json({"damage": found, "applied": applied, "mended": mended, "lost": lost})
    elif applied:
        print("\n".join(mended + ([f"Lost: {each}" for each in lost] or ["Nothing is lost."])))
    elif found or source:
        print("Nothing was changed. Give --yes to repair it.")
    raise typer.Exit(2 if found and not applied else 0)
