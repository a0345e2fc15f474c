"""Filling InfluxDB from the local history."""

import asyncio
import time

from icepoint.errors import InputError
from icepoint_services.config.model import InfluxDb
from icepoint_services.config.progress import Progress
from icepoint_services.delivery.influxdb.client import StoreUnavailable, open_influxdb
from icepoint_services.delivery.influxdb.surveying import survey
from icepoint_services.delivery.influxdb.writer import (
    REJECTED,
    UNDELETED,
    adopt_destination,
    destination_in_use,
    send_some,
)
from icepoint_services.plant.site import Site
from icepoint_services.storage import remarks
from icepoint_services.storage.outbox import next_redo, rewind

_CORRECTING_S = 15


def refill(site: Site) -> int:
    """Send everything again, and return how many points InfluxDB rejected.

    It moves the writer's own cursors back, so the service finishes it if this is interrupted.
    """
    settings = site.config.influxdb
    if not settings.url:
        raise InputError("There is no InfluxDB to fill. Set url under [influxdb].")
    version(settings)
    url, bucket = destination_in_use(site.db, settings)
    if site.service_is_running() and (url, bucket) != (settings.base_url, settings.bucket):
        raise InputError(
            f"The service still writes to {bucket!r} at {url}. Restart it, and it fills "
            f"{settings.bucket!r} at {settings.base_url} by itself."
        )
    rejected_before = site.db.counter(REJECTED)
    adopt_destination(site.db, settings)
    rewind(site.db)

    _send(site)
    return site.db.counter(REJECTED) - rejected_before


def await_corrections(site: Site) -> str:
    """See InfluxDB through what it must drop and be sent again, and say how that went."""
    if not site.config.influxdb.url or next_redo(site.db) is None:
        return ""
    waits = "InfluxDB is not corrected yet. The service does that"
    remarks.remove(site.db, [UNDELETED])
    if site.service_is_running():
        deadline_s = time.monotonic() + _CORRECTING_S
        while next_redo(site.db) and time.monotonic() < deadline_s:
            time.sleep(0.1)
    else:
        try:
            adopt_destination(site.db, site.config.influxdb)
            _send(site)
        except InputError as error:
            return f"{waits} once it runs. {error}"
    done = f"{waits} as soon as it can." if next_redo(site.db) else "InfluxDB is corrected too."
    return remarks.read(site.db).get(UNDELETED, done)


def compare_with_influxdb(site: Site) -> str:
    """After a restore."""

    adopt_destination(site.db, site.config.influxdb)  # The backup may predate the first write.

    async def ask() -> str:
        async with open_influxdb(site.config.influxdb) as client:
            return await survey(site, client)

    try:
        return asyncio.run(ask())
    except StoreUnavailable as error:
        if "not found" in str(error):
            return "InfluxDB has no such bucket yet. Fill it with `icepoint refill`."
        return (
            f"InfluxDB may have newer readings, checks and alerts. It could not be asked: {error}."
        )


def _send(site: Site) -> None:
    rows = site.history.unsent_rows()

    async def send() -> None:
        async with open_influxdb(site.config.influxdb) as client:
            # Beside a running service some points go twice, which does no harm. New readings
            # come in batches, so this catches up between two of them.
            while await send_some(site, client):
                progress(1 - site.history.unsent_rows() / rows if rows else None)

    try:
        with Progress("Sending to InfluxDB") as progress:
            asyncio.run(send())
    except StoreUnavailable as error:
        raise _unavailable(site.config.influxdb, error) from None


def version(settings: InfluxDb) -> str:
    async def ask() -> str:
        async with open_influxdb(settings) as client:
            return await client.version()

    try:
        return asyncio.run(ask())
    except StoreUnavailable as error:
        raise _unavailable(settings, error) from None


def _unavailable(settings: InfluxDb, error: StoreUnavailable) -> InputError:
    return InputError(
        f"InfluxDB at {settings.base_url} cannot be used: {error}. Try again once "
        "`icepoint doctor` passes."
    )
