"""Brokers learn of a change to a topic one by one, and kafka-python asks any of them."""

import contextlib
import time
from typing import Any

from kafka import errors
from kafka.protocol.metadata import MetadataRequest

_ANSWER_MS = 1_000
_AGREE_SECONDS = 10


def describe_topic(admin: Any, topic: str) -> Any:
    """With no partitions only if no broker that answers knows of it."""
    deadline = time.monotonic() + _AGREE_SECONDS
    while True:
        [described] = admin.describe_topics([topic])
        problem = errors.for_code(described["error_code"])
        if problem is errors.NoError:
            return described
        if problem is not errors.UnknownTopicOrPartitionError:
            raise problem(topic)
        if not admin._manager.run(_any_broker_knows, admin._manager, topic):
            return described
        if time.monotonic() > deadline:
            raise errors.KafkaTimeoutError("the brokers disagree on whether it exists")
        time.sleep(0.02)


async def _any_broker_knows(manager: Any, topic: str) -> bool:
    for broker in manager.cluster.brokers():
        request = MetadataRequest(
            topics=[MetadataRequest.MetadataRequestTopic(name=topic)],
            allow_auto_topic_creation=False,
        )
        with contextlib.suppress(errors.KafkaError):
            answer = await manager.wait_for(manager.send(request, broker.node_id), _ANSWER_MS)
            if answer.topics[0].partitions:
                return True
    return False
