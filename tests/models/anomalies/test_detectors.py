"""Each detector alone finds what it is for, and says what it saw."""

import numpy as np
import pytest

from graphtide.models.graph.view import Node
from tests.support.monitoring import Watcher, edges_of, flood, pages, scan, steady


def only(changes):
    assert len(changes) == 1, [change.summary for change in changes]
    return changes[0]


@pytest.mark.parametrize(
    ("rows", "node", "start"),
    [
        ([("s1", f"t{i}", 20) for i in range(1, 21)], Node("s1", "source"), "s1 sent 40"),
        ([(f"s{i}", "t7", 10) for i in range(40)], Node("t7", "target"), "t7 received 40"),
    ],
)
def test_a_burst_on_a_node(warm, rows, node, start):
    alert = only(warm(detectors=("burst",)).run(1, rows))
    assert (alert.kind, alert.severity, alert.node) == ("burst", "critical", node)
    assert alert.summary.startswith(start)
    assert "its usual high is" in alert.summary


def test_a_burst_on_a_pair_between_two_busy_nodes():
    busy = [("a", "x", 500), ("b", "y", 500), ("a", "y", 1)]
    watcher = Watcher(detectors=("burst",))
    watcher.run(300, busy)
    alert = only(watcher.run(1, [*busy, ("a", "y", 199)]))
    assert alert.summary == "a sent 200 edges to y in 5m; the pair's usual high is 1"


def test_fan_out_and_fan_in(warm):
    out = only(warm(detectors=("fan",)).run(1, scan("new", 100)))
    assert (out.kind, out.summary) == ("fan_out", "new reached 100 targets in 5m; it is new")
    into = only(warm(detectors=("fan",)).run(1, flood("t5", 300)))
    assert (into.kind, into.node) == ("fan_in", Node("t5", "target"))


def test_a_slow_scan_adds_up_but_the_same_partners_do_not(warm):
    def alerts(partner):
        watcher = warm(detectors=("fan",))
        return watcher.run(12, lambda step: [("s3", partner(step, i), 1) for i in range(6)])

    assert pages(alerts(lambda step, i: f"probe{step}.{i}"))[0].node.id == "s3"
    assert alerts(lambda step, i: f"probe{i}") == []


def test_unfamiliar_pairs_show_where_the_total_does_not():
    watcher = Watcher(detectors=("burst", "unfamiliar"))
    watcher.run(700, [("busy", "t0", 1_000)])
    alert = only(
        watcher.run(1, [("busy", "t0", 1_000), *(("busy", f"t{i}", 20) for i in range(1, 21))])
    )
    assert (alert.kind, alert.node.id) == ("unfamiliar", "busy")


def test_a_pair_that_keeps_returning():
    watcher = Watcher(step_seconds=60, detectors=("persistence",))
    assert watcher.run(1_000, rate=10) == []
    alert = only(pages(watcher.run(60, [("s1", "t30", 1)], rate=10)))
    assert alert.kind == "persistent_pair"
    assert alert.involved[:2] == [Node("s1", "source"), Node("t30", "target")]


def test_a_first_edge_is_news_only_between_distant_nodes():
    def teams(step):
        rows = [(f"{team}{i}", f"{team}-hub", 1) for team in "ab" for i in range(30)]
        rows += [(f"{team}{i}", f"{team}-desk{i}", 1) for team in "ab" for i in range(30)]
        return [*rows, (f"a{step // 30}", f"a-desk{step % 30}", 5)]

    watcher = Watcher(step_seconds=3_600, detectors=("distant",))
    assert watcher.run(880, teams, rate=0) == []
    usual = teams(0)
    watcher.run(200, usual, rate=0)
    assert watcher.copy().run(1, [*usual, ("b1", "b-desk2", 5)], rate=0) == []
    alert = only(watcher.run(1, [*usual, ("b1", "a-desk2", 5)], rate=0))
    assert (alert.kind, alert.severity, alert.node.id) == ("distant_pair", "warning", "b1")


@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
def test_a_ring_in_which_nobody_stands_out_is_one_page(kind):
    watcher = Watcher(kind, warm_up=60 * 300 * 10**6)
    watcher.run(100)
    ring = [(f"s{s}", f"t{t}", 1) for s in range(15) for t in range(20, 32)]
    alert = only(pages(watcher.run(10, lambda step: ring[step % 7 :: 7])))
    assert alert.kind == "dense_group"
    assert {node.id for node in alert.involved} <= {name for row in ring for name in row[:2]}


@pytest.mark.parametrize("start", range(4))
def test_a_ring_of_one_step_is_found_among_thousands_of_new_pairs(start):
    def churn(step):
        ends = np.random.default_rng(step).integers(0, 200, (600, 2))
        return [(f"a{step}.{source}", f"b{step}.{target}", 1) for source, target in ends]

    watcher = Watcher(detectors=("dense",), warm_up=10 * 300 * 10**6)
    assert watcher.run(12 + start, churn) == []
    ring = [(f"x{s}", f"y{t}", 1) for s in range(15) for t in range(12)]
    alert = only(watcher.run(1, lambda step: churn(step) + ring) + watcher.run(4, churn))
    assert alert.summary.startswith("15 sources and 12 targets")


@pytest.mark.parametrize(
    ("rows", "node"),
    [(scan("s3", 300), Node("s3", "source")), (flood("t5", 300), Node("t5", "target"))],
)
def test_a_row_or_column_that_colibri_cannot_reconstruct(warm, rows, node):
    alert = only(warm(detectors=("reconstruction",)).run(1, rows))
    assert (alert.kind, alert.node) == ("reconstruction", node)


def test_a_step_that_colibri_cannot_reconstruct_as_a_whole(warm):
    strangers = [(f"x{i}", f"y{i}", 1) for i in range(1_000)]
    alert = only(warm(detectors=("reconstruction",)).run(1, strangers))
    assert (alert.kind, alert.node) == ("reconstruction", None)


def office(step):
    """Hourly steps: busy by day, and a third as busy at the weekend."""
    return (300 if 8 <= step % 24 < 18 else 20) / (3 if step // 24 % 7 >= 5 else 1)


@pytest.fixture(scope="module")
def three_weeks():
    watcher = Watcher(step_seconds=3_600, detectors=("burst", "fan", "drop"))
    assert watcher.run(21 * 24 + 10, rate=office) == [], "rhythm is not news"
    return watcher


def test_a_monday_as_quiet_as_a_sunday_is_a_drop(three_weeks):
    alert = only(three_weeks.copy().run(4, rate=100))
    assert (alert.kind, alert.severity, alert.node) == ("drop", "critical", None)
    assert "at this time it usually has" in alert.summary


def test_a_busy_node_that_falls_silent_is_a_warning(three_weeks):
    watcher = three_weeks.copy()
    for step in range(watcher.step, watcher.step + 4):
        rows = [(s, "t1" if t == "t0" else t, 1) for s, t, _ in steady(step, 300)]
        watcher.feed(edges_of(step, rows))
    alert = only([change for _, change in watcher.changes if change.kind == "drop"])
    assert (alert.severity, alert.node) == ("warning", Node("t0", "target"))


def test_silence_is_found_at_once_and_ten_years_of_it_cost_little(three_weeks):
    watcher = three_weeks.copy()
    start = watcher.step
    watcher.feed(edges_of(start + 87_600, steady(0, 300)))
    assert (watcher.changes[0][0], watcher.changes[0][1].kind) == (start, "drop")
    assert watcher.changes[-1][1].status == "resolved"
    assert watcher.empty_steps < 30


def test_a_lasting_drop_becomes_normal(three_weeks):
    watcher = three_weeks.copy()
    assert watcher.run(5 * 24, rate=lambda step: office(step) / 4)
    assert watcher.run(7 * 24, rate=lambda step: office(step) / 4) == []


def test_a_watched_node_and_pair_that_move_sharply(warm):
    node, pair = Node("t9", "target"), (Node("s1", "source"), Node("t20", "target"))
    watcher = warm(detectors=("shift",), nodes=[node], pairs=[pair])
    assert watcher.run(40) == []
    rise = only(watcher.run(1, [(f"s{i}", "t9", 20) for i in range(10, 40)]))
    assert (rise.kind, rise.watched) == ("centrality_shift", (node, None))
    assert "rose to" in rise.summary
    closer = only(watcher.run(1, [("s1", "t20", 500)]))
    assert (closer.kind, closer.watched) == ("proximity_shift", pair)


def test_new_nodes_elsewhere_do_not_move_a_watched_node(warm):
    watcher = warm(detectors=("shift",), nodes=[Node("t0", "target")])
    assert watcher.run(30) + watcher.run(3, flood("far away")) == []


def test_a_new_leader_by_centrality_is_a_warning(warm):
    watcher = warm(detectors=("shift",))
    watcher.snapshot_every = 12
    assert watcher.run(140) == []
    alert = only(watcher.run(12, [(f"s{i}", "upstart", 20) for i in range(40)]))
    assert (alert.kind, alert.severity, alert.node.id) == ("centrality_shift", "warning", "upstart")
