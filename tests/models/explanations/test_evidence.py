import json

import numpy as np
import pytest

from graphtide.models.explanations.attribution import attribute_move
from graphtide.models.explanations.evidence import Subgraphs, moving_edges
from graphtide.models.explanations.matrices import edges_among
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import GraphView, Node
from tests.support.small_graphs import KINDS, random_view, renumbered, resolvent, transition


def graph_of(kind, weights):
    pairs = list(weights)
    return GraphView.from_edges(
        kind, [s for s, _ in pairs], [t for _, t in pairs], weights.values()
    )


def add(graph, step, edges):
    """One at a time, so that their order decides the slots."""
    graph.advance(step)
    for source, target, weight in edges:
        graph.apply(StepEdges.of(step, [source], [target], [weight]))


def edges_of(view):
    """In the order of the view's numbering."""
    edges = sorted(edges_among(view, range(len(view))))
    return [(view.ids[source], view.ids[target], weight) for source, target, weight in edges]


def subgraph(view, nodes):
    graph = Graph(view.kind, "global")
    add(graph, 0, edges_of(view))
    return Subgraphs(graph).around(nodes)


def changes_between(before, after):
    """Each pair goes and comes back whole, as under a window, so that most changes cancel."""
    rows = [(*pair, -weight) for pair, weight in before.items()]
    rows += [(*pair, weight) for pair, weight in after.items()]
    sources, targets, changes = zip(*rows, strict=True)
    return np.array(sources, dtype=object), np.array(targets, dtype=object), np.array(changes)


def dense_score(view, node, origin):
    if view.index(node) is None or (origin and view.index(origin) is None):
        return 0
    Q = resolvent(transition(view.adjacency.toarray()), 0.9)
    mass = Q[view.index(origin)] if origin else Q.sum(axis=0)
    return mass[view.index(node)] / mass.sum()


def flood():
    weights = {(f"forged{i}", "victim"): 1.0 for i in range(2000)}
    weights |= {(f"user{i}", f"site{j}"): 1.0 + i % 3 for i in range(40) for j in range(i % 5)}
    return graph_of("bipartite", weights | {("user4", "victim"): 2.0})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_effects_add_up_to_the_move_as_nodes_come_and_go(kind, seed):
    rng = np.random.default_rng(seed)

    def some_edges(count):
        return {
            tuple(rng.choice(list("abcdefghij"), 2).tolist()): rng.random() for _ in range(count)
        }

    before = some_edges(10)
    after = {pair: w for pair, w in before.items() if rng.random() < 0.6} | some_edges(4)
    old, new = graph_of(kind, before), graph_of(kind, after)
    for node in (old.node(len(old) - 1), new.node(len(new) - 1)):
        for origin in (None, *(v.node(0) for v in (old, new) if v.node(0) != node)):
            move = attribute_move(new, 0.9, node, *changes_between(before, after), origin)
            assert move.before == pytest.approx(dense_score(old, node, origin), abs=1e-9)
            assert move.after == pytest.approx(dense_score(new, node, origin), abs=1e-9)
            assert move.effects.sum() == pytest.approx(move.after - move.before, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_names_the_edge_behind_a_rise_and_behind_the_fall_back(kind):
    before = {(f"a{i}", f"b{j}"): 1.0 for i in range(6) for j in range(6) if (i + j) % 3}
    after = before | {("a1", "b2"): 9.0, ("a4", "b4"): 1.5, ("x", "y"): 50.0}
    node = Node("b2", "target" if kind == "bipartite" else None)
    rise = moving_edges(graph_of(kind, after), 0.9, node, *changes_between(before, after))
    fall = moving_edges(graph_of(kind, before), 0.9, node, *changes_between(after, before))
    assert rise["before"] == fall["after"] < rise["after"] == fall["before"]
    assert list(rise["edges"][0].values())[:4] == ["a1", "b2", 9, 9]
    assert list(fall["edges"][0].values())[:4] == ["a1", "b2", -9, 0]
    assert fall["edges"][0]["effect"] < 0 < rise["edges"][0]["effect"]
    assert json.loads(json.dumps(rise, allow_nan=False)) == rise


@pytest.mark.parametrize("kind", KINDS)
def test_tolerates_a_graph_that_has_gone_and_a_node_that_never_came(kind):
    side = "source" if kind == "bipartite" else None
    gone = changes_between({("a", "b"): 1.0}, {})
    found = moving_edges(graph_of(kind, {}), 0.9, Node("a", side), *gone)
    assert (found["after"], [edge["source"] for edge in found["edges"]]) == (0, ["a"])
    nothing = {"before": 0, "after": 0, "edges": []}
    assert moving_edges(graph_of(kind, {}), 0.9, Node("z", side), *gone) == nothing
    assert subgraph(graph_of(kind, {}), [Node("a", side)]) == {"nodes": [], "edges": []}
    view, unchanged = graph_of(kind, {("a", "b"): 1.0}), [column[:0] for column in gone]
    assert moving_edges(view, 0.9, Node("a", side), *unchanged)["edges"] == []


def test_the_subgraph_of_a_flood_is_small_and_holds_its_nodes():
    nodes = [Node("left", "source"), Node("victim", "target")]
    found = subgraph(flood(), nodes + [Node(f"forged{i}", "source") for i in range(2000)])
    queries = [node["node"] for node in found["nodes"] if node["query"]]
    assert queries == ["victim", *(f"forged{i}" for i in range(5))]
    assert len(found["nodes"]) == 12
    assert {"source": "user4", "target": "victim", "weight": 2} in found["edges"]
    assert json.loads(json.dumps(found, allow_nan=False)) == found


def test_the_subgraph_finds_the_one_link_between_two_hubs():
    weights = {(hub, f"{hub}{i}"): 1.0 for hub in "ab" for i in range(500)}
    weights |= {("a", "z"): 1.0, ("z", "b"): 1.0}
    found = subgraph(graph_of("directed", weights), [Node("a"), Node("b")])
    assert found["nodes"][2]["node"] == "z"
    assert {("a", "z"), ("z", "b")} <= {(e["source"], e["target"]) for e in found["edges"]}


def test_nodes_that_nothing_joins_still_get_their_surroundings():
    found = subgraph(graph_of("undirected", {("a", "b"): 1, ("c", "d"): 1}), [Node("a"), Node("d")])
    assert [node["node"] for node in found["nodes"]] == ["a", "d", "b", "c"]


@pytest.mark.parametrize("kind", KINDS)
def test_evidence_depends_on_neither_numbering_nor_rounding(kind):
    original, answers = random_view(kind, 0, 400, 0.02, weighted=False), set()
    nodes = [original.node(index) for index in (3, 250, 399)]
    entries = original.adjacency[:100].tocoo()
    for seed in range(4):
        view = renumbered(original, seed)
        view.adjacency.data *= 0.5**13 * (1 + (seed - 2) * 2e-16)
        order = np.random.default_rng(seed).permutation(entries.nnz)
        ends = original.ids[entries.row[order]], original.ids[entries.col[order]]
        edges = moving_edges(view, 0.95, nodes[1], *ends, np.full(entries.nnz, 0.5**15))
        assert len(edges["edges"]) == 10
        answers.add(json.dumps([subgraph(view, nodes), edges]))
    assert len(answers) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_nodes_that_have_expired_leave_no_trace_in_a_subgraph(kind):
    view = random_view(kind, 0, 200, 0.03)
    nodes = [view.node(index) for index in (3, 120, 190)]
    graph = Graph(kind, "window", window_steps=2)
    add(graph, 0, [(f"old{i}", f"older{i}", 1.0) for i in range(20)])
    add(graph, 1, edges_of(view))
    graph.advance(2)
    assert not graph.present().all()
    subgraphs = Subgraphs(graph)
    for asked in (nodes[:1], nodes, nodes[1:]):
        assert subgraphs.around([Node("old0", nodes[0].side), *asked]) == subgraph(view, asked)
