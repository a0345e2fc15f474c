"""What an assessment finds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from icepoint.readings import Finding

ALERT_KINDS = ("out-of-tolerance", "drift", "disagreement", "stability", "check-due")

# A sensor's day, by its best evidence in service, as that day's end knew it. The fields are those
# of `Band`, for the band nearest its tolerance.
DAILY_ERRORS = pl.Schema(
    {"sensor": pl.String(), "day_ms": pl.Int64()}
    | dict.fromkeys(("error_kelvin", "uncertainty_kelvin", "tolerance_kelvin"), pl.Float64())
    | dict.fromkeys(("at_celsius", "raw_kelvin", "change_kelvin"), pl.Float64())
    | {"anchored": pl.Boolean()}
)


@dataclass(frozen=True)
class Estimate:
    """What we report less the truth, and what that rests on."""

    evidence: str  # check, reference, fixed, peers, plateau or machine
    time_ms: int
    at_celsius: float
    error_kelvin: float
    uncertainty_kelvin: float | None  # Expanded, k = 2.
    tolerance_kelvin: float | None
    group: str = ""

    @property
    def tolerance_used(self) -> float | None:
        return abs(self.error_kelvin) / self.tolerance_kelvin if self.tolerance_kelvin else None


class Rate(NamedTuple):
    """A drift rate and its 90 % interval."""

    kelvin_per_year: float
    low_kelvin_per_year: float
    high_kelvin_per_year: float


class Forecast(NamedTuple):
    """When a sensor will leave tolerance, and the 90 % interval of that time."""

    time_ms: int
    early_ms: int
    late_ms: int


@dataclass(frozen=True)
class Trend:
    """How an error has moved. Only a ramp has a forecast, and a step has no rate."""

    rate: Rate | None = None
    pattern: str | None = None  # ramp or step
    onset_ms: int | None = None
    forecast: Forecast | None = None


class Anchor(NamedTuple):
    """What ties a sensor's error to the truth, and until when."""

    kind: str  # check, certificate, reference or fixed
    sensor: str  # The one checked or certified, or the reference.
    time_ms: int
    lapses_ms: int


class Band(NamedTuple):
    """A sensor at one temperature at which the process dwells, when it was last there."""

    at_celsius: float
    time_ms: int
    raw_kelvin: float  # Its reading less the standard.
    change_kelvin: float  # Of that since the baseline, less the gradient.
    error_kelvin: float
    uncertainty_kelvin: float  # Expanded, k = 2.
    tolerance_kelvin: float | None


class Reason(NamedTuple):
    """What one comparison shows of a sensor."""

    evidence: str
    group: str
    others: tuple[str, ...]
    bands: tuple[Band, ...]
    hours_from_ms: int
    hours: dict[str, int]  # Those read since then, by what became of them.
    smallest_drift_kelvin: float | None  # That would raise an alert.


@dataclass(frozen=True)
class Episode:
    """One alert, from its raising to its clearing."""

    kind: str
    raised_ms: int
    cleared_ms: int | None
    text: str


@dataclass(frozen=True)
class Assessment:
    """A sensor's verdict at `now_ms`, the latest reading or check of it or its companions."""

    sensor: str
    now_ms: int
    verdict: str  # unverified, in-tolerance, drifting or out-of-tolerance
    summary: str
    estimate: Estimate | None
    trend: Trend
    cause: str | None  # offset or slope
    last_check_ms: int | None
    next_check_days: float | None
    stability: dict[str, str]  # The verdict of each criterion that applies.
    alerts: tuple[Episode, ...]
    anchor: Anchor | None = None  # The one that lapses last, though it may have lapsed.
    verifies: tuple[str, ...] = ()  # The others that a check of this sensor would verify.
    onset_ms: int | None = None  # When it was last seen where it began, if it has left there.
    reasons: tuple[Reason, ...] = ()


def episodes(findings: Iterable[Finding]) -> tuple[Episode, ...]:
    """Join one sensor's findings: an alert stands for as long as any evidence holds it up."""
    found: list[Episode] = []
    holders: dict[str, int] = {}
    latest: dict[str, int] = {}
    for finding in sorted(findings, key=lambda each: (each.time_ms, not each.active)):
        kind = finding.kind
        holders[kind] = holders.get(kind, 0) + (1 if finding.active else -1)
        if finding.active and holders[kind] == 1:
            latest[kind] = len(found)
            found.append(Episode(kind, finding.time_ms, None, finding.text))
        elif not holders[kind]:
            found[latest[kind]] = replace(found[latest[kind]], cleared_ms=finding.time_ms)
    return tuple(each for each in found if each.cleared_ms != each.raised_ms)
