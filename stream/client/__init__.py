"""Send edges to graphtide, and follow what it publishes. These load no numerical library."""

from graphtide.stream.client.following import (
    follow_alerts,
    follow_score_batches,
    follow_scores,
    follow_snapshots,
)
from graphtide.stream.client.producer import Producer
from graphtide.stream.errors import GraphtideError
from graphtide.stream.inputs import Edge
from graphtide.stream.records import Alert, Snapshot
from graphtide.stream.settings.kafka import KafkaSettings

__all__ = [
    "Alert",
    "Edge",
    "GraphtideError",
    "KafkaSettings",
    "Producer",
    "Snapshot",
    "follow_alerts",
    "follow_score_batches",
    "follow_scores",
    "follow_snapshots",
]
