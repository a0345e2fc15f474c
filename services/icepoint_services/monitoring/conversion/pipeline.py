"""The pipeline: journal entries in; history, alerts and the journal's position out, together."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

import polars as pl

from icepoint.plant import Plant
from icepoint_ingest.decoders import Decoder
from icepoint_ingest.journal import MESSAGES, Entry, Journal
from icepoint_services.config import Config
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.conversion.converting import BatchConverter
from icepoint_services.monitoring.conversion.folding import Upkeep
from icepoint_services.monitoring.conversion.intake import (
    IMPORT,
    SETTLE,
    Intake,
    from_messages,
    from_rows,
    unpack_rows,
)
from icepoint_services.monitoring.conversion.sorting import Sorted, Sorter
from icepoint_services.monitoring.conversion.watching import Watch
from icepoint_services.plant.site import Site
from icepoint_services.storage import imports, set_aside
from icepoint_services.storage.alerts import book
from icepoint_services.storage.database import POSITION
from icepoint_services.storage.frames import in_order

_BATCH_MESSAGES = 25_000
_BATCH_BYTES = 4 << 20


class Fates(NamedTuple):
    """What became of a job's rows. Each field has a counter, until the job's command takes it."""

    stored: int
    duplicate: int
    set_aside: int
    import_id: int = 0  # The command fills it in.


@contextmanager
def open_pipeline(config: Config, plant: Plant) -> Iterator["Pipeline"]:
    """The caller holds the `pipeline` lock. After an error, open a new one: this one is ahead
    of what was committed."""
    with Site.of(config, plant) as site, closing(site.history.open_journal()) as journal:
        yield Pipeline(site, journal)


class Pipeline:
    def __init__(self, site: Site, journal: Journal) -> None:
        config, self.plant = site.config, site.plant
        self.replies: list[tuple[str, bytes]] = []  # For the owner to publish, and to empty.
        self._history, self._journal, self._db = site.history, journal, site.db
        self._decoder = Decoder(
            config.source,
            site.db.load_state("decoder"),
            sequences=site.db.load_state("sequences"),
            native_topics=config.native_topics,
            inputs=site.plant.inputs(),
        )
        self._sorter = Sorter(site.plant, site.history)
        self._converter = BatchConverter(site.plant, site.db)
        self._watch = Watch(site.plant, config.alerts, site.history)
        self.upkeep = Upkeep(site, journal, self._watch)

    def waiting(self) -> list[Entry]:
        """What `process` should take next."""
        return self._journal.read(self._db.counter(POSITION), _BATCH_MESSAGES, _BATCH_BYTES)

    def process(self, entries: list[Entry]) -> None:
        entry = entries[-1]
        if entry.kind == SETTLE:
            self.upkeep.settle(entry.id)
        if not entry.body:
            self._db.set_counter(POSITION, entry.id)
        elif entry.kind == MESSAGES:
            self._take_messages(entries)
        else:
            self.take_rows(entry.kind, entry.label, unpack_rows(entry), entry.id)

    def _take_messages(self, entries: list[Entry]) -> None:
        db, intake = self._db, from_messages(self._decoder, entries)
        assert intake.decoded
        sorted_ = self._sorter.sort(intake.readings, self._watch.retime, from_file=False)
        batch = self._converter.convert(sorted_.new)
        findings = self._watch.check(batch, sorted_, intake.decoded)
        with db.transaction():
            db.add_to_counter("missed_messages", sum(intake.decoded.gaps.values()))
            if state := self._decoder.take_state():
                db.save_state("decoder", state)
            if state := self._decoder.take_sequences():
                db.save_state("sequences", state)
            self._store(intake, sorted_, batch, [sorted_.aside, intake.refused])
            book.record(db, findings)
            self._watch.commit(batch, sorted_, live=True)
            db.set_counter(POSITION, entries[-1].id)
        self.replies += intake.decoded.replies

    def take_rows(
        self, kind: str, job: str, rows: pl.DataFrame, entry_id: int | None = None
    ) -> None:
        """A command that runs the pipeline itself needs no entry: its file is its journal.

        The checks see these readings when the job ends, in order of time.
        """
        db, intake = self._db, from_rows(self._db, kind, rows)
        sorted_ = self._sorter.sort(intake.readings, None, from_file=kind == IMPORT)
        batch = self._converter.convert(sorted_.new)
        aside = [sorted_.aside, intake.refused]
        fates = Fates(len(batch), sorted_.duplicates + intake.duplicates, sum(map(len, aside)))
        ordered = in_order(batch, "sensor")
        with db.transaction():
            set_aside.take_back(db, intake.taken_back)
            for fate, count in fates._asdict().items():
                db.add_to_counter(f"{job}:{fate}", count)
            imports.count_stored(db, batch)
            self.upkeep.note_import(ordered)
            if kind == IMPORT:
                set_aside.drop_mended(db, sorted_.new)
                place = pl.format("{}, line {}", "source", "origin").alias("source")
                placed = (each.with_columns(place) for each in aside)
                aside = [imports.not_set_aside_yet(self._history, each) for each in placed]
            self._store(intake, sorted_, ordered, aside)
            self._watch.commit(batch, sorted_, live=False)
            if entry_id is not None:
                db.set_counter(POSITION, entry_id)

    def _store(
        self, intake: Intake, sorted_: Sorted, batch: pl.DataFrame, aside: list[pl.DataFrame]
    ) -> None:
        db = self._db
        if len(batch):
            self._history.append(batch, now_ms(), imported=not intake.decoded)
        for entries in filter(len, aside):
            set_aside.keep(db, entries)
        db.add_to_counter("stored", len(batch))
        # A row that is set aside already is a duplicate to the plant, but not to its file.
        known = len(sorted_.aside) + len(intake.refused) - sum(map(len, aside))
        db.add_to_counter("duplicate", sorted_.duplicates + intake.duplicates + known)
        if len(sorted_.repeated):
            imports.vouch(self._history, sorted_.repeated)
