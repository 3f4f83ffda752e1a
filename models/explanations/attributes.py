"""Attributes as extra nodes, so that an audit can say which of them a ranking depends on.

Kang et al., "AURORA: Auditing PageRank on Large Graphs" (2018), section III-F. There a walk ends at
a node's attribute, which then could not matter to any other node. Here it goes on, to the nodes
that share the attribute.

>>> from graphtide.models.explanations.example import bowtie
>>> graph = augmented(bowtie(), {"tip": [0, 6]}, {"bridge": [(2, 3), (3, 4)]})
>>> graph.ids[7:].tolist(), graph.adjacency[7:].toarray()[:, :7].tolist()
(['bridge', 'tip'], [[0.0, 0.0, 1.0, 2.0, 1.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]])
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import block_array, csr_array

from graphtide.models.arrays import ratio
from graphtide.models.graph.view import GraphView


def augmented(
    graph: GraphView,
    of_nodes: Mapping[str, Sequence[int]],
    of_edges: Mapping[str, Sequence[tuple[int, int]]],
) -> GraphView:
    """The graph, followed by a node for each attribute in order of name.

    A node's attribute is one more neighbour, of the node's mean edge weight. An edge's attribute is
    a second way from its source to its target, of the edge's weight.
    """
    names = sorted({*of_nodes, *of_edges})
    if not names:
        raise ValueError("an audit by attributes needs at least one attribute")
    directed = graph.kind == "directed"
    usual = ratio(graph.symmetric.sum(axis=1), np.diff(graph.symmetric.indptr) * 1.0)
    inward: list[tuple[int, int, float]] = []  # node, attribute, weight
    outward: list[tuple[int, int, float]] = []
    for number, name in enumerate(names):
        shared = [(node, number, usual[node]) for node in set(of_nodes.get(name, ()))]
        inward += shared
        outward += shared
        for source, target in {e if directed else tuple(sorted(e)) for e in of_edges.get(name, ())}:
            if not (weight := graph.adjacency[source, target]):
                ends = graph.ids[source], graph.ids[target]
                raise ValueError(f"there is no edge from {ends[0]!r} to {ends[1]!r}")
            for here, there in [(source, target), (target, source)][: 1 if directed else 2]:
                inward.append((here, number, weight))
                outward.append((there, number, weight))

    def links(entries: list[tuple[int, int, float]]) -> csr_array:
        table = np.array(entries).reshape(-1, 3)
        ends = table[:, :2].T.astype(np.int32)
        return csr_array((table[:, 2], tuple(ends)), shape=(len(graph), len(names)))

    weights = block_array(
        [[graph.adjacency, links(inward)], [links(outward).T, None]], format="csr"
    )
    ids = np.concatenate([graph.ids, np.array(names, dtype=object)])
    return GraphView("directed" if directed else "undirected", ids, weights)
