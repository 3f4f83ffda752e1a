"""How accurate and how quick B_LIN and NB_LIN are, against the exact solver and a short walk."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.graphs import skewed
from benchmarks.harness import Row, main
from benchmarks.real_graphs import RealGraph
from graphtide.models.arrays import Floats
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.low_rank.walk import LowRankWalk
from graphtide.models.proximity.walk import Walk

GRAPHS = [
    RealGraph("Flights, bipartite", "flights.csv.gz", "bipartite"),
    RealGraph("CollegeMsg, undirected", "collegemsg.txt.gz", "undirected"),
    RealGraph("CollegeMsg, directed", "collegemsg.txt.gz", "directed"),
    RealGraph("Bitcoin OTC, undirected", "bitcoin-otc-labelled.csv.gz", "undirected"),
    RealGraph("wiki-vote, directed", "wiki-vote.txt.gz", "directed"),
]
TOP = 20
HOPS = 3

Ask = Callable[[int], Floats]  # the scores from one node


def run(quick: bool) -> list[Row]:
    views = {graph.name: graph.view() for graph in GRAPHS if not quick and graph.available()}
    edges = 20_000 if quick else 1_000_000
    with threadpool_limits(1):  # as in the service
        rows = [row for name, view in views.items() for row in measure(name, view, 100)]
        large = skewed("undirected", edges).view()
        return [*rows, *measure(f"Synthetic, undirected, {edges:,} edges", large, 20, timed=True)]


def measure(name: str, view: GraphView, queries: int, timed: bool = False) -> Iterator[Row]:
    """From random nodes that have a way out, at the default rank."""
    leaving = np.flatnonzero(np.diff(view.adjacency.indptr))
    starts = np.random.default_rng(0).choice(leaving, queries, replace=False).tolist()
    builders: dict[str, Callable[[], Ask]] = {
        "Exact": lambda: Walk.of(view).proximity,
        "B_LIN": lambda: LowRankWalk(view, "b_lin").proximity,
        "NB_LIN": lambda: LowRankWalk(view, "nb_lin").proximity,
        f"{HOPS} hops": lambda: partial(short_walk, Walk.of(view)),
    }
    exact = Walk.of(view).proximity
    truths = [exact(start) for start in starts]
    times: list[Row] = []
    for method, build in builders.items():
        began = time.perf_counter()
        ask = build()
        leaders(ask(starts[0]), starts[0])
        first = time.perf_counter()
        tops = [leaders(ask(start), start) for start in starts]
        later = (time.perf_counter() - first) / queries
        if method != "Exact":
            shares = map(share_found, tops, truths, starts)
            yield Row(name, round(100 * np.mean(list(shares))), "%", column=method)
        times += [
            Row("The first query, synthetic graph", (first - began) * 1e3, "ms", column=method),
            Row("Each later one", later * 1e3, "ms", column=method),
        ]
    if timed:
        yield from times


def short_walk(walk: Walk, start: int) -> Floats:
    """The first terms of the walk's series: what a user would try in place of a model."""
    walkers = np.eye(1, len(walk.graph), start)[0]
    scores = walkers.copy()
    for _ in range(HOPS):
        walkers = walk.damping * (walkers @ walk.transition)
        scores += walkers
    return scores


def leaders(scores: Floats, start: int) -> list[int]:
    """The closest nodes other than the start."""
    top = np.argpartition(-scores, TOP)[: TOP + 1]
    return [node for node in top[np.argsort(-scores[top])].tolist() if node != start][:TOP]


def share_found(top: list[int], truth: Floats, start: int) -> float:
    """The true proximity that a list holds, over the most that any could."""
    return float(truth[top].sum() / truth[leaders(truth, start)].sum())


if __name__ == "__main__":
    main(run)
