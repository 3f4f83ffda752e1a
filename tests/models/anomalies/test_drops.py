"""Far fewer edges than the time of day and week brings."""

import pytest

from graphtide.models.graph.view import Node
from tests.support.monitoring import Watcher, edges_of, flood, pages, steady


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


FLOODS = {
    "from one source": lambda step: [("attacker", "t5", 20_000)],
    "from forged sources": lambda step: flood("t5", 3_000, name=f"forged{step}."),
}


def drops(watcher):
    return [change.summary for _, change in watcher.changes if change.kind == "drop"]


@pytest.mark.parametrize("rows", FLOODS.values(), ids=FLOODS)
def test_the_end_of_a_flood_on_a_first_day_is_no_drop(rows):
    watcher = Watcher(step_seconds=60, detectors=("burst", "fan", "drop"))
    watcher.run(400)
    assert pages(watcher.run(40, rows))
    watcher.run(180)
    assert drops(watcher) == []


@pytest.mark.parametrize("days", [1, 7])
def test_nor_is_its_absence_a_day_or_a_week_later(days):
    watcher = Watcher(step_seconds=3_600, detectors=("burst", "fan", "drop"))
    watcher.run(26, rate=200)
    assert pages(watcher.run(4, FLOODS["from one source"], rate=200))
    watcher.run(days * 24 + 6, rate=200)
    assert drops(watcher) == []


def test_a_flood_at_the_hub_does_not_lower_what_is_expected_either():
    watcher = Watcher(step_seconds=3_600, detectors=("burst", "fan", "drop"))
    watcher.run(48, rate=400)
    assert pages(watcher.run(4, [("attacker", "t0", 20_000)], rate=400))
    watcher.run(7 * 24 - 3, rate=400)
    [alert] = watcher.run(1, rate=20)
    assert alert.evidence["signals"][0]["usual"] == pytest.approx(400, rel=0.15)


def test_a_lasting_rise_becomes_what_is_expected():
    watcher = Watcher(step_seconds=3_600, detectors=("burst", "fan", "drop"))
    watcher.run(30, rate=200)
    assert pages(watcher.run(9 * 24, [("importer", "t5", 5_000)], rate=200))
    assert drops(watcher) == []
    assert [alert.kind for alert in pages(watcher.run(1, rate=200))] == ["drop"]


@pytest.mark.parametrize(
    ("hours", "basis"),
    [
        (22, "at its earlier pace that would have been"),
        (50, "at this time on recent days it had"),
        (8 * 24, "at this time of an earlier week it had"),
        (15 * 24, "at this time it usually has"),
    ],
)
def test_a_summary_says_what_the_comparison_rests_on(hours, basis):
    watcher = Watcher(step_seconds=3_600, detectors=("drop",), warm_up=10 * 3_600 * 10**6)
    watcher.run(hours, [("a", "b", 2_000)], rate=0)
    [alert] = watcher.run(1, [("a", "b", 1)], rate=0)
    assert alert.summary.startswith(f"The graph had 1 edge in 1h; {basis} 2,000")
