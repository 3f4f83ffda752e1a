"""Watched nodes and pairs that move sharply, and new leaders."""

import pytest

from graphtide.models.graph.view import Node
from graphtide.models.proximity.standings import standings
from tests.support.monitoring import Watcher, flood
from tests.support.tracking import NOW, Driven


def test_a_watched_node_and_pair_that_move_sharply(warm):
    node, pair = Node("t9", "target"), (Node("s1", "source"), Node("t20", "target"))
    watcher = warm(detectors=("shift",), nodes=[node], pairs=[pair])
    assert watcher.run(40) == []
    [rise] = watcher.run(1, [(f"s{i}", "t9", 20) for i in range(10, 40)])
    assert (rise.kind, rise.watched) == ("centrality_shift", (node, None))
    assert "rose to" in rise.summary
    [closer] = watcher.run(1, [("s1", "t20", 500)])
    assert (closer.kind, closer.watched) == ("proximity_shift", pair)


def test_new_nodes_elsewhere_do_not_move_a_watched_node(warm):
    watcher = warm(detectors=("shift",), nodes=[Node("t0", "target")])
    assert watcher.run(30) + watcher.run(3, flood("far away")) == []


def ranked(kind="bipartite", **tuning):
    """Has listed its leaders every hour for a day and a half."""
    watcher = Watcher(kind, detectors=("shift",), **tuning)
    watcher.snapshot_every = 12
    assert watcher.run(433) == []
    return watcher


CROWD = [(f"s{i}", "upstart", 20 + (i < 3) * (3 - i)) for i in range(40)]


@pytest.mark.parametrize(
    ("kind", "rows", "cause"),
    [
        ("bipartite", CROWD, "s0, s1, s2 and 37 more began to send to it"),
        ("directed", [*CROWD, ("upstart", "upstart", 1)], "s0, s1, s2 and 37 more began"),
        ("undirected", CROWD, "it began to meet s0, s1, s2 and 37 more"),
        (
            "bipartite",
            [("upstart", f"t{i}", 200) for i in range(4)],
            "it began to send to t0, t1, t2 and 1 more in",
        ),
    ],
)
def test_a_new_leader_is_a_warning_that_says_who_is_behind_it(kind, rows, cause):
    watcher = ranked(kind)
    watcher.run(6, rows)
    restored = watcher.copy()
    restored.snapshot_every = 12
    [alert] = watcher.run(6)
    assert (alert.kind, alert.severity, alert.node.id) == ("centrality_shift", "warning", "upstart")
    assert cause in alert.summary
    assert alert.summary.endswith("in the last 1h")
    assert restored.run(6) == [alert]


@pytest.mark.parametrize("count", [1, 50])
def test_two_nodes_that_trap_the_walk_are_no_alert(count):
    watcher = ranked("directed")
    feeders = [(f"t{i}", "a", 1) for i in range(4)]
    assert watcher.run(1, [*feeders, ("a", "b", count), ("b", "a", count)]) + watcher.run(11) == []
    assert standings(watcher.proximity, 1).centrality[0].node.id == "a"


def test_nor_is_a_leader_that_muted_nodes_made():
    rows = [(f"scanner{i}", "upstart", 20) for i in range(200)]
    assert [alert.node.id for alert in ranked().run(12, rows)] == ["upstart"]
    assert ranked(mute=("scanner*",)).run(12, rows) == []


def test_the_summary_of_a_watched_node_names_the_edge_that_moved_it():
    driven = Driven(
        proximity__watch=[{"node": "x", "side": "target"}],
        alerts__warm_up="20m",
        alerts__detectors=["shift"],
    )
    usual = [("a", "x", 1), ("a", "y", 50), ("b", "y", 50)]
    driven.send(*[(s, t, NOW - 60 * n, w) for n in range(40, 1, -1) for s, t, w in usual])
    driven.send(("b", "x", NOW - 60, 9_000))
    driven.flush()
    [alert] = driven.alerts()
    assert alert.summary.endswith(
        "the edge from b to x moved it most, by gaining a weight of 9,000"
    )
