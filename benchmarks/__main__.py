"""`make bench`: every benchmark of speed and memory, each in a process of its own."""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.harness import run_topic, show
from benchmarks.page import write_rows

TOPICS = [
    "proximity",
    "colibri",
    "low_rank",
    "service",
    "scores_topic",
    "replay",
    "large_graph",
    "decoding",
    "features",
    "recovery",
    "scale",
    "queries",
    "routes",
    "audits",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"of {', '.join(TOPICS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes: a trial, no measure")
    parser.add_argument("--write", action="store_true", help="put the rows in docs/benchmarks.md")
    options = parser.parse_args()
    if unknown := set(options.topics) - set(TOPICS):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    if options.quick and options.write:
        parser.error("--quick measures nothing worth writing")
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # as in the service, and for the peers too
    rows = []
    for topic in options.topics or TOPICS:
        print(f"Running {topic}", file=sys.stderr)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            measured = process.submit(run_topic, topic, options.quick).result()
        if options.write:
            write_rows(topic, measured)
        rows += measured
    show(rows)


if __name__ == "__main__":
    main()
