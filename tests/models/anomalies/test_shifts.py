"""Watched nodes and pairs that move sharply, and new leaders."""

from graphtide.models.graph.view import Node
from tests.support.monitoring import flood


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


def test_a_new_leader_by_centrality_is_a_warning(warm):
    watcher = warm(detectors=("shift",))
    watcher.snapshot_every = 12
    assert watcher.run(140) == []
    [alert] = watcher.run(12, [(f"s{i}", "upstart", 20) for i in range(40)])
    assert (alert.kind, alert.severity, alert.node.id) == ("centrality_shift", "warning", "upstart")
