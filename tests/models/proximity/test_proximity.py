import gzip
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

from benchmarks.graphs import acpost
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import Node
from graphtide.models.proximity import degrees as fixed_degrees
from graphtide.models.proximity.planner import Planner, Problem
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import standings
from tests.support import stateful
from tests.support.reference import (
    AGGREGATIONS,
    KINDS,
    SlowGraph,
    dense_scores,
    feed,
    new_graph,
    nodes_of,
    random_stream,
    step_edges,
)

PATHS = [
    *(("bipartite", method) for method in (None, "single", "batch", "rebuild", "stale", "sparse")),
    ("directed", None),
    ("undirected", None),
]


def all_scores(proximity):
    """As `dense_scores`, in the order of the graph's view."""
    origins = [None, *nodes_of(proximity.graph.view())]
    return proximity.scores(origins)[:, proximity.graph.present()]


class SlowDegrees:
    """Fixed degrees by their definition. Call `look` after every change."""

    def __init__(self, slow):
        self.slow, self.fixed, self.raised = slow, {}, 0

    def look(self):
        nodes = self.slow.nodes()
        self.fixed = {node: self.fixed.get(node, 0.0) for node in nodes}
        for node, live in zip(nodes, self.slow.adjacency(nodes).sum(axis=1), strict=True):
            if live > self.fixed[node]:
                self.raised += self.fixed[node] > 0
                self.fixed[node] = fixed_degrees.HEADROOM * live

    def follow(self, now, edges):
        self.slow.advance(now)
        self.look()
        rows = zip(edges.sources, edges.targets, edges.removed, strict=True)
        self.slow.apply(step_edges(edges.step, [(s, t, 0, removed) for s, t, removed in rows]))
        self.look()
        self.slow.apply(edges)
        self.look()


@pytest.mark.parametrize(("kind", "method"), PATHS)
@pytest.mark.parametrize("aggregation", AGGREGATIONS)
@pytest.mark.parametrize("degrees", ["live", "fixed"])
def test_scores_match_a_dense_inverse_after_every_step(
    kind, method, aggregation, degrees, monkeypatch
):
    monkeypatch.setattr(fixed_degrees, "HEADROOM", np.pi / 2)
    graph, slow = new_graph(kind, aggregation), SlowDegrees(SlowGraph(kind, aggregation))
    proximity = Proximity(graph, degrees=degrees, method=method)
    for item in random_stream(kind, PATHS.index((kind, method)), steps=30, drift=0.5):
        feed(graph, item)
        slow.follow(*item)
        if nodes := nodes_of(graph.view()):
            fixed = np.array([slow.fixed[node] for node in nodes]) if degrees == "fixed" else None
            expected = dense_scores(slow.slow.adjacency(nodes), 0.95, fixed)
            assert np.abs(all_scores(proximity) - expected).sum(axis=1).max() < 2e-12
    plans, raised = proximity.take_counts()
    assert raised == (slow.raised if degrees == "fixed" else 0)
    assert plans[method or ("rebuild" if kind == "bipartite" else "sparse")] > 0
    assert proximity.take_counts() == ({}, 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degrees", ["live", "fixed"])
def test_scores_survive_rescaling_and_renumbering(kind, degrees):
    graph, slow = new_graph(kind, "decay"), SlowDegrees(SlowGraph(kind, "decay"))
    proximity = Proximity(graph, degrees=degrees)
    feed(graph, (0, StepEdges.of(0, [f"a{n}" for n in range(1200)], ["b"] * 1200)))
    for step in range(10, 250, 10):
        item = step, step_edges(step, [("x", f"y{step % 7}", 1), (f"w{step % 3}", "y0", 2)])
        feed(graph, item)
        slow.follow(*item)
        if step < 70:
            proximity.scores([None])
            continue
        nodes = nodes_of(graph.view())
        fixed = np.array([slow.fixed[node] for node in nodes]) if degrees == "fixed" else None
        expected = dense_scores(slow.slow.adjacency(nodes), 0.95, fixed)
        np.testing.assert_allclose(all_scores(proximity), expected, atol=2e-12, rtol=0)
    assert graph.totals.rebases == 1
    assert graph.sources.size < 20


@pytest.mark.parametrize("kind", KINDS)
def test_with_fixed_degrees_proximity_never_falls_as_edges_are_added(kind):
    random, graph = np.random.default_rng(0), Graph(kind, "global")
    proximity, before, risen = Proximity(graph, degrees="fixed"), {}, 0
    for step in range(40):
        ends = random.integers(4 + step // 4, size=(2, 3)).astype(str).tolist()
        added = random.uniform(1, 30, 3)
        feed(graph, (step, StepEdges.of(step, *ends, added, undirected=kind == "undirected")))
        nodes, scores = nodes_of(graph.view()), all_scores(proximity)[1:]
        now = {(s, t): scores[i, j] for i, s in enumerate(nodes) for j, t in enumerate(nodes)}
        assert all(now[pair] >= score - 1e-13 for pair, score in before.items())
        risen += any(now[pair] > score + 1e-9 for pair, score in before.items())
        before = now
    assert risen > 30
    assert proximity.take_counts()[1] == 0


class Tracked:
    def __init__(self, kind, aggregation, **settings):
        self.graph = new_graph(kind, aggregation)
        self.proximity = Proximity(self.graph, **settings)

    def state(self):
        return {"graph": self.graph.state(), "proximity": self.proximity.state()}

    def restore(self, state):
        self.graph.restore(state["graph"])
        self.proximity.restore(state["proximity"])

    def observe(self, item):
        feed(self.graph, item)
        nodes = sorted(nodes_of(self.graph.view()))
        return standings(self.proximity, 4, nodes[:3], [(nodes[0], node) for node in nodes])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("aggregation", AGGREGATIONS)
@pytest.mark.parametrize("degrees", ["live", "fixed"])
def test_a_restore_changes_no_rank(kind, aggregation, degrees):
    stream = list(random_stream(kind, 5, steps=14, sources=20, targets=20, size=3))  # many ties
    checked = lambda: Tracked(kind, aggregation, degrees=degrees), Tracked.observe, stream
    stateful.check_restore_equals_carry_on(*checked, every=3, tolerance=1e-11)
    stateful.check_same_input_gives_same_output(*checked)


@pytest.mark.parametrize("degrees", ["live", "fixed"])
def test_neither_asking_nor_earlier_settings_change_the_standings(degrees, monkeypatch):
    monkeypatch.setattr(fixed_degrees, "HEADROOM", 1.5)
    *stream, last = random_stream("bipartite", 2)
    quiet = Tracked("bipartite", "window", degrees=degrees, damping=0.5)
    asked = Tracked("bipartite", "window", degrees=degrees)
    for item in stream:
        feed(quiet.graph, item)
        asked.observe(item)
        asked.proximity.freeze()
    restored = Tracked("bipartite", "window", degrees=degrees, core_memory=0)
    restored.restore(stateful.stored(quiet.state()))
    stateful.assert_same(restored.observe(last), asked.observe(last), 1e-11)


def test_the_backlog_is_bounded_while_nobody_asks():
    def observe(tracked, item):
        feed(tracked.graph, item)
        if item[0] == 3:
            tracked.proximity.scores([None])
            assert tracked.proximity.core

    stream = [
        (step, step_edges(step, [(f"{step}-{n}", str(n % 7), 1) for n in range(40)]))
        for step in range(360)
    ]
    stateful.check_memory_is_bounded(lambda: Tracked("bipartite", "window"), observe, stream)


@pytest.mark.parametrize("aggregation", ["window", "decay"])
@pytest.mark.parametrize("degrees", ["live", "fixed"])
def test_frozen_walks_keep_their_answers_while_the_stream_goes_on(aggregation, degrees):
    tracked, walks = Tracked("bipartite", aggregation, degrees=degrees, method="batch"), []
    with ThreadPoolExecutor(1) as pool:
        for item in random_stream("bipartite", 4, steps=25, drift=0.5, gaps=False):
            feed(tracked.graph, item)
            walk = tracked.proximity.freeze()
            assert tracked.proximity.freeze() is walk
            walks.append((walk, pool.submit(walk.centrality), all_scores(tracked.proximity)))
    for walk, centrality, expected in walks:
        np.testing.assert_allclose(centrality.result(), expected[0], atol=2e-12, rtol=0)
        np.testing.assert_allclose(walk.proximity(0), expected[1], atol=2e-12, rtol=0)
        assert walk._solver.products <= 4  # so its core was still right, and did the work


def test_the_planner_follows_the_size_of_the_change():
    shape = acpost(0.05)
    graph = shape.graph()
    proximity = Proximity(graph)

    def plan(edges):
        feed(graph, (edges.step, edges))
        proximity.scores([None, *shape.watch_list()])
        return next(iter(proximity.take_counts()[0]))

    block = [(s, t, 1) for s in shape.source_ids[:8] for t in shape.target_ids[:12]]
    first = [shape.more(1, 1), shape.more(2, 1), step_edges(3, block)]
    assert [*map(plan, first)] == ["rebuild", "single", "batch"]
    assert {plan(shape.more(step, 5_000)) for step in range(4, 8)} == {"sparse"}
    assert "rebuild" in {plan(shape.more(step, 1)) for step in range(8, 25)}
    assert plan(shape.more(25, 1)) == "single"


def test_the_planner_never_stalls_the_stream_for_a_huge_rebuild():
    def plans(core_size):
        planner, problem = Planner(), Problem(10**6, core_size, 5e6, 11, 1, None, 0)
        return {planner.choose(problem) for _ in range(2000)}

    assert "rebuild" in plans(4_000)
    assert plans(17_770) == {"sparse"}


def test_a_core_that_outgrows_its_memory_gives_way_to_the_sparse_solver():
    graph = Graph("bipartite", "global")
    proximity = Proximity(graph, core_memory=40_000, method="batch")
    for step in range(30):
        feed(graph, (step, StepEdges.of(step, [f"{step}", f"{step + 1}"], [f"{step}"] * 2)))
        expected = dense_scores(graph.view().adjacency.toarray(), 0.95)[:1]
        np.testing.assert_allclose(proximity.scores([None]), expected, atol=1e-12, rtol=0)
        assert not proximity.core or proximity.core.matrix.inverse.nbytes < 40_000
    assert proximity.take_counts()[0] == {"rebuild": 1, "batch": 11, "sparse": 18}


@pytest.mark.parametrize("kind", KINDS)
def test_collegemsg_matches_networkx(kind, real_data):
    with gzip.open(real_data("collegemsg.txt.gz"), "rt") as file:
        messages = [line.split()[:2] for line in file][1:]
    graph = Graph(kind, "global")
    proximity = Proximity(graph, damping=0.85)
    sides = ("source", "target") if kind == "bipartite" else (None, None)
    origins = [None, Node("1", sides[0]), Node("2", sides[1])]
    for step, part in enumerate(np.split(np.array(messages, dtype=object), [59_000, 59_830])):
        feed(graph, (step, StepEdges.of(step, *part.T, undirected=kind == "undirected")))
        scores = proximity.scores(origins)
    peer = nx.DiGraph() if kind == "directed" else nx.Graph()
    for source, target in messages:
        ends = Node(source, sides[0]), Node(target, sides[1])
        peer.add_edge(*ends, weight=peer.get_edge_data(*ends, {"weight": 0})["weight"] + 1)
    for origin, ours in zip(origins, scores, strict=True):
        theirs = nx.pagerank(peer, 0.85, origin and {origin: 1}, max_iter=1000, tol=1e-16)
        assert sum(abs(ours[graph.number(node)] - theirs[node]) for node in peer) < 1e-10


@pytest.mark.parametrize("kind", KINDS)
def test_a_long_watch_list_is_solved_in_parts(kind, monkeypatch):
    monkeypatch.setattr("graphtide.models.proximity.guesses._MOST_VALUES", 100)
    tracked = Tracked(kind, "global")
    for item in random_stream(kind, 0, steps=8):
        feed(tracked.graph, item)
        expected = dense_scores(tracked.graph.view().adjacency.toarray(), 0.95)
        np.testing.assert_allclose(all_scores(tracked.proximity), expected, atol=1e-12, rtol=0)


def test_misuse_is_named():
    graph = Graph("directed", "global")
    with pytest.raises(ValueError, match="damping"):
        Proximity(graph, damping=1)
    with pytest.raises(ValueError, match="'a' has no edge"):
        Proximity(graph).scores([Node("a")])
    with pytest.raises(ValueError, match="live and fixed"):
        Proximity(graph, degrees="fixed").restore(Proximity(graph).state())
