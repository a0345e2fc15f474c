"""What the benchmarks share: a made-up plant, its nodes' messages, and the servers."""

import asyncio
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from icepoint_ingest.mqtt.client import connect
from icepoint_ingest.mqtt.connection import Broker
from plants import PlantFolder, pt100_ohms
from servers import Bucket, InfluxServer, Mosquitto
from support import wait_for

# Telegraf acknowledges only after a write, so the default window of 20 would hold it back.
BROKER_SETTINGS = "allow_anonymous true\nmax_inflight_messages 20000"


class Sensors:
    """Pt100s in groups of four, with a tolerance, limits and an interval: every check is on."""

    def __init__(self, count, interval_s=1):
        self.tags = [f"TT-{number:06}" for number in range(count)]
        self.areas = [f"area-{number // 1000}" for number in range(count)]
        self.topics = [
            f"icepoint/raw/{area}/rtu-{number // 20}/{tag}"
            for number, (area, tag) in enumerate(zip(self.areas, self.tags, strict=True))
        ]
        self._interval_s = interval_s
        self._celsius = 20 + np.arange(count) // 4 % 200
        self._random = np.random.default_rng(1)

    def instrument_list(self):
        rows = (
            f"{tag},{area},pt100,e1137-a,g{number // 4},0,300,{self._interval_s}s\n"
            for number, (area, tag) in enumerate(zip(self.areas, self.tags, strict=True))
        )
        return "sensor,area,curve,tolerance,group,low,high,interval\n" + "".join(rows)

    def ohms(self, sensor, time_ms, decimals=4):
        """A slow swing of 2 K, and 10 mK of noise."""
        noise = self._random.normal(0, 0.01, len(sensor))
        ohms = pt100_ohms(self._celsius[sensor] + 2 * np.sin(time_ms / 600_000) + noise)
        return ohms.round(decimals) if decimals else ohms

    def messages(self, sensor, time_ms):
        values = zip(
            sensor.tolist(), self.ohms(sensor, time_ms).tolist(), time_ms.tolist(), strict=True
        )
        return [(self.topics[n], b'{"ohms": %r, "time": %d}' % (r, t)) for n, r, t in values]


@dataclass
class Rig:
    folder: Path
    broker: Mosquitto
    influxdb: InfluxServer
    bucket: Bucket
    stack: ExitStack

    def start_icepoint(self, sensors):
        plant = PlantFolder(self.folder / "plant")
        plant.write(sensors.instrument_list(), broker=self.broker, bucket=self.bucket)
        return self.stack.enter_context(plant)

    def servers_cpu_s(self):
        return cpu_s(self.broker) + cpu_s(self.influxdb)

    def nodes(self):
        return connect(Broker("127.0.0.1", self.broker.port))

    def publish(self, messages):
        async def send():
            async with self.nodes() as connection:
                await connection.publish(messages)

        asyncio.run(send())


@contextmanager
def fresh_rig():
    """New servers for every run, so that none inherits another's cache or compactions."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder / "mosquitto", BROKER_SETTINGS))
        influxdb = stack.enter_context(InfluxServer(folder / "influxdb"))
        bucket = Bucket(influxdb.url)
        bucket.create()
        yield Rig(folder, broker, influxdb, bucket, stack)


def cpu_s(server):
    times = psutil.Process(server.process.pid).cpu_times()
    return times.user + times.system


def wait_until_idle(server):
    """A new plant's first assessment and first status are part of start-up."""
    process = psutil.Process(server.process.pid)
    wait_for(lambda: process.cpu_percent(interval=3) < 15, timeout_s=300)


def show(measure, figure, target=None, met=True):
    """Print one line of results, and say whether it met its target."""
    verdict = f"{'meets' if met else 'MISSES'} {target}" if target else ""
    print(f"  {measure:44}{figure:>34}   {verdict}".rstrip(), flush=True)
    return met
