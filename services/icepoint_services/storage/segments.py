"""The history's Parquet files: writing them, and knowing whether they are still whole."""

import os
import re
import secrets
import zlib
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from icepoint.times import format_time, to_datetime
from icepoint_services.config.clock import now_ms
from icepoint_services.storage.frames import HISTORY_SCHEMA

WITHDRAWN = "withdrawn"  # The folder, and the table, of readings that were taken out.
# polars raises the last of these for a panic, which a damaged file can cause.
UNREADABLE = (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException)

_ROW_GROUP_ROWS = 32_768
_SMALL_BYTES_PER_READING = 10.5
# A name carries the naming and the checksum, so that a file can be trusted without the records.
_NAME = re.compile(r"-[0-9a-f]{8}-(\d+)-([0-9a-f]{8})$")
_checked: dict[Path, tuple[object, str, int]] = {}  # A file's stamp, its damage, and since when.


class Segment(NamedTuple):
    file: str  # Within the history's folder.
    rows: int
    first_ms: int
    last_ms: int
    sent_rows: int = 0
    naming: int = 0
    checksum: int | None = None

    def __str__(self) -> str:
        span = f"{format_time(self.first_ms)} to {format_time(self.last_ms)}"
        return f"history/{self.file} ({self.rows:,} readings, {span})"


def write(
    folder: Path, readings: pl.LazyFrame | pl.DataFrame, last_ms: int, naming: int, within: str = ""
) -> Segment:
    """Write readings that are sorted by sensor. The file counts only once it is listed."""
    moment = to_datetime(last_ms)
    stem = f"{within or f'{moment:%Y-%m}'}/{moment:%Y%m%dT%H%M%S}-{secrets.token_hex(4)}"
    draft = folder / f"{stem}.partial"
    draft.parent.mkdir(parents=True, exist_ok=True)
    try:
        _pack(readings, draft)
        sync(draft)
        file = f"{stem}-{naming}-{checksum(draft):08x}.parquet"
        draft.rename(folder / file)
    finally:
        draft.unlink(missing_ok=True)
    for each in (draft.parent, folder, folder.parent):
        sync(each)
    return describe(folder, file)


def _pack(readings: pl.LazyFrame | pl.DataFrame, path: Path) -> None:
    """On unrounded numbers brotli is a fifth smaller than zstd, and takes seven times as long.

    So new readings, which are in memory and which a merge will write again, try zstd first.
    """
    sink = partial(readings.lazy().sink_parquet, path, row_group_size=_ROW_GROUP_ROWS)
    if isinstance(readings, pl.DataFrame):
        sink(compression="zstd")
        if path.stat().st_size <= _SMALL_BYTES_PER_READING * len(readings):
            return
    sink(compression="brotli", compression_level=5)


def describe(folder: Path, file: str) -> Segment:
    """What a file says of itself."""
    named = _NAME.search(Path(file).stem)
    naming, crc = (int(named[1]), int(named[2], 16)) if named else (0, None)
    figures = pl.len(), pl.min("time_ms").alias("first"), pl.max("time_ms")
    rows, first_ms, last_ms = scan([folder / file]).select(figures).collect().row(0)
    return Segment(file, rows, first_ms or 0, last_ms or 0, 0, naming, crc)


def scan(
    paths: Sequence[Path],
    renames: Mapping[str, str] | None = None,
    sensors: Collection[str] | None = None,
) -> pl.LazyFrame:
    """The readings under today's tags. Files of format 1 lack some columns."""
    readings = pl.scan_parquet(
        [*paths],
        schema=HISTORY_SCHEMA,
        missing_columns="insert",
        glob=False,
        hive_partitioning=False,
    )
    renames = renames or {}
    if sensors is not None:
        stored_as = [tag for tag in sensors if tag not in renames]
        stored_as += [former for former, tag in renames.items() if tag in sensors]
        readings = readings.filter(sensor_filter(stored_as))
    return readings.with_columns(pl.col("sensor").replace(renames)) if renames else readings


def sensor_filter(sensors: Collection[str]) -> pl.Expr:
    """Select these sensors. The range lets Parquet's statistics skip most of a segment."""
    if not sensors:
        return pl.lit(False)
    sensor = pl.col("sensor")
    in_range = sensor.is_between(pl.lit(min(sensors)), pl.lit(max(sensors)))
    return in_range & sensor.is_in(list(sensors))


def damage(folder: Path, segment: Segment) -> str:
    """What is wrong with a file, if anything. It is read again only when it changes."""
    path = folder / segment.file
    try:
        status = path.stat()
        stamp = status.st_size, status.st_ctime_ns
        known = _checked.get(path)
        if known is None or known[0] != stamp:
            known = _checked[path] = stamp, _examine(path, segment), now_ms()
        return known[1]
    except FileNotFoundError:
        return "is missing"
    except OSError as error:
        return f"cannot be read ({error.strerror})"


def forget_checks(age_ms: int) -> None:
    """A disk can spoil a file without changing its stamp."""
    for path, (_, _, checked_ms) in list(_checked.items()):
        if abs(now_ms() - checked_ms) > age_ms:
            _checked.pop(path, None)


def _examine(path: Path, segment: Segment) -> str:
    if segment.checksum is not None:
        return "" if checksum(path) == segment.checksum else "does not match its checksum"
    try:
        return "" if len(scan([path]).collect()) == segment.rows else "has lost readings"
    except UNREADABLE:
        return "is no whole Parquet file"


def delete(folder: Path, segments: Sequence[Segment]) -> None:
    for segment in segments:
        (folder / segment.file).unlink(missing_ok=True)
        _checked.pop(folder / segment.file, None)


def checksum(path: Path) -> int:
    crc = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            crc = zlib.crc32(block, crc)
    return crc


def sync(path: Path) -> None:
    """Make a file, or a folder's list of files, survive a power cut."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
