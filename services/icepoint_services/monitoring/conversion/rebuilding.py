"""Making hourly rollups anew from the stored readings, after those have changed."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import polars as pl
from filelock import Timeout

from icepoint.conversion import Converter
from icepoint.rollups import summarise_hours
from icepoint.times import HOUR_MS, YEAR_MS
from icepoint_services.config.progress import Progress
from icepoint_services.monitoring.conversion.converting import reconvert, to_microcelsius
from icepoint_services.monitoring.conversion.weighing import LONGEST_HOLD_MS, as_steps, weigh_stored
from icepoint_services.plant.site import Site
from icepoint_services.storage import corrections, holding, unfinished
from icepoint_services.storage.database import lock
from icepoint_services.storage.frames import look_up
from icepoint_services.storage.latest import revise_latest
from icepoint_services.storage.rollups import add_hours, count_readings, drop_hours
from icepoint_services.storage.spans import hour_overlaps
from icepoint_services.storage.unfinished import Stretch

_SENSORS = 100
_ROWS = 400_000  # Few enough to read while the service waits.
_KEY = ["sensor", "hour_ms"]


def rebuild_if_idle(site: Site) -> None:
    """What an edit or an upgrade has left to do, if no pipeline runs that would do it."""
    if unfinished.read(site.db, "rebuilding"):
        with suppress(Timeout), lock(site.data_dir, "pipeline").acquire(timeout=0):
            rebuild_pending(site, imported=True)


def rebuild_pending(site: Site, *, imported: bool) -> None:
    if stretches := unfinished.read(site.db, "rebuilding"):
        Rebuilding(site).run(stretches, imported=imported)
        unfinished.finish(site.db, "rebuilding")


class Rebuilding:
    """It may be interrupted and begun again at any point."""

    def __init__(self, site: Site, *, resend: bool = True) -> None:
        self._site, self._db, self._history, self._resend = site, site.db, site.history, resend
        damaged = [(each.first_ms, each.last_ms + 1) for each in self._history.damaged()]
        self._lost = self._history.lost() + damaged

    def run(self, stretches: Sequence[Stretch], *, imported: bool = True) -> None:
        holds = {each.tag for each in self._site.plant.sensors if each.deadband_kelvin}
        holds.update(holding.read(self._db)["sensor"])
        ordered = sorted(stretches, key=lambda each: each[1])
        with Progress("Rebuilding the rollups") as progress:
            for start in range(0, len(ordered), _SENSORS):
                tags, firsts_ms, lasts_ms = zip(*ordered[start : start + _SENSORS], strict=True)
                held = [tag for tag in tags if tag in holds]
                from_ms, to_ms = self._widen(held, min(firsts_ms), max(lasts_ms) + 1)
                for share in self._rebuild(tags, held, from_ms, to_ms):
                    progress((start + share * len(tags)) / len(ordered))
                with self._db.transaction():
                    self._db.mark_stale([(tag, from_ms) for tag in tags], imported=imported)

    def _widen(self, held: list[str], from_ms: int, to_ms: int) -> tuple[int, int]:
        """To whole hours, and to the values before and after, whose holding has changed too."""
        times_ms = [from_ms, to_ms]
        if held:
            before, after = self._around(
                held, from_ms // HOUR_MS * HOUR_MS, -(-to_ms // HOUR_MS) * HOUR_MS
            )
            times_ms += [*before["time_ms"], *after["time_ms"]]
            if len(after) < len(held):
                times_ms.append(to_ms + LONGEST_HOLD_MS)
        return min(times_ms) // HOUR_MS * HOUR_MS, -(-max(times_ms) // HOUR_MS) * HOUR_MS

    def _around(self, held: list[str], from_ms: int, to_ms: int) -> list[pl.DataFrame]:
        ends = (from_ms, -LONGEST_HOLD_MS), (to_ms, LONGEST_HOLD_MS)
        return [as_steps(self._history.nearest(held, *end)) for end in ends]

    def _rebuild(
        self, tags: Sequence[str], held: list[str], from_ms: int, to_ms: int
    ) -> Iterator[float]:
        """Yields the share that is done."""
        db = self._db
        steps, after = self._around(held, from_ms, to_ms)
        spared = [count_readings(db, [], 0, 0).select(_KEY)]
        for start_ms, end_ms, readings in self._windows(tags, from_ms, to_ms):
            hours, stored = summarise_hours(readings), count_readings(db, tags, start_ms, end_ms)
            spared.append(self._incomplete(stored, hours))
            drop_hours(db, stored.join(spared[-1], on=_KEY, how="anti"))
            add_hours(db, hours.join(spared[-1], on=_KEY, how="anti"), resend=self._resend)
            corrections.add(db, self._shifts(readings, hours).join(spared[-1], on=_KEY, how="anti"))
            revise_latest(self._history, readings)
            is_end = end_ms == to_ms
            steps = pl.concat([steps, as_steps(readings), after if is_end else after.clear()])
            if steps["microcelsius"].is_not_null().any():
                weighed = weigh_stored(self._history, steps, from_ms, to_ms, is_end=is_end)
                add_hours(
                    db, weighed.join(pl.concat(spared), on=_KEY, how="anti"), resend=self._resend
                )
            steps = steps.sort("time_ms").unique("sensor", keep="last")
            yield (end_ms - from_ms) / (to_ms - from_ms)

    def _windows(
        self, tags: Sequence[str], from_ms: int, to_ms: int
    ) -> Iterator[tuple[int, int, pl.DataFrame]]:
        """Runs of whole hours, each in a transaction, so that nothing is folded meanwhile."""
        length_ms = YEAR_MS // HOUR_MS * HOUR_MS
        while from_ms < to_ms:
            end_ms = min(from_ms + length_ms, to_ms)
            limit = _ROWS if end_ms - from_ms > HOUR_MS else None
            with self._db.transaction():
                readings = self._history.read(tags, from_ms, end_ms, limit=limit, folded_only=True)
                hours = (end_ms - from_ms) // HOUR_MS
                if len(readings) == limit:
                    length_ms = max(1, hours // 8) * HOUR_MS
                    continue
                yield from_ms, end_ms, readings
            length_ms = hours * HOUR_MS * (2 if len(readings) < _ROWS // 3 else 1)
            from_ms = end_ms

    def _incomplete(self, stored: pl.DataFrame, hours: pl.DataFrame) -> pl.DataFrame:
        """The hours that have lost readings to retention or damage. They keep their rollups."""
        left = (pl.col("count") + pl.col("bad")).fill_null(-1)
        both = stored.filter(hour_overlaps(self._lost)).join(hours, on=_KEY, how="left")
        return both.filter(left < pl.col("readings")).select(_KEY)

    def _shifts(self, readings: pl.DataFrame, hours: pl.DataFrame) -> pl.DataFrame:
        """What the hours lack of the calibrations as they now stand."""
        readings = readings.with_columns(index=look_up(readings["sensor"], self._site.plant.index))
        readings = readings.drop_nulls(["index", "microcelsius"])
        (_, celsius, _), can = reconvert(self._converter, readings["index"], readings)
        again = readings.with_columns(
            microcelsius=pl.coalesce(pl.when(can).then(to_microcelsius(celsius)), "microcelsius")
        )
        return (
            hours.join(summarise_hours(again), on=_KEY)
            .filter(pl.col("count") > 0)
            .select(
                *_KEY,
                "count",
                mean=(pl.col("sum_microcelsius_right") - pl.col("sum_microcelsius"))
                / pl.col("count"),
                min=pl.col("min_microcelsius_right") - pl.col("min_microcelsius"),
                max=pl.col("max_microcelsius_right") - pl.col("max_microcelsius"),
            )
            .filter(pl.any_horizontal(pl.col("mean", "min", "max") != 0))
        )

    @cached_property
    def _converter(self) -> Converter:
        return Converter(self._site.plant)
