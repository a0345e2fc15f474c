"""Whose alerts concern a sensor, beside its own: its device's, and its node's."""

from collections.abc import Iterable

import polars as pl

from icepoint.alerts import NODE_PREFIX
from icepoint_services.storage.liveness import DEVICE_SUBJECT, NODE_SUBJECT

__all__ = ["DEVICE_SUBJECT", "NODE_SUBJECT", "SENDER", "members"]

# The subject of an alert about a node as a whole. A sensor whose node is not known stands in.
SENDER = pl.coalesce(NODE_SUBJECT, "sensor")


def members(readings: pl.DataFrame, subjects: Iterable[str]) -> pl.DataFrame:
    """Pairs of `subject` and `sensor` for these, from a frame with `node` and `sensor`."""
    nodes = [each for each in subjects if each.startswith(NODE_PREFIX)]
    readings = readings if nodes else readings.clear()
    return pl.concat(
        readings.select("sensor", subject=each).filter(pl.col("subject").is_in(nodes))
        for each in (DEVICE_SUBJECT, NODE_SUBJECT)
    ).unique()
