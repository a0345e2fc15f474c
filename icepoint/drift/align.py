"""From hourly rollups to temperatures that a circle's members had at the same instant."""

from typing import NamedTuple, Self, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from icepoint.drift.circles import Circles, Flags, Ints
from icepoint.drift.noises import Floats
from icepoint.rollups import MICRO
from icepoint.times import HOUR_MS

LONGEST_GAP_HOURS = 6  # Nothing is interpolated across more.
LOOKBACK_HOURS = 2 * LONGEST_GAP_HOURS + 1
SAME_TIME_HOURS = 5 / 60
# Probes at one spot may lag one another by ten minutes. While the process moves, they then
# differ by this share of an hour's movement.
LAG_HOURS = 10 / 60

_Number = TypeVar("_Number", np.float64, np.int64)


class Hours(NamedTuple):
    """Rollups as arrays of rows by hours, NaN where an hour is missing or unusable."""

    celsius: Floats
    phase: Floats  # The mean time of the readings, as a fraction of the hour.
    swing: Floats  # The highest reading less the lowest.
    readings: Floats
    span: Floats  # From the first reading to the last, in hours, were they evenly spaced.

    @classmethod
    def of(cls, rollups: pl.DataFrame, circles: Circles, from_ms: int, to_ms: int) -> Self:
        count, total = pl.col("count"), pl.col("sum_microcelsius")
        low, high = pl.col("min_microcelsius"), pl.col("max_microcelsius")
        # Leaving out the extremes frees the mean of one spike each way.
        mean = pl.when(count > 2).then((total - low - high) / (count - 2)).otherwise(total / count)
        phase = pl.col("sum_offset_ms") / count / HOUR_MS
        usable = rollups.filter(
            count > 0,
            pl.col("under_check") == 0,
            pl.col("hour_ms").is_between(from_ms, to_ms, closed="left"),
        ).select(
            row=pl.col("sensor").cast(pl.Enum(circles.tags), strict=False).to_physical(),
            column=(pl.col("hour_ms") - from_ms) // HOUR_MS,
            celsius=mean / MICRO,
            phase=phase,
            swing=(high - low) / MICRO,
            readings=count,
            span=2 * ((pl.col("last_ms") - pl.col("hour_ms")) / HOUR_MS - phase),
        )
        usable = usable.drop_nulls("row")
        dense = np.full((len(cls._fields), len(circles.tags), (to_ms - from_ms) // HOUR_MS), np.nan)
        values = usable.select(cls._fields).to_numpy().T
        dense[:, usable["row"].to_numpy(), usable["column"].to_numpy()] = values
        return cls(*dense[:, circles.sensor])

    def columns(self, start: int, stop: int) -> Self:
        return type(self)(*(each[:, start:stop].copy() for each in self))

    def flat(self) -> Flags:
        """Hours in which the reading never left the value of the hour before."""
        same = np.diff(self.celsius, axis=1, prepend=np.nan) == 0
        flat: Flags = same & (self.swing == 0)
        return flat


class Aligned(NamedTuple):
    """Arrays of rows by hours."""

    celsius: Floats
    fresh: Flags  # It rests on a reading that no earlier hour has used.
    lag_kelvin: Floats  # How far apart healthy members may be, because the process moves.


def align(hours: Hours, circles: Circles) -> Aligned:
    """Interpolate each circle to one instant an hour, from readings up to that hour's end.

    The first `LOOKBACK_HOURS` columns only lead in, and are not in the result.
    """
    columns = np.arange(hours.celsius.shape[1])
    present = ~np.isnan(hours.celsius)
    times = np.where(present, columns + hours.phase, np.nan)
    # Column 0 stands for "none", so the readings in it are blanked.
    times[:, 0], present[:, 0] = np.nan, False
    latest = np.maximum.accumulate(np.where(present, columns, 0), axis=1)
    previous = _at(latest, np.maximum(latest - 1, 0))

    # A slow sensor is waited for until its next reading is due, if a quorum of three needs it.
    cadence = np.where(previous > 0, latest - previous, 1)
    cadence[cadence > LONGEST_GAP_HOURS] = 1
    newest = np.where(columns - latest < cadence, _at(times, latest), np.nan)
    waited = circles.count(newest)
    wanted = np.maximum(circles.total(present).astype(np.int64), np.minimum(waited, 3))
    instant = circles.ranked(newest, waited - wanted)

    hour = np.nan_to_num(instant).astype(np.int64)
    coming = np.minimum.accumulate(np.where(present, columns, columns[-1] + 1)[:, ::-1], axis=1)
    coming = np.pad(coming[:, ::-1], ((0, 0), (0, 1)), constant_values=columns[-1] + 1)
    after = _at(coming, np.where(_at(times, hour) >= instant, hour, hour + 1))
    after[(after > columns) | np.isnan(instant)] = 0
    before = _at(latest, np.maximum(after - 1, 0))
    after_time, after_celsius = _at(times, after), _at(hours.celsius, after)
    before_time, before_celsius = _at(times, before), _at(hours.celsius, before)
    gap = after_time - before_time
    rise = np.where(gap <= LONGEST_GAP_HOURS + 0.5, after_celsius - before_celsius, np.nan)
    back = after_time - instant
    as_read = np.where(back <= SAME_TIME_HOURS, after_celsius, np.nan)
    celsius = np.where(np.isnan(rise), as_read, after_celsius - rise * back / gap)

    # A probe's own spike or step is no movement of the process, hence the lower median.
    movement = np.fmax(np.abs(rise), _at(hours.swing, after) / 2)
    movement[np.isnan(celsius)] = np.nan
    members = circles.count(movement)
    lag_kelvin = LAG_HOURS * circles.ranked(movement, (members - 1) // 2)
    # Between readings that are far apart, a straight line is only as good as the trace is straight.
    earlier = _at(latest, np.maximum(before - 1, 0))
    pace = (before_celsius - _at(hours.celsius, earlier)) / (before_time - _at(times, earlier))
    bend = np.abs(rise - np.nan_to_num(pace) * gap)
    unseen = np.nan_to_num(bend * np.minimum(np.minimum(back, gap - back), 0.3))
    lag_kelvin += unseen + (circles.total(unseen) - unseen) / np.maximum(members - 1, 1)
    used = np.maximum.accumulate(np.where(np.isnan(celsius), 0, after), axis=1)
    fresh = np.diff(used, axis=1, prepend=0) > 0
    keep = np.s_[:, LOOKBACK_HOURS:]
    return Aligned(celsius[keep], fresh[keep], lag_kelvin[keep])


def _at(values: NDArray[_Number], columns: Ints) -> NDArray[_Number]:
    return np.take_along_axis(values, columns, axis=1)
