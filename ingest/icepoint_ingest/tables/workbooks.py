"""Rows from the sheets of an xlsx workbook."""

import re
import zipfile
import zlib
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import fastexcel
import polars as pl

from icepoint.errors import suggest
from icepoint_ingest.tables.grids import Grid
from icepoint_ingest.tables.options import TableOptions, refusal

# A sheet is unpacked whole, as a rectangle, so a small file can ask for any amount of memory.
MAX_EXPANDED_BYTES = 320 << 20  # A full sheet of exported readings is about 250 MiB.
MAX_CELLS = 6_500_000
BLOCK_CELLS = 250_000

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>""")
_ERROR_TYPE = re.compile(rb"""\bt=["']e["']""")
_SHARED_TEXT = re.compile(rb"""\bt=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d{1,9})<""")
_INDEX_BYTES = 8 << 20  # Of the parts that only list the sheets.
_CURE = "Save the sheet as CSV, which has no such limit."


@dataclass
class _Usage:
    """What a workbook's sheets have taken so far."""

    expanded_bytes: int
    shared_lengths: Sequence[int]  # A text is stored once, but unpacked for each cell that has it.
    cells: int = 0


class SheetGrid(Grid):
    sheet: str

    def __init__(
        self, path: Path, book: fastexcel.ExcelReader, sheet: str, part: str, usage: _Usage
    ) -> None:
        self.path, self.sheet, self._book, self._part = path, sheet, book, part
        self._usage = usage

    def blocks(self) -> Iterator[pl.DataFrame]:
        cells = self._cells
        size = max(1000, BLOCK_CELLS // max(1, cells.width))
        for start in range(0, cells.height, size):
            self.fraction_read = min(1.0, (start + size) / cells.height)
            yield cells.slice(start, size).select(
                line=pl.int_range(pl.len(), dtype=pl.Int64) + start + 1,
                cells=pl.concat_list(pl.all().fill_null("")),
            )

    @cached_property
    def _cells(self) -> pl.DataFrame:
        first_column, errors = self._inspect()
        texts, numbers = self._load("string"), self._load("float")
        columns = []
        for index, (text, number) in enumerate(zip(texts, numbers, strict=True), first_column):
            # As text, fastexcel rounds to nine decimals, which makes 0 of a coefficient such as
            # -4.183e-12. Cells that hold text keep their spelling: a tag may be 007.
            rounded = text.cast(pl.Float64, strict=False) != number
            column = number.cast(pl.String).zip_with(rounded.fill_null(False), text)
            if rows := [row for row in errors.get(index, ()) if row < len(column)]:
                column = column.scatter(rows, "#ERROR!")
            columns.append(column.alias(str(index)))
        return pl.DataFrame(columns)

    def _load(self, dtype: fastexcel.DType) -> list[pl.Series]:
        try:
            sheet = self._book.load_sheet(self.sheet, header_row=None, skip_rows=0, dtypes=dtype)
            return sheet.to_polars().get_columns()
        except fastexcel.FastExcelError as error:
            raise _damaged(self.path, error) from None

    def _inspect(self) -> tuple[int, dict[int, list[int]]]:
        """Check the sheet's extent. Return its first column, and its error cells by column.

        fastexcel gives #DIV/0! and its like as empty cells, which often mean "use the default".
        """
        letters: set[bytes] = set()
        errors: dict[int, list[int]] = {}
        height, rest = 0, b""
        with zipfile.ZipFile(self.path) as archive, archive.open(self._part) as part:
            while block := part.read(1 << 20):
                whole, end, rest = (rest[-1000:] + block).rpartition(b"</")
                lengths = self._usage.shared_lengths
                used = (int(index) for index in _SHARED_TEXT.findall(whole + end))
                self._usage.expanded_bytes += sum(lengths[n] for n in used if n < len(lengths))
                if found := _CELL.findall(whole + end):
                    letters.update(column for column, _ in found)
                    height = max(height, *(int(row[:12]) for _, row in found))
                if _ERROR_TYPE.search(whole):
                    for match in _CELL.finditer(whole + end):
                        if _ERROR_TYPE.search(match[0]):
                            rows = errors.setdefault(_column_index(match[1]), [])
                            rows.append(int(match[2][:12]) - 1)
        indices = [_column_index(column) for column in letters] or [0]
        width = max(indices) - min(indices) + 1
        _check_size(self.path, self._usage.expanded_bytes)
        self._usage.cells += height * width
        if self._usage.cells > MAX_CELLS:
            extent = f"sheet {self.sheet!r} spans {height:,} rows and {width:,} columns"
            limit = f"over the limit of {MAX_CELLS:,} cells in a workbook"
            raise refusal(self.path, f"{extent}, {limit}. {_CURE}")
        return min(indices), errors


def _column_index(letters: bytes) -> int:
    return sum((code - 64) * 26**power for power, code in enumerate(letters.upper()[:-9:-1])) - 1


def _damaged(path: Path, error: Exception) -> Exception:
    cause = str(error).partition("\n")[0]
    return refusal(path, f"is not a readable xlsx workbook ({cause}). Save it as xlsx or CSV.")


def _check_size(path: Path, size: int) -> None:
    if size > MAX_EXPANDED_BYTES:
        limit = f"over the limit of {MAX_EXPANDED_BYTES >> 20} MiB"
        raise refusal(path, f"expands to {size >> 20:,} MiB, {limit}. {_CURE}")


def _shared_lengths(archive: zipfile.ZipFile) -> Sequence[int]:
    """Each shared text's length beyond the few bytes that every cell takes."""
    names = [name for name in archive.namelist() if name.lower().endswith("sharedstrings.xml")]
    texts = archive.read(names[0]) if names else b""
    starts = (match.start() for match in re.finditer(rb"<(?:\w+:)?si\b|\Z", texts))
    return array("L", (max(0, end - start - 64) for start, end in pairwise(starts)))


def _read_index(archive: zipfile.ZipFile, name: str) -> ElementTree.Element:
    with archive.open(name) as part:
        return ElementTree.fromstring(part.read(_INDEX_BYTES))


def _survey(path: Path) -> tuple[dict[str, str], _Usage]:
    """Check the expanded size, and find where in the archive each visible sheet is."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        _check_size(path, size)
        # zipfile stops at the stated size, so a part that understates it fails its checksum.
        if part := archive.testzip():
            raise zipfile.BadZipFile(f"{part} is damaged")
        links = _read_index(archive, "xl/_rels/workbook.xml.rels")
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        parts = {}
        for sheet in _read_index(archive, "xl/workbook.xml").iterfind("*/{*}sheet"):
            target = next((targets[v] for k, v in sheet.items() if k.endswith("}id")), "")
            if sheet.get("state", "visible") == "visible" and "chartsheets/" not in target:
                part = target[1:] if target.startswith("/") else f"xl/{target}"
                parts[sheet.attrib["name"]] = archive.getinfo(part).filename
        return parts, _Usage(size, _shared_lengths(archive))


def sheet_grids(path: Path, options: TableOptions) -> list[Grid]:
    """The sheet that the user named, or else every visible sheet."""
    try:
        parts, usage = _survey(path)
        book = fastexcel.read_excel(path.read_bytes())
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        OSError,
        RuntimeError,  # A password, or an unknown kind of compression.
        UnicodeError,
        ElementTree.ParseError,
        fastexcel.FastExcelError,
    ) as error:
        raise _damaged(path, error) from None
    names = list(parts)
    if options.sheet is not None:
        names = [name for name in parts if name.casefold() == options.sheet.casefold()]
        if not names:
            hint = suggest(options.sheet, parts) or f" It has {', '.join(map(repr, parts))}."
            raise refusal(path, f"has no sheet {options.sheet!r}.{hint}")
    return [SheetGrid(path, book, name, parts[name], usage) for name in names]
