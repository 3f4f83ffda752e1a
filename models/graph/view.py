"""A graph frozen at one step."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from graphtide.models.arrays import Texts
from graphtide.models.graph.id_table import IdTable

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

    @classmethod
    def from_edges(
        cls,
        kind: Kind,
        sources: Iterable[str],
        targets: Iterable[str],
        weights: Iterable[float] | None = None,
    ) -> Self:
        """Weights default to 1, repeated pairs add up, and a weight of 0 adds no edge.

        >>> GraphView.from_edges("undirected", "ab", "bb", [2, 3]).adjacency.toarray().tolist()
        [[0.0, 2.0], [2.0, 3.0]]
        """
        ends = np.array([list(sources), list(targets)], dtype=object)
        added = np.ones(ends.shape[1]) if weights is None else np.fromiter(weights, np.float64)
        if not (np.isfinite(added) & (added >= 0)).all():
            raise ValueError("a weight is negative or not finite")
        sides = [IdTable(), IdTable()] if kind == "bipartite" else [IdTable()]
        rows = sides[0].add(ends[0, added > 0]).astype(np.int32)
        columns = sides[-1].add(ends[1, added > 0]).astype(np.int32)
        shape = len(sides[0]), len(sides[-1])
        matrix = csr_array((added[added > 0], (rows, columns)), shape=shape)
        return cls.from_matrix(kind, np.concatenate([side.ids.texts() for side in sides]), matrix)

    @classmethod
    def from_matrix(cls, kind: Kind, ids: Texts, matrix: csr_array) -> Self:
        """From weights by source and target, which hold each undirected edge once."""
        if kind != "bipartite":
            return cls(kind, ids, matrix if kind == "directed" else mirrored(matrix))
        back, count = matrix.T.tocsr(), matrix.shape[0]
        weights = np.concatenate([matrix.data, back.data])
        columns = np.concatenate([matrix.indices + count, back.indices])
        starts = np.concatenate([matrix.indptr, back.indptr[1:] + matrix.nnz])
        return cls(kind, ids, csr_array((weights, columns, starts), shape=(len(ids),) * 2), count)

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


def mirrored(matrix: csr_array) -> csr_array:
    """Each edge in both directions. A self-loop counts once, as it does in networkx."""
    loops = matrix.diagonal()
    both = csr_array(matrix + matrix.T)
    return csr_array(both - diags_array(loops)) if loops.any() else both
