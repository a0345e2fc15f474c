"""Years of history: importing, assessing, editing, and stopping in the middle."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import polars as pl
import psutil
from rig import Sensors, show

from icepoint.times import HOUR_MS, MINUTE_MS, YEAR_MS
from icepoint_services.storage.database import connect
from plants import PlantFolder

START_MS = 1_420_070_400_000  # 2015-01-01
SENSORS = 100
POLARS = "import polars as pl; pl.read_csv('log.csv').write_parquet('log.parquet')"
# Each with its scans, the time between them, and the most that it may take of polars' time.
IMPORTS = {
    "5,000,000 readings, a minute apart": (50_000, MINUTE_MS, 7),
    "4 years of hourly readings": (4 * YEAR_MS // HOUR_MS, HOUR_MS, 20),
}


@contextmanager
def plant_with_log(scans, step_ms, count=SENSORS):
    sensors = Sensors(count, step_ms // 1000)
    with tempfile.TemporaryDirectory() as name, (Path(name) / "log.csv").open("wb") as file:
        for start in range(0, scans * count, 500_000):
            scan, sensor = np.divmod(np.arange(start, min(start + 500_000, scans * count)), count)
            time_ms = START_MS + scan * step_ms
            columns = {
                "time": pl.Series(time_ms).cast(pl.Datetime("ms")),
                "sensor": pl.Series(sensors.tags).gather(sensor),
                # The swing takes about a day.
                "ohms": sensors.ohms(sensor, time_ms / 23),
            }
            pl.DataFrame(columns).write_csv(
                file, include_header=not start, datetime_format="%Y-%m-%dT%H:%M:%SZ"
            )
        file.flush()
        yield PlantFolder(Path(name)).write(sensors.instrument_list())


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    megabytes: float

    @classmethod
    def median(cls, costs):
        return cls(*map(median, zip(*costs, strict=True)))


def measure(plant, *arguments):
    """Of a whole Python process."""
    began_s = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], cwd=plant.folder, stdout=subprocess.PIPE
    )
    # The peak that `wait4` gives would count this process's too.
    watched, peak = psutil.Process(process.pid), 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        peak = max(peak, watched.memory_info().rss)
        time.sleep(0.01)
    _, status, usage = ended
    if status:
        sys.exit(f"{arguments} failed")
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - began_s, peak / 1e6)


def command(plant, *words):
    return measure(plant, "-m", "icepoint_services", *words)


def import_afresh(plant, readings):
    shutil.rmtree(plant.data, ignore_errors=True)
    cost = command(plant, "import", "log.csv")
    if plant.counts()["stored"] != readings:
        sys.exit(f"{plant.counts()}, and not {readings:,} stored")
    return cost


def import_against_polars(scans, step_ms, runs):
    """The median cost, and each run's ratio."""
    costs, ratios = [], []
    with plant_with_log(scans, step_ms) as plant:
        # In turns, so that a change in the machine's speed falls on both alike.
        for _ in range(runs):
            floor_s = median(measure(plant, "-c", POLARS).cpu_s for _ in range(3))
            costs.append(import_afresh(plant, scans * SENSORS))
            ratios.append(costs[-1].cpu_s / floor_s)
    return Cost.median(costs), ratios


def imports(options):
    print(f"Importing {SENSORS} sensors, against polars turning that CSV into Parquet")
    for name, (scans, step_ms, most) in IMPORTS.items():
        cost, ratios = import_against_polars(scans // options.shrink, step_ms, options.runs)
        ratio = median(ratios)
        show(name, f"{cost.cpu_s:.1f} s CPU, {cost.wall_s:.1f} s, {cost.megabytes:.0f} MB")
        figure = f"{ratio:.1f} times ({min(ratios):.1f} to {max(ratios):.1f})"
        yield show("  against polars", figure, f"{most} times", ratio <= most)


def tenfold(options):
    print("The same imports with ten times the readings, in one run each")
    for name, (scans, step_ms, _) in IMPORTS.items():
        scans //= options.shrink
        # Forty years do not fit between 2000 and now, so those are ten times the sensors.
        count, sensors = (10 * scans, SENSORS) if step_ms < HOUR_MS else (scans, 10 * SENSORS)
        with (
            plant_with_log(scans, step_ms) as usual,
            plant_with_log(count, step_ms, sensors) as big,
        ):
            # Before and after, since the machine's speed may change meanwhile.
            before = import_afresh(usual, scans * SENSORS)
            large = import_afresh(big, count * sensors)
            small = Cost.median([before, import_afresh(usual, scans * SENSORS)])
        longer, larger = large.cpu_s / small.cpu_s, large.megabytes / small.megabytes
        yield show(name, f"{longer:.1f} times the CPU", "10 times", longer <= 10)
        yield show(
            "  memory", f"{large.megabytes:.0f} MB, {larger:.2f} times", "flat", larger < 1.25
        )


def edits(_options):
    print(f"{SENSORS} sensors with 10 years of hourly readings")
    with plant_with_log(10 * YEAR_MS // HOUR_MS, HOUR_MS) as plant:
        command(plant, "import", "log.csv")
        listed, waits_s = plant.folder / "sensors.csv", []
        for _ in range(3):
            listed.write_text(listed.read_text().replace(",area-", ",area-x"))
            check = "check", "add", "TT-000000", "--reference", "0", "--ohms", "100.01"
            waits_s.append(command(plant, *check).wall_s)
        wait_s = median(waits_s)
        yield show("a check after an area is respelt", f"{wait_s:.1f} s", "2 s", wait_s <= 2)

        waits_s = []
        for _ in range(3):
            with closing(connect(plant.data)) as db, db.transaction():
                db.mark_stale([(tag, 0) for tag in Sensors(SENSORS).tags], imported=True)
            with plant:
                time.sleep(5)
                began_s = time.perf_counter()
                plant.stop()
                waits_s.append(time.perf_counter() - began_s)
            with closing(connect(plant.data)) as db:
                if not db.number("SELECT count(*) FROM stale"):
                    sys.exit("The assessment was over before the signal came.")
        wait_s = median(waits_s)
        yield show("SIGTERM while all is assessed again", f"{wait_s:.1f} s", "5 s", wait_s < 5)
