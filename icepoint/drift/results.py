"""What an assessment finds."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from icepoint.readings import Finding

ALERT_KINDS = ("out-of-tolerance", "drift", "disagreement", "stability", "check-due")


@dataclass(frozen=True)
class Estimate:
    """What we report less the truth, and what that rests on."""

    evidence: str  # check, reference, fixed or peers
    time_ms: int
    at_celsius: float
    error_kelvin: float
    uncertainty_kelvin: float | None  # Expanded, k = 2.
    tolerance_kelvin: float | None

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


def episodes(findings: Iterable[Finding]) -> tuple[Episode, ...]:
    """Join one sensor's findings: an alert stands for as long as any evidence holds it up."""
    found: list[Episode] = []
    holders: Counter[str] = Counter()
    latest: dict[str, int] = {}
    for finding in sorted(findings, key=lambda each: (each.time_ms, not each.active)):
        kind = finding.kind
        holders[kind] += 1 if finding.active else -1
        if finding.active and holders[kind] == 1:
            latest[kind] = len(found)
            found.append(Episode(kind, finding.time_ms, None, finding.text))
        elif not holders[kind]:
            found[latest[kind]] = replace(found[latest[kind]], cleared_ms=finding.time_ms)
    return tuple(each for each in found if each.cleared_ms != each.raised_ms)
