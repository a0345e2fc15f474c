"""A plant at work: CPU, memory, the delay to InfluxDB, and how they grow with the plant."""

import asyncio
import sys
import time
from dataclasses import dataclass
from functools import cache
from statistics import median

import httpx
import numpy as np
import psutil
from rig import Sensors, cpu_s, fresh_rig, show, wait_until_idle

RATE_HZ = 10_000
_TICK_S = 0.01
_WATCHED = 20  # Sensors whose every reading is timed on its way.


@dataclass
class Figures:
    cores: float
    megabytes: list[float]  # Five samples a second.
    delays_s: list[float]
    page_s: float


async def publish(rig, sensors, seconds):
    """Each sensor in its turn, stamped with the time at which it was due."""
    began_s, sent = time.time(), 0
    async with rig.nodes() as connection:
        while sent < seconds * RATE_HZ:
            await asyncio.sleep(_TICK_S)
            due = np.arange(sent, min(int((time.time() - began_s) * RATE_HZ), seconds * RATE_HZ))
            time_ms = int(began_s * 1000) + due * 1000 // RATE_HZ
            await connection.publish(sensors.messages(due % len(sensors.tags), time_ms))
            sent += len(due)


def watch(rig, sensors, service, is_over):
    """Poll InfluxDB. A delay runs to the end of the poll that first shows its reading."""
    watched = " OR ".join(f"sensor = '{t}'" for t in sensors.tags[:: len(sensors.tags) // _WATCHED])
    recent = f"SELECT ohms FROM reading WHERE ({watched}) AND time > now() - 20s GROUP BY sensor"
    process, megabytes, delays_s = psutil.Process(service.process.pid), [], {}
    while not is_over():
        time.sleep(0.2)
        megabytes.append(process.memory_info().rss / 1e6)
        rows, seen_s = rig.bucket.query(recent), time.time()
        for row in rows:
            delays_s.setdefault((row["sensor"], row["time"]), seen_s - row["time"] / 1000)
    # One that took too long to be seen at all must count as late.
    stored = rig.bucket.query(f"SELECT count(ohms) FROM reading WHERE {watched}")[0]["count"]
    return megabytes, [*delays_s.values(), *[999.0] * (stored - len(delays_s))]


def time_page(url):
    def once():
        began_s = time.perf_counter()
        browser.get(url).raise_for_status()
        return time.perf_counter() - began_s

    # Far enough apart that none is answered from the one before.
    with httpx.Client(trust_env=False) as browser:
        return median(time.sleep(3) or once() for _ in range(5))


async def carry(count, seconds):
    sensors = Sensors(count, interval_s=max(1, count // RATE_HZ))
    with fresh_rig() as rig:
        service = rig.start_icepoint(sensors)
        wait_until_idle(service)
        before_s, over_s = cpu_s(service), time.time() + seconds + 5
        watching = asyncio.to_thread(watch, rig, sensors, service, lambda: time.time() > over_s)
        _, (megabytes, delays_s) = await asyncio.gather(publish(rig, sensors, seconds), watching)
        service.wait_for_counts(stored=seconds * RATE_HZ, influxdb_pending=0)
        cores = (cpu_s(service) - before_s) / seconds
        if (stored := rig.bucket.count()) != seconds * RATE_HZ:
            sys.exit(f"InfluxDB has {stored:,} of {seconds * RATE_HZ:,} readings.")
        more = publish(rig, sensors, 18)
        page_s, _ = await asyncio.gather(asyncio.to_thread(time_page, service.url), more)
    return Figures(cores, megabytes, delays_s, page_s)


@cache
def figures_of(count, seconds):
    """Both parts need the plant of 10,000, which runs once."""
    return asyncio.run(carry(count, round(seconds)))


def show_delays(figures, *target):
    half_s, most_s = np.percentile(figures.delays_s, [50, 99])
    delays = f"{half_s:.2f} s; 99 % in {most_s:.2f} s"
    return show("median delay to InfluxDB", delays, *target, met=most_s < 2)


def run(options):
    print(f"10,000 sensors at 1 Hz for {options.minutes:g} minutes")
    figures = figures_of(10_000, options.minutes * 60)
    yield show("CPU", f"{figures.cores:.2f} cores", "half a core", figures.cores < 0.5)
    peak = max(figures.megabytes)
    yield show("peak memory", f"{peak:.0f} MB", "400 MB", peak < 400)
    fifths = [median(each) for each in np.array_split(figures.megabytes, 5)]
    flat = fifths[-1] < 1.1 * fifths[1]
    yield show("memory in each fifth, MB", " ".join(f"{mb:.0f}" for mb in fifths), "flat", flat)
    yield show_delays(figures, "2 s")
    yield show(
        "the plant page, under load", f"{figures.page_s:.2f} s", "0.5 s", figures.page_s < 0.5
    )


def scale(options):
    print(f"{RATE_HZ:,} readings a second, from plants of three sizes")
    costs_s = []
    # By default the larger two last until their first segments are merged.
    for count, share in ((1000, 0.25), (10_000, 1), (100_000, 1.25)):
        seconds = options.minutes * 60 * share
        figures = figures_of(count, seconds)
        costs_s.append(figures.cores / RATE_HZ)
        figure = f"{figures.cores:.2f} cores, {max(figures.megabytes):.0f} MB"
        show(f"{count:,} sensors for {seconds:.0f} s", f"{figure}, page {figures.page_s:.2f} s")
        show_delays(figures)
    peak, page_s = max(figures.megabytes), figures.page_s
    yield show("at 100,000, peak memory", f"{peak:.0f} MB", "700 MB", peak <= 700)
    yield show("at 100,000, the plant page", f"{page_s:.2f} s", "0.5 s", page_s <= 0.5)
    growth = max(costs_s) / costs_s[0]
    yield show("growth of the CPU a reading", f"{growth:.2f} times", "twofold", growth <= 2)
