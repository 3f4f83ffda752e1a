"""Time and memory as the graph grows, and with a core of the thesis's Netflix size."""

import gc
import tracemalloc
from dataclasses import dataclass, replace
from functools import partial
from resource import RUSAGE_SELF, getrusage
from statistics import mean

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.graphs import Synthetic, acpost
from benchmarks.harness import Row, main, seconds
from benchmarks.race import step_time
from graphtide.models.compiling import compile_kernels
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Aggregation, Graph
from graphtide.models.proximity.core.inverse import HELD_RANK
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import standings

_ACPOST_MILLIONS = 1.097


def run(quick: bool) -> list[Row]:
    unit = (0.01 if quick else 1) / _ACPOST_MILLIONS
    aggregations: list[Aggregation] = ["global", "window", "decay"]
    compile_kernels()  # so that no time or memory of that is counted
    with threadpool_limits(1):  # as in the service
        rows = [memory(acpost(unit), aggregation) for aggregation in aggregations]
        columns = 357 if quick else 3_571
        sizes = [measure(acpost(unit * millions, targets=columns)) for millions in (1, 10, 30)]
        core = large_core(acpost(unit, targets=600 if quick else 17_770))
    printed_only = [replace(row, published=False) for row in [*growth(sizes), *core]]
    return [*(row for size in sizes for row in by_size(size)), *rows, *printed_only]


@dataclass(frozen=True)
class Size:
    edges: int
    load: float
    load_alone: float  # without the time of the system, which is mostly for fresh memory
    small_step: float
    single_update: float
    answer: float
    bytes_per_edge: float


def measure(shape: Synthetic) -> Size:
    whole, graph = shape.edges(), Graph("bipartite", "global")
    graph.advance(0)
    before = getrusage(RUSAGE_SELF).ru_utime
    load = seconds(partial(graph.apply, whole))
    load_alone = getrusage(RUSAGE_SELF).ru_utime - before
    del whole
    edges, watched = graph.edge_count, shape.watch_list()
    steps = [replace(shape.more(step, 10), step=0) for step in range(1, 2_001)]
    small_step = mean(seconds(partial(graph.apply, each)) for each in steps)
    # So few steps see no merge on a large graph, so each is charged its share of one.
    small_step += seconds(graph.totals.pairs.merge) * 10 / (edges / 16)

    proximity = Proximity(graph)
    proximity.update_core("rebuild")
    singles = [shape.more(step, 1) for step in range(1, HELD_RANK + 20)]
    single = mean(_single_update_time(proximity, each) for each in singles)
    answer = min(step_time(proximity, shape.more(step, 10), watched) for step in (500, 501))
    held = _array_bytes(proximity) - _core_bytes(proximity)
    return Size(edges, load, load_alone, small_step, single, answer, held / graph.edge_count)


def by_size(size: Size) -> list[Row]:
    row = partial(Row, column=f"{size.edges / 1e6:.2g}M edges")
    return [
        row("Loading the graph as one step", size.load, "s"),
        row("Of that, in the process itself", size.load_alone, "s"),
        row("Ten edges, with no answer read", size.small_step * 1e6, "µs"),
        row("Ten edges, then centrality and ten watched nodes", size.answer, "s"),
        row("Memory per edge", size.bytes_per_edge, "bytes"),
    ]


def growth(sizes: list[Size]) -> list[Row]:
    def row(work: str, values: list[float], unit: str, at_most: float, per_edge: bool) -> Row:
        pairs = list(zip(values, sizes, strict=True))
        detail = ", ".join(
            f"{value:,.3g} {unit} at {size.edges / 1e6:.2g}M" for value, size in pairs
        )
        costs = [value / size.edges if per_edge else value for value, size in pairs]
        return Row(
            f"{work}, largest graph against smallest",
            costs[-1] / costs[0],
            "x",
            detail,
            at_most=at_most,
        )

    return [
        row("Loading, per edge", [size.load for size in sizes], "s", 1.3, True),
        row(
            "Centrality and 10 watched nodes, per edge",
            [size.answer for size in sizes],
            "s",
            1.5,
            True,
        ),
        row("A step of 10 edges", [size.small_step * 1e6 for size in sizes], "µs", 1.5, False),
        row("Fast-Single-Update", [size.single_update * 1e3 for size in sizes], "ms", 1.5, False),
        row("Memory per edge", [size.bytes_per_edge for size in sizes], "bytes", 1.1, False),
    ]


def memory(shape: Synthetic, aggregation: Aggregation) -> Row:
    """All that the graph and its proximity hold after 100 steps and an answer, by tracemalloc."""
    whole, watched = shape.edges(), shape.watch_list()
    step_of = np.random.default_rng(0).integers(100, size=len(whole))
    steps = [replace(whole.only(step_of == step), step=step) for step in range(100)]
    gc.collect()
    tracemalloc.start()
    graph = Graph("bipartite", aggregation, window_steps=100, half_life_steps=100)
    proximity = Proximity(graph, method="rebuild")
    for edges in steps:
        graph.advance(edges.step)
        graph.apply(edges)
    standings(proximity, 10, watched)
    gc.collect()
    total = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    core = _core_bytes(proximity)
    detail = f"ids included, beside {core / 1e6:,.0f} MB of core"
    per_edge = (total - core) / graph.edge_count
    return Row(f"Memory per edge under `{aggregation}`", per_edge, "bytes", detail, at_most=100)


def large_core(shape: Synthetic) -> list[Row]:
    graph, watched = shape.graph(), shape.watch_list()
    proximity, sparse = Proximity(graph), Proximity(graph, method="sparse")
    rebuild = seconds(partial(proximity.update_core, "rebuild"))
    singles = [shape.more(step, 1) for step in range(1, HELD_RANK // 2 + 10)]
    single = mean(_single_update_time(proximity, each) for each in singles)
    by_core, without = (
        seconds(partial(standings, each, 10, watched)) for each in (proximity, sparse)
    )
    assert np.abs(proximity.scores([None]) - sparse.scores([None])).sum() < 2e-12
    name = f"A core of {shape.target_count:,}"
    return [
        Row(f"{name}: rebuilding", rebuild, "s", f"{_core_bytes(proximity) / 1e9:.3g} GB"),
        Row(f"{name}: Fast-Single-Update", single * 1e3, "ms", f"{rebuild / single:,.0f}x faster"),
        Row(
            f"{name}: centrality and 10 watched nodes", by_core, "s", f"{without:.3g} s without it"
        ),
    ]


def _single_update_time(proximity: Proximity, edges: StepEdges) -> float:
    """Up to an exact core, with no answer read."""

    def work() -> None:
        proximity.graph.advance(edges.step)
        proximity.graph.apply(edges)
        proximity.update_core("single")

    return seconds(work)


def _core_bytes(proximity: Proximity) -> int:
    assert proximity.core
    return proximity.core.matrix.inverse.nbytes


def _array_bytes(root: object) -> int:
    """Of all arrays that an object reaches. Tracing so large a load would take minutes."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            total += item.nbytes if item.base is None else 0
            waiting.append(item.base)
        elif isinstance(item, dict):
            waiting += (value for value in item.values() if not isinstance(value, int))
        elif isinstance(item, list | tuple):
            waiting += item
        elif hasattr(item, "__dict__"):
            waiting.append(vars(item))
    return total


if __name__ == "__main__":
    main(run)
