"""`make detection`: measures the quality of the alerts."""

import argparse
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from rich.table import Table

from benchmarks.detection import darpa, detectors, labelled, learning, noise, planted, simulated
from benchmarks.detection.bench import Bench
from benchmarks.harness import Row, console, show
from benchmarks.real_graphs import DATA
from graphtide.models.anomalies.tuning import DETECTORS

Part = Callable[[Bench], Iterable[Row | Table]]

PARTS: dict[str, Part] = {
    "planted": planted.rows,
    "planted-quick": planted.quick_rows,
    "darpa": darpa.rows,
    "labelled": labelled.rows,
    "learning": learning.rows,
    "noise": noise.rows,
    "flights": noise.flights_rows,
    "simulated": simulated.rows,
    "detectors": detectors.tables,
}


def main(arguments: Sequence[str] | None = None) -> None:
    options = _options(arguments)
    parts = PARTS | {"detectors": partial(detectors.tables, without=options.without)}
    if options.quick:
        parts["simulated"] = partial(simulated.rows, seeds=1, days=2)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # as in the service
    pool = ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn"))
    bench = Bench(pool, options.data, options.tools or options.data.absolute().parent / "tools")
    try:
        for name in options.only:
            print(f"Running {name}", file=sys.stderr)
            start = time.perf_counter()
            _print(list(parts[name](bench)))
            print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)  # or a failure would wait for every job


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detection", description=__doc__)
    add, which = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("--data", type=Path, default=DATA, help="the folder of real graphs")
    add("--tools", type=Path, help="the folder of plant_events.py; by default beside the data")
    which("--only", nargs="+", choices=PARTS, metavar="PART", help=f"of {', '.join(PARTS)}")
    which("--quick", action="store_true", help="only a short simulation")
    add("--without", nargs="+", choices=DETECTORS, metavar="DETECTOR", help="the table's lines")
    add("--jobs", type=int, default=2, help="how many processes work at once (default: 2)")
    options = parser.parse_args(arguments)
    whole = [name for name in PARTS if name != "planted-quick"]  # `planted` holds its figures
    options.only = ["simulated"] if options.quick else options.only or whole
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    if options.without and "detectors" not in options.only:
        parser.error("--without is for the part `detectors`")
    if options.only != ["simulated"] and not options.data.exists():
        parser.error(f"{options.data} does not exist")
    return options


def _print(results: list[Row | Table]) -> None:
    if rows := [row for row in results if isinstance(row, Row)]:
        show(rows)
    for table in results:
        if isinstance(table, Table):
            console().print(table)


if __name__ == "__main__":
    main()
