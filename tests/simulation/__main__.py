"""Makes calls through faulty lines and converters on a virtual clock, and fails on any wrong outcome."""

import argparse
import logging
import math
import sys

from .judge import SINS
from .trial import simulate
from .world import PATHS, SETTINGS

parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
parser.add_argument("--calls", type=int, default=1_000_000, help="in all, shared out between the paths")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--rate", type=float, default=0.01, help="the share of exchanges that meet a fault")
parser.add_argument("--max-age", type=float, help="share reads; the timeout is 0.2 s")
parser.add_argument("--setting", choices=SETTINGS, default="default")
parser.add_argument(
    "--cold",
    action="store_true",
    help="do not begin with two harmless repeats; wrong values are then possible",
)
options = parser.parse_args()
logging.disable()

sins = 0
for name, kind in PATHS.items():
    tally = simulate(
        kind,
        options.seed,
        calls=math.ceil(options.calls / len(PATHS)),
        rate=options.rate,
        max_age=options.max_age,
        first_repeats_are_harmless=not options.cold,
        **SETTINGS[options.setting],
    )
    others = sorted(set(tally) - set(SINS))
    print(f"{name}:", *(f"{tally[each]:>11,} {each}" for each in (*others, *SINS)), sep="\n", flush=True)
    sins += sum(tally[each] for each in SINS)
sys.exit("FAILED" if sins else 0)
