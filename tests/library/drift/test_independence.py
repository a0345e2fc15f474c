"""A group is judged alike, whichever others are followed in the same run."""

import numpy as np
import polars as pl
import pytest

from icepoint.drift.comparisons import find_clusters
from icepoint.drift.monitor import Monitor
from icepoint.drift.state import record_type
from icepoint.plant import Plant
from icepoint.rollups import summarise_hours
from library.drift.scenes import check, daily_cycle, ms, ramp, readings, sensor, step

DAYS = 150


def batches(days):
    return np.where(24 * days % 12 < 6, 20.0, 150.0)


def troubled_group(name, random):
    """Its sensors, readings and checks, with a fault, an excursion and a long outage."""
    tags = [f"{name}{n}" for n in range(random.integers(2, 5))]
    began, process = random.uniform(15, 60), random.choice([daily_cycle, batches])
    faults = [
        step(began, random.uniform(0.15, 1), until=began + random.uniform(5, 30)),
        ramp(random.uniform(20, DAYS), random.uniform(0, 0.02)),
    ]
    errors = dict(zip(tags, faults, strict=False))
    frame = pl.concat(readings(t, DAYS, errors.get(t), process=process, minutes=60) for t in tags)
    stopped = began + random.uniform(0, 60)
    outage = pl.col("time_ms").is_between(ms(stopped), ms(stopped + random.uniform(5, 90)))
    day = random.uniform(20, DAYS)
    checks = {tags[1]: [check(tags[1], day, 50, float(faults[1](day)))]}
    return [sensor(tag, group=name) for tag in tags], frame.filter(~outage), checks


def follow(groups):
    sensors, frames, checks = zip(*groups, strict=True)
    clusters = find_clusters(Plant([each for own in sensors for each in own]))
    rollups = summarise_hours(pl.concat(frames))
    last_ms = dict(rollups.group_by("sensor").agg(pl.max("last_ms")).rows())
    monitor = Monitor(clusters, {tag: own for each in checks for tag, own in each.items()}, last_ms)
    monitor.advance(rollups, ms(DAYS))
    return list(monitor.save(range(len(clusters))))


@pytest.mark.parametrize("seed", range(3))
def test_a_group_reaches_the_same_state_alone_and_beside_others(seed):
    random, fields = np.random.default_rng(seed), record_type(0)
    groups = [troubled_group(name, random) for name in "ABCDE"]
    for each, (state, findings) in zip(groups, follow(groups), strict=True):
        ((own_state, own_findings),) = follow([each])
        assert findings == own_findings
        together, alone = np.frombuffer(state, fields), np.frombuffer(own_state, fields)
        differing = [
            name
            for name in fields.names
            if not np.allclose(together[name], alone[name], 1e-6, 1e-9, equal_nan=True)
        ]
        assert not differing
