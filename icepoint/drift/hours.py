"""From hourly rollups to temperatures that a comparison's members had at the same instant."""

from collections.abc import Sequence
from typing import NamedTuple, Self, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from icepoint.drift.arrays import Flags, Floats, Ints, earlier, known, or_zero
from icepoint.drift.comparisons import Rows
from icepoint.rollups import MICRO
from icepoint.times import HOUR_MS

LONGEST_GAP_HOURS = 6  # Nothing is interpolated across more.
SAME_TIME_HOURS = 5 / 60
# Probes at one spot may lag one another by ten minutes. While the process moves, they then
# differ by this share of an hour's movement.
LAG_HOURS = 10 / 60

_Number = TypeVar("_Number", np.float64, np.int64)


class Hours(NamedTuple):
    """Rollups as arrays of channels by hours, NaN where an hour is missing or unusable."""

    mean: Floats  # In °C, or in a process signal's own unit.
    low: Floats
    high: Floats
    phase: Floats  # The mean time of the readings, as a fraction of the hour.
    readings: Floats
    span: Floats  # From the first reading to the last, in hours, were they evenly spaced.

    @classmethod
    def of(cls, rollups: pl.DataFrame, tags: Sequence[str], from_ms: int, to_ms: int) -> Self:
        row = rollups["sensor"].cast(pl.Enum(tags), strict=False).to_physical().cast(pl.Int64)
        hour_ms, width = rollups["hour_ms"], (to_ms - from_ms) // HOUR_MS
        usable = (rollups["count"] > 0) & (rollups["under_check"] == 0)
        usable &= hour_ms.is_between(from_ms, to_ms, closed="left")
        cells = (row * width + (hour_ms - from_ms) // HOUR_MS).fill_null(-1).to_numpy()
        cells = np.where(usable.to_numpy(), cells, -1)

        def spread(column: pl.Series) -> Floats:
            dense = np.full(len(tags) * width + 1, np.nan)  # The last cell takes what is not used.
            dense[cells] = column.to_numpy()
            return dense[:-1].reshape(len(tags), width)

        count, total = spread(rollups["count"]), spread(rollups["sum_microcelsius"])
        low, high = (spread(rollups[f"{end}_microcelsius"]) / MICRO for end in ("min", "max"))
        phase = spread(rollups["sum_offset_ms"]) / count / HOUR_MS
        span = 2 * (spread(rollups["last_ms"] - hour_ms) / HOUR_MS - phase)
        return cls(total / count / MICRO, low, high, phase, count, span)

    @property
    def swing(self) -> Floats:
        return self.high - self.low

    def of_rows(self, rows: Rows) -> Self:
        """Each row's hours that have a phase. Leaving out the extremes frees a mean of spikes."""
        own = type(self)(*(each[rows.channel] for each in self))
        rest = own.mean + (2 * own.mean - own.low - own.high) / np.maximum(own.readings - 2, 1)
        np.copyto(own.mean, rest, where=own.readings > 2)
        own.mean[np.isnan(own.phase)] = np.nan
        for each in own[:3]:
            each[rows.is_fixed] = 0 * each[rows.is_fixed] + rows.fixed_celsius[rows.is_fixed, None]
        return own


class Aligned(NamedTuple):
    """Arrays of rows by hours."""

    celsius: Floats
    fresh: Flags  # It rests on a reading that no earlier hour has used.
    movement_kelvin: Floats  # Of the process, in the hour.
    lag_kelvin: Floats  # How far apart healthy members may be, because the process moves.


def align(hours: Hours, rows: Rows) -> Aligned:
    """Interpolate each comparison to one instant an hour, from readings up to that hour's end."""
    columns = np.arange(hours.mean.shape[1])
    present = known(hours.mean)
    times = np.where(present, columns + hours.phase, np.nan)
    # Column 0 stands for "none", so the readings in it are blanked.
    times[:, 0], present[:, 0] = np.nan, False
    latest = np.maximum.accumulate(np.where(present, columns, 0), axis=1)
    previous = _at(latest, np.maximum(latest - 1, 0))

    # A slow sensor is waited for until its next reading is due, if a quorum of three needs it.
    cadence = np.where(previous > 0, latest - previous, 1)
    cadence[cadence > LONGEST_GAP_HOURS] = 1
    newest = np.where(columns - latest < cadence, _at(times, latest), np.nan)
    waited = rows.count(newest)
    wanted = np.maximum(rows.count(times), np.minimum(waited, 3))
    instant = rows.ranked(newest, waited - wanted)

    hour = or_zero(instant).astype(np.int64)
    coming = np.minimum.accumulate(np.where(present, columns, columns[-1] + 1)[:, ::-1], axis=1)
    coming = np.pad(coming[:, ::-1], ((0, 0), (0, 1)), constant_values=columns[-1] + 1)
    # An instant is a time plus a column's number, so equal times may differ by rounding.
    after = _at(coming, np.where(_at(times, hour) >= instant - 1e-9, hour, hour + 1))
    after[(after > columns) | np.isnan(instant)] = 0
    before = _at(latest, np.maximum(after - 1, 0))
    after_time, after_celsius = _at(times, after), _at(hours.mean, after)
    before_time, before_celsius = _at(times, before), _at(hours.mean, before)
    gap = after_time - before_time
    rise = np.where(gap <= LONGEST_GAP_HOURS + 0.501, after_celsius - before_celsius, np.nan)
    back = np.maximum(after_time - instant, 0)
    as_read = np.where(back <= SAME_TIME_HOURS + 1e-9, after_celsius, np.nan)
    celsius = np.where(np.isnan(rise), as_read, after_celsius - rise * back / gap)

    # A probe's own spike or step is no movement of the process, hence the lower median.
    own = np.fmax(np.abs(rise), _at(hours.swing, after) / 2)
    own[np.isnan(celsius)] = np.nan
    members = rows.count(own)
    movement = rows.ranked(own, (members - 1) >> 1)
    # Between readings that are far apart, a straight line is only as good as the trace is straight.
    first = _at(latest, np.maximum(before - 1, 0))
    lead = before_time - _at(times, first)
    pace = (before_celsius - _at(hours.mean, first)) / np.where(lead < 7.001, lead, np.nan)
    bend = np.abs(rise - or_zero(pace) * gap)
    unseen = or_zero(bend * np.minimum(np.minimum(back, gap - back), 0.3))
    unseen += (rows.total(unseen) - unseen) / np.maximum(members - 1, 1)
    used = np.maximum.accumulate(np.where(np.isnan(celsius), 0, after), axis=1)
    fresh = np.diff(used, axis=1, prepend=0) > 0
    return Aligned(celsius, fresh, movement, LAG_HOURS * movement + unseen)


def held(values: Floats, hours: int) -> Floats:
    """Fill each gap with the last value before it, for at most so many hours."""
    columns = np.arange(values.shape[1])
    latest = np.maximum.accumulate(np.where(known(values), columns, 0), axis=1)
    return np.where(columns - latest <= hours, _at(values, latest), np.nan)


def stuck(hours: Hours, rows: Rows) -> Flags:
    """Hours in which a reading stood still while the others went on moving."""
    change = hours.mean - earlier(hours.mean)
    flat: Flags = (change == 0) & (hours.swing == 0) & ~rows.is_fixed[:, None]
    if not flat.any():
        return flat
    others = np.where(
        flat, np.nan_to_num(rows.median(np.where(change != 0, change, np.nan))), np.nan
    )
    limit = rows.tolerance(hours.mean) / 2 + rows.deadband_kelvin[:, None]
    # The largest single move is left out: that may be another probe's step.
    moved, largest, found = others, np.abs(others), np.zeros_like(flat)
    for back in range(1, LONGEST_GAP_HOURS):
        then = earlier(others, back)
        moved, largest = moved + then, np.maximum(largest, np.abs(then))
        found |= np.abs(moved) - largest > limit
    for _ in range(LONGEST_GAP_HOURS):
        found[:, 1:] |= found[:, :-1] & flat[:, 1:]
    return found


def _at(values: NDArray[_Number], columns: Ints) -> NDArray[_Number]:
    places: Ints = columns + values.shape[1] * np.arange(len(values))[:, None]
    picked: NDArray[_Number] = np.take(values, places)
    return picked
