"""A file as rows of text cells, before anything is known of their meaning."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

# A header is looked for in this many rows. BenchLink puts a row for each channel above it.
HEAD_ROWS = 500

# `cells` is null for a row whose quotes do not close.
ROWS_SCHEMA = pl.Schema({"line": pl.Int64(), "cells": pl.List(pl.String())})

# Besides spaces: the padding of fixed-width exports, DOS's end of file, and invisible marks.
PADDING = " \t\r\n\x00\x1a\xa0\u200b\u202f\u3000\ufeff"


@dataclass(frozen=True)
class Dialect:
    """How a file is written. `encoding` and `delimiter` are None unless it is text."""

    encoding: str | None
    delimiter: str | None
    decimal: str = "."


@dataclass(frozen=True)
class Line:
    number: int
    cells: list[str]


class Grid(ABC):
    """One way to see a file as rows: one of its sheets, or its text cut at one delimiter."""

    path: Path
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    fraction_read = 0.0  # How far the latest pass has come.
    unended_line: int | None = None  # After a whole pass: the last line, if it has no line end.

    @abstractmethod
    def blocks(self) -> Iterator[pl.DataFrame]:
        """Every row, as ROWS_SCHEMA frames of bounded size."""

    def first_rows(self) -> pl.DataFrame:
        return next(self.blocks(), ROWS_SCHEMA.to_frame()).head(HEAD_ROWS)

    @cached_property
    def head(self) -> list[Line]:
        """The first rows that hold anything."""
        lines = (
            Line(number, [cell.strip(PADDING) for cell in cells or ()])
            for number, cells in self.first_rows().iter_rows()
        )
        return [line for line in lines if any(line.cells)]

    def rows_after(self, line: int) -> Iterator[pl.DataFrame]:
        """The rows below `line`, without blank rows, "# " comments and code fences."""
        text = pl.col("cells").list.join("").str.strip_chars(PADDING)
        comment = pl.col("cells").list.first().str.contains("^(#( |$)|```)")
        wanted = pl.col("cells").is_null() | ((text != "") & ~comment)
        # Most blocks have no such row, and the first cells show it.
        first = pl.col("cells").list.first()
        plain = first.is_between(pl.lit("0"), pl.lit("~")) & ~first.str.starts_with("`")
        for block in self.blocks():
            rows = block.filter(pl.col("line") > line)
            if not rows.select(plain.fill_null(False).all()).item():
                rows = rows.filter(wanted)
            if len(rows):
                yield rows


def cell(index: int) -> pl.Expr:
    """One column of a ROWS_SCHEMA frame, trimmed, with null for an empty cell."""
    text = pl.col("cells").list.get(index, null_on_oob=True).str.strip_chars(PADDING)
    return text.replace("", None)


def text_cell(index: int) -> pl.Expr:
    """A column of names, without the differences that the eye cannot see."""
    text = cell(index).str.normalize("NFC").str.replace_all("[\xa0\u202f]", " ")
    # The apostrophe keeps a spreadsheet from taking a tag such as =A1-BT1 for a formula.
    return text.str.replace(r"^'('*[=+\-@])", "${1}")


def row_fault(width: int) -> pl.Expr:
    """Why a row's cells cannot be matched with a header of `width` cells, or else null."""
    surplus = pl.col("cells").list.slice(width).list.join("").str.strip_chars(PADDING)
    too_long = (
        f"the row has more than the table's {width} cells."
        " Put quotes around any cell that has the delimiter in it."
    )
    return (
        pl.when(pl.col("cells").is_null())
        .then(pl.lit("a quote is opened and never closed."))
        .when(surplus != "")
        .then(pl.lit(too_long))
    )
