"""Proximity against warm-started scipy and graph libraries, and the planner against its methods."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import mean

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.graphs import Synthetic, acpost, skewed
from benchmarks.harness import Row, main, seconds
from benchmarks.race import DEFAULTS, race
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.view import Node
from graphtide.models.proximity.planner import Method
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import standings
from graphtide.models.proximity.walk import Walk

DAMPING = DEFAULTS.proximity.damping


def run(quick: bool) -> list[Row]:
    bipartite = acpost(0.02 if quick else 1)
    directed = skewed("directed", 20_000 if quick else 1_016_000)
    sizes = [1, 100] if quick else [1, 10, 100, 1_000, 10_000, 100_000]
    with threadpool_limits(1):  # as in the service
        return [*on_bipartite(bipartite), *on_directed(directed), *planner(bipartite, sizes)]


def on_bipartite(shape: Synthetic) -> Iterator[Row]:
    """Each run has enough steps to take in the upkeep of the core that the planner chooses."""
    singles = [shape.more(step, 1) for step in range(1, 301)]
    yield from against_baselines("One edge, then centrality", shape, singles, [])
    narrow = [shape.more(step, 1_000, targets=33) for step in range(1, 31)]
    work = "1,000 edges on 33 targets, then centrality"
    yield from against_baselines(work, shape, narrow, [])
    yield from against_baselines("The same, forced to use `batch`", shape, narrow[:5], [], "batch")
    spread = [shape.more(step, 1_000) for step in range(1, 31)]
    work = "1,000 edges, then centrality and ten watched nodes"
    yield from against_baselines(work, shape, spread, shape.watch_list())


def on_directed(shape: Synthetic) -> Iterator[Row]:
    steps = [shape.more(step, 1_000) for step in range(1, 6)]
    return against_baselines("The same, on the directed graph", shape, steps, shape.watch_list())


def against_baselines(
    work: str,
    shape: Synthetic,
    steps: list[StepEdges],
    watched: list[Node],
    method: Method | None = None,
) -> Iterator[Row]:
    result = race(shape, steps, watched, method)
    plans = ", ".join(f"{count} `{plan}`" for plan, count in result.plans.items())
    yield Row(work, result.ours * 1e3, "ms", plans, column="graphtide")
    yield Row(work, result.scipy * 1e3, "ms", result.scipy_name, column="Warm scipy")
    yield Row(work, result.scipy / result.ours, "x", column="scipy / graphtide")

    graph = result.proximity.graph
    view, scores = graph.view(), np.array(result.proximity.last_scores)[:, graph.present()]
    library = peers.fastest(view, DAMPING, [None, *map(view.index, watched)], scores)
    yield Row(work, library.seconds * 1e3, "ms", library.peers, column="Best library")


def planner(shape: Synthetic, sizes: list[int]) -> list[Row]:
    """All contenders follow one graph, and start each size from an exact core."""
    graph, watched, rows = shape.graph(), shape.watch_list(), []
    for size in sizes:
        methods: list[Method | None] = [None, "stale", "sparse"]
        methods += ["single"] if size <= 100 else []  # beyond that it takes minutes, and cannot win
        methods += ["batch"] if size <= 1_000 else []
        contenders = {each: Proximity(graph, damping=DAMPING, method=each) for each in methods}
        for proximity in contenders.values():
            standings(proximity, 10, watched)
            proximity.take_counts()
        times: dict[Method | None, list[float]] = {method: [] for method in methods}
        for step in range(5):
            graph.apply(replace(shape.more(step, size), step=0))
            graph.matrix()  # or the first contender would pay for the merge
            for method, proximity in contenders.items():
                times[method].append(seconds(partial(standings, proximity, 10, watched)))
        plans = "/".join(contenders[None].take_counts()[0])
        _check(*contenders.values())
        rebuilder = Proximity(graph, damping=DAMPING, method="rebuild")
        times["rebuild"] = [seconds(partial(standings, rebuilder, 10, watched))]
        planned = mean(times.pop(None))
        best = min(times, key=lambda method: mean(times[method]))
        each = ", ".join(f"{method} {mean(taken) * 1e3:,.0f}" for method, taken in times.items())
        work = f"The planner against the best method, batches of {size:,}"
        detail = f"{planned * 1e3:,.0f} ms ({plans}) against {each}"
        ratio = planned / mean(times[best])
        rows.append(Row(work, ratio, "x", detail, at_most=1.3, published=False))
    return rows


def _check(*contenders: Proximity) -> None:
    expected = Walk.of(contenders[0].graph.view(), DAMPING).centrality()
    for proximity in contenders:
        assert np.abs(proximity.scores([None])[0] - expected).sum() < 1e-11


if __name__ == "__main__":
    main(run)
