"""Assessing the stale sensors, a bounded chunk at a time."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import lru_cache

import polars as pl

from icepoint.drift.comparisons import DIRECT, Cluster, find_clusters
from icepoint.drift.monitor import LOOKBACK_MS, Monitor
from icepoint.drift.results import DAILY_ERRORS
from icepoint.drift.state import LATEST_HOURS
from icepoint.drift.verdicts import conclude
from icepoint.plant import Plant
from icepoint.times import DAY_MS, HOUR_MS
from icepoint_services.config.progress import Progress
from icepoint_services.storage.assessment import checkpoints, inputs, outputs, progress
from icepoint_services.storage.assessment.checkpoints import KEPT_MS, Checkpoint
from icepoint_services.storage.checks import last_revision, read_checks
from icepoint_services.storage.database import NEVER_MS, Database

CHUNK_SENSORS = 500
READ_SENSOR_DAYS = 8000  # Bounds the memory of a run, and the time for which it cannot be stopped.
WRITE_SENSOR_DAYS = 10_000  # A long run saves its work after about so many.
FIRST_LOOKS = 50  # At most this many a run, so that a whole plant's first hours cost little.

Spans = dict[str, tuple[int, int]]


def refresh(
    db: Database,
    plant: Plant,
    *,
    sensors: Collection[str] | None = None,
    settled: bool = True,
    stopping: Callable[[], bool] = lambda: False,
) -> None:
    """Assess the stale sensors, or only the given ones among them, with their companions.

    Any process may call this at any time. Unless `settled`, sensors are left stale while only
    their open hour has grown, but for a few that await a first look. Once `stopping` says so it
    returns soon, and a later call goes on from there.
    """
    revision, stale = last_revision(db), set(progress.stale_sensors(db, settled=settled))
    if settled and not stale and revision == db.counter(progress.CHECKS_SEEN):
        return  # Finding a large plant's clusters would take much of a short command's time.
    layout = _layout(plant)
    passed_on: dict[str, int] = {}
    if signals := [tag for tag in stale if tag in layout.followers]:
        progress.spread(db, layout.followers, signals, passed_on)
        stale.update(tag for signal in passed_on for tag in layout.followers[signal])
    if not settled and layout.with_references:
        new = progress.newcomers(db, for_ms=LATEST_HOURS * HOUR_MS)
        stale.update([tag for tag in new if tag in layout.with_references][:FIRST_LOOKS])
    if sensors is not None:
        stale.intersection_update(sensors)
    if gone := [tag for tag in stale if tag not in plant]:
        progress.forget(db, gone)
    clusters = (
        [each for each in layout.clusters if not stale.isdisjoint(each.tags)] if stale else []
    )
    done, total = 0, len(_tags(clusters))
    with Progress("Assessing drift") as report:
        for chunk in _chunks(clusters):
            with db.transaction():
                # A signal may have changed again since its followers were marked.
                progress.spread(db, layout.followers, _tags(chunk), passed_on)
                claim = progress.claim(db, _tags(chunk))
            for run in _runs(db, chunk, claim):
                for share in run.follow():
                    if stopping():
                        return
                    report((done + share * len(run.tags)) / total)
                run.finish()
                done += len(run.tags)
    if sensors is None and revision != db.counter(progress.CHECKS_SEEN):
        db.set_counter(progress.CHECKS_SEEN, revision)


class _Layout:
    def __init__(self, plant: Plant) -> None:
        self.clusters = find_clusters(plant)
        self.with_references: set[str] = set()  # Or with a fixed temperature; and the references.
        self.followers: dict[str, list[str]] = {}  # Of each signal: a sensor of each group.
        for each in (each for cluster in self.clusters for each in cluster.comparisons):
            if each.evidence in DIRECT:
                self.with_references.update(s.tag for s in each.members + each.references)
            for tag in each.signals:
                self.followers.setdefault(tag, []).append(each.members[0].tag)


_layout = lru_cache(maxsize=1)(_Layout)


def _chunks(clusters: Iterable[Cluster]) -> Iterator[list[Cluster]]:
    chunk: list[Cluster] = []
    count = 0
    for cluster in clusters:
        if chunk and count + len(cluster.tags) > CHUNK_SENSORS:
            yield chunk
            chunk, count = [], 0
        chunk.append(cluster)
        count += len(cluster.tags)
    if chunk:
        yield chunk


def _tags(clusters: Iterable[Cluster]) -> list[str]:
    return [tag for cluster in clusters for tag in cluster.tags]


def _runs(db: Database, clusters: list[Cluster], claim: progress.Claim) -> Iterator["_Run"]:
    spans = inputs.read_spans(db, claim.redo_ms, claim.spans)
    alike: dict[tuple[int, int], list[Cluster]] = defaultdict(list)
    saved: dict[str, Checkpoint] = {}
    for cluster in clusters:
        found = checkpoints.find(db, cluster, min(claim.redo_ms[tag] for tag in cluster.tags))
        alike[found.day_ms if found else 0, cluster.signal_count].append(cluster)
        if found:
            saved[found.cluster] = found
    for (from_ms, _), together in alike.items():
        starts = [saved[each.tags[0]] for each in together] if from_ms else []
        yield _Run(db, claim, together, starts, spans)


class _Run:
    """Clusters that are followed together from one midnight to their present."""

    def __init__(
        self,
        db: Database,
        claim: progress.Claim,
        clusters: Sequence[Cluster],
        saved: Sequence[Checkpoint],
        spans: Spans,
    ) -> None:
        self.db, self.claim, self.tags = db, claim, _tags(clusters)
        self.written_ms = saved[0].day_ms if saved else 0
        self.spans = {tag: spans[tag] for tag in self.tags if tag in spans}
        last_ms = {tag: span[1] for tag, span in self.spans.items()}
        states = [(each.state, each.findings) for each in saved]
        checks = read_checks(db, self.tags)
        self.monitor = Monitor(clusters, checks, last_ms, self.written_ms, states)
        self.errors = pl.DataFrame(schema=DAILY_ERRORS)
        self.taken: dict[str, list[Checkpoint]] = defaultdict(list)

    def follow(self) -> Iterator[float]:
        """Go on to the present. Before each stride it yields the share that is done."""
        monitor, needed = self.monitor, self.monitor.tags
        end_ms = (max(monitor.now_ms) // DAY_MS + 1) * DAY_MS if needed else 0
        first_ms = min((span[0] for span in self.spans.values()), default=end_ms)
        # Not by the latest check, which may yet be voided and take the present back with it.
        latest = {
            index: checkpoints.latest_ms(max(self.spans.get(t, (0, 0))[1] for t in cluster.tags))
            for index, cluster in enumerate(monitor.clusters)
            if cluster.comparisons
        }
        began_ms = max(first_ms, monitor.position_ms)
        while (position_ms := monitor.position_ms) < end_ms:
            yield max(position_ms - began_ms, 0) / max(end_ms - began_ms, 1)
            # A stretch without readings is crossed in one stride.
            from_ms = inputs.next_hour_ms(self.db, max(position_ms, first_ms)) // DAY_MS * DAY_MS
            stride_ms = max(READ_SENSOR_DAYS // len(needed), 1) * DAY_MS
            stops = [end_ms, from_ms + stride_ms, (from_ms // KEPT_MS + 1) * KEPT_MS]
            to_ms = min(stop for stop in (*stops, *latest.values()) if stop > position_ms)
            rollups = inputs.read_hours(self.db, needed, position_ms - LOOKBACK_MS, to_ms)
            self.errors = pl.concat([self.errors, monitor.advance(rollups, to_ms)])
            kept = not to_ms % KEPT_MS
            wanted = [
                i for i, last_ms in latest.items() if to_ms == last_ms or (kept and to_ms < last_ms)
            ]
            for checkpoint in checkpoints.take(monitor, wanted):
                self.taken[checkpoint.cluster].append(checkpoint)
            if kept and len(self.errors) > WRITE_SENSOR_DAYS:
                with self.db.transaction():
                    _, held = self._write_days(to_ms)
                    progress.note_position(self.db, sorted(held), to_ms, self.spans)

    def finish(self) -> None:
        db, claim, clusters = self.db, self.claim, self.monitor.clusters
        assessments = list(conclude(self.monitor, {t: span[0] for t, span in self.spans.items()}))
        live = _tags(each for each in clusters if not claim.live.isdisjoint(each.tags))
        with db.transaction():
            unwritten, held = self._write_days(NEVER_MS)
            assessments = [each for each in assessments if each.sensor in unwritten]
            outputs.write_assessments(db, assessments)
            outputs.write_alerts(db, assessments, set(live), claim)
            progress.mark_written(db, claim, sorted(unwritten))
            done = {each.sensor: each.now_ms for each in assessments if each.sensor in held}
            progress.release(db, claim, done, self.spans)

    def _write_days(self, to_ms: int) -> tuple[set[str], set[str]]:
        """Returns the sensors that no later run has written, and those that none has claimed."""
        unwritten, held = progress.standing(self.db, self.claim, self.tags)
        # The days that an older method has written stay as it knew them.
        old = unwritten & self.claim.hushed
        outputs.write_daily_errors(self.db, unwritten - old, self.written_ms, to_ms, self.errors)
        outputs.add_daily_errors(self.db, old, self.errors)
        for cluster in self.monitor.clusters:
            if held.issuperset(cluster.tags):
                taken = self.taken.pop(cluster.tags[0], [])
                checkpoints.replace(self.db, cluster, self.written_ms, taken)
        self.written_ms, self.errors = self.monitor.position_ms, self.errors.clear()
        return unwritten, held
