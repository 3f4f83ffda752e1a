"""What the topics and groups are called, and how each topic is created."""

import hashlib

from graphtide.stream.log.interface import Log, Message
from graphtide.stream.settings.kafka import KafkaSettings

# With its key and framing, a value of this size fits Kafka's default limit of 1 MiB.
MAX_VALUE_BYTES = 1_000_000

# graphtide trims these itself. Kafka frees disk by whole segments, so they are kept small.
_UNTIL_TRIMMED = {
    "cleanup.policy": "delete",
    "retention.ms": "-1",
    "retention.bytes": "-1",
    "segment.bytes": str(64 << 20),
}
_LATEST_BY_KEY = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20)}


class Topics:
    """
    >>> Topics(KafkaSettings(prefix="fraud")).alerts
    'fraud.alerts'
    """

    def __init__(self, settings: KafkaSettings) -> None:
        prefix = settings.prefix
        self.edges = settings.input_topic or f"{prefix}.edges"
        self.alerts = f"{prefix}.alerts"
        self.snapshots = f"{prefix}.snapshots"
        self.scores = f"{prefix}.scores"  # only once some graph publishes them
        self.rejected = f"{prefix}.rejected"
        self.journal = f"{prefix}.journal"
        self.checkpoints = f"{prefix}.checkpoints"
        self.state = f"{prefix}.state"
        self.kept = f"{prefix}.kept"  # only from `reset --reread` to the next start
        self.ingest_group = f"{prefix}.ingest"
        self.tracker_group = f"{prefix}.tracker"


def rejection_message(topics: Topics, value: bytes) -> Message:
    """A compacted topic needs a key, and would keep only one of the rejections that shared it."""
    return Message(topics.rejected, value, hashlib.sha256(value).hexdigest()[:32].encode())


def required_config(topics: Topics, topic: str) -> dict[str, str]:
    if topic in (topics.journal, topics.checkpoints, topics.kept):
        return _UNTIL_TRIMMED
    return _LATEST_BY_KEY if topic == topics.state else {}


def ensure_topic(log: Log, topic: str) -> int:
    """Creates one of our topics unless it exists, and returns how many partitions it has."""
    if existing := log.partitions(topic):
        return existing
    topics = Topics(log.settings)
    partitions = {
        topics.edges: log.settings.input_partitions,
        topics.journal: log.settings.journal_partitions,
        topics.checkpoints: log.settings.journal_partitions,
        topics.state: 2,
    }
    log.create_topic(topic, partitions.get(topic, 1), required_config(topics, topic))
    return log.partitions(topic)
