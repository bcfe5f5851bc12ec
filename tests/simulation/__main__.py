"""Makes calls through faulty lines and converters on a virtual clock, and fails on any wrong outcome."""

import argparse
import logging
import sys

from .trial import SINS, simulate
from .world import PATHS

parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
parser.add_argument("--calls", type=int, default=1_000_000, help="in all, shared out between the paths")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--rate", type=float, default=0.01, help="the share of exchanges that meet a fault")
parser.add_argument("--max-age", type=float, help="share reads; the timeout is 0.2 s")
options = parser.parse_args()
logging.disable()

sins = 0
for name, kind in PATHS.items():
    tally = simulate(kind, options.seed, -(-options.calls // len(PATHS)), options.rate, options.max_age)
    others = sorted(set(tally) - set(SINS))
    print(f"{name}:", *(f"{tally[each]:>11,} {each}" for each in (*others, *SINS)), sep="\n", flush=True)
    sins += sum(tally[each] for each in SINS)
sys.exit("FAILED" if sins else 0)
