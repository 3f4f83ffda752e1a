"""What an alert carries to explain itself, ready for JSON.

A restart must not change an alert. So nothing here uses a tracked or warm solver: nodes are put in
order of id, solved for from cold, and figures are rounded well above the solver's error.

>>> from graphtide.models.explanations.example import bowtie
>>> [node["node"] for node in subgraph(bowtie(), [Node("b"), Node("d"), Node("gone")])["nodes"]]
['b', 'd', 'c', 'a', 'e', 'f', 'g']
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphtide.models.arrays import Floats, Texts
from graphtide.models.explanations.attribution import attribute_move
from graphtide.models.explanations.centerpiece import Question, centerpiece, combined
from graphtide.models.explanations.matrices import edges_among, induced, marked, ratio
from graphtide.models.explanations.ties import leaders
from graphtide.models.graph.view import GraphView, Node
from graphtide.models.proximity.ranking import RESOLUTION
from graphtide.models.proximity.walk import Walk

_QUERIES, _NAMES_TRIED = 6, 24
_BUDGET = 6
_HOPS, _NODES_PER_HOP = 3, 25
_DAMPING = 0.5  # as in the center-piece paper: an incident is local
_EDGES = 10


def subgraph(view: GraphView, nodes: Sequence[Node]) -> dict[str, Any]:
    """A small center-piece subgraph of the first few `nodes` that are still in the graph."""
    queries: list[int] = []
    for node in nodes[:_NAMES_TRIED]:
        if (index := view.index(node)) is not None and index not in queries:
            queries.append(index)
        if len(queries) == _QUERIES:
            break
    if not queries:
        return {"nodes": [], "edges": []}
    kept = sorted(_surroundings(view, queries), key=lambda i: (i >= view.source_count, view.ids[i]))
    local, queries = induced(view, kept), [kept.index(query) for query in queries]
    walk = Walk.of(local, _DAMPING)
    # What joins two of the nodes, or failing that, what is close to any one.
    for at_least in (2, 1) if len(queries) > 1 else (1,):
        found = centerpiece(walk, queries, _BUDGET, Question(at_least))
        if len(found.nodes) > len(queries):
            break
    return {
        "nodes": [
            {
                "node": local.ids[node],
                "side": local.node(node).side,
                "score": _rounded(score, 4),
                "query": node in queries,
            }
            for node, score in zip(found.nodes, found.scores, strict=True)
        ],
        "edges": [
            {
                "source": local.ids[source],
                "target": local.ids[target],
                "weight": _rounded(weight, 8),
            }
            for source, target, weight in edges_among(local, found.nodes)
        ],
    }


def moving_edges(
    view: GraphView,
    damping: float,
    node: Node,
    sources: Texts,
    targets: Texts,
    changes: Floats,
    origin: Node | None = None,
) -> dict[str, Any]:
    """The changed edges that did most to move a node's centrality, or its proximity from `origin`.

    `view` is the graph after the `changes`, which are signed and in its units. The effects of all
    changed edges add up to the move; those that pushed its way come first. Degrees are live.
    """
    move = attribute_move(view, damping, node, sources, targets, changes, origin)
    pushes = move.effects if move.after >= move.before - RESOLUTION else -move.effects
    noise = max(RESOLUTION * 100, 1e-6 * np.abs(pushes).max(initial=0))
    best = leaders(np.where(pushes > noise, pushes, -np.inf), _EDGES, int, RESOLUTION)
    return {
        "before": _rounded(move.before, 4),
        "after": _rounded(move.after, 4),
        "edges": [
            {
                "source": move.sources[edge],
                "target": move.targets[edge],
                "change": _rounded(move.changes[edge], 8),
                "weight": _rounded(move.weights[edge], 8),
                "effect": _rounded(move.effects[edge], 3),
            }
            for edge in best
        ],
    }


def _surroundings(view: GraphView, queries: list[int]) -> list[int]:
    """A bounded set of nodes, grown hop by hop where short walks from the queries go and meet."""
    kept = list(queries)
    mass = np.array([marked(len(view), [query]) for query in queries], dtype=float)
    for _ in range(_HOPS):
        rows = view.symmetric[kept]
        mass += _DAMPING * (ratio(mass[:, kept], rows.sum(axis=1)) @ rows)
        for at_least in {min(2, len(queries)), 1}:
            reached = np.flatnonzero(mass.any(axis=0) & ~marked(len(view), kept))
            scores = np.full(len(view), -np.inf)
            scores[reached] = combined(mass[:, reached], at_least, "order")
            kept += leaders(np.where(scores > 0, scores, -np.inf), _NODES_PER_HOP, view.node)
    return kept


def _rounded(number: float, digits: int) -> float:
    """The nudge moves the boundaries away from numbers such as 0.03125, which do come up."""
    return float(f"{number * (1 + 0.0137 * 10.0**-digits):.{digits}g}")
