"""A hub sums a great many equal terms, whose rounding errors all go the same way."""

import numpy as np
import pytest

from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import GraphView, Node
from graphtide.models.proximity.faint import FaintWalk
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.walk import Walk
from tests.support.reference import feed

C = 0.95
STARS = [
    ("bipartite", "in", "sparse"),
    ("bipartite", "in", "single"),
    ("bipartite", "out", "batch"),
    ("undirected", "in", None),
    ("directed", "in", None),
    ("directed", "both", None),
]


def by_formula(kind, way, n):
    """(hub, each leaf) by centrality, and by proximity from the hub."""
    if (kind, way) == ("directed", "in"):
        total = n + 1 + C * n
        return ((1 + C * n) / total, 1 / total), (1, 0)
    hub = (1 + C * n) / (1 + C) / (n + 1)
    return (hub, (1 - hub) / n), (1 / (1 + C), C / (1 + C) / n)


@pytest.mark.parametrize("size", [60_000, pytest.param(1_000_000, marks=pytest.mark.long)])
@pytest.mark.parametrize(("kind", "way", "method"), STARS)
def test_a_star_keeps_the_stated_accuracy(kind, way, method, size):
    graph = Graph(kind, "global")
    proximity = Proximity(graph, damping=C, method=method)
    hub = Node("hub", {"in": "target", "out": "source"}[way] if kind == "bipartite" else None)
    for step, numbers in enumerate([range(size), range(size, size + 3)]):
        ends = [f"leaf{n}" for n in numbers], ["hub"] * len(numbers)
        ends = {"in": ends, "out": ends[::-1], "both": (ends[0] + ends[1], ends[1] + ends[0])}[way]
        weights = [0.1] * len(ends[0])
        feed(graph, (step, StepEdges.of(step, *ends, weights, undirected=kind == "undirected")))
        walk, number = proximity.freeze(), graph.number(hub)
        answers = proximity.scores([None, hub]), [walk.centrality(), walk.proximity(number)]
        for scores in answers:
            for actual, (at_hub, at_leaf) in zip(
                scores, by_formula(kind, way, numbers.stop), strict=True
            ):
                expected = np.where(np.arange(numbers.stop + 1) == number, at_hub, at_leaf)
                assert np.abs(actual - expected).sum() < 1e-12


@pytest.mark.parametrize("size", [200_000, pytest.param(1_000_000, marks=pytest.mark.long)])
def test_so_does_the_walk_for_faint_proximities(size):
    view = GraphView.from_edges("bipartite", map(str, range(size)), ["hub"] * size, [0.1] * size)
    walk, hub = FaintWalk(Walk.of(view, C), scale=0.1), np.arange(size + 1) == size
    assert np.abs(walk.forward(hub) - np.where(hub, 1, C / size) / (1 + C)).sum() < 1e-12
    assert np.abs(walk.backward(hub) - np.where(hub, 1, C) / (1 + C)).max() < 1e-12
