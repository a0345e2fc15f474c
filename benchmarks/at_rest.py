"""Stored data and commands: bytes a reading, a year's chart, and the time to start."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

import httpx
import numpy as np
import polars as pl
from rig import Sensors, show

from icepoint.times import DAY_MS, HOUR_MS, format_time
from icepoint_services.storage.database import connect
from plants import PlantFolder

START_MS = 1_735_689_600_000  # 2025-01-01
SENSORS = 1000


def median_s(work, runs=7):
    def once():
        began_s = time.perf_counter()
        work()
        return time.perf_counter() - began_s

    return median(once() for _ in range(runs))


def bytes_a_reading(folder, decimals, readings=3_000_000):
    sensors = Sensors(SENSORS)
    second, sensor = np.divmod(np.arange(readings), SENSORS)
    time_ms = START_MS + second * 1000 + np.random.default_rng(2).integers(50, size=readings)
    plant = PlantFolder(folder).write(sensors.instrument_list())
    columns = {
        "time": pl.Series(time_ms).cast(pl.Datetime("ms", "UTC")),
        "sensor": pl.Series(sensors.tags).gather(sensor),
        "ohms": sensors.ohms(sensor, time_ms, decimals),
    }
    pl.DataFrame(columns).write_csv(folder / "log.csv")
    plant.run("import", "log.csv")
    if plant.counts()["stored"] != readings:
        sys.exit(f"{plant.counts()}, and not {readings:,} stored")
    return sum(path.stat().st_size for path in plant.data.rglob("*") if path.is_file()) / readings


def disk(_options):
    print("The whole data folder, after 3,000,000 noisy readings with jittered times")
    for name, decimals in (("ohms to 4 decimals", 4), ("to 6 decimals", 6), ("unrounded", None)):
        with tempfile.TemporaryDirectory() as folder:
            size = bytes_a_reading(Path(folder), decimals)
        yield show(name, f"{size:.1f} bytes a reading", "12 bytes", size <= 12)


def year(_options):
    print(f"One sensor's year, from the hourly rollups of {SENSORS:,}")
    sensors = Sensors(SENSORS)
    with tempfile.TemporaryDirectory() as folder:
        plant = PlantFolder(Path(folder)).write(sensors.instrument_list())
        with plant, closing(connect(plant.data)) as db:
            tags_json = json.dumps(sensors.tags)
            for day_ms in range(START_MS, START_MS + 365 * DAY_MS, DAY_MS):
                with db.transaction():
                    db.executemany(
                        "INSERT INTO hourly SELECT ?1, value, 3600, 0, 0, 3600 * ?3, ?3 - 90000, "
                        "?3 + 90000, 6480000000, ?1 + 3599000, 0, 0, 0 FROM json_each(?2)",
                        (
                            (hour_ms, tags_json, 50_000_000 + hour_ms % 99_991)
                            for hour_ms in range(day_ms, day_ms + DAY_MS, HOUR_MS)
                        ),
                    )
            span = {"from": format_time(START_MS), "to": format_time(START_MS + 365 * DAY_MS)}
            tags = iter(sensors.tags[::97])

            def ask():
                url, query = f"{plant.url}/api/v1/history", {"sensor": next(tags), **span}
                counts = httpx.get(url, params=query, trust_env=False).json()["count"]
                assert sum(counts) == 365 * 24 * 3600

            took_s = median_s(ask)
    yield show("through the web page's API", f"{took_s:.2f} s", "0.5 s", took_s < 0.5)


def startup(_options):
    print("Commands, from start to exit")
    for arguments in (["--help"], ["convert", "--curve", "pt100", "109.735"]):
        command = [Path(sys.executable).with_name("icepoint"), *arguments]
        took_s = median_s(lambda: subprocess.run(command, check=True, capture_output=True))  # noqa: B023
        yield show(f"icepoint {arguments[0]}", f"{took_s:.2f} s", "0.5 s", took_s < 0.5)
