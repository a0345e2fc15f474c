"""Applying a late or corrected certificate to the stored ohms."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import polars as pl

from icepoint.conversion import Converter
from icepoint.readings import SIGNAL_BITS, Signal
from icepoint.rollups import MICRO
from icepoint.times import format_time
from icepoint_services.config.progress import in_turn
from icepoint_services.monitoring.conversion.converting import reconvert, to_microcelsius
from icepoint_services.monitoring.conversion.rebuilding import Rebuilding
from icepoint_services.plant.site import Site
from icepoint_services.storage import compaction, corrections, remarks, unfinished
from icepoint_services.storage.changes import log_change
from icepoint_services.storage.database import Database, lock
from icepoint_services.storage.frames import HISTORY_COLUMNS
from icepoint_services.storage.segments import Segment, sensor_filter
from icepoint_services.storage.spans import hour_overlaps

_SLICE_ROWS = 500_000


@dataclass(frozen=True)
class Recomputation:
    """Of some sensors, or all, over a stretch of time. The history must be settled first."""

    site: Site
    sensors: Collection[str] | None
    from_ms: int
    to_ms: int

    def preview(self) -> pl.DataFrame:
        """One row for each sensor that would change, the largest change first."""
        converter = Converter(self.site.plant)
        summaries = [
            _summarise(self._convert(converter, frame.select(HISTORY_COLUMNS)))
            for frame in self.site.history.scan(self.sensors, self.from_ms, self.to_ms)
        ]
        return _merge(summaries) if summaries else pl.DataFrame()

    def apply(self, changes: pl.DataFrame, who: str, *, resend: bool) -> None:
        """If this is interrupted, running it again finishes it."""
        db, converter = self.site.db, Converter(self.site.plant)
        if len(changes):
            with db.transaction():
                for change in changes.iter_rows(named=True):
                    _note(db, change, who)
            first_ms, last_ms = changes.select(pl.min("first_ms"), pl.max("last_ms")).row(0)
            history = self.site.history
            with lock(self.site.data_dir, "rewrite"):
                for each in in_turn("Converting again", history.segments(first_ms, last_ms + 1)):
                    if history.is_whole(each):
                        self._rewrite(converter, each, changes["sensor"].to_list(), resend)
        self._rebuild_rollups(resend)

    def _convert(self, converter: Converter, frame: pl.DataFrame) -> pl.DataFrame:
        """The same rows, converted anew, with `changed` and the temperature `before`."""
        plant = self.site.plant
        index = frame["sensor"].replace_strict(plant.index, default=None, return_dtype=pl.Int64)
        (ohms, celsius, signal), can = reconvert(converter, index.fill_null(0), frame)
        old_signal = pl.col("quality") & SIGNAL_BITS
        wanted = pl.col("time_ms").is_between(self.from_ms, self.to_ms, closed="left")
        wanted &= pl.lit(index.is_not_null() & can) & (old_signal != Signal.DEVICE_FAULT.value)
        if self.sensors is not None:
            wanted &= pl.col("sensor").is_in(list(self.sensors))
        new = pl.lit(to_microcelsius(celsius))
        changed = wanted & (new.ne_missing(pl.col("microcelsius")) | (old_signal != pl.lit(signal)))
        first_time = changed & pl.col("as_found_quality").is_null()

        def put(where: pl.Expr, value: pl.Expr, column: str) -> pl.Expr:
            return pl.when(where).then(value).otherwise(column).alias(column)

        return frame.with_columns(
            put(changed, new, "microcelsius"),
            put(changed, pl.lit(pl.Series(ohms, nan_to_null=True)), "ohms"),
            put(changed, pl.col("quality") - old_signal + pl.lit(signal), "quality"),
            put(first_time, pl.col("microcelsius"), "as_found_microcelsius"),
            put(first_time, pl.col("quality"), "as_found_quality"),
            changed=changed,
            before="microcelsius",
        )

    def _rewrite(
        self, converter: Converter, segment: Segment, tags: list[str], resend: bool
    ) -> None:
        history = self.site.history
        naming = history.naming()
        stored = history.scan_segment(segment)
        if self._convert(converter, stored.filter(sensor_filter(tags)).collect())["changed"].any():
            starts = range(0, segment.rows, _SLICE_ROWS)
            frames = (stored.slice(start, _SLICE_ROWS).collect() for start in starts)
            converted = (self._convert(converter, each).select(HISTORY_COLUMNS) for each in frames)
            compaction.replace(
                history, [segment], pl.concat(converted).lazy(), naming, sent=not resend
            )

    def _rebuild_rollups(self, resend: bool) -> None:
        Rebuilding(self.site, resend=resend).run(unfinished.read(self.site.db, "recomputing"))
        unfinished.finish(self.site.db, "recomputing")
        first_ms, last_ms, _ = self.site.history.extent()
        if self.from_ms > first_ms or self.to_ms <= last_ms:
            return  # A remark stands for as long as any reading may need what it asks for.
        own = [
            k for k in remarks.read(self.site.db) if self.sensors is None or k[1] in self.sensors
        ]
        remarks.remove(self.site.db, [k for k in own if k[0].startswith(remarks.UNTIL_RECOMPUTED)])

    def rollups_only(self) -> pl.DataFrame:
        """`sensor, hour_ms, mean` of the hours to correct whose raw readings are gone."""
        pending = corrections.pending(self.site.db, self.sensors, self.from_ms, self.to_ms)
        return pending.filter(hour_overlaps(self.site.history.lost()))

    def correct_rollups(self, who: str, *, resend: bool) -> None:
        """Call it after `apply`, which has dealt with the hours that have all their readings."""
        with self.site.db.transaction():
            hours = self.rollups_only()
            corrections.apply(self.site.db, hours, resend=resend)
            for tag, count in hours["sensor"].value_counts().rows():
                field = f"{count} hourly rollups with no raw readings corrected by {who}"
                log_change(self.site.db, tag, field, None, None)


def _summarise(converted: pl.DataFrame) -> pl.DataFrame:
    after, before = pl.col("microcelsius"), pl.col("before")
    return _merge(
        [
            converted.filter("changed").select(
                "sensor",
                readings=pl.lit(1, pl.Int64),
                first_ms="time_ms",
                last_ms="time_ms",
                gained=(before.is_null() & after.is_not_null()).cast(pl.Int64),
                lost=(after.is_null() & before.is_not_null()).cast(pl.Int64),
                largest_kelvin=((after.cast(pl.Int64) - before) / MICRO).round(6),
                largest_ms="time_ms",
                before_celsius=(before / MICRO).round(6),
                after_celsius=(after / MICRO).round(6),
            )
        ]
    )


def _merge(summaries: list[pl.DataFrame]) -> pl.DataFrame:
    size = pl.col("largest_kelvin").abs().fill_null(-1)
    at_largest = pl.col("largest_kelvin", "largest_ms", "before_celsius", "after_celsius")
    merged = (
        pl.concat(summaries)
        .group_by("sensor")
        .agg(
            pl.col("readings", "gained", "lost").sum(),
            pl.col("first_ms").min(),
            pl.col("last_ms").max(),
            at_largest.get(size.arg_max()),
        )
    )
    return merged.sort(size, "sensor", descending=[True, False])


def _note(db: Database, change: dict[str, Any], who: str) -> None:
    unfinished.widen(db, "recomputing", [(change["sensor"], change["first_ms"], change["last_ms"])])
    field = (
        f"{change['readings']} readings from {format_time(change['first_ms'])} to "
        f"{format_time(change['last_ms'])} recomputed by {who}; the largest change, in °C"
    )
    log_change(db, change["sensor"], field, change["before_celsius"], change["after_celsius"])
