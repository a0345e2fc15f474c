"""Keeping what was read on disk, so that a long log is parsed only once."""

import io
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Generic, TypeVar

import polars as pl
import polars.selectors as cs

T = TypeVar("T")


class Spool(Generic[T]):
    """Frames, each with a note, in a file with no name. It is `whole` while the disk has room."""

    def __init__(self) -> None:
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(1 << 22)  # noqa: SIM115
        self._close = weakref.finalize(self, _discard, self._file)
        self.count = 0
        self.whole = True

    def add(self, frame: pl.DataFrame, note: T) -> None:
        if not self.whole:
            return
        packed = io.BytesIO()
        # A log's unit is mostly the same throughout.
        alike = {each.name: each[0] for each in frame.select(cs.string()) if _is_constant(each)}
        # As compact as lz4 would make the names, in a third of the time.
        names = pl.Categorical(pl.Categories.random())
        frame.drop(alike).cast({pl.String: names}).write_ipc(packed)
        try:
            pickle.dump((packed.getvalue(), alike, frame.columns, note), self._file)
            self._file.flush()
            self.count += 1
            # It may be the disk that takes the history, or the machine's memory.
            self.whole = self._file.tell() < shutil.disk_usage(tempfile.gettempdir()).free // 3
        except OSError:
            self.whole = False
        if not self.whole:
            self._close()

    def __iter__(self) -> Iterator[tuple[pl.DataFrame, T]]:
        self._file.seek(0)
        for _ in range(self.count):
            packed, alike, columns, note = pickle.load(self._file)
            texts = (pl.lit(text, pl.String).alias(name) for name, text in alike.items())
            frame = pl.read_ipc(packed).with_columns(cs.categorical().cast(pl.String), *texts)
            yield frame[columns], note


def _is_constant(column: pl.Series) -> bool:
    return len(column) > 0 and bool(column.eq_missing(column.head(1)).all())


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):
        file.close()
