"""Watches and mutes on their way through `reset --reread`, since the input does not hold them.

They wait in a topic of their own, which is written before anything is deleted. The first worker
moves them to the new journal, behind its settings, and deletes the topic.
"""

import logging
from collections.abc import Iterator
from contextlib import closing

from graphtide.consumers.service.stored import Wish, outline, settled_ends
from graphtide.consumers.service.transactions.hanging import setup_id
from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Message, Topics, UnavailableError, ensure_topic, scan

_TRANSACTION_SECONDS = 60

logger = logging.getLogger(__name__)


def keep_wishes(log: Log, patience: float) -> None:
    """All that can be read. It warns of the rest."""
    topic = Topics(log.settings).kept
    # Opening the id settles what an interrupted reset left open.
    with closing(log.transactions(setup_id(log), _TRANSACTION_SECONDS)) as transaction:
        # If any are kept, no worker has run since, and the state that they came from may be gone.
        if kept_wishes(log) or not (wishes := list(_stored_wishes(log, patience))):
            return
        ensure_topic(log, topic)
        transaction.begin()
        for wish in wishes:
            [value] = journal.encode(wish)
            transaction.send(Message(topic, value, wish.graph.encode(), 0))
        transaction.commit()


def kept_wishes(log: Log) -> list[tuple[str, bytes]]:
    """Journal entries, each with its graph."""
    topic = Topics(log.settings).kept
    if not log.partitions(topic):
        return []
    stop = settled_ends(log, topic, patience=1)[0]
    with closing(log.reader(topic)) as reader:
        records = scan(reader, 0, log.starts(topic)[0], stop)
        return [
            (record.key.decode(), record.value) for record in records if record.key and record.value
        ]


def _stored_wishes(log: Log, patience: float) -> Iterator[Wish]:
    topics = Topics(log.settings)
    try:
        if log.partitions(topics.journal):
            settled_ends(log, topics.journal, patience)
    except GraphtideError as error:
        logger.warning("The latest watches and mutes may not be kept: %s", error)
    for partition in range(log.partitions(topics.journal) or log.partitions(topics.checkpoints)):
        try:
            graphs, gaps = outline(log, partition)
        except UnavailableError:  # they may well be whole, so nothing must be deleted
            raise
        except (GraphtideError, ValueError) as error:
            graphs, gaps = {}, [str(error)]
        if gaps:
            message = (
                "Watches and mutes of journal partition %d are kept only as far as readable: %s"
            )
            logger.warning(message, partition, gaps[0])
        for graph, wishes in graphs.items():
            if wishes:
                yield journal.Watch(graph=graph, watched=True)  # a mute alone begins no graph
                yield from map(_as_of_its_time, wishes)


def _as_of_its_time(wish: Wish) -> Wish:
    """Muted edges teach nothing, so a mute must not cover the history from before it was set."""
    if isinstance(wish, journal.Mute):
        return wish.model_copy(update={"since": wish.signature.at})
    return wish
