"""A graph whose edges stop says so, by the wall clock and by its own past."""

import pytest

from graphtide.consumers.tracking import upgrading
from graphtide.consumers.tracking.events import GraphAdvanced
from graphtide.models.anomalies.seasons import Calendar
from graphtide.models.state import in_full
from graphtide.stream import journal
from graphtide.stream.records import Alert
from tests.support.stepping import Service, edge
from tests.support.tracking import NOW, Driven

HOUR, DAY = 3_600, 86_400
PROMISED = 5 * 60 + 5 + 10  # five steps, the lateness and idle_after


def history(seconds, step=60, awake=lambda time: True, end=NOW):
    return [("a", "x", time) for time in range(end - seconds, end, step) if awake(time)]


def live(driven, seconds, *graphs, every=4):
    for _ in range(seconds // every):
        for graph in graphs:
            driven.send(("a", "x", driven.wall), graph=graph)
        driven.wait(every, beat=min(every, 4))


def steady(**settings):
    driven = Driven(**settings)
    driven.send(*history(HOUR // 2))
    live(driven, 40, "default")
    return driven


def silences(driven, status="firing"):
    return [alert for alert in driven.alerts(status) if alert.kind == "silence"]


@pytest.mark.parametrize("others", [(), ("other",)], ids=["alone", "while another flows"])
def test_a_steady_graph_pages_within_five_steps_and_resolves_when_edges_return(others):
    driven = steady()
    live(driven, 3 * 60, *others)
    assert driven.alerts() == []
    driven.restart()
    live(driven, PROMISED - 4 - 3 * 60, *others)
    [alert] = driven.alerts()
    assert (alert.graph, alert.kind, alert.severity) == ("default", "silence", "critical")
    assert (alert.node, alert.time.timestamp()) == (None, NOW + 60)
    assert driven.of(GraphAdvanced, "default")[-1].silent

    driven.restart()
    live(driven, 12 * 60, *others)
    live(driven, 5 * 60, "default", *others)
    assert driven.alerts() == [alert]
    assert [resolved.id for resolved in driven.alerts("resolved")] == [alert.id]
    assert not driven.of(GraphAdvanced, "default")[-1].silent


def test_one_outage_does_not_excuse_the_next():
    driven = steady()
    for _ in range(3):
        driven.wait(PROMISED + 300, beat=4)
        live(driven, 60, "default")
    assert len({alert.id for alert in silences(driven)}) == 3


def test_the_outage_is_not_reported_again_as_a_drop_when_it_ends():
    settings = {"graph__step": "10m", "graph__idle_after": "10m", "snapshots__every": "30d"}
    busy = [edge for edge in history(9 * DAY, 600) for _ in range(30)]
    driven = Driven(**settings, alerts__detectors=["drop", "silence"])
    unwatched = Driven(**settings, alerts__detectors=["drop"])
    for each in (driven, unwatched):
        each.send(*busy)
        for pause in (600, 600, 600, 4 * HOUR, 600, 600, 600):
            each.send(*[("a", "x", each.wall)] * 30)
            each.wait(pause, beat=200)
    assert [alert.kind for alert in unwatched.alerts()] == ["drop"] * len(unwatched.alerts()) != []
    assert [alert.kind for alert in driven.alerts()] == ["silence"]


@pytest.mark.parametrize("end", [NOW - 400 * DAY, NOW - HOUR, NOW])
def test_a_finished_backfill_is_no_silence(end):
    driven, edges = Driven(), history(2 * HOUR, end=end)
    for start in range(0, len(edges), 6):
        driven.send(*edges[start : start + 6])
        driven.wait(1)
    driven.wait(HOUR, beat=4)
    assert driven.alerts() == []


def test_nor_is_one_whose_newest_edges_were_read_first():
    driven, edges = Driven(partitions=2), history(2 * HOUR)
    for start in range(0, len(edges), 4):
        driven.backlog[1] = len(edges) - start - 4
        if not start:
            driven.send(*edges, partition=0)
        driven.send(*edges[start : start + 4], partition=1)
        driven.wait(1)
    driven.wait(HOUR, beat=4)
    assert (driven.alerts(), driven.late()) == ([], 0)


def test_nor_does_a_straggler_make_a_backfill_live():
    driven = Driven()
    driven.send(*history(HOUR))
    driven.wait(20)
    driven.send(("a", "x", NOW - 600), ("fast", "x", NOW + 3_000))
    driven.wait(HOUR // 2, beat=4)
    assert driven.alerts() == []


def test_edges_that_are_rejected_as_too_old_are_no_sign_of_life():
    driven = steady()
    for _ in range(PROMISED // 4):
        driven.send(("a", "x", NOW - 2 * DAY))
        driven.wait(4, beat=4)
    assert len(silences(driven)) == 1


def test_late_edges_are_and_the_silence_is_dated_from_the_last_of_them():
    driven = steady()
    for _ in range(150):
        driven.send(("a", "x", NOW - 600))
        driven.wait(4, beat=4)
    assert silences(driven) == []
    driven.wait(PROMISED, beat=3)
    assert [alert.time.timestamp() for alert in silences(driven)] == [NOW + 660]


def test_a_backlog_is_no_silence():
    driven = steady(partitions=2)
    driven.backlog[1] = 9
    driven.wait(HOUR, beat=4)
    assert driven.alerts() == []
    driven.backlog[1] = 0
    driven.wait(4)
    assert len(silences(driven)) == 1


def test_a_topic_that_is_never_read_to_its_end_still_shows_a_silence():
    driven = steady()
    driven.backlog[0] = 3
    live(driven, PROMISED + 12, "other")
    assert len(silences(driven)) == 1


def test_an_outage_of_the_broker_is_no_silence():
    driven = steady()
    driven.wall += 3 * HOUR
    driven.wait(60)
    live(driven, 300, "default")
    assert silences(driven) == []


@pytest.mark.parametrize(("returns_after", "alerts"), [(30, 0), (90, 1)])
def test_after_an_outage_of_the_broker_producers_get_time_to_reconnect(returns_after, alerts):
    service = Service(graph__step="1s", alerts__detectors=["silence"])
    service.start()
    for _ in range(40):
        service.send(edge("a", "x", service.now))
        service.wait(1)
    service.now += 25
    service.wait(returns_after)
    assert len(service.published("alerts")) == alerts


def test_a_producer_that_delivers_every_quarter_of_an_hour_is_silent_only_when_it_stops():
    driven = Driven(graph__idle_after="1m")
    driven.send(*history(HOUR, end=NOW - 300))
    for _ in range(8):
        driven.wait(900, beat=20)
        driven.send(*history(900, end=driven.wall - 300))
    assert driven.alerts() == []
    driven.wait(1_500, beat=20)
    assert len(silences(driven)) == 0
    driven.wait(1_500, beat=20)
    assert len(silences(driven)) == 1


class TestAnOffice:
    """It works from 8 to 18, Monday to Friday. NOW is 08:00 on a Friday."""

    @staticmethod
    def is_open(time):
        return 8 <= time % DAY // HOUR < 18 and (time // DAY + 3) % 7 < 5

    def office(self, days):
        driven = Driven(graph__step="10m", graph__idle_after="20m", alerts__detectors=["silence"])
        driven.send(*history(days * DAY, 600, self.is_open))
        self.work(driven, 2)
        driven.events.clear()
        return driven

    def work(self, driven, hours):
        for _ in range(6 * hours):
            if self.is_open(driven.wall):
                driven.send(("a", "x", driven.wall))
            driven.wait(600, beat=600)

    def test_its_nights_and_weekends_raise_nothing(self):
        driven = self.office(days=11)
        self.work(driven, 5 * 24)
        assert driven.alerts() == []

    @pytest.mark.parametrize("days", [3, 11])
    def test_but_it_may_not_stop_at_noon(self, days):
        driven = self.office(days)
        self.work(driven, 2)
        driven.wait(70 * 60, beat=600)
        assert [alert.severity for alert in silences(driven)] == ["critical"]

    def test_nor_sleep_through_monday_morning(self):
        driven = self.office(days=11)
        self.work(driven, 70)
        assert driven.alerts() == []
        driven.wait(3 * HOUR, beat=600)
        assert [alert.severity for alert in silences(driven)] == ["critical"]

    def test_its_first_weekend_is_only_a_warning(self):
        driven = self.office(days=3)
        self.work(driven, 70)
        assert [alert.severity for alert in silences(driven)] == ["warning"]

    def test_state_of_format_1_knows_its_nights_from_the_hourly_counts(self):
        driven = Driven(graph__step="10m", graph__idle_after="20m", snapshots__every="30d")
        driven.send(*history(11 * DAY, 600, self.is_open))
        graph = driven.tracker.graphs["default"]
        state = in_full(graph.state())
        new = driven.tracker.graphs["default"] = type(graph)("default", driven.tracker.settings)
        hours = state["engine"]["monitor"]["patterns"]["drop"]["rhythm"]
        drop = {"rhythm": {"slots": hours["bins"], "counts": hours["counts"]}}
        gaps = upgrading._gaps_from_1(drop, Calendar(600))
        gaps["longest"] = {str(hour): gap for hour, gap in gaps["longest"]}
        state["engine"]["silence"] = new.state()["engine"]["silence"] | {"gaps": gaps}
        new.restore(state)
        driven.events.clear()
        self.work(driven, 76)
        assert silences(driven) == []
        driven.wait(3 * HOUR, beat=600)
        assert len(silences(driven)) == 1


def test_incidents_end_on_a_graph_that_has_stopped_and_its_backlog_is_still_on_time():
    past = NOW - 400 * DAY
    driven = Driven(alerts__warm_up="21m")
    driven.send(*history(HOUR, end=past), *(("a", f"host-{n}", past) for n in range(200)))
    driven.wait(19 * 60, beat=4)
    [page] = driven.of(Alert)
    driven.wait(3 * 60, beat=4)
    [resolved] = driven.alerts("resolved")
    assert (resolved.id, resolved.time.timestamp()) == (page.id, past + 20 * 60)
    assert driven.of(GraphAdvanced)[-1].open_incidents == 0
    driven.send(*history(600, end=past + 660))
    assert driven.late() == 0


def test_a_gap_in_old_edges_is_reported_from_its_start():
    driven, start = Driven(), NOW - 400 * DAY
    driven.send(*history(HOUR, end=start), *history(600, end=start + 3 * HOUR + 600))
    [gap], [ended] = silences(driven), silences(driven, "resolved")
    assert (gap.severity, gap.time.timestamp()) == ("warning", start)
    assert (ended.id, ended.time.timestamp()) == (gap.id, start + 3 * HOUR)
    assert "no edges for 3h" in gap.summary


def test_it_can_be_turned_off():
    driven = steady(alerts__detectors=["burst"])
    driven.wait(HOUR, beat=4)
    assert driven.alerts() == []


def test_a_reset_resolves_it():
    driven = steady()
    driven.wait(PROMISED, beat=3)
    driven.apply(journal.Reset(graph="default"))
    assert [a.id for a in silences(driven, "resolved")] == [a.id for a in silences(driven)] != []
