"""PageRank by igraph, scikit-network and NetworKit, each at its fastest for a given accuracy.

The second baseline. A peer is handed the finished graph in its own format, and starts cold. Only
its solves are timed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import igraph
import networkit
import numpy as np
from scipy.sparse import bmat, csr_matrix, triu
from sknetwork.ranking import PageRank

from benchmarks.harness import seconds
from graphtide.models.arrays import Floats
from graphtide.models.graph.view import GraphView

ACCURACY = 1e-11  # in the 1-norm; ours is certified to 1e-12, which not every peer can reach
_SKNETWORK = [("piteration", 5e-13), ("lanczos", 1e-11), ("lanczos", 1e-12), ("lanczos", 1e-13)]

Solve = Callable[[int | None], Floats | None]  # from a node, or from all; None if it cannot


@dataclass(frozen=True)
class Timing:
    peers: str
    seconds: float


def fastest(view: GraphView, damping: float, origins: list[int | None], ours: Floats) -> Timing:
    """The time for all `origins`, taking the best peer for centrality and the best for the rest.

    The first two origins, None and a node, serve as trials. An answer counts only if it is within
    `ACCURACY` of ours. Where one is not, the next fastest peer is timed in its place.
    """
    peers = dict(_peers(view, damping))
    winners: list[tuple[str, float]] = []
    ranked: list[str] = []
    for position, (origin, expected) in enumerate(zip(origins, ours, strict=True)):
        times = {}
        for name in ranked if position > 1 else peers:
            times[name] = _time(peers[name], origin, expected)
            if position > 1 and times[name] < np.inf:
                break
        best = sorted(times, key=times.__getitem__)
        ranked = ranked if position > 1 else best
        assert times[best[0]] < np.inf, f"no peer agrees with our scores from {origin}"
        winners.append((best[0], times[best[0]]))
    names = dict.fromkeys(name.split()[0] for name, _ in winners)
    return Timing(" and ".join(names), sum(taken for _, taken in winners))


def _time(solve: Solve, origin: int | None, expected: Floats) -> float:
    answers: list[Floats | None] = []
    taken = seconds(lambda: answers.append(solve(origin)))
    agrees = answers[0] is not None and np.abs(answers[0] - expected).sum() <= ACCURACY
    return taken if agrees else np.inf


def _peers(view: GraphView, damping: float) -> Iterator[tuple[str, Solve]]:
    directed = view.kind == "directed"
    edges = (view.adjacency if directed else triu(view.adjacency)).tocoo()

    graph = igraph.Graph(len(view), np.column_stack(edges.coords), directed=directed)
    prpack = partial(graph.personalized_pagerank, damping=damping, weights=edges.data.tolist())
    yield "igraph", lambda origin: np.array(prpack(reset_vertices=origin))

    # Its other solvers stop at single precision, or at a tolerance that cannot be set.
    adjacency = _with_drain(view)
    for solver, tolerance in _SKNETWORK:
        ranking = PageRank(damping, solver, n_iter=10_000, tol=tolerance)
        yield f"scikit-network {solver} {tolerance}", partial(_sknetwork, ranking, adjacency)

    network = networkit.Graph(len(view), weighted=True, directed=directed)
    network.addEdges((edges.data, tuple(ends.astype(np.uint64) for ends in edges.coords)))
    yield "NetworKit", partial(_networkit, network, damping)


def _with_drain(view: GraphView) -> csr_matrix:
    """scikit-network's walk does not restart at a dead end. Leading those into one more node, and
    scaling what is left, gives the same scores as a restart."""
    dead_ends = csr_matrix(np.diff(view.adjacency.indptr)[:, None] == 0)
    return csr_matrix(bmat([[view.adjacency, dead_ends], [None, csr_matrix([[1.0]])]]))


def _sknetwork(ranking: PageRank, adjacency: csr_matrix, origin: int | None) -> Floats:
    starts = np.zeros(adjacency.shape[0])
    starts[slice(-1) if origin is None else origin] = 1
    scores = ranking.fit_predict(adjacency, starts)[:-1]
    return np.asarray(scores / scores.sum())


def _networkit(network: networkit.Graph, damping: float, origin: int | None) -> Floats | None:
    if origin is not None:
        return None  # it has no personalised PageRank
    sinks = networkit.centrality.SinkHandling.DistributeSinks
    ranking = networkit.centrality.PageRank(network, damping, ACCURACY / 20, distributeSinks=sinks)
    ranking.norm = networkit.centrality.Norm.L1_NORM
    return np.array(ranking.run().scores())
