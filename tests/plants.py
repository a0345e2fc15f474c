"""A plant's folder for a test, with its service."""

import csv
import io
import json
import os

import httpx

from icepoint_services.config import load_config
from icepoint_services.monitoring.alerts.listing import list_alerts
from icepoint_services.monitoring.status import read_counts
from icepoint_services.plant.loading import load_plant
from icepoint_services.plant.site import Site
from servers import TLS, Server, free_port
from support import ICEPOINT, icepoint, icepoint_json, wait_for

ONE_PT100 = "sensor,curve,tolerance\nTT-1,pt100,e1137-a\n"


class PlantFolder(Server):
    """`write` its files, then `start` its service or `run` commands in it."""

    def __init__(self, folder):
        super().__init__(folder)
        self.config, self.data = folder / "icepoint.toml", folder / "data"
        self.url = f"http://127.0.0.1:{self.port}"
        self.broker_port = free_port()  # Of the embedded broker, where there is no other.
        self.env = {}
        self.command = ICEPOINT

    def write(
        self, sensors=ONE_PT100, calibrations=None, *, broker=None, bucket=None, toml="", **sections
    ):
        """`toml` goes at the top of the configuration; `sections` are dicts of further keys."""
        mqtt = {"url": broker.url} if broker else {"listen": f"127.0.0.1:{self.broker_port}"}
        defaults = {"mqtt": mqtt, "web": {"listen": f"127.0.0.1:{self.port}"}}
        if bucket:
            defaults["influxdb"] = {"url": bucket.url, "bucket": bucket.name}
            self.env |= bucket.env
        text = toml + "\n"
        for name in defaults | sections:
            keys = defaults.get(name, {}) | sections.get(name, {})
            text += f"[{name}]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items())
        self.config.write_text(text, encoding="utf-8")
        (self.folder / "sensors.csv").write_text(sensors, encoding="utf-8")
        if calibrations is not None:
            (self.folder / "calibrations.csv").write_text(calibrations, encoding="utf-8")
        return self

    def start(self, *, healthy=True):
        ready = (lambda: self.health() == 200) if healthy else self.health
        return self.launch(
            [*self.command, "run"], ready, cwd=self.folder, env=os.environ | self.env
        )

    def health(self):
        try:
            return httpx.get(f"{self.url}/healthz", verify=TLS, trust_env=False).status_code
        except httpx.TransportError:
            return None

    def run(self, *arguments, **options):
        return icepoint(*arguments, cwd=self.folder, env=self.env, **options)

    def json(self, *arguments, **options):
        return icepoint_json(*arguments, cwd=self.folder, env=self.env, **options)

    def look(self, read):
        """Read the plant's data in this process, which is quicker to poll than a command."""
        config = load_config(self.config)
        with Site.of(config, load_plant(config)) as site:
            return read(site)

    def counts(self):
        return self.look(read_counts)

    def wait_for_counts(self, **expected):
        try:
            wait_for(lambda: expected.items() <= self.counts().items())
        except AssertionError:
            raise AssertionError(f"{self.counts()} is not {expected}\n{self.log()}") from None

    def open_alerts(self):
        """As pairs of sensor and kind."""
        return {(alert["sensor"], alert["kind"]) for alert in self.look(list_alerts)}

    def export(self, *arguments):
        return list(csv.DictReader(io.StringIO(self.run("export", *arguments).stdout)))


def reading(sensor, ohms, time_ms=None):
    """A native message. `sensor` may have a node before it, as in "rtu-1/TT-1"."""
    payload = json.dumps(ohms if time_ms is None else {"ohms": ohms, "time": time_ms})
    return f"icepoint/raw/{sensor}", payload


def pt100_ohms(celsius):
    """IEC 60751, written out here so that no test takes it from the code under test."""
    below = -4.183e-12 * (celsius - 100) * celsius**3 * (celsius < 0)
    return 100 * (1 + 3.9083e-3 * celsius - 5.775e-7 * celsius**2 + below)
