"""Taking readings out of the history, into files of their own. Nothing is deleted."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from icepoint.times import HOUR_MS
from icepoint_services.config.clock import now_ms
from icepoint_services.config.progress import in_turn
from icepoint_services.storage import imports, segments, set_aside, unfinished
from icepoint_services.storage.database import Database, lock
from icepoint_services.storage.frames import HISTORY_COLUMNS, RECEIVED
from icepoint_services.storage.history import History
from icepoint_services.storage.rollups import drop_hours
from icepoint_services.storage.segments import WITHDRAWN, Segment

_KEY = ["sensor", "time_ms"]


class Withdrawal(NamedTuple):
    id: int
    time_ms: int
    who: str
    reason: str
    import_id: int | None
    sensor: str | None
    from_ms: int
    to_ms: int
    only_repeats: bool = False
    readings: int = 0
    done: bool = False

    def chooses(self) -> pl.Expr:
        own = (
            pl.col("sensor") == self.sensor
            if self.sensor
            else pl.col("import_id").eq_missing(self.import_id)
        )
        return own & pl.col("time_ms").is_between(self.from_ms, self.to_ms, closed="left")


def add(db: Database, withdrawal: Withdrawal) -> int:
    """Put it on record, with an id and the time. The pipeline carries it out, also after a kill."""
    row = withdrawal._replace(time_ms=now_ms())[1:]
    with db.transaction():
        sql = f"INSERT INTO withdrawal VALUES (NULL{', ?' * len(row)})"
        new_id = db.execute(sql, row).lastrowid or 0
        db.execute("UPDATE import SET withdrawal = ? WHERE id = ?", (new_id, withdrawal.import_id))
    return new_id


def read(db: Database, *, pending: bool = False) -> list[Withdrawal]:
    return db.fetch(
        Withdrawal, "SELECT * FROM withdrawal WHERE NOT (? AND done) ORDER BY id", pending
    )


def finish(db: Database, withdrawal: Withdrawal) -> None:
    if withdrawal.import_id is not None:
        set_aside.withdraw(db, withdrawal.import_id)
    db.execute("UPDATE withdrawal SET done = TRUE WHERE id = ?", (withdrawal.id,))


def take_out(history: History, withdrawal: Withdrawal, channels: dict[str, str]) -> None:
    """All readings must be in segments. Their hours are left without rollups.

    `channels` gives the tag of each channel that the list names.
    """
    seen = pl.DataFrame(schema={"sensor": pl.String, "time_ms": pl.Int64})
    with lock(history.data_dir, "rewrite"):
        listed = history.segments(withdrawal.from_ms, withdrawal.to_ms)
        for segment in filter(history.is_whole, in_turn("Withdrawing", listed)):
            chosen = (
                history.scan_segment(segment)
                .with_row_index()
                .filter(withdrawal.chooses())
                .collect()
            )
            if withdrawal.only_repeats:
                is_first = pl.concat([seen, chosen.select(_KEY)]).select(
                    pl.struct(_KEY).is_first_distinct()
                )
                firsts = is_first.to_series().tail(len(chosen))
                seen, chosen = (
                    pl.concat([seen, chosen.filter(firsts).select(_KEY)]),
                    chosen.filter(~firsts),
                )
            if len(chosen):
                vouched = pl.concat(_vouched(history, withdrawal, chosen, channels))
                _split(history, withdrawal, segment, chosen, vouched)
    if withdrawal.import_id:
        with history.db.transaction():
            for heir_id, rows in imports.vouched(history, withdrawal.import_id):
                if "source" in rows.columns:  # They were set aside.
                    set_aside.hand_over(history.db, withdrawal.import_id, heir_id, rows)


def _vouched(
    history: History, withdrawal: Withdrawal, chosen: pl.DataFrame, channels: dict[str, str]
) -> Iterator[pl.DataFrame]:
    """The readings that stay because they came from elsewhere too, as that source's."""
    yield chosen.clear()
    for import_id, rows in (
        imports.vouched(history, withdrawal.import_id) if withdrawal.import_id else ()
    ):
        keys = rows
        if "channel" in rows.columns:  # They were set aside, perhaps before the list had the name.
            keys = pl.concat([rows, rows.with_columns(sensor=pl.col("channel").replace(channels))])
        same = [*map(pl.col, _KEY), RECEIVED], [*map(pl.col, _KEY), pl.col("value")]
        yield chosen.join(
            keys, left_on=same[0], right_on=same[1], how="semi", nulls_equal=True
        ).with_columns(import_id=pl.lit(import_id, pl.Int64))
        chosen = chosen.join(keys, left_on=same[0], right_on=same[1], how="anti", nulls_equal=True)


def _split(
    history: History,
    withdrawal: Withdrawal,
    segment: Segment,
    chosen: pl.DataFrame,
    vouched: pl.DataFrame,
) -> None:
    db, naming = history.db, history.naming()
    taken = chosen.join(vouched, on="index", how="anti")
    others = (
        history.scan_segment(segment)
        .with_row_index()
        .filter(~pl.col("index").is_in(chosen["index"].implode()))
    )
    new = []
    if len(taken):
        readings = taken.select(HISTORY_COLUMNS).sort(_KEY).lazy()
        new.append(segments.write(history.folder, readings, segment.last_ms, naming, WITHDRAWN))
    if len(taken) < segment.rows:
        readings = pl.concat([others, vouched.lazy()]).select(HISTORY_COLUMNS).sort(_KEY)
        kept = history.write_segment(readings, segment.last_ms)
        new.append(kept._replace(sent_rows=kept.rows * (segment.sent_rows == segment.rows)))
    hours = taken.select("sensor", hour_ms=pl.col("time_ms") // HOUR_MS * HOUR_MS).unique()
    with db.transaction():
        history.unlist([segment])
        for each in new:
            history.list_segment(each)
        drop_hours(db, hours)
        imports.count_stored(db, vouched)
        unfinished.widen(db, "withdrawing", unfinished.of_readings(taken))
        db.add_to_counter("stored", -len(taken))
        db.add_to_counter("withdrawn", len(taken))
        sql = "UPDATE withdrawal SET readings = readings + ? WHERE id = ?"
        db.execute(sql, (len(taken), withdrawal.id))
    segments.delete(history.folder, [segment])
