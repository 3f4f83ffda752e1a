"""Incremental proximity against rebuilding and against peers, and the planner against its methods.

Our side is timed from the step's edges, with their text ids, and includes the graph's own work.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import mean

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.graphs import Synthetic, acpost, skewed
from benchmarks.harness import Row, main, seconds
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.view import Node
from graphtide.models.proximity.core.inverse import HELD_RANK
from graphtide.models.proximity.core.matrix import CoreMatrix
from graphtide.models.proximity.planner import Method
from graphtide.models.proximity.proximity import Degrees, Proximity
from graphtide.models.proximity.standings import standings
from graphtide.models.proximity.walk import Walk

DAMPING = 0.95


def run(quick: bool) -> list[Row]:
    bipartite = acpost(0.02 if quick else 1)
    directed = skewed("directed", 20_000 if quick else 1_016_000)
    with threadpool_limits(1):  # as in the service
        return [
            single_update(bipartite),
            batch_update(bipartite),
            against_peers(bipartite, "ACPost shape", aim=25),
            against_peers(directed, "directed graph", aim=3),
            *planner(bipartite, [1, 100] if quick else [1, 10, 100, 1_000, 10_000, 100_000]),
        ]


def single_update(shape: Synthetic) -> Row:
    steps = [shape.more(step, 1) for step in range(1, 2 * HELD_RANK + 40)]
    update, rebuild = _update_and_rebuild(shape, steps, "single", "live")
    detail = f"{update * 1e3:.3g} ms an edge against {rebuild * 1e3:,.0f} ms"
    return Row("Fast-Single-Update against Cholesky", rebuild / update, "x", detail, at_least=1_000)


def batch_update(shape: Synthetic) -> Row:
    steps = [shape.more(step, 1_000, targets=33) for step in range(1, 31)]
    update, rebuild = _update_and_rebuild(shape, steps, "batch", "fixed")
    work = "Fast-Batch-Update of 1,000 edges on 33 columns against Cholesky"
    detail = f"{update * 1e3:.3g} ms a batch against {rebuild * 1e3:,.0f} ms"
    return Row(work, rebuild / update, "x", detail, at_least=30)


def against_peers(shape: Synthetic, name: str, aim: float) -> Row:
    """The mean over enough steps to take in whatever upkeep the planner chooses."""
    from benchmarks import peers  # only this needs the `bench` extra

    proximity, watched = Proximity(shape.graph(), damping=DAMPING), watch_list(shape)
    standings(proximity, 10, watched)
    proximity.take_counts()
    steps = range(1, 31 if shape.kind == "bipartite" else 6)
    ours = mean(step_time(proximity, shape.more(step, 1_000), watched) for step in steps)
    plans = ", ".join(f"{count} {plan}" for plan, count in proximity.take_counts()[0].items())

    view = proximity.graph.view()
    scores = proximity.scores([None, *watched])[:, proximity.graph.present()]
    theirs = peers.fastest(view, DAMPING, [None, *map(view.index, watched)], scores)
    work = f"1,000 edges, centrality and 10 watched nodes, {name}, against the fastest peer"
    detail = f"{ours * 1e3:,.0f} ms ({plans}) against {theirs.seconds:.3g} s by {theirs.peers}"
    return Row(work, theirs.seconds / ours, "x", detail, at_least=aim)


def planner(shape: Synthetic, sizes: list[int]) -> list[Row]:
    """All contenders follow one graph, and start each size from an exact core."""
    graph, watched, rows = shape.graph(), watch_list(shape), []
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
        rows.append(Row(work, planned / mean(times[best]), "x", detail, at_most=1.3))
    return rows


def watch_list(shape: Synthetic) -> list[Node]:
    """Ten sources from all over the graph, none of them a dead end."""
    active = np.flatnonzero(np.diff(shape.matrix.indptr))
    names = shape.source_ids[active[:: len(active) // 10][:10]]
    return [Node(name, "source" if shape.kind == "bipartite" else None) for name in names]


def step_time(proximity: Proximity, edges: StepEdges, watched: list[Node]) -> float:
    return _after(proximity, edges, partial(standings, proximity, 10, watched))


def update_time(proximity: Proximity, edges: StepEdges, method: Method) -> float:
    return _after(proximity, edges, partial(proximity.update_core, method))


def _after(proximity: Proximity, edges: StepEdges, then: Callable[[], object]) -> float:
    def work() -> None:
        proximity.graph.advance(edges.step)
        proximity.graph.apply(edges)
        then()

    return seconds(work)


def _update_and_rebuild(
    shape: Synthetic, steps: list[StepEdges], method: Method, degrees: Degrees
) -> tuple[float, float]:
    """The mean time to make the core exact after a step, and that of forming and inverting S."""
    proximity = Proximity(shape.graph(), damping=DAMPING, degrees=degrees)
    proximity.update_core("rebuild")
    update = mean(update_time(proximity, edges, method) for edges in steps)
    assert proximity.core
    assert proximity.take_counts()[0] == {"rebuild": 1, method: len(steps)}

    weights, walk = proximity.graph.matrix(), proximity.freeze()
    fixed = walk.degrees[: weights.shape[0]], walk.degrees[weights.shape[0] :]
    build = partial(CoreMatrix, weights, DAMPING, fixed)
    rebuild = seconds(build, repeats=2)
    probe = np.random.default_rng(0).random((weights.shape[1], 4)) * fixed[1][:, None]
    expected = build().inverse.factors().multiply(probe)
    np.testing.assert_allclose(proximity.core.frozen().multiply(probe), expected, rtol=1e-9)
    return update, rebuild


def _check(*contenders: Proximity) -> None:
    expected = Walk.of(contenders[0].graph.view(), DAMPING).centrality()
    for proximity in contenders:
        assert np.abs(proximity.scores([None])[0] - expected).sum() < 1e-11


if __name__ == "__main__":
    main(run)
