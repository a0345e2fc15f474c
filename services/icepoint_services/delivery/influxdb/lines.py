"""Line protocol, written from whole frames."""

import io
from collections.abc import Iterator, Sequence

import polars as pl

_IN_TAGS = {",": r"\,", " ": r"\ ", "=": r"\=", "\\": "/", "\n": "_", "\r": "_", "\t": "_"}
_CONTROL = r"[\x00-\x1f\x7f\u0085\u2028\u2029]"


def to_lines(
    measurement: str, frame: pl.DataFrame, tags: Sequence[str], fields: Sequence[str]
) -> bytes:
    """One line a row, at `time_ms`. Null and empty tags, and null fields, are left out.

    Numbers and booleans become floats, because a field's type must never change.
    """
    series, values = [pl.lit(measurement)], []
    for name in sorted(tags):
        series += _entry(f",{name}=", _tag(frame[name]))
    for name in fields:
        quote = '"' * (frame.schema[name] in (pl.String, pl.Enum))
        values += _entry(f",{name}={quote}", _field(frame[name]), quote)
    buffer = io.BytesIO()
    frame.select(
        series=pl.concat_str(series, ignore_nulls=True),
        fields=pl.concat_str(values or [pl.lit("")], ignore_nulls=True).str.strip_prefix(","),
        time_ms="time_ms",
    ).write_csv(buffer, include_header=False, separator=" ", quote_style="never")
    return buffer.getvalue()


def split(lines: bytes, size_bytes: int) -> Iterator[bytes]:
    """Pieces of whole lines, each of about this size."""
    start = 0
    while start < len(lines):
        end = lines.find(b"\n", start + size_bytes) + 1 or len(lines)
        yield lines[start:end]
        start = end


def _entry(before: str, column: pl.Series, after: str = "") -> list[pl.Expr]:
    """The pieces of a tag or a field. Most are in every row or in none, which costs far less."""
    if not column.count():
        return []
    pieces = [pl.lit(before), pl.lit(column), *([pl.lit(after)] if after else [])]
    return [pl.concat_str(pieces)] if column.has_nulls() else pieces


def _tag(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String)
    # Names are checked as they are loaded. This is the last line of defence: a backslash cannot
    # be escaped, and a newline would start a forged point.
    if text.str.join().str.contains_any(list(_IN_TAGS)).any():
        text = text.str.replace_many(_IN_TAGS)
    return text.replace("", None) if (text == "").any() else text


def _field(column: pl.Series) -> pl.Series:
    if isinstance(column.dtype, pl.Enum):  # Our own words, which need no escaping.
        return column.cast(pl.String)
    if column.dtype == pl.String:
        text = column.str.slice(0, 4000).str.replace_all(_CONTROL, " ")
        return text.str.replace_many(["\\", '"'], ["\\\\", '\\"'])
    number = column.cast(pl.Float64)
    finite = number.is_finite()
    return number if finite.all() else number.set(~finite.fill_null(True), None)
