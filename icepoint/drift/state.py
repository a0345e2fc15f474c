"""What is remembered about each row from one day to the next."""

# ruff: noqa: RUF009 (its defaults are calls of `field`)

from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from icepoint.drift.arrays import Flags, Floats, Ints, known
from icepoint.drift.noises import WINDOW
from icepoint.drift.screening import FATES

BANDS = 6  # The most temperatures at which one comparison is judged.
LATEST_HOURS = 3
LATEST_DAYS = 5
SIGNAL_LAG_HOURS = (3, 18, 108)  # A gradient follows a signal at once, or with lags such as these.

# The values of `alarm`.
SOUND, DISAGREES, DRIFTS, OUT = range(4)


def _array(*shape: int | str, blank: float = 0.0, kind: type = np.float64) -> Any:
    return field(metadata={"shape": shape, "blank": blank, "kind": kind})


def _unknown(*shape: int | str) -> Any:
    return _array(*shape, blank=np.nan)


def _whole(*shape: int | str) -> Any:
    return _array(*shape, kind=np.int64)


@dataclass
class State:
    """Each field has one entry for each row. Days count from 1970, and 0 is never.

    Bands are taken in order, and the arrays have only as many as some row has needed.
    """

    # About the spot rather than the probe, so they outlast a recalibration, as the gradient does.
    band_celsius: Floats = _unknown("bands")  # The temperatures at which the process dwells.
    origins: Floats = _unknown("inputs")  # The first temperature and signals.
    signal_lows: Floats = _unknown("signals")
    signal_highs: Floats = _unknown("signals")
    signal_means: Floats = _array("signals")
    last_signals: Floats = _unknown("signals")
    still_hours: Floats = _array("signals")  # For which each has not moved at all.
    moving_share: Floats = _array("signals")  # The share of hours in which it does.
    learned_lows: Floats = _unknown("signals")  # Their range, but for a state that is still new.
    learned_highs: Floats = _unknown("signals")
    known_celsius: Floats = _unknown(2)  # The range of temperatures that has become familiar.
    # Each one's fading sum, and its weight.
    fading_signals: Floats = _array("signals", len(SIGNAL_LAG_HOURS), 2)
    novel_day: Ints = _whole()
    first_day: Ints = _whole()
    history_count: Ints = _whole()
    history_days: NDArray[np.uint16] = _array(WINDOW, kind=np.uint16)  # A ring.
    hours_by_fate: Ints = _whole(2, len(FATES))  # In the last period, and in this one.
    period: Ints = _whole()
    failed_check: Flags = _array(kind=np.bool_)  # Its own or, of a reference, a member's.
    suspect: Flags = _array(kind=np.bool_)  # Its sensor is blamed, or has failed a check.
    has_own_reference: Flags = _array(kind=np.bool_)  # That judges its sensor instead.

    # The gradient: normal equations, their solution, and how well it has foretold each next day.
    normal_matrix: Floats = _array("terms", "terms")
    normal_vector: Floats = _array("terms")
    gradient: Floats = _array("terms")
    covariance: Floats = _array("terms", "terms")
    foretold_k2: Floats = _array()
    missed_k2: Floats = _array()
    last_terms: Floats = _unknown("terms")
    last_kelvin: Floats = _unknown()
    last_day: Ints = _whole()

    # The baseline in each band: the difference from the standard, and the plant's state then.
    baseline_kelvin: Floats = _unknown("bands")
    baseline_terms: Floats = _array("bands", "terms")
    baseline_day: Ints = _whole("bands")
    baseline_hours: Floats = _array("bands")
    confirmed: Flags = _array("bands", kind=np.bool_)  # By a second visit, or by many hours.
    carried_kelvin: Floats = _array("bands")  # The change that other bands had shown by then.
    visits: Ints = _whole("bands")
    # The last visit to each band.
    visit_days: Ints = _whole("bands", LATEST_DAYS)
    visit_changes_kelvin: Floats = _unknown("bands", LATEST_DAYS)
    visit_celsius: Floats = _unknown("bands")
    raw_kelvin: Floats = _unknown("bands")
    change_kelvin: Floats = _unknown("bands")  # From the baseline, less the gradient.
    u_change_kelvin: Floats = _array("bands")
    # The median change of the latest visits, its extremes, and its largest rise and fall.
    lasting_kelvin: Floats = _unknown("bands")
    lowest_kelvin: Floats = _unknown("bands")
    highest_kelvin: Floats = _unknown("bands")
    rise_kelvin: Floats = _array("bands")
    fall_kelvin: Floats = _array("bands")
    gradual_kelvin: Floats = _array("bands")  # What it has moved without a step, since a check.
    steps: Ints = _whole()  # Lasting steps, of late.
    step_day: Ints = _whole()
    step_kelvin: Floats = _array()  # The size of the last.
    history_kelvin: NDArray[np.float32] = _array(WINDOW, blank=np.nan, kind=np.float32)

    # Noise.
    days: Ints = _whole()
    hour_noise_kelvin: Floats = _unknown()
    day_noise_kelvin: Floats = _unknown()
    pace_kelvin: Floats = _array()  # A day's move, of late.
    excursions_kelvin: Floats = _array(3)  # The largest of some hours: of old, and of two days.
    unrest_kelvin: Floats = _array()  # The largest of a usual day.
    least_step_kelvin: Floats = _unknown()
    step_count: Ints = _whole()

    # The latest hours.
    hours: Ints = _whole()
    last_ms: Ints = _whole()
    latest_changes_kelvin: Floats = _unknown(LATEST_HOURS)
    latest_doubts_kelvin: Floats = _unknown(LATEST_HOURS)
    latest_celsius: Floats = _unknown()
    snapshot_ms: Ints = _whole()
    snapshot: Floats = _unknown(3)  # One hour's readings against a reference, as in `Screened`.

    # The anchor: what the last check or certificate showed.
    checked_kelvin: Floats = _array("bands")  # Its change up to then, whoever was checked.
    anchor_kelvin: Floats = _unknown("bands")  # Its own error at the baseline, if it was the one.
    u_anchor_kelvin: Floats = _array("bands")
    anchor_near_ms: Ints = _whole("bands")  # When that was seen at the band's own temperature.
    anchor_ms: Ints = _whole()
    lapses_ms: Ints = _whole()
    anchor_is_check: Flags = _array(kind=np.bool_)
    start_kelvin: Floats = _array("bands")  # The error at the baseline, as last estimated.
    observed_ms: Ints = _array(blank=-(2**62), kind=np.int64)  # Nothing older awaits a baseline.

    # The alarm, and for how long the evidence has been asking for another.
    alarm: Ints = _whole()
    alarm_kelvin: Floats = _array()
    alarm_celsius: Floats = _unknown()
    raised_ms: Ints = _whole()
    cause_ms: Ints = _whole()  # The last time that the alarm had its cause.
    relapses: Ints = _whole()
    out_day: Ints = _whole()  # The last on which it was out of tolerance.
    mended_day: Ints = _whole()  # Visits up to then show a fault that has since gone.
    hour_run: Ints = _whole()  # Hours on end beyond the tolerance, signed by the side.
    hours_back: Ints = _whole()
    drift_since: Ints = _whole("bands")
    drift_visits: Ints = _whole("bands")
    out_since: Ints = _whole("bands")
    out_visits: Ints = _whole("bands")

    @classmethod
    def blank(cls, rows: int, signal_count: int) -> Self:
        return cls.of(np.broadcast_to(_blank(signal_count), rows))

    def records(self) -> NDArray[Any]:
        """One record for each row, to be saved."""
        packed = _blank(self.signal_lows.shape[1]).repeat(len(self.alarm))
        for each in fields(self):
            own = np.s_[:, : self.bands] if each.name in _BY_BAND else np.s_[:]
            packed[each.name][own] = getattr(self, each.name)
        return packed

    @classmethod
    def of(cls, records: NDArray[Any]) -> Self:
        used = np.s_[:, : known(records["band_celsius"]).sum(axis=1).max(initial=1)]
        return cls(
            *(records[f.name][used if f.name in _BY_BAND else ...].copy() for f in fields(cls))
        )

    @property
    def bands(self) -> int:
        return int(self.band_celsius.shape[1])

    def add_band(self) -> None:
        for name, blank in _BY_BAND.items():
            kept = getattr(self, name)
            setattr(self, name, np.hstack([kept, np.full_like(kept[:, :1], blank)]))

    def restart(self, row: int) -> None:
        """Forget a probe, but not the spot at which it sits."""
        names = [each.name for each in fields(self)]
        for each in fields(self)[names.index("baseline_kelvin") :]:
            getattr(self, each.name)[row] = each.metadata["blank"]
        self.last_kelvin[row] = np.nan

    def forget_band(self, rows: Ints, bands: Ints) -> None:
        for name, blank in _BY_BAND.items():
            getattr(self, name)[rows, bands] = blank


_BY_BAND = {f.name: f.metadata["blank"] for f in fields(State) if "bands" in f.metadata["shape"]}


@cache
def _blank(signal_count: int) -> NDArray[Any]:
    record = np.empty(1, record_type(signal_count))
    for each in fields(State):
        record[each.name] = each.metadata["blank"]
    return record


@cache
def record_type(signal_count: int) -> np.dtype[Any]:
    # A gradient has two terms for each input, for the time of day and for the pace, and its lags.
    terms = 6 + (2 + len(SIGNAL_LAG_HOURS)) * signal_count
    sizes = {"signals": signal_count, "inputs": 1 + signal_count, "terms": terms, "bands": BANDS}
    return np.dtype(
        [
            (f.name, f.metadata["kind"], tuple(sizes.get(n, n) for n in f.metadata["shape"]))
            for f in fields(State)
        ]
    )
