"""Incidents as Alertmanager's alerts, through its API v2.

Alertmanager knows an alert by its labels alone, keeps it only in memory, and ends it unless it is
sent again. So this sink remembers what is firing, sends that every minute, and ends the old set of
labels whenever an incident's severity, kind or node changes. An incident that is over before
Alertmanager has had time to notify is left firing until then.
"""

import json
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Any

from graphtide.consumers.subscribers.endpoint import Endpoint
from graphtide.consumers.subscribers.grouping_delay import notified_by
from graphtide.consumers.subscribers.sink import Sink
from graphtide.consumers.subscribers.wording import dated_summary, link_to, without_details
from graphtide.stream.escaping import for_slack
from graphtide.stream.records import OWN_LABELS, Alert

RESEND_SECONDS = 60
LEASE_SECONDS = 900  # outlasts a restart of the forwarder, whatever `resolve_timeout` is

_API = "/api/v2"
_ALERTS_PER_REQUEST = 200
_CLOCK_SKEW_SECONDS = 30
_CATCH_UP_SECONDS = 10


class Alertmanager(Sink):
    def __init__(
        self, endpoint: Endpoint, dashboard: str, clock: Callable[[], float] = time.time
    ) -> None:
        self._api = endpoint.url.path.rstrip("/").removesuffix(f"{_API}/alerts") + _API
        endpoint.url = endpoint.url.copy_with(path=f"{self._api}/alerts")
        self._endpoint = endpoint
        self._dashboard = dashboard
        self._clock = clock
        self._firing: dict[tuple[str, str], Alert] = {}
        self._next_resend = 0.0

    def deliver(self, alert: Alert) -> None:
        before = self._firing.get((alert.graph, alert.id))
        if alert.status == "resolved":
            changes = self._resolved(before or alert, dated_summary(alert, self._clock()))
        elif before and _labels(before) != _labels(alert):
            changes = [
                self._ended(before, dated_summary(before, self._clock())),
                self._leased(alert),
            ]
        else:
            changes = [self._leased(alert)]
        self._endpoint.post(json.dumps(changes))
        self._remember(alert)

    def recall(self, delivered: Iterable[Alert]) -> None:
        self._firing.clear()
        for alert in delivered:
            self._remember(alert)
        # Not at once: the records that are next to be read may resolve some of these.
        self._next_resend = self._clock() + _CATCH_UP_SECONDS

    def refresh(self) -> None:
        if self._clock() < self._next_resend:
            return
        firing = [self._leased(alert) for alert in self._firing.values()]
        for start in range(0, len(firing), _ALERTS_PER_REQUEST):
            self._endpoint.post(json.dumps(firing[start : start + _ALERTS_PER_REQUEST]))
        self._next_resend = self._clock() + RESEND_SECONDS

    def _remember(self, alert: Alert) -> None:
        if alert.status == "firing":
            self._firing[alert.graph, alert.id] = without_details(alert)
        else:
            self._firing.pop((alert.graph, alert.id), None)

    def _leased(self, alert: Alert) -> dict[str, Any]:
        # By the wall clock, since event time may be years back. The earliest start is kept.
        now = self._clock()
        return self._entry(alert, dated_summary(alert, now), starts=now, ends=now + LEASE_SECONDS)

    def _resolved(self, alert: Alert, summary: str) -> list[dict[str, Any]]:
        # A lease cannot be shortened, only ended and then replaced.
        changes, now = [self._ended(alert, summary)], self._clock()
        if ends := notified_by(self._endpoint, self._api, for_slack(alert.id), now):
            changes.append(self._entry(alert, summary, starts=min(now, ends), ends=ends))
        return changes

    def _ended(self, alert: Alert, summary: str) -> dict[str, Any]:
        # An end that Alertmanager's clock has not reached would lose to the lease.
        past = self._clock() - _CLOCK_SKEW_SECONDS
        return self._entry(alert, summary, starts=past, ends=past)

    def _entry(self, alert: Alert, summary: str, starts: float, ends: float) -> dict[str, Any]:
        return {
            "labels": _labels(alert),
            # Alertmanager's templates hand text on to Slack and the like just as it is.
            "annotations": {"summary": for_slack(summary), "event_time": alert.time.isoformat()},
            "startsAt": datetime.fromtimestamp(starts, UTC).isoformat(timespec="milliseconds"),
            "endsAt": datetime.fromtimestamp(ends, UTC).isoformat(timespec="milliseconds"),
            "generatorURL": link_to(alert, self._dashboard),
        }


def _labels(alert: Alert) -> dict[str, str]:
    """The user's are not escaped: they come from the settings, and routes must match them."""
    fields = dict(alert) | {"alertname": "GraphtideIncident", "incident": alert.id}
    ours = {name: for_slack(fields[name]) for name in OWN_LABELS if fields[name]}
    return {name: value for name, value in alert.labels.items() if name not in OWN_LABELS} | ours
