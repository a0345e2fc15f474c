"""The promise: an acknowledged reading reaches the history exactly once, and InfluxDB too;
and every alarm that the readings call for is raised, and is delivered.

`make soak` sets ICEPOINT_TEST_READINGS and ICEPOINT_TEST_KILLS; ICEPOINT_TEST_SEED gives another
order of faults. Every reading has its own ohms, so a lost or a repeated one shows.
"""

import json
import os
import random
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from icepoint_services.monitoring.alerts.listing import list_alerts
from plants import reading
from proxies import HttpStub, TcpProxy
from servers import Bucket, InfluxServer, publish, subscribe
from support import missing, wait_for

pytestmark = pytest.mark.slow

READINGS = int(os.environ.get("ICEPOINT_TEST_READINGS", 40_000))
KILLS = int(os.environ.get("ICEPOINT_TEST_KILLS", 6))
SEED = int(os.environ.get("ICEPOINT_TEST_SEED", 1))

SENSORS = 50
T0 = 1_767_608_835_000
POISONED_MS = 1_700_000_000_000  # In a shard where `ohms` is already an integer.
POISONED = 3
ALARMS = 20 + 2 * KILLS  # Sensors with a high limit: each fault has one go over it.
HOT_OHMS = 140  # 104 °C
HOUR_MS = 3_600_000


@contextmanager
def small_disk(folder):
    folder.mkdir()
    size = f"size={100 + READINGS // 4000}m"
    if subprocess.run(["mount", "-t", "tmpfs", "-o", size, "tmpfs", folder]).returncode:
        missing("filling a disk needs a tmpfs, which only root can mount")
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


class Run:
    def __init__(self, plant, broker, stack, tmp_path):
        self.random = random.Random(SEED)
        self.plant, self.broker = plant, broker
        self.ohms = []
        self.alarms = set()  # Those that must be raised, as subject and kind.
        self.wants_alarm = False
        # A real 413, a real 401, and a real outage.
        settings = "max-body-size = 30000\nauth-enabled = true"
        self.influxdb = stack.enter_context(InfluxServer(tmp_path / "influxdb", settings))
        self.bucket = Bucket(self.influxdb.url)
        self.bucket.series("CREATE USER admin WITH PASSWORD 'admin' WITH ALL PRIVILEGES")
        self.bucket.http.auth = ("admin", "admin")
        self.bucket.create()
        self.bucket.series("CREATE USER icepoint WITH PASSWORD 'right' WITH ALL PRIVILEGES")
        self.bucket.write(f"reading,sensor=other ohms=1i {POISONED_MS}")
        self.gateway = stack.enter_context(HttpStub(forward_to=self.influxdb.url))
        self.network = stack.enter_context(TcpProxy(broker.port))
        self.hook, dead_end = stack.enter_context(HttpStub()), stack.enter_context(HttpStub())
        dead_end.judge = lambda *_: (500, b"")
        stack.enter_context(small_disk(plant.data))
        stack.callback(plant.kill)
        self.write = partial(
            plant.write,
            "sensor,curve,high\n"
            + "".join(f"TT-{n},pt100,90\n" for n in range(SENSORS))
            + "".join(f"HOT-{n},pt100,90\n" for n in range(ALARMS)),
            toml="".join(
                f'[[notify]]\nurl = "{each.url.replace("http", "json")}"\n'
                for each in (dead_end, self.hook)
            ),
            bucket=SimpleNamespace(url=self.gateway.url, name=self.bucket.name, env={}),
            mqtt={"keep_alive": "2s"},
            influxdb={"username": "icepoint", "password": "right"},
            history={"min_free_megabytes": 1},
        )
        self.write(broker=self.network)
        plant.command = [sys.executable, Path(__file__).with_name("stepped_clock.py")]
        self.set_clock(0)
        plant.start()

    def messages(self, count, first_ms=T0):
        """Half have no time of their own, so that only their ohms tell them from a repeat."""
        hot = range(0)
        if self.wants_alarm and first_ms == T0:
            self.wants_alarm, hot_tag = False, self.next_alarm()
            hot = range(first := self.random.randrange(count - 6), first + 6)
        for place in range(count):
            if place in hot:
                yield reading(hot_tag, self.next_ohms(HOT_OHMS))
                continue
            timed = first_ms != T0 or self.random.random() < 0.5
            time_ms = first_ms + len(self.ohms) if timed else None
            yield reading(f"TT-{self.random.randrange(SENSORS)}", self.next_ohms(), time_ms)

    def next_ohms(self, least=100):
        self.ohms.append(round(least + len(self.ohms) * 1e-5, 5))
        return self.ohms[-1]

    def next_alarm(self):
        tag = f"HOT-{sum(kind == 'high' for _, kind in self.alarms)}"
        self.alarms.add((tag, "high"))
        return tag

    @contextmanager
    def publishing(self, count):
        messages = list(self.messages(count))
        node = threading.Thread(target=self.broker.publish, args=[messages])
        node.start()
        # Strike at some moment while they flow, at about 10,000 a second.
        time.sleep(self.random.uniform(0, 0.1 + count / 10_000))
        yield
        node.join()

    def kill(self, count):
        with self.publishing(count):
            if self.random.random() < 0.5:
                # The worst moment: the journal has messages that the broker will send again.
                self.network.swallow_answers()
                time.sleep(0.2)
            self.plant.kill()
        self.network.cut()
        self.plant.start()

    def restart_broker(self, count):
        self.network.swallow_answers()
        self.broker.publish(self.messages(count))
        self.broker.stop()
        self.network.cut()
        self.broker.start()

    def cut_connection(self, count):
        with self.publishing(count):
            self.network.cut()

    def half_open_connection(self, count):
        before = self.network.connections
        with self.publishing(count):
            self.network.go_dead()
        wait_for(lambda: self.network.connections > before)

    def influxdb_outage(self, count):
        """Long enough that its readings are sealed into segments before they are sent."""
        self.influxdb.stop()
        self.broker.publish(self.messages(count))
        self.plant.wait_for_counts(stored=len(self.ohms))
        self.plant.run("reprocess")
        assert self.plant.counts()["influxdb_pending"] >= count
        self.influxdb.start()

    def wrong_credentials(self, count):
        def old_one_is_refused():
            self.bucket.series("SET PASSWORD FOR icepoint = 'changed'")
            login = {"params": {"q": "SHOW DATABASES"}, "auth": ("icepoint", "right")}
            return self.bucket.http.get("/query", **login).status_code == 401

        # A login that is under way puts the old password back into InfluxDB's cache.
        wait_for(old_one_is_refused)
        self.gateway.requests.clear()
        with self.publishing(count):
            wait_for(lambda: 401 in dict(self.gateway.requests))
        self.bucket.series("SET PASSWORD FOR icepoint = 'right'")

    def refusals(self, count):
        self.gateway.statuses += [429, 500, 502, 503]
        with self.publishing(count):
            wait_for(lambda: not self.gateway.statuses)

    def type_conflict(self, count):
        half = count // 2
        poisoned = self.messages(POISONED, POISONED_MS)
        self.broker.publish([*self.messages(half), *poisoned, *self.messages(count - half)])

    def full_disk(self, count):
        filler = self.plant.data / "filler"

        def fill():
            with suppress(OSError), filler.open("ab", 0) as file:
                while file.write(bytes(1 << 20)):
                    pass

        with self.publishing(count - 100):
            fill()
        # A compaction may have freed some room just then.
        while self.plant.health() == 200:
            fill()
        wait_for(lambda: ("icepoint", "disk") in self.plant.open_alerts())
        self.alarms.add(("icepoint", "disk"))
        assert self.plant.health() == 503
        self.broker.publish(self.messages(100))
        time.sleep(1)
        counts = self.plant.counts()
        assert counts["stored"] <= len(self.ohms) - 100
        filler.unlink()
        wait_for(lambda: ("icepoint", "disk") not in self.plant.open_alerts())

    def clock_steps(self, count):
        for offset_s in (7200, -3600, 0):
            with self.publishing(count // 3 + (count % 3) * (offset_s == 0)):
                self.set_clock(offset_s)
            time.sleep(0.3)

    def stepped_node_clocks(self, count):
        """Two nodes run right, then one an hour behind and one ahead, and both go over a limit."""
        nodes = {f"rtu-{self.next_alarm()}": step_ms for step_ms in (-HOUR_MS, HOUR_MS)}
        self.alarms |= {(f"node:{node}", "clock") for node in nodes}
        with self.publishing(count):
            pass
        self.plant.wait_for_counts(stored=len(self.ohms))
        wanted = {(node.removeprefix("rtu-"), "high") for node in nodes}
        # A step is proved by a second of even arrivals, which a busy machine may be slow to give.
        for number in range(300):
            if number % 15 == 0 and wanted.issubset(self.plant.open_alerts()):
                return
            stepped, now_ms = number >= 3, time.time_ns() // 1_000_000
            self.broker.publish(
                reading(
                    f"{node}/{node.removeprefix('rtu-')}",
                    self.next_ohms(HOT_OHMS if stepped else 100),
                    now_ms + step_ms * stepped,
                )
                for node, step_ms in nodes.items()
            )
            time.sleep(0.2)
        pytest.fail(f"a minute after the clocks stepped, there is no alarm of {wanted}")

    def refusing_route(self, count):
        """It refuses everything, the service is killed meanwhile, and then it takes short ones."""
        self.hook.judge = lambda *_: (503, b"")
        self.broker.publish(self.messages(count))
        newest = f"HOT-{sum(kind == 'high' for _, kind in self.alarms) - 1}".encode()
        wait_for(lambda: any(newest in body for _, body in self.hook.requests))
        self.plant.kill()
        self.hook.judge = lambda _, body: (413, b"") if len(body) > 2000 else None
        self.plant.start()

    def dead_embedded_broker(self, count):
        """It comes last, since the plant changes brokers for it."""
        assert self.plant.stop() == 0
        self.write().start()
        (child,) = psutil.Process(self.plant.process.pid).children()
        child.kill()
        self.alarms |= {("icepoint", "broker"), ("icepoint", "session-lost")}
        wait_for(lambda: ("icepoint", "session-lost") in self.plant.open_alerts())
        wait_for(lambda: self.plant.health() == 200)
        publish(self.plant.broker_port, self.messages(count))

    def require_every_high_alarm_retained(self, port):
        with subscribe(port, "icepoint/alerts/+/high") as heard:
            wanted = {tag for tag, kind in self.alarms if kind == "high"}

            def amiss():
                return wanted ^ {each.topic.split("/")[2] for each in heard}

            with suppress(AssertionError):
                wait_for(lambda: not amiss())
            assert not amiss(), self.plant.open_alerts()

    def notices_of(self, subject, kind):
        """How many that were taken name it as raised: by its own heading, or in a list."""
        count = 0
        for status, body in list(self.hook.requests):
            lines = json.loads(body)["message"].splitlines() if status == 200 else []
            listed = [each.partition(": ")[2] for each in lines if each.startswith(f"{kind}: ")]
            count += f"{subject} {kind}" in lines or subject in ", ".join(listed).split(", ")
        return count

    def set_clock(self, offset_s):
        (self.plant.folder / "clock-offset").write_text(str(offset_s))


@pytest.mark.timeout(240 + 30 * KILLS)
def test_every_reading_and_every_alarm_is_accounted_for(plant, broker, tmp_path):
    with ExitStack() as stack:
        run = Run(plant, broker, stack, tmp_path)
        others = [
            *(run.restart_broker, run.cut_connection, run.half_open_connection),
            *(run.influxdb_outage, run.wrong_credentials, run.refusals),
            *(run.full_disk, run.clock_steps),
        ]
        faults = [run.type_conflict, run.stepped_node_clocks, run.refusing_route]
        faults += [*[run.kill] * KILLS, *others * max(1, KILLS // 20)]
        run.random.shuffle(faults)
        run.alarms.add(("icepoint", "influxdb-rejected"))
        for fault in [*faults, run.dead_embedded_broker]:
            wait_for(lambda: plant.health() == 200)
            print(fault.__name__, plant.counts())
            if fault == run.dead_embedded_broker:
                plant.wait_for_counts(stored=len(run.ohms))
                run.require_every_high_alarm_retained(broker.port)
            run.wants_alarm = True
            fault(-(-READINGS // (len(faults) + 1)))

        plant.wait_for_counts(stored=len(run.ohms), set_aside=0, influxdb_pending=0)
        run.require_every_high_alarm_retained(plant.broker_port)
        alerts = plant.look(partial(list_alerts, cleared_too=True))
        raised = Counter((a["sensor"], a["kind"]) for a in alerts if a["severity"] != "info")
        assert run.alarms <= raised.keys()
        highs = {each: count for each, count in raised.items() if each[1] == "high"}
        assert highs == {each: 1 for each in run.alarms if each[1] == "high"}
        wait_for(lambda: all(run.notices_of(*each) for each in raised))
        # Only a kill between a notice and the record of it may repeat it.
        assert max(run.notices_of(*each) for each in highs) <= 2
        print(f"{raised.total()} alerts: {Counter(kind for _, kind in raised.elements())}")
        assert plant.stop() == 0, plant.log()

        counts, history = plant.counts(), plant.export()
        print(f"{len(run.ohms):,} readings, {KILLS} kills, {len(faults)} faults: {counts}")
        assert Counter(float(row["ohms"]) for row in history) == Counter(run.ohms)
        assert counts["stored"] == len(run.ohms)
        assert counts["duplicate"] > 0, "no message was sent again, so that went untested"
        assert counts["influxdb_rejected"] >= POISONED
        rows = run.bucket.query(f"SELECT ohms FROM reading WHERE time > {T0 - 1}ms")
        healthy = [float(row["ohms"]) for row in history if row["time"] > "2026"]
        assert len(healthy) == len(run.ohms) - POISONED
        assert Counter(row["ohms"] for row in rows) == Counter(healthy)
        daily = plant.export("--rollup", "daily")
        assert sum(int(row["count"]) for row in daily) == len(run.ohms)
