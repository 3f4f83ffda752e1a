"""One request for each alert: the record with a link, or a message in Slack's format."""

import hashlib
import json
import time

from pydantic_core import to_json

from graphtide.consumers.subscribers.endpoint import Endpoint
from graphtide.consumers.subscribers.sink import Sink
from graphtide.consumers.subscribers.wording import (
    alert_state,
    dated_summary,
    link_to,
    listed_labels,
)
from graphtide.stream.escaping import for_slack
from graphtide.stream.records import Alert

_MARKS = {"warning": "🟡", "critical": "🔴", "resolved": "🟢"}


class Webhook(Sink):
    def __init__(self, endpoint: Endpoint, dashboard: str) -> None:
        self._endpoint = endpoint
        self._dashboard = dashboard

    def deliver(self, alert: Alert) -> None:
        self._endpoint.post(self._body(alert), {"Idempotency-Key": idempotency_key(alert)})

    def _body(self, alert: Alert) -> str:
        return to_json(alert.model_dump() | {"url": link_to(alert, self._dashboard)}).decode()


class Slack(Webhook):
    pause = 1  # Slack allows a message a second, and may drop those of a burst

    def _body(self, alert: Alert) -> str:
        state = alert_state(alert)
        lines = [
            f"{_MARKS[state]} {state.upper()}: {dated_summary(alert, time.time())}",
            f"{alert.kind} in graph {alert.graph} at {alert.time:%Y-%m-%d %H:%M:%S} UTC "
            f"(incident {alert.id}){listed_labels(alert)}",
            link_to(alert, self._dashboard),
        ]
        text = "\n".join(map(for_slack, lines))
        # A node may be a URL, which Slack must not fetch for a preview.
        return json.dumps(
            {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
        )


def idempotency_key(alert: Alert) -> str:
    """The same for each delivery of one change to one incident, and for no other."""
    change = json.dumps([alert.graph, alert.id, alert.status, alert.severity])
    return hashlib.sha256(change.encode()).hexdigest()[:32]
