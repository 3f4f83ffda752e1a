import numpy as np
import pytest

from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import Node
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.ranking import rank_of, top_k
from graphtide.models.proximity.standings import NodeStanding, PairStanding, Standings, standings
from tests.support.reference import KINDS, dense_scores, feed, new_graph, nodes_of, random_stream


def slow_list(nodes, scores, without=None):
    """(node, rank within its side) for all nodes, best first."""
    order = sorted(zip(-scores.round(11), nodes, strict=True))
    ranked = [node for _, node in order if node != without]
    return [(n, sum(m.side == n.side for m in ranked[: at + 1])) for at, n in enumerate(ranked)]


@pytest.mark.parametrize("kind", KINDS)
def test_lists_and_ranks_match_a_plain_sort(kind):
    graph = new_graph(kind, "window")
    proximity = Proximity(graph)
    for item in random_stream(kind, 0, steps=25, targets=12, drift=0.5):
        feed(graph, item)
        nodes = nodes_of(graph.view())
        central, close = dense_scores(graph.view().adjacency.toarray(), 0.95)[:2]
        result = standings(proximity, 3, nodes, [(nodes[0], node) for node in nodes[1:]])
        by_centrality, by_proximity = slow_list(nodes, central), slow_list(nodes, close, nodes[0])
        reached = [(node, rank) for node, rank in by_proximity if close[nodes.index(node)] > 1e-14]
        for entries, expected in [
            (result.centrality, by_centrality),
            (result.nodes[0].top, reached),
        ]:
            assert [(e.node, e.rank) for e in entries] == [e for e in expected if e[1] <= 3]
            assert [e.score for e in entries] == sorted((e.score for e in entries), reverse=True)
        assert {each.node: each.rank for each in result.nodes} == dict(by_centrality)
        assert {each.target: each.rank for each in result.pairs} == dict(by_proximity)
        assert [each.score for each in result.nodes] == pytest.approx(central, abs=1e-11)
        assert [each.score for each in result.pairs] == pytest.approx(close[1:], abs=1e-11)


def test_absent_nodes_have_no_standing():
    graph, a, b = Graph("directed", "global"), Node("a"), Node("b")
    proximity = Proximity(graph)
    absent = Standings([], [NodeStanding(b, None, None, [])], [PairStanding(a, b, None, None)])
    assert standings(proximity, 5, [b], [(a, b)]) == absent
    feed(graph, (0, StepEdges.of(0, "a", "c")))
    assert standings(proximity, 5, [b], [(a, b)], centrality=False) == absent
    assert proximity.take_counts() == ({}, 0)


def test_without_lists_watched_nodes_still_get_their_rank():
    graph = Graph("undirected", "global")
    feed(graph, (0, StepEdges.of(0, "ab", "bc")))
    result = standings(Proximity(graph), 0, [Node("c")], [(Node("b"), Node("b"))])
    assert (result.centrality, result.nodes[0].top) == ([], [])
    assert (result.nodes[0].rank, result.pairs[0].rank) == (3, 1)


@pytest.mark.parametrize("size", [40, 30_000])
@pytest.mark.parametrize("k", [1, 7, 50])
def test_noise_does_not_move_a_rank(size, k):
    random = np.random.default_rng(0)
    exact = random.integers(size // 8, size=size) / size
    ids = random.permutation(size).astype(str).astype(object)
    expected = sorted(range(size), key=lambda at: (-exact[at], ids[at]))[:k]
    noisy = exact + random.uniform(-9e-13, 9e-13, size)
    assert top_k(noisy, ids, k).tolist() == expected
    assert [rank_of(noisy, ids, at) for at in expected] == list(range(1, len(expected) + 1))
