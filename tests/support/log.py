"""Small helpers for tests that use a log."""

import json
from contextlib import closing

from graphtide.consumers.service.transactions.hanging import has_scores_topic, written_topics
from graphtide.stream.log import Message, Subscription, Topics
from tests.support.programs import eventually


def write(log, topic, values, partition=0):
    with closing(log.writer()) as writer:
        for value in values:
            writer.send(Message(topic, value, partition=partition))
        writer.flush()


def read_all(log, topic):
    """Every record that is committed just now."""
    records = []
    with Subscription(log, topic, from_start=True) as subscription:
        while not subscription.caught_up():
            records += subscription.poll(0.05)
    return records


def is_drained(log):
    """Whether both stages have committed all that there is."""
    topics = Topics(log.settings)
    return log.partitions(topics.journal) and all(
        {partition: at.offset for partition, at in log.group_offsets(group, topic).items()}
        == log.ends(topic, stable=False)
        for group, topic in (
            (topics.ingest_group, topics.edges),
            (topics.tracker_group, topics.journal),
        )
    )


def is_stable(log):
    """Whether all that is committed can be read. A dead worker's open transaction hides it."""
    topics = written_topics(Topics(log.settings), has_scores_topic(log))
    return all(log.ends(topic, stable=False) == log.ends(topic) for topic in topics)


def published(log, name, count=1):
    topic = getattr(Topics(log.settings), name)
    records = eventually(lambda: len(found := read_all(log, topic)) >= count and found)
    return [json.loads(record.value) for record in records]
