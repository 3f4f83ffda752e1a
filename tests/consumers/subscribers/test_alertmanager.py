"""Against a real Alertmanager."""

import threading
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime

import httpx
import pytest

from graphtide.consumers.subscribers.alertmanager import RESEND_SECONDS, Alertmanager
from graphtide.consumers.subscribers.endpoint import Endpoint
from graphtide.consumers.subscribers.subscriber import Selection, Subscriber
from graphtide.stream.log import MemoryLog
from tests.support.alerts import HOSTILE, an_alert, publish
from tests.support.programs import eventually, free_port, require_program, running

CONFIGURATION = """
global: {resolve_timeout: 1s}
route:
  {receiver: hook, group_by: [graph], group_wait: %s, group_interval: 1s,
   routes: [{matchers: ['team="R&D"'], receiver: research}]}
receivers:
- {name: hook, webhook_configs: &to [{url: "%s"}]}
- {name: research, webhook_configs: *to}
"""
NOTIFIED_SECONDS = 5  # after which, under that configuration, an incident may end at once


@pytest.fixture
def url():
    return f"http://127.0.0.1:{free_port()}"


@pytest.fixture
def alertmanager(tmp_path, receiver, url):
    program = require_program("prometheus-alertmanager", "alertmanager")
    command = [
        program,
        f"--config.file={tmp_path / 'alertmanager.yml'}",
        f"--storage.path={tmp_path}",
        f"--web.listen-address={url.removeprefix('http://')}",
        "--cluster.listen-address=",
    ]

    @contextmanager
    def start(group_wait="0s"):
        (tmp_path / "alertmanager.yml").write_text(CONFIGURATION % (group_wait, receiver.url))
        with running(command, tmp_path / "alertmanager.log"):
            eventually(lambda: httpx.get(f"{url}/-/ready").is_success, ignoring=httpx.HTTPError)
            yield

    return start


class Clock:
    ahead = 0

    def __call__(self):
        return time.time() + self.ahead


def firing(url, *labels):
    alerts = httpx.get(f"{url}/api/v2/alerts").json()
    return sorted(tuple(alert["labels"].get(name) for name in labels) for alert in alerts)


def forward(log, url, ahead=0):
    """One run of the forwarder, whose sink it returns."""
    clock = Clock()
    clock.ahead = ahead
    sink = Alertmanager(Endpoint(url), "https://graphs.test", clock)
    with Subscriber(log, sink, Selection(), threading.Event(), group="g", since="start") as running:
        running.run(until_end=True)
    return sink, clock


def test_an_old_incident_pages_now_and_then_resolves(alertmanager, url, receiver):
    with alertmanager(), closing(Endpoint(url)) as endpoint:
        sink = Alertmanager(endpoint, "https://graphs.test", clock := Clock())
        sink.deliver(an_alert(node=HOSTILE, summary=HOSTILE))
        [page] = eventually(lambda: receiver.accepted)[0]["alerts"]
        [held] = httpx.get(f"{url}/api/v2/alerts").json()
        starts, ends = (datetime.fromisoformat(held[end]) for end in ("startsAt", "endsAt"))
        assert starts <= datetime.now(UTC) < ends
        assert (ends - starts).total_seconds() > 5 * RESEND_SECONDS
        assert page["status"] == "firing"
        assert page["generatorURL"] == "https://graphs.test/#graph=default&alert=a1"
        assert page["annotations"]["event_time"].startswith("1998-06-01T08:00")
        assert page["annotations"]["summary"].endswith(" years ago)")
        assert "<" not in page["annotations"]["summary"] + page["labels"]["node"]

        clock.ahead = NOTIFIED_SECONDS
        sink.deliver(an_alert(status="resolved"))
        eventually(lambda: receiver.accepted[-1]["status"] == "resolved")


@pytest.mark.parametrize("skew", [-20, 20])
def test_a_change_of_labels_leaves_nothing_stale(alertmanager, url, skew):
    with alertmanager(), closing(Endpoint(f"{url}/api/v2/alerts")) as endpoint:
        clock = Clock()
        clock.ahead = skew
        sink = Alertmanager(endpoint, "https://graphs.test", clock)
        sink.deliver(an_alert())
        sink.deliver(an_alert(id="a2", node=None, side=None))
        sink.deliver(an_alert(severity="critical", node="victim", kind="fan_in"))
        assert firing(url, "incident", "severity", "node") == [
            ("a1", "critical", "victim"),
            ("a2", "warning", None),
        ]
        clock.ahead += NOTIFIED_SECONDS
        sink.deliver(an_alert(status="resolved", severity="critical", node="another"))
        assert firing(url, "incident") == [("a2",)]


def test_incidents_that_are_over_within_group_wait_notify_and_then_end(alertmanager, url, receiver):
    def told(status):
        alerts = [alert for body in receiver.accepted for alert in body["alerts"]]
        return {alert["labels"]["incident"] for alert in alerts if alert["status"] == status}

    log = MemoryLog()
    with alertmanager(group_wait="2s"):
        publish(log, an_alert(id="a"), an_alert(id="a", status="resolved"), an_alert(id=HOSTILE))
        forward(log, url)
        publish(log, an_alert(id=HOSTILE, status="resolved"))  # after a restart of the forwarder
        forward(log, url)
        eventually(lambda: len(told("firing")) == 2, seconds=30)
        # This joins a group that has been notified, and so waits for group_interval.
        publish(log, an_alert(id="c"), an_alert(id="c", status="resolved"))
        forward(log, url, ahead=-20)
        eventually(lambda: len(told("resolved")) == 3, seconds=30)
        assert told("firing") == told("resolved")
        assert firing(url) == []


def test_defaults_are_assumed_of_an_alertmanager_that_only_takes_alerts(receiver):
    with closing(Endpoint(receiver.url)) as endpoint:
        sink = Alertmanager(endpoint, "https://graphs.test", lambda: 1_000)
        sink.deliver(an_alert())
        sink.deliver(an_alert(status="resolved"))
    assert datetime.fromisoformat(receiver.accepted[-1][-1]["endsAt"]).timestamp() > 1_300


def test_restarts_of_either_side_lose_no_incident(alertmanager, url):
    log = MemoryLog()
    with alertmanager():
        publish(log, an_alert(id="ends"), an_alert(id="lasts"), an_alert(id="rises"))
        forward(log, url)
        publish(
            log,
            an_alert(id="ends", status="resolved", node="another"),
            an_alert(id="rises", severity="critical"),
        )
        sink, clock = forward(log, url, NOTIFIED_SECONDS)
        expected = [("lasts", "warning"), ("rises", "critical")]
        assert firing(url, "incident", "severity") == expected
    with alertmanager():
        sink.refresh()
        assert firing(url) == []
        clock.ahead += RESEND_SECONDS
        sink.refresh()
        assert firing(url, "incident", "severity") == expected


def test_an_alerts_labels_route_it_and_its_end_but_replace_none_of_ours(
    alertmanager, url, receiver
):
    labels = {"team": "R&D", "severity": "none", "node": "x"}
    with alertmanager(), closing(Endpoint(url)) as endpoint:
        sink = Alertmanager(endpoint, "https://graphs.test", clock := Clock())
        sink.deliver(an_alert(labels=labels, node=None))
        assert firing(url, "team", "severity", "node") == [("R&D", "warning", None)]
        eventually(lambda: receiver.accepted)
        clock.ahead = NOTIFIED_SECONDS
        sink.deliver(an_alert(labels=labels, status="resolved"))
        eventually(lambda: receiver.accepted[-1]["status"] == "resolved")
        assert {body["receiver"] for body in receiver.accepted} == {"research"}
