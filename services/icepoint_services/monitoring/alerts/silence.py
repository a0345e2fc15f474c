"""Silence: the one check that runs on the wall clock."""

from collections.abc import Mapping
from functools import lru_cache

import polars as pl

from icepoint.alerts import NODE_PREFIX, SERVICE
from icepoint.plant import Plant
from icepoint.readings import HOLDS, Finding
from icepoint.signals.holes import MISSED_READINGS
from icepoint.times import MINUTE_MS, SECOND_MS, format_duration, format_time
from icepoint_services.monitoring.alerts.subjects import DEVICE_SUBJECT, NODE_SUBJECT, members
from icepoint_services.plant.rows import some_of
from icepoint_services.plant.site import Site
from icepoint_services.plant.table import plant_table
from icepoint_services.storage.alerts.queries import Alert, Choice, silences_ended_ms
from icepoint_services.storage.latest import read_latest
from icepoint_services.storage.liveness import read_lives

# When every one of more sensors than this is silent, the cause is not the sensors.
_FLOOD = 10
_SHORTEST_MS = 5 * SECOND_MS
_OPEN = pl.Schema({"subject": pl.String(), "raised_ms": pl.Int64()})


def find_silence(
    site: Site, listening_since_ms: int, now_ms: int, added_ms: Mapping[str, int] | None = None
) -> list[Finding]:
    """Silent sensors, nodes and plants, each under the widest subject that explains it.

    Time when Icepoint was not listening counts against no sensor. Nor does the time before
    it was put on the list, which `added_ms` gives for those that came while it ran.
    """
    with site.db.transaction(write=False):
        alerts, latest = Choice().read(site.db), read_latest(site.history)
        listed = _listed(site, latest, now_ms)
    silent = [(each.sensor, each.raised_ms) for each in alerts if each.kind == "silent"]
    still_open = pl.DataFrame(silent, _OPEN, orient="row")
    node_alerts = [each for each in alerts if each.sensor.startswith(NODE_PREFIX)]
    in_the_past = pl.col("raised_ms") < now_ms + MINUTE_MS
    raised_ms = pl.when(in_the_past).then("raised_ms").otherwise(listening_since_ms)
    limit_ms = pl.col("limit_ms")
    # When a node or the plant comes back, its other sensors get their full time to be heard.
    back_ms = silences_ended_ms(site.db, now_ms)
    quiet_ms = now_ms - pl.max_horizontal(
        "heard_ms",
        pl.lit(max(listening_since_ms, back_ms.get(SERVICE, 0))),
        pl.col("sensor").replace_strict(added_ms or {}, default=0, return_dtype=pl.Int64),
        *(
            each.replace_strict(back_ms, default=0, return_dtype=pl.Int64)
            for each in (NODE_SUBJECT, DEVICE_SUBJECT)
        ),
    )
    sensors = listed.filter(~pl.col("is_process")).select(
        "sensor",
        "time_ms",
        "heard_ms",
        node=NODE_SUBJECT,
        device=DEVICE_SUBJECT,
        plant=pl.lit(SERVICE),
        overdue=quiet_ms > limit_ms,
        # Sensors of one dead node become overdue one by one, over an interval.
        late=quiet_ms > limit_ms // 2,
    )
    findings = _without_sensors(node_alerts, listed, now_ms)
    if not silent and not sensors["overdue"].any():
        return findings
    for level, least in (("plant", _FLOOD + 1), ("node", 2), ("device", 2), ("sensor", 1)):
        subjects = (
            sensors.drop_nulls(level)
            .group_by(subject=level)
            .agg(
                pl.col("heard_ms", "time_ms").max(),
                tags=pl.col("sensor"),
                dead=pl.col("overdue").any() & pl.col("late").all() & (pl.len() >= least),
            )
            .join(still_open, on="subject", how="left")
        )
        is_open = pl.col("raised_ms").is_not_null()
        back = is_open & (pl.col("heard_ms") > raised_ms).fill_null(False)
        for (subject,) in subjects.filter(back).select("subject").iter_rows():
            findings.append(Finding(subject, "silent", False, now_ms))
        new = subjects.filter(pl.col("dead") & ~is_open).sort("subject")
        for subject, tags, *times in new.select("subject", "tags", "heard_ms", "time_ms").rows():
            text = _text(subject, tags, _since(times[0], times[1], now_ms - listening_since_ms))
            findings.append(Finding(subject, "silent", True, now_ms, text))
        explained = subjects.filter(pl.col("dead") | is_open)["subject"].implode()
        sensors = sensors.filter(~pl.col(level).is_in(explained).fill_null(False))
    return findings


def _listed(site: Site, latest: pl.DataFrame, now_ms: int) -> pl.DataFrame:
    """Each sensor with its newest reading, when it was last `heard_ms`, and its `limit_ms`."""
    heard_ms = pl.col("heard_ms")
    listed = silence_limits(site.plant, site.config.alerts.silent_after_ms).join(
        latest, on="sensor", how="left", maintain_order="left"
    )
    # A time in the future is from before the clock was set back, and says nothing about now.
    listed = listed.with_columns(pl.when(heard_ms < now_ms + MINUTE_MS).then(heard_ms))
    holds = pl.col("has_deadband") | ((pl.col("quality") & HOLDS) > 0)
    holds &= pl.col("node").is_not_null()
    if not listed.select(holds.any()).item():
        return listed
    # A change-only sensor is heard whenever its node is, unless the node's changes go astray.
    sibling_ms, sign_ms = heard_ms.max().over("node"), pl.col("sign_ms")
    holds &= (pl.col("unnamed_ms") <= sibling_ms).fill_null(pl.col("unnamed_ms").is_null())
    sign_ms = pl.when(sign_ms < now_ms + MINUTE_MS).then(sign_ms)
    alive_ms = pl.when("has_will").then(now_ms).otherwise(pl.max_horizontal(sibling_ms, sign_ms))
    limit_ms = pl.col("limit_ms")
    listed = listed.join(read_lives(site.db), on="node", how="left", maintain_order="left")
    return listed.with_columns(
        heard_ms=pl.when(holds).then(alive_ms).otherwise(heard_ms),
        limit_ms=pl.when(holds).then(limit_ms.max().over("node")).otherwise(limit_ms),
    )


@lru_cache(maxsize=1)
def silence_limits(plant: Plant, silent_after_ms: int) -> pl.DataFrame:
    """Each `sensor` with its `limit_ms`, `is_process` and `has_deadband`."""
    limit_ms = (pl.col("interval_ms") * MISSED_READINGS).clip(_SHORTEST_MS)
    return plant_table(plant).select(
        "sensor",
        limit_ms=limit_ms.fill_null(silent_after_ms),
        is_process=pl.Series([each.is_process for each in plant.sensors], dtype=pl.Boolean),
        has_deadband=pl.Series(
            [each.deadband_kelvin is not None for each in plant.sensors], dtype=pl.Boolean
        ),
    )


def _without_sensors(node_alerts: list[Alert], listed: pl.DataFrame, now_ms: int) -> list[Finding]:
    """End the alerts of a node that was replaced or taken away, for it will never speak again."""
    nodes = set(members(listed, (each.sensor for each in node_alerts))["subject"])
    text = "No sensor on the instrument list belongs to this node any more."
    return [
        Finding(a.sensor, a.kind, False, now_ms, text) for a in node_alerts if a.sensor not in nodes
    ]


def _since(heard_ms: int | None, last_reading_ms: int | None, listened_ms: int) -> str:
    if heard_ms is not None:
        return f"since {format_time(heard_ms // SECOND_MS * SECOND_MS)}"
    if last_reading_ms is not None:  # It was imported, or retained.
        return f"since the last stored reading, of {format_time(last_reading_ms)}"
    return f"in the {format_duration(listened_ms)} that Icepoint has listened"


def _text(subject: str, tags: list[str], since: str) -> str:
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
        "`icepoint set-aside` in case its messages cannot be read. A sensor that reports only "
        "changes needs a `deadband`, and a node that shows itself alive."
    )
