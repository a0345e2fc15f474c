"""Which sensors need assessing, and how runs in several processes keep out of each other's way.

A run first claims its sensors with a ticket, and only then reads. So a higher ticket has seen
everything that a lower one has, and its results are never overwritten by the lower one's.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from icepoint.times import HOUR_MS, MAX_AHEAD_MS, MINUTE_MS
from icepoint_services.storage.database import AMONG, NEVER_MS, Database

CHECKS_SEEN = "assessment_check_revision"
_TICKETS = "assessment_ticket"


@dataclass(frozen=True)
class Claim:
    ticket: int
    versions: dict[str, int]  # Of the rows in `stale`.
    live: set[str]  # The sensors with a change that did not come from a file.
    redo_ms: dict[str, int]
    spans: dict[str, tuple[int, int]]  # The first and last readings known before.
    inherited_ms: dict[str, int]  # Alerts up to then may be an older method's.
    hushed: set[str]  # The sensors that only that method has assessed so far.


def stale_sensors(db: Database, *, settled: bool) -> list[str]:
    """All stale sensors or, unless `settled`, those whose assessment could have changed."""
    if settled:
        return [row[0] for row in db.execute("SELECT sensor FROM stale")]
    (latest_ms,) = db.execute(
        "SELECT max(last_ms) FROM hourly WHERE hour_ms = (SELECT max(hour_ms) FROM hourly)"
    ).fetchone()
    # One node whose clock runs ahead must not close the hour for the whole plant.
    open_ms = NEVER_MS
    if latest_ms is not None:
        open_ms = (latest_ms - MAX_AHEAD_MS - MINUTE_MS) // HOUR_MS * HOUR_MS
    rows = db.execute(
        "SELECT sensor FROM stale WHERE since_ms < :open "
        "UNION ALL SELECT sensor FROM assessment_progress CROSS JOIN stale USING (sensor) "
        "WHERE now_ms < :open "
        "UNION ALL SELECT sensor FROM reference_check CROSS JOIN stale USING (sensor) "
        "WHERE revision > :seen",
        {"open": open_ms, "seen": db.counter(CHECKS_SEEN)},
    )
    return list({row[0] for row in rows})


def already_judged(db: Database) -> set[str]:
    """The sensors that have checks, or whose readings have been assessed."""
    rows = db.execute(
        "SELECT sensor FROM assessment_progress WHERE last_ms IS NOT NULL "
        "UNION SELECT sensor FROM reference_check"
    )
    return {row[0] for row in rows}


def forget(db: Database, tags: Sequence[str]) -> None:
    db.execute(f"DELETE FROM stale WHERE sensor {AMONG}", (json.dumps(tags),))


def newcomers(db: Database, *, for_ms: int) -> list[str]:
    """The stale sensors that are still unverified in their first hours, longest waiting first."""
    rows = db.execute(
        "SELECT sensor FROM stale LEFT JOIN assessment_progress USING (sensor) "
        "LEFT JOIN assessment USING (sensor) WHERE coalesce(last_ms - first_ms, 0) < ? "
        "AND coalesce(verdict, 'unverified') = 'unverified' ORDER BY claimed",
        (for_ms,),
    )
    return [row[0] for row in rows]


def spread(
    db: Database,
    followers: Mapping[str, Sequence[str]],
    signals: Sequence[str],
    seen: dict[str, int],
) -> None:
    """Mark stale the `followers` of these signals, as far back as each has changed.

    `seen` keeps how far back that has been done, so that no change is passed on twice.
    """
    sql = f"SELECT sensor, since_ms, imported FROM stale WHERE sensor {AMONG}"
    with db.transaction():
        # A follower may be a signal to others in its turn.
        while signals := [tag for tag in signals if tag in followers]:
            rows, signals = db.execute(sql, (json.dumps(signals),)).fetchall(), []
            for tag, since_ms, imported in rows:
                if since_ms < seen.get(tag, NEVER_MS):
                    seen[tag] = since_ms
                    db.mark_stale([(f, since_ms) for f in followers[tag]], imported=bool(imported))
                    signals += followers[tag]


def claim(db: Database, tags: Sequence[str]) -> Claim:
    """Take over the changes noted in `stale`, whose rows stay until the results are written.

    Their `since_ms` starts afresh. Live readings renew a row more often than a long run can
    finish, and without this the next run would go all the way back again.
    """
    among = (json.dumps(tags),)
    with db.transaction():
        db.add_to_counter(_TICKETS, 1)
        ticket = db.counter(_TICKETS)
        stale = {
            r["sensor"]: r for r in db.execute(f"SELECT * FROM stale WHERE sensor {AMONG}", among)
        }
        db.execute(f"UPDATE stale SET since_ms = {NEVER_MS} WHERE sensor {AMONG}", among)
        db.executemany(
            "INSERT INTO assessment_progress VALUES (?1, ?2, 0, 0, NULL, NULL, 0, NULL, 0) "
            "ON CONFLICT (sensor) DO UPDATE SET claimed = ?2, now_ms = 0, "
            "redo_ms = min(coalesce(redo_ms, ?3), ?3)",
            [(tag, ticket, stale[tag]["since_ms"] if tag in stale else NEVER_MS) for tag in tags],
        )
        rows = db.execute(
            f"SELECT * FROM assessment_progress WHERE sensor {AMONG}", among
        ).fetchall()
    return Claim(
        ticket,
        versions={tag: row["version"] for tag, row in stale.items()},
        live={tag for tag, row in stale.items() if not row["imported"]},
        redo_ms={row["sensor"]: row["redo_ms"] for row in rows},
        spans={
            row["sensor"]: (row["first_ms"], row["last_ms"])
            for row in rows
            # After a change from the very start, readings that were there may be gone.
            if row["last_ms"] is not None and row["redo_ms"] > 0
        },
        inherited_ms={row["sensor"]: row["inherited_ms"] or 0 for row in rows},
        hushed={row["sensor"] for row in rows if row["hushed"]},
    )


def standing(db: Database, held: Claim, tags: Sequence[str]) -> tuple[set[str], set[str]]:
    """Of these sensors, those that no later run has written, and those that none has claimed."""
    rows = db.execute(
        f"SELECT sensor, written, claimed FROM assessment_progress WHERE sensor {AMONG}",
        (json.dumps(tags),),
    ).fetchall()
    return (
        {row["sensor"] for row in rows if row["written"] < held.ticket},
        {row["sensor"] for row in rows if row["claimed"] == held.ticket},
    )


def mark_written(db: Database, held: Claim, tags: Sequence[str]) -> None:
    db.execute(
        f"UPDATE assessment_progress SET written = ? WHERE sensor {AMONG}",
        (held.ticket, json.dumps(tags)),
    )


def note_position(
    db: Database, tags: Sequence[str], position_ms: int, spans: dict[str, tuple[int, int]]
) -> None:
    """Note that all before this midnight is written, so that a later run may begin there."""
    db.executemany(
        "UPDATE assessment_progress SET redo_ms = ?, first_ms = ?, last_ms = ? WHERE sensor = ?",
        [(position_ms, *spans.get(tag, (None, None)), tag) for tag in tags],
    )


def release(
    db: Database, held: Claim, now_ms: dict[str, int], spans: dict[str, tuple[int, int]]
) -> None:
    """Note that these sensors are done, unless they have changed again since the claim."""
    db.executemany(
        "UPDATE assessment_progress SET redo_ms = NULL, hushed = 0, "
        "first_ms = ?, last_ms = ?, now_ms = ? WHERE sensor = ?",
        [(*spans.get(tag, (None, None)), time_ms, tag) for tag, time_ms in now_ms.items()],
    )
    db.executemany(
        "DELETE FROM stale WHERE sensor = ? AND version = ?",
        [(tag, held.versions[tag]) for tag in now_ms if tag in held.versions],
    )
