"""A graph frozen at one step."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Texts

Kind = Literal["bipartite", "directed", "undirected"]
Side = Literal["source", "target"]


class Node(NamedTuple):
    """A node's identity. Only a bipartite graph has sides, and there one id may be on both."""

    id: str
    side: Side | None = None


@dataclass(frozen=True, eq=False)
class GraphView:
    """The nodes that have an edge, numbered from 0, and their weights. Safe to share by threads.

    The numbering is arbitrary, so break ties by id, never by number.
    """

    kind: Kind
    ids: Texts
    adjacency: csr_array  # square; symmetric unless the graph is directed
    source_count: int = 0  # in a bipartite graph, the sources come first

    def __len__(self) -> int:
        return len(self.ids)

    def node(self, index: int) -> Node:
        if self.kind != "bipartite":
            return Node(self.ids[index])
        return Node(self.ids[index], "source" if index < self.source_count else "target")

    def span(self, side: Side | None) -> slice:
        """The numbers of the nodes on `side`; all of them for None."""
        if side is None or self.kind != "bipartite":
            return slice(0, len(self))
        if side == "source":
            return slice(0, self.source_count)
        return slice(self.source_count, len(self))

    def index(self, node: Node) -> int | None:
        """The node's number, or None if it has no edge now."""
        span = self.span(node.side)
        found = np.flatnonzero(self.ids[span] == np.array([node.id], dtype=object))
        return span.start + int(found[0]) if len(found) else None

    @cached_property
    def symmetric(self) -> csr_array:
        """The weights with direction ignored."""
        if self.kind != "directed":
            return self.adjacency
        return csr_array(self.adjacency + self.adjacency.T)
