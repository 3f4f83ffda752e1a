"""Each detector alone finds what it is for, and says what it saw."""

import numpy as np
import pytest

from graphtide.models.graph.view import Node
from tests.support.monitoring import Watcher, flood, only, pages, scan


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


@pytest.mark.parametrize("steps", [8, 55])
def test_a_ring_of_ten_by_ten_pages_once_whether_quick_or_slow(warm, steps):
    ring = [(f"s{s}", f"t{t}", 1) for s in range(10) for t in range(20, 30)]
    order = np.random.default_rng(0).permutation(100)
    watcher = warm(detectors=("dense",))
    found = watcher.run(steps, lambda step: [ring[i] for i in order[step % steps :: steps]])
    found += watcher.run(70, lambda step: [("s0", f"other{step}.{i}", 1) for i in range(step % 9)])
    assert only(pages(found)).kind == "dense_group"


def test_the_groups_of_a_graphs_first_hours_do_not_set_its_threshold():
    mesh = [(f"mail{a}", f"relay{b}", 1) for a in range(9) for b in range(9)]
    watcher = Watcher(detectors=("dense",))
    assert watcher.run(20) + watcher.run(500, mesh) == []
    ring = [(f"s{s}", f"t{t}", 1) for s in range(8) for t in range(20, 28)]
    assert only(watcher.run(1, ring)).severity == "critical"


def test_a_reconstruction_says_who_met_whom(warm):
    alert = only(warm(detectors=("reconstruction",)).run(1, scan("eve", 300)))
    assert alert.summary == (
        "eve reached 300 targets in 5m, 300 for the first time, in a mix that recent traffic does "
        "not explain: probe0, probe1, probe10 and 297 more"
    )


def test_groups_that_grow_while_the_long_span_first_fills_are_not_news():
    def fleet(step):
        return [(f"plane{i}", f"city{(i + step) % 40}", 1) for i in range(40)]

    assert Watcher(step_seconds=21_600, detectors=("dense",)).run(130, fleet, rate=0) == []
