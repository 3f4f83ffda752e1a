"""CePS: the small subgraph that best shows how some nodes are connected.

Tong, "Fast Algorithms for Querying and Mining Large Graphs" (CMU-ML-09-112), chapter 3, and the
appendix of Tong and Faloutsos, "Center-Piece Subgraphs" (KDD 2006). Direction is ignored.

>>> from graphtide.models.explanations.example import bowtie
>>> graph = bowtie()
>>> found = centerpiece(Walk.of(graph), [0, 6], budget=3)
>>> graph.ids[found.nodes].tolist(), found.connected
(['a', 'g', 'c', 'e', 'd'], True)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from graphtide.models.arrays import Floats, Ints, ratio
from graphtide.models.explanations.extract import extract
from graphtide.models.explanations.ipog import ipog_rows
from graphtide.models.explanations.matrices import induced, marked, rows_of, with_values
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.walk import Walk
from graphtide.models.stopping import check_stop

Combine = Literal["meeting", "order"]

CHUNK = 1 << 16  # edges scored at once


@dataclass(frozen=True)
class Question:
    at_least: int | None = None  # how many queries a node should be close to; None for all
    combine: Combine = "meeting"
    hub_penalty: float = 0.5
    like: Sequence[int] = ()
    dislike: Sequence[int] = ()
    neighbourhood: int = 5


@dataclass(frozen=True)
class Centerpiece:
    nodes: list[int]  # the queries, then the others in the order added
    scores: list[float]  # the goodness of each
    node_ratio: float  # NRatio: the share of all nodes' goodness that is in the subgraph
    edge_ratio: float  # ERatio: the same for edges
    connected: bool


def centerpiece(
    walk: Walk, queries: Sequence[int], budget: int, question: Question | None = None
) -> Centerpiece:
    """The queries and at most `budget` other nodes. The subgraph is all the edges among them."""
    question, queries = question or Question(), list(dict.fromkeys(queries))
    at_least = len(queries) if question.at_least is None else question.at_least
    if not queries or budget < 0 or question.hub_penalty < 0:
        raise ValueError("a center-piece needs a node, and no negative budget or hub penalty")
    if not 1 <= at_least <= len(queries):
        raise ValueError(f"at_least must be from 1 to {len(queries)}, the number of distinct nodes")
    walk = penalised(walk, question.hub_penalty)
    weights = walk.graph.adjacency
    nodes, steered, goodness = chosen_nodes(walk, queries, budget, question)
    return Centerpiece(
        nodes,
        goodness[nodes].tolist(),
        node_ratio=_share(goodness[nodes].sum(), goodness.sum()),
        edge_ratio=_edge_ratio(walk, steered, nodes, at_least, question.combine),
        connected=connected_components(weights[nodes][:, nodes], directed=False)[0] == 1,
    )


def chosen_nodes(
    walk: Walk, queries: Sequence[int], budget: int, question: Question
) -> tuple[list[int], Floats, Floats]:
    """On a `penalised` walk. Also each query's steered proximities, and each node's goodness."""
    at_least, graph = question.at_least or len(queries), walk.graph
    closeness = steered = walk.proximities(queries)
    components = connected_components(graph.adjacency, connection="strong")[1]  # it is symmetric
    is_reached = components[list(queries), None] == components
    if question.like or question.dislike:
        steered = ipog_rows(walk, queries, question.like, question.dislike, question.neighbourhood)
    closeness, steered = closeness * is_reached, steered * is_reached  # elsewhere it is noise
    goodness = combined(steered, at_least, question.combine)
    nodes = extract(graph.adjacency, queries, closeness, goodness, at_least, budget, graph.node)
    return nodes, steered, goodness


def fast_centerpiece(
    walk: Walk, parts: Ints, queries: Sequence[int], budget: int, question: Question | None = None
) -> Centerpiece:
    """Fast CePS: the same on only those `parts` (a label for each node) that hold a named node.

    Those parts may not touch, so the parts on a shortest path between the queries count too.
    Scores and ratios are those of the smaller graph.
    """
    question = question or Question()
    named = [*queries, *question.like, *question.dislike, *_on_paths(walk.graph, queries)]
    kept = np.flatnonzero(np.isin(parts, parts[named]))

    def within(nodes: Sequence[int]) -> list[int]:
        return [int(kept.searchsorted(node)) for node in nodes]

    found = centerpiece(
        Walk.of(induced(walk.graph, kept), walk.damping),
        within(queries),
        budget,
        replace(question, like=within(question.like), dislike=within(question.dislike)),
    )
    return replace(found, nodes=kept[found.nodes].tolist())


def _on_paths(graph: GraphView, queries: Sequence[int]) -> set[int]:
    """The nodes on a path of fewest hops from each query to the first that it can reach."""
    nodes: set[int] = set()
    for root in queries:
        if root not in nodes:
            _, parents = breadth_first_order(graph.symmetric, root)
            for node in queries:
                while parents[node] >= 0 and node not in nodes:
                    nodes.add(node)
                    node = int(parents[node])
    return nodes


def combined(chances: Floats, at_least: int, combine: Combine) -> Floats:
    """One score for each column, from a row for each query.

    "meeting" is K_softAND, the chance that `at_least` of the walkers are there at once, by equation
    3.9. (The paper's equation 9 lacks its factor 1 − r.) "order" is the `at_least`-th largest.
    """
    if combine == "order":
        return np.asarray(np.partition(chances, -at_least, axis=0)[-at_least])
    met = np.zeros((at_least + 1, chances.shape[1]))  # [j]: at least j of the walkers so far
    met[0] = 1
    for chance in chances:
        met[1:] = met[:-1] * chance + met[1:] * (1 - chance)
    return np.array(met[at_least])


def penalised(walk: Walk, alpha: float) -> Walk:
    """Equation 3.10: a step toward a node is divided by that node's degree to the power α.

    Dividing by both ends' degrees gives the same walk, and keeps the weights symmetric.
    """
    graph = walk.graph
    if alpha == 0 and graph.kind != "directed":
        return walk
    weights = graph.symmetric
    degrees = weights @ np.ones(len(graph))
    middle = np.sqrt(degrees.max()) * np.sqrt(degrees.min(where=degrees > 0, initial=degrees.max()))
    factors = ratio(middle, degrees) ** alpha  # about 1, so that no product overflows
    values = weights.data * factors[rows_of(weights)] * factors[weights.indices]
    kind: Literal["bipartite", "undirected"] = "bipartite" if graph.source_count else "undirected"
    view = GraphView(kind, graph.ids, with_values(weights, values), graph.source_count)
    return Walk.of(view, walk.damping)


def _edge_ratio(
    walk: Walk, closeness: Floats, nodes: list[int], at_least: int, combine: Combine
) -> float:
    """Equations 3.14 and 3.15. An edge's goodness is the chance that the walkers cross it."""
    weights = walk.graph.adjacency
    rows = rows_of(weights)
    once = np.flatnonzero(rows <= weights.indices)
    leaving, chosen = closeness * ratio(1.0, walk.degrees), marked(len(walk.graph), nodes)
    captured = total = 0.0
    for first in range(0, len(once), CHUNK):
        check_stop()
        entries = once[first : first + CHUNK]
        here, there = rows[entries], weights.indices[entries]
        crossing = (leaving.take(here, axis=1) + leaving.take(there, axis=1)) * weights.data[
            entries
        ]
        goodness = combined(crossing / 2, at_least, combine)
        captured += goodness[chosen[here] & chosen[there]].sum()
        total += goodness.sum()
    return _share(captured, total)


def _share(part: float, whole: float) -> float:
    return min(float(part / whole), 1.0) if whole > 0 else 0.0
