"""What an audit removes: edges (AURORA-E), nodes (-N), or the edges among some nodes (-S).

A choice is a tuple of nodes. Each kind estimates every choice at once, and says what one removes.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from graphtide.models.arrays import Bools, Floats
from graphtide.models.explanations.matrices import marked, oriented, rows_of, with_values
from graphtide.models.explanations.sensitivity import Slopes
from graphtide.models.explanations.ties import leaders
from graphtide.models.graph.view import GraphView, Node

Choice = tuple[int, ...]

_FEW_NODES = 1_000
_NEAR_TIES = 8


class Elements(Protocol):
    def propose(
        self, slopes: Slopes, sign: int, taken: Sequence[Choice], room: int, count: int
    ) -> list[tuple[Choice, float]]:
        """The `count` choices likeliest to raise sign × loss, with that rise for each unit of k."""

    def entries(self, choice: Choice, taken: Sequence[Choice]) -> Bools:
        """The stored entries that must be gone once `choice` follows those `taken`."""

    def cost(self, choice: Choice) -> int:
        """How much of k it uses."""


class Edges:
    def __init__(self, graph: GraphView) -> None:
        """The adjacency's indices must be sorted."""
        self._graph, self._rows = graph, rows_of(graph.adjacency)
        self._columns = graph.adjacency.indices
        self._directed = graph.kind == "directed"
        # An undirected edge is stored twice. Its entry above the diagonal stands for both.
        self._once = np.flatnonzero(self._directed | (self._rows <= self._columns))
        self.sources, self.targets = self._rows[self._once], self._columns[self._once]
        if not self._directed:
            positions = with_values(graph.adjacency, np.arange(float(len(self._rows))))
            self._mirrors = positions.T.tocsr().data[self._once].astype(np.int64)

    def totals(self, by_entry: Floats) -> Floats:
        """Equation 3: for each edge, the sum over its entries."""
        if self._directed:
            return by_entry.copy()
        totals: Floats = by_entry[self._once] + by_entry[self._mirrors] * (
            self.sources != self.targets
        )
        return totals

    def ends(self, edge: int) -> Choice:
        return oriented(self._graph, int(self.sources[edge]), int(self.targets[edge]))

    def key(self, edge: int) -> list[Node]:
        return [self._graph.node(end) for end in self.ends(edge)]

    def propose(
        self, slopes: Slopes, sign: int, taken: Sequence[Choice], room: int, count: int
    ) -> list[tuple[Choice, float]]:
        rises = sign * self.totals(slopes.removal)
        best = leaders(np.where(rises != 0, rises, -np.inf), count, self.key)
        return [(self.ends(edge), rises[edge]) for edge in best]

    def entries(self, choice: Choice, taken: Sequence[Choice]) -> Bools:
        entries = np.zeros(len(self._rows), dtype=bool)
        for source, target in [choice] if self._directed else [choice, choice[::-1]]:
            row = slice(*self._graph.adjacency.indptr[source : source + 2])
            entries[row] |= self._columns[row] == target
        return entries

    def cost(self, choice: Choice) -> int:
        return 1


def has_exact_removals(graph: GraphView) -> bool:
    """Whether each node's removal is worked out, with dense matrices."""
    return graph.kind == "directed" and len(graph) <= _FEW_NODES


class Nodes:
    def __init__(self, graph: GraphView, allowed: Bools) -> None:
        self._graph, self._allowed = graph, allowed
        self._rows, self._columns = rows_of(graph.adjacency), graph.adjacency.indices

    def propose(
        self, slopes: Slopes, sign: int, taken: Sequence[Choice], room: int, count: int
    ) -> list[tuple[Choice, float]]:
        # Without a node, its neighbours may form a trap that no walk leaves. No slope shows that.
        is_exact = has_exact_removals(self._graph)
        rises = sign * (slopes.ranking.without_each_node() if is_exact else slopes.node_removal)
        count = min(count, _NEAR_TIES) if is_exact else count
        best = leaders(
            np.where(self._allowed & (rises != 0), rises, -np.inf), count, self._graph.node
        )
        return [((node,), rises[node]) for node in best]

    def entries(self, choice: Choice, taken: Sequence[Choice]) -> Bools:
        entries: Bools = (self._rows == choice[0]) | (self._columns == choice[0])
        return entries

    def cost(self, choice: Choice) -> int:
        return 1


class Subgraph:
    """Grows by the ends of an edge that it lacks, which brings their edges to the rest as well."""

    def __init__(self, graph: GraphView) -> None:
        self._graph, self._edges = graph, Edges(graph)
        self._rows, self._columns = rows_of(graph.adjacency), graph.adjacency.indices

    def propose(
        self, slopes: Slopes, sign: int, taken: Sequence[Choice], room: int, count: int
    ) -> list[tuple[Choice, float]]:
        size, sources, targets = len(self._graph), self._edges.sources, self._edges.targets
        inside = marked(size, [node for choice in taken for node in choice])
        own = sign * self._edges.totals(slopes.removal)
        loops, source_in, target_in = sources == targets, inside[sources], inside[targets]
        alone = np.bincount(sources, own * (target_in | loops), size)
        alone += np.bincount(targets, own * source_in, size)
        singles = leaders(np.where(~inside & (alone != 0), alone, -np.inf), count, self._graph.node)
        proposals: list[tuple[Choice, float]] = [((node,), alone[node]) for node in singles]
        if room > 1:
            rises = (own + alone[sources] + alone[targets]) / 2
            rises[source_in | target_in | loops | (own == 0)] = -np.inf
            pairs = leaders(rises, count, self._edges.key)
            proposals += [(self._edges.ends(edge), rises[edge]) for edge in pairs]
        best = leaders(np.array([rise for _, rise in proposals]), count, int)
        return [proposals[position] for position in best]

    def entries(self, choice: Choice, taken: Sequence[Choice]) -> Bools:
        inside = marked(len(self._graph), [node for each in (*taken, choice) for node in each])
        entries: Bools = inside[self._rows] & inside[self._columns]
        return entries

    def cost(self, choice: Choice) -> int:
        return len(choice)
