"""Writes to the journal what comes from a person and not from the input topic."""

import threading

from graphtide.consumers.service.releases import refuse_beside_other_release
from graphtide.consumers.service.transactions.state_topic import Setup
from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import MAX_VALUE_BYTES, Log, Message, Topics, Writer


class JournalWriter:
    """For any thread. It keeps its connection, since making one takes longer than a write."""

    def __init__(self, log: Log, setup: Setup) -> None:
        self._log = log
        self._setup = setup
        self._writer: Writer | None = None
        self._lock = threading.Lock()

    def append(self, graph: str, change: journal.Change) -> None:
        """Returns once the change is in the graph's journal partition."""
        [value] = journal.encode(change)
        if len(value) > MAX_VALUE_BYTES:
            raise GraphtideError("the change is too large for one record; make it in parts")
        partition = journal.partition_of(graph, self._setup.journal_partitions)
        refuse_beside_other_release(self._log, self._setup)
        with self._lock:
            self._writer = self._writer or self._log.writer()
            try:
                self._writer.send(
                    Message(Topics(self._log.settings).journal, value, None, partition)
                )
                self._writer.flush()
            except GraphtideError:
                self.close()  # or what was reported as failed might be sent later
                raise

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.close()
