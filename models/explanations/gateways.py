"""BASSET: the few nodes through which most of the proximity between two groups passes.

Tong, "Fast Algorithms for Querying and Mining Large Graphs" (CMU-ML-09-112), algorithms 5 and 6.
As printed they need Q(i, i) for every node. Here a bound on each gain picks the few that matter.

>>> from graphtide.models.explanations.example import bowtie
>>> graph = bowtie()
>>> found = gateways(Walk.of(graph), sources=[0], targets=[6], k=3)
>>> graph.ids[found.nodes].tolist(), round(found.share, 6), found.separated
(['e'], 1.0, True)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from graphtide.models.arrays import Bools, Floats
from graphtide.models.explanations.matrices import eligible, marked, rows_of, with_values
from graphtide.models.explanations.sinks import Flow, Sinks
from graphtide.models.explanations.ties import TIE, leaders
from graphtide.models.graph.view import GraphView, Side
from graphtide.models.proximity.faint import FaintWalk
from graphtide.models.proximity.ranking import RESOLUTION
from graphtide.models.proximity.solvers.base import TOLERANCE
from graphtide.models.proximity.walk import Walk

_NO_GAIN = 1e-9  # of the whole proximity
_FAINT = 1e-9  # a proximity in whose shares the solvers' errors would show
_TOO_FAR = 1e-14
_WORK = 2_000_000  # stored weights times the candidates that are solved for in one round
_MOST_TRIES = 48
# On a large graph candidates are first solved for roughly, and the outcome is checked.
_LARGE, _ROUGH = 200_000, 0.03


@dataclass(frozen=True)
class Gateways:
    nodes: list[int]  # in the order chosen
    gains: list[float]  # the share of the proximity that each cuts, given those before it
    separated: bool  # no path is left from the sources to the targets

    @property
    def share(self) -> float:
        return min(sum(self.gains), 1.0)


def gateways(
    walk: Walk, sources: Sequence[int], targets: Sequence[int], k: int, side: Side | None = None
) -> Gateways:
    """At most `k` nodes, from `side` if given, that cut the most proximity when made sinks.

    Of nodes that cut as much, the one closest to the targets is taken, and then the first by id.
    """
    graph = walk.graph
    if k < 1 or not sources or not targets:
        raise ValueError("gateways need a source, a target and a k of at least 1")
    if shared := sorted(set(sources) & set(targets), key=graph.node):
        raise ValueError(f"{graph.ids[shared[0]]!r} is both a source and a target")
    allowed = eligible(graph, side) & ~marked(len(graph), [*sources, *targets])
    flow = Flow.between(walk, sources, targets)
    if flow.total < _FAINT and _separated(graph, sources, targets, []):
        return Gateways([], [], separated=True)
    if is_faint := flow.total < _FAINT:
        walk = FaintWalk(walk, _TOO_FAR)
        flow = Flow.between(walk, sources, targets)
    if flow.total < _TOO_FAR:
        raise ValueError("the targets are too far from the sources for their proximity to be known")

    is_large = graph.adjacency.nnz > _LARGE and not is_faint
    for tolerance in (_ROUGH, TOLERANCE) if is_large else (TOLERANCE,):
        sinks = Sinks(walk, flow, tolerance)
        found = _greedy(sinks, graph, sources, targets, k, allowed.copy())
        if tolerance == TOLERANCE or not found.nodes or sinks.error() < min(found.gains) / 100:
            break
    return found


def _greedy(
    sinks: Sinks,
    graph: GraphView,
    sources: Sequence[int],
    targets: Sequence[int],
    k: int,
    allowed: Bools,
) -> Gateways:
    # Gains only fall as sinks are added, so whatever once bounded one always does.
    bounds = np.where(allowed, np.inf, -np.inf)
    gains: list[float] = []
    while len(gains) < k:
        known = _contenders(sinks, graph, bounds)
        most = max(known.values(), default=0)
        if most <= _NO_GAIN:
            break
        tied = sorted((node for node in known if known[node] >= most * (1 - TIE)), key=graph.node)
        best = tied[leaders(sinks.flow.inward[tied], 1, int, RESOLUTION)[0]]
        sinks.add(best)
        gains.append(known[best])
        bounds[best] = -np.inf
        if sum(gains) > 0.99 and _separated(graph, sources, targets, sinks.nodes):
            gains[-1] += 1 - sum(gains)
            return Gateways(sinks.nodes, gains, separated=True)
    return Gateways(sinks.nodes, gains, separated=False)


def _contenders(sinks: Sinks, graph: GraphView, bounds: Floats) -> dict[int, float]:
    """The gain of each node that may be the best, while the work lasts. Lowers `bounds`."""
    np.minimum(bounds, sinks.bounds(), out=bounds)
    known = {node: sinks.gain(node) for node in sinks.solved() if bounds[node] > _NO_GAIN}
    unknown = np.where(bounds > _NO_GAIN, bounds, -np.inf)
    unknown[list(known)] = -np.inf

    def contested() -> bool:
        return bool(unknown.max() >= max(known.values(), default=0) * (1 - TIE))

    for tried in range(min(max(_WORK // graph.adjacency.nnz, 2), _MOST_TRIES)):
        if tried and contested() and sinks.tighten():
            np.minimum(unknown, sinks.bounds(), out=unknown)
        if not contested():
            break
        (node,) = leaders(unknown, 1, graph.node)
        sinks.prepare(node, lambda count: leaders(unknown, count, graph.node))
        known[node], unknown[node] = sinks.gain(node), -np.inf
    bounds[list(known)] = list(known.values())
    return known


def _separated(
    graph: GraphView, sources: Sequence[int], targets: Sequence[int], sinks: list[int]
) -> bool:
    """Decided by search, since rounding cannot tell a faint path from none."""
    closed = marked(len(graph), sinks)[rows_of(graph.adjacency)]
    lengths = with_values(graph.adjacency, np.where(closed, np.inf, 0.0))
    distances = dijkstra(lengths, indices=list(sources), min_only=True, limit=1)
    return bool(np.isinf(distances[list(targets)]).all())
