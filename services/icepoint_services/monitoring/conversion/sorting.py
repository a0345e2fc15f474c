"""Deciding each raw reading's fate: stored, duplicate, or set aside."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from icepoint.conversion import UNITS, unit_of
from icepoint.plant import Plant
from icepoint.readings import Mark
from icepoint.signals.runs import TIME_BITS, Ints, Mask, first_rows, running_max
from icepoint.times import EARLIEST_MS, HOUR_MS, MAX_AHEAD_MS, MINUTE_MS
from icepoint_ingest.batches import REDELIVERED, RETAINED
from icepoint_services.storage import set_aside
from icepoint_services.storage.arrays import filled
from icepoint_services.storage.frames import RECEIVED, look_up
from icepoint_services.storage.history import EXPIRED, History
from icepoint_services.storage.latest import read_highest_times
from icepoint_services.storage.rollups import count_readings

AreStored = Callable[[pl.DataFrame], np.ndarray]
Retime = Callable[[pl.DataFrame, AreStored], pl.DataFrame]

_SENSOR_BITS = 64 - TIME_BITS
_DEGREES = ["celsius", "fahrenheit", "kelvin"]
_WRONG_UNIT = (
    "it came as {}, and the sensor's `input` is {}: mend the sender or the instrument list, then "
    "run `icepoint reprocess`. If only its key's name says so, give the [[source]] a `unit`"
)
_REASONS = {
    set_aside.DAMAGED: "a damaged file may hold it: run `icepoint repair`, then `reprocess`",
    set_aside.UNKNOWN_SENSOR: "not in the instrument list: add it, then run `icepoint reprocess`",
    set_aside.RETAINED: "retained by the broker with no usable time of its own, so of unknown age",
    set_aside.BAD_TIME: "its time is missing, before 2000, or in the future",
    set_aside.TOO_OLD: "older than the raw readings that keep_raw has left to compare it with",
    set_aside.CONFLICT: "the history has another value for this sensor at this very time",
}


def _where(rows: pl.DataFrame, flags: Mask) -> pl.DataFrame:
    """Nearly always all of them, or none."""
    return rows if flags.all() else rows.filter(flags) if flags.any() else rows.clear()


def _has_twins(index: Ints, time_ms: Ints) -> bool:
    """Whether any two are of one sensor and time."""
    # In the order in which readings mostly come, this sort has little to do.
    keys = np.sort(time_ms << _SENSOR_BITS | index, kind="stable")
    return bool((keys[1:] == keys[:-1]).any())


@dataclass(frozen=True)
class Sorted:
    new: pl.DataFrame  # With `index`, `stamp_ms` and `marks`; each sensor's in order of arrival.
    duplicates: int
    aside: pl.DataFrame  # With `cause` and `reason`, if there are any.
    repeated: pl.DataFrame  # `sensor, time_ms, import_id` of duplicates of another import's.


class Sorter:
    """Sorts frames of RAW_SCHEMA that also have their message's `received_ms` and `flags`."""

    def __init__(self, plant: Plant, history: History) -> None:
        self._history = history
        self._tags = pl.Series(list(plant.index), dtype=pl.String)
        self._by_channel, self._by_tag = (plant.names(of_files=each) for each in (False, True))
        self._units = pl.Series([UNITS[unit_of(each)] for each in plant.sensors], dtype=pl.String)
        latest = read_highest_times(history).filter(pl.col("sensor").is_in(self._tags.implode()))
        # A reading later than its sensor's newest cannot be a duplicate.
        self._newest_ms = np.zeros(len(plant), np.int64)
        self._newest_ms[[plant.index[tag] for tag in latest["sensor"]]] = latest["time_ms"]

    def sort(self, raw: pl.DataFrame, retime: Retime | None, *, from_file: bool) -> Sorted:
        """`retime` may move the times of live readings, and gives their `clock_marks`."""
        # The collector recognised these. One that is timed by its arrival could not be, here.
        rows = _where(raw, (filled(raw["flags"], 0) & REDELIVERED) == 0)
        names = self._by_tag if from_file else self._by_channel
        rows = rows.with_columns(
            index=look_up(rows["channel"], names), clock_marks=np.zeros(len(rows), np.uint8)
        )
        candidates, aside = self._classify(
            retime(rows, self._are_stored) if retime else rows, from_file
        )
        new, conflicts, repeated = self._drop_duplicates(self._spread_stamps(candidates))
        new = new.with_columns(pl.col("marks") | pl.col("clock_marks"))
        np.maximum.at(self._newest_ms, new["index"].to_numpy(), new["stamp_ms"].to_numpy())
        if len(conflicts):
            aside = pl.concat([aside, conflicts.with_columns(cause=pl.lit(set_aside.CONFLICT))])
        if len(aside):
            reason = pl.coalesce(
                pl.col("cause").replace_strict(_REASONS, default=None, return_dtype=pl.String),
                pl.format(_WRONG_UNIT, "unit", pl.lit(self._units.gather(aside["index"]))),
            )
            aside = aside.with_columns(reason=reason)
        return Sorted(new, len(raw) - len(new) - len(aside), aside, repeated)

    def _are_stored(self, raw: pl.DataFrame) -> np.ndarray:
        """Whether the history has each row's value at its own time."""
        key = ["sensor", "stamp_ms"]
        rows = raw.select("value", stamp_ms="time_ms", sensor=self._tags.gather(raw["index"]))
        stored = self._stored(rows.select(key).unique()).with_columns(found=True)
        rows = rows.join(stored, [*key, "value"], "left", nulls_equal=True, maintain_order="left")
        return rows["found"].is_not_null().to_numpy()

    def _has_wrong_unit(self, raw: pl.DataFrame) -> Mask:
        unit, listed = raw["unit"], self._units.gather(raw["index"])
        wrong = unit != listed
        if wrong.any():
            fits = (listed == "process") | ((unit == "degrees") & listed.is_in(_DEGREES))
            wrong = wrong & ~fits & raw["value"].is_not_null()  # "degrees" names no scale.
        return wrong.fill_null(False).to_numpy()

    def _is_in_damage(self, index: Ints, time_ms: Ints) -> Mask:
        """Whether a damaged file may hold it: its hour has readings, and they cannot be seen."""
        found, listed = np.zeros(len(index), np.bool_), (index >= 0) & (time_ms >= 0)
        late = time_ms[listed][time_ms[listed] <= self._newest_ms[index[listed]]]
        for each in (
            self._history.damaged(int(late.min()), int(late.max()) + 1) if len(late) else ()
        ):
            hours = count_readings(self._history.db, None, each.first_ms, each.last_ms + 1)
            keys = look_up(hours["sensor"], self._by_tag) * (1 << TIME_BITS) + hours["hour_ms"]
            key = (index << TIME_BITS) + time_ms // HOUR_MS * HOUR_MS
            during = listed & (time_ms >= each.first_ms) & (time_ms <= each.last_ms)
            found |= during & np.isin(key, keys.drop_nulls().to_numpy())
        return found

    def _classify(self, raw: pl.DataFrame, from_file: bool) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Those that may be stored, and the rest with the first `cause` that each has."""
        index, own_ms = filled(raw["index"], -1), filled(raw["time_ms"], -1)
        received_ms = raw["received_ms"].to_numpy()
        usable = (own_ms >= EARLIEST_MS) & (own_ms <= received_ms + MAX_AHEAD_MS)
        causes = {
            set_aside.BAD_TIME: ~usable & from_file,
            set_aside.RETAINED: ~usable & ((filled(raw["flags"], 0) & RETAINED) > 0),
            set_aside.UNKNOWN_SENSOR: index < 0,
            set_aside.TOO_OLD: usable & (own_ms <= self._history.db.counter(EXPIRED)),
            set_aside.WRONG_UNIT: self._has_wrong_unit(raw),
            set_aside.DAMAGED: self._is_in_damage(index, own_ms),
        }
        marks = ~usable * np.uint8(Mark.CLOCK_FAULT.value)
        marks[raw["time_ms"].is_null().to_numpy()] = Mark.ARRIVAL_TIME.value
        rows = raw.with_columns(stamp_ms=np.where(usable, own_ms, received_ms), marks=marks)
        flags = np.array(list(causes.values()))
        refused = np.asarray(flags.any(axis=0))
        cause = pl.Series("cause", list(causes)).gather(flags[:, refused].argmax(axis=0))
        return _where(rows, ~refused), _where(rows, refused).hstack([cause])

    def _spread_stamps(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Give a millisecond each to the readings of a sensor that arrived together."""
        stamped = np.flatnonzero(rows["marks"].to_numpy())
        if not len(stamped):
            return rows
        index, stamps_ms = rows["index"].to_numpy(), rows["stamp_ms"].to_numpy().copy()
        stamped = stamped[np.argsort(index[stamped], kind="stable")]
        sensor, arrival_ms = index[stamped], stamps_ms[stamped]
        # Follow on from the last batch, unless the clock has been set back since.
        after_ms = self._newest_ms[sensor] + 1
        follows = first_rows(sensor) & (after_ms > arrival_ms) & (after_ms < arrival_ms + MINUTE_MS)
        place = np.arange(len(stamped))
        earliest_ms = np.where(follows, after_ms, arrival_ms)
        stamps_ms[stamped] = running_max(sensor, earliest_ms - place) + place
        return rows.with_columns(stamp_ms=stamps_ms)

    def _drop_duplicates(
        self, rows: pl.DataFrame
    ) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        """The new readings, those whose time is taken by another value, and `repeated`."""
        reach_ms = len(rows) + MINUTE_MS
        while True:
            index, stamps_ms = rows["index"].to_numpy(), rows["stamp_ms"].to_numpy()
            late = stamps_ms <= self._newest_ms[index]
            if not late.any() and not _has_twins(index, stamps_ms):
                return rows, rows.clear(), rows.clear()
            marked = self._mark_taken(rows, late)
            # A time that we gave is no reason to drop a reading: it takes the next free one.
            moves = marked["taken"] & (marked["marks"] > 0)
            if not moves.any():
                same = marked["value"].eq_missing(marked["first_value"])
                other = pl.col("first_import").ne_missing(pl.col("import_id"))
                repeated = marked.filter(marked["taken"] & same, other, pl.col("first_import") > 0)
                conflicts = rows.filter(marked["taken"] & ~same)
                return (
                    rows.filter(~marked["taken"]),
                    conflicts,
                    repeated.rename({"stamp_ms": "time_ms"}),
                )
            rows = self._move_to_free_times(rows, moves.to_numpy(), reach_ms)
            reach_ms *= 2

    def _move_to_free_times(
        self, rows: pl.DataFrame, moves: np.ndarray, reach_ms: int
    ) -> pl.DataFrame:
        """Give the untimed readings of these rows' sensors the next free times, in their order.

        All in one go, because a backlog can have taken every millisecond for minutes ahead. The
        history is consulted only `reach_ms` ahead, so the result has to be checked again.
        """
        index, stamps_ms = rows["index"].to_numpy(), rows["stamp_ms"].to_numpy().copy()
        keys, sensors = (index << TIME_BITS) + stamps_ms, np.unique(index[moves])
        moving = (rows["marks"].to_numpy() > 0) & np.isin(index, sensors)
        from_ms, to_ms = int(stamps_ms[moving].min()), int(stamps_ms[moving].max()) + reach_ms
        stored = self._history.read(self._tags.gather(sensors).to_list(), from_ms, to_ms)
        stored_index = look_up(stored["sensor"], self._by_tag).to_numpy()
        taken = np.union1d(
            (stored_index << TIME_BITS) + stored["time_ms"].to_numpy(), keys[~moving]
        )
        order = np.flatnonzero(moving)[np.argsort(keys[moving], kind="stable")]
        # Number the free times, give each reading a number of its own, and turn those back.
        place = np.arange(len(order))
        free = keys[order] - np.searchsorted(taken, keys[order])
        free = np.maximum.accumulate(free - place) + place
        free += np.searchsorted(taken - np.arange(len(taken)), free, side="right")
        stamps_ms[order] += free - keys[order]
        return rows.with_columns(stamp_ms=stamps_ms)

    def _mark_taken(self, rows: pl.DataFrame, late: np.ndarray) -> pl.DataFrame:
        key = ["sensor", "stamp_ms"]
        rows = rows.select(
            "stamp_ms", "value", "import_id", "marks", sensor=self._tags.gather(rows["index"])
        )
        stored = self._stored(rows.filter(late).select(key).unique())
        together = pl.concat([stored, rows], how="diagonal").with_columns(
            taken=~pl.struct(key).is_first_distinct(),
            first_value=pl.col("value").first().over(key),
            first_import=pl.col("import_id").first().over(key),
        )
        return together.slice(len(stored))

    def _stored(self, wanted: pl.DataFrame) -> pl.DataFrame:
        """The stored values at these sensors and times."""
        found = [
            wanted.clear().with_columns(
                value=pl.lit(None, pl.Float64), import_id=pl.lit(None, pl.Int64)
            )
        ]
        # Stretch by stretch, so that one very old reading does not cost a read of all since.
        stretches = [wanted.sort("stamp_ms")] if len(wanted) else []
        while stretches:
            stretch = stretches.pop()
            first_ms, last_ms = stretch["stamp_ms"][0], stretch["stamp_ms"][-1]
            limit = 200_000 if last_ms > first_ms else None
            sensors = stretch["sensor"].unique().to_list()
            stored = self._history.read(sensors, first_ms, last_ms + 1, limit=limit)
            if len(stored) == limit:
                early = pl.col("stamp_ms") <= (first_ms + last_ms) // 2
                stretches += [stretch.filter(early), stretch.filter(~early)]
            else:
                stored = stored.select("sensor", RECEIVED, "import_id", stamp_ms="time_ms")
                found.append(stretch.join(stored, on=["sensor", "stamp_ms"]))
        return pl.concat(found)
