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
from benchmarks.methods import methods_on_real_streams
from benchmarks.race import DEFAULTS, Racer, Result, race
from benchmarks.racers import Models, WholeTracker
from graphtide.models.compiling import compile_kernels
from graphtide.models.proximity.planner import Method
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import standings
from graphtide.models.proximity.walk import Walk

DAMPING = DEFAULTS.proximity.damping


def run(quick: bool) -> list[Row]:
    bipartite = acpost(0.02 if quick else 1)
    directed = skewed("directed", 20_000 if quick else 1_016_000)
    sizes = [1, 100] if quick else [1, 100, 1_000]
    compile_kernels()
    with threadpool_limits(1):  # as in the service
        races = [
            *with_a_watch_list(bipartite),
            *on_directed(directed),
            *centrality_alone(bipartite),
        ]
        return [*races, *planner(bipartite, sizes), *methods_on_real_streams(quick)]


def with_a_watch_list(shape: Synthetic) -> Iterator[Row]:
    """Each run has enough steps to take in the upkeep of the core, and the tracker's snapshots."""
    tracker = WholeTracker(shape)
    result = race(tracker, [shape.more(step, 1) for step in range(1, 301)], shared=3)
    library = best_library(tracker, result)
    work = "One edge, then centrality and ten watched pairs, through the whole tracker"
    yield from rows(work, result, library, aim=100)
    steps = zip(result.ours, tracker.snapshots, strict=True)
    between = replace(result, ours=[taken for taken, is_snapshot in steps if not is_snapshot])
    yield from rows("The same, without the steps that take the hourly snapshot", between, library)

    spread = [shape.more(step, 1_000) for step in range(1, 31)]
    result = race(Models(shape, shape.watch_list()), spread, shared=3)
    yield from rows("1,000 edges, then centrality and ten watched nodes", result, library, aim=12)


def on_directed(shape: Synthetic) -> Iterator[Row]:
    models = Models(shape, shape.watch_list())
    result = race(models, [shape.more(step, 1_000) for step in range(1, 4)], shared=3)
    return rows("The same, on the directed graph", result, best_library(models, result), aim=4)


def centrality_alone(shape: Synthetic) -> Iterator[Row]:
    models = Models(shape, [])
    result = race(models, [shape.more(step, 1) for step in range(1, 301)], shared=10)
    library = best_library(models, result)
    yield from rows("One edge, then centrality", result, library)
    narrow = [shape.more(step, 1_000, targets=33) for step in range(1, 31)]
    result = race(Models(shape, []), narrow, shared=5)
    yield from rows("1,000 edges on 33 targets, then centrality", result, library)
    result = race(Models(shape, [], "batch"), narrow[:5], shared=5)
    yield from rows("The same, forced to use `batch`", result, library)


def best_library(racer: Racer, result: Result) -> peers.Timing:
    """It checks our last answers too. A library starts cold, so one timing serves several rows."""
    graph = racer.proximity.graph
    view, scores = graph.view(), np.array(result.last_scores)[:, graph.present()]
    return peers.fastest(view, DAMPING, [None, *map(view.index, racer.sources)], scores)


def rows(
    work: str, result: Result, library: peers.Timing, aim: float | None = None
) -> Iterator[Row]:
    ours, (plain, *_) = mean(result.ours), result.scipy.values()
    name, best = min(result.scipy.items(), key=lambda variant: variant[1])
    plans = ", ".join(f"{count} `{plan}`" for plan, count in result.plans.items())
    yield Row(work, ours * 1e3, "ms", plans, column="graphtide")
    yield Row(work, plain * 1e3, "ms", column="Plain scipy")
    yield Row(work, plain / ours, "x", at_least=aim, column="Plain / graphtide")
    yield Row(work, best * 1e3, "ms", name, column="Best scipy")
    yield Row(work, best / ours, "x", column="Best / graphtide")
    yield Row(work, library.seconds * 1e3, "ms", library.peers, column="Best library")


def planner(shape: Synthetic, sizes: list[int]) -> list[Row]:
    """All contenders follow one graph, and start each size from an exact core."""
    graph, watched, found = shape.graph(), shape.watch_list(), []
    for size in sizes:
        methods: list[Method | None] = [None, "stale", "sparse"]
        methods += ["single"] if size <= 100 else []  # beyond that it takes minutes, and cannot win
        methods += ["batch"] if size <= 1_000 else []
        contenders = {each: Proximity(graph, damping=DAMPING, method=each) for each in methods}
        for proximity in contenders.values():
            if proximity.method != "sparse":
                proximity.update_core("rebuild")
            standings(proximity, 10, watched)
            proximity.take_counts()
        times: dict[Method | None, list[float]] = {method: [] for method in methods}
        for step in range(5):
            graph.apply(replace(shape.more(step, size), step=0))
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
        found.append(Row(work, ratio, "x", detail, at_most=1.3, published=False))
    return found


def _check(*contenders: Proximity) -> None:
    expected = Walk.of(contenders[0].graph.view(), DAMPING).centrality()
    for proximity in contenders:
        assert np.abs(proximity.scores([None])[0] - expected).sum() < 1e-11


if __name__ == "__main__":
    main(run)
