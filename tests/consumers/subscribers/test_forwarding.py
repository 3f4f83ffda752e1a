import logging
import re
import threading
import time
from contextlib import closing

import pytest

from graphtide.consumers.subscribers.endpoint import Endpoint
from graphtide.consumers.subscribers.subscriber import Selection, Subscriber
from graphtide.consumers.subscribers.webhooks import Slack, Webhook, idempotency_key
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import MemoryLog, Topics, UnavailableError
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND
from tests.support.alerts import HOSTILE, an_alert, publish
from tests.support.log import write
from tests.support.programs import free_port
from tests.support.receiver import SECRET

TOPIC = "graphtide.alerts"
THREE = [an_alert(id=name) for name in "abc"]


class Impatient(threading.Event):
    """Notes each wait and does `meanwhile`, with no time passing."""

    def __init__(self, meanwhile=lambda stop: None):
        super().__init__()
        self.waits = []
        self._meanwhile = meanwhile

    def wait(self, seconds):
        self.waits.append(seconds)
        self._meanwhile(self)


@pytest.fixture
def log():
    log = MemoryLog()
    publish(log, *THREE)
    return log


def forward(log, url, stop=None, selection=None, kind=Webhook, **options):
    stop, options = stop or Impatient(), {"group": "g", "since": "start"} | options
    with (
        closing(Endpoint(url)) as endpoint,
        Subscriber(
            log, kind(endpoint, "https://graphs.test/a/"), selection or Selection(), stop, **options
        ) as subscriber,
    ):
        subscriber.run(until_end=True)
    return stop.waits


def ids(receiver):
    return "".join(body["id"] for body in receiver.accepted)


def committed(log):
    return log.group_offsets("g", TOPIC)[0].offset


def test_each_alert_arrives_once_as_the_record_it_is(log, receiver):
    forward(log, receiver.url)
    forward(log, receiver.url)
    assert [Alert.model_validate(body) for body in receiver.accepted] == THREE
    assert receiver.accepted[0]["url"] == "https://graphs.test/a/#graph=default&alert=a"
    assert receiver.requests[0]["Content-Type"] == "application/json"


def test_retries_back_off_keep_their_key_and_commit_nothing(log, receiver):
    receiver.answers = [200, *[503, None, 429, 500] * 3, 200, 502]
    offsets = []
    waits = forward(log, receiver.url, Impatient(lambda _: offsets.append(committed(log))))
    assert ids(receiver) == "abc"
    assert offsets == [1] * 12 + [2]
    for wait, most in zip(waits, [1, 2, 4, 8, 16, 32, *[60] * 6, 1], strict=True):
        assert most / 2 <= wait <= most
    keys = [headers["Idempotency-Key"] for headers in receiver.requests]
    assert (len(set(keys[1:14])), len(set(keys))) == (1, 3)


@pytest.mark.parametrize(
    ("asked", "least", "most"),
    [("7", 7, 7), ("999999", 600, 600), ("Fri, 01 Jan 2100 00:00:00 GMT", 600, 600), ("?", 0, 1)],
)
def test_retry_after_is_honoured_within_reason(log, receiver, asked, least, most):
    receiver.answers = [(429, {"Retry-After": asked})]
    [wait] = forward(log, receiver.url)
    assert least <= wait <= most


def test_a_stop_during_an_outage_loses_nothing(log, receiver):
    receiver.answers = [200, 503]
    forward(log, receiver.url, Impatient(lambda stop: stop.set()))
    assert (ids(receiver), committed(log)) == ("a", 1)
    forward(log, receiver.url)
    assert ids(receiver) == "abc"


def test_a_rebalance_during_an_outage_neither_loses_nor_repeats(log, receiver):
    receiver.answers = [200, 503]
    forward(log, receiver.url, Impatient(lambda _: log.join("g", TOPIC, 10).close()))
    assert (ids(receiver), committed(log)) == ("abc", 3)


def test_an_absent_broker_is_reported(log, receiver, monkeypatch, caplog):
    def refuse(topic):
        raise UnavailableError("connection refused")

    monkeypatch.setattr("graphtide.consumers.subscribers.subscriber._PROBE_SECONDS", 0)
    receiver.answers = [503]
    forward(log, receiver.url, Impatient(lambda _: monkeypatch.setattr(log, "partitions", refuse)))
    assert "waiting for Kafka: connection refused" in caplog.text
    assert ids(receiver) == "abc"


def test_a_new_group_begins_now_and_then_misses_nothing(log, receiver):
    forward(log, receiver.url, since="now")
    publish(log, an_alert(id="d"))
    forward(log, receiver.url, since="now")
    assert ids(receiver) == "d"


@pytest.mark.parametrize("status", [301, 401, 404])
def test_a_wrong_url_ends_it_even_when_skipping(log, receiver, status):
    receiver.status = status
    with pytest.raises(GraphtideError, match=f"answered {status} .*check the URL") as raised:
        forward(log, receiver.url, skip_refused=True)
    assert SECRET not in str(raised.value)
    assert committed(log) == 0


def test_a_refused_alert_is_passed_over_only_on_request(log, receiver, caplog):
    receiver.answers = [200, 400, 400]
    with pytest.raises(GraphtideError, match=r"400 Bad Request to the alert 'b'.*--skip-refused"):
        forward(log, receiver.url)
    forward(log, receiver.url, skip_refused=True)
    assert ids(receiver) == "ac"
    assert "'b' at offset 1; passing over it" in caplog.text


def test_a_foreign_record_is_passed_over_aloud(log, receiver, caplog):
    write(log, TOPIC, [b"\xff", b"{}"])
    publish(log, an_alert(id="d"))
    forward(log, receiver.url)
    assert ids(receiver) == "abcd"
    assert caplog.text.count("no alert") == 2


def test_filters_keep_an_incident_with_its_resolution(log, receiver):
    rise = [an_alert(graph="x"), an_alert(graph="x", severity="critical")]
    end = an_alert(graph="x", severity="critical", status="resolved")
    publish(log, *rise, an_alert(graph="y", severity="critical"), end)
    forward(log, receiver.url, selection=Selection(frozenset("x"), "critical"))
    assert [Alert.model_validate(body) for body in receiver.accepted] == [rise[1], end]
    assert len({idempotency_key(alert) for alert in [*rise, end, an_alert(graph="y")]}) == 4


def test_slack_gets_text_that_pages_nobody(receiver):
    log = MemoryLog()
    publish(log, an_alert(), an_alert(graph=HOSTILE, summary=HOSTILE))
    forward(log, receiver.url, kind=Slack)
    plain, hostile = receiver.accepted
    assert plain["text"].startswith("🟡 WARNING: 10.0.0.7 reached 254 targets")
    assert " years ago)\n" in plain["text"]
    assert hostile["mrkdwn"] is hostile["unfurl_links"] is False
    assert not any(mark in hostile["text"] for mark in ["<", "@channel", "\x1b"])


def fresh(id, severity="warning", **changes):
    return an_alert(id=id, severity=severity, time=int(time.time()), **changes)


def messages(receiver):
    """Such as "W:a" for a warning about the incident a."""
    found = (re.search(r"(\w)\w+: .*incident (\w+)", b["text"], re.S) for b in receiver.accepted)
    return [f"{each[1]}:{each[2]}" for each in found]


def test_slack_gets_a_burst_one_a_second_with_the_critical_first(receiver):
    log, posted = MemoryLog(), []
    publish(log, *(fresh(str(n), "critical" if n % 10 == 9 else "warning") for n in range(100)))
    stop = Impatient(lambda _: posted.append(len(receiver.requests)))
    assert forward(log, receiver.url, stop, kind=Slack) == [1] * 100
    assert posted == list(range(1, 101))
    warnings = [f"W:{n}" for n in range(100) if n % 10 != 9]
    assert messages(receiver) == [f"C:{n}" for n in range(9, 100, 10)] + warnings
    assert committed(log) == 100


def test_only_slack_is_paced_and_only_for_what_it_is_sent(log, receiver):
    publish(log, an_alert(id="d", severity="critical"))
    assert (forward(log, receiver.url), ids(receiver)) == ([], "abcd")
    critical = Selection(severity="critical")
    assert forward(log, receiver.url, selection=critical, kind=Slack, group="h") == [1]


def test_a_retry_keeps_slacks_pace(log, receiver):
    receiver.answers = [503]
    assert forward(log, receiver.url, kind=Slack) == [1] * 4


def test_an_incident_that_jumps_the_queue_stays_in_order(receiver):
    log, end = MemoryLog(), fresh("b", "critical", status="resolved")
    publish(log, fresh("a"), fresh("b"), fresh("b", "critical"), end, fresh("c", "critical"))
    forward(log, receiver.url, kind=Slack)
    assert messages(receiver) == ["W:b", "C:b", "C:c", "W:a", "R:b"]


def test_a_critical_alert_that_comes_later_is_next(log, receiver):
    later = [fresh("d", "critical")]
    stop = Impatient(lambda _: later and publish(log, later.pop()))
    forward(log, receiver.url, stop, kind=Slack)
    assert messages(receiver) == ["W:a", "C:d", "W:b", "W:c"]


@pytest.mark.parametrize("max_age", [None, 3_600 * SECOND])
@pytest.mark.parametrize(("posts", "offset"), [(1, 0), (2, 2)])
def test_a_stop_loses_none_that_were_overtaken(receiver, max_age, posts, offset):
    log = MemoryLog()
    publish(log, fresh("a"), fresh("b", "critical"), fresh("c"))
    stop = Impatient(lambda stop: len(stop.waits) == posts and stop.set())
    forward(log, receiver.url, stop, kind=Slack, max_age=max_age)
    assert committed(log) == offset
    forward(log, receiver.url, kind=Slack, max_age=max_age)
    assert messages(receiver) == ["C:b"] * (1 if offset else 2) + ["W:a", "W:c"]


def test_a_rebalance_loses_none_that_were_overtaken(log, receiver):
    publish(log, fresh("d", "critical"))
    stop = Impatient(lambda stop: len(stop.waits) == 2 and log.join("g", TOPIC, 10).close())
    forward(log, receiver.url, stop, kind=Slack)
    assert (messages(receiver), committed(log)) == (["C:d", "W:a", "C:d", "W:b", "W:c"], 4)


@pytest.mark.kafka
def test_a_critical_alert_overtakes_a_queue_on_kafka(kafka_log, receiver):
    publish(kafka_log, *(fresh(str(n)) for n in range(20)))

    def meanwhile(stop):
        if len(receiver.accepted) == 1:
            publish(kafka_log, fresh("late", "critical"))

    group = kafka_log.settings.prefix
    forward(kafka_log, receiver.url, Impatient(meanwhile), kind=Slack, group=group)
    got = messages(receiver)
    assert got.index("C:late") < got.index("W:19")
    assert [each for each in got if each != "C:late"] == [f"W:{n}" for n in range(20)]
    assert kafka_log.group_offsets(group, Topics(kafka_log.settings).alerts)[0].offset >= 21


def test_the_url_reaches_no_log(log, receiver, caplog):
    caplog.set_level(logging.DEBUG)
    closed = f"http://user:{SECRET}@127.0.0.1:{free_port()}/{SECRET}"
    forward(log, closed, Impatient(lambda stop: stop.set()))
    receiver.answers = [None, 503]
    forward(log, receiver.url)
    assert caplog.text.count("trying again") == 3
    assert "cannot reach 127.0.0.1" in caplog.text
    assert SECRET not in caplog.text


@pytest.mark.parametrize("url", ["", "a/", "ftp://a/", "http:///", "http://a:x/", "http://a..b/"])
def test_a_malformed_url_is_named_but_not_shown(url):
    with pytest.raises(GraphtideError, match="URL is not of the form") as raised:
        Endpoint(url + SECRET)
    assert SECRET not in str(raised.value)


def test_slack_shows_labels(receiver):
    publish(log := MemoryLog(), an_alert(labels={"site": "eu", "team": "<!here>"}))
    forward(log, receiver.url, kind=Slack)
    assert "(incident a1) [site=eu, team=&lt;!here&gt;]\n" in receiver.accepted[0]["text"]
