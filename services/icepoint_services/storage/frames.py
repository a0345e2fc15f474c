"""The columns of the history, and frames as bytes."""

import io
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

HISTORY_SCHEMA = pl.Schema(
    {
        "sensor": pl.String(),
        "area": pl.String(),
        "time_ms": pl.Int64(),
        "ohms": pl.Float64(),
        # Whole millionths of a degree take half the room of a float, and add up exactly.
        "microcelsius": pl.Int32(),
        "quality": pl.UInt8(),
        # As received, and its place in `icepoint.conversion.UNITS`. Both are null for ohms.
        "value": pl.Float64(),
        "unit": pl.UInt8(),
        "import_id": pl.Int64(),  # Null for what a node sent.
        # What was first reported. Both are null until a reading is recomputed.
        "as_found_microcelsius": pl.Int32(),
        "as_found_quality": pl.UInt8(),
    }
)
HISTORY_COLUMNS = HISTORY_SCHEMA.names()

_TIME_BITS, _RANK_BITS = 43, 20  # Until the year 2248, and more tags than a frame has rows.

RECEIVED = pl.coalesce("value", "ohms")

# A batch also says who sent each reading and when, which only the live status needs.
BATCH_SCHEMA = pl.Schema(
    {
        **{name: HISTORY_SCHEMA[name] for name in HISTORY_COLUMNS[:-2]},
        "node": pl.String(),
        "heard_ms": pl.Int64(),  # Null for what is no sign of life: imported or retained.
    }
)


def as_history(batch: pl.DataFrame) -> pl.DataFrame:
    never_recomputed = {n: pl.lit(None, HISTORY_SCHEMA[n]) for n in HISTORY_COLUMNS[-2:]}
    return batch.select(*HISTORY_COLUMNS[:-2], **never_recomputed)


def look_up(names: pl.Series, indices: dict[str, int]) -> pl.Series:
    """Null for an unknown name. An Enum is faster, but costs each batch the size of the plant."""
    if 8 * len(indices) >= len(names):
        return pl.Series(list(map(indices.get, names.to_list())), dtype=pl.Int64)
    if names[0] == names[1]:  # As in a segment, which is sorted by them.
        runs = names.rle().struct.unnest()
        if 8 * len(runs) < len(names):
            run_of_row = np.repeat(np.arange(len(runs), dtype=np.uint32), runs["len"].to_numpy())
            return look_up(runs["value"], indices).gather(run_of_row)
    places = names.cast(pl.Enum(list(indices)), strict=False).to_physical()
    return pl.Series(list(indices.values()), dtype=pl.Int64).gather(places)


def numbered(names: pl.Series) -> NDArray[np.int64]:
    """A number for each distinct name, from 0 and with none left out."""
    codes = names.cast(pl.Categorical(pl.Categories.random())).to_physical().to_numpy()
    used = np.zeros(int(codes.max(initial=0)) + 1, np.int64)
    used[codes] = 1
    numbers: NDArray[np.int64] = (used.cumsum() - 1)[codes]
    return numbers


def in_order(readings: pl.DataFrame, first: Literal["sensor", "time_ms"]) -> pl.DataFrame:
    """Sorted by both. Numbers sort three times as fast as tags do."""
    sensor, time_ms = readings["sensor"], readings["time_ms"].to_numpy()
    if first == "sensor" and sensor.is_sorted():
        steps_back = np.flatnonzero(time_ms[1:] < time_ms[:-1])
        if (sensor.gather(steps_back) != sensor.gather(steps_back + 1)).all():
            return readings
    tags = sensor.cast(pl.Enum(sensor.unique().sort())).to_physical().to_numpy()
    rank = tags.astype(np.int64)
    if first == "time_ms":
        return reordered(readings, np.argsort(time_ms << _RANK_BITS | rank, kind="stable"))
    # Each sensor's readings are nearly always in order of time, and small numbers sort in one pass.
    order = np.argsort(tags, kind="stable")
    keys = (rank << _TIME_BITS | time_ms)[order]
    if (keys[1:] < keys[:-1]).any():
        order = order[np.argsort(keys, kind="stable")]
    return reordered(readings, order).set_sorted("sensor")


def reordered(frame: pl.DataFrame, order: NDArray[np.intp]) -> pl.DataFrame:
    """A third of a batch's columns are mostly empty, and need no moving."""
    places = pl.Series(order.astype(np.uint32))
    return pl.DataFrame([each.gather(places) if each.count() else each for each in frame])


def to_bytes(frame: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.write_ipc_stream(buffer, compression="lz4")
    return buffer.getvalue()


def from_bytes(data: bytes) -> pl.DataFrame:
    return pl.read_ipc_stream(data)
