"""Hourly summaries of readings.

Every column is a whole number and merges by sum, minimum or maximum. So an hour comes out the
same to the last bit, in whatever order and batches its readings arrived.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from icepoint.conversion import PROCESS
from icepoint.readings import SIGNAL_BITS, Mark
from icepoint.times import HOUR_MS

MICRO = 1_000_000

# How two summaries of the same sensor and hour combine.
MERGES = {
    "count": "sum",  # Readings with a temperature.
    "bad": "sum",  # Readings without one.
    "under_check": "sum",  # Readings that make their hour unfit to compare.
    "sum_microcelsius": "sum",
    "min_microcelsius": "min",
    "max_microcelsius": "max",
    "sum_offset_ms": "sum",  # Of the good readings' times into the hour, to align sensors.
    "last_ms": "max",
}
# The same, for values that hold until the next. Each counts for as long as it held.
HELD_MERGES = {
    "held_ms": "sum",
    "held_microcelsius_ms": "sum",  # A float: a process signal's could pass 64 bits.
    "held_offset_ms_ms": "sum",
    **{name: MERGES[name] for name in ("min_microcelsius", "max_microcelsius", "last_ms")},
}
_UFUNCS: dict[str, np.ufunc] = {"sum": np.add, "min": np.minimum, "max": np.maximum}
_INT64 = np.iinfo(np.int64)


def millionths(readings: pl.DataFrame) -> pl.Expr:
    """Of a degree or, for a process signal, of its own unit. Null for a bad reading."""
    microcelsius = pl.col("microcelsius").cast(pl.Int64)
    if "unit" not in readings.columns or not readings["unit"].eq(PROCESS).any():
        return microcelsius
    is_process = (pl.col("unit") == PROCESS) & ((pl.col("quality") & SIGNAL_BITS) == 0)
    value = (pl.col("value") * MICRO).round().cast(pl.Int64, strict=False)
    return pl.when(is_process).then(value).otherwise(microcelsius)


def summarise_hours(readings: pl.DataFrame) -> pl.DataFrame:
    """Reduce `sensor, time_ms, microcelsius, quality` to `sensor, hour_ms` and `MERGES`.

    It is fastest where they are sorted by sensor and time.
    """
    sensor, time_ms = readings["sensor"], readings["time_ms"].to_numpy()
    column = readings.select(millionths(readings)).to_series()
    good, microcelsius = column.is_not_null().to_numpy(), column.fill_null(0).to_numpy()
    hour_ms = time_ms // HOUR_MS * HOUR_MS
    # Neighbours of one sensor and hour are reduced first, which may leave nothing to merge.
    new_sensor = sensor.ne_missing(sensor.shift()).to_numpy()
    hours_on = np.diff(hour_ms, prepend=0)
    starts = np.flatnonzero(new_sensor | (hours_on != 0))
    unfit = readings["quality"].to_numpy() & (Mark.UNDER_CHECK | Mark.LATE).value
    parts = {
        "count": good,
        "bad": ~good,
        "under_check": unfit > 0,
        "sum_microcelsius": microcelsius,
        "min_microcelsius": np.where(good, microcelsius, _INT64.max),
        "max_microcelsius": np.where(good, microcelsius, _INT64.min),
        "sum_offset_ms": (time_ms - hour_ms) * good,
        "last_ms": time_ms,
    }
    if len(starts) < len(readings):
        parts = {
            n: _UFUNCS[MERGES[n]].reduceat(v, starts, dtype=np.int64) for n, v in parts.items()
        }
    hours = pl.DataFrame({"sensor": sensor.gather(starts), "hour_ms": hour_ms[starts], **parts})
    hours = hours.with_columns(
        pl.col("count", "bad", "under_check").cast(pl.UInt32),
        pl.when(pl.col("count") > 0).then(pl.col("min_microcelsius", "max_microcelsius")),
    )
    is_sorted = sensor.is_sorted() and (new_sensor | (hours_on >= 0)).all()
    return hours if is_sorted else merge_hours([hours])


def merge_hours(summaries: Sequence[pl.DataFrame]) -> pl.DataFrame:
    merges = (getattr(pl.col(name), how)() for name, how in MERGES.items())
    return pl.concat(summaries).group_by("sensor", "hour_ms").agg(merges)


def weigh_hours(holds: pl.DataFrame) -> pl.DataFrame:
    """Reduce `sensor, time_ms, until_ms, microcelsius` to `sensor, hour_ms` and `HELD_MERGES`."""
    time_ms, until_ms, hour_ms = pl.col("time_ms"), pl.col("until_ms"), pl.col("hour_ms")
    microcelsius, length_ms = pl.col("microcelsius"), pl.col("end") - pl.col("start")
    return (
        holds.filter(microcelsius.is_not_null(), until_ms > time_ms)
        .with_columns(hour_ms=pl.int_ranges(time_ms // HOUR_MS * HOUR_MS, until_ms, HOUR_MS))
        .explode("hour_ms")
        .with_columns(start=(time_ms - hour_ms).clip(0), end=(until_ms - hour_ms).clip(0, HOUR_MS))
        .group_by("sensor", "hour_ms")
        .agg(
            held_ms=length_ms.sum(),
            held_microcelsius_ms=(microcelsius.cast(pl.Float64) * length_ms).sum(),
            held_offset_ms_ms=((pl.col("start") + pl.col("end")) / 2 * length_ms).sum(),
            min_microcelsius=microcelsius.min(),
            max_microcelsius=microcelsius.max(),
            last_ms=(hour_ms + pl.col("end") - 1).max(),
        )
    )
