"""What one ingest transaction writes."""

import pyarrow as pa

from graphtide.consumers.service.ingest.fetched import Fetched
from graphtide.consumers.service.transactions.output_messages import output_message
from graphtide.stream import journal
from graphtide.stream.edges import Decoded
from graphtide.stream.log import Message, Topics
from graphtide.stream.records import Rejected

_FLUSHES_PER_ENTRY = 100


class Batch:
    def __init__(self, topics: Topics, journal_partitions: int, wall: int) -> None:
        self.messages: list[Message] = []
        self.rejected: list[Rejected] = []
        self.records = 0
        self.size = 0  # of the messages, in bytes
        self.edges = 0
        self.passed_over = 0
        self._topics = topics
        self._wall = wall
        self._flushes: list[set[str]] = [set() for _ in range(journal_partitions)]

    def add(self, records: int, decoded: Decoded, fetched: Fetched) -> dict[int, list[pa.Table]]:
        """Edges go to their graph's journal partition, and rejections to their topic.

        Gives the edges by input partition.
        """
        self.records += records
        self.passed_over += decoded.passed_over
        tables: dict[int, list[pa.Table]] = {}
        for graph, edges in decoded.edges.items():
            self.edges += len(edges)
            for partition, table in fetched.by_partition(edges):
                tables.setdefault(partition, []).append(table)
                entry = journal.Edges(
                    graph=graph, partition=partition, wall=self._wall, table=table
                )
                self._journal(entry, self._home(graph))
        for rejection in map(fetched.located, decoded.rejected):
            self.rejected.append(rejection)
            self._append(output_message(self._topics, rejection))
        for request in decoded.flushes:
            self._flushes[self._home(request.graph)].add(request.graph)
        return tables

    def end(self, progress: journal.Progress) -> None:
        """Every journal partition is told how far the input has come, and which graphs to flush."""
        for target, requested in enumerate(self._flushes):
            graphs = sorted(requested)
            for start in range(0, len(graphs) or 1, _FLUSHES_PER_ENTRY):
                flush = graphs[start : start + _FLUSHES_PER_ENTRY]
                self._journal(progress.model_copy(update={"flush": flush}), target)

    def _home(self, graph: str) -> int:
        return journal.partition_of(graph, len(self._flushes))

    def _journal(self, entry: journal.Entry, partition: int) -> None:
        for value in journal.encode(entry):
            self._append(Message(self._topics.journal, value, partition=partition))

    def _append(self, message: Message) -> None:
        self.messages.append(message)
        self.size += len(message.value)
