"""The service's tasks that write to InfluxDB."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import polars as pl

from icepoint import series
from icepoint.plant import Plant
from icepoint_ingest.backoff import Backoff
from icepoint_ingest.threads import in_thread
from icepoint_services.config.clock import now_ms
from icepoint_services.delivery.influxdb import planning, points, standing, wall
from icepoint_services.delivery.influxdb.client import InfluxClient, StoreUnavailable
from icepoint_services.delivery.influxdb.lines import split
from icepoint_services.delivery.influxdb.outbox import PARCEL_ROWS
from icepoint_services.delivery.influxdb.writer import note_rejected, send_some
from icepoint_services.monitoring.alerts.subjects import DEVICE_SUBJECT, NODE_SUBJECT
from icepoint_services.monitoring.status import read_counts, read_listed_status
from icepoint_services.monitoring.vitals import Vitals
from icepoint_services.plant.site import Site
from icepoint_services.storage import checks
from icepoint_services.storage.alerts.queries import Choice, last_event_id, read_events

log = logging.getLogger(__name__)

_HEARTBEAT_S = 10
_SUMMARY_S = 60  # At the longest: a large plant's status is slower.
_BACKLOG_PATIENCE_S = 30
# What has not changed is written again, lest InfluxDB's retention or a new bucket lose it.
_REFRESH_S = 15 * 60
_PLAN_S = 300  # Or sooner, after an alert, a check or an edit.
_PLAN_SHARE = 0.01  # Of the time, at most, unless the plan would get older than this:
_OLDEST_PLAN_S = 3600
_BACKLOG_BYTES = 1 << 20
_FIRST_ROWS = 12_500
_STATUS_ROWS, _STATUS_PIECE_BYTES = 5000, 1 << 17


def status_period_s(sensors: int) -> float:
    """Often for a small plant; for a large one, so that status stays a small part of the load."""
    return min(max(10, sensors / 200), 300)


def _newest(site: Site) -> tuple[int, int]:
    return last_event_id(site.db), checks.last_revision(site.db)


class Exporting:
    def __init__(self, client: InfluxClient, vitals: Vitals) -> None:
        self._client, self._vitals = client, vitals
        self._backoff = Backoff(longest_s=15)
        # A parcel counts only whole, so they start small: a link that keeps failing still gains.
        self._rows = _FIRST_ROWS
        self._status_at_s = self._heartbeat_at_s = self._summary_at_s = self._refresh_at_s = -1e9
        self._ledger: standing.Ledger | None = None
        self._has_read_back = False
        self._plan: standing.Points | None = None
        self._planned: tuple[object, ...] = ()  # What the plan rests on.
        self._plan_after_s = -1e9
        self._wall: wall.Wall | None = None
        self._plant: Plant | None = None  # The one that the wall shows.
        self._seen = (0, 0)  # The last alert event and check that the status has shown.

    async def send_history(self, site: Site) -> bool:
        """Say whether there is a backlog."""
        # While the pipeline catches up, full parcels cost InfluxDB less than prompt ones.
        if self._vitals.is_catching_up and await in_thread(site.history.unsent_rows) < self._rows:
            return False
        try:
            sent_bytes = await send_some(site, self._client, self._rows)
        except StoreUnavailable as error:
            self._rows = _FIRST_ROWS
            self._note(str(error))
            await self._backoff.wait()
            return False
        if sent_bytes:
            self._rows = min(2 * self._rows, PARCEL_ROWS)
            self._backoff.reset()
            self._note("")
        return sent_bytes > _BACKLOG_BYTES

    async def send_status(self, site: Site, *, everything: bool = False) -> None:
        """Status is of the moment, so after an outage only the newest is sent."""
        now_s = time.monotonic()
        period_s = status_period_s(len(site.plant))
        # In the middle of a backlog the status is stale anyway, and it is dear to write.
        patience_s = _BACKLOG_PATIENCE_S * self._vitals.is_catching_up
        whole = everything or now_s - self._status_at_s >= period_s + patience_s
        seen = await in_thread(_newest, site)
        has_news = whole or seen != self._seen or site.plant is not self._plant
        is_summing = has_news or now_s - self._summary_at_s >= _SUMMARY_S + patience_s
        if not is_summing and now_s - self._heartbeat_at_s < _HEARTBEAT_S:
            return
        try:
            ledger = self._ledger = self._ledger or await in_thread(standing.Ledger, site.db)
            if now_s - self._refresh_at_s >= _REFRESH_S:
                await self._read_back(site, ledger)
                ledger.doubt()
                self._refresh_at_s = now_s
            parts = await in_thread(self._sum_up, site, ledger, whole) if is_summing else iter(())
            await self._beat(site, ledger)
            # Status has many fields and is dear to write. Readings get in between the pieces.
            while (lines := await in_thread(next, parts, None)) is not None:
                for piece in split(lines, _STATUS_PIECE_BYTES):
                    await self._write(site, piece)
                    if time.monotonic() - self._heartbeat_at_s >= _HEARTBEAT_S:
                        await self._beat(site, ledger)
        except StoreUnavailable as error:
            self._note(str(error))
            self._refresh_at_s = -1e9
            await asyncio.sleep(0 if everything else 4)
            return
        if not await in_thread(site.history.unsent_rows):
            self._note("")
        self._seen, self._plant = seen, site.plant
        self._status_at_s = now_s if whole else self._status_at_s
        self._summary_at_s = now_s if is_summing else self._summary_at_s

    async def plan(self, site: Site) -> None:
        """A task of its own, for it may take longer than the heartbeat can wait."""
        now_s = time.monotonic()
        unread = self._wall and self._wall.unread
        grounds = await in_thread(_newest, site), id(site.plant), unread, now_s // _PLAN_S
        if grounds != self._planned and now_s >= self._plan_after_s:
            self._plan, self._planned = await in_thread(planning.plan, site), grounds
            self._plan_after_s = now_s + min(
                (time.monotonic() - now_s) / _PLAN_SHARE, _OLDEST_PLAN_S
            )

    async def flush(self, site: Site) -> None:
        with suppress(StoreUnavailable):
            while await send_some(site, self._client):
                pass
        await self.send_status(site, everything=True)

    async def _read_back(self, site: Site, ledger: standing.Ledger) -> None:
        if self._has_read_back:
            return
        # The login may only write, or there may be no bucket yet. The ledger then has to do.
        with suppress(StoreUnavailable):
            answer = await self._client.query(standing.LAST_SHOWN)
            areas = {each.area for each in site.plant.sensors} - {""}
            await in_thread(ledger.adopt, answer, site.config.instance, areas)
            self._has_read_back = True

    def _sum_up(self, site: Site, ledger: standing.Ledger, whole: bool) -> Iterator[bytes]:
        """Work out the wall, and return the lines of status that are due."""
        with site.db.transaction(write=False):
            shown = points.as_shown(site.plant, read_listed_status(site), now_ms())
            alerts = Choice().read(site.db)
        self._wall = wall.summarise(site.config.instance, shown, alerts, ledger.sentences)
        if whole:
            return chain([self._wall.members], map(points.status, shown.iter_slices(_STATUS_ROWS)))
        # An alert or a check should not wait for the next round.
        subjects = [each.sensor for each in read_events(site.db, self._seen[0])]
        subjects += [each.sensor for each in checks.revised(site.db, self._seen[1])]
        own = (pl.col("sensor"), DEVICE_SUBJECT, NODE_SUBJECT)
        news = shown.filter(pl.any_horizontal(each.is_in(subjects) for each in own))
        return map(points.status, news.iter_slices(_STATUS_ROWS))

    async def _beat(self, site: Site, ledger: standing.Ledger) -> None:
        started_s = time.monotonic()
        change = await in_thread(self._change, site, ledger)
        await self._write(site, change.lines)
        await in_thread(ledger.confirm, site.db, change)
        self._heartbeat_at_s = started_s

    def _change(self, site: Site, ledger: standing.Ledger) -> standing.Change:
        assert self._wall
        now = now_ms()
        figures = {**read_counts(site), **self._vitals.figures(), "sensors": len(site.plant)}
        is_behind = figures["journal_pending"] and figures["lag_s"] > series.QUIET_S
        standing_now = (
            self._wall.alerts
            | self._wall.worst
            | (ledger.as_they_are(planning.MEASUREMENTS) if self._plan is None else self._plan)
            | wall.area_points(self._wall.areas, bool(figures["healthy"]) and not is_behind, now)
            | standing.parse(points.heartbeat(site.config.instance, figures, now))
        )
        return ledger.change(site.db, standing_now, now)

    async def _write(self, site: Site, lines: bytes) -> None:
        await in_thread(note_rejected, site, await self._client.write(lines))

    def _note(self, problem: str) -> None:
        if problem and not self._vitals.influxdb_problem:
            url = self._client.config.base_url
            log.warning("InfluxDB at %s takes no data: %s. Holding it and retrying.", url, problem)
        elif self._vitals.influxdb_problem and not problem:
            log.info("InfluxDB takes data again")
        self._vitals.influxdb_problem = problem
