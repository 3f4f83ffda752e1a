"""B_LIN and NB_LIN against exact solves."""

import sys

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array

from graphtide.models.proximity.low_rank import approximations
from graphtide.models.proximity.low_rank.partition import partition
from graphtide.models.proximity.low_rank.walk import LowRankWalk
from graphtide.models.proximity.walk import Walk
from tests.support.small_graphs import KINDS, karate, random_view, resolvent, transition, view_of


def normalised(view, normalisation):
    weights = view.adjacency.toarray()
    if normalisation == "symmetric":
        roots = np.sqrt(np.outer(weights.sum(axis=1), weights.sum(axis=0)))
        return weights / np.where(roots > 0, roots, 1)
    if normalisation == "penalised":
        weights = weights / view.symmetric.sum(axis=1) ** 0.5
    return transition(weights)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["b_lin", "nb_lin"])
@pytest.mark.parametrize("approximation", ["spectral", "partition"])
@pytest.mark.parametrize("normalisation", ["row", "symmetric", "penalised"])
def test_full_rank_is_exact(kind, method, approximation, normalisation):
    for seed in range(3):
        view = random_view(kind, seed, size=24, density=0.15)
        walk = LowRankWalk(
            view, method, 0.9, parts=3, approximation=approximation, normalisation=normalisation
        )
        expected = resolvent(normalised(view, normalisation), 0.9)
        np.testing.assert_allclose(walk.forward(np.eye(len(view))).T, expected, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_proximity_is_the_trackers_at_full_rank(kind):
    view = random_view(kind, 1)
    walk, exact = LowRankWalk(view, parts=2), Walk.of(view)
    for node in range(len(view)):
        np.testing.assert_allclose(walk.proximity(node), exact.proximity(node), atol=1e-8)


def test_b_lin_needs_only_the_rank_of_the_links_between_parts():
    view = view_of(nx.ring_of_cliques(6, 20))
    expected = resolvent(normalised(view, "row"), 0.95)[3]
    np.testing.assert_allclose(
        LowRankWalk(view, parts=6, rank=12).proximity(3), expected, atol=1e-9
    )
    assert np.abs(LowRankWalk(view, parts=6, rank=2).proximity(3) - expected).sum() > 1e-3


def test_one_part_is_exact_at_any_rank():
    view = karate()
    for approximation in ("spectral", "partition"):
        walk = LowRankWalk(view, parts=1, rank=1, approximation=approximation)
        np.testing.assert_allclose(walk.proximity(0), Walk.of(view).proximity(0), atol=1e-8)


def test_nb_lin_is_the_walk_on_the_leading_eigenvectors():
    view = view_of(nx.ring_of_cliques(6, 20))
    values, vectors = np.linalg.eigh(normalised(view, "symmetric"))
    expected = resolvent(vectors[:, -6:] * values[-6:] @ vectors[:, -6:].T, 0.95)
    walk = LowRankWalk(view, "nb_lin", rank=6, normalisation="symmetric")
    np.testing.assert_allclose(walk.forward(np.eye(120)), expected, atol=1e-3)


def test_singular_values_come_near_the_best_approximation():
    random = np.random.default_rng(0)
    matrix = random.random((80, 80)) * (random.random((80, 80)) < 0.1)
    U, S, V = approximations.by_singular_values(csr_array(matrix), 8)
    best = np.linalg.norm(np.linalg.svd(matrix, compute_uv=False)[8:])
    assert best <= np.linalg.norm(matrix - U @ S @ V) < 1.01 * best


def test_metis_finds_the_caves():
    parts = partition(view_of(nx.ring_of_cliques(4, 10)).adjacency, 4).reshape(4, 10)
    assert (parts == parts[:, :1]).all()
    assert sorted(parts[:, 0]) == [0, 1, 2, 3]


def test_without_metis_the_error_names_the_extra_and_nb_lin_still_works(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    with pytest.raises(ValueError, match=r"graphtide\[metis\]"):
        LowRankWalk(karate(), parts=2)
    assert LowRankWalk(karate(), "nb_lin").proximity(0).sum() == pytest.approx(1)


def test_what_would_be_dense_on_a_large_graph_is_refused():
    view = view_of(nx.path_graph(4100))
    with pytest.raises(ValueError, match="at least 3 parts"):
        LowRankWalk(view, parts=1)
    with pytest.raises(ValueError, match="rank must be from 1 to 2,000"):
        LowRankWalk(view, rank=4100)
