"""Telling that a topic is not the one that the stored state refers to, and what to do then."""

from graphtide.consumers.service.transactions.state_topic import Setup
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log

KEEP_OR_FORGET = (
    "`graphtide reset --keep-graphs` goes on with the topic as it is now, and `graphtide reset` "
    "forgets the stored graphs"
)


def is_same_topic(log: Log, topic: str, topic_id: str) -> bool:
    return log.topic_id(topic) == topic_id and bool(log.partitions(topic))


def require_same_input(log: Log, setup: Setup) -> None:
    """Offsets alone do not tell: a new topic may already have grown past them."""
    if log.topic_id(setup.input_topic) != setup.input_id:
        raise GraphtideError(
            f"the topic {setup.input_topic} has been deleted or created again; {KEEP_OR_FORGET}"
        )
