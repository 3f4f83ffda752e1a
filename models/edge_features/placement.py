"""Where the ends of a pair lie in the graph: their degrees, centrality, and the walks between."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Bools, Floats, Ints, Ints32, ratio
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.pairs import pack
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.scores import as_row

# No short walk goes on through a node with more partners. It would join all with all, at the cost
# of their square.
HUB = 100
_SEARCH_COST = 8  # of looking for one node among a node's partners, over reading the next


class Standing(NamedTuple):
    out_degree: Floats
    in_degree: Floats
    centrality: Floats


class Walks(NamedTuple):
    two_hops: Floats
    three_hops: Floats
    chance: Floats


class Placement(NamedTuple):
    """The last axis of each is by pair."""

    standings: Floats  # the source's `Standing`, and the target's
    walks: Floats  # the `Walks` there, and back
    weight: Floats
    proximity: Floats

    @classmethod
    def of(cls, edges: StepEdges, proximity: Proximity, with_proximity: bool) -> Self:
        graph, count = proximity.graph, len(edges)
        sources, targets = graph.sources.find(edges.sources), graph.targets.find(edges.targets)
        between = proximity.of_pairs(sources, targets) if with_proximity else np.zeros(count)
        if not graph.edge_count:
            return cls(np.zeros((2, 3, count)), np.zeros((2, 3, count)), np.zeros(count), between)

        first_target = graph.sources.size * (graph.kind == "bipartite")
        ends = np.array([sources, np.where(targets < 0, -1, targets + first_target)])
        [centrality] = map(as_row, proximity.answers([None]))
        matrix, pairs = graph.matrix(), graph.totals.pairs
        weights = pairs.weights_of(pack(sources, targets)) * graph.totals.scale
        nameless = np.broadcast_to(np.array(None), len(centrality))
        hops = _Hops(GraphView.from_matrix(graph.kind, nameless, matrix))
        by_node = hops.out_degrees, hops.in_degrees, centrality
        standings = np.stack([of[ends] for of in by_node], axis=1) * (ends >= 0)[:, np.newaxis]
        return cls(standings, np.array(hops.walks(ends)), weights, between)

    def only(self, pairs: Bools) -> "Placement":
        return Placement(*(part[..., pairs] for part in self))


class _Partners(NamedTuple):
    """Each node's, in order, with the chance of the hop between them."""

    starts: Ints
    nodes: Ints32
    chances: Floats

    @classmethod
    def of(cls, hops: csr_array) -> Self:
        return cls(hops.indptr.astype(np.int64), np.asarray(hops.indices, np.int32), hops.data)


class _Hops:
    def __init__(self, view: GraphView) -> None:
        hops, self._is_directed = view.adjacency, view.kind == "directed"
        self._leaving = hops.sum(axis=1)
        self.out_degrees = self.in_degrees = degrees = np.diff(hops.indptr)
        if self._is_directed:
            hops.data /= self._leaving.repeat(degrees)
            self._ahead, self._behind = _Partners.of(hops), _Partners.of(hops.T.tocsr())
            self.in_degrees = np.diff(self._behind.starts)
            degrees = degrees + self.in_degrees
        else:
            self._behind = _Partners.of(hops)._replace(
                chances=hops.data / self._leaving[hops.indices]
            )
            self._ahead = self._behind._replace(chances=hops.data / self._leaving.repeat(degrees))
        self._is_hub = degrees > HUB

    def walks(self, ends: Ints) -> tuple[Floats, Floats]:
        """From each source to its target, and back."""
        there = self._walks(ends, self._ahead, self._behind)
        if self._is_directed:
            return there, self._walks(ends, self._behind, self._ahead)
        back = there.copy()  # by the same ways, so the chances differ only by the ends' weights
        back[2] *= ratio(*self._leaving[ends])
        return there, back

    def _walks(self, ends: Ints, ahead: _Partners, behind: _Partners) -> Floats:
        found, nodes = np.zeros((3, ends.shape[1])), len(self._is_hub)
        scratch = np.zeros((nodes, 2)), np.empty(nodes, np.int32)
        _count_walks(ends, ahead, behind, self._is_hub, *scratch, found)
        return found


@kernel
def _count_walks(
    ends: Matrix[Ints], ahead: _Partners, behind: _Partners, is_hub: Bools,
    arrivals: Written[Matrix[Floats]], reached: Written[Ints32], found: Written[Matrix[Floats]],
) -> None:  # fmt: skip
    """Two hops are taken once for each run of one source, and the third from the cheaper end.

    `arrivals` holds each node's count and chance of walks of two hops, and `reached` lists those.
    """
    origin, count = -1, 0
    for pair in range(ends.shape[1]):
        source, target = ends[0, pair], ends[1, pair]
        if source < 0 or target < 0:
            continue
        if source != origin:
            for node in reached[:count]:
                arrivals[node, 0] = arrivals[node, 1] = 0
            origin, count = source, _two_hops(source, ahead, is_hub, arrivals, reached)
        walks, chance = 0.0, arrivals[target, 1]
        if behind.starts[target + 1] - behind.starts[target] <= _SEARCH_COST * count:
            for at in range(behind.starts[target], behind.starts[target + 1]):
                node = behind.nodes[at]
                if arrivals[node, 0] and not is_hub[node]:
                    walks += arrivals[node, 0]
                    chance += arrivals[node, 1] * behind.chances[at]
        else:
            for node in reached[:count]:
                at = -1 if is_hub[node] else _place_of(target, node, ahead)
                if at >= 0:
                    walks += arrivals[node, 0]
                    chance += arrivals[node, 1] * ahead.chances[at]
        found[0, pair], found[1, pair], found[2, pair] = arrivals[target, 0], walks, chance


@subroutine
def _two_hops(
    source: int, ahead: _Partners, is_hub: Bools, arrivals: Floats, reached: Ints32
) -> int:
    count = 0
    for first in range(ahead.starts[source], ahead.starts[source + 1]):
        middle = ahead.nodes[first]
        if not is_hub[middle]:
            for second in range(ahead.starts[middle], ahead.starts[middle + 1]):
                node = ahead.nodes[second]
                if not arrivals[node, 0]:
                    reached[count] = node
                    count += 1
                arrivals[node, 0] += 1
                arrivals[node, 1] += ahead.chances[first] * ahead.chances[second]
    return count


@subroutine
def _place_of(partner: int, node: int, partners: _Partners) -> int:
    """Or -1."""
    low, end = partners.starts[node], partners.starts[node + 1]
    at = int(low + np.searchsorted(partners.nodes[low:end], partner))
    return at if at < end and partners.nodes[at] == partner else -1
