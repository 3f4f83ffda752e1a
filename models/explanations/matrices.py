"""Small operations on a graph's weights that several explanations share."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.graph.view import GraphView, Side
from graphtide.models.proximity.walk import Walk


def rows_of(matrix: csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def with_values(matrix: csr_array, values: Floats) -> csr_array:
    """The same entries with other values. Zeros stay stored, so positions keep their meaning."""
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def marked(size: int, nodes: Sequence[int] | Ints) -> Bools:
    marks = np.zeros(size, dtype=bool)
    marks[np.asarray(nodes, dtype=np.int64)] = True
    return marks


def pruned(matrix: csr_array) -> csr_array:
    """A copy with no stored zeros."""
    copy = matrix.copy()
    copy.eliminate_zeros()
    return copy


def indicator(size: int, nodes: Sequence[int] | Ints) -> Floats:
    return marked(size, nodes).astype(np.float64)


def without_nodes(matrix: csr_array, nodes: Sequence[int]) -> csr_array:
    """With the rows and columns of `nodes` set to zero."""
    gone = marked(matrix.shape[0], nodes)
    return with_values(matrix, matrix.data * ~(gone[rows_of(matrix)] | gone[matrix.indices]))


def has_live_degrees(walk: Walk) -> bool:
    return np.allclose(walk.degrees, walk.graph.adjacency.sum(axis=1), rtol=1e-9, atol=0)


def eligible(graph: GraphView, side: Side | None) -> Bools:
    """Which nodes are on `side`; all of them for None."""
    if side is not None and graph.kind != "bipartite":
        raise ValueError(f"only a bipartite graph has sides, and this one is {graph.kind}")
    marks = np.zeros(len(graph), dtype=bool)
    marks[graph.span(side)] = True
    return marks


def induced(graph: GraphView, nodes: Sequence[int] | Ints) -> GraphView:
    """The graph among `nodes`, numbered in that order. Any sources must come first."""
    kept = np.asarray(nodes, dtype=np.int64)
    weights = graph.adjacency[kept][:, kept]
    weights.sort_indices()
    return GraphView(graph.kind, graph.ids[kept], weights, int((kept < graph.source_count).sum()))


def oriented(graph: GraphView, row: int, column: int) -> tuple[int, int]:
    """An entry's ends as the edge is written: from the source side, or from the smaller id."""
    if graph.kind == "bipartite":
        return min(row, column), max(row, column)
    if graph.kind == "undirected" and graph.ids[column] < graph.ids[row]:
        return column, row
    return row, column


def edges_among(graph: GraphView, nodes: Sequence[int]) -> list[tuple[int, int, float]]:
    """Each edge between two of `nodes`, once, as source, target and weight, in order of id."""
    if not nodes:
        return []
    among = graph.adjacency[list(nodes)][:, list(nodes)].tocoo()
    edges = [
        (nodes[row], nodes[column], float(weight))
        for row, column, weight in zip(among.row, among.col, among.data, strict=True)
        if oriented(graph, nodes[row], nodes[column]) == (nodes[row], nodes[column])
    ]
    return sorted(edges, key=lambda edge: (graph.ids[edge[0]], graph.ids[edge[1]]))
