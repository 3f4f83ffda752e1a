"""Answers that follow the core's updates, and the lists and ranks that are read from them."""

from collections import Counter

import numpy as np
import pytest

from benchmarks.graphs import Synthetic
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import Node
from graphtide.models.proximity import degrees as fixed_degrees
from graphtide.models.proximity import proximity as module
from graphtide.models.proximity.core import survey
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import standings
from tests.support import stateful
from tests.support.reference import dense_scores, feed, new_graph, random_stream, step_edges


@pytest.fixture
def work(monkeypatch):
    """Counts the passes over the edges, and the rows that are scored outside them."""
    counts, solver, find_hops = Counter(), module.BipartiteSolver, survey.find_hops

    def counted_solver(*arguments):
        counts["passes"] += arguments[-1] is not None
        return solver(*arguments)

    def counted_hops(pool, rows, *rest):
        counts["rows"] += len(rows)
        find_hops(pool, rows, *rest)

    monkeypatch.setattr(module, "BipartiteSolver", counted_solver)
    monkeypatch.setattr(survey, "find_hops", counted_hops)
    return counts


@pytest.mark.parametrize("method", ["single", "batch"])
@pytest.mark.parametrize("degrees", ["live", "fixed"])
@pytest.mark.parametrize("shape", [(40, 12), (12, 40)])
def test_carried_scores_match_a_dense_inverse(method, degrees, shape, work, monkeypatch):
    monkeypatch.setattr(fixed_degrees, "HEADROOM", 1.5)
    graph = new_graph("bipartite", "window")
    proximity = Proximity(graph, degrees=degrees, method=method)
    origins = [None, Node("a", "source"), Node("b", "target")]
    stream = random_stream("bipartite", 1, steps=40, sources=shape[0], targets=shape[1], gaps=False)
    for now, edges in stream:
        feed(graph, (now, edges))
        ends = [("a", edges.targets[0], 1), (edges.sources[0], "b", 1)]
        graph.apply(step_edges(now, ends))
        view, present = graph.view(), graph.present()
        fixed = proximity._fixed.of_all()[present] if degrees == "fixed" else None
        rows = [0, *(1 + view.index(node) for node in origins[1:])]
        expected = dense_scores(view.adjacency.toarray(), 0.95, fixed)[rows]
        assert np.abs(proximity.scores(origins)[:, present] - expected).sum(axis=1).max() < 1e-12
    assert work["passes"] < 30  # the other answers were carried


def churn(shape, random):
    """Steps of a few changes: new nodes on both sides, removals, and an island that is joined."""
    pairs = shape.matrix.tocoo()
    for step in range(1, 61):
        source, target = random.choice(shape.source_ids), random.choice(shape.target_ids)
        old = random.integers(pairs.nnz)
        rows = [
            [(source, target, 1)],
            [(shape.source_ids[pairs.row[old]], shape.target_ids[pairs.col[old]], 0, True)],
            [(f"new{step}", target, 1), (source, f"new{step}", 0.5)],
            [(f"islander{step}", "island", 2)],
        ][step % 4]
        rows += [(source, "island", 30)] if step == 40 else []
        yield step, step_edges(step, rows)


@pytest.mark.parametrize(("method", "top_k"), [("single", 5), ("batch", 0)])
def test_lists_and_ranks_are_those_of_scoring_every_node(method, top_k, work, monkeypatch):
    monkeypatch.setattr(survey, "_FEW_EDGES", 0)
    shape = Synthetic("bipartite", 2_000, 60, 4_000)
    graph = shape.graph()
    graph.apply(step_edges(0, [("islander", "island", 1)]))
    carrying, plain = Proximity(graph, method=method), Proximity(graph, method="sparse")
    sources = [*shape.watch_list()[:3], Node("islander", "source")]
    watched = [*sources, Node(shape.target_ids[7], "target")]
    pairs = [(first, second) for first in watched for second in watched]
    for item in churn(shape, np.random.default_rng(0)):
        feed(graph, item)
        actual, expected = (standings(each, top_k, watched, pairs) for each in (carrying, plain))
        stateful.assert_same(actual, expected, 2e-12)
    assert work["passes"] < 6


def test_a_list_scores_few_nodes(work):
    shape = Synthetic("bipartite", 20_000, 200, 50_000)
    graph = shape.graph()
    proximity, watched = Proximity(graph, method="single"), shape.watch_list()[:1]
    for step in range(1, 42):
        feed(graph, (step, shape.more(step, 1)))
        standings(proximity, 10, pairs=[(watched[0], Node(shape.target_ids[0], "target"))])
    assert work["passes"] == 1
    assert work["rows"] < 2 * 20_000 + 40 * 2 * 100  # a survey for each origin, and little else


@pytest.mark.parametrize("method", ["single", "batch"])
@pytest.mark.parametrize("flaw", [1e-3, 1e-7, 1e-10])
def test_a_flaw_in_the_core_is_seen_before_it_reaches_a_score(method, flaw):
    shape = Synthetic("bipartite", 150, 20, 400)
    graph, origin = shape.graph(), shape.watch_list()[0]
    proximity = Proximity(graph, method=method)
    proximity.scores([None, origin])
    column = graph.targets.get(shape.target_ids[3])
    proximity.core.matrix.inverse.factors().base[column, column] *= 1 + flaw
    for step in range(1, 6):
        feed(graph, (step, step_edges(step, [(origin.id, shape.target_ids[3], 5)])))
        view = graph.view()
        expected = dense_scores(view.adjacency.toarray(), 0.95)[[0, 1 + view.index(origin)]]
        assert np.abs(proximity.scores([None, origin]) - expected).sum(axis=1).max() < 1e-12


@pytest.mark.parametrize("method", ["single", "batch"])
@pytest.mark.parametrize("heavy", [1e5, 1e9])
def test_a_degree_that_drifted_out_of_reach_does_no_harm_once_reached(method, heavy):
    graph, origin = Graph("bipartite", "global"), Node("a", "source")
    proximity = Proximity(graph, method=method)
    for rows in (
        [("a", "near", 1), ("b", "far", 0.3), ("c", "far", heavy)],
        [("c", "far", 0.1, True)],
        [("a", "near", 1)],
        [("a", "far", 1)],
    ):
        feed(graph, (0, step_edges(0, rows)))
        view = graph.view()
        expected = dense_scores(view.adjacency.toarray(), 0.95)[1 + view.index(origin)]
        assert np.abs(proximity.scores([origin])[0] - expected).sum() < 1e-12


def test_answers_follow_an_update_that_a_query_asked_for(work):
    shape = Synthetic("bipartite", 150, 20, 400)
    graph = shape.graph()
    proximity = Proximity(graph, method="single")
    proximity.scores([None])
    feed(graph, (1, shape.more(1, 3)))
    expected = proximity.freeze().centrality()
    assert np.abs(proximity.scores([None])[0] - expected).sum() < 1e-12
    assert work["passes"] == 1
