"""Writing a run of frames as CSV, Parquet or xlsx, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import polars as pl

from icepoint.errors import InputError
from icepoint.times import DAY_MS
from icepoint_ingest.tables.times import SERIAL_OF_1970
from icepoint_services.tools.drafts import draft_of

XLSX_ROWS = 1_048_575  # All that a sheet has below its header.

Frames = Iterable[pl.DataFrame]

# An apostrophe keeps a spreadsheet from running text as a formula. The table reader takes it off.
INERT_TEXTS = pl.col(pl.String).str.replace(r"^('*[=+\-@])", "'${1}")


def csv_chunks(frames: Frames) -> Iterator[bytes]:
    """UTF-8 CSV, with times in ISO 8601 and the first frame's column names as its header."""
    time = pl.col("time").dt.strftime("%Y-%m-%dT%H:%M:%S%.3fZ")
    for number, frame in enumerate(frames):
        frame = frame.with_columns(INERT_TEXTS, time.str.replace(".000Z", "Z", literal=True))
        yield frame.write_csv(include_header=number == 0, float_scientific=False).encode()


def _write_csv(frames: Frames, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(csv_chunks(frames))


def _write_parquet(frames: Frames, path: Path) -> None:
    # polars cannot append to a Parquet file, but it can stream many into one.
    parts = []
    for number, frame in enumerate(frames):
        parts.append(path.with_name(f"part-{number}"))
        frame.write_parquet(parts[-1], compression="lz4")
    pl.scan_parquet(parts, glob=False).sink_parquet(path, row_group_size=100_000)


def _one_sheet(frames: Frames) -> list[pl.DataFrame]:
    """All the frames, if they fit. Reading them takes a moment, and writing them minutes."""
    kept, count = [], 0
    for frame in frames:
        kept.append(frame)
        if (count := count + len(frame)) > XLSX_ROWS:
            raise InputError(
                f"A sheet holds {XLSX_ROWS:,} rows, and this export has more. Narrow it with"
                " --sensor, --from and --to, give --rollup hourly, or write CSV or Parquet."
            )
    return kept


def _write_xlsx(frames: Frames, path: Path) -> None:
    import xlsxwriter

    frames = _one_sheet(frames)
    settings = {
        "constant_memory": True,
        "tmpdir": path.parent,
        "strings_to_formulas": False,
        "strings_to_urls": False,
    }
    with xlsxwriter.Workbook(path, settings) as book:
        sheet = book.add_worksheet("Icepoint")
        sheet.set_column(0, 0, 23, book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}))
        sheet.set_column(1, 9, 16)
        sheet.freeze_panes(1, 0)
        # A sheet's dates have no zone, so the header gives it.
        serial = pl.col("time").dt.epoch("ms") / DAY_MS + SERIAL_OF_1970
        count = 0
        for number, frame in enumerate(frames):
            if number == 0:
                names = ["time (UTC)", *frame.columns[1:]]
                sheet.write_row(0, 0, names, book.add_format({"bold": True}))
            for time, sensor, *rest in frame.with_columns(serial).iter_rows():
                count += 1
                sheet.write_number(count, 0, time)
                sheet.write_string(count, 1, sensor)  # write_row takes {=A1} for a formula.
                sheet.write_row(count, 2, rest)


_WRITERS: dict[str, Callable[[Frames, Path], None]] = {
    "csv": _write_csv,
    "parquet": _write_parquet,
    "xlsx": _write_xlsx,
}


def write_file(frames: Frames, path: Path, file_format: str) -> int:
    """Write `path` whole or not at all, and return the number of rows."""
    counts = []

    def counted() -> Iterator[pl.DataFrame]:
        for frame in frames:
            counts.append(len(frame))
            yield frame

    with draft_of(path) as draft:
        _WRITERS[file_format](counted(), draft)
    return sum(counts)
