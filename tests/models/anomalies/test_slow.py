"""What takes hours to add up, and what is spread too thin to show at any node."""

import pytest

from graphtide.models.graph.view import Node
from tests.support.monitoring import Watcher, only, pages, scan

HOUR, DAY = 12, 288  # steps


@pytest.fixture(scope="module")
def browsing():
    """Three days in which `reader` reaches 60 known targets at times, and a few unknown ones."""

    def rows(step):
        reads = [("reader", f"page{i}", 1) for i in range(60)] * (step % 7 == 0)
        return reads + [("reader", f"link{step}.{i}", 1) for i in range(8 * (step % 41 == 0))]

    watcher = Watcher(detectors=("burst", "count", "fan", "strangers", "spread", "persistence"))
    assert watcher.run(3 * DAY, rows) == []
    return watcher.copy


def test_which_targets_they_are_counts_and_not_only_how_many(browsing):
    assert browsing().run(1, [("reader", f"page{i}", 1) for i in range(60)]) == []
    page = only(browsing().run(1, scan("reader", 60)))
    assert (page.kind, page.severity) == ("fan_out", "critical")
    assert page.summary.startswith(
        "reader reached 60 never-seen targets in 5m; its usual high is 8"
    )


def test_a_crawler_is_not_news_and_hides_no_scan():
    def crawl(step):
        return [("crawler", f"url{step}.{i}", 1) for i in range(300 + step % 50)]

    watcher = Watcher(detectors=("strangers",))
    assert watcher.run(DAY + 60, crawl) == []
    page = only(watcher.run(1, lambda step: crawl(step) + scan("s3", 100)))
    assert (page.node.id, page.severity) == ("s3", "critical")


@pytest.mark.parametrize("source", ["intruder", "s3"])
def test_a_scan_of_one_target_every_five_minutes_pages_once_and_resolves(browsing, source):
    watcher = browsing(detectors=("strangers",))
    page = only(pages(watcher.run(12 * HOUR, lambda step: [(source, f"probe{step}", 1)])))
    assert page.summary.startswith(f"{source} reached at least 45 never-seen targets in about 8h")
    assert watcher.run(4 * HOUR) == []
    assert watcher.changes[-1][1].status == "resolved"


def test_a_slow_incident_hides_no_sudden_attack_by_its_node(browsing):
    watcher = browsing()
    assert len(pages(watcher.run(6 * HOUR, lambda step: [("intruder", f"x{step}", 1)]))) == 1
    assert only(watcher.run(1, scan("intruder", 500))).severity == "critical"


@pytest.mark.parametrize("growth", [1.2, 1.5])
def test_a_load_that_grows_each_hour_is_not_learnt_as_it_comes(browsing, growth):
    watcher = browsing(detectors=("burst",))
    start = watcher.step

    def load(step):
        return min(round(growth ** ((step - start) / HOUR)), 1_000)

    page = only(pages(watcher.run(2 * DAY, lambda step: [("s3", "t3", load(step))])))
    assert "in about 8h; until lately" in page.summary
    assert load(next(step for step, change in watcher.changes if change is page)) < 200


def test_a_quiet_source_that_never_stops():
    watcher = Watcher(step_seconds=60, detectors=("persistence",))
    assert watcher.run(3_000, lambda step: [("quiet", "t0", 1)] * (step % 200 == 0), rate=2) == []
    page = only(
        pages(watcher.run(900, lambda step: [("quiet", "t0", 1)] * (step % 5 == 0), rate=2))
    )
    assert (page.kind, page.node) == ("persistent_source", Node("quiet", "source"))


@pytest.mark.parametrize(("sources", "steps"), [(1_000, 10), (50, 1)])
def test_many_new_sources_that_each_touch_one_new_target_are_one_page(browsing, sources, steps):
    def rows(step):
        return [(f"bot{step}.{i}", f"x{step}.{i}", 1) for i in range(sources // steps)]

    page = only(browsing().run(steps, rows))
    assert (page.kind, page.severity, page.node) == ("spread", "critical", None)
    assert {edge["source"][:3] for edge in page.evidence["edges"]} == {"bot"}


def test_an_attack_elsewhere_hides_no_spread(browsing):
    bots = [(f"bot{i}", f"x{i}", 1) for i in range(100)]
    assert {page.kind for page in browsing().run(1, bots + scan("s3"))} == {"spread", "fan_out"}


def test_first_contacts_are_not_news_where_they_are_usual():
    def churn(step):
        return [(f"visitor{step}.{i}", f"cart{step}.{i}", 1) for i in range(100 + step % 40)]

    assert Watcher(detectors=("spread", "strangers")).run(2 * DAY, churn) == []


def test_a_spread_that_has_ended_is_not_revived_by_a_harmless_first_contact(browsing):
    watcher = browsing()
    assert only(watcher.run(1, [(f"bot{i}", f"x{i}", 1) for i in range(1_000)])).kind == "spread"
    assert (
        watcher.run(60, lambda step: [(f"guest{step}", f"wiki{step}", 1)] * (step % 6 == 0)) == []
    )


def test_an_attack_that_has_ended_is_not_revived_by_a_harmless_edge(browsing):
    watcher = browsing(detectors=("burst",))
    assert len(pages(watcher.run(30, [("intruder", "vault", 4)]))) == 1
    assert watcher.run(6) + watcher.run(1, [("intruder", "vault", 1)]) == []


@pytest.mark.parametrize("minutes", [5, 10])
def test_one_edge_a_minute_for_15_hours_pages_and_is_not_said_to_have_stopped(minutes):
    watcher = Watcher(step_seconds=60 * minutes, detectors=("burst", "count", "persistence"))
    assert watcher.run(4 * 1_440 // minutes, rate=2 * minutes) == []
    found = watcher.run(900 // minutes, [("s3", "t30", minutes)], rate=2 * minutes)
    assert 1 <= len(pages(found)) <= 2
    watcher.run(20, rate=2 * minutes)
    assert not watcher.changes[-1][1].summary.startswith("No longer unusual")


def test_a_new_workstation_that_does_as_the_others_do_is_not_news():
    def office(desks):
        return lambda step: [(f"pc{i}", "mail", 1) for i in range(desks) if (step + i) % 3 == 0]

    watcher = Watcher(step_seconds=60, detectors=("count", "persistence"))
    assert watcher.run(4_000, office(20), rate=0) == []
    assert pages(watcher.run(600, office(21), rate=0)) == []
