"""Events planted in real traffic: how many raise the right number of pages."""

from collections.abc import Iterator
from concurrent.futures import Future
from math import ceil

from rich.table import Table

from benchmarks.detection.bench import Bench
from benchmarks.detection.planting import (
    TOOL,
    Background,
    Verdict,
    Verdicts,
    by_tool,
    count_right,
    in_process,
)
from benchmarks.detection.replaying import Detectors
from benchmarks.detection.sets import DARPA, LAB, LAB_BYTES
from benchmarks.harness import Row

BACKGROUNDS = (
    Background(DARPA.name, DARPA.file, cut=898_160_400, since=897_868_800),
    Background(LAB.name, LAB.file, cut=1_517_392_800),
    Background(LAB_BYTES.name, LAB.file, cut=1_517_392_800, weighted=True),
)
SEEDS = (0, 1, 2)
PERCENT_AIM = 85

Runs = dict[Background, list[Verdicts]]  # one for each seed


def rows(bench: Bench) -> Iterator[Row | Table]:
    jobs = {
        each: [bench.start(by_tool, bench.tools / TOOL, bench.data, each, seed) for seed in SEEDS]
        for each in _backgrounds(bench)
    }
    if not jobs:
        return
    ours = first_seed(bench)
    runs = {each: [job.result() for job in seeds] for each, seeds in jobs.items()}
    yield from totals(runs, f"by {TOOL}")
    differing = [
        f"{event} on {each.name}"
        for each, job in ours.items()
        for event in runs[each][0] | job.result()
        if runs[each][0].get(event) != job.result().get(event)
    ]
    name = "Planted events of the first seed that differ in process"
    yield Row(name, len(differing), "", ", ".join(differing), at_most=0)
    yield breakdown(runs)


def quick_rows(bench: Bench) -> Iterator[Row | Table]:
    if runs := {each: [job.result()] for each, job in first_seed(bench).items()}:
        yield from totals(runs, "first seed, in process")
        yield breakdown(runs)


def first_seed(bench: Bench, detectors: Detectors = None) -> dict[Background, Future[Verdicts]]:
    return {
        each: bench.start(in_process, bench.tools / TOOL, bench.data, each, SEEDS[0], detectors)
        for each in _backgrounds(bench)
    }


def totals(runs: Runs, how: str) -> Iterator[Row]:
    every = [run for seeds in runs.values() for run in seeds]
    right, events = sum(map(count_right, every)), sum(map(len, every))
    detail = f"of {events}, or {right / events:.0%}"
    yield Row(f"Planted events right, {how}", right, "", detail, ceil(PERCENT_AIM * events / 100))
    for each, seeds in runs.items():
        detail = f"of {sum(map(len, seeds))}"
        yield Row(f"Planted events right on {each.name}", sum(map(count_right, seeds)), "", detail)


def breakdown(runs: Runs) -> Table:
    caption = (
        "Pages for each seed. * is wrong, and - is an event that the traffic is too short for."
    )
    table = Table("Event", *(each.name for each in runs), "Right", caption=caption)
    every = [run for seeds in runs.values() for run in seeds]
    for event in dict.fromkeys(event for run in every for event in run):
        cells = [" ".join(_cell(run.get(event)) for run in seeds) for seeds in runs.values()]
        right = [run[event].right for run in every if event in run]
        table.add_row(event, *cells, f"{sum(right)} of {len(right)}")
    return table


def _cell(verdict: Verdict | None) -> str:
    return " - " if verdict is None else f"{verdict.pages:2}{' ' if verdict.right else '*'}"


def _backgrounds(bench: Bench) -> list[Background]:
    if not bench.has(bench.tools / TOOL):
        return []
    return [each for each in BACKGROUNDS if bench.has(bench.data / each.file)]
