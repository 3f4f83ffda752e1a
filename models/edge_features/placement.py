"""Where the ends of a pair lie in the graph: their degrees, centrality, and the walks between."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from graphtide.models.arrays import Bools, Floats, Ints, Ints32
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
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


class Survey:
    """The work on the whole graph, which holds until that changes."""

    def __init__(self, proximity: Proximity) -> None:
        self._graph = graph = proximity.graph
        self._of = graph.step, graph.version
        if graph.edge_count:
            [by_side] = proximity.answers([None])
            self._centrality = [side.by_slot() for side in by_side]
            edges = Edges.of_graph(graph)
            self._out = _Partners.of(edges, SOURCE)
            self._in = self._out if graph.kind == "undirected" else _Partners.of(edges, TARGET)

    @property
    def holds(self) -> bool:
        return self._of == (self._graph.step, self._graph.version)

    def standings(self, ends: Ints) -> Floats:
        """`ends` has the slots of sources, and of targets; -1 for a node that has none."""
        found = np.zeros((2, len(Standing._fields), ends.shape[1]))
        for end in (SOURCE, TARGET) if self._graph.edge_count else ():
            by_node: list[NDArray[Any]] = [
                self._out.degrees,
                self._in.degrees,
                self._centrality[-end],
            ]
            for row, values in enumerate(by_node):
                if self._graph.kind != "bipartite" or row != 1 - end:  # or its side has none
                    found[end, row] = values[ends[end]] * (ends[end] >= 0)
        return found

    def walks(self, ends: Ints) -> Floats:
        there, back = found = np.zeros((2, len(Walks._fields), ends.shape[1]))
        if not self._graph.edge_count:
            return found
        out, into, kind = self._out, self._in, self._graph.kind
        scratch = np.zeros(len(out.degrees), np.int32), np.empty(len(out.degrees) + 1, np.uint32)
        if kind == "bipartite":
            hubs = into.degrees > HUB, out.degrees > HUB
            _count_walks(ends, out, into, into, *hubs, *scratch, there, False)
        else:
            hubs = (is_hub := out.degrees + into.degrees * (kind == "directed") > HUB), is_hub
            _count_walks(ends, out, out, into, *hubs, *scratch, there, True)
        if kind == "directed":
            _count_walks(ends, into, into, out, *hubs, *scratch, back, True)
        else:
            back[:] = there
        return found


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
