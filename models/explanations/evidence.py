"""What an alert carries to explain itself, ready for JSON.

A restart must not change an alert. So nothing here uses a tracked or warm solver: nodes are put in
order of id, solved for from cold, and figures are rounded well above the solver's error.

>>> from graphtide.models.graph.edges import StepEdges
>>> bowtie = Graph("undirected", "global")
>>> bowtie.advance(0)
>>> bowtie.apply(StepEdges.of(0, list("aabcdeef"), list("bccdefgg")))
>>> found = Subgraphs(bowtie).around([Node("b"), Node("d"), Node("gone")])
>>> [node["node"] for node in found["nodes"]]
['b', 'd', 'c', 'a', 'e', 'f', 'g']
"""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from graphtide.models.arrays import Floats, Ints, Texts, ratio
from graphtide.models.explanations.attribution import attribute_move
from graphtide.models.explanations.centerpiece import Question, chosen_nodes, combined, penalised
from graphtide.models.explanations.matrices import edges_among, induced, marked
from graphtide.models.explanations.ties import leaders
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import GraphView, Node
from graphtide.models.proximity.ranking import RESOLUTION
from graphtide.models.proximity.walk import Walk

_QUERIES, _NAMES_TRIED = 6, 24
_BUDGET = 6
_HOPS, _NODES_PER_HOP = 3, 25
_DAMPING = 0.5  # as in the center-piece paper: an incident is local
_EDGES = 10


class Subgraphs:
    """Small center-piece subgraphs of a graph, which must not change while this is in use."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    def around(self, nodes: Sequence[Node]) -> dict[str, Any]:
        """Of the first few `nodes` that are still in the graph."""
        numbers = dict.fromkeys(map(self._graph.number, nodes[:_NAMES_TRIED]))
        queries = [number for number in numbers if number is not None][:_QUERIES]
        if not queries:
            return {"nodes": [], "edges": []}
        view = self._view
        kept = sorted(self._near(queries), key=lambda i: (i >= view.source_count, view.ids[i]))
        return _subgraph(induced(view, kept), [kept.index(query) for query in queries])

    @cached_property
    def _view(self) -> GraphView:
        """Numbered by slot, and with no ids until `_name` is called: they cost most of a view."""
        graph, weights = self._graph, self._graph.matrix()
        weights.data *= graph.totals.scale
        ids = np.empty(sum(side.size for side in graph.sides), object)
        return GraphView.from_matrix(graph.kind, ids, weights)

    def _name(self, nodes: Ints) -> None:
        ids, first_target = self._view.ids, self._view.source_count
        sources, targets = nodes[nodes < first_target], nodes[nodes >= first_target]
        ids[sources] = self._graph.sources.ids[sources].texts()
        ids[targets] = self._graph.targets.ids[targets - first_target].texts()

    def _near(self, queries: list[int]) -> list[int]:
        """A bounded set of nodes, grown by hops where short walks from the queries go and meet."""
        view, kept = self._view, list(queries)
        reached, mass = np.array(queries), np.eye(len(queries))  # a column for each node reached
        columns = np.full(len(view), -1)
        columns[reached] = np.arange(len(reached))
        self._name(reached)
        node_of_column = cache(lambda column: view.node(reached[column]))
        for _ in range(_HOPS):
            rows = view.symmetric[kept]
            new = np.flatnonzero(marked(len(view), rows.indices) & (columns < 0))
            self._name(new)
            columns[new] = len(reached) + np.arange(len(new))
            reached, mass = np.append(reached, new), np.pad(mass, ((0, 0), (0, len(new))))
            arriving = (rows.data, columns[rows.indices], rows.indptr)
            leaving = ratio(mass[:, columns[kept]], rows.sum(axis=1))
            mass += _DAMPING * (csc_array(arriving, (len(reached), len(kept))) @ leaving.T).T
            for at_least in {min(2, len(queries)), 1}:
                scores = combined(mass, at_least, "order").copy()
                scores[columns[kept]] = 0
                scores[scores <= 0] = -np.inf
                kept += reached[leaders(scores, _NODES_PER_HOP, node_of_column)].tolist()
        return kept


def _subgraph(local: GraphView, queries: list[int]) -> dict[str, Any]:
    walk = penalised(Walk.of(local, _DAMPING), Question.hub_penalty)
    # What joins two of the nodes, or failing that, what is close to any one.
    for at_least in (2, 1) if len(queries) > 1 else (1,):
        chosen, _, goodness = chosen_nodes(walk, queries, _BUDGET, Question(at_least))
        if len(chosen) > len(queries):
            break
    return {
        "nodes": [
            {
                "node": local.ids[node],
                "side": local.node(node).side,
                "score": _rounded(goodness[node], 4),
                "query": node in queries,
            }
            for node in chosen
        ],
        "edges": [
            {
                "source": local.ids[source],
                "target": local.ids[target],
                "weight": _rounded(weight, 8),
            }
            for source, target, weight in edges_among(local, chosen)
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


def _rounded(number: float, digits: int) -> float:
    """The nudge moves the boundaries away from numbers such as 0.03125, which do come up."""
    return float(f"{number * (1 + 0.0137 * 10.0**-digits):.{digits}g}")
