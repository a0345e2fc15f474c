"""Studies of `impact` and `due` on simulated plants, and what `due` and `fleet` cost."""

import argparse
import statistics
import subprocess
import sys
import time
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from review_plants import GRADE_A, PT100, SHAPES, Probe, Spot, draw_fault, empty_site, feed, ms

from icepoint.plant import Check
from icepoint.review.due import plan_checks
from icepoint.review.findings import read_findings
from icepoint.times import DAY_MS, HOUR_MS, YEAR_MS, to_ms
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.assessment import refresh
from icepoint_services.monitoring.checks.due import read_standings
from icepoint_services.monitoring.checks.impact import sensor_impact
from icepoint_services.plant.site import Site
from icepoint_services.storage import checks
from icepoint_services.storage.reviews import read_check_columns

# How a fault comes to light: whether the probe has peers, and where it is checked.
FOUND_BY = {
    "check at the limit": (False, "limit"),
    "ice point only": (False, "ice"),
    "peers, and ice point": (True, "ice"),
    "peers alone": (True, ""),
}
TARGET_S = 2.0
ROUND_DAYS, ROUNDS, YEARLY = 30.4375, 60, 12
GROUP_SIZES = [4] * 6 + [3] * 8 + [2] * 4 + [1] * 4
FAULTS_A_YEAR = 0.1  # For each probe: about 90 % of calibrations find nothing to adjust.
REPLACE_AT = 0.7  # Of the tolerance, under either policy.


def impact(seed):
    """Every hour after the last check counts, whatever period `impact` takes to be suspect."""
    random, days, probes, cases, made = (
        np.random.default_rng(seed),
        np.arange(0, 180, 1 / 72),
        [],
        [],
        [],
    )
    for way, (has_peers, place) in FOUND_BY.items():
        for shape in SHAPES * 4:
            spot, tag = Spot(random), f"T{len(cases)}"
            limits = {"low_celsius": spot.celsius - 2.5, "high_celsius": spot.celsius + 2.5}
            probe = Probe(random, tag, spot, tag * has_peers, **limits)
            onset = random.uniform(45, 130)
            probe.faults.append(draw_fault(random, shape, onset, 180 - onset, spot.celsius))
            celsius = spot.celsius if place == "limit" else 0.0
            made += [
                probe.check(d, celsius, probe.measure(d, celsius))
                for d in (0, 180)[: 1 + bool(place)]
            ]
            probes += [probe, *(Probe(random, tag + n, spot, tag) for n in "ab" * has_peers)]
            cases.append((way, shape, probe))
    reported = {probe: probe.reported(days) for probe in probes}
    tallies = defaultdict(Counter)
    with empty_site() as site:
        site = feed(site, probes, days, list(reported.values()), made)
        for way, shape, probe in cases:
            found = sensor_impact(site, probe.sensor.tag)
            tally = Counter(probes=1)
            if found["found"]:
                hidden = _hidden_hours(probe, days, reported[probe])
                worst, likely = _hours(found["spans"]), _hours(found["estimate"]["spans"])
                tally.update(found=1, hidden=len(hidden), missed=len(hidden - worst))
                tally.update(
                    worst=len(worst), estimate=len(likely), estimate_holds=len(likely & hidden)
                )
            for name in (way, shape, "all"):
                tallies[name].update(tally)
    keys = "probes", "found", "hidden", "missed", "worst", "estimate", "estimate_holds"
    print(f"{'':22}", *(f"{key:>9}" for key in keys))
    for name in (*FOUND_BY, *SHAPES, "all"):
        print(f"{name:22}", *(f"{tallies[name][key]:9,}" for key in keys))


def _hidden_hours(probe, days, reported):
    true, low, high = probe.truth(days), probe.sensor.low_celsius, probe.sensor.high_celsius
    hidden = ((true > high) & (reported <= high)) | ((true < low) & (reported >= low))
    return set((ms(days[hidden]) // HOUR_MS).tolist())


def _hours(spans):
    firsts = (to_ms(datetime.fromisoformat(each["from"])) // HOUR_MS for each in spans)
    return {
        first + n for first, each in zip(firsts, spans, strict=True) for n in range(each["hours"])
    }


def _ageing_plant(seed):
    """In one group in five, a fault comes to two probes alike."""
    random, probes = np.random.default_rng(seed), []
    for number, size in enumerate(GROUP_SIZES):
        spot, group = Spot(random), f"G{number}" * (size > 1)
        members = [Probe(random, f"T{number}-{n}", spot, group) for n in range(size)]
        for probe in members:
            for day in random.uniform(0, 5 * 365, random.poisson(5 * FAULTS_A_YEAR)):
                shape, takes_days = random.choice(SHAPES), random.uniform(90, 900)
                probe.faults.append(draw_fault(random, shape, day, takes_days, spot.celsius))
        if size > 1 and random.random() < 0.2:
            members[1].faults += members[0].faults
        probes += members
    return probes


def _follow(seed, choose):
    """A round each month. A probe counts as unnoticed until it is in the bath, alerted or not."""
    probes, tally = _ageing_plant(seed), Counter()
    made = [check for probe in probes for check in _visit(probe, 0)]
    for number in range(1, ROUNDS + 1):
        start, end = (round(n * ROUND_DAYS) for n in (number - 1, number))
        days = np.arange(start, end) + 0.5
        for probe in probes:
            true = probe.truth(days)
            tally["unnoticed days"] += int(
                (abs(probe.error(days, true)) > GRADE_A.kelvin(true)).sum()
            )
        chosen, made = choose(probes, number, start, end, made), []
        for probe, why in chosen:
            made += _visit(probe, end)
            tally.update(["checks", why] + ["replaced"] * (probe.installed_day > end))
    return dict(tally)


def _visit(probe, day):
    """One check: at the ice point and at the working temperature."""
    errors = {
        celsius: probe.measure(day, celsius) for celsius in (0.0, round(probe.spot.celsius, 0))
    }
    made = [probe.check(day, *each) for each in errors.items()]
    if any(abs(error) > REPLACE_AT * GRADE_A.kelvin(at) for at, error in errors.items()):
        probe.swap(day + 0.01)
    return made


def due(seed):
    def yearly(probes, number, *_):
        return [(probe, "yearly") for probe in probes if number % YEARLY == 0]

    def as_listed(probes, number, start, end, made):
        days = np.arange(start, end, 1 / 24) + 1 / 48
        site = feed(empty, probes, days, [each.reported(days) for each in probes], made)
        findings = read_findings(site.plant, read_check_columns(site.db))
        now, ahead_ms = int(ms(end)), round(ROUND_DAYS * DAY_MS) - 2 * DAY_MS
        items = plan_checks(site.plant, findings, read_standings(site), now, ahead_ms)
        chosen = [each for each in items if each.due_ms <= now + ahead_ms]
        return [(probes[site.plant.index[each.sensor]], each.kind) for each in chosen]

    print("Every probe yearly:", _follow(seed, yearly))
    with empty_site() as empty:
        print("Following `due`:   ", _follow(seed, as_listed))


def _assess_alike(site, tags):
    """Assessing is the service's work, and is not measured: the first sensor stands for all."""
    site.db.execute("DELETE FROM stale WHERE sensor != ?", tags[:1])
    refresh(site.db, site.plant)
    _, *row = site.db.execute("SELECT * FROM assessment").fetchone()
    with site.db.transaction():
        sql = f"REPLACE INTO assessment VALUES (?{', ?' * len(row)})"
        site.db.executemany(sql, [(tag, *row) for tag in tags])


def cost(seed=1):
    """10,000 sensors, each checked yearly for 10 years. The whole command is timed."""
    random, tags = np.random.default_rng(seed), [f"T{n}" for n in range(10_000)]
    with TemporaryDirectory() as name:
        folder = Path(name)
        rows = (f"{tag},pt100,e1137-a,1y,M{n % 20},G{n // 3}\n" for n, tag in enumerate(tags))
        (folder / "sensors.csv").write_text(
            "sensor,curve,tolerance,check_every,model,group\n" + "".join(rows)
        )
        (folder / "icepoint.toml").write_text("")
        with Site.open(folder / "icepoint.toml") as site:
            with site.db.transaction():
                for tag in tags:
                    last_ms = now_ms() - int(random.integers(400 * DAY_MS))
                    for years, ohms in enumerate(PT100.to_ohms(random.normal(0, 0.05, 10))):
                        check = Check(tag, last_ms - years * YEAR_MS, 0.0, ohms, 0.02)
                        checks.insert(site.db, check, "", "", imported=True)
            _assess_alike(site, tags)
        runs = [
            {name: _time(folder, name) for name in ("status", "due", "fleet")} for _ in range(3)
        ]
    medians_s = {name: statistics.median(run[name] for run in runs) for name in runs[0]}
    for name, median_s in medians_s.items():
        print(f"{name}: {median_s:.2f} s, the median of three")
    return [medians_s[name] <= TARGET_S for name in ("due", "fleet")]


def _time(folder, command):
    started_s = time.perf_counter()
    words = [sys.executable, "-m", "icepoint_services", command, "--json"]
    subprocess.run(words, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("impact", "due", "cost"))
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    {"impact": impact, "due": due, "cost": cost}[options.study](options.seed)
