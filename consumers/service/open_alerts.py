"""Ends the incidents that the alerts topic shows as firing, once no tracker is left to do so."""

import logging
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime

from pydantic import ValidationError

from graphtide.consumers.service.stored import settled_ends
from graphtide.consumers.service.transactions.output_messages import output_message
from graphtide.consumers.tracking.publishing import Alerts
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Topics, scan
from graphtide.stream.records import Alert

logger = logging.getLogger(__name__)


def resolve_open_alerts(log: Log, why: str, patience: float) -> int:
    """How many there were. Each is dated like its graph's newest alert, so time never goes back."""
    topics = Topics(log.settings)
    if not log.partitions(topics.alerts):
        return 0
    firing: dict[str, dict[str, Alert]] = {}  # by graph and id
    newest: dict[str, datetime] = {}
    for alert in _published(log, topics.alerts, patience):
        newest[alert.graph] = max(alert.time, newest.get(alert.graph, alert.time))
        incidents = firing.setdefault(alert.graph, {})
        incidents[alert.id] = alert.model_copy(update={"evidence": {}})
        if alert.status == "resolved":
            del incidents[alert.id]
    with closing(log.writer()) as writer:
        for graph, incidents in firing.items():
            alerts = Alerts(graph)
            firing_now = [alert.model_dump() for alert in incidents.values()]
            alerts.restore({"firing": firing_now, "attempt": 0})
            for ending in alerts.abandon(newest[graph], why):
                writer.send(output_message(topics, ending))
        writer.flush()
    return sum(map(len, firing.values()))


def _published(log: Log, topic: str, patience: float) -> Iterator[Alert]:
    # A killed worker's transaction hides all that follows it, until the broker aborts it.
    try:
        settled_ends(log, topic, patience)
    except GraphtideError:
        logger.warning("A transaction is open in %s; alerts behind it stay firing", topic)
    ends = log.ends(topic)
    with closing(log.reader(topic)) as reader:
        for partition, start in log.starts(topic).items():
            for record in scan(reader, partition, start, ends[partition]):
                try:
                    yield Alert.model_validate_json(record.value or b"")
                except ValidationError:  # someone else's record
                    continue
