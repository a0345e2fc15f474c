"""Each sensor's newest reading, and when it was last heard from."""

import polars as pl

from icepoint_services.storage.database import counter, load_state, save_state, transaction
from icepoint_services.storage.frames import BATCH_SCHEMA, from_bytes, to_bytes
from icepoint_services.storage.history import FOLDED, History

_STATE = "latest"
_READING = ["time_ms", "ohms", "microcelsius", "quality"]


def read_latest(history: History) -> pl.DataFrame:
    """One row for each sensor that ever had a reading: `sensor`, `_READING`, `node`, `heard_ms`."""
    with transaction(history.db, write=False):
        saved = load_state(history.db, _STATE)
        since = history.batches("id > ?", counter(history.db, FOLDED))
    return _merge(saved, since)


def fold_latest(history: History, readings: pl.DataFrame) -> None:
    latest = _merge(load_state(history.db, _STATE), readings)
    save_state(history.db, _STATE, to_bytes(latest))


def revise_latest(history: History, recomputed: pl.DataFrame) -> None:
    """Take over the new temperature of any reading that is its sensor's newest."""
    if saved := load_state(history.db, _STATE):
        key, revised = ["sensor", "time_ms"], recomputed.select("sensor", *_READING)
        latest = from_bytes(saved).update(revised, on=key, include_nulls=True)
        save_state(history.db, _STATE, to_bytes(latest))


def _merge(saved: bytes | None, readings: pl.DataFrame) -> pl.DataFrame:
    columns = ["sensor", *_READING, "node", "heard_ms"]
    before = from_bytes(saved) if saved else BATCH_SCHEMA.to_frame()
    newest = pl.col("time_ms").arg_max()
    return (
        pl.concat([before.select(columns), readings.select(columns)])
        .group_by("sensor")
        .agg(
            pl.col(_READING).get(newest),
            # The last in order of arrival, not the highest: the clock may have been set back.
            pl.col("node", "heard_ms").last(ignore_nulls=True),
        )
    )
