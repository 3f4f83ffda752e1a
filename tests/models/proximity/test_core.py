"""The core matrix itself. Scores would hide its errors, since the solver corrects them."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import Node
from graphtide.models.proximity import degrees as fixed_degrees
from graphtide.models.proximity.core.batch import Batch
from graphtide.models.proximity.core.changes import Changes
from graphtide.models.proximity.core.inverse import HELD_RANK, Inverse
from graphtide.models.proximity.core.matrix import CoreMatrix
from graphtide.models.proximity.core.single import single_updates
from graphtide.models.proximity.core.upkeep import most_columns
from graphtide.models.proximity.proximity import Proximity
from tests.support.reference import dense_scores, feed, new_graph, random_stream, step_edges

C = 0.95


def error_of(multiply, weights, outer, inner):
    """How far the thesis's Λ = (I − c² Mc Mr)⁻¹ is from G D₂, on the columns that have an edge."""
    rows, columns = weights.any(axis=1), weights.any(axis=0)
    M, outer, inner = weights[np.ix_(rows, columns)], outer[rows], inner[columns]
    expected = np.linalg.inv(np.eye(len(inner)) - C**2 * (M / inner).T @ (M / outer[:, None]))
    G = multiply(np.eye(len(columns)))[np.ix_(columns, columns)]
    return np.abs(G * inner - expected).max(initial=0)


@pytest.mark.parametrize("degrees", ["live", "fixed"])
@pytest.mark.parametrize("path", ["single", "rows", "columns", "mixed", "reach"])
@pytest.mark.parametrize("shape", [(20, 9), (9, 20)])
def test_every_update_matches_a_dense_inverse(degrees, path, shape, monkeypatch):
    monkeypatch.setattr(fixed_degrees, "HEADROOM", 1.5)  # so that degrees matter, and are raised
    apply = Batch.apply
    monkeypatch.setattr(Batch, "apply", lambda batch: apply(batch, path))
    graph, method = new_graph("bipartite", "window"), "single" if path == "single" else "batch"
    proximity = Proximity(graph, degrees=degrees, method=method)
    sources, targets = shape
    for position, item in enumerate(
        random_stream("bipartite", 3, sources=sources, targets=targets)
    ):
        feed(graph, item)
        if position % 5 == 3 or position < 4:
            continue  # lets changes pile up
        proximity.update_core(method)
        weights, core = graph.matrix().toarray(), proximity.core.frozen()
        sides = [weights.sum(axis=1), weights.sum(axis=0)]
        if degrees == "fixed":
            sides = [proximity._fixed.of(side) for side in (0, 1)]
        if core.on_sources:
            weights, sides = weights.T, sides[::-1]
        assert core.on_sources == (sources < targets)
        assert error_of(core.multiply, weights, *sides) < 1e-10
    plans, raised = proximity.take_counts()
    assert plans["rebuild"] == 1
    assert (raised > 0) == (degrees == "fixed")


@pytest.mark.parametrize("degrees", ["live", "fixed"])
def test_a_stale_core_alone_solves_the_graph_as_it_is_now(degrees):
    graph = new_graph("bipartite", "window")
    proximity = Proximity(graph, degrees=degrees, method="stale")
    for item in random_stream("bipartite", 3, steps=15, gaps=False):
        feed(graph, item)
        walk = proximity.freeze()
        expected = dense_scores(graph.view().adjacency.toarray(), C, walk.degrees)[0]
        np.testing.assert_allclose(walk.centrality(), expected, atol=1e-12, rtol=0)
        assert walk._solver.products <= 2
    assert proximity.take_counts()[0]["rebuild"] == 1


def test_a_batch_has_the_rank_that_the_thesis_promises():
    random = np.random.default_rng(0)
    weights = random.integers(1, 4, (60, 50)).astype(float)

    def rank(rows, columns, fixed):
        degrees = (np.full(60, 1e3), np.full(50, 1e3)) if fixed else None
        core = CoreMatrix(csr_array(weights), C, degrees)
        row, column = np.divmod(np.arange(rows * columns), columns)
        kept = (np.full(len(row), 1e3),) * 2 if fixed else None
        changes = Changes(row, column, weights[row, column] + 1, row >= 0, kept)
        return min(Batch(core, changes).ranks().values())

    assert [rank(3, 40, True), rank(40, 3, True)] == [6, 6]
    assert [rank(10, 12, False), rank(40, 30, False)] == [22, 50]


@pytest.mark.long
def test_100_000_single_updates_leave_an_error_under_1e_9():
    random = np.random.default_rng(0)
    weights = np.zeros((60, 12))
    core = CoreMatrix(csr_array(weights), C)
    for row, column, weight in zip(
        random.integers(60, size=100_000),
        np.minimum(random.geometric(0.35, 100_000) - 1, 11),
        random.uniform(0.1, 10, 100_000) * (random.random(100_000) < 0.3),
        strict=True,
    ):
        # Each is a real change: an edge arrives, is reweighted or goes.
        weights[row, column] = weight if weights[row, column] else weight or 1.0
        cell = np.array([row]), np.array([column])
        single_updates(core, Changes(*cell, weights[cell], weights[:, cell[1]].any(axis=0), None))
    multiply = core.inverse.factors().multiply
    assert error_of(multiply, weights, weights.sum(axis=1), weights.sum(axis=0)) < 1e-9


def test_a_large_inverse_is_right_before_and_after_folding_in():
    random = np.random.default_rng(0)
    S = np.diag(random.uniform(1, 2, 530)) + 0.01
    inverse, probe = Inverse(S.copy()), random.random((530, 5))
    first, expected = inverse.factors(), np.linalg.solve(S, probe)
    for _ in range(6):
        U = random.random((60, 530)) * (random.random((60, 530)) < 0.01)
        middle = np.diag(random.choice([-0.05, 1.0], 60))
        inverse.update(csr_array(U), middle)
        S += U.T @ middle @ U
        np.testing.assert_allclose(S @ inverse.factors().multiply(probe), probe, atol=1e-11)
    np.testing.assert_allclose(first.multiply(probe), expected, atol=1e-12)


@pytest.mark.parametrize("heavy", [1e9, 1e17, 1e60])
@pytest.mark.parametrize("method", ["single", "batch"])
def test_drift_never_reaches_a_score_and_triggers_a_rebuild(heavy, method):
    graph = Graph("bipartite", "global")
    proximity = Proximity(graph, method=method)
    light = [(f"s{n}", f"t{n * m % 4}", n + m / 3) for n in (1, 3, 5, 7, 9) for m in (1, 2, 3)]
    for rows in ([*light, ("s0", "t1", heavy)], [("s0", "t1", 0.7, True)]):
        feed(graph, (0, step_edges(0, rows)))
        scores = proximity.scores([None, Node("s0", "source")])
    expected = dense_scores(graph.view().adjacency.toarray(), C)[:2]
    np.testing.assert_allclose(scores, expected, atol=1e-12, rtol=0)
    assert proximity.take_counts()[0]["rebuild"] == 2


@pytest.mark.parametrize("memory", [0, 10**6, 4 * 2**30])
def test_the_largest_core_just_fits_its_budget(memory):
    size = most_columns(memory)
    assert 8 * size * (size + HELD_RANK) <= memory < 8 * (size + 2) * (size + 2 + HELD_RANK)
