"""`make chaos`: the full run. A short one is in the tests."""

import argparse
import signal
import sys

from graphtide.stream.errors import GraphtideError
from tests.chaos import run

parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=run.__doc__)
parser.add_argument("--kills", type=int, default=50)
parser.add_argument(
    "--restarts", type=int, default=3, help="of the broker, two in three by SIGKILL"
)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--replicated", action="store_true", help="use three brokers")
parser.add_argument("--repair", action="store_true", help="write lost markers when workers ask")
arguments = parser.parse_args()
signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up
try:
    counts = run.run(
        arguments.kills,
        arguments.restarts,
        arguments.seed,
        arguments.replicated,
        arguments.repair,
        lambda line: print(line, flush=True),
    )
except GraphtideError as error:
    sys.exit(str(error))
print("Nothing was lost or repeated:", ", ".join(f"{n:,} {name}" for name, n in counts.items()))
