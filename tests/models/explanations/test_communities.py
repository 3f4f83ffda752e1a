"""Communities, and their labels on a changing caveman graph."""

from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest

from graphtide.models.anomalies.colibri.factors import Factors
from graphtide.models.explanations.communities.grouping import (
    cluster_columns,
    group_nodes,
    modularity,
)
from graphtide.models.explanations.communities.labels import CommunityLabels, find_communities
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
    labels, nodes = group_nodes(view), np.array(list(graph), dtype=object)
    groups = [set(nodes[labels == label]) for label in range(labels.max() + 1)]
    ours = nx.community.modularity(graph, groups, weight=None)
    assert modularity(view.symmetric, labels) == pytest.approx(ours)
    louvain = nx.community.louvain_communities(graph, weight=None, seed=0)
    assert ours > 0.95 * nx.community.modularity(graph, louvain, weight=None)


def test_numbering_does_not_decide():
    views = [karate(), renumbered(karate(), 1), renumbered(karate(), 2)]
    first, *others = (by_label(view, find_communities(view, {})) for view in views)
    assert others == [first, first]


def test_a_component_without_a_sampled_column_is_left_out():
    view = view_of(nx.disjoint_union(nx.complete_graph(30), nx.path_graph(2)))
    assert group_nodes(view, samples=3).tolist() == [0] * 30 + [-1] * 2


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
