import networkx as nx
import numpy as np
import pytest

from graphtide.models.explanations.ipog import fast_ipog, ipog
from graphtide.models.proximity.low_rank.walk import LowRankWalk
from graphtide.models.proximity.walk import Walk
from tests.support.small_graphs import KINDS, karate, random_view, resolvent, transition, view_of


def by_definition(steps, source, like, dislike, size=3, c=0.9):
    """Algorithms 1 and 2, with a walk that restarts at a dead end."""
    original, refined = resolvent(steps, c), steps.copy()
    links = np.count_nonzero(steps[source])
    if like:
        refined[source] *= links / (links + len(like))
        refined[source, like] += 1 / (links + len(like))
    refined[~refined.any(axis=1), source] = 1
    for node in dislike:
        near = original[node]
        for other in {node, *np.argsort(-near)[:size]} - {source}:
            refined[other] *= max(1 - near[other] / near[node], 0)
    return resolvent(refined, c)[source]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("like", "dislike"), [([], []), ([3, 8], []), ([], [5]), ([9], [2, 6, 7])])
def test_both_algorithms_match_the_definition(kind, like, dislike):
    for seed in range(3):
        view = random_view(kind, seed, density=0.3)
        walk, full_rank = Walk.of(view, 0.9), LowRankWalk(view, "nb_lin", 0.9, rank=len(view))
        for source in (0, 4, 10):
            expected = by_definition(transition(view.adjacency.toarray()), source, like, dislike)
            assert ipog(walk, source, like, dislike, 3) == pytest.approx(expected, abs=1e-9)
            fast = fast_ipog(walk, full_rank, source, like, dislike, 3)
            assert fast == pytest.approx(expected, abs=1e-9)


def test_fast_ipog_adds_no_error_to_a_low_rank_model():
    view = karate()
    walk, model = Walk.of(view, 0.9), LowRankWalk(view, "nb_lin", 0.9, rank=8)
    Q = model.forward(np.eye(34)).T
    low_rank_steps = (np.eye(34) - 0.1 * np.linalg.inv(Q)) / 0.9
    near = Q[29]
    for node in np.argsort(-near)[:3]:
        low_rank_steps[node] *= max(1 - near[node] / near[29], 0)
    low_rank_steps[29] = 0
    expected = np.maximum(resolvent(low_rank_steps, 0.9)[0], 0)
    assert fast_ipog(walk, model, 0, [], [29], 3) == pytest.approx(expected, abs=1e-9)


def test_the_example_of_the_thesis():
    edges = "1-2 1-5 1-9 2-3 2-4 3-4 5-6 5-8 6-7 7-8 9-10 9-11 9-13 10-13 11-12 12-13"
    graph = nx.empty_graph(range(1, 14))
    graph.add_edges_from(tuple(map(int, edge.split("-"))) for edge in edges.split())
    walk = Walk.of(view_of(graph))
    plain, steered = walk.proximity(0), ipog(walk, 0, like=[3], dislike=[5], neighbourhood=3)
    change = steered / steered.sum() - plain
    assert (change[[1, 2, 3]] > 0).all()
    assert (change[[4, 5, 6]] < 0).all()


@pytest.mark.parametrize("kind", KINDS)
def test_no_feedback_is_plain_proximity_with_fixed_degrees_too(kind):
    view = random_view(kind, 0)
    for walk in (Walk.of(view), Walk(view, 0.95, 3 * view.adjacency.sum(axis=1))):
        assert ipog(walk, 1, [], []) == pytest.approx(walk.proximity(1), abs=1e-10)


def test_disliking_a_leaf_of_the_source_lowers_it_and_spares_the_rest():
    walk = Walk.of(karate())
    scores = ipog(walk, 0, [], [11])
    assert 0 < scores[11] < walk.proximity(0)[11]
    assert scores.min() > 0


def test_senseless_requests_are_refused():
    walk = Walk.of(karate())
    with pytest.raises(ValueError, match="'3' is both liked and disliked"):
        ipog(walk, 0, [1, 2], [2])
    with pytest.raises(ValueError, match="starts at '1'"):
        ipog(walk, 0, [], [0])
