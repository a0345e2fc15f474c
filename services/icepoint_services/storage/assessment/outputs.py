"""Writing and reading assessments, and bringing the alert book into line with them."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Collection, Sequence
from weakref import WeakKeyDictionary

import polars as pl

from icepoint.drift import Assessment, Episode
from icepoint.drift.results import ALERT_KINDS, DAILY_ERRORS, Band, Reason
from icepoint.plant import Plant
from icepoint.readings import Finding
from icepoint_services.storage import outbox
from icepoint_services.storage.alerts.book import record, record_past, withdraw
from icepoint_services.storage.assessment.progress import Claim
from icepoint_services.storage.database import AMONG, NEVER_MS, Database
from icepoint_services.storage.frames import look_up

_WITHDRAWN = "Withdrawn: the readings, checks or settings that it rested on have changed."
_REVISION = "assessment_revision"
_TEXTS = ("sensor", "verdict", "evidence", "pattern", "cause", "summary", "anchor", "anchor_sensor")
_CRITERIA = ("e1137", "e879_short", "e879_long")
_TIMES = (
    *("evidence_ms", "forecast_ms", "forecast_early_ms", "forecast_late_ms", "last_check_ms"),
    *("anchor_ms", "anchor_lapses_ms", "onset_ms"),
)
_FIGURES = (
    "at_celsius",
    "error_kelvin",
    "uncertainty_kelvin",
    "tolerance_kelvin",
    "tolerance_used",
    "drift_kelvin_per_year",
    "drift_low_kelvin_per_year",
    "drift_high_kelvin_per_year",
    "next_check_days",
    "smallest_drift_kelvin",
)
_ASSESSMENT = pl.Schema(
    dict.fromkeys(_TEXTS + _CRITERIA, pl.String())
    | dict.fromkeys(_TIMES, pl.Int64())
    | dict.fromkeys(_FIGURES, pl.Float64())
)
_DAY = list(DAILY_ERRORS)[2:]
_ERRORS = pl.Schema({"time_ms": pl.Int64()} | {name: DAILY_ERRORS[name] for name in _DAY})
_last_read: WeakKeyDictionary[Plant, tuple[int, pl.DataFrame]] = WeakKeyDictionary()


def read_assessments(db: Database, plant: Plant) -> pl.DataFrame:
    """In the order of the plant.

    Reading them is most of the cost of a status, so only those written since are read again.
    """
    sql = f"SELECT {', '.join(_ASSESSMENT)} FROM assessment"
    with db.transaction(write=False):
        revision, (known_revision, known) = db.counter(_REVISION), _last_read.get(plant, (0, None))
        if known is not None and revision == known_revision:
            return known
        if known is None or revision < known_revision:
            known = db.query(sql, schema=_ASSESSMENT)
        else:
            new = db.query(f"{sql} WHERE revision > ?", (known_revision,), schema=_ASSESSMENT)
            known = pl.concat([known, new])
    index = look_up(known["sensor"], plant.index).to_frame("index").with_row_index("row")
    known = known[index.drop_nulls().unique("index", keep="last").sort("index")["row"]]
    _last_read[plant] = revision, known
    return known


def read_criteria(db: Database) -> list[tuple[str, str, str]]:
    """Each sensor, stability criterion and result, where the criterion applies."""
    rows = db.execute(f"SELECT sensor, {', '.join(_CRITERIA)} FROM assessment")
    names = [each.replace("_", "-") for each in _CRITERIA]
    return [
        (tag, name, result)
        for tag, *results in rows
        for name, result in zip(names, results, strict=True)
        if result
    ]


def read_verifies(db: Database) -> dict[str, list[str]]:
    """For each sensor that has any, the others that a check of it would verify."""
    rows = db.execute("SELECT sensor, verifies FROM assessment WHERE verifies != '[]'")
    return {tag: json.loads(tags) for tag, tags in rows}


def read_reasons(db: Database, tag: str) -> list[Reason]:
    texts = db.fetch(json.loads, "SELECT reasons FROM assessment WHERE sensor = ?", tag)
    reasons = (Reason._make(fields) for text in texts for fields in text)
    return [each._replace(bands=tuple(map(Band._make, each.bands))) for each in reasons]


def read_daily_errors(db: Database, tag: str) -> pl.DataFrame:
    """Each day's error in service, as the end of that day knew it, oldest first."""
    sql = f"SELECT day_ms, {', '.join(_DAY)} FROM daily_error WHERE sensor = ? ORDER BY day_ms"
    as_stored = pl.Schema(_ERRORS | {"anchored": pl.Int8()})
    return db.query(sql, (tag,), schema=as_stored).cast(_ERRORS)


def write_daily_errors(
    db: Database, tags: set[str], from_ms: int, to_ms: int, errors: pl.DataFrame
) -> None:
    """Put these in the place of the sensors' days in that time."""
    errors = errors.filter(pl.col("sensor").is_in(tags))
    sql = f"SELECT sensor, day_ms FROM daily_error WHERE sensor {AMONG} AND day_ms BETWEEN ? AND ?"
    before = db.query(
        sql, (json.dumps(list(tags)), from_ms, to_ms - 1), schema=errors[:, :2].schema
    )
    gone = before.join(errors, on=before.columns, how="anti")
    db.executemany("DELETE FROM daily_error WHERE sensor = ? AND day_ms = ?", gone.iter_rows())
    if len(gone):  # Or InfluxDB would keep the field.
        outbox.redo(db, set(gone["sensor"]), gone.select(pl.min("day_ms")).item(), NEVER_MS)
    db.insert("REPLACE INTO daily_error VALUES {}", errors.sort("sensor", "day_ms"))


def add_daily_errors(db: Database, tags: set[str], errors: pl.DataFrame) -> None:
    """Write only the days that these sensors lack."""
    own = errors.filter(pl.col("sensor").is_in(tags))
    db.insert("INSERT OR IGNORE INTO daily_error VALUES {}", own)


def write_assessments(db: Database, assessments: Sequence[Assessment]) -> None:
    db.add_to_counter(_REVISION, 1)
    revision = {"revision": db.counter(_REVISION)}
    if rows := [_columns(each) | revision for each in assessments]:
        names, marks = ", ".join(rows[0]), ", ".join("?" * len(rows[0]))
        db.executemany(
            f"REPLACE INTO assessment ({names}) VALUES ({marks})", [[*r.values()] for r in rows]
        )


def write_alerts(
    db: Database, assessments: Sequence[Assessment], live: Collection[str], claim: Claim
) -> None:
    """Make the stored alerts tell the story that the evidence now tells, deleting none."""
    stored: dict[tuple[str, str], list[sqlite3.Row]] = defaultdict(list)
    for row in db.execute(
        "SELECT id, sensor, kind, raised_ms, cleared_ms, text, imported FROM alert "
        f"WHERE NOT withdrawn AND sensor {AMONG} AND kind {AMONG} ORDER BY id",
        (json.dumps([each.sensor for each in assessments]), json.dumps(ALERT_KINDS)),
    ):
        stored[row["sensor"], row["kind"]].append(row)
    for each in assessments:
        inherited_ms = claim.inherited_ms[each.sensor]
        news_ms = inherited_ms * (each.sensor in claim.hushed) if each.sensor in live else NEVER_MS
        # What an older method has put on record stays as it is, and is not told a second time.
        own = [row for kind in ALERT_KINDS for row in stored.get((each.sensor, kind), ())]
        inherited = [row for row in own if row["raised_ms"] <= inherited_ms] if inherited_ms else []
        for kind in ALERT_KINDS:
            episodes = [episode for episode in each.alerts if episode.kind == kind]
            if episodes or (each.sensor, kind) in stored:
                rows = stored[each.sensor, kind]
                _reconcile(db, each, kind, episodes, rows, inherited, news_ms)
                # Nobody has seen these as live alerts, and what they rested on is gone.
                if gone := [r["id"] for r in rows if r["imported"] and r not in inherited]:
                    withdraw(db, gone, _WITHDRAWN)


def _reconcile(
    db: Database,
    assessment: Assessment,
    kind: str,
    episodes: list[Episode],
    rows: list[sqlite3.Row],
    inherited: list[sqlite3.Row],
    news_ms: int,
) -> None:
    """People are told of what happened after `news_ms`. `rows` keeps those that match nothing."""
    tag = assessment.sensor
    for episode in episodes:
        raised = Finding(tag, kind, True, episode.raised_ms, episode.text)
        if matches := [row for row in rows if _matches(row, episode)]:
            # The closest fit, so that a row withdrawn earlier does not take another's place.
            row = min(matches, key=lambda row: _misfit(row, episode))
            rows.remove(row)
            ended_ms = episode.cleared_ms
            if row in inherited:
                ended_ms = row["cleared_ms"] or ended_ms
                episode = Episode(kind, row["raised_ms"], ended_ms, row["text"])
            _amend(db, row, episode, imported=(ended_ms or 0) <= news_ms)
        elif episode.cleared_ms is None:
            record(db, [raised], imported=episode.raised_ms <= news_ms)
        elif not any(_matches(row, episode) for row in inherited):
            record_past(db, raised, episode.cleared_ms)
    if any(row["cleared_ms"] is None for row in rows):
        record(db, [Finding(tag, kind, False, assessment.now_ms, _WITHDRAWN)], imported=news_ms > 0)


def _matches(row: sqlite3.Row, episode: Episode) -> bool:
    """Whether a stored alert is this episode, perhaps as it looked before late data came."""
    if episode.cleared_ms is None:
        return row["cleared_ms"] is None
    row_end_ms = NEVER_MS if row["cleared_ms"] is None else row["cleared_ms"]
    return bool(row["raised_ms"] < episode.cleared_ms and episode.raised_ms < row_end_ms)


def _misfit(row: sqlite3.Row, episode: Episode) -> tuple[bool, bool, int]:
    """Least for a row that ends as the episode does, and next for one that is still open."""
    ends_apart = row["cleared_ms"] != episode.cleared_ms
    return ends_apart, row["cleared_ms"] is not None, abs(row["raised_ms"] - episode.raised_ms)


def _amend(db: Database, row: sqlite3.Row, episode: Episode, *, imported: bool) -> None:
    """Correct a stored alert. Its events, which are never changed, show what was known when."""
    wanted = episode.raised_ms, episode.cleared_ms, episode.text
    if wanted == (row["raised_ms"], row["cleared_ms"], row["text"]):
        return
    if row["cleared_ms"] is None and episode.cleared_ms is not None:
        cleared = Finding(row["sensor"], row["kind"], False, episode.cleared_ms)
        record(db, [cleared], imported=imported)
    db.execute(
        "UPDATE alert SET raised_ms = ?, cleared_ms = ?, text = ? WHERE id = ?",
        (*wanted, row["id"]),
    )


def _columns(assessment: Assessment) -> dict[str, object]:
    estimate, trend = assessment.estimate, assessment.trend
    rate, forecast = trend.rate or (None,) * 3, trend.forecast or (None,) * 3
    anchor = assessment.anchor or (None,) * 4
    smallest = filter(None, (reason.smallest_drift_kelvin for reason in assessment.reasons))
    measured = "at_celsius error_kelvin uncertainty_kelvin tolerance_kelvin tolerance_used"
    return {
        "sensor": assessment.sensor,
        "verdict": assessment.verdict,
        "evidence": estimate.evidence if estimate else "none",
        "evidence_ms": estimate and estimate.time_ms,
        **{name: estimate and getattr(estimate, name) for name in measured.split()},
        "drift_kelvin_per_year": rate[0],
        "drift_low_kelvin_per_year": rate[1],
        "drift_high_kelvin_per_year": rate[2],
        "pattern": trend.pattern,
        "cause": assessment.cause,
        "forecast_ms": forecast[0],
        "forecast_early_ms": forecast[1],
        "forecast_late_ms": forecast[2],
        "last_check_ms": assessment.last_check_ms,
        "next_check_days": assessment.next_check_days,
        "e1137": assessment.stability.get("e1137"),
        "e879_short": assessment.stability.get("e879-short"),
        "e879_long": assessment.stability.get("e879-long"),
        "summary": assessment.summary,
        **dict(
            zip(("anchor", "anchor_sensor", "anchor_ms", "anchor_lapses_ms"), anchor, strict=True)
        ),
        "onset_ms": assessment.onset_ms,
        "smallest_drift_kelvin": min(smallest, default=None),
        "verifies": json.dumps(assessment.verifies),
        "reasons": json.dumps(assessment.reasons, separators=(",", ":")),
    }
