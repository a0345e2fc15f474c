"""Nodes' clocks: putting right one that has stepped back, and the alert for any wrong one."""

from collections.abc import Collection
from fnmatch import fnmatchcase

import numpy as np
import polars as pl

from icepoint.alerts import NODE_PREFIX
from icepoint.plant import Plant
from icepoint.readings import Finding, Mark
from icepoint.signals import clocks
from icepoint.signals.runs import Ints, Mask
from icepoint.signals.saving import restore_rows
from icepoint.times import EARLIEST_MS, HOUR_MS, MAX_AHEAD_MS, MINUTE_MS, format_duration
from icepoint_ingest.batches import DEVICE_MARK
from icepoint_services.monitoring.alerts.subjects import SENDER
from icepoint_services.monitoring.conversion.sorting import AreStored
from icepoint_services.storage.alerts.queries import Choice
from icepoint_services.storage.arrays import filled, load_arrays, save_arrays
from icepoint_services.storage.frames import look_up
from icepoint_services.storage.history import History
from icepoint_services.storage.latest import read_highest_times

_STATE = "clocks"
# Proof that is still being gathered is not worth writing a whole plant's state with each batch.
_MOST_DOUBTS_SAVED = 1000


class NodeClocks:
    def __init__(self, plant: Plant, history: History, trusted: Collection[str]) -> None:
        self._plant, self._db = plant, history.db
        self._trusted = [each.removeprefix(NODE_PREFIX) for each in trusted]
        self._trusted_sensors = [i for tag, i in plant.index.items() if self._names_it(tag)]
        self._state = np.zeros(len(plant), clocks.CLOCK)
        for saved in load_arrays(history.db, _STATE):
            restore_rows(plant, {"clocks": self._state}, saved)
        highest = read_highest_times(history)
        highest = highest.with_columns(index=look_up(highest["sensor"], plant.index)).drop_nulls()
        self._state["newest_ms"][highest["index"].to_numpy()] = highest["time_ms"].to_numpy()
        self._findings_changed = self._doubts_changed = False
        # For each node that is behind, the sensor that last showed it.
        self._witnesses: dict[str, int] = {}
        # For each subject of an open alert, when it last showed its fault, and on which sensor.
        self._faults: dict[str, tuple[int, int | None]] = {
            alert.sensor: (0, None) for alert in Choice(kind="clock").read(history.db)
        }

    def retime(self, raw: pl.DataFrame, are_stored: AreStored) -> pl.DataFrame:
        """Move the times of a clock that has stepped back, and mark those that are only late."""
        sensor, own_ms = filled(raw["index"], -1), filled(raw["time_ms"], 0)
        received_ms, live = raw["received_ms"].to_numpy(), filled(raw["heard_ms"], 0) > 0
        timed = (sensor >= 0) & (own_ms >= EARLIEST_MS) & (own_ms <= received_ms + MAX_AHEAD_MS)
        doubted = timed & ~self._are_trusted(raw["node"], sensor)
        doubted[doubted] = ~self._are_repeats(raw, np.flatnonzero(doubted), are_stored)
        offset_ms, late = np.zeros(len(raw), np.int64), np.zeros(len(raw), np.bool_)
        if (retained := doubted & ~live).any():
            # It has probably come before, and must be known again.
            known_ms = self._state["offset_ms"][sensor[retained]]
            offset_ms[retained] = known_ms * (known_ms <= (received_ms - own_ms)[retained])
        if (rows := doubted & live).any():
            columns = sensor, own_ms, received_ms, self._of_node(raw["node"], "offset_ms")
            offset_ms[rows], late[rows] = self._advance(*(each[rows] for each in columns))
        if (stamped := (sensor >= 0) & ~timed & live).any():
            np.maximum.at(self._state["newest_ms"], sensor[stamped], received_ms[stamped])
        if not (self._witnesses or offset_ms.any() or late.any()):
            return raw
        behind = raw.filter(late | (offset_ms > 0)).drop_nulls("node")
        # A slow sensor would take long to prove what its node's others have shown.
        lag_ms = self._of_node(raw["node"], "lag_ms")
        alike = (lag_ms > 0) & (abs(received_ms - own_ms - lag_ms) < MAX_AHEAD_MS // 2)
        late |= rows & alike & (offset_ms == 0)
        self._witnesses |= dict(behind.group_by("node").agg(pl.last("index")).iter_rows())
        marks = (offset_ms > 0) * Mark.CLOCK_FAULT.value + late * Mark.LATE.value
        return raw.with_columns(raw["time_ms"] + offset_ms, clock_marks=marks.astype(np.uint8))

    def judge(self, batch: pl.DataFrame, new: pl.DataFrame, now_ms: int) -> list[Finding]:
        """One alert for a node, or for a sensor whose node is not known."""
        faulty = (batch["quality"].to_numpy() & (Mark.CLOCK_FAULT | Mark.LATE).value) > 0
        if not self._faults and not faulty.any():
            return []
        heard = batch.select(new["index"], subject=SENDER, faulty=faulty)
        # The sensor that has proved a lag comes last, for the text takes the figure from it.
        proved = self._state["lag_ms"][new["index"].to_numpy()] > 0
        showing = heard.with_columns(proved=proved).filter("faulty").sort("proved")
        shown = dict(showing.group_by("subject").agg(pl.last("index")).iter_rows())
        findings = [
            Finding(subject, "clock", True, now_ms, self._text(subject, shown[subject]))
            for subject in sorted(shown.keys() - self._faults.keys())
        ]
        self._faults |= {subject: (now_ms, sensor) for subject, sensor in shown.items()}
        sound = heard.filter(pl.col("subject").is_in(list(self._faults.keys() - shown.keys())))
        for subject, sensors in sound.group_by("subject").agg(pl.col("index").unique()).rows():
            at_ms, sensor = self._faults[subject]
            # A gateway may pass on several clocks, so the sensor that showed the fault counts most.
            wait_ms = MINUTE_MS if sensor is None or sensor in sensors else HOUR_MS
            if not at_ms:
                self._faults[subject] = now_ms, None
            elif abs(now_ms - at_ms) > wait_ms:
                del self._faults[subject]
                findings.append(Finding(subject, "clock", False, now_ms))
        return findings

    def commit(self) -> None:
        if self._findings_changed or self._doubts_changed:
            kept = (self._state["offset_ms"] > 0) | (self._state["lag_ms"] > 0)
            doubted = ~kept & (self._state["beats"] > 0)
            few = doubted.sum() <= _MOST_DOUBTS_SAVED
            if few or self._findings_changed:
                rows = np.flatnonzero(kept | (doubted & few))
                tags = np.array([self._plant.sensors[row].tag.encode() for row in rows], "S")
                save_arrays(self._db, _STATE, {"tags": tags, "clocks": self._state[rows]})
        self._findings_changed = self._doubts_changed = False

    def forget(self, sensors: Ints) -> None:
        self._state["newest_ms"][sensors] = 0

    def _are_trusted(self, nodes: pl.Series, sensor: Ints) -> Mask:
        if not self._trusted:
            return np.zeros(len(sensor), np.bool_)
        named = [each for each in nodes.drop_nulls().unique() if self._names_it(each)]
        by_node = nodes.is_in(named).fill_null(False).to_numpy()
        return np.asarray(by_node | np.isin(sensor, self._trusted_sensors))

    def _names_it(self, name: str) -> bool:
        """A node's name stands for the devices behind it."""
        names = name, name.partition(DEVICE_MARK)[0]
        return any(fnmatchcase(one, each) for one in names for each in self._trusted)

    def _are_repeats(self, raw: pl.DataFrame, rows: Ints, are_stored: AreStored) -> Mask:
        """What is sent again, at whatever pace, says nothing of a clock, and must not be moved."""
        sensor, own_ms = filled(raw["index"], -1)[rows], filled(raw["time_ms"], 0)[rows]
        state = self._state
        repeats = own_ms <= state["newest_ms"][sensor]
        # A clock that is known to have stepped back goes over stored times, perhaps alike in value.
        repeats &= (state["offset_ms"][sensor] == 0) | (own_ms <= state["own_ms"][sensor])
        if repeats.any():
            repeats[repeats] = are_stored(raw[rows[repeats]])
        return np.asarray(repeats)

    def _advance(
        self, sensor: Ints, own_ms: Ints, heard_ms: Ints, hint_ms: Ints
    ) -> tuple[Ints, Mask]:
        def known() -> tuple[Ints, Ints]:
            # A lag differs a little with each reading.
            findings = 2 * self._state["offset_ms"][sensor] + (self._state["lag_ms"][sensor] > 0)
            return findings, np.minimum(self._state["beats"][sensor], clocks.BEATS)

        findings_before, beats_before = known()
        found = clocks.advance(self._state, sensor, own_ms, heard_ms, hint_ms)
        findings, beats = known()
        self._findings_changed |= bool((findings != findings_before).any())
        self._doubts_changed |= bool((beats != beats_before).any())
        return found

    def _of_node(self, nodes: pl.Series, name: str) -> Ints:
        """For each reading, this part of the state of the sensor that speaks for its node."""
        state = self._state
        self._witnesses = {
            node: i
            for node, i in self._witnesses.items()
            if state["offset_ms"][i] or state["lag_ms"][i]
        }
        if not self._witnesses:
            return np.zeros(len(nodes), np.int64)
        known = {node: int(state[name][sensor]) for node, sensor in self._witnesses.items()}
        return filled(look_up(nodes, known), 0)

    def _text(self, subject: str, sensor: int) -> str:
        offset_ms, lag_ms = (int(self._state[name][sensor]) for name in ("offset_ms", "lag_ms"))
        if lag_ms:
            return (
                f"The times of {subject} are {format_duration(lag_ms)} behind this machine's. "
                "Its readings keep them, and raise alarms, but are no evidence of drift. Check NTP "
                "and the time zone on both. If it is only its link that is slow, list it in "
                "`trusted_clocks` under [alerts]."
            )
        if offset_ms > clocks.SIDESTEP_MS:
            what = (
                f"has stepped back, and is {format_duration(offset_ms)} behind this machine's. Its "
                "readings are kept, with that much added to their times, but for the first few"
            )
        elif offset_ms:
            what = "was ahead, and has stepped back. Its new readings lie among those from before"
        else:
            what = (
                "is wrong: its times are before 2000, or over five minutes ahead of this "
                "machine's. Its readings are kept, with their arrival time"
            )
        return f"The clock of {subject} {what}. Check NTP and the time zone on both."
