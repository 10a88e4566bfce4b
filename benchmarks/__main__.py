"""Run the benchmarks that are named, or the usual ones. The exit status is 1 if a target is missed."""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks import gate, kills, real, season, states, stream, warehouse
from benchmarks.measure import Scoreboard

BENCHMARKS = {
    "season": season.run,
    "states": states.run,
    "stream": stream.run,
    "gate": gate.run,
    "real": real.run,
    "warehouse": warehouse.run,
    "kills": kills.run,
    "layouts": season.run_layouts,
    "options": season.run_options,
    "crowd": stream.run_crowd,
    "million": season.run_million,
}
USUAL = ["season", "layouts", "options", "states", "stream"]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(BENCHMARKS)}")
    parser.add_argument("--scale", type=float, default=1, help="of the number of devices; the targets are for 1")
    parser.add_argument("--rounds", type=int, default=3, help="of each timed run, whose median counts")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - BENCHMARKS.keys():
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    board = Scoreboard(arguments.rounds)
    for name in arguments.names or USUAL:
        with tempfile.TemporaryDirectory(prefix="quarterhour-bench-") as folder:
            BENCHMARKS[name](Path(folder), arguments.scale, board)
    return board.finish()


if __name__ == "__main__":
    sys.exit(main())
