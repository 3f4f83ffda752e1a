import itertools
import math

import networkx as nx
import numpy as np
import pytest

from graphtide.models.explanations import extract
from graphtide.models.explanations.centerpiece import (
    Question,
    centerpiece,
    combined,
    fast_centerpiece,
)
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.low_rank.partition import partition
from graphtide.models.proximity.walk import Walk
from tests.support.small_graphs import (
    KINDS,
    NoisyWalk,
    karate,
    numbers,
    random_view,
    renumbered,
    resolvent,
    transition,
    view_of,
)


def by_enumeration(chances, at_least):
    """The chance that at least so many walkers are there, over every way that can happen."""
    return sum(
        math.prod(p if there else 1 - p for p, there in zip(chances, outcome, strict=True))
        for outcome in itertools.product([0, 1], repeat=len(chances))
        if sum(outcome) >= at_least
    )


def penalised_steps(view, alpha):
    weights = view.symmetric.toarray()
    return transition(weights / weights.sum(axis=0) ** alpha)


@pytest.mark.parametrize("at_least", range(1, 6))
def test_soft_and_matches_enumeration(at_least):
    chances = np.random.default_rng(0).random((5, 30)) ** 6
    expected = by_enumeration(chances, at_least)
    assert combined(chances, at_least, "meeting") == pytest.approx(expected, rel=1e-12, abs=0)
    assert (combined(chances, at_least, "order") == np.sort(chances, axis=0)[-at_least]).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("at_least", "alpha"), [(1, 0), (2, 0.5), (3, 1)])
def test_scores_and_ratios_match_their_definitions(kind, at_least, alpha):
    view, queries = random_view(kind, 1, 20), [0, 7, 15]
    found = centerpiece(Walk.of(view, 0.8), queries, 4, Question(at_least, hub_penalty=alpha))
    steps = penalised_steps(view, alpha)
    closeness = resolvent(steps, 0.8)[queries]
    goodness = by_enumeration(closeness, at_least)
    assert found.scores == pytest.approx(goodness[found.nodes])
    assert found.node_ratio == pytest.approx(goodness[found.nodes].sum() / goodness.sum())
    crossing = [(r[:, None] * steps + (r[:, None] * steps).T) / 2 for r in closeness]
    edges = np.triu(by_enumeration(crossing, at_least))
    captured = edges[np.ix_(found.nodes, found.nodes)].sum()
    assert found.edge_ratio == pytest.approx(captured / edges.sum())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_keeps_the_budget_and_joins_every_node_to_enough_queries(kind, seed):
    view, queries = random_view(kind, seed, 60, 0.05), [1, 12, 30]
    graph = nx.from_scipy_sparse_array(view.symmetric)
    for at_least, budget in itertools.product([1, 2, 3], [0, 2, 9]):
        found = centerpiece(Walk.of(view), queries, budget, Question(at_least))
        assert found.nodes[:3] == queries
        assert len(set(found.nodes)) == len(found.nodes) <= 3 + budget
        subgraph = graph.subgraph(found.nodes)
        assert found.connected == nx.is_connected(subgraph)
        for node in found.nodes[3:]:
            assert len(nx.node_connected_component(subgraph, node) & set(queries)) >= at_least
        if budget == 9 and all(nx.has_path(graph, queries[0], query) for query in queries):
            assert len(found.nodes) > 3


@pytest.mark.parametrize("seed", range(8))
def test_a_key_path_is_the_best_of_all_downhill_paths(seed):
    view = random_view("undirected", seed, 14, 0.35)
    weights = view.adjacency.toarray()
    height = resolvent(transition(weights), 0.9)[0] / weights.sum(axis=1)
    goodness = np.random.default_rng(seed).random(len(view)) ** 3
    downhill = nx.DiGraph((weights > 0) & (height[:, None] > height * (1 + 1e-7)))
    chosen, slope = [0, 3, 5], extract._Slope(view.adjacency, height, goodness, 0)
    for end in nx.descendants(downhill, 0) - set(chosen):
        paths = nx.all_simple_paths(downhill, 0, end)
        rated = [(goodness[p].sum(), [node for node in p if node not in chosen]) for p in paths]
        fitting = [(total / len(new), new) for total, new in rated if len(new) <= 3]
        assert slope.key_path(end, chosen, 3, 3) == (max(fitting)[1] if fitting else None)


def test_captures_nearly_the_best_connected_goodness_on_karate():
    view, queries = karate(), [16, 26]
    found = centerpiece(Walk.of(view), queries, 4)
    goodness = resolvent(penalised_steps(view, 0.5), 0.95)[queries].prod(axis=0)
    graph = nx.from_scipy_sparse_array(view.adjacency)
    sets = itertools.combinations(set(range(34)) - set(queries), 4)
    ranked = sorted(sets, key=lambda nodes: -sum(goodness[node] for node in nodes))
    best = next(nodes for nodes in ranked if nx.is_connected(graph.subgraph([*nodes, *queries])))
    assert found.connected
    assert sum(found.scores[2:]) >= 0.9 * goodness[list(best)].sum()


def test_reaches_a_hub_that_is_closer_to_a_query_than_the_query_itself():
    walk = Walk.of(view_of(nx.star_graph(8)))
    assert walk.proximity(1)[0] > walk.proximity(1)[1]
    assert centerpiece(walk, [1, 2], 1).nodes == [1, 2, 0]


def test_a_path_is_taken_whole_or_not_at_all(monkeypatch):
    monkeypatch.setattr(extract, "_SHORTLIST", 1)  # so the path comes from the ways uphill
    walk = Walk.of(view_of(nx.path_graph(8)))
    assert centerpiece(walk, [0, 7], 6).connected
    assert centerpiece(walk, [0, 7], 5).nodes == [0, 7]


@pytest.mark.parametrize("kind", ["bipartite", "undirected"])
def test_queries_in_separate_components_meet_nowhere(kind):
    random = np.random.default_rng(0)
    sources, targets = (
        [f"{end}{number}" for number in random.integers(30, size=90)] for end in "st"
    )
    view = GraphView.from_edges(kind, [*sources, "apart"], [*targets, "too"])
    queries = [0, view.ids.tolist().index("apart")]
    found = centerpiece(Walk.of(view), queries, 4)
    assert (found.nodes, found.scores) == (queries, [0, 0])
    assert (found.node_ratio, found.edge_ratio, found.connected) == (0, 0, False)


def test_soft_and_finds_two_groups_where_and_finds_nothing():
    walk = Walk.of(view_of(nx.disjoint_union(nx.path_graph(3), nx.path_graph(3))))
    nothing = centerpiece(walk, [0, 2, 3, 5], 4)
    assert (nothing.nodes, nothing.node_ratio, nothing.connected) == ([0, 2, 3, 5], 0, False)
    assert centerpiece(walk, [0, 2, 3, 5], 4, Question(at_least=2)).nodes[4:] == [1, 4]


def test_the_hub_penalty_prefers_a_specific_link():
    graph = nx.star_graph(30)
    graph.add_edges_from([(1, 31), (2, 31)])
    walk = Walk.of(view_of(graph))
    assert centerpiece(walk, [1, 2], 1, Question(hub_penalty=0)).nodes[2] == 0
    assert centerpiece(walk, [1, 2], 1, Question(hub_penalty=1)).nodes[2] == 31


def test_the_hub_penalty_survives_the_widest_range_of_weights():
    view = GraphView.from_edges("undirected", "abx", "bcy", [1e50, 1e50, 1e-50])
    found = centerpiece(Walk.of(view), numbers(view, "ac"), 2, Question(hub_penalty=2))
    assert view.ids[found.nodes].tolist() == ["a", "c", "b"]


def test_feedback_picks_between_equal_ways():
    walk = Walk.of(view_of(nx.cycle_graph(6)))
    assert set(centerpiece(walk, [0, 3], 2).nodes) == {0, 1, 2, 3}
    assert set(centerpiece(walk, [0, 3], 2, Question(like=[4])).nodes) == {0, 3, 4, 5}
    disliked = Question(dislike=[1], neighbourhood=1)
    assert set(centerpiece(walk, [0, 3], 2, disliked).nodes) == {0, 3, 4, 5}


@pytest.mark.parametrize("count", [10, 20])
def test_fast_ceps_connects_queries_whose_parts_do_not_touch(count):
    view = view_of(nx.connected_watts_strogatz_graph(400, 6, 0.02, seed=0))
    walk, parts = Walk.of(view), partition(view.adjacency, count)
    for queries in np.random.default_rng(0).choice(400, (6, 2), replace=False).tolist():
        assert fast_centerpiece(walk, parts, queries, 25).connected, queries


def test_fast_ceps_keeps_most_of_the_goodness():
    view = view_of(nx.planted_partition_graph(6, 30, 0.3, 0.005, seed=1))
    walk, parts, queries = Walk.of(view, 0.5), partition(view.adjacency, 6), [63, 80]
    fast, whole = fast_centerpiece(walk, parts, queries, 8), centerpiece(walk, queries, 8)
    assert set(parts[fast.nodes]) == set(parts[queries])
    goodness = resolvent(penalised_steps(view, 0.5), 0.5)[queries].prod(axis=0)
    assert goodness[fast.nodes[2:]].sum() >= 0.9 * goodness[whole.nodes[2:]].sum()


@pytest.mark.parametrize("graph", [nx.karate_club_graph(), nx.hypercube_graph(4)])
def test_ties_go_by_id_whatever_the_numbering_and_noise(graph):
    original, answers = view_of(graph), set()
    for seed in range(4):
        view = renumbered(original, seed)
        queries = numbers(view, original.ids[[0, 15]])
        found = centerpiece(NoisyWalk(view, 0.95), queries, 12, Question(hub_penalty=0))
        answers.add(tuple(view.ids[found.nodes]))
    assert len(answers) == 1


def test_senseless_requests_are_refused():
    walk = Walk.of(karate())
    with pytest.raises(ValueError, match="from 1 to 2"):
        centerpiece(walk, [0, 1, 1], 3, Question(at_least=3))
    with pytest.raises(ValueError, match="needs a node"):
        centerpiece(walk, [], 3)
