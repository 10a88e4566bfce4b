"""A soak: nightly runs on a changing inbox, killed 200 times at random points."""

from tests.pipelines.nights import survive_kills

PROGRAMS, KILLS = 10, 20


def run(root, scale, _board):
    programs = max(1, round(PROGRAMS * scale))
    deliveries = sum(survive_kills(root / str(seed), seed, KILLS) for seed in range(programs))
    print(
        f"\nAt least {programs * KILLS} kills: all {deliveries} deliveries stand once, and each store equals a rebuild"
    )
