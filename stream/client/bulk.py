"""Sends a file's edges to the input topic, so that the service sees just what `replay` would."""

import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphtide.stream.decoding.fields import OWN_MARK
from graphtide.stream.edges import Decoded, joined, kept_of
from graphtide.stream.errors import GraphtideError
from graphtide.stream.inputs import Flush
from graphtide.stream.log import (
    MAX_VALUE_BYTES,
    Log,
    Message,
    Topics,
    UnavailableError,
    ensure_topic,
    rejection_message,
)
from graphtide.stream.records import Rejected
from graphtide.stream.settings.limits import LimitSettings
from graphtide.stream.wording import counted

_EDGES_PER_RECORD = 2_000
_REJECTIONS_SHOWN = 5
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing


@dataclass
class Sent:
    edges: Counter[str] = field(default_factory=Counter)  # by graph
    records: int = 0
    passed_over: int = 0  # rows
    rejections: Counter[str] = field(default_factory=Counter)  # rows, by code
    first_rejections: list[Rejected] = field(default_factory=list)


def send_edges(
    log: Log, chunks: Iterable[Decoded], limits: LimitSettings, *, flush: bool = False
) -> Sent:
    """Sends chunks that are in time order, and returns once the broker has stored them all."""
    topics, sent = Topics(log.settings), Sent()
    partitions = ensure_topic(log, topics.edges)
    with closing(log.writer()) as writer:
        try:
            for chunk in chunks:
                for rejected in chunk.rejected:
                    if not sent.rejections:
                        ensure_topic(log, topics.rejected)
                    writer.send(rejection_message(topics, rejected.model_dump_json().encode()))
                    sent.rejections[rejected.code] += len(rejected.rows or [None])
                sent.passed_over += chunk.passed_over
                sent.first_rejections += chunk.rejected[:_REJECTIONS_SHOWN]
                del sent.first_rejections[_REJECTIONS_SHOWN:]
                sent.edges.update({graph: len(edges) for graph, edges in chunk.edges.items()})
                for partition, value in _records(chunk.edges, partitions, limits):
                    writer.send(Message(topics.edges, value, partition=partition))
                    sent.records += 1
            # A flush waits only for the records that were stored before it.
            writer.flush()
            for graph in sent.edges if flush else ():
                writer.send(Message(topics.edges, Flush(graph=graph).encode(), partition=0))
            writer.flush()
        except UnavailableError as error:
            count = sent.edges.total()
            were = "was" if count == 1 else "were"
            raise GraphtideError(
                f"{error}; up to {counted(count, 'edge')} {were} stored, "
                "and would count twice if the file were sent again"
            ) from None
    return sent


def _records(
    graphs: dict[str, pa.Table], partitions: int, limits: LimitSettings
) -> Iterator[tuple[int, bytes]]:
    if not graphs:
        return
    # The graphs are interleaved, as a partition's time also stands for graphs that it lacks.
    edges = joined(
        table.append_column("graph", pa.repeat(graph, len(table)))
        for graph, table in graphs.items()
    ).sort_by("time")
    places = _partition_of_each(edges, partitions)
    rows = min(_EDGES_PER_RECORD, limits.edges_per_record)
    for partition in np.unique(places).tolist():
        share = edges.filter(places == partition)
        for start in range(0, len(share), rows):
            for value in _values(share.slice(start, rows), limits.record_bytes):
                yield partition, value


def _partition_of_each(edges: pa.Table, partitions: int) -> NDArray[np.uint64]:
    """By time and pair, in either direction.

    With the time, even one busy pair keeps every partition's clock moving. Events of one pair at
    one time stay together, since only their order says whether an add or a remove came last.
    """
    key: NDArray[np.uint64] = edges["time"].to_numpy().astype(np.uint64)
    for end in ("source", "target"):
        coded = edges[end].combine_chunks().dictionary_encode()
        hashes = [zlib.crc32(node.encode()) for node in coded.dictionary.to_pylist()]
        key += np.array(hashes, np.uint64)[coded.indices.to_numpy()]
    for _ in range(2):
        key *= _GOLDEN_RATIO
        key ^= key >> np.uint64(32)
    return key % np.uint64(partitions)


def _values(edges: pa.Table, record_bytes: int) -> Iterator[bytes]:
    """An EdgeBatch, or several where one would be too large."""
    weights, removes = edges["weight"].to_numpy(), edges["remove"].to_numpy()
    graphs = edges["graph"].unique()
    record = {
        OWN_MARK: 1,
        "graph": graphs[0].as_py() if len(graphs) == 1 else edges["graph"].to_pylist(),
        "source": edges["source"].to_numpy().tolist(),
        "target": edges["target"].to_numpy().tolist(),
        "time_us": edges["time"].to_numpy().tolist(),
    }
    if (weights != 1).any():
        record["weight"] = weights.tolist()
    if removes.any():
        record["op"] = np.where(removes, "remove", "add").tolist()
    if kept := kept_of(edges):
        record["kept"] = {name: column.to_pylist() for name, column in kept.items()}
    value = msgspec.json.encode(record)
    if len(value) <= min(record_bytes, MAX_VALUE_BYTES) or len(edges) == 1:
        yield value
    else:
        yield from _values(edges.slice(0, len(edges) // 2), record_bytes)
        yield from _values(edges.slice(len(edges) // 2), record_bytes)
