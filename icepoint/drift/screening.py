"""Which hours are fit to be compared, and the plant's state in each. Nothing here is learned."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from icepoint.drift.arrays import Flags, Floats, Ints, earlier, known, or_zero, ratio
from icepoint.drift.comparisons import Rows
from icepoint.drift.hours import LAG_HOURS, Hours, align, held, stuck
from icepoint.groups import Condition

LOOKBACK_HOURS = 36  # No hour's screening depends on anything older.
SIGNAL_HOLDS_HOURS = 24
DWELL_KELVIN = 2.0  # The process dwells while it moves by less than this in an hour.
# On a plateau the members lie this close to their median, and their differences move by less
# than the second figure in one hour and in three.
ISOTHERMAL_KELVIN, SETTLED_KELVIN = 1.5, 0.1
STRAY_KELVIN = 5.0
SETTLING_HOURS = 3 / 60  # A reading that moves may go on at that pace for this long.

# What became of an hour in which a sensor was read.
FATES = ("compared", "stuck", "alone", "when", "no-signal", "no-plateau", "moving", "unlearned")
UNREAD = -1
_TIME_OF_DAY = np.column_stack([wave(np.arange(24) * np.pi / 12) for wave in (np.cos, np.sin)])


class Screened(NamedTuple):
    """Arrays of rows by hours."""

    celsius: Floats  # At one instant for the comparison; NaN where the hour is left out.
    fresh: Flags  # It rests on a reading that no earlier hour has used.
    fate: Ints  # An index into FATES.
    process_celsius: Floats  # A robust mean of the members.
    rises_kelvin: Floats  # Of that, in this hour and in the one before, along a third axis.
    own_rise_kelvin: Floats
    time_of_day: Floats  # Its cosine and its sine, along a third axis.
    signals: Floats  # Those of `depends_on`, along a third axis.
    lags: Floats  # The same, NaN where missing, until `signals.follow` has made them lags.
    steady: Flags  # The process has hardly moved since the hour before.
    dwells: Flags  # The same, or as the rest of its day shows.
    strayed: Flags  # A plateau, unless a member that is far from the rest shows that it is none.
    lag_kelvin: Floats
    step_kelvin: Floats  # Of the hour's lowest reading: a multiple of the resolution.
    # Against a reference: the difference, and a bound on its doubt, from one hour's readings
    # alone, even if the hour is not over.
    snapshot_kelvin: Floats
    snapshot_doubt_kelvin: Floats
    snapshot_celsius: Floats

    def without(self, hours: Flags, fate: str) -> Self:
        return self._replace(
            celsius=np.where(hours, np.nan, self.celsius),
            fresh=self.fresh & ~hours,
            fate=np.where(hours & (self.fate == 0), FATES.index(fate), self.fate),
        )

    def during(self, start: int, stop: int) -> Self:
        fields: list[Any] = [each[:, start:stop] for each in self]
        return type(self)(*fields)


def screen(
    channels: Hours, index: Mapping[str, int], rows: Rows, over: Flags, signal_count: int
) -> Screened:
    """Screen whole days, after `LOOKBACK_HOURS` that only lead in. `over` flags the past hours."""
    hours = channels.of_rows(rows)
    snapshot = _snapshot(hours, rows)
    hours.mean[~over] = np.nan
    fate = np.where(known(hours.mean), 0, UNREAD)

    def leave_out(reason: str, flags: Flags) -> None:
        fate[flags & (fate == 0)] = FATES.index(reason)

    frozen = stuck(hours, rows)
    leave_out("stuck", frozen)
    hours.mean[frozen] = snapshot[0][rows.any(frozen)] = np.nan
    aligned = align(hours, rows)
    celsius, process = aligned.celsius, rows.median(aligned.celsius)
    # The noise of a mean, unlike a median's, is not found again in any member's difference.
    away = celsius - process
    weights = or_zero(1 / (1 + np.square(np.square(away / DWELL_KELVIN))))
    process += ratio(rows.total(weights * or_zero(away)), rows.total(weights))
    if rows.is_fixed.any():
        fixed = rows.median(np.where(rows.is_fixed[:, None], celsius, np.nan))
        process = np.where(known(fixed), fixed, process)
    rise, own_rise = process - earlier(process), celsius - earlier(celsius)

    signals = np.zeros((*celsius.shape, signal_count))
    allowed = np.ones(celsius.shape, bool)
    for number, each in enumerate(rows.comparisons):
        own = slice(rows.starts[number], rows.starts[number + 1])
        if each.depends_on:
            signals[own, :, : len(each.depends_on)] = signal_means(channels, index, each.depends_on)
        if each.when:
            allowed[own] = hours_when(each.when, channels, index, settle=each.evidence == "peers")
    reasons: dict[str, Flags] = {
        "alone": np.isnan(celsius) | (rows.count(celsius) < 2),
        "when": ~allowed,
        "no-signal": np.isnan(signals.sum(axis=2)),
    }
    strayed = np.zeros(celsius.shape, bool)
    if rows.is_plateau.any():
        strayed = (
            rows.any(np.abs(away) > STRAY_KELVIN) & (rows.is_plateau & ~rows.has_when)[:, None]
        )
        reasons["no-plateau"] = rows.is_plateau[:, None] & ~_plateaus(celsius, hours, rows)
    for reason, flags in reasons.items():
        leave_out(reason, flags)
    celsius = np.where(np.logical_or.reduce(list(reasons.values())), np.nan, celsius)

    # A spike in the standard is no dwell at another temperature.
    steady = (aligned.movement_kelvin < DWELL_KELVIN) & ~(np.abs(rise) > 2 * DWELL_KELVIN)
    steady |= rows.is_plateau[:, None]
    many = np.where(hours.readings > 2, hours.swing, np.nan)
    with_many = rows.count(many)
    swing = rows.ranked(many, (with_many - 1) >> 1)
    dwells = steady.copy()
    today = np.s_[:, LOOKBACK_HOURS:]
    dwells[today] |= _dwells_later(process[today], steady[today]) & ~(swing[today] > DWELL_KELVIN)
    all_many = with_many >= rows.count(celsius)
    dwells |= (swing < DWELL_KELVIN / 2) & all_many
    unseen = aligned.lag_kelvin - LAG_HOURS * aligned.movement_kelvin
    dwells &= ~(unseen > DWELL_KELVIN / 4)
    # Many readings show when a move was over before the hour began, as a plateau's test does.
    lag = np.fmin(aligned.lag_kelvin, np.where(all_many, rows.highest(many) / 2 + unseen, np.nan))
    lag[rows.is_plateau] /= 4
    leave_out("moving", ~dwells)
    rises = np.stack([rise, earlier(rise)], axis=1).mT
    rises = np.where(np.abs(rises) < 2 * DWELL_KELVIN, rises, 0)  # A faster move is over by now.
    of_day = (np.arange(celsius.shape[1]) - LOOKBACK_HOURS) % 24
    screened = Screened(
        celsius,
        aligned.fresh & known(celsius),
        fate,
        process,
        rises,
        own_rise,
        np.broadcast_to(_TIME_OF_DAY[of_day], (*celsius.shape, 2)),
        or_zero(signals),
        signals,
        steady,
        dwells,
        strayed,
        lag,
        np.abs(hours.low - earlier(hours.low)),
        *snapshot,
    )
    return screened.during(LOOKBACK_HOURS, celsius.shape[1])


def signal_means(channels: Hours, index: Mapping[str, int], tags: tuple[str, ...]) -> Floats:
    """An array of hours by signals."""
    return held(channels.mean[[index[tag] for tag in tags]], SIGNAL_HOLDS_HOURS).T


def hours_when(
    when: Condition, channels: Hours, index: Mapping[str, int], *, settle: bool
) -> Flags:
    """The hours all through which a condition held; if things must `settle`, the one before too."""

    def extremes(tag: str) -> tuple[Floats, Floats]:
        both = np.stack([channels.low[index[tag]], channels.high[index[tag]]])
        low, high = held(both, SIGNAL_HOLDS_HOURS)
        return low, high

    holds = when.holds(extremes)
    return holds & np.roll(holds, 1) if settle else holds


def _dwells_later(process: Floats, steady: Flags) -> Flags:
    """The first hour of a dwell, and dwells at the day's extremes that are too short for two."""
    days = process.reshape(len(process), -1, 24)
    found = np.zeros(days.shape, bool)
    found[:, :, :-1] = steady.reshape(days.shape)[:, :, 1:]
    for extreme in (np.fmin, np.fmax):
        near = np.abs(days - extreme.reduce(days, axis=2, keepdims=True)) < DWELL_KELVIN / 2
        found |= near & (near.sum(axis=2, keepdims=True) > 2)
    return found.reshape(process.shape)


def _plateaus(celsius: Floats, hours: Hours, rows: Rows) -> Flags:
    """Hours in which nearly all members were at one temperature, and had stopped closing in."""
    process, count = rows.median(celsius), rows.count(celsius)
    apart, tolerance = celsius - process, rows.tolerance(process)
    stated = rows.has_when[:, None]
    near = np.abs(apart) < np.maximum(ISOTHERMAL_KELVIN, 4 * rows.highest(tolerance)) * (1 + stated)
    # Two that meet by chance are no plateau, so only `when` lets a bare majority decide.
    strays = np.where(stated, (count - 1) // 2, count // 4)
    isothermal = (count - rows.total(near) <= strays) & (2 * count > rows.size[:, None])

    def moved(kelvin: Floats) -> Floats:
        counted = near & known(kelvin)
        return np.sqrt(ratio(rows.total(np.where(counted, kelvin**2, 0)), rows.total(counted)))

    limit = np.maximum(SETTLED_KELVIN, rows.highest(tolerance) / 3)
    move = moved(apart - earlier(apart))
    settled = (move < limit * (1 + stated)) & (np.abs(process - earlier(process)) < DWELL_KELVIN)
    # Many readings can show within one hour that nothing moves.
    settled |= moved(np.where(hours.readings > 2, hours.swing, np.nan)) < 2 * limit
    # Most of them may run close together at other times, which says nothing of where all meet.
    all_met = rows.total(near) == count
    alike = isothermal & (all_met | ~np.roll(all_met, -3, axis=1))
    closing = moved(apart - earlier(np.where(alike, apart, np.nan), 3)) > limit
    # A member that lags the rest is left out until it has arrived, wherever that is.
    arrived = np.abs(apart - earlier(apart)) < 2 * limit * (1 + stated)
    arrived |= (hours.readings > 2) & (hours.swing < 4 * limit)
    flags: Flags = isothermal & settled & ~closing & arrived

    days = flags[:, LOOKBACK_HOURS:].reshape(len(flags), -1, 24)

    def by_day(each: Flags) -> Flags:
        return each[:, LOOKBACK_HOURS:].reshape(days.shape)

    # The next hour shows that a plateau's first had arrived already.
    days[:, :, :-1] |= by_day(flags & (move < limit))[:, :, 1:] & by_day(isothermal)[:, :, :-1]
    # Probes that meet by chance are still now and then, but part as often.
    parts = isothermal & (move > limit) & (moved(apart) > moved(earlier(apart))) & ~stated
    by_chance = by_day(parts).sum(axis=2, keepdims=True) > 1 + days.sum(axis=2, keepdims=True) / 8
    days &= ~by_chance | (by_day(all_met) & ~by_day(parts & all_met).any(axis=2, keepdims=True))
    flags[:, LOOKBACK_HOURS:] = days.reshape(len(flags), -1)
    return flags


def _snapshot(hours: Hours, rows: Rows) -> Floats:
    """The range of an hour's readings stands in for their noise. A reference has the next row."""
    at = np.flatnonzero(rows.is_direct & ~rows.is_reference)
    enough = (hours.readings > 2) & (hours.span >= 20 / 3600)
    own, other = (
        Hours._make(np.where(enough[row], each[row], np.nan) for each in hours)
        for row in (at, at + 1)
    )
    apart = np.abs(own.phase - other.phase)
    doubts = [
        each.swing
        * (np.maximum((SETTLING_HOURS + apart) / each.span, LAG_HOURS) + 2 / each.readings)
        for each in (own, other)
    ]
    together = apart <= np.minimum(own.span, other.span) / 2
    found = np.full((3, *hours.mean.shape), np.nan)
    found[:, at] = (
        np.where(together, own.mean - other.mean, np.nan),
        np.maximum(*doubts),
        other.mean,
    )
    return found
