"""Handing work to the pipeline from a command, whether or not the service runs."""

import hashlib
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress

import polars as pl
from filelock import Timeout

from icepoint_ingest.decoders import Decoder
from icepoint_ingest.journal import Journal
from icepoint_services.config.clock import now_ms
from icepoint_services.config.progress import Progress
from icepoint_services.monitoring import assessment
from icepoint_services.monitoring.conversion import intake
from icepoint_services.monitoring.conversion.pipeline import Fates, Pipeline, open_pipeline
from icepoint_services.plant.site import Site
from icepoint_services.storage import imports, set_aside
from icepoint_services.storage.database import POSITION, lock

_PART_ROWS = 250_000  # Enough to go on into a segment at once.
# The causes that may have gone, for readings that were set aside.
_OF_READINGS = set_aside.UNKNOWN_SENSOR, set_aside.WRONG_UNIT, set_aside.DAMAGED, set_aside.CONFLICT


def import_readings(
    site: Site, frames: Iterable[pl.DataFrame], source_name: str, who: str = ""
) -> Fates:
    """Send frames of RAW_SCHEMA through the pipeline, checks included.

    A frame may also have a `reason` column. A row with a reason is counted and set aside.
    """
    import_id, digest = imports.begin(site.db, source_name, who), _Digest()

    def complete(frame: pl.DataFrame) -> pl.DataFrame:
        digest.update(frame)
        return frame.with_columns(
            received_ms=pl.lit(now_ms(), pl.Int64),
            cause=pl.lit(set_aside.BAD_ROW),
            source=pl.lit(source_name),
            import_id=pl.lit(import_id, pl.Int64),
        )

    fates = _run(site, intake.IMPORT, map(complete, _in_parts(frames)))
    imports.finish(site.db, import_id, digest.text(), fates.duplicate, fates.set_aside)
    return fates._replace(import_id=import_id)


class _Digest:
    """What tells a file that is imported again: its readings in order, and then its bad rows."""

    def __init__(self) -> None:
        self._hash = hashlib.blake2b(digest_size=16)
        self._bad_row, self._bad_rows = b"", 0

    def update(self, rows: pl.DataFrame) -> None:
        hashes = rows.select("channel", "time_ms", "value").hash_rows().to_numpy()
        # They come at the end of each block, so their place says nothing of the file.
        if (is_bad := rows["channel"].is_null().to_numpy()).any():
            self._bad_row = hashes[is_bad][0].tobytes()
            self._bad_rows += int(is_bad.sum())
        self._hash.update(hashes[~is_bad].tobytes())

    def text(self) -> str:
        whole = self._hash.copy()
        for _ in range(self._bad_rows):
            whole.update(self._bad_row)
        return whole.hexdigest()


def reprocess(site: Site) -> Fates:
    """Try again what was set aside for a cause that may have gone."""
    return _run(site, intake.REPROCESS, _mended(site))


def settle(site: Site) -> None:
    """Wait until all that was taken in is in the segments, the rollups and the assessment."""
    _run(site, intake.IMPORT, ())


def _run(site: Site, kind: str, frames: Iterable[pl.DataFrame]) -> Fates:
    job = f"job-{secrets.token_hex(8)}"
    with (
        closing(site.history.open_journal()) as journal,
        closing(_Handover(site, journal)) as handover,
    ):
        try:
            for rows in frames:
                handover.give(kind, job, rows)
        except BaseException:
            handover.close()  # Our pipeline may be ahead of what was committed.
            raise
        finally:
            # Also after Ctrl-C: what was stored must be checked.
            handover.wait_for(journal.append(intake.SETTLE))
    assessment.refresh(site.db, site.plant)
    return Fates(*(site.db.take_counter(f"{job}:{name}") for name in Fates._fields))


class _Handover(ExitStack):
    """To the pipeline of a service or, if none is there, to one of our own."""

    def __init__(self, site: Site, journal: Journal) -> None:
        super().__init__()
        self._site, self._journal = site, journal
        self._own: Pipeline | None = None

    def close(self) -> None:
        """What is given afterwards finds a pipeline anew."""
        self._own = None
        super().close()

    def give(self, kind: str, job: str, rows: pl.DataFrame) -> None:
        if pipeline := self._pipeline():
            self.wait_for(self._journal.last_id())  # A service's messages, if one began meanwhile.
            pipeline.take_rows(kind, job, rows)
            pipeline.upkeep.tidy()
        else:
            self.wait_for(self._journal.append(kind, len(rows), job, intake.pack_rows(rows)))

    def wait_for(self, entry_id: int) -> None:
        with Progress("Waiting for the service") as progress:
            while self._site.db.counter(POSITION) < entry_id and self._pipeline() is None:
                progress(None)
                time.sleep(0.02)
        while self._own and self._site.db.counter(POSITION) < entry_id:
            if entries := self._own.waiting():
                self._own.process(entries)
                self._own.upkeep.tidy()

    def _pipeline(self) -> Pipeline | None:
        site = self._site
        with suppress(Timeout):
            if self._own is None:
                self.enter_context(lock(site.data_dir, "pipeline").acquire(timeout=0))
                self._own = self.enter_context(open_pipeline(site.config, site.plant))
        return self._own


def _in_parts(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Of `_PART_ROWS` each, whatever size the reader's blocks have."""
    waiting = pl.DataFrame()
    for frame in frames:
        waiting = pl.concat([waiting, frame], how="diagonal_relaxed")
        while len(waiting) >= _PART_ROWS:
            yield waiting.head(_PART_ROWS).rechunk()
            waiting = waiting.slice(_PART_ROWS)
    if len(waiting):
        yield waiting.rechunk()


def _mended(site: Site) -> Iterator[pl.DataFrame]:
    names = list(site.plant.names(of_files=False))
    # With no state: a later birth may have dealt Sparkplug's aliases anew.
    decoder = Decoder(site.config.source, inputs=site.plant.inputs())
    # What goes aside again gets a new id, and must not be met a second time.
    newest_id = set_aside.newest_id(site.db)
    for cause in (set_aside.UNREADABLE, *_OF_READINGS):
        for rows in set_aside.read(
            site.db, cause, 0, newest_id, 2_000 if cause == set_aside.UNREADABLE else 20_000
        ):
            if cause == set_aside.UNREADABLE:
                rows = _decode_again(decoder, rows)
            else:
                rows = rows.filter(pl.col("channel").is_in(names)).drop("reason")
            if len(rows):
                yield rows


def _decode_again(decoder: Decoder, entries: pl.DataFrame) -> pl.DataFrame:
    """The readings of the messages that now give some, and those messages' unreadable parts."""
    messages = entries.select("payload", "flags", "received_ms", topic="source")
    decoded = decoder.decode(messages)
    read = decoded.readings["origin"]
    readings = decoded.readings.hstack(entries.select("received_ms", "source", "flags")[read])
    readings = readings.with_columns(pl.col("received_ms") - decoded.ages_ms)
    parts = intake.unreadable_entries(messages, decoded).filter(
        pl.col("origin").is_in(read.implode())
    )
    rows = pl.concat([readings, parts], how="diagonal")
    return rows.with_columns(origin=entries["origin"].gather(rows["origin"]))
