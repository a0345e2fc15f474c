"""An alarm with a delay and hysteresis, for all sensors at once."""

import numpy as np

from icepoint.signals.runs import Ints, Mask, first_rows, last_rows, latest_row

LATCH = np.dtype([("active", "?"), ("want", "i1"), ("since_ms", "<i8"), ("count", "<i8")])


def advance(
    state: np.ndarray,
    sensor: Ints,
    time_ms: Ints,
    on: Mask,
    off: Mask,
    delay_ms: int,
    delay_count: int,
) -> tuple[Ints, Mask]:
    """Update `state`, and return the rows where an alarm changes, with what it changes to.

    It changes once `on`, or `off`, has held for `delay_ms` or for `delay_count` readings. Where
    neither holds it stays as it is, which is the hysteresis. Rows are by sensor, then time.
    """
    # Nearly every sensor is idle: no alarm, none pending, and no cause for one.
    busy = state["active"][sensor] | (state["want"][sensor] > 0) | on
    if not busy.any():
        return np.empty(0, np.int64), np.empty(0, np.bool_)
    rows = np.flatnonzero(np.isin(sensor, sensor[busy]))
    sensor, time_ms, before = sensor[rows], time_ms[rows], state[sensor[rows]]
    want = on[rows].astype(np.int8) - off[rows]
    first = first_rows(sensor)

    start = latest_row(first | (want != np.roll(want, 1)))
    carried = (first & (want == before["want"]))[start]
    since_ms = np.where(carried, before["since_ms"], time_ms[start])
    count = np.arange(len(rows)) - start + 1 + carried * before["count"]

    decided = (want != 0) & ((time_ms - since_ms >= delay_ms) | (count >= delay_count))
    decision = latest_row(decided | first)
    active = np.where(decided[decision], want[decision] > 0, before["active"])
    changed = active != np.where(first, before["active"], np.roll(active, 1))

    last = last_rows(sensor)
    for name, column in zip(LATCH.names or (), (active, want, since_ms, count), strict=True):
        state[name][sensor[last]] = column[last]
    return rows[changed], active[changed]
