"""The plant now: one row for every registered sensor, heard from or not."""

from contextlib import closing
from typing import Any

import polars as pl

from icepoint.alerts import ALARMS, KINDS, NODE_PREFIX, SERVICE
from icepoint.readings import QUALITY_TEXTS, SIGNAL_BITS, Signal
from icepoint.rollups import MICRO
from icepoint.series import HEALTH_CODES, VERDICT_CODES
from icepoint.times import SECOND_MS
from icepoint_ingest.journal import Journal
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.alerts.subjects import DEVICE_SUBJECT, NODE_SUBJECT
from icepoint_services.plant.site import Site
from icepoint_services.plant.table import plant_table
from icepoint_services.storage import captures
from icepoint_services.storage.alerts.queries import SUPPRESSED, Choice, out_of_service
from icepoint_services.storage.assessment.outputs import read_assessments
from icepoint_services.storage.database import POSITION
from icepoint_services.storage.latest import read_latest

_ALERTS = pl.Schema({"sensor": pl.String(), "kind": pl.String(), "state": pl.String()})
_NO_EVIDENCE = "Unverified: there is no check, reference or peer to compare it with yet."
_SIGNAL = "A process signal: it is stored and drawn, and never judged."


def read_status(site: Site) -> pl.DataFrame:
    """Worst first. Times are in columns named `*_ms`; `alerts` lists the open kinds."""
    return worst_first(read_listed_status(site))


def worst_first(status: pl.DataFrame, offset: int = 0, limit: int | None = None) -> pl.DataFrame:
    # A failed probe and one out of tolerance both give a number that cannot be trusted.
    concern = pl.max_horizontal("health_code", pl.col("alarm_limit") * HEALTH_CODES["failure"])
    order = pl.arg_sort_by(
        [concern, "verdict_code", "tolerance_used", "sensor"],
        descending=[True, True, True, False],
        nulls_last=True,
    )
    return status[status.select(order.slice(offset, limit)).to_series()]


def read_listed_status(site: Site) -> pl.DataFrame:
    """The same in the order of the instrument list, which spares a large plant the sorting."""
    now = now_ms()
    with site.db.transaction(write=False):
        latest = read_latest(site.history)
        assessed = read_assessments(site.db, site.plant)
        found = [(each.sensor, each.kind, each.state) for each in Choice().read(site.db)]
        removed = out_of_service(site.db)
        checking = [each.sensor for each in captures.unreleased(site.db, now)]
    alerts = pl.DataFrame(found, _ALERTS, orient="row")
    status = plant_table(site.plant)
    for known in (latest, assessed):
        status = status.hstack(_beside(status, known))
    status = status.with_columns(
        out_of_service=pl.col("sensor").is_in(removed),
        under_check=pl.col("sensor").is_in(checking),
    )
    status = status.hstack(_beside(status, _alerts_by_sensor(status, alerts)))
    is_signal = pl.col("input") == "process"
    deaf = not alerts.filter(sensor=SERVICE, kind="broker").is_empty()
    status = status.with_columns(
        pl.col("alerts").fill_null(pl.lit([], pl.List(pl.String))),
        pl.when(~is_signal).then(pl.col("verdict").fill_null("unverified")),
        pl.col("evidence").fill_null("none"),
        summary=pl.when(is_signal)
        .then(pl.lit(_SIGNAL))
        .otherwise(pl.col("summary").fill_null(_NO_EVIDENCE)),
        celsius=(pl.col("microcelsius") / MICRO).round(6),
        quality=pl.col("quality").replace_strict(QUALITY_TEXTS, return_dtype=pl.String),
        age_s=(now - pl.col("time_ms")) / SECOND_MS,
        evidence_age_s=(now - pl.col("evidence_ms")) / SECOND_MS,
        health=_health(deaf),
        **{name: pl.col(f"is {name}").fill_null(False) for name in ALARMS},
    )
    return status.with_columns(
        verdict_code=pl.col("verdict").replace_strict(VERDICT_CODES, return_dtype=pl.Int64),
        health_code=pl.col("health").replace_strict(HEALTH_CODES, return_dtype=pl.Int64),
    ).drop("microcelsius", "interval_ms", "^is .*$")


def _beside(status: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """Each sensor's row of `known`, or nulls. A join would copy the status's own columns too."""
    if known["sensor"].equals(status["sensor"]):
        return known.drop("sensor")
    places = known.select("sensor").with_row_index()
    rows = status.select("sensor").join(places, on="sensor", how="left", maintain_order="left")
    return known.drop("sensor").select(pl.all().gather(rows["index"]))


def status_objects(status: pl.DataFrame) -> list[dict[str, Any]]:
    """Rows of `read_status` for JSON: each `x_ms` becomes `x_at`, in ISO 8601."""
    times = {
        "time" if name == "time_ms" else name.removesuffix("_ms") + "_at": pl.from_epoch(
            name, "ms"
        ).dt.to_string("%Y-%m-%dT%H:%M:%S%.3fZ")
        for name in status.columns
        if name.endswith("_ms")
    }
    return status.with_columns(**times).drop(r"^.*_ms$").to_dicts()


def read_counts(site: Site) -> dict[str, int]:
    """The fates of all readings so far, and what is still on its way."""
    with site.db.transaction(write=False):
        names = ("stored", "duplicate", "set_aside", "withdrawn", "discarded", "missed_messages")
        counts = {name: site.db.counter(name) for name in names}
        counts["influxdb_pending"] = site.history.unsent_rows() if site.config.influxdb.url else 0
        counts["influxdb_rejected"] = site.db.counter("influxdb_rejected")
    with closing(Journal(site.data_dir)) as journal:
        counts["journal_pending"] = journal.pending(site.db.counter(POSITION))
    return counts


def _alerts_by_sensor(status: pl.DataFrame, alerts: pl.DataFrame) -> pl.DataFrame:
    """A sensor has its own alerts, its node's, and the silence of the whole plant."""
    own = [name for name, kind in KINDS.items() if not kind.of_service]
    alerts = alerts.filter(pl.col("kind").is_in(own)).rename({"sensor": "subject"})
    subjects = [pl.col("sensor"), pl.lit(SERVICE)]
    if alerts["subject"].str.starts_with(NODE_PREFIX).any():
        subjects += DEVICE_SUBJECT, NODE_SUBJECT
    matches = pl.concat(
        status.select("sensor", "out_of_service", subject=subject).join(alerts, on="subject")
        for subject in subjects
    )
    sounds = ~pl.col("state").is_in(SUPPRESSED) & ~pl.col("out_of_service")
    kind = pl.col("kind")
    flags = {f"is {name}": kind.is_in(kinds) & sounds for name, kinds in ALARMS.items()}
    for health in HEALTH_CODES:
        flags[f"is {health}"] = kind.is_in([n for n, k in KINDS.items() if k.health == health])
    matches = matches.select("sensor", "kind", **flags)
    return matches.group_by("sensor").agg(pl.col(list(flags)).any(), alerts=kind.unique().sort())


def _alerted(health: str) -> pl.Expr:
    return pl.col(f"is {health}").fill_null(False)


def _health(deaf: bool) -> pl.Expr:
    signal = pl.col("quality") & SIGNAL_BITS
    broken = signal.is_in([Signal.OPEN.value, Signal.SHORT.value, Signal.DEVICE_FAULT.value])
    return (
        pl.when(pl.col("under_check") | pl.col("out_of_service"))
        .then(pl.lit("function-check"))
        .when(broken | _alerted("failure"))
        .then(pl.lit("failure"))
        .when((signal == Signal.OUT_OF_RANGE.value) | _alerted("out-of-specification"))
        .then(pl.lit("out-of-specification"))
        .when(_alerted("maintenance-required"))
        .then(pl.lit("maintenance-required"))
        .when(pl.col("time_ms").is_null() | deaf)
        .then(pl.lit("unknown"))
        .otherwise(pl.lit("good"))
    )
