"""Rows from CSV, TSV and other delimited text."""

import csv
import re
from collections.abc import Iterator
from io import TextIOWrapper
from pathlib import Path

import polars as pl

from icepoint_ingest.tables.encodings import find_encoding
from icepoint_ingest.tables.grids import HEAD_ROWS, PADDING, ROWS_SCHEMA, Grid
from icepoint_ingest.tables.options import TableOptions, refusal

BLOCK_CHARACTERS = 1 << 21  # Of the first block, and of any with short cells.
_SHORT_CELL_CHARACTERS = 5
MAX_LINE_CHARACTERS = 1 << 20
MAX_LINES_IN_CELL = 100
# polars splits strings far faster than it takes in Python's lists. This is not a character.
_JOINT = "\uffff"


class DelimitedGrid(Grid):
    delimiter: str

    def __init__(self, path: Path, encoding: str, delimiter: str) -> None:
        self.path, self.encoding, self.delimiter = path, encoding, delimiter
        self._line_count: int | None = None
        self._last_line_ended = True

    def blocks(self) -> Iterator[pl.DataFrame]:
        before = 0
        for block in self.texts():
            lines = self._lines(block)
            if self._line_count is not None:
                # A logger may still be writing. Later passes end where the first one did.
                lines = lines[: self._line_count - before]
                if lines.is_empty():
                    return
            yield self._split(lines, before + 1, has_quotes='"' in block)
            before += len(lines)
        if self._line_count is None and not self._last_line_ended:
            self.unended_line = before
        self._line_count = before

    def first_rows(self) -> pl.DataFrame:
        return self._split(self.first_lines(), 1, has_quotes=True)

    def first_lines(self) -> pl.Series:
        block = next(self.texts(), None)
        return self._lines(block or "")[: HEAD_ROWS if block else 0]

    def texts(self) -> Iterator[str]:
        """Blocks of whole lines."""
        size, wanted = self.path.stat().st_size, BLOCK_CHARACTERS
        with self.path.open("rb") as raw, TextIOWrapper(raw, self.encoding, "replace") as file:
            while block := file.read(wanted):
                block += file.readline(MAX_LINE_CHARACTERS + 1)
                # The block may end inside a cell of several lines.
                if '"' in block and block.count('"') % 2:
                    for _ in range(MAX_LINES_IN_CELL):
                        block += (line := file.readline(MAX_LINE_CHARACTERS + 1))
                        if line.count('"') % 2 or not line.endswith("\n"):
                            break
                self._last_line_ended = not block[block.rfind("\n") + 1 :].strip(PADDING)
                self.fraction_read = min(1.0, raw.tell() / size)
                yield block
                wanted = self._block_characters(block[-20_000:])

    def _block_characters(self, sample: str) -> int:
        """Large blocks are read faster, and their memory goes by their cells."""
        cell_characters = len(sample) / (sample.count(self.delimiter) + sample.count("\n") + 1)
        return int(BLOCK_CHARACTERS * min(max(cell_characters / _SHORT_CELL_CHARACTERS, 1), 3))

    def _lines(self, block: str) -> pl.Series:
        lines: pl.Series = pl.Series("cells", [block]).str.split("\n")[0].alias("cells")
        long = lines.filter(lines.str.len_bytes() > MAX_LINE_CHARACTERS)
        if (long.str.len_chars() > MAX_LINE_CHARACTERS).any():
            limit = f"{MAX_LINE_CHARACTERS:,} characters"
            raise refusal(self.path, f"has a line of over {limit}, so it is not a table.")
        return lines[:-1] if block.endswith("\n") else lines

    def _split(self, text: pl.Series, first: int, *, has_quotes: bool) -> pl.DataFrame:
        if self.delimiter == " ":
            text = text.str.strip_chars().str.replace_all(r"[ \t]+", " ")
            # "Temperature (K)" is one cell.
            text = text.str.replace_all(r"(\pL) ([(\[])", "${1}\xa0${2}")
        quotes = has_quotes and text.str.contains('"', literal=True).any()
        if quotes and self._quotes_are_needless(text):
            text = text.str.replace_all('"', "", literal=True)
        elif quotes:
            rows = pl.DataFrame(
                list(self._split_quoted(text.to_list(), first)),
                {"line": pl.Int64, "cells": pl.String},
                orient="row",
            )
            return rows.with_columns(pl.col("cells").str.split(_JOINT))
        numbers = pl.int_range(first, first + len(text), eager=True)
        return pl.DataFrame([numbers.alias("line"), text.str.split(self.delimiter)], ROWS_SCHEMA)

    def _quotes_are_needless(self, text: pl.Series) -> bool:
        """Many programs quote every cell, and the csv module is slow."""
        mark = pl.escape_regex(self.delimiter)
        cell = f'(?:"[^"{mark}]*"|[^"{mark}]*)'
        return bool(text.str.contains(f"^{cell}(?:{mark}{cell})*$").all())

    def _split_quoted(self, lines: list[str], first: int) -> Iterator[tuple[int, str | None]]:
        """Split with the csv module, so that a stray quote spoils its own row and no other."""
        done = 0
        while done < len(lines):
            start = done
            rest = (lines[index] + "\n" for index in range(start, len(lines)))
            reader = csv.reader(rest, delimiter=self.delimiter, skipinitialspace=True, strict=True)
            try:
                for cells in reader:
                    if start + reader.line_num - done > MAX_LINES_IN_CELL:
                        raise csv.Error
                    yield first + done, _JOINT.join(cells)
                    done = start + reader.line_num
            except csv.Error:
                yield first + done, self._split_loosely(lines[done])
                done += 1

    def _split_loosely(self, line: str) -> str | None:
        """Allow text after a closing quote, as in `"a" ,b`."""
        if line.count('"') % 2 or len(line) > csv.field_size_limit():
            return None
        reader = csv.reader([line], delimiter=self.delimiter, skipinitialspace=True)
        return _JOINT.join(next(reader))


def delimited_grids(path: Path, options: TableOptions) -> list[Grid]:
    """The file cut at each delimiter that it may have, the likeliest first."""
    cure = (
        options.cure("encoding", "NAME")
        + " Windows has cp1250 (Central European), cp1251 (Cyrillic), cp1252 (Western),"
        " cp932 (Japanese), cp949 (Korean) and gbk (Chinese)."
    )
    encoding = find_encoding(path, options, cure)
    try:
        start = DelimitedGrid(path, encoding, ",").first_lines()
    except UnicodeError as error:
        raise refusal(path, f"is not {encoding} text ({error}). {cure}") from None
    lines = [re.sub('"[^"]*"', "", line) for line in start]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    # Where lines have both, the comma is the decimal mark, even if a title adds a few more.
    counts[","] = counts[","] * 3 // 4 + (counts[","] > 0)
    marks = sorted((mark for mark in counts if counts[mark]), key=lambda mark: -counts[mark])
    return [DelimitedGrid(path, encoding, mark) for mark in [*(marks or ","), " "]]
