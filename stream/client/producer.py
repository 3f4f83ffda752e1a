"""Sending edges."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, groupby, islice
from typing import Any, Self

from graphtide.stream.errors import GraphtideError
from graphtide.stream.inputs import Edge, EdgeBatch, Flush
from graphtide.stream.log import MAX_VALUE_BYTES, KafkaLog, Message, Topics, ensure_topic
from graphtide.stream.settings.kafka import KafkaSettings

_EDGES_PER_RECORD = 1_000


class Producer:
    """Connects at once, and creates the input topic if need be. For one thread at a time.

    `graph` is the graph of edges that name none; without it, the service's default graph is.
    Every failure is a GraphtideError that names the cause.
    """

    def __init__(self, kafka: KafkaSettings | None = None, *, graph: str | None = None) -> None:
        kafka = kafka or KafkaSettings()
        self._graph = graph
        self._topic = Topics(kafka).edges
        with ExitStack() as opened:
            log = opened.enter_context(KafkaLog(kafka))
            ensure_topic(log, self._topic)
            self._writer = log.writer()
            opened.callback(self._writer.close)
            self._opened = opened.pop_all()

    def send(self, edges: Iterable[Edge]) -> int:
        """Returns how many edges there were, once Kafka has stored them all.

        They are read lazily and travel a thousand to a record, so memory stays bounded.
        If it raises, some of them may have been stored.
        """
        if isinstance(edges, Edge):
            raise TypeError("send takes many edges; for one, pass [edge]")
        sent = 0
        # A record states its times in one way only.
        for _, run in groupby(edges, lambda edge: edge.time_us is None):
            while batch := list(islice(run, _EDGES_PER_RECORD)):
                for value in _encode(batch, self._graph):
                    self._write(value)
                sent += len(batch)
        self._writer.flush()
        return sent

    def flush_graph(self, graph: str | None = None) -> None:
        """Asks the service to close the graph's open steps and to publish a snapshot.

        For the end of a finite input: edges that come afterwards for those steps are late.
        """
        self._write(Flush(graph=graph or self._graph).encode())
        self._writer.flush()

    def close(self) -> None:
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _write(self, value: bytes) -> None:
        # One key, so one partition: an edge and its removal stay in order.
        self._writer.send(Message(self._topic, value, key=(self._graph or "").encode()))


def _encode(edges: list[Edge], graph: str | None) -> Iterator[bytes]:
    """One record of columns, or several where long ids do not fit in one."""
    own = [edge.kept or {} for edge in edges]
    names = dict.fromkeys(chain.from_iterable(own))
    value = EdgeBatch.model_construct(
        source=[edge.source for edge in edges],
        target=[edge.target for edge in edges],
        time=_column(edge.time for edge in edges),
        time_us=_column(edge.time_us for edge in edges),
        weight=_column(edge.weight for edge in edges),
        graph=_column(edge.graph or graph for edge in edges),
        op=_column(edge.op for edge in edges),
        # Never a single value, which would be taken for the column if it were an array.
        kept={name: [fields.get(name) for fields in own] for name in names} or None,
    ).encode()
    if len(value) <= MAX_VALUE_BYTES:
        yield value
    elif len(edges) == 1:
        raise GraphtideError(f"one edge takes {len(value):,} bytes, too many for a Kafka record")
    else:
        yield from _encode(edges[: len(edges) // 2], graph)
        yield from _encode(edges[len(edges) // 2 :], graph)


def _column(values: Iterable[Any]) -> Any:
    """A single value stands for every row."""
    column = list(values)
    return column[0] if column.count(column[0]) == len(column) else column
