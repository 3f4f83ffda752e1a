"""`--max-age`. Each call of `forward` is another run of the forwarder."""

import threading
import time
from datetime import UTC, datetime

import pytest

from graphtide.consumers.subscribers.noted_subscription import NOTE_LENGTH
from graphtide.consumers.subscribers.sink import Sink
from graphtide.consumers.subscribers.subscriber import Selection, Subscriber
from graphtide.consumers.subscribers.wording import dated_summary
from graphtide.stream.log import MemoryLog, Topics
from graphtide.stream.settings.base import SECOND
from tests.support.alerts import an_alert, publish

HOUR = 3_600
NOW = int(time.time())


class Collector(Sink):
    def __init__(self):
        self.got, self.recalled = [], []

    def deliver(self, alert):
        self.got.append(f"{alert.id} {alert.severity if alert.status == 'firing' else 'resolved'}")

    def recall(self, delivered):
        self.recalled = [alert.id for alert in delivered]


def forward(log, hours_on=0, max_age=HOUR * SECOND, sink=None, since="start", group="g"):
    sink = sink or Collector()
    options = {"group": group, "since": since, "max_age": max_age}
    options["clock"] = lambda: NOW + hours_on * HOUR
    with Subscriber(log, sink, Selection(), threading.Event(), **options) as subscriber:
        subscriber.run(until_end=True)
    return sink


def fires(id, hours=0, **changes):
    return an_alert(id=id, time=NOW + hours * HOUR, **changes)


def rises(id, hours=0):
    return fires(id, hours, severity="critical")


def ends(id, hours=0):
    return fires(id, hours, status="resolved")


@pytest.mark.parametrize("group", ["g", None])
def test_old_incidents_are_passed_over_whole_and_counted(group, caplog):
    log = MemoryLog()
    publish(
        log, fires("a", -9), rises("a", -8), fires("b", -2), fires("c"), ends("a", -7), ends("b")
    )
    assert forward(log, group=group).got == ["c warning"]
    assert caplog.messages == ["Passed over 2 incidents older than 1h (--max-age) so far"]


def test_each_incident_keeps_its_delivery_state_through_restarts(log):
    publish(log, fires("old", -2), fires("new"))
    assert forward(log).got == ["new warning"]
    publish(log, rises("old", 2), rises("new", 1))
    second = forward(log, hours_on=5)
    assert (second.recalled, second.got) == (["new"], ["new critical"])
    publish(log, ends("old", 9), ends("new", 2))
    assert forward(log, hours_on=9).got == ["new resolved"]


def test_an_incident_that_was_passed_over_pages_if_it_turns_critical_now():
    log = MemoryLog()
    publish(log, fires("a", -2), rises("a", 0))
    assert forward(log).got == ["a critical"]
    publish(log, ends("a", 1))
    assert forward(log, hours_on=5).got == ["a resolved"]


def test_an_incident_that_may_have_paged_before_a_crash_is_seen_through():
    class Crashing(Sink):
        def deliver(self, alert):
            raise SystemExit

    log = MemoryLog()
    publish(log, fires("a"))
    with pytest.raises(SystemExit):
        forward(log, sink=Crashing())
    publish(log, ends("a"))
    assert forward(log, hours_on=5).got == ["a warning", "a resolved"]


def test_what_was_delivered_before_the_limit_was_set_is_resolved():
    log = MemoryLog()
    publish(log, fires("a", -9))
    forward(log, max_age=None)
    publish(log, ends("a", -8), fires("b", -8), ends("b", -7))
    assert forward(log).got == ["a resolved"]


def test_a_reread_posts_nothing_old_again():
    log = MemoryLog()
    story = [fires("over"), ends("over"), fires("open"), rises("open")]
    publish(log, *story)
    assert len(forward(log).got) == 4
    publish(log, *story, ends("open"))
    assert forward(log, hours_on=5).got == ["open resolved"]


def test_of_incidents_from_before_since_now_only_the_new_are_kept_alive():
    log = MemoryLog()
    publish(log, fires("old", -9), fires("new"), fires("over"), ends("over"))
    assert forward(log, since="now").recalled == ["new"]
    publish(log, ends("old", -8), ends("new"))
    second = forward(log, hours_on=5, since="now")
    assert (second.recalled, second.got) == (["new"], ["new resolved"])


@pytest.mark.parametrize("hours", [-9, 0])
def test_more_open_incidents_than_a_commit_holds_lose_no_resolution(hours):
    log = MemoryLog()
    publish(log, *(fires(str(number), hours) for number in range(520)), fires("last"))
    forward(log)
    assert len(log.group_offsets("g", Topics(log.settings).alerts)[0].metadata) <= NOTE_LENGTH
    publish(log, ends("last"))
    assert forward(log, hours_on=5).got == ["last resolved"]


def test_a_silence_is_as_old_as_its_discovery():
    def silence(id, found):
        return fires(id, -8, kind="silence", node=None, evidence={"detected_at": found})

    log = MemoryLog()
    news = silence("news", datetime.fromtimestamp(NOW, UTC).strftime("%FT%TZ"))
    publish(log, news, silence("old", "1998-06-01T08:00:00Z"), silence("odd", 7))
    assert forward(log).got == ["news warning"]
    assert dated_summary(news, NOW) == news.summary
    assert dated_summary(news, NOW + 3 * HOUR) == f"{news.summary} (3 hours ago)"
