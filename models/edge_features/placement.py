"""Where the ends of a pair lie in the graph: their degrees, centrality, and the walks between."""

from typing import NamedTuple, Self

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints, Ints32
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.pairs import pack
from graphtide.models.graph.view import Kind
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.solvers.layout import SOURCE, TARGET, Edges
from graphtide.models.proximity.solvers.sums import Offsets

# No short walk goes on through a node with more partners. It would join all with all, at the cost
# of their square.
HUB = 100
_USUAL_DEGREE = 12  # of the others; it only decides which way a walk is counted


class Standing(NamedTuple):
    out_degree: Floats
    in_degree: Floats
    centrality: Floats


class Walks(NamedTuple):
    two_hops: Floats
    three_hops: Floats


class Placement(NamedTuple):
    """The last axis of each is by pair."""

    standings: Floats  # the source's `Standing`, and the target's
    walks: Floats  # the `Walks` there, and back
    weight: Floats
    proximity: Floats

    @classmethod
    def of(cls, edges: StepEdges, proximity: Proximity, with_proximity: bool) -> Self:
        graph, count = proximity.graph, len(edges)
        ends = np.array([graph.sources.find(edges.sources), graph.targets.find(edges.targets)])
        between = proximity.of_pairs(*ends) if with_proximity else np.zeros(count)
        standings, walks = np.zeros((2, 3, count)), np.zeros((2, 2, count))
        if not graph.edge_count:
            return cls(standings, walks, np.zeros(count), between)

        [by_side] = proximity.answers([None])
        centrality = [side.by_slot() for side in by_side]
        out, into = _partners_in(Edges.of_graph(graph), graph.kind)
        for end, own in enumerate(standings):
            by_node = out.degrees, into.degrees, centrality[-end]
            for row in (end, 2) if graph.kind == "bipartite" else range(3):
                own[row] = by_node[row][ends[end]]
            own *= ends[end] >= 0
        _find_walks(ends, out, into, graph.kind, walks)
        weights = graph.totals.pairs.weights_of(pack(*ends)) * graph.totals.scale
        return cls(standings, walks, weights, between)

    def only(self, pairs: Bools) -> "Placement":
        return Placement(*(part[..., pairs] for part in self))


class _Partners(NamedTuple):
    """Those of node n are `nodes[starts[n] : starts[n + 1]]`."""

    starts: Offsets
    nodes: Offsets
    degrees: Ints32

    @classmethod
    def of(cls, edges: Edges, end: int) -> Self:
        degrees = edges.counts(end)
        starts = np.zeros(len(degrees) + 2, np.uint32)
        np.cumsum(degrees, out=starts[2:].view(np.int32))
        nodes = np.empty(starts[-1], np.uint32)
        _list_partners(edges.keys, edges.weights, end, starts[1:], nodes)
        return cls(starts, nodes, degrees)


def _partners_in(edges: Edges, kind: Kind) -> tuple[_Partners, _Partners]:
    out = _Partners.of(edges, SOURCE)
    return out, out if kind == "undirected" else _Partners.of(edges, TARGET)


def _find_walks(ends: Ints, out: _Partners, into: _Partners, kind: Kind, walks: Floats) -> None:
    there, back = walks
    scratch = np.zeros(len(out.degrees), np.int32), np.empty(len(out.degrees) + 1, np.uint32)
    if kind == "bipartite":
        hubs = into.degrees > HUB, out.degrees > HUB
        _count_walks(ends, out, into, into, *hubs, *scratch, there, False)
    else:
        is_hub = out.degrees + into.degrees * (kind == "directed") > HUB
        _count_walks(ends, out, out, into, is_hub, is_hub, *scratch, there, True)
    if kind == "directed":
        _count_walks(ends, into, into, out, is_hub, is_hub, *scratch, back, True)
    else:
        back[:] = there


@kernel
def _list_partners(
    keys: Ints, weights: Floats, end: int, next_free: Written[Offsets], nodes: Written[Offsets]
) -> None:
    for at, key in enumerate(keys):
        if weights[at] > 0:
            source, target = key >> 32, key & 0xFFFF_FFFF
            own, other = (target, source) if end else (source, target)
            nodes[next_free[own]] = other
            next_free[own] += 1


@kernel
def _count_walks(
    ends: Matrix[Ints], ahead: _Partners, second: _Partners, behind: _Partners,
    is_first_hub: Bools, is_second_hub: Bools, arrivals: Written[Ints32],
    reached: Written[Offsets], found: Written[Matrix[Floats]], has_one_side: bool,
) -> None:  # fmt: skip
    """Two hops are taken once for each run of one source, and the third from the cheaper end.

    `arrivals` counts the walks of two hops to each of the nodes `reached`. It is left as zeros.
    """
    origin, count = -1, 0
    for pair in range(ends.shape[1]):
        source, target = ends[0, pair], ends[1, pair]
        if source < 0 or target < 0:
            continue
        if source != origin:
            _clear(arrivals, reached[:count])
            origin, count = source, 0
            for middle in ahead.nodes[_of(source, ahead)]:
                if not is_first_hub[middle]:
                    for node in second.nodes[_of(middle, second)]:
                        reached[count] = node
                        count += arrivals[node] == 0
                        arrivals[node] += 1
        walks = 0
        if behind.degrees[target] <= count * _USUAL_DEGREE:
            for node in behind.nodes[_of(target, behind)]:
                walks += arrivals[node] * (not is_second_hub[node])
        else:
            for node in reached[:count]:
                if not is_second_hub[node]:
                    for last in ahead.nodes[_of(node, ahead)]:
                        walks += arrivals[node] * (last == target)
        found[0, pair], found[1, pair] = arrivals[target] if has_one_side else 0, walks
    _clear(arrivals, reached[:count])


@subroutine
def _of(node: int, partners: _Partners) -> slice:
    return slice(partners.starts[node], partners.starts[node + 1])


@subroutine
def _clear(arrivals: Ints32, nodes: Offsets) -> None:
    for node in nodes:
        arrivals[node] = 0
