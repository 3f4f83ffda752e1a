"""An attack teaches nothing, and what is ordinary does."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.support.monitoring import Watcher, edges_of, only, pages, scan, steady

HOUR, DAY = 12, 288  # steps
GAUGES = {"detectors": ("burst", "count", "fan", "strangers", "unfamiliar")}


def test_attackers_that_paged_do_not_raise_the_bar_for_the_next(warm):
    watcher = warm(**GAUGES)
    for number, attempts in enumerate([26, 55, 120, 40, 27]):
        found = watcher.run(1, [(f"guesser{number}", "t3", attempts)]) + watcher.run(8 * HOUR)
        assert only(found).severity == "critical"


def test_what_led_up_to_a_page_does_not_raise_it_either(warm):
    watcher = warm(**GAUGES)
    watcher.run(1, [("guesser", "t3", 17)])
    watcher.run(1, [("guesser", "t3", 500)])
    watcher.run(4 * HOUR)
    assert only(watcher.run(1, [("another", "t3", 26)])).severity == "critical"


def test_the_same_mild_attack_pages_day_after_day(warm):
    watcher = warm(**GAUGES)
    for _ in range(4):
        found = watcher.run(1, [("guesser", "t3", 27)]) + watcher.run(DAY + 3 * HOUR)
        assert only(found).severity == "critical"


@pytest.mark.parametrize("at", [10, 100, 230])
def test_a_scan_in_the_warm_up_does_not_become_the_usual_high(at):
    watcher = Watcher(**GAUGES)
    assert watcher.run(at) + watcher.run(3, scan("s3", 254)) + watcher.run(240 - at) == []
    watcher.run(18 * HOUR)
    page = only(watcher.run(1, scan("s3", 254)))
    assert page.severity == "critical"
    assert re.search(r", not counting 25\d that stood out before$", page.summary)


def test_a_job_that_recurs_in_the_warm_up_is_learnt():
    def job(step):
        return [("backup", "t9", 2_000)] * (step % 50 == 20)

    assert Watcher(**GAUGES).run(2 * DAY, job) == []


def test_a_summary_does_not_pass_over_what_was_reported_before(warm):
    watcher = warm(detectors=("burst",))
    first = only(watcher.run(1, [("guesser", "t3", 66)]) + watcher.run(DAY + HOUR))
    again = only(watcher.run(1, [("guesser", "t3", 54)]))
    assert first.summary == "guesser sent 66 edges in 5m; it is new"
    assert again.summary == (
        "guesser sent 54 edges in 5m; it usually has none, not counting 66 that stood out before"
    )


def test_a_sparse_graph_warms_up_in_a_day_and_not_in_a_days_worth_of_steps():
    watcher = Watcher(**GAUGES)
    for step in range(0, DAY + 10, 10):
        report = watcher.feed(edges_of(step, steady(step, 5) or [("s1", "t0", 1)]))
        assert report.learning == (step < DAY)


def test_a_detector_that_joins_an_old_graph_sees_a_whole_day_first(warm):
    watcher = warm(detectors=("burst",)).copy(detectors=("fan",))
    assert watcher.run(DAY - 1) + watcher.run(1, scan("early")) == []
    assert only(watcher.run(1, scan("late"))).node.id == "late"


def test_meanwhile_each_step_says_which_are_not_yet_watching(warm):
    watcher = warm(detectors=("burst",)).copy(detectors=("burst", "fan"))
    for steps, warming in (1, ("fan",)), (DAY, ()):
        watcher.run(steps)
        report = watcher.feed(edges_of(watcher.step, steady(watcher.step, 20)))
        assert (report.learning, report.warming) == (False, warming)


def by_bytes(watcher, steps, extra=(), size=None):
    """Flows of about 20 kB, and in every hour a new client that fetches a file of 50 MB."""
    for step in range(watcher.step, watcher.step + steps):
        rows = steady(step, 40) + [(f"client{step}", "file", 1)] * (step % HOUR == 0) + list(extra)
        edges = edges_of(step, rows)
        sizes = np.random.default_rng(step).lognormal(10, 0.5, len(edges))
        sizes[edges.targets == "file"], sizes[edges.targets == "odd"] = 5e7, size
        watcher.feed(replace(edges, weights=edges.weights * sizes))
    return [change for _, change in watcher.changes if change.status == "firing"]


@pytest.fixture(scope="module")
def downloads():
    watcher = Watcher(unit="bytes", **GAUGES)
    assert by_bytes(watcher, 2 * DAY) == [], "large files are ordinary"
    return watcher.copy


def test_an_edge_far_heavier_than_the_large_files_still_pages(downloads):
    page = only(by_bytes(downloads(), 1, [("s3", "odd", 1)], size=2e9))
    assert (page.severity, page.node.id) == ("critical", "s3")
    assert " bytes in 5m" in page.summary


def test_a_flood_of_tiny_flows_is_counted_where_it_weighs_nothing(downloads):
    page = only(by_bytes(downloads(), 1, [("bot", "odd", 1_000)], size=60))
    assert page.summary == "bot sent 1,000 edges in 5m; it is new"
    assert by_bytes(downloads(detectors=("burst",)), 1, [("bot", "odd", 1_000)], size=60) == []


@pytest.mark.parametrize(("visitors", "matters"), [(0, True), (400, False)])
def test_being_new_lifts_an_edges_score_only_where_newcomers_are_rare(visitors, matters):
    def rows(step):
        return [(f"visitor{step}.{i}", f"t{i % 40}", 1) for i in range(visitors)]

    watcher = Watcher(detectors=("unfamiliar",))
    watcher.run(100, rows)
    edges = edges_of(100, [*rows(100), ("s1", "t20", 1), ("newcomer", "t20", 1)])
    scores = watcher.feed(edges).edge_scores().scores
    [new], [old] = (scores[edges.sources == name] for name in ("newcomer", "s1"))
    assert (new > old + 1) == matters


def mild_bursts(watcher, sources, count=45):
    found = []
    for source in sources:
        found += watcher.run(1, [(source, f"site of {source}", count)]) + watcher.run(5)
    return found


def test_many_known_hosts_that_begin_mild_bursts_are_one_change_of_habit(warm):
    watcher = warm(**GAUGES)
    found = mild_bursts(watcher, [f"s{i}" for i in range(12)])
    assert [(alert.kind, alert.severity) for alert in found] == [
        ("burst", "critical"),
        ("burst", "critical"),
        ("change_of_habit", "warning"),
    ]
    assert "after s0 and s1 they page only if far stronger. The next: s2 sent" in found[2].summary

    report = watcher.feed(edges_of(watcher.step, [("s20", "elsewhere", 45)]))
    assert [excuse[:2] for excuse in report.suppressed] == [("habit", "s20")]
    watcher = watcher.copy()
    watcher.run(DAY + 1)
    [(_, ended)] = watcher.changes
    assert (ended.key, ended.status) == (found[2].key, "resolved")
    assert {"s2", "s11", "s20"} <= {node.id for node in ended.involved}
    assert only(mild_bursts(watcher, ["s21"])).severity == "critical"


@pytest.mark.parametrize(
    "attack",
    [[("s30", "t9", 900)], [("outsider", "t9", 45)], scan("s30", 45), scan("s4", 45)],
    ids=["strong", "outsider", "scan", "scan by one of them"],
)
def test_a_change_of_habit_hides_no_strong_burst_no_outsider_and_no_scan(warm, attack):
    watcher = warm(**GAUGES)
    assert mild_bursts(watcher, ["s0", "s1", "s2"])[-1].kind == "change_of_habit"
    assert watcher.run(1, [("s4", "site of s4", 45)]) == []
    assert only(watcher.run(1, attack)).severity == "critical"


def test_one_host_that_keeps_having_mild_bursts_pages_once_until_one_is_stronger(warm):
    watcher = warm(**GAUGES)
    found = mild_bursts(watcher, ["s3"] * 3)
    assert [alert.severity for alert in found] == ["critical", "warning", "warning"]
    assert len(pages(mild_bursts(watcher, ["s3"], count=400))) == 1


@pytest.mark.parametrize("earlier", [["s5"], ["s0", "s1", "s2"]], ids=["aftershock", "habit"])
def test_earlier_bursts_excuse_no_beacon(warm, earlier):
    watcher = warm(detectors=("burst", "persistence"))
    mild_bursts(watcher, earlier)
    page = only(pages(watcher.run(DAY // 2, [("s5", "controller", 1)])))
    assert (page.kind, page.node.id) == ("persistent_pair", "s5")


def test_a_change_of_habit_lasts_as_long_as_bursts_join_it_also_by_degrees(warm):
    watcher = warm(**GAUGES)
    mild_bursts(watcher, ["s0", "s1", "s2"])
    for source in ("s10", "s11", "s12"):
        assert watcher.run(DAY // 2) + watcher.run(6, [(source, f"site of {source}", 12)]) == []
    assert watcher.monitor.incidents.firing == 1


def test_a_node_that_has_only_received_is_not_called_new():
    watcher = Watcher("directed", detectors=("burst",))
    watcher.run(300)
    page = only(watcher.run(1, [("t0", "s1", 60)]))
    assert page.summary == "t0 sent 60 edges in 5m; it usually has none"
