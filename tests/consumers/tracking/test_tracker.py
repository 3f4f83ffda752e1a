"""Snapshots, limits, faults, and changes that come through the journal."""

import networkx as nx
import pytest

from graphtide.consumers.demo.traffic import Traffic
from graphtide.consumers.tracking.events import GraphFailed, GraphReleased
from graphtide.models.graph.graph import Graph
from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from graphtide.stream.records import Alert, Rejected, Snapshot
from tests.support.stateful import assert_same
from tests.support.tracking import Driven


def times_of(driven):
    return [f"{snapshot.time:%d %H:%M}" for snapshot in driven.of(Snapshot)]


def test_a_snapshot_holds_pagerank_and_the_watched_nodes():
    edges = [("a", "x", 0, 2), ("a", "y", 1, 1), ("b", "y", 2, 5), ("x", "y", 3, 1)]
    driven = Driven(
        proximity__watch=[{"node": "a"}, {"node": "gone"}],
        proximity__pairs=[{"source": "a", "target": "y"}],
    )
    driven.send(*edges)
    driven.flush()
    [snapshot] = driven.of(Snapshot)

    graph = nx.Graph()
    graph.add_weighted_edges_from(((s, "source"), (t, "target"), w) for s, t, _, w in edges)
    exact = {"alpha": 0.95, "tol": 1e-14, "max_iter": 10_000}
    central = nx.pagerank(graph, **exact)
    close = nx.pagerank(graph, personalization={("a", "source"): 1}, **exact)
    del close["a", "source"]
    watched, gone = snapshot.proximity
    assert (snapshot.nodes, snapshot.edges) == (5, 4)
    assert {(e.node, e.side): e.score for e in snapshot.centrality} == pytest.approx(central)
    assert {(e.node, e.side): e.score for e in watched.top} == pytest.approx(close)
    assert (watched.score, watched.rank) == (pytest.approx(central["a", "source"]), 2)
    assert (gone.score, gone.rank, gone.top) == (None, None, [])
    assert (snapshot.pairs[0].score, snapshot.pairs[0].rank) == (
        pytest.approx(close["y", "target"]),
        1,
    )
    assert snapshot.vulnerability == pytest.approx(max(nx.adjacency_spectrum(graph).real))


def test_snapshots_come_on_the_hour_and_only_after_a_change():
    driven = Driven(graph__aggregation="global")
    driven.send(("a", "x", 600), ("b", "x", 4 * 3600 + 5), *[("c", "x", 5 * 3600 + 5)] * 2)
    assert times_of(driven) == ["01 01:00", "01 05:00"]
    assert [snapshot.edges for snapshot in driven.of(Snapshot)] == [1, 2]


def test_a_flush_does_not_repeat_the_scheduled_snapshot_but_a_second_one_does():
    driven = Driven()
    driven.send(("a", "x", 3599))
    driven.flush()
    assert times_of(driven) == ["01 01:00"]
    driven.flush()
    assert times_of(driven) == ["01 01:00"] * 2


def test_a_removal_deletes_what_came_before_it_in_event_time_from_any_partition():
    driven = Driven(partitions=2)
    driven.send(("a", "x", 0, 7), ("a", "x", 65, 5), ("a", "x", 90, 2), partition=0)
    driven.send(("a", "x", 70, "remove"), partition=1)
    driven.flush()
    assert driven.weights() == {("a", "x"): 2}


@pytest.mark.parametrize(("limit", "kept"), [("nodes", 2), ("edges", 3)])
def test_a_limit_refuses_only_what_would_pass_it(limit, kept):
    driven = Driven(**{f"limits__{limit}": 3})
    driven.send(*[(source, "x", 0) for source in "abcd"], ("a", "x", 60))
    driven.send(("a", "x", 0), graph="other")
    driven.flush()
    driven.flush("other")
    assert (len(driven.weights()), driven.weights()["a", "x"]) == (kept, 2)
    refused = driven.of(Rejected)
    assert [(r.code, r.offset) for r in refused] == [(f"limit_{limit}", n) for n in range(kept, 4)]
    assert f"limits.{limit} (3)" in refused[0].reason
    assert driven.weights("other") == {("a", "x"): 1}


def test_a_graph_beyond_the_limit_is_refused():
    driven = Driven(limits__graphs=1)
    driven.send(("a", "x", 0), graph="first")
    driven.send(("a", "x", 0), graph="second")
    assert list(driven.tracker.graphs) == ["first"]
    assert [rejected.code for rejected in driven.of(Rejected)] == ["limit_graphs"]


def test_a_graph_that_fails_rejects_its_edges_spares_the_others_and_can_be_reset(monkeypatch):
    apply = Graph.apply

    def faulty(graph, edges):
        if "poison" in edges.sources:
            raise ArithmeticError("a fault of ours")
        apply(graph, edges)

    monkeypatch.setattr(Graph, "apply", faulty)
    driven = Driven()
    driven.send(("a", "x", 0), ("poison", "x", 60), ("b", "x", 120), ("c", "x", 200), graph="sick")
    driven.restart()
    driven.send(("d", "x", 300), graph="sick")
    driven.send(("a", "x", 0), ("b", "x", 300), ("b", "x", 301), graph="well")
    assert sorted(rejected.offset for rejected in driven.of(Rejected)) == [1, 2, 3, 4]
    assert {failed.graph for failed in driven.of(GraphFailed)} == {"sick"}
    assert driven.closed("well") == [0]
    with pytest.raises(GraphtideError, match=r"a fault of ours.*graphtide reset"):
        driven.tracker.freeze("sick")

    driven.apply(journal.Reset(graph="sick"))
    driven.send(("e", "x", 0), graph="sick")
    driven.flush("sick")
    assert driven.of(GraphReleased) == [GraphReleased("sick")]
    assert driven.weights("sick") == {("e", "x"): 1}


def test_the_watch_list_takes_changes_on_top_of_the_settings_and_keeps_them():
    driven = Driven(proximity__watch=[{"node": "a"}, {"node": "z", "graph": "other"}])
    driven.send(("a", "x", 0), ("b", "x", 0))
    driven.apply(journal.Watch(graph="default", watched=True, nodes=[{"node": "b"}]))
    driven.apply(journal.Watch(graph="default", watched=False, nodes=[{"node": "a"}]))
    driven.restart()
    driven.configure(proximity__watch=[{"node": "a"}, {"node": "x", "side": "target"}])
    driven.flush()
    assert [watched.node for watched in driven.of(Snapshot)[0].proximity] == ["x", "b"]


def test_new_settings_keep_the_graph_unless_they_contradict_it():
    driven = Driven()
    driven.send(("a", "x", 0), ("b", "y", 100))
    driven.configure(proximity__top_k=1)
    driven.configure(graph__kind="directed")
    driven.flush()
    [snapshot] = driven.of(Snapshot)
    assert snapshot.edges == 2
    assert [entry.side for entry in snapshot.centrality] == ["source", "target"]


def minutes_with_a_scan(count):
    for minute in Traffic(3, rate=15, attacks={"scan": 400}).minutes(count):
        yield list(zip(minute.sources, minute.targets, minute.times.tolist(), strict=True))


def test_a_reset_resolves_the_alerts_that_were_firing():
    driven = Driven()
    driven.send(*(edge for minute in minutes_with_a_scan(404) for edge in minute))
    driven.restart()
    driven.apply(journal.Reset())
    first, *_, last = driven.of(Alert)
    assert (first.status, last.status, last.id) == ("firing", "resolved", first.id)
    assert "reset" in last.summary


def test_output_does_not_depend_on_partitions_batches_restarts_or_queries():
    watch = {"proximity__watch": [{"node": "10.8.0.1", "side": "target"}], "graph__window": "2h"}
    minutes = list(minutes_with_a_scan(480))
    plain, troubled = Driven(**watch), Driven(partitions=3, **watch)
    plain.send(*(edge for minute in minutes for edge in minute))
    for start in range(0, len(minutes), 37):
        edges = [edge for minute in minutes[start : start + 37] for edge in minute]
        for partition in (2, 0, 1):
            troubled.send(*edges[partition::3], partition=partition)
        troubled.tracker.freeze("default")
        troubled.restart()
    for driven in plain, troubled:
        driven.flush()
    assert plain.of(Alert)
    for kind in Alert, Snapshot:
        assert_same(
            [r.model_dump() for r in troubled.of(kind)],
            [r.model_dump() for r in plain.of(kind)],
            1e-9,
        )


def test_a_shorter_snapshot_interval_does_not_wait_out_the_old_one():
    driven = Driven(snapshots__every="1d")
    driven.send(("a", "x", 0), ("a", "x", 70))
    driven.configure(snapshots__every="2m")
    driven.send(("a", "x", 130))
    assert [snapshot.time.timestamp() for snapshot in driven.of(Snapshot)] == [120]
