"""The gate on simulated and on real fleets: the faults that it catches, and its false alarms.

QUARTERHOUR_SAMPLES names the folder with the real fleets. The rules were tuned on seeds below 100, and on the real
fleets' days outside `HELD_OUT_MONTHS`. GATE_SEED moves the first seed, which is 1000 by default.
"""

import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.gate import real_fleets, simulated


def run(_root, scale, board):
    first_seed = int(os.environ.get("GATE_SEED", 1000))
    with ProcessPoolExecutor() as pool:
        simulated.run(pool, range(first_seed, first_seed + max(1, round(4 * scale))), board)
        if samples := os.environ.get("QUARTERHOUR_SAMPLES"):
            real_fleets.run(pool, Path(samples), first_seed, scale, board)
        else:
            print("\nThe real fleets are skipped: QUARTERHOUR_SAMPLES is not set")
