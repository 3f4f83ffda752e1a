"""One event is one alert, and what is learnt from it."""

import json

from graphtide.models.graph.view import Node
from tests.support.monitoring import Watcher, flood, pages, scan

DAY = 288  # steps
FAST = {"detectors": ("burst", "fan", "unfamiliar")}


def test_a_flood_from_forged_sources_is_one_page_that_names_its_victim(warm):
    watcher = warm()
    heavy = lambda step: [(s, t, 50) for s, t, _ in flood("t5", name=f"forged{step}.")]  # noqa: E731
    [page] = watcher.run(4, heavy) + watcher.run(2) + watcher.run(2, heavy) + watcher.run(30)
    assert (page.severity, page.kind, page.node) == ("critical", "fan_in", Node("t5", "target"))
    assert page.evidence["node_count"] >= 2_000
    assert {edge["target"] for edge in page.evidence["edges"]} == {"t5"}
    assert {"fan_in", "burst"} <= {signal["kind"] for signal in page.evidence["signals"]}
    assert len(json.dumps(page.evidence, allow_nan=False)) < 5_000


def test_an_incident_keeps_its_key_from_warning_to_critical_to_resolved(warm):
    watcher = warm(detectors=("fan",))
    for count in (17, 200, 200):
        watcher.run(1, scan("new", count))
    watcher.run(10)
    changes = [change for _, change in watcher.changes]
    assert [(change.status, change.severity) for change in changes] == [
        ("firing", "warning"),
        ("firing", "critical"),
        ("resolved", "critical"),
    ]
    assert len({change.key for change in changes}) == 1
    assert changes[-1].summary.startswith("No longer unusual, after 15m: new reached 200")


def test_two_attacks_at_once_are_two_pages_even_if_the_scan_touches_the_victim(warm):
    found = warm().run(3, [*scan("s3"), ("s3", "t5", 1), *flood("t5")])
    assert sorted((page.kind, page.node.id) for page in found) == [
        ("fan_in", "t5"),
        ("fan_out", "s3"),
    ]
    assert found[0].key != found[1].key


def test_a_small_incident_does_not_hide_a_large_one_on_the_same_target(warm):
    watcher = warm(**FAST)
    small = [("nuisance", "t0", 40)]
    assert len(pages(watcher.run(3, small))) == 1
    assert [page.node.id for page in watcher.run(3, [*small, ("ogre", "t0", 9_000)])] == ["ogre"]


def test_many_incidents_in_one_step_are_one(warm):
    assert len(warm().run(3, [(f"x{i}", f"y{i}", 500) for i in range(200)])) == 1


def test_an_attack_does_not_poison_the_baseline(warm):
    watcher = warm(**FAST)
    scores = []
    for _ in range(3):
        [page] = watcher.run(24, scan("s3", 200)) + watcher.run(50)
        scores.append(page.score)
    assert min(scores) > 15


def test_a_lasting_change_becomes_normal(warm):
    watcher, change = warm(**FAST), [("s3", "t9", 1_000)]
    assert len(watcher.run(DAY // 2, change)) == 1
    assert watcher.changes[-1][1].status == "resolved"
    assert watcher.run(DAY, change) == []
    assert len(watcher.run(1, [("s3", "t9", 20_000)])) == 1


def test_a_nightly_job_pages_twice_and_then_only_at_another_hour_or_size(warm):
    watcher, job = warm(**FAST), [("backup", "t9", 2_000)]
    nights = [len(watcher.run(2, job) + watcher.run(DAY - 2)) for _ in range(3)]
    assert nights == [1, 1, 0]
    assert len(watcher.copy().run(1, [("backup", "t9", 50_000)])) == 1
    assert len(watcher.run(50) + watcher.run(1, job)) == 1


def test_a_first_morning_blames_no_node():
    watcher = Watcher(step_seconds=60, **FAST)
    assert watcher.run(400, rate=20) + watcher.run(240, rate=200) == []


def test_a_surge_of_the_whole_graph_is_one_warning(warm):
    [alert] = warm(**FAST).run(10, rate=1_000)
    assert (alert.kind, alert.severity, alert.node) == ("burst", "warning", None)


def test_a_second_attacker_on_a_target_under_attack_pages_but_a_crowd_does_not(warm):
    watcher, attack = warm(**FAST), [("first", "t0", 100)]
    found = watcher.run(6, attack)
    for number in range(8):
        attack.append((f"next{number}", "t0", 100))
        found += watcher.run(5, attack)
    assert [page.node.id for page in found] == ["first", "next0", "next1"]
