"""What an export holds: readings or rollups, as a run of frames of bounded size."""

from collections.abc import Collection, Iterator

import polars as pl

from icepoint.conversion import OHM, PROCESS, UNITS
from icepoint.readings import QUALITY_TEXTS
from icepoint.rollups import MICRO
from icepoint_services.config.progress import in_turn
from icepoint_services.plant.site import Site
from icepoint_services.plant.table import with_own_units
from icepoint_services.storage.frames import HISTORY_SCHEMA, RECEIVED
from icepoint_services.storage.rollups import (
    PERIOD_MS,
    ROLLUP_SCHEMA,
    Period,
    extent,
    has_rollups,
    read_rollups,
)

_ROLLUP_ROWS = 100_000
_TIME = pl.col("time_ms").cast(pl.Datetime("ms", "UTC")).alias("time")


def known_tag(site: Site, tag: str) -> str:
    """Refuse a mistyped tag. One that has left the instrument list still has its history."""
    has_left = tag not in site.plant and tag not in site.plant.renamed and has_rollups(site.db, tag)
    return tag if has_left else site.plant.sensor(tag).tag


def reading_frames(
    site: Site,
    sensors: Collection[str] | None = None,
    from_ms: int | None = None,
    to_ms: int | None = None,
    *,
    as_found: bool = False,
    withdrawn: bool = False,
) -> Iterator[pl.DataFrame]:
    """`time, sensor, ohms, celsius, quality`. The first frame is empty, to give the columns."""
    columns = [
        _TIME,
        pl.col("sensor").cast(pl.String),
        pl.col("ohms").fill_nan(None),
        _celsius(pl.col("microcelsius")).alias("celsius"),
        pl.col("quality").replace_strict(QUALITY_TEXTS, return_dtype=pl.String),
    ]
    if as_found:
        # History keeps the first temperature only for readings that were converted again.
        again = pl.col("as_found_quality").is_not_null()
        first = pl.when(again).then("as_found_microcelsius").otherwise("microcelsius")
        columns.append(_celsius(first).alias("as_found_celsius"))
    if any(each.is_loop or each.is_process for each in site.plant.sensors):
        unit = pl.col("unit").fill_null(OHM)
        columns += [
            RECEIVED,
            unit.replace_strict(
                dict(enumerate(UNITS[:PROCESS])), default=None, return_dtype=pl.String
            ),
            ((unit != OHM) & pl.col("ohms").is_not_null()).alias("ohms_implied"),
        ]
    yield HISTORY_SCHEMA.to_frame().select(columns)
    scan = site.history.scan_withdrawn if withdrawn else site.history.scan
    for frame in scan(sensors, from_ms, to_ms):
        yield frame.select(columns)


def _celsius(microcelsius: pl.Expr) -> pl.Expr:
    # polars divides by multiplying, which would show 25.000001 as 25.000000999999997.
    return (microcelsius.cast(pl.Float64) / MICRO).round(6)


def rollup_frames(
    site: Site,
    period: Period,
    sensors: Collection[str] | None = None,
    from_ms: int | None = None,
    to_ms: int | None = None,
) -> Iterator[pl.DataFrame]:
    """The hours or days that overlap the stretch. The first frame is empty, as above."""
    columns = _TIME, pl.exclude("time_ms")
    yield with_own_units(site.plant, ROLLUP_SCHEMA.to_frame()).select(columns)
    period_ms = PERIOD_MS[period]
    start, stop = extent(site.db, period_ms, from_ms, to_ms)
    step = period_ms * max(1, _ROLLUP_ROWS // max(1, len(sensors or site.plant)))
    for time_ms in in_turn("Reading the rollups", range(start, stop, step)):
        rollups = read_rollups(site.db, period, sensors, time_ms, min(time_ms + step, stop))
        yield with_own_units(site.plant, rollups).select(columns)
