"""Brokers learn of a change to a topic one by one, and kafka-python asks any of them."""

import contextlib
import time
from typing import Any

from kafka import TopicPartition, errors
from kafka.protocol.metadata import MetadataRequest

_ANSWER_MS = 1_000
_AGREE_SECONDS = 10
_NEW_LEADER_MS = 5_000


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


def list_offsets(
    admin: Any, topic: str, partitions: list[Any], which: int, isolation: int
) -> dict[int, int]:
    """`partitions` are as just described. kafka-python would ask for their leaders again."""
    leaders = {TopicPartition(topic, p["partition_index"]): p["leader_id"] for p in partitions}
    try:
        answers = admin._manager.run(_ask_leaders, admin, leaders, which, isolation)
    except errors.NotLeaderForPartitionError:  # one is moving, and kafka-python waits for that
        asked = dict.fromkeys(leaders, which)
        answers = admin.list_partition_offsets(asked, isolation, timeout_ms=_NEW_LEADER_MS)
    return {named.partition: answers[named].offset for named in sorted(leaders)}


async def _ask_leaders(admin: Any, leaders: dict[Any, int], which: int, isolation: int) -> Any:
    answers: dict[Any, Any] = {}
    for broker in set(leaders.values()):
        asked = {named: which for named, leader in leaders.items() if leader == broker}
        request = admin._list_partition_offsets_request(asked, int(isolation))
        response = await admin._manager.send(request, node_id=broker)
        answers |= admin._list_partition_offsets_process_response(response)
    return answers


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
