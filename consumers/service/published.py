"""The incidents as the alerts topic shows them, for when no tracker's state can tell."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from datetime import datetime

from pydantic import ValidationError

from graphtide.consumers.service.stored import settled_ends
from graphtide.consumers.service.transactions.output_messages import output_message
from graphtide.consumers.tracking.publishing import ending
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Topics, scan
from graphtide.stream.records import Alert

logger = logging.getLogger(__name__)


def alerts_before(log: Log, ends: Mapping[int, int]) -> Iterator[Alert]:
    topic = Topics(log.settings).alerts
    with closing(log.reader(topic)) as reader:
        for partition, start in log.starts(topic).items():
            for record in scan(reader, partition, start, ends[partition]):
                try:
                    yield Alert.model_validate_json(record.value or b"")
                except ValidationError:  # someone else's record
                    continue


def incidents_in(
    alerts: Iterable[Alert], also: Iterable[Alert] = ()
) -> defaultdict[str, dict[str, list[Alert]]]:
    """By graph and id, the records of those that are still firing, and of those in `also`."""
    wanted = {alert.id for alert in also}
    incidents: defaultdict[str, dict[str, list[Alert]]] = defaultdict(dict)
    for alert in alerts:
        records = incidents[alert.graph].pop(alert.id, [])
        if records and records[-1].status == "resolved":  # a reread publishes it again
            records = []
        if alert.status == "firing" or alert.id in wanted:
            incidents[alert.graph][alert.id] = [*records, alert]
    return incidents


def resolve_open_alerts(log: Log, why: str, patience: float) -> int:
    """How many there were. Each is dated like its graph's newest alert, so time never goes back."""
    topics = Topics(log.settings)
    if not log.partitions(topics.alerts):
        return 0
    try:  # a killed worker's transaction hides all that follows it, until the broker aborts it
        settled_ends(log, topics.alerts, patience)
    except GraphtideError:
        logger.warning("A transaction is open in %s; alerts behind it stay firing", topics.alerts)
    newest: dict[str, datetime] = {}

    def dated(alert: Alert) -> Alert:
        newest[alert.graph] = max(alert.time, newest.get(alert.graph, alert.time))
        return alert.model_copy(update={"evidence": {}})

    incidents = incidents_in(map(dated, alerts_before(log, log.ends(topics.alerts))))
    firing = [records[-1] for own in incidents.values() for records in own.values()]
    with closing(log.writer()) as writer:
        for alert in firing:
            writer.send(output_message(topics, ending(alert, newest[alert.graph], why)))
        writer.flush()
    return len(firing)
