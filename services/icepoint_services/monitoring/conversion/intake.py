"""What the journal's entries hold, in the one form that the pipeline takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from icepoint_ingest.batches import RAW_SCHEMA, REDELIVERED, RETAINED, Decoded
from icepoint_ingest.decoders import Decoder
from icepoint_ingest.journal import Entry, unpack
from icepoint_services.storage import set_aside
from icepoint_services.storage.database import Database
from icepoint_services.storage.frames import from_bytes, to_bytes

# The kinds of entry that commands add. The label of the first two names their job.
IMPORT = "import"
REPROCESS = "reprocess"
SETTLE = "settle"  # Finish an import, and bring the rollups and the segments up to date.

ROWS_SCHEMA = pl.Schema({**set_aside.SET_ASIDE_SCHEMA, **RAW_SCHEMA})


@dataclass(frozen=True)
class Intake:
    readings: pl.DataFrame  # RAW_SCHEMA, the envelope of each, and its `import_id`.
    refused: pl.DataFrame  # Entries to set aside.
    duplicates: int = 0
    decoded: Decoded | None = None  # Of live messages.
    taken_back: Sequence[int] = ()  # The set-aside entries that these were.


def from_messages(decoder: Decoder, entries: list[Entry]) -> Intake:
    messages = unpack(entries)
    decoded = decoder.decode(messages)
    envelopes = messages.select(
        "received_ms",
        "flags",
        source="topic",
        heard_ms=pl.when((pl.col("flags") & RETAINED) == 0).then("received_ms"),
        import_id=pl.lit(None, pl.Int64),
    )
    unreadable = unreadable_entries(messages, decoded)
    first_heard = unreadable.filter((pl.col("flags") & REDELIVERED) == 0)
    readings = decoded.readings.hstack(envelopes[decoded.readings["origin"]])
    readings = readings.with_columns(pl.col("received_ms") - decoded.ages_ms)
    return Intake(readings, first_heard, len(unreadable) - len(first_heard), decoded)


def pack_rows(rows: pl.DataFrame) -> bytes:
    return to_bytes(_as_rows(rows))


def unpack_rows(entry: Entry) -> pl.DataFrame:
    return from_bytes(entry.body).rename({"ohms": "value"}, strict=False)  # As format 1 had it.


def from_rows(db: Database, kind: str, rows: pl.DataFrame) -> Intake:
    """Rows of a file, or set-aside entries. One with a `reason` is bad already."""
    rows = _as_rows(rows)
    kept = set_aside.still_kept(db, rows["origin"]) if kind == REPROCESS else []
    if kind == REPROCESS:
        rows = rows.filter(pl.col("origin").is_in(kept))
    bad = pl.col("reason").is_not_null()
    good = rows.filter(~bad).drop("cause", "reason", "payload").with_columns(heard_ms=None)
    return Intake(good, rows.filter(bad), taken_back=kept)


def _as_rows(rows: pl.DataFrame) -> pl.DataFrame:
    whole = pl.concat([ROWS_SCHEMA.to_frame(), rows], how="diagonal_relaxed")
    return whole.select(ROWS_SCHEMA.names())


def unreadable_entries(messages: pl.DataFrame, decoded: Decoded) -> pl.DataFrame:
    """The unreadable messages, as entries to set aside, with their index as `origin`."""
    partly_read = set(decoded.readings["origin"]) if decoded.unreadable else set()
    rows, seen = [], set()
    concerned = messages[pl.Series([index for index, _ in decoded.unreadable], dtype=pl.UInt32)]
    envelopes = concerned.select("received_ms", "topic", "flags", "payload").iter_rows()
    for (index, reason), envelope in zip(decoded.unreadable, envelopes, strict=True):
        received_ms, topic, flags, payload = envelope
        # Only a message that gave no reading can be read again, and only once.
        whole = index not in partly_read and index not in seen
        cause = set_aside.UNREADABLE if whole else set_aside.UNREADABLE_PART
        payload = None if index in seen else payload
        seen.add(index)
        rows.append((received_ms, cause, reason, topic, flags, payload, index))
    schema = [*list(set_aside.SET_ASIDE_SCHEMA.items())[:6], ("origin", pl.Int64())]
    return pl.DataFrame(rows, schema=schema, orient="row")
