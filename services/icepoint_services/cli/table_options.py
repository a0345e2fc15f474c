"""The flags that every command which reads a file has, to settle what the file leaves open."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from icepoint.errors import InputError

if TYPE_CHECKING:
    from icepoint.plant import Plant
    from icepoint_ingest.logs import Log
    from icepoint_ingest.tables import TableOptions


def file_flag(name: str, metavar: str, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        name, metavar=metavar, help=text, rich_help_panel="Reading the file"
    )
    return option


TimezoneOption = Annotated[
    str | None,
    file_flag("--timezone", "ZONE", "For times with no zone: Europe/Berlin, UTC or +01:00."),
]
DateOrderOption = Annotated[
    str | None, file_flag("--date-order", "dmy|mdy|ymd", "How to read a date like 01/02/2026.")
]
DecimalOption = Annotated[
    str | None, file_flag("--decimal", "point|comma", "The decimal mark, for numbers like 1,234.")
]
EncodingOption = Annotated[
    str | None, file_flag("--encoding", "NAME", "The code page, such as cp1251.")
]
SheetOption = Annotated[str | None, file_flag("--sheet", "NAME", "The sheet of a workbook.")]
ColumnOption = Annotated[
    list[str] | None,
    file_flag("--column", "HEADER=COLUMN", "Which column a header, or a column's number, is."),
]
RowsOption = Annotated[
    str | None, file_flag("--rows", "FIRST-LAST", "Only these rows, by their numbers in the file.")
]
RepeatedHourOption = Annotated[
    str | None,
    file_flag(
        "--repeated-hour",
        "first|second|in-order",
        "Which is meant of the two hours that share their times in autumn.",
    ),
]
TimeFormatOption = Annotated[
    str | None,
    file_flag("--time-format", "FORMAT", 'For times in a form of their own: "%d.%m.%Y %H:%M:%S".'),
]
LogColumnOption = Annotated[
    list[str] | None,
    file_flag(
        "--column",
        "NAME=SENSOR",
        "The sensor of a column or a channel; or time, date, sensor, value, unit, quality or skip.",
    ),
]
UnitOption = Annotated[
    str | None,
    file_flag("--unit", "UNIT", "If the file has none: ohm, kohm, degC, degF, K or mA."),
]
StartOption = Annotated[
    str | None, file_flag("--start", "TIME", "The time at which elapsed times were 0.")
]
SentinelOption = Annotated[
    list[str] | None,
    file_flag("--sentinel", "VALUE", "A number or word that marks a fault. May be repeated."),
]
GoodQualityOption = Annotated[
    list[str] | None,
    file_flag("--good-quality", "CODE", "A code or word for good quality. May be repeated."),
]


def table_options(
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    column: list[str] | None = None,
    repeated_hour: str | None = None,
    time_format: str | None = None,
    rows: str | None = None,
) -> "TableOptions":
    """The flags' values, as the table reader takes them."""
    from icepoint_ingest.tables import TableOptions

    pairs = []
    for text in column or ():
        # A tag may begin with "=", as in IEC 81346, so the first one divides the two.
        header, _, name = (part.strip() for part in text.partition("="))
        if not header or not name:
            raise InputError(f'--column {text!r} needs two names, as in --column "R (Ω)=ohms".')
        pairs.append((header, name))
    span = None if rows is None else _row_span(rows)
    settings = timezone, date_order, decimal, encoding, sheet, tuple(pairs), repeated_hour
    return TableOptions(*settings, rows=span, time_format=time_format)


def open_log(
    file: Path,
    options: "TableOptions",
    plant: "Plant | None",
    unit: str | None,
    start: str | None,
    sentinel: list[str] | None,
    good_quality: list[str] | None,
) -> "Log":
    """With the values of the flags that only a log has."""
    from icepoint_ingest.logs import Log
    from icepoint_ingest.tables import parse_time_ms

    return Log(
        file,
        options,
        unit=unit,
        start_ms=None if start is None else parse_time_ms(start, options.timezone),
        plant=plant,
        sentinels=sentinel or (),
        good_qualities=good_quality or (),
    )


def _row_span(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9}) ?[-:] ?(\d{1,9})", text.strip())
    if match is None or int(match[1]) > int(match[2]):
        raise InputError(f"--rows {text!r} needs the first row and the last, as in --rows 8-27.")
    return int(match[1]), int(match[2])
