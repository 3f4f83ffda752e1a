import itertools
import math

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array

from graphtide.models.explanations.shield import assess, shield
from graphtide.models.explanations.vulnerability import vulnerability, vulnerability_now
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import GraphView
from tests.support.small_graphs import KINDS, karate, random_view, renumbered, view_of


def largest_without(view, nodes=()):
    weights = view.symmetric.toarray()
    weights[list(nodes)] = weights[:, list(nodes)] = 0
    return np.linalg.eigvalsh(weights)[-1]


def set_scorer(view):
    weights = view.symmetric.toarray()
    values, vectors = np.linalg.eigh(weights)

    def score(nodes):
        u = vectors[list(nodes), -1]
        return 2 * values[-1] * u @ u - u @ weights[np.ix_(nodes, nodes)] @ u

    return score


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("size", "density"), [(12, 0.3), (300, 0.004), (300, 0.05)])
def test_vulnerability_is_the_largest_eigenvalue(kind, size, density):
    for seed in range(3):
        view = random_view(kind, seed, size, density)
        assert vulnerability(view) == pytest.approx(largest_without(view), rel=1e-11)


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        (nx.path_graph(2000), 2 * math.cos(math.pi / 2001)),
        (nx.cycle_graph(500), 2),
        (nx.star_graph(900), 30),
        (nx.grid_2d_graph(40, 40), 4 * math.cos(math.pi / 41)),
        (nx.Graph((i, -i) for i in range(1, 200)), 1),
        (nx.DiGraph(nx.path_graph(2)), 2),
    ],
    ids=["chain", "ring", "star", "mesh", "pairs", "both ways"],
)
def test_vulnerability_of_graphs_that_trouble_eigensolvers(graph, expected):
    assert vulnerability(view_of(graph)) == pytest.approx(expected, rel=1e-11)


def test_vulnerability_tells_nearly_equal_components_apart():
    one = random_view("undirected", 0, 150, 0.05).adjacency.toarray()
    weights = csr_array(np.kron(np.diag([1, 1 + 1e-9]), one))
    view = GraphView("undirected", np.arange(2 * len(one)).astype(str).astype(object), weights)
    assert vulnerability(view) == pytest.approx(largest_without(view), rel=1e-11)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
@pytest.mark.parametrize("size", [20, 200])
def test_vulnerability_survives_extreme_weights(scale, size):
    view = random_view("undirected", 1, size)
    scaled = GraphView(view.kind, view.ids, view.adjacency * scale)
    assert vulnerability(scaled) / scale == pytest.approx(vulnerability(view), rel=1e-11)


def test_an_empty_graph_has_nothing_to_shield():
    empty = GraphView("directed", np.array([], dtype=object), csr_array((0, 0)))
    assert vulnerability(empty) == 0
    assert shield(empty, 3).nodes == []


def test_karate_drops_as_the_corrected_algorithm_should():
    found = shield(karate(), 10)
    assert found.eigen_drop == pytest.approx(5.108, abs=5e-4)  # 4.245 as printed
    assert found.nodes[:2] == [33, 0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(5))
def test_each_choice_is_greedy_and_the_set_is_near_the_best(kind, seed):
    view = random_view(kind, seed)
    score = set_scorer(view)
    found = shield(view, 3)
    for count in (1, 2, 3):
        before = found.nodes[: count - 1]
        best = max(score([*before, node]) for node in range(len(view)) if node not in before)
        assert score(found.nodes[:count]) == pytest.approx(best)
        assert sum(found.gains[:count]) == pytest.approx(best)
    best_set = max(map(score, itertools.combinations(range(len(view)), 3)))
    assert found.score >= (1 - 1 / math.e) * best_set
    drop = largest_without(view) - largest_without(view, found.nodes)
    assert found.eigen_drop == pytest.approx(drop)


def test_the_drop_is_near_the_best_possible_on_karate():
    view = karate()
    least = min(largest_without(view, nodes) for nodes in itertools.combinations(range(34), 2))
    assert shield(view, 2).eigen_drop >= 0.9 * (largest_without(view) - least)


def test_a_given_set_is_scored():
    view = random_view("directed", 3, size=150, density=0.05)
    found = assess(view, [5, 2, 9, 2])
    assert found.nodes == [5, 2, 9]
    assert found.score == pytest.approx(set_scorer(view)([5, 2, 9]))
    drop = largest_without(view) - largest_without(view, [5, 2, 9])
    assert found.eigen_drop == pytest.approx(drop)


def test_moves_on_to_other_components_and_stops_when_no_edge_is_left():
    view = view_of(nx.disjoint_union(nx.star_graph(4), nx.star_graph(9)))
    found = shield(view, 5)
    assert found.nodes == [5, 0]
    assert found.eigen_drop == pytest.approx(3)


def test_batches_see_a_second_component_sooner():
    view = view_of(nx.disjoint_union(nx.complete_graph(9), nx.complete_graph(8)))
    assert shield(view, 5).eigen_drop == pytest.approx(1)
    assert shield(view, 5, batch=1).eigen_drop == pytest.approx(3)


@pytest.mark.parametrize("side", ["source", "target"])
def test_keeps_to_one_side(side):
    view = random_view("bipartite", 2)
    found = shield(view, 100, side)
    assert {view.node(node).side for node in found.nodes} == {side}
    assert found.eigen_drop == pytest.approx(found.vulnerability)


def test_ties_go_by_id_whatever_the_numbering():
    ring = view_of(nx.cycle_graph(8))
    for seed in range(4):
        view = renumbered(ring, seed)
        assert view.ids[shield(view, 4).nodes].tolist() == ["0", "2", "4", "6"]


def test_senseless_requests_are_refused():
    with pytest.raises(ValueError, match="at least 1"):
        shield(karate(), 0)
    with pytest.raises(ValueError, match="only a bipartite graph has sides"):
        shield(karate(), 1, side="source")


@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
@pytest.mark.parametrize("sides", [(3, 2), (400, 60), (60, 400)])
def test_a_live_graph_has_the_vulnerability_of_its_view(kind, sides):
    random, graph = np.random.default_rng(0), Graph(kind, "decay", half_life_steps=0.2)
    assert vulnerability_now(graph) == 0
    for step in (0, 9, 10):  # the first step's nodes leave free slots
        ends = (random.integers(size, size=2 * sum(sides)) + (step == 0) * 999 for size in sides)
        names, weights = (end.astype(str) for end in ends), random.uniform(1, 9, 2 * sum(sides))
        graph.advance(step)
        graph.apply(StepEdges.of(step, *names, weights, undirected=kind == "undirected"))
        assert vulnerability_now(graph) == pytest.approx(largest_without(graph.view()), rel=1e-11)
