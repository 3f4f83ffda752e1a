"""Going on with the stored graphs when the input topic is no longer the one that they came from."""

from contextlib import closing

from graphtide.consumers.service.ingest.pacing import Pace
from graphtide.consumers.service.input_topic import is_same_topic
from graphtide.consumers.service.reset import await_no_workers
from graphtide.consumers.service.stored import settled_ends, stored_setup
from graphtide.consumers.service.transactions.hanging import setup_id
from graphtide.consumers.service.transactions.state_topic import (
    Setup,
    offset_message,
    read_offsets,
    setup_message,
)
from graphtide.consumers.settings.worker import WorkerSettings
from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Message, Topics, ensure_topic
from graphtide.stream.settings.base import SECOND


def adopt_input(log: Log, worker: WorkerSettings, patience: float = 0) -> dict[int, int]:
    """Gives the offsets at which ingest will start. No worker may be running."""
    topics, timeout = Topics(log.settings), worker.session_timeout / SECOND
    await_no_workers(log, patience)
    stored = stored_setup(log)
    if not is_same_topic(log, topics.journal, stored.journal_id):
        raise GraphtideError(f"no graphs can be kept: the topic {topics.journal} has been deleted")
    if log.settings.input_topic and not log.partitions(topics.edges):
        raise GraphtideError(f"the topic {topics.edges} does not exist; create it first")
    ensure_topic(log, topics.edges)
    # A killed worker's transaction could still commit offsets of the old topic, or hide the setup.
    for topic in topics.journal, topics.state:
        settled_ends(log, topic, patience)
    copies = read_offsets(log, topics.ingest_group)
    if topics.edges == stored.input_topic and is_same_topic(log, topics.edges, stored.input_id):
        read = copies | log.group_offsets(topics.ingest_group, topics.edges)
        first = _after_a_cut(log, stored, {p: committed.offset for p, committed in read.items()})
    else:
        first = (log.ends if worker.start_at == "latest" else log.starts)(topics.edges)
    # 1. The group's offsets go. If this is cut short, their copies still stand in for them.
    log.delete_group(topics.ingest_group)
    # 2. The trackers are told, and the copies and the setup change, all or nothing.
    with closing(log.transactions(setup_id(log), timeout)) as transaction:
        changes = {
            "input_topic": topics.edges,
            "input_id": log.topic_id(topics.edges),
            "first_offsets": first,
            "new_input_at": log.ends(topics.journal, stable=False),
        }
        [entry] = journal.encode(journal.NewInput())
        transaction.begin()
        for partition in range(stored.journal_partitions):
            transaction.send(Message(topics.journal, entry, partition=partition))
        for partition in sorted(first.keys() | copies.keys()):
            start = Pace(first.get(partition, 0)).committed()
            transaction.send(offset_message(topics, topics.ingest_group, partition, start))
        transaction.send(setup_message(topics, stored.model_copy(update=changes | {"mapping": {}})))
        transaction.commit()
    return first


def _after_a_cut(log: Log, stored: Setup, read: dict[int, int]) -> dict[int, int]:
    """In the same topic, whatever was read must not be read again."""
    ends = log.ends(stored.input_topic, stable=False)
    read = stored.first_offsets | read
    if all(read.get(partition, 0) <= end for partition, end in ends.items()):
        raise GraphtideError(
            f"{stored.input_topic} is still the topic that the graphs came from, so there is "
            "nothing to do; workers may start"
        )
    return {partition: min(read.get(partition, 0), end) for partition, end in ends.items()}
