"""Saved states of clusters, so that a run goes back only as far as the earliest change."""

import hashlib
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import cache
from typing import NamedTuple

from icepoint.drift.comparisons import Cluster
from icepoint.drift.monitor import Monitor
from icepoint.drift.state import record_type
from icepoint.times import DAY_MS, HOUR_MS
from icepoint_services.storage.database import Database

METHOD = 10  # Raise it whenever the library would reach another state from the same rollups.
KEPT_MS = 32 * DAY_MS  # Checkpoints at multiples of this stay. Of the rest, only the latest does.
LATE_MS = 6 * HOUR_MS  # The latest lies this far back, so that stragglers do not spoil it.


class Checkpoint(NamedTuple):
    cluster: str
    day_ms: int
    settings: str
    findings: str
    state: bytes


def latest_ms(now_ms: int) -> int:
    return (now_ms - LATE_MS) // DAY_MS * DAY_MS


def take(monitor: Monitor, indices: Sequence[int]) -> Iterator[Checkpoint]:
    day_ms = monitor.position_ms
    for index, (state, findings) in zip(indices, monitor.save(indices), strict=True):
        cluster, packed = monitor.clusters[index], zlib.compress(state, 1)
        yield Checkpoint(
            cluster.tags[0], day_ms, _digest(cluster, day_ms, findings), findings, packed
        )


def find(db: Database, cluster: Cluster, before_ms: int) -> Checkpoint | None:
    """The latest that was reached with the cluster's present settings, and is not damaged."""
    sql = (
        "SELECT * FROM assessment_checkpoint WHERE cluster = ? AND day_ms <= ? ORDER BY day_ms DESC"
    )
    with closing(db.execute(sql, (cluster.tags[0], before_ms))) as rows:
        for found in (Checkpoint(*row) for row in rows):
            with suppress(zlib.error, TypeError):
                if found.settings == _digest(cluster, found.day_ms, found.findings):
                    return found._replace(state=zlib.decompress(found.state))
    return None


def replace(db: Database, cluster: Cluster, from_ms: int, checkpoints: list[Checkpoint]) -> None:
    """Put these in the place of the cluster's checkpoints after `from_ms`."""
    # A cluster that has changed its members may have been saved under another of their tags.
    db.executemany(
        f"DELETE FROM assessment_checkpoint WHERE cluster = ? "
        f"AND (day_ms > ? OR (? AND day_ms % {KEPT_MS}))",
        [(tag, from_ms, bool(checkpoints)) for tag in cluster.tags[: 1 if from_ms else None]],
    )
    db.executemany("INSERT INTO assessment_checkpoint VALUES (?, ?, ?, ?, ?)", checkpoints)


def _digest(cluster: Cluster, day_ms: int, findings: str) -> str:
    """Of the settings that a state depends on, and of the findings, which have no checksum."""
    sensors = [
        (
            sensor.tag,
            sensor.reference_celsius,
            sensor.tolerance and (sensor.tolerance.base_kelvin, sensor.tolerance.per_kelvin),
            (sensor.check_every_ms, sensor.deadband_kelvin, sensor.is_loop),
            [
                (each.valid_from_ms, each.valid_to_ms, each.uncertainty_kelvin, each.curve.text)
                for each in sensor.calibrations
                if each.valid_from_ms < day_ms
            ],
            [each for each in sensor.rewirings if each[0] < day_ms],
        )
        for sensor in cluster.sensors
    ]
    comparisons = [
        (c.evidence, c.name, [s.tag for s in c.members + c.references], c.when, c.depends_on)
        for c in cluster.comparisons
    ]
    text = f"{_method(cluster.signal_count)}{sensors}{comparisons}{findings}"
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


@cache
def _method(signal_count: int) -> str:
    return hashlib.blake2b(f"{METHOD} {record_type(signal_count)}".encode()).hexdigest()
