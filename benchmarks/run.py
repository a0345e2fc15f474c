"""The service's benchmarks, on real Mosquitto and InfluxDB. `make bench` runs this."""

import argparse
import sys

import at_rest
import drain
import history
import review
import steady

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
