"""`make fuzz`: each parser under atheris. The corpus and what is found stay in build/fuzz."""

import argparse
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.fuzz.targets import TARGETS

FOLDER = Path("build/fuzz")
SLOWEST_SECONDS = 30


def fuzz(name, seconds):
    """Whether nothing was found."""
    corpus, log = FOLDER / name, FOLDER / f"{name}.log"
    corpus.mkdir(parents=True, exist_ok=True)
    flags = [
        f"-max_total_time={seconds}",
        f"-timeout={SLOWEST_SECONDS}",
        f"-artifact_prefix={corpus}-",
        "-print_final_stats=1",
    ]
    with log.open("wb") as output:
        command = [sys.executable, "-m", "tests.fuzz.fuzzer", name, corpus, *flags]
        status = subprocess.run(command, stdout=output, stderr=output).returncode
    done = re.search(r"Done (\d+) runs in (\d+) second", log.read_text(errors="replace"))
    if status or not done:
        print(f"{name}: FAILED; see {log}", flush=True)
        return False
    print(f"{name}: nothing found in {int(done[1]):,} inputs and {done[2]} s", flush=True)
    return True


parser = argparse.ArgumentParser(prog="make fuzz", description=__doc__)
parser.add_argument("--only", nargs="+", choices=TARGETS, default=list(TARGETS))
parser.add_argument("--seconds", type=int, default=600, help="for each parser")
parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="parsers at once")
options = parser.parse_args()
with ThreadPoolExecutor(options.jobs) as pool:
    results = list(pool.map(lambda name: fuzz(name, options.seconds), options.only))
sys.exit(not all(results))
