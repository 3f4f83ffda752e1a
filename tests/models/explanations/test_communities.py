"""Communities, and their labels on a changing caveman graph."""

from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest

from graphtide.models.anomalies.colibri.core import Core
from graphtide.models.anomalies.colibri.factors import Factors
from graphtide.models.explanations.communities.factoring import Factoring
from graphtide.models.explanations.communities.grouping import (
    cluster_columns,
    group_nodes,
    modularity,
    node_draws,
)
from graphtide.models.explanations.communities.labels import CommunityLabels, find_communities
from graphtide.models.explanations.communities.moves import best_clusters
from graphtide.models.graph.view import GraphView
from tests.support import stateful
from tests.support.small_graphs import karate, renumbered, view_of


def caveman(caves, seed=0, kind="undirected"):
    """Most pairs within each cave, and a few between caves."""
    random = np.random.default_rng(seed)
    within = (lambda c: product(c, c)) if kind == "bipartite" else (lambda c: combinations(c, 2))
    pairs = [pair for cave in caves for pair in within(cave) if random.random() < 0.85]
    pairs += random.choice([node for cave in caves for node in cave], (8, 2)).tolist()
    return GraphView.from_edges(
        kind, *([str(node) for node in end] for end in zip(*pairs, strict=True))
    )


def by_label(view, communities):
    return {label: set(view.ids[members].astype(int)) for label, members in communities}


def test_alg_16_is_k_means_on_the_dense_features():
    view = caveman([range(30), range(30, 55), range(55, 75)])
    factors = Factors(view.adjacency, np.arange(0, 75, 5), tolerance=0.7)
    features = np.linalg.pinv(factors.left.toarray()) @ view.adjacency.toarray()
    features /= np.linalg.norm(features, axis=0)
    centres = np.eye(len(features))
    for _ in range(5):
        labels = (centres.T @ features).argmax(axis=0)
        centres = np.array([features[:, labels == c].sum(axis=1) for c in range(len(centres))]).T
        centres /= np.linalg.norm(centres, axis=0)
    assert cluster_columns(factors).tolist() == labels.tolist()
    assert len(set(zip(labels, np.digitize(view.ids.astype(int), [30, 55]), strict=True))) == 3


@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
@pytest.mark.parametrize("seed", range(3))
def test_labels_follow_caves_that_grow_split_merge_and_vanish(kind, seed):
    tracked = CommunityLabels()

    def labels_of(*caves):
        view = renumbered(caveman(caves, seed + len(tracked.anchors), kind), seed)
        found = by_label(view, tracked.update(view))
        assert sorted(map(sorted, found.values())) == sorted(map(sorted, caves))
        return [next(label for label in found if found[label] == set(cave)) for cave in caves]

    a, b, c = labels_of(range(20), range(20, 50), range(50, 65))
    assert labels_of(range(25), range(25, 50), range(50, 80)) == [a, b, c]
    *kept, d = labels_of(range(25), range(25, 50), range(50, 69), range(69, 80))
    assert kept == [a, b, c]
    assert d not in kept
    assert labels_of([*range(25), *range(69, 80)], range(25, 50), range(50, 69)) == [a, b, c]
    *kept, e = labels_of(range(25, 50), range(50, 69), range(100, 120))
    assert kept == [b, c]
    assert e not in (a, b, c, d)


def test_a_label_outlives_all_its_first_members():
    tracked, seen = CommunityLabels(), set()
    for shift in range(0, 40, 5):
        view = caveman([range(shift, shift + 20), range(100, 120)], shift)
        seen.add(frozenset(label for label, _ in tracked.update(view)))
    assert len(seen) == 1


@pytest.mark.parametrize(
    "graph",
    [
        nx.karate_club_graph(),
        nx.les_miserables_graph(),
        nx.davis_southern_women_graph(),
        nx.planted_partition_graph(6, 100, 0.1, 0.004, seed=1),
    ],
)
def test_modularity_is_near_louvains(graph):
    view = view_of(graph)
    labels, nodes = (
        group_nodes(view, node_draws(view), Factoring()),
        np.array(list(graph), dtype=object),
    )
    groups = [set(nodes[labels == label]) for label in range(labels.max() + 1)]
    ours = nx.community.modularity(graph, groups, weight=None)
    assert modularity(view.symmetric, labels) == pytest.approx(ours)
    louvain = nx.community.louvain_communities(graph, weight=None, seed=0)
    assert ours > 0.95 * nx.community.modularity(graph, louvain, weight=None)


def test_a_node_moves_to_the_neighbouring_cluster_that_gives_most_modularity():
    random, graph = np.random.default_rng(0), nx.gnm_random_graph(60, 200, seed=0)
    graph.add_edges_from((node, node) for node in range(0, 60, 7))
    nx.set_edge_attributes(graph, {edge: random.random() for edge in graph.edges}, "weight")
    weights, labels = nx.to_scipy_sparse_array(graph), random.integers(6, size=60)
    dense, degrees = weights.toarray(), weights.sum(axis=1)
    surplus = dense - np.outer(degrees, degrees) / degrees.sum()

    def quality(node, cluster):
        moved = np.where(np.arange(60) == node, cluster, labels)
        return surplus[moved[:, None] == moved].sum()

    expected = [max(labels[dense[n] > 0], key=lambda c, n=n: quality(n, c)) for n in range(60)]
    structure = weights.indptr.astype(int), weights.indices.astype(int), weights.data
    shares = np.bincount(labels, degrees) / degrees.sum()
    assert best_clusters(*structure, degrees, labels, shares, np.arange(60)).tolist() == expected


def test_colibri_d_takes_only_the_columns_that_changed(monkeypatch):
    """Under new numbers and faded weights, and with nodes entering and leaving the sample."""
    taken, update = [], Core.update
    monkeypatch.setattr(Core, "update", lambda *a: (taken.append(a[1]), update(*a)))
    random, graph = np.random.default_rng(0), nx.gnm_random_graph(150, 600, seed=0)
    factoring, before, entered = Factoring(40, tolerance=1e-4), None, 0
    for turn in range(12):
        graph.add_edges_from(random.integers(150, size=(6, 2)).tolist())
        graph.add_edges_from((150 + turn, node) for node in range(turn, 150, 12))
        view = renumbered(view_of(graph), turn)
        factors = factoring.follow(view.symmetric * 0.9**turn, node_draws(view))
        sampled = view.ids[factors.sample].astype(int).tolist()
        now = {node: set(graph[node]) for node in sampled}
        if before:
            differing = {node for node in now if now[node] != before.get(node)}
            assert {sampled[slot] for slot in taken.pop()} == differing
            entered += len(now.keys() - before.keys())
        before, matrix = now, factors.matrix.toarray()
        columns = matrix[:, factors.sample]
        expected = columns @ np.linalg.pinv(columns) @ matrix
        found = factors.left @ factors.middle @ factors.right()
        np.testing.assert_allclose(found, expected, atol=1e-9)
    assert entered
    assert factors.core.repairs == 0


def test_the_tracker_keeps_its_core_across_a_restart(monkeypatch):
    first, second = CommunityLabels(), CommunityLabels()
    first.update(karate())
    second.restore(stateful.stored(first.state()))
    monkeypatch.delattr(Core, "rebuild")
    second.update(renumbered(karate(), 1))
    assert second.anchors == first.anchors


def test_numbering_does_not_decide():
    views = [karate(), renumbered(karate(), 1), renumbered(karate(), 2)]
    first, *others = (by_label(view, find_communities(view, {})) for view in views)
    assert others == [first, first]


def test_a_component_without_a_sampled_column_is_left_out():
    view = view_of(nx.disjoint_union(nx.complete_graph(30), nx.path_graph(2)))
    assert group_nodes(view, node_draws(view), Factoring(3)).tolist() == [0] * 30 + [-1] * 2


def test_an_empty_graph_has_none_and_a_loop_has_one():
    assert find_communities(GraphView.from_edges("directed", [], []), {}) == []
    assert len(find_communities(GraphView.from_edges("directed", "a", "a"), {})) == 1


def test_updates_wait_until_traffic_has_paid_for_them():
    tracked = CommunityLabels()
    assert not tracked.offer(1_000_000, karate)
    tracked.count(5_000_000)
    assert tracked.offer(1_000_000, karate)
    assert not tracked.offer(1_000_000, karate)


def test_restored_labels_carry_on():
    def feed(tracked, view):
        tracked.count(100)
        return tracked.offer(4000, lambda: view), dict(tracked.anchors)

    views = [caveman([range(i, i + 12), range(50, 62)], i, "bipartite") for i in range(6)]
    stateful.check_restore_equals_carry_on(CommunityLabels, feed, views, every=1)
