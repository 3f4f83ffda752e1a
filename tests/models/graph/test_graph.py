import networkx as nx
import numpy as np
import pytest

from graphtide.models.graph import pairs
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import GraphView, Node
from tests.support import stateful
from tests.support.reference import (
    AGGREGATIONS,
    KINDS,
    SlowGraph,
    feed,
    new_graph,
    nodes_of,
    random_stream,
    step_edges,
)

every_kind = pytest.mark.parametrize("kind", KINDS)
every_aggregation = pytest.mark.parametrize("aggregation", AGGREGATIONS)


def weights(graph):
    view = graph.view()
    entries = view.adjacency.todok().items()
    return {(view.ids[row], view.ids[column]): weight for (row, column), weight in entries}


def add(graph, step, *rows):
    feed(graph, (step, step_edges(step, rows)))


@every_kind
@every_aggregation
@pytest.mark.parametrize(("look_every", "merge_rows"), [(1, 512), (13, 512), (13, 3)])
def test_matches_a_sum_over_all_events(kind, aggregation, look_every, merge_rows, monkeypatch):
    monkeypatch.setattr(pairs, "_MERGE_ROWS", merge_rows)
    graph, slow = new_graph(kind, aggregation), SlowGraph(kind, aggregation)
    for position, item in enumerate(random_stream(kind, look_every + merge_rows, steps=130)):
        feed(graph, item)
        feed(slow, item)
        assert (graph.node_count, graph.edge_count) == (len(slow.nodes()), len(slow.events))
        if position % look_every == 0:
            nodes = nodes_of(graph.view())
            assert sorted(nodes) == slow.nodes()
            actual = graph.view().adjacency.toarray()
            np.testing.assert_allclose(actual, slow.adjacency(nodes), rtol=1e-12)


@every_kind
@every_aggregation
def test_is_a_well_behaved_stateful_model(kind, aggregation):
    def observe(graph, item):
        feed(graph, item)
        order = sorted(range(graph.node_count), key=graph.view().node)
        adjacency = graph.view().adjacency.toarray()[np.ix_(order, order)]
        return graph.version, graph.edge_count, graph.view().ids[order], adjacency

    checked = lambda: new_graph(kind, aggregation), observe, list(random_stream(kind, 1))
    stateful.check_restore_equals_carry_on(*checked)
    stateful.check_same_input_gives_same_output(*checked)


@pytest.mark.parametrize("aggregation", ["window", "decay"])
def test_memory_is_flat_under_node_churn(aggregation):
    stream = [
        (step, step_edges(step, [(f"{step}-{n}", f"{step}-{n % 5}", 1) for n in range(30)]))
        for step in range(450)
    ]
    stateful.check_memory_is_bounded(lambda: new_graph("bipartite", aggregation), feed, stream)


@every_kind
@pytest.mark.parametrize("aggregation", ["window", "decay"])
def test_slots_are_given_back_after_a_burst(kind, aggregation):
    graph, slow = new_graph(kind, aggregation), SlowGraph(kind, aggregation)
    for step in range(70):
        burst = [(f"a{n}", f"b{n}", 1) for n in range(2000 * (step == 0))]
        for each in (graph, slow):
            add(each, step, *burst, ("x", f"y{step % 3}", step + 0.1))
    assert graph.sources.size + graph.targets.size < 10
    assert len(graph.totals.pairs.keys) < 200
    expected = slow.adjacency(nodes_of(graph.view()))
    np.testing.assert_allclose(graph.view().adjacency.toarray(), expected, rtol=1e-12)


@pytest.mark.parametrize("added", [[0.1, 0.2, 0.3], [1e18, 1, 2.5], [1e90, 1e45, 1e-30, 3e-30]])
def test_a_window_forgets_heavy_weights_without_trace(added):
    graph = Graph("directed", "window", window_steps=len(added))
    for step, weight in enumerate(added):
        add(graph, step, ("a", "b", weight))
    for gone in range(1, len(added)):
        graph.advance(len(added) - 1 + gone)
        assert weights(graph)["a", "b"] == pytest.approx(sum(added[gone:]), rel=1e-14, abs=0)
    graph.advance(2 * len(added))
    assert (graph.node_count, graph.edge_count, weights(graph)) == (0, 0, {})


def test_extreme_weights_stay_finite_and_positive():
    graph = Graph("directed", "decay", half_life_steps=1)
    for step in range(0, 3000, 10):
        add(graph, step, ("a", "b", np.inf), ("b", "c", 5e-324))
    total = 1 / (1 - 2**-10)
    expected = {("a", "b"): 1e100 * total, ("b", "c"): 1e-100 * total}
    assert weights(graph) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("aggregation", ["window", "decay"])
def test_a_gap_of_any_length_is_one_move(aggregation):
    graph = new_graph("directed", aggregation)
    add(graph, -5, ("a", "b", 1))
    add(graph, 10**15, ("c", "d", 2))
    graph.advance(0)
    assert (graph.step, weights(graph)) == (10**15, {("c", "d"): 2})


def test_a_late_edge_that_has_already_faded_adds_nothing():
    graph = Graph("directed", "decay", half_life_steps=0.01)
    feed(graph, (100, step_edges(99, [("a", "b", 1)])))
    assert graph.node_count == 0


def test_the_version_rises_only_with_a_change():
    graph = Graph("directed", "window", window_steps=3)
    add(graph, 0, ("a", "b", 1))
    version, view = graph.version, graph.view()
    add(graph, 1, ("a", "c", 0), ("x", "y", 0, True))
    add(graph, 2)
    assert (graph.version, graph.node_count) == (version, 2)
    assert graph.view() is view
    graph.advance(3)
    assert graph.version > version
    assert view.adjacency.sum() == 1


def test_ids_are_kept_as_they_are():
    ids = ["007", "7", "a", "a\0", "a\0\0", " a", "é", "e\u0301", "\U0001f30a", "\n"]
    graph = Graph("bipartite", "global")
    feed(graph, (0, StepEdges.of(0, ids, ids)))
    view = graph.view()
    assert graph.node_count == 2 * len(ids)
    for node in (Node(name, side) for name in ids for side in ("source", "target")):
        assert view.node(view.index(node)) == node


def test_builders_sum_pairs_and_count_a_loop_once_as_networkx_does():
    sources, targets, added = "abbcd", "babce", [1, 2, 3, 4, 0]
    expected = nx.MultiGraph()
    expected.add_weighted_edges_from(list(zip(sources, targets, added, strict=True))[:4])
    graph = Graph("undirected", "global")
    feed(graph, (0, StepEdges.of(0, sources, targets, added, undirected=True)))
    assert graph.edge_count == 3
    for view in (graph.view(), GraphView.from_edges("undirected", sources, targets, added)):
        assert (view.adjacency.toarray() == nx.to_numpy_array(expected, list(view.ids))).all()


def test_limits_refuse_only_new_pairs():
    graph = Graph("directed", "global")
    add(graph, 0, ("a", "b", 1))
    rows = [("a", "b", 1), ("a", "c", 1), ("a", "d", 1), ("c", "b", 1), ("x", "y", 0, True)]
    edges = step_edges(0, rows)
    assert graph.admissible(edges, 100, 100) is None
    assert graph.admissible(edges, 4, 4) is None
    assert graph.admissible(edges, 3, 100).tolist() == [True, True, False, True, True]
    assert graph.admissible(edges, 100, 2).tolist() == [True, True, False, False, True]
    assert graph.admissible(edges, 1, 0).tolist() == [True, False, False, False, True]


def test_a_recording_names_edges_whose_nodes_have_left():
    graph = Graph("directed", "window", window_steps=1)
    add(graph, 0, ("a", "b", 2))
    with graph.recording() as moves:
        add(graph, 1, ("c", "d", 3))
    add(graph, 2, ("e", "f", 1))
    assert [list(zip(*move, strict=True)) for move in moves] == [[("a", "b", -2)], [("c", "d", 3)]]


def test_misuse_is_named_and_changes_nothing():
    with pytest.raises(ValueError, match="window_steps"):
        Graph("directed", "window")
    with pytest.raises(ValueError, match="half_life_steps"):
        Graph("directed", "decay", half_life_steps=0)
    graph = Graph("directed", "global")
    graph.advance(0)
    with pytest.raises(ValueError, match="step 1 came before"):
        graph.apply(step_edges(1, [("a", "b", 1)]))
    for weight in (-1, np.nan):
        with pytest.raises(ValueError, match="weight"):
            graph.apply(step_edges(0, [("a", "b", weight)]))
    assert graph.node_count == 0


def test_a_window_under_many_removals_keeps_only_what_came_since_each():
    random, graph = np.random.default_rng(0), Graph("directed", "window", window_steps=6)
    added = {}  # by pair, its steps since it was last removed
    for step in range(150):
        pairs = {(f"s{step // 9}", f"t{target}") for target in random.integers(90, size=40)}
        rows = [(*pair, int(random.integers(2)), random.random() < 0.3) for pair in sorted(pairs)]
        for source, target, weight, removed in rows:
            earlier = [] if removed else added.get((source, target), [])
            added[source, target] = earlier + [step] * weight
        graph.advance(step)
        graph.apply(step_edges(step, rows))
        view = graph.view()
        held = {(view.ids[i], view.ids[j]): w for (i, j), w in view.adjacency.todok().items()}
        sums = {pair: sum(then > step - 6 for then in steps) for pair, steps in added.items()}
        assert held == {pair: weight for pair, weight in sums.items() if weight}
    assert graph.totals.additions._undone._keys.size < 300  # of a thousand that were removed
    assert graph._tombstones._keys.size < 300
