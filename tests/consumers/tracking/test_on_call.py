"""Muting, acknowledging and marking as expected, with a restart after each."""

from functools import cache

import pytest

from graphtide.consumers.tracking.events import StepClosed
from graphtide.consumers.web.dashboard.views import health
from graphtide.consumers.web.dashboard.vitals import Vitals
from graphtide.stream import journal
from graphtide.stream.checkpoints.format import dump, load
from graphtide.stream.settings.base import SECOND
from tests.support.tracking import NOW, Driven

HOUR = 3_600


class Office(Driven):
    """Ten machines that call their servers, live, after some history."""

    def __init__(self):
        super().__init__(alerts__warm_up="30m", graph__idle_after="1m")

    def ordinary(self, time):
        return [(f"10.0.0.{pc}", f"server-{pc % 3}", time) for pc in range(10) for _ in range(3)]

    def minutes(self, count, *extra):
        """`extra` pairs come in the first."""
        for minute in range(count):
            self.send(
                *self.ordinary(self.wall), *[(*pair, self.wall) for pair in extra if not minute]
            )
            self.wait(60, beat=20)

    def scan(self, source, targets=254, minutes=3):
        """The alerts that it raises."""
        before = len(self.alerts())
        self.minutes(minutes, *[(source, f"host-{self.wall}-{n}") for n in range(targets)])
        return self.alerts()[before:]

    def act(self, entry, **fields):
        signature = journal.Signature(at=self.wall * SECOND, by="ines")
        self.apply(entry(**{"graph": "default", "signature": signature} | fields))
        self.restart()

    def mute(self, pattern, seconds):
        self.act(journal.Mute, pattern=pattern, until=seconds and (self.wall + seconds) * SECOND)

    def expect(self, alert, **fields):
        self.act(journal.Mark, incident=alert.id, label="expected", **fields)

    @property
    def book(self):
        return self.tracker.graph("default").incident_history

    def excused(self):
        return {(span["reason"], span["subject"]) for span in self.book.view()["steps"]["excused"]}


@cache
def warm():
    office = Office()
    office.send(*[edge for ago in range(45, 0, -1) for edge in office.ordinary(NOW - 60 * ago)])
    office.minutes(2)
    return dump(office.tracker.state()), office.wall, office.positions


@pytest.fixture
def office():
    office = Office()
    state, office.wall, positions = warm()
    office.positions = dict(positions)
    office.tracker.restore(load(state))
    return office


def test_an_incident_keeps_its_records_and_its_acknowledgement_and_no_record_is_added(office):
    [alert] = office.scan("10.0.0.7")
    office.act(journal.Mark, incident=alert.id, label="acknowledged")
    office.act(journal.Mark, incident="unknown", label="acknowledged")
    assert office.alerts() + office.alerts("resolved") == [alert]
    office.minutes(25)
    incident = office.book.incidents.by_id[alert.id]
    assert incident.records() == [alert, *office.alerts("resolved")]
    assert incident.row()["acknowledged"]["by"] == "ines"
    assert len(office.book.view()["steps"]["time"]) > 70


@pytest.mark.parametrize("pattern", ["10.0.0.7", "10.0.0.[67]", "10.0.0.6/31", "*"])
def test_a_mute_holds_until_its_time_and_says_so(office, pattern):
    office.mute(pattern, 600)
    assert office.scan("10.0.0.7") == []
    assert office.excused() >= {("muted", "" if pattern == "*" else "10.0.0.7")}
    assert len(office.scan("10.0.0.1", minutes=14)) == (pattern != "*")
    assert not office.tracker.graph("default").engine.mutes.by_pattern
    assert [alert.node for alert in office.scan("10.0.0.7")] == ["10.0.0.7"]


def test_a_mute_resolves_its_incidents_and_can_be_ended(office):
    [first], [second] = office.scan("10.0.0.7"), office.scan("10.0.0.1")
    office.mute("10.0.0.7", HOUR)
    [resolved] = office.alerts("resolved")
    assert (resolved.id, resolved.summary[:11]) == (first.id, "Muted until")
    office.mute("10.0.0.7", None)
    [again] = office.scan("10.0.0.7")
    assert again.id not in (first.id, second.id)


@pytest.mark.parametrize(("pattern", "is_resolved"), [("host-*", True), ("host-*-1?", False)])
def test_a_mute_of_all_that_a_scan_reached_resolves_it(office, pattern, is_resolved):
    [alert] = office.scan("10.9.9.9")
    office.mute(pattern, HOUR)
    ending = office.book.incidents.by_id[alert.id].row()["ending"]
    assert (ending or "").startswith("Muted until 20") == is_resolved
    assert len(office.alerts("resolved")) == is_resolved


def test_an_incident_that_grows_shows_its_peak_since_that_is_what_would_be_expected(office):
    [alert] = office.scan("10.0.0.7")
    assert office.book.incidents.by_id[alert.id].row()["peak"] is None
    assert office.scan("10.0.0.7", 2_000) == office.scan("10.0.0.7", 500) == []
    office.expect(alert)
    peak = office.book.incidents.by_id[alert.id].row()["peak"]
    assert peak["summary"].startswith("10.0.0.7 reached 2,001 targets")
    assert peak["score"] == office.alerts("resolved")[0].score > alert.score


def test_muting_most_senders_is_neither_a_drop_nor_a_flood_at_their_target(office):
    office.mute("10.0.0.0/29", HOUR)
    office.mute("10.9.0.0/16", HOUR)
    office.minutes(20, *[(f"10.9.0.{n}", "server-0") for n in range(250)])
    assert office.alerts() == []


@pytest.mark.parametrize("is_over", [False, True])
def test_what_is_expected_raises_no_alert_again_unless_it_is_much_larger(office, is_over):
    [alert] = office.scan("10.0.0.7", minutes=25 if is_over else 3)
    office.expect(alert)
    [resolved] = office.alerts("resolved")
    assert resolved.summary.startswith("Marked as expected") != is_over
    assert office.scan("10.0.0.7", minutes=25) == office.scan("10.0.0.7", 300, minutes=25) == []
    assert office.excused() == {("expected", "10.0.0.7")}
    assert [other.node for other in office.scan("10.0.0.1")] == ["10.0.0.1"]
    [larger] = office.scan("10.0.0.7", 5_000)
    assert (larger.node, larger.severity, larger.id != alert.id) == ("10.0.0.7", "critical", True)


def test_an_expectation_can_be_withdrawn(office):
    [alert] = office.scan("10.0.0.7")
    office.expect(alert)
    office.expect(alert, signature=None)
    [again] = office.scan("10.0.0.7")
    assert again.id != alert.id
    assert office.book.incidents.by_id[alert.id].row()["expected"] is None


def test_an_expected_flood_hides_no_other_senders_flood_of_its_target(office):
    office.minutes(3, *[("10.0.0.7", "server-1")] * 3_000)
    office.expect(*office.alerts())
    office.minutes(2, *[("10.0.0.7", "server-1")] * 3_000)
    office.minutes(3, *[("10.0.0.4", "server-1")] * 3_000)
    pages = [alert.node for alert in office.alerts() if alert.severity == "critical"]
    assert pages == ["10.0.0.7", "10.0.0.4"]


def test_a_silence_is_muted_with_its_graph_and_fires_anew_if_it_outlasts_the_mute(office):
    office.wait(600, beat=20)
    [silence] = office.alerts()
    office.mute("*", 900)
    assert [alert.id for alert in office.alerts("resolved")] == [silence.id]
    office.wait(880, beat=20)
    assert office.alerts() == [silence]
    office.wait(60, beat=20)
    assert [(alert.kind, alert.id == silence.id) for alert in office.alerts()[1:]] == [
        ("silence", False)
    ]


def test_a_graph_that_is_muted_shows_as_silent_until_its_edges_are_back(office):
    def shown():
        vitals = Vitals(lambda: office.wall)
        return health(office.tracker.graph("default"), office.tracker.wall, vitals)

    office.mute("*", HOUR)
    assert shown() == "live"
    office.wait(600, beat=20)
    office.restart()
    assert (shown(), office.alerts()) == ("silent", [])
    office.minutes(1)
    assert shown() == "live"


def test_an_expected_silence_stays_quiet_but_not_for_ever(office):
    office.wait(600, beat=20)
    [silence] = office.alerts()
    office.expect(silence)
    office.wait(12 * HOUR, beat=30)
    assert (office.alerts(), len(office.alerts("resolved"))) == ([silence], 1)
    office.wait(13 * HOUR, beat=30)
    assert [alert.kind for alert in office.alerts()] == ["silence"] * 2


def test_a_routine_says_why_it_raised_no_alert():
    driven = Driven(
        graph__step="1h", alerts__warm_up="1d", alerts__detectors=["fan"], snapshots__every="1w"
    )
    for hour in range(-5 * 24 + 2, 0):
        time = NOW + hour * HOUR
        backup = [("backup", f"host-{hour}-{n}", time) for n in range(200)]
        is_night = hour % 24 == 3 and hour > -4 * 24
        driven.send(*[(f"pc-{n}", "server", time) for n in range(10)], *backup * is_night)
    excuses = {excuse[:2] for step in driven.of(StepClosed) for excuse in step.suppressed}
    assert (len(driven.alerts()), excuses) == (2, {("routine", "backup")})
