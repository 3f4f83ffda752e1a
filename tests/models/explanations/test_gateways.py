import itertools
import math

import networkx as nx
import numpy as np
import pytest

from graphtide.models.explanations import gateways as basset
from graphtide.models.explanations.gateways import gateways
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


def share_cut(view, sources, targets, sinks, degrees=None):
    """By really making sinks."""
    weights = view.adjacency.toarray()
    steps = transition(weights) if degrees is None else weights / degrees[:, None]
    whole = resolvent(steps, 0.95)[np.ix_(sources, targets)].sum()
    steps[list(sinks)] = 0
    return 1 - resolvent(steps, 0.95)[np.ix_(sources, targets)].sum() / whole


def linked_groups(view, count):
    """Sources, and the targets that are farthest from them while still in reach."""
    sources = np.argsort(-np.diff(view.adjacency.indptr), kind="stable")[:count].tolist()
    near = resolvent(transition(view.adjacency.toarray()), 0.95)[sources].sum(axis=0)
    reached = [int(n) for n in np.argsort(near) if near[n] > 1e-9 and n not in sources]
    return sources, reached[:count]


@pytest.mark.parametrize(
    ("source", "target", "expected", "separated"),
    [
        ("12", "34", ["1"], True),
        ("15", "16", ["33", "34"], True),
        ("1", "33", ["34", "3", "9", "32", "31"], True),
    ],
)
def test_karate(source, target, expected, separated):
    view = karate()
    found = gateways(Walk.of(view), numbers(view, [source]), numbers(view, [target]), 5)
    assert view.ids[found.nodes].tolist() == expected
    assert found.separated == separated


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("group", [1, 2])
@pytest.mark.parametrize("seed", range(5))
def test_each_choice_is_greedy_and_the_set_is_near_the_best(kind, group, seed):
    view = random_view(kind, seed, density=0.3)
    sources, targets = linked_groups(view, group)
    others = sorted(set(range(len(view))) - {*sources, *targets})
    found = gateways(Walk.of(view), sources, targets, 3)
    for count in range(1, len(found.nodes) + 1):
        before = found.nodes[: count - 1]
        best = max(share_cut(view, sources, targets, [*before, node]) for node in others)
        assert share_cut(view, sources, targets, found.nodes[:count]) == pytest.approx(best)
        assert sum(found.gains[:count]) == pytest.approx(best)
    best_set = max(share_cut(view, sources, targets, s) for s in itertools.combinations(others, 3))
    assert found.share >= (1 - 1 / math.e) * best_set
    assert found.separated == (found.share > 1 - 1e-9)
    if len(found.nodes) < 3:
        assert found.share == pytest.approx(best_set)


@pytest.mark.parametrize(
    ("view", "sources", "targets"),
    [
        (random_view("directed", 1, 300, 0.03), [5], [250]),
        (random_view("undirected", 1, 300, 0.03), [5], [250]),
        (view_of(nx.grid_2d_graph(5, 40)), [42], [77]),  # too long for rough solves
    ],
    ids=["directed", "undirected", "strip"],
)
def test_rough_solves_on_a_large_graph_give_the_same_nodes(view, sources, targets, monkeypatch):
    exact = gateways(Walk.of(view), sources, targets, 5)
    monkeypatch.setattr(basset, "_LARGE", 0)
    rough = gateways(Walk.of(view), sources, targets, 5)
    assert rough.nodes == exact.nodes
    assert rough.share == pytest.approx(share_cut(view, sources, targets, rough.nodes), abs=1e-3)


def test_fixed_degrees():
    view = karate()
    degrees = view.adjacency.sum(axis=1) * np.linspace(1, 2, 34)
    found = gateways(Walk(view, 0.95, degrees), [0], [32], 3)
    assert found.share == pytest.approx(share_cut(view, [0], [32], found.nodes, degrees))


@pytest.mark.parametrize("side", ["source", "target"])
def test_keeps_to_one_side(side):
    view = random_view("bipartite", 0, density=0.3)
    sources, targets = linked_groups(view, 1)
    found = gateways(Walk.of(view), sources, targets, 2, side)
    others = set(range(len(view))[view.span(side)]) - {*sources, *targets}
    assert set(found.nodes) <= others
    best = max(share_cut(view, sources, targets, [node]) for node in others)
    assert found.gains[0] == pytest.approx(best)


def test_a_direct_edge_cannot_be_cut():
    view = view_of(nx.DiGraph([(0, 1), (0, 2), (2, 1), (0, 3), (4, 0)]))
    found = gateways(Walk.of(view), [0], [1], 3)
    assert (found.nodes, found.separated) == ([2], False)
    assert found.share == pytest.approx(0.95 / 1.95)


@pytest.mark.parametrize("column", [45, 57])
def test_a_far_target_is_cut_off_by_the_sources_two_neighbours(column):
    view = view_of(nx.grid_2d_graph(4, 60))
    source, target = (numbers(view, [str(node)]) for node in ((0, 0), (3, column)))
    found = gateways(Walk.of(view), source, target, 5)
    assert (len(found.nodes), found.separated) == (2, True)
    assert found.gains[0] == pytest.approx(share_cut(view, source, target, found.nodes[:1]), 1e-6)


def test_groups_with_no_path_are_already_separated():
    found = gateways(Walk.of(view_of(nx.path_graph(3, nx.DiGraph))), [2], [0], 3)
    assert (found.nodes, found.share, found.separated) == ([], 0, True)


@pytest.mark.parametrize("ways", [6, 200])  # the second is more than one round tries
def test_ties_go_by_id_whatever_the_numbering_and_noise(ways):
    for seed in range(4):
        view = renumbered(view_of(nx.complete_bipartite_graph(2, ways)), seed)
        found = gateways(NoisyWalk(view, 0.95), numbers(view, "0"), numbers(view, "1"), 3)
        assert view.ids[found.nodes].tolist() == sorted(map(str, range(2, 2 + ways)))[:3]


def test_senseless_requests_are_refused():
    walk = Walk.of(karate())
    with pytest.raises(ValueError, match="'2' is both a source and a target"):
        gateways(walk, [0, 1], [1], 3)
    with pytest.raises(ValueError, match="need a source, a target"):
        gateways(walk, [0], [], 3)
    with pytest.raises(ValueError, match="too far"):
        gateways(Walk.of(view_of(nx.path_graph(300))), [0], [299], 1)


@pytest.mark.parametrize("kind", KINDS)
def test_solving_for_candidates_early_saves_solves_and_sways_no_choice(kind, monkeypatch):
    view, solves = random_view(kind, 1, 300, 0.03), []
    sources, targets = linked_groups(view, 1)

    class Counted(Walk):
        def forward(self, starts, *tolerance):
            solves[-1] += 1
            return super().forward(starts, *tolerance)

    def search(width):
        monkeypatch.setattr("graphtide.models.explanations.sinks.WIDTH", width)
        solves.append(0)
        return gateways(Counted(view, 0.95), sources, targets, 8)

    monkeypatch.setattr(basset, "_WORK", 0)  # so that which nodes were tried matters
    together, singly = search(4), search(1)
    assert together.nodes == singly.nodes
    assert together.gains == pytest.approx(singly.gains)
    assert solves[0] < solves[1]
