"""Checks and certificates as one table of errors found and errors left."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from icepoint.curves import Curve
from icepoint.curves.bank import CurveBank
from icepoint.plant import VISIT_GAP_MS, Plant, Sensor
from icepoint.times import DAY_MS
from icepoint.verification import judge_check

NEAR_KELVIN = 10.0  # A check speaks for temperatures this close to its own.
# A certificate is dated by the day, so it comes into force before that day's as-found check.
CERTIFICATE_DAY_MS = DAY_MS

CHECKS = pl.Schema(
    {"sensor": pl.String(), "time_ms": pl.Int64()}
    | dict.fromkeys(("celsius", "ohms", "uncertainty_kelvin"), pl.Float64())
    | {"as_left": pl.Boolean()}
)
_SETTINGS = pl.Schema(
    {"sensor": pl.String()}
    | dict.fromkeys(("from_ms", "curve", "certified_ms", "installed_ms"), pl.Int64())
    | dict.fromkeys(("lead_ohms", "base_kelvin", "per_kelvin", "certified_kelvin"), pl.Float64())
    | dict.fromkeys(("usual_ohms", "usual_celsius"), pl.Float64())
)
_COLUMNS = (
    *("sensor", "evidence", "order_ms", "time_ms", "as_left", "celsius", "error_kelvin"),
    *("uncertainty_kelvin", "tolerance_kelvin", "verdict", "certified_ms", "installed_ms"),
    "row",  # Of a check, in the table that was given.
)
_LONG_AGO_MS = -(2**62)
_FROM_THE_SAME_BATH_MS = 30 * DAY_MS  # A certificate may follow its measurements by so long.


def usual_celsius(curve: Curve) -> float:
    """Where a probe is checked, unless there is a reason to go elsewhere."""
    return curve.nearest_celsius(25.0 if curve.is_thermistor else 0.0)


def read_findings(plant: Plant, checks: pl.DataFrame, *, recertified: bool = False) -> pl.DataFrame:
    """A row for each check and certificate, by sensor and in the order in which they happened.

    `order_ms` puts an as-found check before the certificate of its day, and it is then judged on
    the curve that was replaced. A certificate is as left, with no error at any temperature. With
    `recertified`, a new one also shows as found the error that the probe's last one had come to.
    """
    checked = set(checks["sensor"].unique())
    settings = _Settings(s for s in plant.sensors if s.calibrations or s.tag in checked)
    checks = checks.with_columns(evidence=pl.lit("check"), order_ms="time_ms")
    checks = settings.judge(_with_visits(checks.with_row_index("row")))
    checks = _before_certificates(settings, checks)
    rows = [checks, settings.certificates()]
    if recertified:
        rows.append(_unless_checked(settings.recertifications(), checks))
    return _with_visits(pl.concat(each.select(_COLUMNS) for each in rows))


def with_doubt(findings: pl.DataFrame, kelvin: Sequence[float]) -> pl.DataFrame:
    """Add to each check's uncertainty, by its `row`. A pass may be lost so, but no failure."""
    more = pl.col("row").replace_strict(dict(enumerate(kelvin)), default=0.0)
    doubt = pl.col("uncertainty_kelvin")
    doubt = pl.when(more > 0).then(doubt.fill_null(0.0) + more).otherwise(doubt)
    outside = pl.col("error_kelvin").abs() + doubt >= pl.col("tolerance_kelvin")
    lost = (more > 0) & outside & (pl.col("verdict") == "pass")
    return findings.with_columns(
        uncertainty_kelvin=doubt,
        verdict=pl.when(lost).then(pl.lit("indeterminate")).otherwise("verdict"),
    )


def _with_visits(rows: pl.DataFrame) -> pl.DataFrame:
    sensor, order_ms = pl.col("sensor"), pl.col("order_ms")
    begins = sensor.ne_missing(sensor.shift()) | (order_ms.diff() > VISIT_GAP_MS)
    if "installed_ms" in rows.columns:
        begins |= pl.col("installed_ms").diff() != 0
    rows = rows.sort("sensor", "order_ms", "as_left", "evidence", maintain_order=True)
    return rows.with_columns(visit=begins.cum_sum())


def _before_certificates(settings: "_Settings", checks: pl.DataFrame) -> pl.DataFrame:
    as_left, certified_ms = pl.col("as_left"), pl.col("certified_ms")
    same_day = checks.with_columns(
        adjusted=as_left.any().over("visit"), first_ms=pl.min("time_ms").over("sensor")
    ).filter(~as_left, pl.col("time_ms") - certified_ms < CERTIFICATE_DAY_MS)
    # On the day of a swap, a lone check that passes is of the new probe.
    is_swap = pl.col("installed_ms") == certified_ms
    same_day = same_day.filter(~is_swap | pl.col("adjusted") | (pl.col("verdict") == "fail"))
    earlier = same_day.with_columns(order_ms=certified_ms - 1)
    earlier = settings.judge(
        earlier.select("row", "adjusted", "first_ms", *CHECKS, "evidence", "order_ms")
    )
    # Nothing shows that a probe was in use before its first certificate and its first check.
    earlier = earlier.filter(
        certified_ms.is_not_null() | (pl.col("first_ms") <= pl.col("order_ms"))
    )
    moved, gone = earlier["row"].implode(), earlier.filter("adjusted")["row"].implode()
    checks = checks.filter(~pl.col("row").is_in(gone))
    checks = checks.with_columns(as_left=as_left | pl.col("row").is_in(moved))
    return pl.concat([earlier.select(_COLUMNS), checks.select(_COLUMNS)])


def _unless_checked(recertifications: pl.DataFrame, checks: pl.DataFrame) -> pl.DataFrame:
    found = checks.filter(~pl.col("as_left")).select("sensor", checked_ms="order_ms")
    joined = recertifications.sort("order_ms").join_asof(
        found.sort("checked_ms"),
        left_on="order_ms",
        right_on="checked_ms",
        by="sensor",
        tolerance=_FROM_THE_SAME_BATH_MS,
        check_sortedness=False,
    )
    return joined.filter(pl.col("checked_ms").is_null())


class _Settings:
    """Each sensor's curve, leads and probe, from each time at which one of them changed."""

    def __init__(self, sensors: Iterable[Sensor]) -> None:
        self.curves: list[Curve] = []
        self._places: dict[int, int] = {}
        self._usual: dict[int, tuple[float, float]] = {}
        rows = [row for sensor in sensors if not sensor.is_process for row in self._rows(sensor)]
        self.table = pl.DataFrame(rows, _SETTINGS, orient="row")
        self.bank = CurveBank(self.curves)

    def _rows(self, sensor: Sensor) -> list[tuple[object, ...]]:
        tolerance, nominal = sensor.tolerance, sensor.curve
        limits = (tolerance.base_kelvin, tolerance.per_kelvin) if tolerance else (None, None)
        if id(nominal) not in self._usual:
            celsius = usual_celsius(nominal)
            self._usual[id(nominal)] = nominal.to_ohms(celsius), celsius
        # A matched transmitter's old coefficients are not known to be the old certificate's.
        usual = (None, None) if sensor.matched else self._usual[id(nominal)]
        starts = {each.valid_from_ms for each in sensor.calibrations}
        rows: list[tuple[object, ...]] = []
        for time_ms in sorted({_LONG_AGO_MS, *starts, *(each[0] for each in sensor.rewirings)}):
            curve, calibration = sensor.curve_at(time_ms), sensor.calibration_at(time_ms)
            place = self._places.setdefault(id(curve), len(self.curves))
            if place == len(self.curves):
                self.curves.append(curve)
            since = calibration and calibration.valid_from_ms, sensor.installed_ms(time_ms)
            lead, doubt = (
                sensor.lead_ohms_at(time_ms),
                calibration and calibration.uncertainty_kelvin,
            )
            rows.append((sensor.tag, time_ms, place, *since, lead, *limits, doubt, *usual))
        return rows

    def judge(self, checks: pl.DataFrame) -> pl.DataFrame:
        """On the settings in force at `order_ms`. A check of an unlisted sensor is left out."""
        checks = checks.sort("order_ms", maintain_order=True).join_asof(
            self.table.sort("from_ms"),
            left_on="order_ms",
            right_on="from_ms",
            by="sensor",
            check_sortedness=False,
        )
        checks = checks.drop_nulls("curve")
        celsius = self._celsius(checks["curve"], checks["ohms"] - checks["lead_ohms"])
        return _with_verdicts(checks.with_columns(error_kelvin=celsius - pl.col("celsius")))

    def certificates(self) -> pl.DataFrame:
        return self.table.filter(pl.col("certified_ms") == pl.col("from_ms")).with_columns(
            evidence=pl.lit("certificate"),
            order_ms="from_ms",
            time_ms="from_ms",
            as_left=True,
            row=pl.lit(None, pl.UInt32),
            celsius=pl.lit(None, pl.Float64),
            error_kelvin=0.0,
            uncertainty_kelvin="certified_kelvin",
            tolerance_kelvin=pl.lit(None, pl.Float64),
            verdict=pl.lit("pass"),
        )

    def recertifications(self) -> pl.DataFrame:
        """What the old certificate makes of the probe as the new one describes it."""
        before = pl.col("sensor", "curve", "certified_ms", "installed_ms").shift()
        rows = self.table.with_columns(before.name.prefix("old_")).filter(
            pl.col("certified_ms") == pl.col("from_ms"),
            pl.col("old_sensor") == pl.col("sensor"),
            pl.col("old_installed_ms") == pl.col("installed_ms"),
            pl.col("old_certified_ms").is_not_null(),
            pl.col("usual_ohms").is_not_null(),
        )
        old, new = (
            self._celsius(rows[name], rows["usual_ohms"]) for name in ("old_curve", "curve")
        )
        rows = rows.with_columns(
            evidence=pl.lit("certificate"),
            order_ms=pl.col("from_ms") - 1,
            time_ms="from_ms",
            as_left=False,
            row=pl.lit(None, pl.UInt32),
            celsius="usual_celsius",
            error_kelvin=old - new,
            uncertainty_kelvin="certified_kelvin",
            certified_ms="old_certified_ms",
        )
        return _with_verdicts(rows)

    def _celsius(self, curves: pl.Series, ohms: pl.Series) -> pl.Series:
        places, values = curves.to_numpy(), ohms.to_numpy()
        celsius = self.bank.to_celsius(places, values)
        for row in np.flatnonzero(np.isnan(celsius)):  # Beyond the end of its curve.
            celsius[row] = self.curves[places[row]].error_kelvin(0.0, values[row])
        return pl.Series(celsius)


def _with_verdicts(rows: pl.DataFrame) -> pl.DataFrame:
    tolerance = pl.col("base_kelvin") + pl.col("per_kelvin") * pl.col("celsius").abs()
    rows = rows.with_columns(tolerance_kelvin=tolerance)
    figures = (rows[f"{name}_kelvin"].to_list() for name in ("error", "tolerance", "uncertainty"))
    verdicts = [verdict for verdict, _ in map(judge_check, *figures)]
    return rows.with_columns(verdict=pl.Series(verdicts, dtype=pl.String))
