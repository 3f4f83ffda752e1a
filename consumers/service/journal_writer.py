"""Writes to the journal what comes from a person and not from the input topic."""

from contextlib import closing

from graphtide.consumers.service.transactions.state_topic import Setup
from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import MAX_VALUE_BYTES, Log, Message, Topics


def append(log: Log, setup: Setup, graph: str, entry: journal.Watch | journal.Reset) -> None:
    """Returns once the entry is in the graph's journal partition."""
    partition = journal.partition_of(graph, setup.journal_partitions)
    [value] = journal.encode(entry)
    if len(value) > MAX_VALUE_BYTES:
        raise GraphtideError("the change is too large for one record; make it in parts")
    with closing(log.writer()) as writer:
        writer.send(Message(Topics(log.settings).journal, value, partition=partition))
        writer.flush()
