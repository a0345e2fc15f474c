"""Catching up after an outage: how fast a backlog at the broker reaches InfluxDB."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from rig import Sensors, cpu_s, fresh_rig, show, wait_until_idle

from servers import Server
from support import wait_for

HERE = Path(__file__).parent
SENSORS = 10_000
# The plain script works a message at a time, so a part of the backlog gives its rate.
PLAIN_SHARE = 0.2


def start_rival(command, rig, sensors):
    rival = Server(rig.folder / "rival")
    rig.stack.callback(rival.kill)
    port, url, database = str(rig.broker.port), rig.bucket.url, rig.bucket.name
    settings = {"BROKER_PORT": port, "INFLUXDB_URL": url, "DATABASE": database}

    def is_subscribed():
        rig.publish([("icepoint/raw/a/b/first", b'{"ohms": 100.0, "time": 1700000000000}')])
        return rig.bucket.count()

    command = [str(each).format(**settings) for each in command]
    return rival.launch(command, is_subscribed, env=os.environ | settings)


def scans(count):
    """The sensor and the time of each reading, for so many seconds up to now."""
    second, sensor = np.divmod(np.arange(count * SENSORS), SENSORS)
    return sensor, (int(time.time()) - count + second) * 1000


def wait_until_stored(rig, sensors, time_ms):
    """The moment when InfluxDB had every reading. Counting is dear, so the last is sought first."""
    last = (
        f"SELECT ohms FROM reading WHERE sensor = '{sensors.tags[-1]}' AND time = {time_ms[-1]}ms"
    )
    wait_for(lambda: rig.bucket.query(last), timeout_s=900)
    counting = f"SELECT count(celsius) FROM reading WHERE time >= {time_ms[0]}ms"
    deadline_s = time.perf_counter() + 60
    while (asked_s := time.perf_counter()) < deadline_s:
        if (stored := rig.bucket.query(counting)[0]["count"]) == len(time_ms):
            return asked_s
    sys.exit(f"InfluxDB has {stored:,} of {len(time_ms):,} readings.")


class Drained(NamedTuple):
    rate_hz: float
    cost_s: float  # The contender's CPU time for a reading.
    servers_cost_s: float  # The broker's and InfluxDB's.


def drain(start, seconds):
    """Start-up is left out, for every contender."""
    sensors, (sensor, time_ms) = Sensors(SENSORS), scans(seconds + 1)
    with fresh_rig() as rig:
        contender = start(rig, sensors)
        # The first scan makes InfluxDB's series, as they would exist after an outage.
        rig.publish(sensors.messages(sensor[:SENSORS], time_ms[:SENSORS]))
        wait_until_stored(rig, sensors, time_ms[:SENSORS])
        wait_until_idle(contender)
        contender.process.send_signal(signal.SIGSTOP)
        rig.publish(sensors.messages(sensor[SENSORS:], time_ms[SENSORS:]))
        before_s, began_s = cpu_s(contender), time.perf_counter()
        servers_before_s = rig.servers_cpu_s()
        contender.process.send_signal(signal.SIGCONT)
        took_s = wait_until_stored(rig, sensors, time_ms) - began_s
        servers_s = rig.servers_cpu_s() - servers_before_s
        # Work that was put off counts too, so the CPU time runs to a clean exit.
        contender.process.terminate()
        _, _, usage = os.wait4(contender.process.pid, 0)
        contender.process = None
    readings = seconds * SENSORS
    own_s = usage.ru_utime + usage.ru_stime - before_s
    return Drained(readings / took_s, own_s / readings, servers_s / readings)


def write_bare(seconds, together):
    """InfluxDB's own rate, given finished lines over four connections.

    `together` is how many readings of a sensor stand next to each other.
    """
    sensors, (sensor, time_ms) = Sensors(SENSORS), scans(seconds + 1)
    order = np.lexsort((sensor, (np.arange(len(sensor)) // SENSORS - 1) // together))
    sensor, time_ms = sensor[order], time_ms[order]
    ohms = sensors.ohms(sensor, time_ms).tolist()
    lines = [
        f"reading,area={sensors.areas[n]},sensor={sensors.tags[n]} "
        f'ohms={r},celsius={(r - 100) / 0.385:.6f},quality="good" {t}\n'
        for n, r, t in zip(sensor.tolist(), ohms, time_ms.tolist(), strict=True)
    ]
    first, *bodies = [
        "".join(lines[n : n + SENSORS]).encode() for n in range(0, len(lines), SENSORS)
    ]
    with fresh_rig() as rig, ThreadPoolExecutor(4) as pool:
        rig.bucket.write(first)
        began_s = time.perf_counter()
        list(pool.map(rig.bucket.write, bodies))
        return seconds * SENSORS / (wait_until_stored(rig, sensors, time_ms) - began_s)


def run(options):
    seconds = options.backlog // SENSORS
    print(f"A backlog of {seconds * SENSORS:,} messages from {SENSORS:,} sensors")
    bridge = HERE / "plain_bridge.py", "{BROKER_PORT}", "{INFLUXDB_URL}", "{DATABASE}"
    plain_seconds = max(1, round(PLAIN_SHARE * seconds))
    print(f"The plain script is given {plain_seconds * SENSORS:,} of them")
    start_plain = partial(start_rival, [sys.executable, *bridge])
    contenders = {
        "Icepoint": partial(drain, lambda rig, sensors: rig.start_icepoint(sensors), seconds),
        "plain script": partial(drain, start_plain, plain_seconds),
    }
    if options.telegraf:
        command = [options.telegraf, "--config", HERE / "telegraf.conf"]
        contenders["Telegraf"] = partial(drain, partial(start_rival, command), seconds)
    # In turns, so that a change in the machine's speed falls on all alike.
    rounds = [{k: each() for k, each in contenders.items()} for _ in range(options.runs)]
    rate, cost_s = {}, {}
    for name in contenders:
        rates, costs_s, _ = zip(*(each[name] for each in rounds), strict=True)
        rate[name], cost_s[name] = median(rates), median(costs_s)
        cpu = f", {cost_s[name] * 1e6:.1f} µs CPU"
        show(f"{name} ({min(rates):,.0f} to {max(rates):,.0f})", f"{rate[name]:,.0f}/s{cpu}")
    ratio = {name: rate["Icepoint"] / each for name, each in rate.items()}
    plain = ratio["plain script"]
    yield show("against the plain script", f"{plain:.1f} times", "12 times", plain >= 12)
    servers_s = median(each["Icepoint"].servers_cost_s for each in rounds)
    show("Mosquitto and InfluxDB, beside Icepoint", f"{servers_s * 1e6:.1f} µs CPU")
    for name, together in (("InfluxDB alone", 1), ("InfluxDB alone, sorted", 10)):
        bare = write_bare(seconds, together)
        show(f"against {name}, one run", f"{bare:,.0f}/s: {rate['Icepoint'] / bare:.2f} times")
    if not options.telegraf:
        show("against Telegraf", "not run: give TELEGRAF=path")
        return
    faster, thriftier = ratio["Telegraf"], cost_s["Telegraf"] / cost_s["Icepoint"]
    yield show("against Telegraf, rate", f"{faster:.1f} times", "ahead", faster > 1)
    yield show(
        "against Telegraf, readings a CPU second", f"{thriftier:.1f} times", "ahead", thriftier > 1
    )
