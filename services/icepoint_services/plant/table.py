"""The instrument list as a frame, to join with."""

from functools import lru_cache

import polars as pl

from icepoint.plant import Plant

_SCHEMA = pl.Schema(
    {
        "sensor": pl.String(),
        "area": pl.String(),
        "group": pl.String(),
        "description": pl.String(),
        "tolerance": pl.String(),
        "low_celsius": pl.Float64(),
        "high_celsius": pl.Float64(),
        "interval_ms": pl.Int64(),
    }
)


@lru_cache(maxsize=1)
def plant_table(plant: Plant) -> pl.DataFrame:
    rows = [
        (
            each.tag,
            each.area,
            each.group,
            each.description,
            each.tolerance and each.tolerance.name,
            each.low_celsius,
            each.high_celsius,
            each.interval_ms,
        )
        for each in plant.sensors
    ]
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")
