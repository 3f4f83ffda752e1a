import numpy as np
import pytest
from scipy.sparse import csr_array

from benchmarks.graphs import Synthetic
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.solvers import bipartite, general
from graphtide.models.proximity.solvers.refinement import refine
from graphtide.models.proximity.walk import Walk
from tests.support.reference import KINDS, dense_q, dense_scores

every_kind = pytest.mark.parametrize("kind", KINDS)


def check(view, damping=0.95, tolerance=1e-12, slack=2e-14, guess=None):
    """A `guess` is that multiple of what is given."""
    walk, q = Walk.of(view, damping), dense_q(view.adjacency.toarray(), damping)
    block = np.random.default_rng(0).normal(size=(len(view), 6)) * [1, 1e-30, 1e30, 0, 1, 1]
    block[1:, 0] = 0
    guess = guess and guess * block
    forward = np.abs(walk.forward(block, tolerance, guess) - q.T @ block).sum(axis=0)
    backward = np.abs(walk.backward(block, tolerance, guess) - q @ block).max(axis=0)
    assert (forward <= (tolerance + slack) * np.abs(block).sum(axis=0)).all()
    assert (backward <= (tolerance + slack) * np.abs(block).max(axis=0)).all()


def random_view(kind, sources=90, targets=90):
    return Synthetic(kind, sources, targets, 300).view()


@every_kind
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8, 1e-12])
@pytest.mark.parametrize("damping", [0.01, 0.95])
def test_solves_keep_their_certified_error(kind, tolerance, damping):
    check(random_view(kind), damping, tolerance)


@pytest.mark.parametrize("shape", [(120, 45), (45, 120)])
def test_either_side_may_be_the_smaller(shape):
    check(random_view("bipartite", *shape))


@every_kind
def test_hubs_too_long_to_be_sorted_by_length(kind):
    leaves = [str(n) for n in range(300)]
    check(GraphView.from_edges(kind, leaves + leaves[:270], ["hub"] * 300 + ["other"] * 270))


@every_kind
def test_the_iterations_reach_their_goal_without_help(kind, monkeypatch):
    """Refinement would hide a wrong iteration, so here it gets one try and nothing else."""

    def once(equations, start, correctors, opening=None):
        residual, correct = equations.residual(start), opening or correctors[-1]
        return start + correct(residual, equations.allowed(start) / 2), None

    for solver in (general, bipartite):
        monkeypatch.setattr(solver, "refine", once)
    check(random_view(kind), tolerance=1e-10)
    check(random_view(kind), tolerance=1e-10, guess=0.5)


@every_kind
@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("damping", [0.95, 0.999])
def test_chains_and_cycles_which_defeat_shortcuts(kind, closed, damping):
    ids = [str(n) for n in range(120)]
    view = GraphView.from_edges(kind, ids, [*ids[1:], "0" if closed else "end"])
    check(view, damping, slack=1e-15 / (1 - damping))


@every_kind
def test_weights_of_every_magnitude_at_once(kind):
    random = np.random.default_rng(1)
    ends = random.integers(25, size=(2, 80)).astype(str).tolist()
    check(GraphView.from_edges(kind, *ends, 10 ** random.uniform(-100, 100, 80)))


@every_kind
def test_an_iteration_that_breaks_down_costs_only_time(kind, monkeypatch):
    def broken(*arguments):
        for block in arguments[-3:] if kind == "bipartite" else arguments[4:]:
            block[:] = np.nan
        return 1

    monkeypatch.setattr(general, "bicgstab", broken)
    monkeypatch.setattr(bipartite, "conjugate_gradients", broken)
    check(random_view(kind))


@every_kind
def test_scores_restart_at_dead_ends(kind):
    view = random_view(kind)
    walk, expected = Walk.of(view), dense_scores(view.adjacency.toarray(), 0.95)
    assert (walk.degrees == 0).any() == (kind == "directed")
    np.testing.assert_allclose(walk.transition.sum(axis=1), walk.degrees > 0)
    actual = [walk.centrality(), *map(walk.proximity, range(10))]
    assert np.abs(actual - expected[:11]).sum(axis=1).max() < 1.1e-12


@every_kind
def test_a_guess_is_only_a_start(kind):
    walk = Walk.of(random_view(kind))
    values = np.linspace(0, 1, len(walk.graph))
    for solve in (walk.forward, walk.backward):
        np.testing.assert_allclose(solve(values, guess=values[::-1]), solve(values), atol=1e-10)


@pytest.mark.parametrize("guess", [1e40, np.nan])
def test_a_guess_that_is_worse_than_none_is_dropped(guess):
    check(random_view("bipartite"), guess=guess)


@pytest.mark.parametrize("lengths", [range(10), [0, 1], [2], [6, 6], [0, 7]])
def test_rows_of_each_length_whether_unrolled_or_not(lengths):
    random = np.random.default_rng(0)
    weights = random.permuted(np.arange(10) < np.repeat(lengths, 12)[:, None], axis=1)
    weights = weights * random.uniform(1, 9, weights.shape)
    ids = np.arange(sum(weights.shape)).astype(str).astype(object)
    check(GraphView.from_matrix("bipartite", ids, csr_array(weights)))


@every_kind
def test_an_empty_graph_has_empty_answers(kind):
    walk = Walk.of(GraphView.from_edges(kind, [], []))
    assert walk.centrality().shape == (0,)
    assert walk.backward(np.zeros((0, 2))).shape == (0, 2)
    with pytest.raises(ValueError, match="a row for each of 0 nodes"):
        walk.forward(np.ones(3))


def test_a_correction_that_is_turned_down_leaves_no_trace(monkeypatch):
    """The outer side's scores come from the last residual, which is here of a bad proposal."""

    def then_astray(equations, *rest):
        solved = refine(equations, *rest)
        equations.residual(solved[0] + 1)
        return solved

    monkeypatch.setattr(bipartite, "refine", then_astray)
    check(random_view("bipartite"))


def test_a_bipartite_view_with_an_edge_within_the_sources_is_refused():
    view = GraphView.from_edges("undirected", "ab", "bc")
    with pytest.raises(ValueError, match="same side"):
        Walk.of(GraphView("bipartite", view.ids, view.adjacency, 2)).centrality()
