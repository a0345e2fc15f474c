"""The service's benchmarks, on real Mosquitto and InfluxDB. `make bench` runs this."""

import argparse
import subprocess
import sys
import time
import traceback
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
    "edits": history.edits,
    "review": lambda _: review.cost(),
    "disk": at_rest.disk,
    "year": at_rest.year,
    "startup": at_rest.startup,
    "conversion": script("benchmarks/conversion.py"),
    "assessment": script("benchmarks/drift_cost.py", "--days", "3"),
    "grafana": script("tests/dashboards/large_plant.py"),
    "tenfold": history.tenfold,
}


def run_part(name, options):
    """Whether it met all its targets. One that breaks does not cost the figures of the rest."""
    began_s = time.perf_counter()
    try:
        targets_met = list(PARTS[name](options))
    except (Exception, SystemExit):
        traceback.print_exc()
        targets_met = [False]
    print(f"({name} took {(time.perf_counter() - began_s) / 60:.1f} minutes)\n")
    return all(targets_met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--telegraf", help="the path of a Telegraf binary to run beside Icepoint")
    parser.add_argument("--runs", type=int, default=3, help="of each backlog and import")
    parser.add_argument("--backlog", type=int, default=1_000_000, help="messages")
    parser.add_argument("--minutes", type=float, default=2, help="of steady load")
    parser.add_argument("--shrink", type=int, default=1, help="divides the imports, for a trial")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)  # Some parts print from processes of their own.
    missed = [name for name in options.only if not run_part(name, options)]
    sys.exit(f"Missed a target, or broke: {', '.join(missed)}" if missed else 0)
