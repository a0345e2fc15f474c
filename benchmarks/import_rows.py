"""Does `icepoint import` take bounded memory, and time in proportion to the rows?

    python benchmarks/import_rows.py [--rows 10000000] [--sensors 100]

Imports a tenth of the rows and then all of them, each into an empty plant, and exports them again.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LIMIT_MB = 500
START_MS = 1_735_689_600_000  # 2025-01-01


def write_plant(folder: Path, rows: int, sensors: int) -> None:
    import numpy as np
    import polars as pl

    (folder / "icepoint.toml").write_text("")
    tags = pl.Series([f"TT-{number:05}" for number in range(sensors)])
    pl.DataFrame({"sensor": tags, "curve": "pt100"}).write_csv(folder / "sensors.csv")
    random = np.random.default_rng(1)
    with (folder / "log.csv").open("wb") as file:
        for start in range(0, rows, 500_000):
            scan, sensor = np.divmod(np.arange(start, min(rows, start + 500_000)), sensors)
            pl.DataFrame(
                {
                    "time": pl.Series(START_MS + scan * 10_000).cast(pl.Datetime("ms")),
                    "sensor": tags.gather(sensor),
                    "ohms": 110 + np.sin(scan / 1000) + random.normal(0, 0.002, len(scan)),
                }
            ).write_csv(
                file,
                include_header=start == 0,
                datetime_format="%Y-%m-%dT%H:%M:%SZ",
                float_precision=4,
            )


def measure(folder: Path, rows: int, *arguments: str) -> tuple[float, float]:
    """Run a command that must account for all the rows. Return its CPU seconds and peak MB."""
    began = time.perf_counter()
    with (folder / "output").open("w") as output:
        command = [sys.executable, "-m", "icepoint_services", *arguments]
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
    said = (folder / "output").read_text()
    if status or not (f"{rows:,} stored" in said or f"Wrote {rows:,} rows" in said):
        sys.exit(said)
    cpu_s = usage.ru_utime + usage.ru_stime
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    wall_s = time.perf_counter() - began
    print(f"{arguments[0]} {rows:>11,} rows {cpu_s:6.1f} s CPU {wall_s:6.1f} s {peak_mb:4.0f} MB")
    return cpu_s, peak_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--sensors", type=int, default=100)
    arguments = parser.parse_args()
    results = []
    for rows in (arguments.rows // 10, arguments.rows):
        with tempfile.TemporaryDirectory() as name:
            # A child's peak memory starts from its parent's, so this process must stay small.
            with multiprocessing.Pool(1) as pool:
                pool.apply(write_plant, (Path(name), rows, arguments.sensors))
            results.append(measure(Path(name), rows, "import", "log.csv"))
            measure(Path(name), rows, "export", "--out", "history.csv")
    (tenth_s, _), (all_s, peak_mb) = results
    print(f"Ten times the rows took {all_s / tenth_s:.1f} times the CPU time.")
    if peak_mb > LIMIT_MB:
        sys.exit(f"The import took more than {LIMIT_MB} MB.")


if __name__ == "__main__":
    main()
