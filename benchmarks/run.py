"""The service's benchmarks, on real Mosquitto and InfluxDB. `make bench` runs this."""

import argparse
import subprocess
import sys
from pathlib import Path

import at_rest
import drain
import history
import review
import steady


def script(path, *arguments):
    """A part that has no target, and a process of its own."""
    command = [sys.executable, Path(__file__).parents[1] / path, *arguments]
    return lambda _: [subprocess.run(command, check=False).returncode == 0]


PARTS = {
    "drain": drain.run,
    "steady": steady.run,
    "scale": steady.scale,
    "imports": history.imports,
    "tenfold": history.tenfold,
    "edits": history.edits,
    "review": lambda _: review.cost(),
    "disk": at_rest.disk,
    "year": at_rest.year,
    "startup": at_rest.startup,
    "conversion": script("benchmarks/conversion.py"),
    "assessment": script("benchmarks/drift_cost.py", "--days", "3"),
    "grafana": script("tests/dashboards/large_plant.py"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--telegraf", help="the path of a Telegraf binary to run beside Icepoint")
    parser.add_argument("--runs", type=int, default=3, help="of each backlog and import")
    parser.add_argument("--backlog", type=int, default=1_000_000, help="messages")
    parser.add_argument("--minutes", type=int, default=10, help="of steady load")
    options = parser.parse_args()
    targets_met = [met for part in options.only for met in PARTS[part](options)]
    sys.exit(0 if all(targets_met) else 1)
