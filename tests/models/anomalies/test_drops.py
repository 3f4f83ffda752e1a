"""Far fewer edges than the time of day and week brings."""

import pytest

from graphtide.models.graph.view import Node
from tests.support.monitoring import Watcher, edges_of, steady


def office(step):
    """Hourly steps: busy by day, and a third as busy at the weekend."""
    return (300 if 8 <= step % 24 < 18 else 20) / (3 if step // 24 % 7 >= 5 else 1)


@pytest.fixture(scope="module")
def three_weeks():
    watcher = Watcher(step_seconds=3_600, detectors=("burst", "fan", "drop"))
    assert watcher.run(21 * 24 + 10, rate=office) == [], "rhythm is not news"
    return watcher


def test_a_monday_as_quiet_as_a_sunday_is_a_drop(three_weeks):
    [alert] = three_weeks.copy().run(4, rate=100)
    assert (alert.kind, alert.severity, alert.node) == ("drop", "critical", None)
    assert "at this time it usually has" in alert.summary


def test_a_busy_node_that_falls_silent_is_a_warning(three_weeks):
    watcher = three_weeks.copy()
    for step in range(watcher.step, watcher.step + 4):
        rows = [(s, "t1" if t == "t0" else t, 1) for s, t, _ in steady(step, 300)]
        watcher.feed(edges_of(step, rows))
    [alert] = [change for _, change in watcher.changes if change.kind == "drop"]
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
