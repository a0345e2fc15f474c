"""Looking up alerts, and the log of what happened to them."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from icepoint.alerts import NODE_PREFIX, SERVICE, SEVERITY
from icepoint_services.config.clock import now_ms
from icepoint_services.storage.database import AMONG, Database

# Each alert with its ISA-18.2 state. The parameter is the time now.
_ALERTS = """
    SELECT alert.*, shelf.until_ms AS shelved_until_ms,
        coalesce(removed.who, shelf.who) AS suppressed_by,
        coalesce(removed.reason, shelf.reason) AS suppressed_because,
        CASE
            WHEN cleared_ms IS NOT NULL THEN 'cleared'
            WHEN removed.sensor IS NOT NULL THEN 'out-of-service'
            WHEN shelf.sensor IS NOT NULL THEN 'shelved'
            WHEN acknowledged_ms IS NOT NULL THEN 'acknowledged'
            ELSE 'active'
        END AS state
    FROM alert
    LEFT JOIN suppression AS removed ON cleared_ms IS NULL
        AND removed.sensor = alert.sensor AND removed.kind = ''
    LEFT JOIN suppression AS shelf ON cleared_ms IS NULL
        AND shelf.sensor = alert.sensor AND shelf.kind = alert.kind AND shelf.until_ms > ?
"""
# A counter, raised by whatever changes the records behind the broker's back, such as a restore.
RETAINED_IN_DOUBT = "retained_in_doubt"
SUPPRESSED = ("shelved", "out-of-service")
_CRITICAL = ", ".join(f"'{kind}'" for kind, severity in SEVERITY.items() if severity == "critical")
_URGENT = f"state != 'active', state = 'cleared', state = 'cleared' OR kind NOT IN ({_CRITICAL}),"


class Alert(NamedTuple):
    id: int
    sensor: str
    kind: str
    raised_ms: int
    cleared_ms: int | None
    text: str
    imported: bool
    acknowledged_ms: int | None
    acknowledged_by: str | None
    withdrawn: bool
    shelved_until_ms: int | None
    suppressed_by: str | None
    suppressed_because: str | None
    state: str


class Event(NamedTuple):
    id: int
    alert: int | None
    sensor: str
    kind: str
    event: str
    time_ms: int
    who: str
    text: str
    notify: bool


@dataclass(frozen=True)
class Choice:
    """Which alerts. A part that is None leaves none out."""

    show: str = "open"  # Or active, or all.
    subjects: Collection[str] | None = None
    kind: str | None = None
    ids: Collection[int] | None = None
    open_during: tuple[int, int] | None = None

    def _sql(self) -> tuple[str, list[object]]:
        from_ms, to_ms = self.open_during or (None, None)
        parts = {
            f"alert.sensor {AMONG}": None
            if self.subjects is None
            else json.dumps([*self.subjects]),
            f"id {AMONG}": None if self.ids is None else json.dumps([*self.ids]),
            "alert.kind = ?": self.kind,
            "coalesce(cleared_ms >= ?, TRUE)": from_ms,
            "raised_ms < ?": to_ms,
        }
        given = {sql: value for sql, value in parts.items() if value is not None}
        shown = "NOT withdrawn" if self.ids is None else "TRUE"
        where = " AND ".join([shown if self.show == "all" else "cleared_ms IS NULL", *given])
        state = "WHERE state = 'active'" if self.show == "active" else ""
        return f"FROM ({_ALERTS} WHERE {where}) {state}", [now_ms(), *given.values()]

    def read(
        self, db: Database, limit: int = -1, offset: int = 0, *, urgent: bool = False
    ) -> list[Alert]:
        """Newest first. If `urgent`, those that wait for someone lead, the critical among them."""
        chosen, parameters = self._sql()
        order = f"ORDER BY {_URGENT * urgent} raised_ms DESC, id DESC LIMIT ? OFFSET ?"
        return db.fetch(Alert, f"SELECT * {chosen} {order}", *parameters, limit, offset)

    def count(self, db: Database) -> list[tuple[str, str, int]]:
        """Kind, state and how many."""
        chosen, parameters = self._sql()
        return [
            row[:]
            for row in db.execute(
                f"SELECT kind, state, count(*) {chosen} GROUP BY 1, 2", parameters
            )
        ]


def silences_ended_ms(db: Database, until_ms: int) -> dict[str, int]:
    """When each node, and the whole plant, last came back."""
    sql = (
        "SELECT sensor, max(cleared_ms) FROM alert WHERE kind = 'silent' AND "
        f"(sensor = '{SERVICE}' OR sensor GLOB '{NODE_PREFIX}*') AND cleared_ms <= ? GROUP BY 1"
    )
    return dict(db.execute(sql, (until_ms,)).fetchall())


def out_of_service(db: Database) -> list[str]:
    return db.fetch(str, "SELECT sensor FROM suppression WHERE kind = ''")


def is_suppressed(db: Database, subject: str, kind: str) -> bool:
    sql = "SELECT 1 FROM suppression WHERE sensor = ? AND kind IN ('', ?) AND "
    return bool(db.number(sql + "coalesce(until_ms > ?, TRUE)", subject, kind, now_ms()))


def read_events(
    db: Database, after_id: int = 0, limit: int = -1, subject: str | None = None
) -> list[Event]:
    sql = "SELECT * FROM alert_event WHERE id > ? AND "
    sql += "? IS NULL" if subject is None else "sensor = ?"
    return db.fetch(Event, f"{sql} ORDER BY id LIMIT ?", after_id, subject, limit)


def standing_events(db: Database, events: list[Event]) -> list[Event]:
    """Those that are not of withdrawn alerts."""
    sql = f"SELECT id FROM alert WHERE withdrawn AND id {AMONG}"
    withdrawn = set(db.fetch(int, sql, json.dumps([each.alert for each in events])))
    return [each for each in events if each.alert not in withdrawn]


def last_event_id(db: Database) -> int:
    return db.number("SELECT max(id) FROM alert_event")


def begin_cursor(db: Database, name: str) -> None:
    """A new follower of the events starts with what happens from now on."""
    db.execute("INSERT OR IGNORE INTO counter VALUES (?, ?)", (name, last_event_id(db)))
