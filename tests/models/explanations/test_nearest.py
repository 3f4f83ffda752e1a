import numpy as np
import pytest

from benchmarks.graphs import Synthetic
from graphtide.models.explanations import nearest
from graphtide.models.explanations.nearest import Nearest
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.ranking import RESOLUTION, top_k
from graphtide.models.proximity.solvers import inner_inverse
from graphtide.models.proximity.walk import Walk
from tests.support.reference import KINDS, dense_scores


@pytest.fixture(autouse=True)
def _several_blocks(monkeypatch):
    monkeypatch.setattr(inner_inverse, "_PANEL", 16)
    monkeypatch.setattr(nearest, "_CACHED_NUMBERS", 500)


def check(view, k, memory, degrees=None):
    truth = dense_scores(view.adjacency.toarray(), 0.95, degrees)[1:]
    np.fill_diagonal(truth, 0)
    truth[truth < RESOLUTION] = -np.inf
    sides = ["source", "target"] if view.kind == "bipartite" else [None]
    expected = [
        (origin, span.start + place, rank)
        for origin, row in enumerate(truth)
        for span in map(view.span, sides)
        for rank, place in enumerate(top_k(row[span], view.ids[span], k), 1)
    ]
    id_order = np.argsort(np.argsort(view.ids))
    found = Nearest(Walk(view, 0.95, degrees), id_order, sides, memory).of(np.arange(len(view)), k)
    assert list(zip(found.origins, found.nodes, found.ranks, strict=True)) == expected
    assert found.scores == pytest.approx(truth[found.origins, found.nodes], abs=1e-12, rel=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("k", [1, 7, 500])
def test_solves_match_a_dense_inverse(kind, k):
    check(Synthetic(kind, 90, 90, 300).view(), k, memory=0)


@pytest.mark.parametrize("shape", [(200, 45), (45, 200), (60, 60)])
@pytest.mark.parametrize("k", [1, 7, 500])
@pytest.mark.parametrize("is_fixed", [False, True])
def test_rows_of_the_core_match_a_dense_inverse_with_no_solve(shape, k, is_fixed, monkeypatch):
    monkeypatch.delattr(Walk, "forward")
    view = Synthetic("bipartite", *shape, 500).view()
    raised = view.adjacency.sum(axis=1) * np.random.default_rng(0).uniform(1, 3, len(view))
    check(view, k, np.inf, raised if is_fixed else None)


@pytest.mark.parametrize("memory", [0, np.inf])
def test_ties_go_by_id_and_other_components_are_left_out(memory):
    leaves = [f"leaf-{n}" for n in np.random.default_rng(0).permutation(40)]
    check(GraphView.from_edges("bipartite", [*leaves, "far"], ["hub"] * 40 + ["away"]), 5, memory)


def test_weights_of_very_different_sizes():
    random = np.random.default_rng(1)
    ends = [random.integers(size, size=300).astype(str).tolist() for size in (100, 30)]
    check(GraphView.from_edges("bipartite", *ends, 10 ** random.uniform(-3, 3, 300)), 3, np.inf)
