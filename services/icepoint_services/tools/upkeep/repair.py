"""Mending a damaged data folder. Whatever it replaces, it keeps under `damaged`."""

from contextlib import ExitStack, closing
from pathlib import Path

from filelock import Timeout

from icepoint.errors import InputError
from icepoint.plant import Plant
from icepoint.times import format_time, to_datetime
from icepoint_ingest.journal import JOURNAL_FILE
from icepoint_services.config import Config
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.conversion.imports import settle
from icepoint_services.plant.edits import SNAPSHOT
from icepoint_services.plant.site import Site
from icepoint_services.storage import backup as backups
from icepoint_services.storage import (
    identity,
    integrity,
    outbox,
    salvage,
)
from icepoint_services.storage.alerts import book
from icepoint_services.storage.alerts.queries import RETAINED_IN_DOUBT
from icepoint_services.storage.changes import log_change
from icepoint_services.storage.database import RECORDS_FILE, Database, connect, lock
from icepoint_services.storage.history import History
from icepoint_services.storage.renames import catch_up
from icepoint_services.storage.salvage import EVERYTHING
from icepoint_services.storage.segments import WITHDRAWN
from icepoint_services.tools.upkeep.repair_history import HistoryMender, Repair

# The tables that hold what cannot be made again from the readings.
_RECORDS = {
    "reference_check": "reference checks",
    "alert": "alerts and their acknowledgements",
    "alert_event": "the log of alerts",
    "suppression": "shelves and sensors out of service",
    "change": "the log of changes",
    "set_aside": "set-aside readings",
    "import": "the list of imports",
    "withdrawal": "who withdrew what, and why",
    "account": "accounts, so check `icepoint user list`",
    "hourly": "rollups whose raw readings had expired",
    "batch": "the newest readings, of a few minutes, unless the journal had them",
    "counter": "the counts of readings",
    "state": "the broker's session, with what it had queued",
}


def find_damage(config: Config, plant: Plant) -> list[str]:
    """Reads every file through, and changes none."""
    data_dir = config.data_dir
    found = [
        f"{data_dir / name} {what}." for name, what in integrity.database_damage(data_dir).items()
    ]
    found += ["A repair was interrupted."] * (data_dir / integrity.REPAIRING).exists()
    if not found:
        with Site.of(config, plant) as site:
            found += integrity.file_damage(site.history)
            found += (
                integrity.stray_damage(site.history, each)
                for each in integrity.unlisted(site.history)
            )
    return [each for each in found if each]


def repair(config: Config, plant: Plant, source: Path | None, who: str) -> Repair:
    data_dir = config.data_dir
    with ExitStack() as stack:
        try:
            for name in ("service", "pipeline", "rewrite"):
                stack.enter_context(lock(data_dir, name).acquire(timeout=1))
        except Timeout:
            raise InputError(f"{data_dir} is in use. Stop the service, and try again.") from None
        if source and backups.is_blank(data_dir):
            raise InputError(f"{data_dir} holds no data to mend. Run `icepoint restore {source}`.")
        backup = stack.enter_context(backups.unpacked(source, data_dir)) if source else None
        ids = {identity.read(data_dir)["id"], backup and backup.db.counter(identity.FOLDER_ID)}
        if len(ids - {0, None}) > 1:
            raise InputError(f"{source} is a backup of another data folder. Nothing was changed.")
        work = _mend(config, plant, backup, who)
    with Site.of(config, plant) as site:
        settle(site)
    return work


def _mend(config: Config, plant: Plant, backup: History | None, who: str) -> Repair:
    data_dir = config.data_dir
    work = Repair(data_dir / "damaged" / f"{to_datetime(now_ms()):%Y%m%dT%H%M%S%f}")
    of_journal = _salvage(data_dir, work)
    with closing(connect(data_dir, afresh=True)) as db:
        site = Site(config, plant, db)
        identity.recall(site.history)
        if backup:
            # What an earlier repair had no backup for.
            work.incomplete.update(db.load_json(identity.LACKING))
            catch_up(backup, site.history)
        if work.incomplete:
            _mend_records(db, backup, work)
        HistoryMender(site, backup, work).run()
        if of_journal is not None:
            _account_for_journal(site.history, of_journal, work)
        salvage.close_gaps(site.history)
        if work.kept.exists():
            work.mended.append(f"Kept what was damaged or replaced in {work.kept}.")
        with db.transaction():
            lost = " ".join(work.lost) or "Nothing was lost."
            log_change(db, "icepoint", f"repaired by {who}", None, lost)
            book.state_condition(db, "storage", "")
            salvage.forget_state(db, integrity.STRAYS)
    (data_dir / integrity.REPAIRING).unlink()
    return work


def _salvage(data_dir: Path, work: Repair) -> set[str] | None:
    """Replace each damaged database. Returns the journal's tables that lost rows, if it was one."""
    damaged, marker = integrity.database_damage(data_dir), data_dir / integrity.REPAIRING
    # The marker carries what the records lost over an interruption.
    work.incomplete = set(marker.read_text().split() if marker.exists() else ())
    marker.write_text(" ".join({EVERYTHING} if RECORDS_FILE in damaged else work.incomplete))
    if RECORDS_FILE in damaged:
        work.incomplete |= {RECORDS_FILE, *salvage.salvage(data_dir / RECORDS_FILE, work.kept)}
        if damaged[RECORDS_FILE] == integrity.OUTRUN:
            work.incomplete |= {*_RECORDS, "segment", WITHDRAWN, "renaming"}
        marker.write_text(" ".join(work.incomplete))
    return salvage.salvage(data_dir / JOURNAL_FILE, work.kept) if JOURNAL_FILE in damaged else None


def _mend_records(db: Database, backup: History | None, work: Repair) -> None:
    since = ""
    if backup:
        salvage.fill_from(db, backup.db, work.incomplete)
        since = f" since the backup of {format_time(backup.db.counter(backups.TAKEN))}"
    saved = "what could be read of them" * (EVERYTHING not in work.incomplete)
    sources = filter(None, ["the history's files", saved, "the backup" * bool(backup)])
    work.mended.append(f"Made the records anew from {' and '.join(sources)}.")
    if lost := [words for table, words in _RECORDS.items() if work.has_lost(table)]:
        extent = "All" if EVERYTHING in work.incomplete else "Some"
        work.lost.append(f"{extent} that the records held{since} of: {'; '.join(lost)}.")
    with db.transaction():
        lacking = db.load_json(identity.LACKING) | dict.fromkeys(work.incomplete)
        db.save_json(identity.LACKING, {} if backup else lacking)
        if work.has_lost("renaming"):
            salvage.forget_state(db, SNAPSHOT)  # So that `formerly` is followed again.
        if work.has_lost("reference_check", "alert", "import", "withdrawal", "sqlite_sequence"):
            db.skip_ids(backups.SKIPPED_IDS)
        db.set_counter(outbox.UNSURVEYED, 1)
        outbox.rewind(db)
        db.add_to_counter(RETAINED_IN_DOUBT, 1)


def _account_for_journal(history: History, incomplete: set[str], work: Repair) -> None:
    work.mended.append("Made the journal anew.")
    if incomplete & {EVERYTHING, "sqlite_sequence"}:
        work.lost.append(
            "Any messages that the journal had not yet handed on. After a clean stop there are "
            "none."
        )
    elif missing := salvage.missing_entries(history):
        work.lost.append(f"{missing:,} batches of messages that were in the journal.")
