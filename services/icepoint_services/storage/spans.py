"""Stretches of time, each from its start up to its end, and the hours that they touch."""

from collections.abc import Iterable

import polars as pl

from icepoint.times import HOUR_MS

Span = tuple[int, int]

HOUR_OF_READING = pl.col("time_ms") // HOUR_MS * HOUR_MS


def hour_overlaps(spans: Iterable[Span], hour_ms: pl.Expr | None = None) -> pl.Expr:
    """Whether a row's hour, by default its column `hour_ms`, overlaps any of these."""
    start_ms = pl.col("hour_ms") if hour_ms is None else hour_ms
    overlaps = ((start_ms + HOUR_MS > from_ms) & (start_ms < to_ms) for from_ms, to_ms in spans)
    return pl.any_horizontal(False, *overlaps)


def merged_by_hour(spans: Iterable[Span]) -> list[Span]:
    """Spans that share an hour become one."""
    merged: list[Span] = []
    for from_ms, to_ms in sorted(spans):
        if merged and from_ms // HOUR_MS <= merged[-1][1] // HOUR_MS:
            merged[-1] = merged[-1][0], max(merged[-1][1], to_ms)
        else:
            merged.append((from_ms, to_ms))
    return merged
