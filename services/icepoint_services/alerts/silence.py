"""Silence: the one check that runs on the wall clock."""

import polars as pl

from icepoint.readings import Finding
from icepoint.times import SECOND_MS, format_duration, format_time
from icepoint_services.alerts.book import NODE_PREFIX, SERVICE
from icepoint_services.alerts.subjects import DEVICE_SUBJECT, NODE_SUBJECT
from icepoint_services.plant.loading import some_of
from icepoint_services.plant.table import plant_table
from icepoint_services.site import Site
from icepoint_services.storage.database import query
from icepoint_services.storage.latest import read_latest

_MISSED_READINGS = 3
_SHORTEST_MS = 5 * SECOND_MS
# When every one of more sensors than this is silent, the cause is not the sensors.
_FLOOD = 10
_OPEN = pl.Schema({"subject": pl.String(), "raised_ms": pl.Int64()})


def find_silence(site: Site, listening_since_ms: int, now_ms: int) -> list[Finding]:
    """Silent sensors, nodes and plants, each under the widest subject that explains it.

    Time when Icepoint was not listening counts against no sensor.
    """
    sql = "SELECT sensor, raised_ms FROM alert WHERE kind = 'silent' AND cleared_ms IS NULL"
    still_open = query(site.db, sql, schema=_OPEN)
    limit_ms = (pl.col("interval_ms") * _MISSED_READINGS).clip(_SHORTEST_MS)
    limit_ms = limit_ms.fill_null(site.config.alerts.silent_after_ms)
    # When a node or the plant comes back, its other sensors get their full time to be heard.
    sql = (
        "SELECT sensor, max(cleared_ms) FROM alert WHERE kind = 'silent' AND "
        f"(sensor = '{SERVICE}' OR sensor GLOB '{NODE_PREFIX}*') AND cleared_ms <= ? GROUP BY 1"
    )
    back_ms = dict(site.db.execute(sql, (now_ms,)).fetchall())
    quiet_ms = now_ms - pl.max_horizontal(
        "heard_ms",
        pl.lit(max(listening_since_ms, back_ms.get(SERVICE, 0))),
        *(
            each.replace_strict(back_ms, default=0, return_dtype=pl.Int64)
            for each in (NODE_SUBJECT, DEVICE_SUBJECT)
        ),
    )
    sensors = (
        plant_table(site.plant)
        .select("sensor", "interval_ms")
        .join(read_latest(site.history), on="sensor", how="left", maintain_order="left")
        .select(
            "sensor",
            "heard_ms",
            node=NODE_SUBJECT,
            device=DEVICE_SUBJECT,
            plant=pl.lit(SERVICE),
            overdue=quiet_ms > limit_ms,
            # Sensors of one dead node become overdue one by one, over an interval.
            late=quiet_ms > limit_ms // 2,
        )
    )
    findings = []
    for level, least in (("plant", _FLOOD + 1), ("node", 2), ("device", 2), ("sensor", 1)):
        subjects = (
            sensors.drop_nulls(level)
            .group_by(subject=level)
            .agg(
                pl.col("heard_ms").max(),
                tags=pl.col("sensor"),
                dead=pl.col("overdue").any() & pl.col("late").all() & (pl.len() >= least),
            )
            .join(still_open, on="subject", how="left")
        )
        is_open = pl.col("raised_ms").is_not_null()
        back = is_open & (pl.col("heard_ms") > pl.col("raised_ms")).fill_null(False)
        for (subject,) in subjects.filter(back).select("subject").iter_rows():
            findings.append(Finding(subject, "silent", False, now_ms))
        new = subjects.filter(pl.col("dead") & ~is_open).select("subject", "tags", "heard_ms")
        for subject, tags, heard_ms in new.sort("subject").iter_rows():
            text = _text(subject, tags, heard_ms, now_ms - listening_since_ms)
            findings.append(Finding(subject, "silent", True, now_ms, text))
        explained = subjects.filter(pl.col("dead") | is_open)["subject"].implode()
        sensors = sensors.filter(~pl.col(level).is_in(explained).fill_null(False))
    return findings


def _text(subject: str, tags: list[str], heard_ms: int | None, listened_ms: int) -> str:
    since = (
        f"in the {format_duration(listened_ms)} that Icepoint has listened"
        if heard_ms is None
        else f"since {format_time(heard_ms // SECOND_MS * SECOND_MS)}"
    )
    if subject == SERVICE:
        return (
            f"No sensor at all has been heard {since}, though the broker answers. Check the plant "
            "network, the broker's ACL, and `icepoint set-aside` for readings with unknown names."
        )
    if subject.startswith(NODE_PREFIX):
        return (
            f"Node {subject.removeprefix(NODE_PREFIX)} is silent: none of its {len(tags)} sensors "
            f"({some_of(tags)}) has been heard {since}. Check its power and its network."
        )
    return (
        f"{subject} has not been heard {since}. Check its node and its topic, and "
        "`icepoint set-aside` in case its messages cannot be read."
    )
