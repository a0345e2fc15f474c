"""Which probes to check next, and why."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import polars as pl

from icepoint.plant import Plant, Sensor
from icepoint.review.findings import usual_celsius
from icepoint.times import DAY_MS, YEAR_MS, format_duration, format_time

# Of those that are due already, the most urgent first.
KINDS = (
    *("out-of-tolerance", "disagreement", "forecast", "indeterminate"),
    *("overdue", "certificate", "no-anchor", "unverified", "never-read"),
)
# A check needs some days of comparisons before it verifies others, or moves a forecast.
SETTLES_MS = 14 * DAY_MS
_WATCH_MS = 90 * DAY_MS  # Between checks of a probe that has moved, and has no forecast.


class Standing(NamedTuple):
    """What a sensor's assessment says."""

    verdict: str = "unverified"
    evidence: str = "none"
    at_celsius: float | None = None
    error_kelvin: float | None = None
    forecast_ms: int | None = None
    forecast_early_ms: int | None = None
    anchor: str | None = None
    anchor_lapses_ms: int | None = None
    first_ms: int | None = None  # Its first reading.
    verifies: Sequence[str] = ()
    alerts: Mapping[str, int] = {}  # When each open kind was raised.


NOTHING = Standing()  # Of a sensor of which nothing is known.


class Item(NamedTuple):
    sensor: str
    due_ms: int
    kind: str
    reason: str
    celsius: float  # Where to check it.
    as_left: bool = False
    verifies: Sequence[str] = ()


class _Record(NamedTuple):
    decided_ms: int | None = None  # Its last certificate, or check that could decide.
    evidence: str = ""  # Which of the two that is.
    unsure_ms: int | None = None  # Its last check that could not.
    celsius: float | None = None  # Of its last check.
    checked_ms: int | None = None  # Its last check that could decide.


def plan_checks(
    plant: Plant,
    findings: pl.DataFrame,
    standings: Mapping[str, Standing],
    now_ms: int,
    within_ms: int,
) -> list[Item]:
    """What is due up to `within_ms` from now, most urgent first, with one item for a sensor."""
    plan = _Plan(plant, _records(findings, now_ms), standings, now_ms, now_ms + within_ms)
    for sensor in plan.sensors:
        for item in plan.own_reasons(sensor):
            plan.add(item)
    plan.settle_disagreements()
    plan.anchor_the_rest()
    return sorted(plan.items.values(), key=plan.urgency)


def _records(findings: pl.DataFrame, now_ms: int) -> dict[str, _Record]:
    unsure = pl.col("verdict").eq_missing("indeterminate")
    known = findings.filter((pl.col("evidence") == "check") | (pl.col("time_ms") <= now_ms))
    last = known.group_by("sensor").agg(
        pl.col("time_ms").filter(~unsure).max(),
        pl.col("evidence").filter(~unsure).last(),
        pl.col("time_ms").filter(unsure).max().alias("unsure_ms"),
        pl.col("celsius").drop_nulls().last(),
        pl.col("time_ms").filter(~unsure, pl.col("evidence") == "check").max().alias("checked_ms"),
    )
    return {row[0]: _Record(*row[1:]) for row in last.rows()}


def _uncertified_ms(sensor: Sensor, now_ms: int) -> int | None:
    """The next expiry, or the one that stands, which no later certificate follows in time."""
    starts_ms = [each.valid_from_ms for each in sensor.calibrations[1:]]
    for each, next_ms in zip_longest(sensor.calibrations, starts_ms):
        # A certificate holds through its last day.
        if each.valid_to_ms and (not next_ms or next_ms > max(now_ms, each.valid_to_ms + DAY_MS)):
            return int(each.valid_to_ms)
    return None


def _day(time_ms: int) -> str:
    return format_time(time_ms)[:10]


class _Plan:
    def __init__(
        self,
        plant: Plant,
        records: Mapping[str, _Record],
        standings: Mapping[str, Standing],
        now_ms: int,
        until_ms: int,
    ) -> None:
        self.plant, self.now_ms, self.until_ms = plant, now_ms, until_ms
        self.sensors = [each for each in plant.sensors if not each.is_process]
        blank = _Record()
        self.records = defaultdict(lambda: blank, records)
        self.standings = defaultdict(lambda: NOTHING, standings)
        self.items: dict[str, Item] = {}

    def urgency(self, item: Item) -> tuple[int, int, int]:
        rank = KINDS.index(item.kind) if item.due_ms <= self.now_ms else len(KINDS)
        return rank, item.due_ms, self.plant.index[item.sensor]

    def add(self, item: Item) -> None:
        """A sensor's most urgent reason leads, and the others follow it."""
        if other := self.items.get(item.sensor):
            first, second = sorted((other, item), key=self.urgency)
            item = first._replace(reason=f"{first.reason} {second.reason}")
        self.items[item.sensor] = item

    def item(self, tag: str, due_ms: int, kind: str, reason: str) -> Item:
        standing, celsius = self.standings[tag], self.records[tag].celsius
        # An error in the slope would hide at the ice point.
        if kind in KINDS[:3] and standing.at_celsius is not None:
            celsius = standing.at_celsius
        if celsius is None:
            celsius = usual_celsius(self.plant[tag].curve)
        return Item(tag, due_ms, kind, reason, float(round(celsius)), False, standing.verifies)

    def own_reasons(self, sensor: Sensor) -> Iterator[Item]:
        """Those that no other probe's check can answer."""
        tag, standing, record = sensor.tag, self.standings[sensor.tag], self.records[sensor.tag]
        if standing.verdict == "out-of-tolerance":
            yield self._out_of_tolerance(tag)
        elif standing.verdict == "drifting" or standing.forecast_early_ms:
            item = self._forecast(tag)
            if standing.verdict == "drifting" or item.due_ms <= self.until_ms:
                yield item
        unsure_ms = record.unsure_ms or 0
        if unsure_ms > (record.decided_ms or 0) and standing.verdict != "in-tolerance":
            reason = f"The check of {_day(unsure_ms)} was indeterminate: use a better reference."
            yield self.item(tag, unsure_ms, "indeterminate", reason)
        since_ms = record.decided_ms or standing.first_ms
        if sensor.check_every_ms and since_ms and since_ms + sensor.check_every_ms <= self.until_ms:
            due_ms, since = since_ms + sensor.check_every_ms, record.evidence or "first reading"
            reason = (
                f"{'It is overdue' if due_ms <= self.now_ms else 'Its turn is near'}: its "
                f"interval is {format_duration(sensor.check_every_ms)}, from the {since} of "
                f"{_day(since_ms)}."
            )
            yield self.item(tag, due_ms, "overdue", reason)
        expires_ms = _uncertified_ms(sensor, self.now_ms) if sensor.calibrations else None
        if expires_ms and expires_ms <= self.until_ms:
            expires = "expired" if expires_ms <= self.now_ms else "expires"
            reason = f"Its certificate {expires} on {_day(expires_ms)}: have it calibrated."
            yield self.item(tag, expires_ms, "certificate", reason)
        if standing.first_ms is None and record.checked_ms is None:
            reason = "It has never been read, and no check verifies it: see that it is connected."
            yield self.item(tag, self.now_ms, "never-read", reason)

    def _out_of_tolerance(self, tag: str) -> Item:
        standing = self.standings[tag]
        due_ms = standing.alerts.get("out-of-tolerance", self.now_ms)
        if standing.evidence == "check" or (self.records[tag].decided_ms or 0) >= due_ms:
            reason = (
                "It is out of tolerance: adjust, recertify or replace it, and check it as left."
            )
            item = self.item(tag, due_ms, "out-of-tolerance", reason)
            return item._replace(as_left=standing.evidence == "check")
        reason = (
            f"It is out of tolerance in service, by {standing.error_kelvin:+.3f} K: confirm it."
        )
        return self.item(tag, due_ms, "out-of-tolerance", reason)

    def _forecast(self, tag: str) -> Item:
        standing, checked_ms = self.standings[tag], self.records[tag].decided_ms or 0
        if standing.forecast_ms and (early_ms := standing.forecast_early_ms):
            reason = (
                f"It is forecast to leave tolerance on {_day(standing.forecast_ms)}, and perhaps "
                f"by {_day(early_ms)}."
            )
            return self.item(tag, max(early_ms, checked_ms + SETTLES_MS), "forecast", reason)
        raised_ms = standing.alerts.get("drift", self.now_ms)
        due_ms = raised_ms if checked_ms < raised_ms else checked_ms + _WATCH_MS
        reason = "It is drifting, and no forecast says for how long it will stay in tolerance."
        return self.item(tag, due_ms, "forecast", reason)

    def settle_disagreements(self) -> None:
        """One check tells who moved. If it does not, the turn comes to the next."""
        raised = {
            each.tag: raised_ms
            for each in self.sensors
            if (raised_ms := self.standings[each.tag].alerts.get("disagreement"))
        }
        companions = _companions(self.plant, set(raised))
        settled: set[str] = set()
        for tag in sorted(raised, key=lambda tag: (tag not in self.items, *self._turn(tag))):
            if tag not in settled:
                others = sorted(companions[tag] - {tag})
                settled.update(others)
                reason = (
                    f"It is in disagreement with {_some(others) or 'its group'}: one check would "
                    "settle who moved."
                )
                checked_ms = self.records[tag].decided_ms or 0
                due_ms = raised[tag] if checked_ms < raised[tag] else checked_ms + _WATCH_MS
                self.add(self.item(tag, due_ms, "disagreement", reason))

    def _turn(self, tag: str) -> tuple[int, str]:
        """The longest unchecked goes first, so that in time every probe has been in a bath."""
        return self.records[tag].decided_ms or 0, tag

    def _lapses_ms(self, sensor: Sensor) -> int:
        """When nothing verifies it any longer."""
        standing, decided_ms = self.standings[sensor.tag], self.records[sensor.tag].decided_ms
        own_ms = decided_ms + (sensor.check_every_ms or YEAR_MS) if decided_ms else 0
        lent_ms = standing.anchor_lapses_ms or 0
        if standing.anchor in ("reference", "fixed") and lent_ms > self.now_ms:
            lent_ms = self.until_ms + 1  # Each day's readings renew it.
        if standing.verdict == "unverified" and lent_ms > self.now_ms:
            lent_ms = 0
        return max(own_ms, lent_ms) or self.now_ms

    def anchor_the_rest(self) -> None:
        """Cover those that nothing verifies with few checks, the one that covers most first."""
        lapses = {each.tag: self._lapses_ms(each) for each in self.sensors if each.tolerance}
        needy = {tag for tag, lapses_ms in lapses.items() if lapses_ms <= self.until_ms}
        needy -= {tag for tag, item in self.items.items() if item.due_ms <= self.until_ms}
        needy = {tag for tag in needy if "disagreement" not in self.standings[tag].alerts}
        # A fresh anchor has not verified these, so another would not either.
        alone = {
            tag
            for tag in needy
            if self.standings[tag].verdict == "unverified"
            and (self.standings[tag].anchor_lapses_ms or 0) > self.until_ms
        }
        for each in self.sensors:
            verifies, listed = self.standings[each.tag].verifies, self.items.get(each.tag)
            if self.now_ms - (self.records[each.tag].decided_ms or 0) < SETTLES_MS:
                needy.difference_update(verifies)
            elif listed and listed.due_ms <= self.until_ms and listed.kind not in KINDS[:3]:
                needy -= set(verifies) - alone

        def covers(tag: str) -> set[str]:
            found = needy.intersection(self.standings[tag].verifies) - alone
            if tag in needy:
                found.add(tag)
            return found

        queue = sorted((tag not in alone, -len(covers(tag)), *self._turn(tag)) for tag in needy)
        while queue:
            late, promised, *turn, tag = heapq.heappop(queue)
            covered = covers(tag)
            if len(covered) == -promised:
                self.add(self._anchoring(tag, covered, min(lapses[each] for each in covered)))
                needy -= covered
            elif covered:
                heapq.heappush(queue, (late, -len(covered), turn[0], tag))

    def _anchoring(self, tag: str, covered: set[str], due_ms: int) -> Item:
        if others := sorted(covered - {tag}):
            state = "has no anchor" if due_ms <= self.now_ms else "will soon have no anchor"
            reason = f"Its group {state}: this one check verifies {_some(others)} too."
            return self.item(tag, due_ms, "no-anchor", reason)
        reason = "Nothing verifies it, and it has never been checked."
        if decided_ms := self.records[tag].decided_ms:
            grows = "is too old" if due_ms <= self.now_ms else "will soon be too old"
            reason = f"Its {self.records[tag].evidence} of {_day(decided_ms)} {grows} to verify it."
        return self.item(tag, due_ms, "unverified", reason)


def _companions(plant: Plant, tags: set[str]) -> dict[str, set[str]]:
    """For each of these, those of them that it is compared with."""
    groups = defaultdict(set, {each.name: tags.intersection(each.members) for each in plant.groups})
    found: dict[str, set[str]] = defaultdict(set)
    for tag in tags:
        if plant[tag].group:
            groups[plant[tag].group].add(tag)
    pairs = ({tag, plant[tag].reference_sensor} & tags for tag in tags)
    for members in (*groups.values(), *pairs):
        for tag in members:
            found[tag] |= members
    return found


def _some(tags: Sequence[str], most: int = 4) -> str:
    more = f" and {len(tags) - most:,} more" if len(tags) > most else ""
    return ", ".join(tags[:most]) + more
