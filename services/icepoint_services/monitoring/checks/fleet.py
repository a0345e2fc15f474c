"""The fleet's review, like with like."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

from icepoint.errors import InputError
from icepoint.plant import Sensor
from icepoint.review.findings import read_findings
from icepoint.review.fleet import summarise_fleet
from icepoint.times import MAX_AHEAD_MS
from icepoint_services.config.clock import now_ms
from icepoint_services.plant.site import Site
from icepoint_services.storage.assessment.outputs import read_criteria
from icepoint_services.storage.reviews import read_check_columns

SETS: dict[str, Callable[[Sensor], str]] = {
    "model": lambda sensor: sensor.model,
    "area": lambda sensor: sensor.area,
    "curve": lambda sensor: sensor.curve.text,
}
_RESULTS = ("pass", "fail", "incomplete")


def review_fleet(
    site: Site, by: str = "model", from_ms: int | None = None, to_ms: int | None = None
) -> list[dict[str, Any]]:
    """In the form of `fleet --json`."""
    if by not in SETS:
        raise InputError(f"The fleet is compared by model, area or curve, and not by {by!r}.")
    from_ms, to_ms = from_ms or 0, now_ms() + MAX_AHEAD_MS if to_ms is None else to_ms
    if from_ms >= to_ms:
        raise InputError("The period is empty. Give a start that is before both its end and now.")
    names = {each.tag: SETS[by](each) for each in site.plant.sensors if not each.is_process}
    findings = read_findings(site.plant, read_check_columns(site.db), recertified=True)
    stability = _stability(site, names)
    return [
        each | {"stability": stability[each["name"]]}
        for each in summarise_fleet(findings, names, from_ms, to_ms)
    ]


def _stability(site: Site, names: dict[str, str]) -> dict[str, dict[str, dict[str, int]]]:
    """How many of each set have each of today's results, by each criterion that applies."""
    found: dict[str, dict[str, dict[str, int]]] = defaultdict(dict)
    counts = Counter((names[tag], *rest) for tag, *rest in read_criteria(site.db) if tag in names)
    for name, criterion, _ in sorted(counts):
        found[name][criterion] = {each: counts[name, criterion, each] for each in _RESULTS}
    return found
