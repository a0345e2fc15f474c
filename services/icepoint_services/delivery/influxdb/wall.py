"""What the overview and the rules read. It is worked out here, so that their queries stay cheap."""

from typing import NamedTuple

import polars as pl

from icepoint import series
from icepoint.alerts import ALARMS, KINDS, NODE_PREFIX, SERVICE, SEVERITIES, SEVERITY, kind_name
from icepoint_services.delivery.influxdb.points import NO_AREA, node_members
from icepoint_services.delivery.influxdb.standing import Points, points_of
from icepoint_services.monitoring.alerts.subjects import members
from icepoint_services.storage.alerts.queries import SUPPRESSED, Alert

_ALERTS = pl.Schema(
    dict.fromkeys(("id", "raised_ms"), pl.Int64())
    | dict.fromkeys(("sensor", "kind", "text", "state"), pl.String())
)
_RULES = {name: kind.rule for name, kind in KINDS.items()}
_WORDS = {name: kind_name(name) for name in KINDS}
_LEVELS = {name: SEVERITIES.index(severity) for name, severity in SEVERITY.items()}
_AREA_STEP_MS = 30_000
_SENTENCE_CHARS = 1000
_PLACE = pl.int_range(1, pl.len() + 1).over("area")
PLACE_TAGS = ("instance", "area", "place")
_SENSOR_FIELDS = (
    *("sensor", "description", "celsius", "reading_ms", "health", "verdict", "alerts"),
    *("tolerance_used", "concern", "written_ms"),
)
_FAULTS = rf"\b({'|'.join(ALARMS['alarm_fault'])})\b"
_COUNTS = {
    "sensors": pl.len(),
    "limit": pl.col("alerts").str.contains(r"\b(high|low)\b").sum(),
    "out_of_tolerance": pl.col("verdict").eq("out-of-tolerance").sum(),
    "faulty": pl.col("is_faulty").sum(),
    "drifting": pl.col("verdict").eq("drifting").sum(),
    "unverified": pl.col("verdict").eq("unverified").sum(),
}


class Wall(NamedTuple):
    areas: pl.DataFrame
    worst: Points
    alerts: Points
    members: bytes
    unread: int  # Sensors that have never had a reading.


def summarise(
    instance: str, shown: pl.DataFrame, alerts: list[Alert], sentences: dict[str, str]
) -> Wall:
    """`shown` is from `points.as_shown`. `sentences` is kept up: each open alert's first text."""
    pairs = members(shown, (each.sensor for each in alerts))
    pairs = pairs.join(shown.select("sensor", "area", "out_of_service"), on="sensor")
    # The service's own alerts have no area. Its name stands there, to say which instance it is.
    area = pl.when(pl.col("sensor") == SERVICE).then(pl.lit(instance)).otherwise("area")
    placed = _placed(shown, pairs, alerts, sentences)
    placed = placed.with_columns(instance=pl.lit(instance), area=area)
    shown = shown.with_columns(instance=pl.lit(instance), written_ms="time_ms")
    places = places_for(shown["area"].n_unique())
    worst = first_places(
        shown.select("instance", "area", *_SENSOR_FIELDS).sort("concern", descending=True),
        places // 2,
    )
    alarm_tags = ("instance", "sensor", "area", "kind", "rule", "severity", "sentence")
    alarm_fields = ("sounding", "rank", "state", "raised_ms", "text")
    listed = ("sensor", "kind", "severity", "rank", "state", "raised_ms", "text")
    return Wall(
        _areas(shown, placed),
        points_of(series.TOP_SENSOR, worst, PLACE_TAGS, _SENSOR_FIELDS),
        points_of(series.ALARM, placed, alarm_tags, alarm_fields)
        | points_of(series.TOP_ALERT, _top_alerts(placed, places), PLACE_TAGS, listed),
        node_members(
            pairs.join(shown.select("sensor", "time_ms"), on="sensor").sort("subject", "sensor")
        ),
        shown["reading_ms"].null_count(),
    )


def area_points(areas: pl.DataFrame, is_watching: bool, now_ms: int) -> Points:
    # The ledger writes only what differs, and each point is one more for every query to read.
    written_ms = now_ms // _AREA_STEP_MS * _AREA_STEP_MS
    areas = areas.with_columns(watched=pl.col("sensors") * is_watching, written_ms=written_ms)
    if not is_watching:
        areas = areas.with_columns(
            pl.lit(None, pl.Float64).alias("min_celsius"),
            pl.lit(None, pl.Float64).alias("max_celsius"),
            state=series.STATE_CODES["not-watched"],
            headline=pl.lit("not-watched: NOT WATCHED"),
        )
    tags = ("instance", "area")
    return points_of(series.AREA, areas, tags, [c for c in areas.columns if c not in tags])


def places_for(areas: int) -> int:
    """How long each area's list is: a few hundred rows in all, however many sensors there are."""
    return min(max(200 // max(areas, 1), 10), 100)


def first_places(ordered: pl.DataFrame, places: int) -> pl.DataFrame:
    """The first rows of each area."""
    return with_places(ordered.filter(places >= _PLACE))


def with_places(ordered: pl.DataFrame) -> pl.DataFrame:
    """Numbered within each area. The place is a tag, so their series are few and are reused."""
    return ordered.with_columns(place=_PLACE.cast(pl.String))


def _placed(
    shown: pl.DataFrame, pairs: pl.DataFrame, alerts: list[Alert], sentences: dict[str, str]
) -> pl.DataFrame:
    """Each open alert in each area that it concerns, worst first."""
    texts = {f"{each.id} {each.sensor}": each.text[:_SENTENCE_CHARS].strip() for each in alerts}
    first = {key: sentences.get(key, text) for key, text in texts.items()}
    sentences.clear()
    sentences.update(first)
    frame = pl.DataFrame({name: [getattr(a, name) for a in alerts] for name in _ALERTS}, _ALERTS)
    frame = frame.with_columns(sentence=pl.Series(list(first.values()), dtype=pl.String))
    subjects = pl.concat(
        [
            shown.select("sensor", "area", "out_of_service"),
            pairs.group_by(pl.col("subject").alias("sensor"), "area").agg(
                pl.col("out_of_service").all()
            ),
        ]
    )
    kind, state = pl.col("kind"), pl.col("state")
    frame = frame.join(subjects, on="sensor", how="left").with_columns(
        pl.col("area").fill_null(NO_AREA),
        state=pl.when("out_of_service").then(pl.lit("out-of-service")).otherwise(state),
        rule=kind.replace_strict(_RULES, default="", return_dtype=pl.String),
        severity=kind.replace_strict(SEVERITY, default="info", return_dtype=pl.String),
        level=kind.replace_strict(_LEVELS, default=0, return_dtype=pl.Int64),
    )
    sounding = ~state.is_in(SUPPRESSED)
    # The newest leads among equals.
    rank = 100 * sounding + 10 * pl.col("level") + (state == "active") + pl.col("raised_ms") / 1e13
    frame = frame.with_columns(sounding=sounding, rank=rank)
    return frame.sort("rank", "id", descending=True)


def _top_alerts(placed: pl.DataFrame, places: int) -> pl.DataFrame:
    """A list that is cut short says so in its last place."""
    top = first_places(placed.with_columns(more=pl.len().over("area") - places), places)
    is_cut = (pl.col("place") == str(places)) & (pl.col("more") > 0)
    note = pl.format("{} (And {} more in this area: see `icepoint alerts`.)", "text", "more")
    rank = pl.col("rank") - 1e-12 * pl.col("place").cast(pl.Int64)  # Grafana must meet no tie.
    return top.with_columns(text=pl.when(is_cut).then(note).otherwise("text"), rank=rank)


def _areas(shown: pl.DataFrame, placed: pl.DataFrame) -> pl.DataFrame:
    is_faulty = pl.col("health").eq("failure") | pl.col("alerts").str.contains(_FAULTS)
    # A dead probe's last temperature is no temperature, and one in a bath is not the process's.
    celsius = pl.col("celsius").filter(
        ~pl.col("health").is_in(["failure", "function-check", "unknown"])
    )
    areas = (
        shown.with_columns(is_faulty=is_faulty)
        .group_by("instance", "area")
        .agg(
            **_COUNTS,
            min_celsius=celsius.min(),
            max_celsius=celsius.max(),
            is_unheard=pl.col("reading_ms").is_null().all(),
        )
    )
    loud = placed.filter("sounding", pl.col("level") > 0)
    # The silence of a whole plant is the service's alert, and concerns every area.
    of_sensors = pl.col("kind").is_in([name for name, kind in KINDS.items() if not kind.of_service])
    everywhere = loud.filter(pl.col("sensor") == SERVICE, of_sensors).drop("area")
    everywhere = everywhere.join(areas.select("area"), how="cross").with_columns(
        sensor=pl.lit("plant")
    )
    loud = pl.concat([loud.filter(pl.col("sensor") != SERVICE), everywhere], how="diagonal")
    subject, words = pl.col("sensor").str.strip_prefix(NODE_PREFIX), pl.col("kind").replace(_WORDS)
    more = pl.when(pl.len() > 1).then(pl.format(" +{}", pl.len() - 1)).otherwise(pl.lit(""))
    worst = (
        loud.sort("rank", descending=True)
        .with_columns(headline=pl.format("{}: {} {}", "severity", subject, words))
        .group_by("area")
        .agg(state=pl.col("level").first(), headline=pl.col("headline").first() + more)
    )
    is_unheard = pl.col("is_unheard")
    calm = (
        pl.when(is_unheard)
        .then(pl.lit("warning: No reading yet"))
        .otherwise(pl.lit("normal: Normal"))
    )
    return (
        areas.join(worst, on="area", how="left")
        .with_columns(
            pl.col("state").fill_null(is_unheard.cast(pl.Int64)), pl.col("headline").fill_null(calm)
        )
        .drop("is_unheard")
    )
