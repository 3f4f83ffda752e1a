"""What was published before this process started, so that a restart does not blank the page."""

from contextlib import closing, suppress

from graphtide.consumers.tracking.events import Event, GraphReleased
from graphtide.stream.client.following import parse
from graphtide.stream.log import Log, OutOfRangeError, Topics, UnavailableError, scan
from graphtide.stream.records import Alert, Snapshot

_RECENT_OFFSETS = 500


def recent_output(log: Log) -> list[Event]:
    """The latest alerts and snapshots. Each graph counts as another worker's until it moves."""
    topics = Topics(log.settings)
    found: list[Alert | Snapshot] = []
    models: dict[str, type[Alert | Snapshot]] = {topics.snapshots: Snapshot, topics.alerts: Alert}
    for topic, model in models.items():
        with suppress(OutOfRangeError, UnavailableError), closing(log.reader(topic)) as reader:
            starts = log.starts(topic)
            for partition, end in log.ends(topic).items():
                first = max(starts[partition], end - _RECENT_OFFSETS)
                found += filter(
                    None, (parse(r, model) for r in scan(reader, partition, first, end))
                )
    return [*found, *map(GraphReleased, {record.graph for record in found})]
