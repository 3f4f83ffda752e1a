import networkx as nx
import numpy as np
import pytest

from benchmarks.graphs import acpost, skewed
from benchmarks.race import Rival, race
from benchmarks.racers import Models, WholeTracker
from benchmarks.warm_scipy import warm_solvers

SHAPES = {"bipartite": acpost(0.001), "directed": skewed("directed", 1_000)}


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("origin", [None, 3])
def test_each_baseline_follows_new_edges_to_the_pagerank_of_networkx(kind, origin):
    weights = SHAPES[kind].matrix
    sources, targets, added = np.array([3, 3, 7]), np.array([1, 2, 1]), np.array([5.0, 1, 2])
    dense = weights.toarray()
    dense[sources, targets] += added
    if kind == "bipartite":
        rows, columns = dense.shape
        dense = np.block([[np.zeros((rows, rows)), dense], [dense.T, np.zeros((columns, columns))]])
    start = None if origin is None else {origin: 1}
    ranks = nx.pagerank(nx.DiGraph(dense), 0.8, start, max_iter=1_000, tol=1e-15)
    expected = np.array([ranks[node] for node in range(len(dense))])

    for solver in warm_solvers(weights, 0.8, kind == "bipartite"):
        _, guess = solver.solve(origin, None, 1e-13)
        solver.add(sources, targets, added)
        scores, _ = solver.solve(origin, guess, 1e-13)
        np.testing.assert_allclose(scores, expected, atol=1e-11)
        for side, top in zip(solver.sides, solver.leaders(scores, 5), strict=True):
            np.testing.assert_allclose(expected[top], np.sort(expected[side])[:-6:-1], atol=1e-11)


@pytest.mark.parametrize("kind", SHAPES)
def test_a_race_answers_after_every_step(kind):
    shape = SHAPES[kind]
    steps = [shape.more(step, 20) for step in (1, 2, 3)]
    result = race(Models(shape, shape.watch_list()), steps, shared=3)
    assert sum(result.plans.values()) == 3
    assert len(result.last_scores) == 11


def test_the_whole_tracker_answers_after_every_step():
    shape = SHAPES["bipartite"]
    tracker = WholeTracker(shape)
    result = race(tracker, [shape.more(step, 1) for step in (57, 58, 59, 60)], shared=4)
    assert sum(result.plans.values()) == 4
    assert tracker.snapshots == [False, False, True, False]


def test_an_answer_that_differs_stops_the_race():
    solver = warm_solvers(SHAPES["bipartite"].matrix, 0.95, bipartite=True)[0]
    rival, (scores, _) = Rival(solver, [None]), solver.solve(None, None, 1e-14)
    rival.answer_time(None, scores)
    scores[0] += 1e-11
    with pytest.raises(AssertionError, match="disagrees"):
        rival.answer_time(None, scores)
