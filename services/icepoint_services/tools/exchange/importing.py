"""Sending a log through the pipeline, and accounting for every reading in it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from icepoint.errors import Fault
from icepoint.plant import Plant
from icepoint.times import EARLIEST_MS, MAX_AHEAD_MS, format_time
from icepoint_ingest.logs import Log, LogBatch
from icepoint_services.config.clock import now_ms
from icepoint_services.config.progress import Progress
from icepoint_services.monitoring.conversion.imports import import_readings
from icepoint_services.plant.site import Site
from icepoint_services.storage import set_aside

SHOWN = 10  # Bad rows and unknown sensors. The set-aside store has them all.


@dataclass
class Account:
    """What became of a file. A dry run cannot tell `stored` from `duplicate`, and has neither."""

    file: str
    left_out: list[str]
    warnings: list[str]
    readings: int = 0  # Those of listed sensors, with a possible time.
    stored: int | None = None
    duplicate: int | None = None
    set_aside: int = 0
    import_id: int | None = None
    sensors: set[str] = field(default_factory=set)
    first_ms: int | None = None
    last_ms: int | None = None
    unknown: Counter[str] = field(default_factory=Counter)
    faults: list[Fault] = field(default_factory=list)  # The first, by line.

    def note(self, faults: list[Fault]) -> None:
        self.faults = sorted(self.faults + faults, key=lambda fault: fault.row or 0)[:SHOWN]

    def to_json(self) -> dict[str, object]:
        return {
            "id": self.import_id,
            "file": self.file,
            "readings": self.readings,
            "stored": self.stored,
            "duplicate": self.duplicate,
            "set_aside": self.set_aside,
            "sensors": len(self.sensors),
            "first": self.first_ms and format_time(self.first_ms),
            "last": self.last_ms and format_time(self.last_ms),
            "unknown_sensors": dict(self.unknown.most_common()),
            "bad_rows": [
                {"line": fault.row, "column": fault.column, "reason": fault.message}
                for fault in self.faults
            ],
            "columns_left_out": self.left_out,
            "warnings": self.warnings,
        }


def rehearse(log: Log, plant: Plant) -> Account:
    """Account for a checked log, and store nothing."""
    account = Account(log.path.name, log.left_out, log.warnings)
    for _ in _frames(log, plant, account, "Reading"):
        pass
    return account


def import_log(log: Log, site: Site, who: str = "") -> Account:
    """Store a checked log."""
    account = Account(log.path.name, log.left_out, log.warnings)
    before_id = set_aside.newest_id(site.db)
    fates = import_readings(site, _frames(log, site.plant, account, "Storing"), account.file, who)
    account.stored, account.duplicate = fates.stored, fates.duplicate
    account.set_aside, account.import_id = fates.set_aside, fates.import_id

    # Only the pipeline can see that a reading clashes with the history.
    prefix = f"{account.file}, line "
    for cause in (set_aside.CONFLICT, set_aside.TOO_OLD, set_aside.WRONG_UNIT, set_aside.DAMAGED):
        for found in set_aside.read(
            site.db, cause, before_id, set_aside.newest_id(site.db), 10_000
        ):
            own = found.filter(pl.col("source").str.starts_with(prefix)).head(SHOWN)
            for source, channel, reason in own.select("source", "channel", "reason").rows():
                line = int(source.removeprefix(prefix))
                account.note([Fault(account.file, f"{channel}: {reason}.", line)])
    return account


def _frames(log: Log, plant: Plant, account: Account, doing: str) -> Iterator[pl.DataFrame]:
    tags = {name: plant.sensors[n].tag for name, n in plant.names(of_files=True).items()}
    with Progress(doing) as progress:
        for batch in log.batches():
            _tally(batch, tags, account)
            bad_rows = pl.DataFrame(
                [(bad.fault.row, _reason(bad.fault), bad.text.encode()) for bad in batch.bad_rows],
                {"origin": pl.Int64, "reason": pl.String, "payload": pl.Binary},
                orient="row",
            )
            yield pl.concat([batch.readings, bad_rows], how="diagonal")
            progress(log.fraction_read)


def _reason(fault: Fault) -> str:
    return f"column {fault.column}: {fault.message}" if fault.column else fault.message


def _tally(batch: LogBatch, tags: dict[str, str], account: Account) -> None:
    time_ms = pl.col("time_ms")
    possible = time_ms.is_between(EARLIEST_MS, now_ms() + MAX_AHEAD_MS)
    untimely = batch.readings.filter(~possible)
    account.set_aside += len(batch.bad_rows) + len(untimely)
    account.note([bad.fault for bad in batch.bad_rows[:SHOWN]])
    account.note(
        [
            Fault(account.file, f"{format_time(ms)} is before 2000 or in the future.", line)
            for line, ms in untimely.select("origin", "time_ms").head(SHOWN).iter_rows()
        ]
    )
    channels = batch.readings.filter(possible).group_by("channel", maintain_order=True)
    spans = channels.agg(pl.len(), first=time_ms.min(), last=time_ms.max())
    for channel, count, first_ms, last_ms in spans.iter_rows():
        if channel in tags:
            account.readings += count
            account.sensors.add(tags[channel])
            account.first_ms = min(first_ms, account.first_ms or first_ms)
            account.last_ms = max(last_ms, account.last_ms or last_ms)
        else:
            account.set_aside += count
            # A column taken for the sensors' by mistake can have a new name in every row.
            if channel in account.unknown or len(account.unknown) < set_aside.MAX_UNKNOWN_CHANNELS:
                account.unknown[channel] += count
