"""Hourly summaries of readings.

Every column is a whole number and merges by sum, minimum or maximum. So an hour comes out the
same to the last bit, in whatever order and batches its readings arrived.
"""

import polars as pl

from icepoint.readings import Mark
from icepoint.times import HOUR_MS

MICRO = 1_000_000

# How two summaries of the same sensor and hour combine.
MERGES = {
    "count": "sum",  # Readings with a temperature.
    "bad": "sum",  # Readings without one.
    "under_check": "sum",
    "sum_microcelsius": "sum",
    "min_microcelsius": "min",
    "max_microcelsius": "max",
    "sum_offset_ms": "sum",  # Of the good readings' times into the hour, to align sensors.
    "last_ms": "max",
}


def summarise_hours(readings: pl.DataFrame) -> pl.DataFrame:
    """Reduce `sensor, time_ms, microcelsius, quality` to `sensor, hour_ms` and `MERGES`."""
    microcelsius = pl.col("microcelsius").cast(pl.Int64)
    offset_ms = pl.col("time_ms") % HOUR_MS
    good = microcelsius.is_not_null()
    return readings.group_by("sensor", hour_ms=pl.col("time_ms") - offset_ms).agg(
        count=good.sum(),
        bad=(~good).sum(),
        under_check=((pl.col("quality") & Mark.UNDER_CHECK.value) > 0).sum(),
        sum_microcelsius=microcelsius.sum(),
        min_microcelsius=microcelsius.min(),
        max_microcelsius=microcelsius.max(),
        sum_offset_ms=(offset_ms * good).sum(),
        last_ms=pl.col("time_ms").max(),
    )
