"""Drift verdicts under a plant's conditions: `python benchmarks/drift_in_plant.py [--seed N]`.

Readings go through the real hourly rollups and the real assessment. The method was tuned on other
seeds, and the default seed was kept back to report on.
"""

import argparse
import time
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import chain

import drift_conditions as plants
import numpy as np
import polars as pl
from drift_plants import DAYS, PT100, START_MS, day_of, share

from icepoint.drift import assess
from icepoint.drift.comparisons import find_clusters
from icepoint.drift.monitor import LOOKBACK_MS, Monitor
from icepoint.drift.verdicts import conclude
from icepoint.plant import Calibration, Plant
from icepoint.times import DAY_MS

BLAME = ("drift", "out-of-tolerance")
GRADIENTS = (plants.load, plants.stratification, plants.immersion)
WITH_SIGNALS = (*GRADIENTS, plants.season, plants.leads, plants.shutdowns)
WITHOUT = (plants.plain, plants.batches, plants.swap, plants.late_clock, plants.plateaus)
LOOK_DAYS = 14  # How often verdicts are counted.


def plant_of(cases):
    return Plant([s for case in cases for s in case.sensors], [case.group for case in cases])


def judge(cases, checks=(), until_day=DAYS):
    rollups = pl.concat(case.rollups for case in cases)
    rollups = rollups.filter(pl.col("hour_ms") < START_MS + until_day * DAY_MS)
    return assess(plant_of(cases), rollups, checks)


def follow(cases, checks):
    """Yield the day, its verdicts and the daily errors since, going on from saved states."""
    rollups = pl.concat(case.rollups for case in cases).sort("hour_ms")
    alike = defaultdict(list)
    for cluster in find_clusters(plant_of(cases)):
        alike[cluster.signal_count].append(cluster)
    for clusters in alike.values():
        position_ms, saved = 0, []
        for day in range(LOOK_DAYS, DAYS, LOOK_DAYS):
            now_ms, so_far = START_MS + day * DAY_MS, defaultdict(list)
            for check in (each for each in checks if each.time_ms < now_ms):
                so_far[check.sensor].append(check)
            last_ms = {tag: now_ms for cluster in clusters for tag in cluster.tags}
            monitor = Monitor(clusters, so_far, last_ms, position_ms, saved)
            start, stop = rollups["hour_ms"].search_sorted(
                pl.Series([position_ms - LOOKBACK_MS, now_ms])
            )
            daily = monitor.advance(rollups[start:stop], now_ms)
            position_ms, saved = now_ms, list(monitor.save(range(len(clusters))))
            yield day, {each.sensor: each for each in conclude(monitor, {})}, daily


def show(name, value):
    print(f"{name:58} {value}", flush=True)


def healthy(make):
    rows = [(each, True) for each in WITH_SIGNALS + WITHOUT + (plants.gaps, plants.stuck)] + [
        (e, False) for e in WITH_SIGNALS
    ]
    for condition, given in rows:
        cases = make(condition, "none", times=0.6, given=given)
        found = judge(cases)
        tags = [tag for case in cases for tag in case.tags]
        kinds = Counter(alert.kind for tag in tags for alert in found[tag].alerts)
        show(
            f"Healthy, {condition.__name__}{'' if given else ', no signal given'}",
            f"{kinds.total() / len(tags):.3f} alerts a sensor-year "
            f"({kinds.total()} in {len(tags)}); {kinds['drift']} name a probe, "
            f"{kinds['out-of-tolerance']} critical",
        )


def _named(case, found):
    blamed = [any(alert.kind in BLAME for alert in found[tag].alerts) for tag in case.tags]
    return blamed[0] and not any(blamed[1:])


def _first_day(case, found, kinds=(*BLAME, "disagreement")):
    """When the first alert that outlasted the onset stood."""
    alerts = [a for a in found[case.tags[0]].alerts if a.kind in kinds]
    days = [day_of(a.raised_ms) for a in alerts if day_of(a.raised_ms) >= case.onset_day]
    return min(days, default=np.inf)


def faults(make):
    rows = [
        *((condition, "ramp", True) for condition in (plants.plain, *GRADIENTS, plants.gaps)),
        *((condition, "ramp", False) for condition in GRADIENTS),
        (plants.shutdowns, "contamination", True),
        (plants.batches, "batch offset", True),
        (plants.batches, "moisture", True),
        (plants.load, "moisture", True),
    ]
    for condition, fault, given in rows:
        cases = [
            each
            for each in make(condition, fault, times=0.6, given=given)
            if each.used[0].max() > 1
        ]
        found = judge(cases)
        leads = [(case.used[0] > 1).argmax() - _first_day(case, found) for case in cases]
        far = [case for case in cases if case.used[0, -14] > 1.5]
        show(
            f"{fault.capitalize()}, {condition.__name__}{'' if given else ', no signal given'}",
            f"warned a week ahead {share(lead >= 7 for lead in leads)}; "
            f"right blame {share(_named(case, found) for case in cases)}; critical at the end "
            f"{share(found[case.tags[0]].verdict == 'out-of-tolerance' for case in far)}",
        )
    cases = make(plants.load, "shock", times=0.6)
    found = judge(cases)
    hours, days = (
        np.median([_first_day(case, found, kinds) - case.onset_day for case in cases])
        for kinds in (BLAME, BLAME[1:])
    )
    alerts = np.mean([sum(len(found[tag].alerts) for tag in case.tags) for case in cases])
    show(
        "A step and a random walk, load",
        f"right blame {share(_named(case, found) for case in cases)}; median {24 * hours:.1f} h to "
        f"a warning, {days:.1f} days to critical; {alerts:.1f} alerts a fault",
    )


def plateaus(make):
    cases = make(plants.plateaus, "0.3 K", times=2)
    found = judge(cases)
    days = [_first_day(case, found, BLAME) - case.onset_day for case in cases]
    named = share(day <= 28 and _named(c, found) for day, c in zip(days, cases, strict=True))
    show(
        "Weekly plateaus: 0.3 K named within four weeks",
        f"{named}; median {np.median(days):.0f} days",
    )


def two_alike(make):
    cases = [
        case for each in (plants.plain, *GRADIENTS) for case in make(each, "two alike", times=0.5)
    ]
    found = judge(cases, [case.check(n % 3, 270) for n, case in enumerate(cases)], until_day=272)
    right = ["out-of-tolerance", "out-of-tolerance", "in-tolerance"]
    verdicts = [[found[tag].verdict for tag in case.tags] for case in cases]
    show("Two alike: all three right after a check of any one", share(v == right for v in verdicts))
    show("  a verdict that is wrong, and not just unverified", share(
        v[0] == right[2] or v[1] == right[2] or v[2] in ("drifting", right[0]) for v in verdicts
    ))  # fmt: skip


def anchored(make):
    """One member of each group is checked once in the year. Half are checked in its first week."""
    kinds = ("none", "none", "ramp", "shock", "moisture", "two alike", "from the start")
    cases = [
        (fault, case)
        for fault in dict.fromkeys(kinds)
        for each in (plants.plain, plants.batches, *GRADIENTS)
        for case in make(each, fault, times=0.2 * kinds.count(fault))
    ]
    checks = [
        case.check(case.random.integers(len(case.tags)), case.random.integers(7 if n % 2 else DAYS))
        for n, (_, case) in enumerate(cases)
    ]
    probes = {tag: (f, case, n) for f, case in cases for n, tag in enumerate(case.tags)}
    used = {tag: case.used[n] for tag, (_, case, n) in probes.items()}
    passed, verified, held = defaultdict(list), [], defaultdict(list)
    for day, found, _ in follow([case for _, case in cases], checks):
        for tag in found.keys() & probes.keys():
            (fault, case, probe), each = probes[tag], found[tag]
            if used[tag][day - 1] > 1.2:
                passed[fault].append(each.verdict == "in-tolerance")
            if fault == "none" and each.anchor:
                verified.append(each.verdict == "in-tolerance")
            if (estimate := each.estimate) and estimate.evidence == "peers":
                end = min(round(24 * day_of(estimate.time_ms)), 24 * day)
                hours = np.arange(max(end - 24, 0), end)
                hour = hours[np.abs(case.celsius[hours] - estimate.at_celsius).argmin()]
                miss = abs(estimate.error_kelvin - case.errors[probe, hour])
                outvoted = fault == "two alike" and day > case.onset_day
                key = (
                    "two alike"
                    if outvoted
                    else "with an anchor"
                    if each.anchor
                    else "on peers alone"
                )
                held[key].append(miss <= estimate.uncertainty_kelvin)
    show("In tolerance while over 1.2 tolerances out", share(chain(*passed.values())))
    for fault, flags in passed.items():
        show(f"  {fault}", share(flags))
    show("In tolerance while healthy and anchored", share(verified))
    for key, flags in sorted(held.items()):
        show(f"The 95 % uncertainty holds the error, {key}", share(flags))


def misleading(make):
    """Certificates from before a faulty installation, and good checks under unknown gradients."""
    cases = [
        case for each in (plants.plain, *GRADIENTS) for case in make(each, "from the start", 0.25)
    ]
    certificates = (Calibration(START_MS, PT100),)
    for case in cases:
        case.sensors = [
            s if s.is_process else replace(s, calibrations=certificates) for s in case.sensors
        ]
    found = judge(cases, until_day=180)
    passed = (found[case.tags[0]].verdict == "in-tolerance" for case in cases)
    show("In tolerance while out from the start, with certificates", share(passed))
    cases = [
        case
        for each in (plants.load, plants.season)
        for case in make(each, "none", 0.3, given=False)
    ]
    found = judge(cases, [case.check(n % 3, 100) for n, case in enumerate(cases)])
    kinds = Counter(a.kind for case in cases for tag in case.tags for a in found[tag].alerts)
    show(
        "Healthy and checked, no signal given",
        f"{dict(kinds)} in {sum(len(c.tags) for c in cases)}",
    )


PARTS = {
    each.__name__: each for each in (healthy, faults, plateaus, two_alike, anchored, misleading)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=6173)
    parser.add_argument("--groups", type=int, default=40, help="more or fewer for each row")
    parser.add_argument("--minutes", type=int, default=60, help="between readings")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    given, started = parser.parse_args(), time.process_time()

    def make(condition, fault, times=1.0, **options):
        numbers = range(max(round(given.groups * times), 1))
        options["minutes"] = given.minutes
        return [plants.simulate(given.seed, n, condition, fault, **options) for n in numbers]

    for part in given.parts:
        PARTS[part](make)
    print(f"Seed {given.seed}, {time.process_time() - started:.0f} s of CPU")
