"""Having the records follow an edit of the plant's files. Hold the `pipeline` lock to do so."""

import json
import logging
import zlib
from collections.abc import Container, Iterator
from functools import lru_cache
from itertools import islice, pairwise

import polars as pl

from icepoint.conversion import eras, shift_kelvin
from icepoint.errors import ConfigError, Fault
from icepoint.plant import Plant, Sensor
from icepoint.rollups import MICRO
from icepoint_services.config import Config
from icepoint_services.config.clock import now_ms
from icepoint_services.plant import departures
from icepoint_services.plant.curve_files import table_reader
from icepoint_services.plant.groups import describe_groups
from icepoint_services.plant.snapshots import (
    CALIBRATION,
    LEADS,
    SPAN,
    TABLES,
    TIMELESS,
    Settings,
    converted_as,
    dated_ms,
    describe,
)
from icepoint_services.storage import corrections, identity, outbox, remarks, unfinished
from icepoint_services.storage.alerts import book
from icepoint_services.storage.assessment.progress import already_judged
from icepoint_services.storage.changes import log_change
from icepoint_services.storage.checks import recorded
from icepoint_services.storage.database import NEVER_MS, Database
from icepoint_services.storage.history import History
from icepoint_services.storage.remarks import UNTIL_RECOMPUTED
from icepoint_services.storage.renames import hours_apart, rename
from icepoint_services.storage.rollups import has_bad_readings, has_rollups

log = logging.getLogger(__name__)

SNAPSHOT = "plant"  # A state: each sensor's settings, as the records have followed them.
Snapshot = dict[str, Settings]
_DATED = (CALIBRATION, LEADS, SPAN)
_NOT_IN_VERDICTS = {"area", "description", "model", "channel", "low_celsius", "high_celsius"}

_TIMELESS = (
    "The edit of {} in {} judges the past again, with every earlier check. If the old value was "
    "right in its time, put it back, and give the new one in a dated row of {}."
)
_INPUT = (
    "What it sends is listed otherwise now, and stored readings keep the unit that they were taken "
    "in. If that was wrong, `icepoint withdraw` them and import them again."
)
_FURTHER = (
    "Its curve reaches further now, so bad readings may gain a temperature. "
    "Run `icepoint recompute`."
)
_REMOVED = (
    "A row has left {}. If the file was cut off, put the row back before any `icepoint recompute`."
)


def _settings(plant: Plant) -> Iterator[tuple[str, Settings]]:
    groups = describe_groups(plant)
    for each in plant.sensors:
        yield (
            each.tag,
            describe(each) | ({"groups": groups[each.tag]} if each.tag in groups else {}),
        )


def _snapshot(plant: Plant) -> Snapshot:
    return dict(_settings(plant))


@lru_cache(maxsize=1)
def _pack(plant: Plant) -> bytes:
    """The snapshot as JSON, made in parts: whole, it would take more memory than the plant."""
    settings = _settings(plant)
    parts = iter(lambda: json.dumps(dict(islice(settings, 1000)))[1:-1].encode(), b"")
    return zlib.compress(b"{%s}" % b", ".join(parts), 1)


def _unpack(packed: bytes | None) -> Snapshot:
    return dict(json.loads(zlib.decompress(packed))) if packed else {}


class Edit:
    """How a plant differs from the one that the records last saw."""

    def __init__(self, history: History, config: Config, plant: Plant) -> None:
        self._history, self._db, self._config, self._plant = history, history.db, config, plant
        self._packed = _pack(plant)

    def is_pending(self) -> bool:
        saved = self._db.load_state(SNAPSHOT)
        # Another zlib may pack the same text otherwise.
        return saved != self._packed and _unpack(saved) != _unpack(self._packed)

    def check(self) -> None:
        """Refuse a `formerly` that would mix two sensors' pasts, for that cannot be undone."""
        db, listed = self._db, self._config.sensors.name
        before = _unpack(db.load_state(SNAPSHOT))
        for former, tag in self._new_renames().items():
            side_by_side = former in before and tag in before and has_rollups(db, tag)
            # The hour in which a node changed over, and a file's first and last, may be shared.
            if side_by_side or hours_apart(db, former, tag) > 3:
                message = (
                    f"{former} and {tag} each have readings of their own from the same time, so "
                    "they are not one sensor. Move it to the right row, or first withdraw the "
                    "wrong readings."
                )
                raise ConfigError([Fault(listed, message, column="formerly")])

    def follow(self) -> None:
        """Whatever an older list has raised meanwhile, a sensor that has left keeps no alert."""
        db, plant = self._db, self._plant
        with db.transaction():
            if self.is_pending():
                self.check()
                self._follow(_unpack(db.load_state(SNAPSHOT)), _unpack(self._packed))
                db.save_state(SNAPSHOT, self._packed)
            book.retire(db, plant, now_ms())
        identity.save(self._history)

    def _follow(self, before: Snapshot, after: Snapshot) -> None:
        db, plant = self._db, self._plant
        earlier = departures.settings_of(db) | before
        if renames := self._new_renames():
            rename(self._history, renames)
        for former, tag in renames.items():
            if former in earlier:
                log_change(db, tag, "tag", former, tag)
                earlier.setdefault(tag, earlier[former])
            if former in before:
                before.setdefault(tag, before.pop(former))
        changed = sorted(t for t in before.keys() | after.keys() if before.get(t) != after.get(t))
        for tag in changed:
            for change in _differences(before.get(tag), after.get(tag)):
                log_change(db, tag, *change)
                if before:
                    log.info("%s: %s changed from %s to %s", tag, *change)
        edited = {
            tag: _names(earlier[tag], after[tag])
            for tag in changed
            if tag in earlier and tag in after
        }
        self._judge_again(earlier, after, edited)
        outbox.redo(
            db, [tag for tag, names in edited.items() if {"area", "group"} & names], 0, NEVER_MS
        )
        outbox.redo(
            db,
            [
                tag
                for tag, names in edited.items()
                if any(n.startswith(CALIBRATION) and n not in after[tag] for n in names)
            ],
        )
        departures.follow(db, self._config, plant, before, self._history.renames(0))
        _mark_stale(db, before, after)

    def _new_renames(self) -> dict[str, str]:
        pairs = self._plant.renamed.items()
        return {former: tag for former, tag in pairs if not self._history.has_followed(former, tag)}

    def _judge_again(self, earlier: Snapshot, after: Snapshot, edited: dict[str, set[str]]) -> None:
        """Work out what the stored temperatures now lack, and say what the edit means for them."""
        db, config = self._db, self._config
        read_table = table_reader(config.sensors.parent, config.files.table_options())
        standing = remarks.read(db)
        for tag, names in edited.items():
            sensor, before = self._plant[tag], earlier[tag]
            if "input" in names or (before["curve"] == "process") != sensor.is_process:
                if self._has_past(tag):
                    remarks.add(db, {("input", tag): _INPUT})
                continue
            dated = any(name.startswith(_DATED) for name in names)
            table_changed = TABLES in names and TABLES in before and TABLES in after[tag]
            if sensor.is_process or not (names.intersection(TIMELESS) or dated or table_changed):
                continue
            old = None if table_changed and not dated else converted_as(sensor, before, read_table)
            if old:
                _correct_hours(db, old, sensor)
            if not self._has_past(tag):
                continue
            if old is None:
                # The readings themselves say what it was.
                unfinished.widen(db, "rebuilding", [(tag, *self._history.extent()[:2])])
            elif _reaches_further(old, sensor) and has_bad_readings(db, tag):
                remarks.add(db, {(f"{UNTIL_RECOMPUTED} range", tag): _FURTHER})
            self._question(tag, before, after[tag], standing)

    def _question(
        self, tag: str, before: Settings, after: Settings, standing: Container[remarks.Key]
    ) -> None:
        """Remark on an edit that may be a slip, and end the remark once it has been put back."""
        db, names = self._db, _names(before, after)
        listed, calibrations = self._config.sensors.name, self._config.calibrations.name
        dated = [name for name in names if name.startswith(_DATED)]
        removed = (f"{UNTIL_RECOMPUTED} removed", tag)
        if any(name not in after for name in dated):
            remarks.add(db, {removed: _REMOVED.format(calibrations)})
        elif any(name not in before for name in dated):
            remarks.remove(db, [removed])
        if timeless := sorted(names.intersection(TIMELESS)):
            was, now = (
                (f"list {[each.get(n) for n in timeless]}", tag) for each in (before, after)
            )
            columns = " and ".join(name.removesuffix("_celsius") for name in timeless)
            if now in standing:
                remarks.remove(db, [now])
            else:
                remarks.add(db, {was: _TIMELESS.format(columns, listed, calibrations)})

    def _has_past(self, tag: str) -> bool:
        return bool(recorded(self._db, [tag])) or has_rollups(self._db, tag)


def mark_stale_again(db: Database, old: Plant, new: Plant) -> None:
    before, after = _snapshot(old), _snapshot(new)
    with db.transaction():
        _mark_stale(db, before, after)


def _mark_stale(db: Database, before: Snapshot, after: Snapshot) -> None:
    changed = (tag for tag in before.keys() | after.keys() if before.get(tag) != after.get(tag))
    stale = {tag: _judged_otherwise_from_ms(before.get(tag), after.get(tag)) for tag in changed}
    # The peers that a sensor leaves or joins have changed too.
    wholly = [tag for tag, ms in stale.items() if not ms]
    groups = {each.get(tag, {}).get("group") for tag in wholly for each in (before, after)} - {None}
    stale |= {tag: 0 for tag, settings in after.items() if settings.get("group") in groups}
    changes = [(tag, ms) for tag, ms in stale.items() if ms < NEVER_MS and tag in after]
    # With nothing judged, an edit brings nothing to light, and must not make news of an import.
    judged = already_judged(db) if changes else set()
    db.mark_stale([each for each in changes if each[0] in judged], imported=False)
    db.mark_stale([each for each in changes if each[0] not in judged], imported=True)


def _judged_otherwise_from_ms(before: Settings | None, after: Settings | None) -> int:
    if before is None or after is None:
        return 0
    names = _names(before, after) - _NOT_IN_VERDICTS
    return min(
        (dated_ms(name) if name.startswith(_DATED) else 0 for name in names), default=NEVER_MS
    )


def _reaches_further(old: Sensor, new: Sensor) -> bool:
    """Whether some ohms that were outside its curve are inside now."""
    curves = (
        (old.curve_at(time_ms), new.curve_at(time_ms)) for time_ms in {*eras(old), *eras(new)}
    )
    return any(b.min_ohms < 0.98 * a.min_ohms or b.max_ohms > 1.02 * a.max_ohms for a, b in curves)


def _correct_hours(db: Database, old: Sensor, new: Sensor) -> None:
    shifts = []
    for from_ms, to_ms in pairwise([*sorted({*eras(old), *eras(new)}), NEVER_MS]):
        settings = [
            (
                each.curve_at(from_ms).text,
                each.lead_ohms_at(from_ms),
                each.span_at(from_ms),
                each.is_loop and each.curve.text,
            )
            for each in (old, new)
        ]
        if settings[0] != settings[1]:
            hours = corrections.read_judged(db, new.tag, from_ms, to_ms)
            # An hour in which the change falls has its share, as if its readings were even.
            first_ms, end_ms = pl.col("hour_ms"), pl.col("last_ms") + 1
            share = (end_ms.clip(from_ms, to_ms) - first_ms.clip(from_ms, to_ms)) / (
                end_ms - first_ms
            )
            share = (
                pl.when(pl.col("count") > 1)
                .then(share)
                .otherwise(end_ms.is_between(from_ms + 1, to_ms))
            )
            figures = {
                name: share
                * pl.Series(MICRO * shift_kelvin(old, new, from_ms, hours[name].to_numpy() / MICRO))
                for name in ("mean", "min", "max")
            }
            shifts.append(hours.with_columns(**figures))
    if shifts:
        corrections.add(db, pl.concat(shifts))


def _names(before: Settings, after: Settings) -> set[str]:
    return {name for name in before.keys() | after.keys() if before.get(name) != after.get(name)}


def _differences(
    before: Settings | None, after: Settings | None
) -> list[tuple[str, str | None, str | None]]:
    if before is None or after is None:
        return [
            ("sensor", json.dumps(before) if before else None, json.dumps(after) if after else None)
        ]
    return [(name, before.get(name), after.get(name)) for name in sorted(_names(before, after))]
