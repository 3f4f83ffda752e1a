"""Splits a move of one score, exactly, among the edges that changed.

AURORA's gradient (Kang et al., 2018, equation 12) multiplies the score of an edge's source by the
worth of its target. With the first taken before the change and the second after it, the product is
no approximation: x₁ − x₀ = (e₁ − e₀ + x₀(P₁ − P₀)·c/(1 − c))·Q₁, for the scores x = eQ.

>>> after = GraphView.from_edges("directed", "aa", "bc")
>>> a, c = np.array(["a"], dtype=object), np.array(["c"], dtype=object)
>>> move = attribute_move(after, 0.5, Node("b"), a, c, np.array([1.0]), origin=Node("a"))
>>> round(move.before, 4), round(move.after, 4), move.effects.round(4).tolist()
(0.3333, 0.1667, [-0.1667])
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array, csr_array

from graphtide.models.arrays import Bools, Floats, Ints, Texts, ratio
from graphtide.models.explanations.matrices import marked
from graphtide.models.graph.view import GraphView, Node, mirrored
from graphtide.models.proximity.ranking import RESOLUTION
from graphtide.models.proximity.walk import Walk

_GHOST = 1e-9  # a difference this small, relative to its terms, is 0 but for rounding


@dataclass(frozen=True)
class Move:
    """A score is 0 while its node or its origin has no edge. Edges are in order of id."""

    before: float
    after: float
    sources: Texts
    targets: Texts
    changes: Floats
    weights: Floats  # after the change
    effects: Floats  # these sum to the move


def attribute_move(
    view: GraphView,
    damping: float,
    node: Node,
    sources: Texts,
    targets: Texts,
    changes: Floats,
    origin: Node | None = None,
) -> Move:
    """For the centrality of `node`, or its proximity from `origin`. `view` has the `changes`."""
    after, rows, columns = _with_departed(view, sources, targets)
    net = _summed(after, rows, columns, changes)
    old, new = Walk.of(_undone(after, net), damping), Walk.of(after, damping)

    def move(before: float, now: float, effects: Floats) -> Move:
        before, now = (float(score) if score > RESOLUTION else 0.0 for score in (before, now))
        weights = after.adjacency[net.row, net.col] if net.nnz else np.zeros(0)
        return Move(before, now, after.ids[net.row], after.ids[net.col], net.data, weights, effects)

    end, first = after.index(node), None if origin is None else after.index(origin)
    if end is None or (origin is not None and first is None):
        return move(0, 0, np.zeros(net.nnz))
    # An origin starts the walk even while it has no edge, so that edges explain its coming.
    starts = [
        (_present(walk.graph) if first is None else marked(len(after), [first])).astype(np.float64)
        for walk in (old, new)
    ]
    old_mass, new_mass = old.forward(starts[0]), new.forward(starts[1])
    before = old_mass[end] / old_mass.sum() if old_mass.any() else 0.0
    if not new_mass.any():  # the whole graph is gone
        return move(before, 0, -before * net.data / net.data.sum())
    worth = new.backward(marked(len(after), [end]) - before) / new_mass.sum()
    effects = _effects(old, new, net, old_mass, starts[1] - starts[0], worth)
    return move(before, new_mass[end] / new_mass.sum(), effects)


def _summed(graph: GraphView, rows: Ints, columns: Ints, changes: Floats) -> coo_array:
    """The net change of each edge that has one."""
    if graph.kind == "undirected":
        rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
    net, gross = (
        csr_array((values, (rows, columns)), shape=graph.adjacency.shape)
        for values in (changes, np.abs(changes))
    )
    net.data[np.abs(net.data) <= _GHOST * gross.data] = 0
    net.eliminate_zeros()
    return net.tocoo()


def _undone(graph: GraphView, net: coo_array) -> GraphView:
    weights = graph.adjacency - (net if graph.kind == "directed" else mirrored(net.tocsr()))
    return replace(graph, adjacency=weights.multiply(weights > _GHOST * graph.adjacency).tocsr())


def _effects(
    old: Walk, new: Walk, net: coo_array, mass: Floats, joined: Floats, worth: Floats
) -> Floats:
    rows, columns, changes = net.row, net.col, net.data
    c, size = new.damping, len(mass)
    usual = ratio(old.graph.adjacency @ worth, old.degrees)  # the worth of a node's old step

    def stepping(here: Ints, there: Ints) -> Floats:
        stays = new.degrees[here] > 0
        gain = worth[there] - usual[here] * stays
        degrees = np.where(stays, new.degrees[here], old.degrees[here])
        return c / (1 - c) * mass[here] * ratio(changes, degrees) * gain

    effects = stepping(rows, columns)
    if new.graph.kind != "directed":
        effects += stepping(columns, rows) * (rows != columns)
    # A node that comes or goes also starts walks, or stops. Its edges share that by their weight.
    sizes = np.abs(changes)
    by_node = np.bincount(rows, sizes, size) + np.bincount(columns, sizes, size)
    starting = ratio(joined * worth, by_node.astype(np.float64))
    effects += sizes * (starting[rows] + starting[columns])
    return effects


def _with_departed(view: GraphView, sources: Texts, targets: Texts) -> tuple[GraphView, Ints, Ints]:
    """The graph in order of id, with every node that is named, and the numbers of those named."""
    if view.kind == "bipartite":
        sides = [
            (view.ids[view.span("source")], [sources]),
            (view.ids[view.span("target")], [targets]),
        ]
    else:
        sides = [(view.ids, [sources, targets])]
    ids: list[str] = []
    present: list[int] = []
    ends = []
    for known, named in sides:
        ordered = sorted(set(known).union(*named))
        number = dict(zip(ordered, range(len(ids), len(ids) + len(ordered)), strict=True))
        source_count = len(ids)  # on the last side, how many came before it
        ids += ordered
        present += map(number.__getitem__, known)
        ends += [np.array([number[name] for name in names], dtype=np.int64) for names in named]
    entries, numbers = view.adjacency.tocoo(), np.array(present, dtype=np.int64)
    weights = csr_array(
        (entries.data, (numbers[entries.row], numbers[entries.col])), shape=(len(ids),) * 2
    )
    return (
        GraphView(view.kind, np.array(ids, dtype=object), weights, source_count),
        ends[0],
        ends[1],
    )


def _present(graph: GraphView) -> Bools:
    ones = np.ones(len(graph))
    present: Bools = graph.adjacency @ ones + ones @ graph.adjacency > 0
    return present
