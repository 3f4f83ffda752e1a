import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.special import logsumexp

from benchmarks.audits import Contest, classics, wiki_vote
from graphtide.models.explanations import audit as aurora
from graphtide.models.explanations import losses
from graphtide.models.explanations.attributes import augmented
from graphtide.models.explanations.audit import audit
from graphtide.models.explanations.elements import Edges
from graphtide.models.explanations.matrices import rows_of
from graphtide.models.explanations.sensitivity import Ranking, Subject
from graphtide.models.proximity.walk import Walk
from tests.support.small_graphs import (
    KINDS,
    karate,
    random_view,
    renumbered,
    resolvent,
    transition,
    view_of,
)

BY = ["edges", "nodes", "subgraph"]


def loss_pairs(view):
    """Each loss, beside its definition."""
    size = len(view)
    M = np.random.default_rng(0).random((size, size))
    links = np.transpose(np.triu(view.symmetric.toarray()).nonzero())
    return [
        (losses.squared(), lambda r: r @ r),
        (losses.norm(3), lambda r: np.linalg.norm(r, 3)),
        (losses.soft_maximum(size), logsumexp),
        (losses.energy(csr_array(M)), lambda r: r @ M @ r),
        (losses.roughness(view), lambda r: r @ r + sum((r[i] - r[j]) ** 2 for i, j in links)),
        (losses.score(size, 2), lambda r: r[2]),
    ]


def scores(weights, start=None, normalised=True, degrees=None):
    steps = transition(weights) if degrees is None else weights / np.maximum(degrees, 1e-9)[:, None]
    mass = resolvent(steps, 0.95).mean(axis=0) if start is None else start @ resolvent(steps, 0.95)
    return mass / mass.sum() if normalised else mass


def without(view, by, choices):
    weights, nodes = view.adjacency.toarray(), [node for choice in choices for node in choice]
    if by == "nodes":
        weights[nodes] = weights[:, nodes] = 0
    elif by == "subgraph":
        weights[np.ix_(nodes, nodes)] = 0
    for source, target in choices if by == "edges" else []:
        weights[source, target] = 0
        weights[target, source] *= view.kind == "directed"
    return weights


def squared_without(view, by, choices):
    return (scores(without(view, by, choices)) ** 2).sum()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fixed", [False, True], ids=["live", "fixed"])
@pytest.mark.parametrize("normalised", [False, True], ids=["raw", "normalised"])
@pytest.mark.parametrize("personal", [False, True], ids=["global", "personal"])
def test_every_gradient_matches_finite_differences(kind, fixed, normalised, personal):
    view = random_view(kind, 2, 10, 0.3)
    weights, size, edges = view.adjacency.toarray(), len(view), Edges(view)
    start = np.eye(size)[0] if personal else np.full(size, 1 / size)
    degrees = weights.sum(axis=1) if fixed else None
    walk, nudged = Walk(view, 0.95, degrees), []
    for source, target in zip(edges.sources, edges.targets, strict=True):
        step = 1e-5 * (weights - without(view, "edges", [(source, target)]))
        nudged.append([scores(weights + s, start, normalised, degrees) for s in (step, -step)])
    for loss, definition in loss_pairs(view):
        subject = Subject(start, loss, size, normalised, degrees)
        rows = rows_of(view.adjacency)
        ranking = Ranking(subject, walk, view.adjacency, rows, walk.forward(start))
        exact = definition(scores(weights, start, normalised, degrees))
        assert ranking.value + loss.constant == pytest.approx(exact)
        slopes = [(definition(up) - definition(down)) / 2e-5 for up, down in nudged]
        assert edges.totals(ranking.slopes(1e-12).influence) == pytest.approx(slopes, 1e-6, 1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("by", BY)
def test_reported_figures_are_those_of_really_removing(kind, by):
    view = random_view(kind, 1, 10, 0.3)
    found = audit(Walk.of(view), by, 4)
    choices = [pick.nodes for pick in found.picks]
    assert 0 < (sum(map(len, choices)) if by == "subgraph" else len(choices)) <= 4
    values = [squared_without(view, by, choices[:count]) for count in range(len(choices) + 1)]
    assert [found.before, found.after] == pytest.approx([values[0], values[-1]])
    assert [pick.change for pick in found.picks] == pytest.approx(np.diff(values))
    weights = view.adjacency.toarray()
    step = 1e-5 * (weights - without(view, by, choices[:1]))
    slope = (scores(weights + step) ** 2 - scores(weights - step) ** 2).sum() / 2e-5
    assert found.picks[0].influence == pytest.approx(slope, abs=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("by", ["edges", "nodes"])
def test_the_first_choice_is_the_best_of_all(kind, by):
    view = random_view(kind, 3, 10, 0.3)
    edges = zip(*view.adjacency.nonzero(), strict=True)
    choices = edges if by == "edges" else itertools.product(range(len(view)))
    whole = squared_without(view, by, [])
    best = max(abs(squared_without(view, by, [choice]) - whole) for choice in choices)
    assert abs(audit(Walk.of(view), by, 1).picks[0].change) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(6))
def test_the_best_node_is_found_among_more_than_are_tried_though_it_leaves_a_trap(seed):
    """Sparse, and with many answered edges, as messages are."""
    graph, random = nx.gnm_random_graph(120, 200, seed, directed=True), np.random.default_rng(seed)
    graph.add_edges_from([edge[::-1] for edge in graph.edges if random.random() < 0.3])
    view = view_of(graph)
    whole = squared_without(view, "nodes", [])
    best = max(abs(squared_without(view, "nodes", [(node,)]) - whole) for node in range(len(view)))
    assert abs(audit(Walk.of(view), "nodes", 1).picks[0].change) == pytest.approx(best)


def test_the_loss_agrees_with_networkx():
    graph = nx.gnp_random_graph(15, 0.15, seed=1, directed=True)
    found = audit(Walk.of(view_of(graph)), "edges", 2, origins=[0, 3])
    graph.remove_edges_from(pick.nodes for pick in found.picks)
    ranks = nx.pagerank(graph, 0.95, {0: 1, 3: 1}, tol=1e-12, max_iter=2000)
    assert found.after == pytest.approx(sum(rank**2 for rank in ranks.values()))


@pytest.mark.parametrize("name", ["Karate", "Les Misérables"])
@pytest.mark.parametrize("by", BY)
def test_ahead_of_the_baselines(name, by):
    moves = Contest(classics()[name], by, fixed=False).moves(5)
    assert moves["AURORA"] > max(moves["degree"], moves["PageRank"])


@pytest.mark.parametrize("by", BY)
def test_ahead_of_the_baselines_on_wiki_vote(by, real_data):
    moves = Contest(wiki_vote(real_data("wiki-vote.txt.gz")), by, fixed=False).moves(3)
    assert moves["AURORA"] > max(moves["degree"], moves["PageRank"])


@pytest.mark.parametrize("by", BY)
def test_the_rough_search_of_a_large_graph_reports_true_figures(by, monkeypatch):
    monkeypatch.setattr(aurora, "_LARGE", 0)
    monkeypatch.setattr(aurora, "_WORK", 0)
    view = random_view("directed", 0, 200, 0.03)
    found = audit(Walk.of(view), by, 4)
    moved = squared_without(view, by, [pick.nodes for pick in found.picks]) - found.before
    assert abs(moved) > 0.01 * found.before
    assert found.after - found.before == pytest.approx(moved, rel=1e-3)


def test_keeps_to_a_side_and_spares_whom_it_is_asked_about():
    view = random_view("bipartite", 0, density=0.3)
    found = audit(Walk.of(view), "nodes", 4, origins=[0], spared=[1], side="source")
    chosen = {pick.nodes[0] for pick in found.picks}
    assert chosen
    assert chosen <= set(range(2, view.source_count))


def test_stops_when_nothing_moves_the_loss():
    walk = Walk.of(view_of(nx.path_graph(4, nx.DiGraph)))
    found = audit(walk, "edges", 3, loss=losses.score(4, 1), origins=[0], normalised=False)
    assert [pick.nodes for pick in found.picks] == [(0, 1)]


@pytest.mark.parametrize("directed", [False, True])
def test_finds_the_attribute_that_carries_a_proximity(directed):
    view = view_of(nx.path_graph(8, nx.DiGraph if directed else nx.Graph))
    graph = augmented(view, {"club": [0, 7], "street": [2, 3]}, {"cable": [(4, 5)]})
    found = audit(Walk.of(graph), "nodes", 1, loss=losses.score(8, 7), origins=[0], attributes=3)
    assert graph.ids[found.picks[0].nodes[0]] == "club"
    mass = resolvent(transition(without(graph, "nodes", [found.picks[0].nodes])), 0.95)[0, :8]
    assert found.after == pytest.approx(mass[7] / mass.sum())


@pytest.mark.parametrize("by", BY)
def test_ties_go_by_id_whatever_the_numbering(by):
    answers = set()
    for seed in range(3):
        view = renumbered(view_of(nx.petersen_graph()), seed)
        picks = audit(Walk.of(view), by, 3).picks
        answers.add(tuple(view.ids[node] for pick in picks for node in pick.nodes))
    assert len(answers) == 1


def test_senseless_requests_are_refused():
    with pytest.raises(ValueError, match="only an audit by nodes"):
        audit(Walk.of(random_view("bipartite", 0)), "edges", 1, side="source")
    with pytest.raises(ValueError, match="at least 2 nodes"):
        audit(Walk.of(karate()), "subgraph", 1)
    with pytest.raises(ValueError, match="no edge from '1' to '34'"):
        augmented(karate(), {}, {"cable": [(0, 33)]})
    with pytest.raises(ValueError, match="p must be at least 1"):
        losses.norm(0.5)
