"""`make chaos`: the full run. A short one is in the tests."""

import argparse
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before numpy loads, as `graphtide` does

from graphtide.stream.errors import GraphtideError
from tests.chaos import run

parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=run.__doc__)
parser.add_argument("--kills", type=int, help="SIGKILLs of workers")
parser.add_argument("--broker-kills", type=int, help="SIGKILLs of brokers")
parser.add_argument("--rolling-restarts", type=int)
parser.add_argument("--cuts", type=int, help="of a worker from all brokers, and as many from one")
parser.add_argument("--freezes", type=int, help="SIGSTOPs of a worker until it is replaced")
parser.add_argument("--resizes", type=int, help="a worker is added, and one stopped")
parser.add_argument("--seed", type=int)
parser.add_argument("--one-node", action="store_true", help="one broker and no cuts; needs no root")
parser.add_argument("--repair", action="store_true", help="write lost markers when workers ask")
parser.set_defaults(**run.Plan()._asdict())
plan = run.Plan(**vars(parser.parse_args()))
signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up
logs = Path(tempfile.mkdtemp(prefix="graphtide-chaos-"))
try:
    counts = run.run(plan, logs, lambda line: print(line, flush=True))
except KeyboardInterrupt:
    shutil.rmtree(logs)
    sys.exit(130)
except GraphtideError as error:
    if not any(logs.iterdir()):
        logs.rmdir()
    sys.exit(str(error))
finally:
    if logs.exists() and sys.exception():
        print(f"The workers' logs are kept in {logs}", file=sys.stderr)
shutil.rmtree(logs)
print("\nNothing was lost or repeated:", ", ".join(f"{n:,} {name}" for name, n in counts.items()))
