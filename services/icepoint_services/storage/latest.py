"""Each sensor's newest reading, and when it was last heard from."""

from typing import NamedTuple

import numpy as np
import polars as pl

from icepoint.signals.runs import ON_TIME_MS, Ints
from icepoint.times import MAX_AHEAD_MS
from icepoint_services.config.clock import now_ms
from icepoint_services.storage.arrays import filled
from icepoint_services.storage.database import NEVER_MS
from icepoint_services.storage.frames import BATCH_SCHEMA, from_bytes, in_order, numbered, to_bytes
from icepoint_services.storage.history import FOLDED, History

_STATE = "latest"
_READING = ["time_ms", "ohms", "microcelsius", "quality", "value"]
_TIES = 1 << 19


class _Known(NamedTuple):
    latest: pl.DataFrame
    batch_id: int
    grounds: tuple[object, ...]


_last_read: dict[str, _Known] = {}


def read_latest(history: History) -> pl.DataFrame:
    """One row for each sensor that ever had a reading: `sensor`, `_READING`, `node`, `heard_ms`."""
    return _read(history).drop("arrived_ms", "highest_ms")


def read_highest_times(history: History) -> pl.DataFrame:
    """`sensor`, and the `time_ms` past which it has no reading, even after the clock went back."""
    return _read(history).select("sensor", time_ms="highest_ms")


def _read(history: History) -> pl.DataFrame:
    """Several tasks ask each second, so each batch is merged once, and not for each of them."""
    db = history.db
    with db.transaction(write=False):
        after_id = db.counter(FOLDED)
        last_id = history.last_batch_id(after_id) or after_id
        known = _last_read.get("known")
        if known and known.grounds == _grounds(history, known.batch_id):
            latest, after_id = known.latest, known.batch_id
        else:
            latest = _saved(history)
        for live in history.batch_runs(after_id, last_id, imported=False):
            latest = _merge(latest, live)
        for imported in history.batch_runs(after_id, last_id, imported=True):
            # These have no arrival to be ranked by, so only each sensor's last can be its newest.
            is_last = pl.col("sensor").ne_missing(pl.col("sensor").shift(-1))
            latest = _merge(latest, in_order(imported, "sensor").filter(is_last))
        grounds = _grounds(history, last_id)
    _last_read["known"] = _Known(latest, last_id, grounds)
    return latest


def _grounds(history: History, batch_id: int) -> tuple[object, ...]:
    """All that the newest readings up to a batch depend on."""
    db = history.db
    return (
        history.data_dir,
        db.counter(FOLDED),
        history.naming(),
        db.number("SELECT checksum FROM state WHERE name = ?", _STATE),
        db.number("SELECT checksum FROM batch WHERE id = ?", batch_id),
    )


def _saved(history: History) -> pl.DataFrame:
    saved = history.db.load_state(_STATE)
    latest = from_bytes(saved) if saved else BATCH_SCHEMA.to_frame()
    if "arrived_ms" in latest.columns:
        return latest
    # Format 1 had fewer columns.
    return _as_latest(latest.with_columns(value=pl.lit(None, pl.Float64)))


def _as_latest(readings: pl.DataFrame) -> pl.DataFrame:
    columns = ["sensor", *_READING, "node", "heard_ms"]
    return readings.select(columns, arrived_ms="heard_ms", highest_ms="time_ms")


def fold_latest(history: History) -> None:
    """Save the newest readings of all batches, in the transaction that counts those as folded."""
    _save(history, _read(history))


def _save(history: History, latest: pl.DataFrame) -> None:
    history.db.save_state(_STATE, to_bytes(latest))


def revise_latest(history: History, recomputed: pl.DataFrame) -> None:
    """Take over the new temperature of any reading that is its sensor's newest."""
    if len(saved := _saved(history)):
        key, revised = ["sensor", "time_ms"], recomputed.select("sensor", *_READING)
        latest = saved.update(revised, on=key, include_nulls=True)
        _save(history, latest)


def rebuild_latest(history: History, tags: list[str]) -> None:
    """Look these sensors' newest readings up again. Who sent them, and when, stays."""
    saved = _saved(history)
    newest = history.newest(tags).join(saved.select("sensor", "node", "heard_ms"), "sensor", "left")
    others = saved.filter(~pl.col("sensor").is_in(tags))
    _save(history, _merge(others, newest))


def rename_latest(history: History, renames: dict[str, str]) -> None:
    if saved := history.db.load_state(_STATE):
        latest = from_bytes(saved).with_columns(pl.col("sensor").replace(renames))
        _save(history, latest)


def _merge(before: pl.DataFrame, readings: pl.DataFrame) -> pl.DataFrame:
    """The newest reading is not always the one with the highest time, for clocks are set back."""
    rows = pl.concat([before, _as_latest(readings)])
    sensor, time_ms = numbered(rows["sensor"]), rows["time_ms"].to_numpy()
    place = np.arange(len(rows))

    def highest(values: Ints) -> Ints:
        found = np.full(sensor.max(initial=-1) + 1, np.iinfo(np.int64).min)
        np.maximum.at(found, sensor, values)
        return found

    def last_known(name: str) -> pl.Series:
        places = highest(np.where(rows[name].is_null().to_numpy(), -len(rows), 0) + place)
        # Where all are null, the place of the last is counted from the end.
        return rows[name].gather(places)

    heard_ms, arrived_ms = last_known("heard_ms"), filled(rows["arrived_ms"], NEVER_MS)
    # A node's time that lay ahead of its arrival ranks as that arrival, and breaks only ties.
    reached_ms = np.minimum(time_ms, arrived_ms + ON_TIME_MS)
    rank = reached_ms * _TIES + (time_ms - reached_ms).clip(0, _TIES - 1)
    # What came before this machine's clock was set back ranks below all else.
    void = time_ms > now_ms() + 2 * MAX_AHEAD_MS
    void |= (arrived_ms < NEVER_MS) & (arrived_ms > filled(heard_ms, NEVER_MS)[sensor] + ON_TIME_MS)
    rank = np.where(void, time_ms, rank)
    first_best = -highest(-np.where(rank == highest(rank)[sensor], place, len(rows)))
    return rows[first_best].with_columns(
        last_known("node"), heard_ms, highest_ms=highest(rows["highest_ms"].to_numpy())
    )
