"""Hands kafka-python whole batches. Its `send` costs more for each record than making a row does.

Its sender numbers, retries and fails these batches as it does its own.
"""

import time
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from kafka import TopicPartition
from kafka.partitioner import murmur2
from kafka.producer.producer_batch import ProducerBatch
from kafka.record.memory_records import MemoryRecordsBuilder
from kafka.record.util import encode_varint

from graphtide.stream.log.interface import Keyed

_BATCH_BYTES = 1_000_000  # each is a round trip, since a partition has one in flight at a time
_FRAMING_BYTES = 16  # at most, for each record
_MAGIC, _UNCOMPRESSED = 2, 0

_hashed = lru_cache(1 << 14)(murmur2)


def packed(topic: str, partitions: int, records: Iterable[Keyed]) -> Iterator[tuple[Any, Any]]:
    """Each batch with the delivery of its first record. Keys go where `send` would put them."""
    runs: list[list[Keyed]] = [[] for _ in range(partitions)]
    sizes = [0] * partitions
    for record in records:
        number = (_hashed(record[0]) & 0x7FFFFFFF) % partitions if partitions > 1 else 0
        size = len(record[0]) + len(record[1]) + _FRAMING_BYTES
        if runs[number] and sizes[number] + size > _BATCH_BYTES:
            yield _batch(TopicPartition(topic, number), runs[number])
            runs[number], sizes[number] = [], 0
        runs[number].append(record)
        sizes[number] += size
    yield from (_batch(TopicPartition(topic, n), run) for n, run in enumerate(runs) if run)


def enqueue(producer: Any, batch: Any) -> None:
    """What `send` does with a new batch, in a transaction."""
    accumulator, named = producer._accumulator, batch.topic_partition
    producer._transaction_manager.maybe_add_partition_to_transaction(named)
    with accumulator._tp_lock(named):
        accumulator._batches[named].append(batch)
        accumulator._incomplete.add(batch)
    producer._sender.wakeup()


def _batch(named: Any, run: list[Keyed]) -> tuple[Any, Any]:
    """kafka-python writes the header and the first record. The others share that one's time."""
    records = MemoryRecordsBuilder(_MAGIC, _UNCOMPRESSED, 1)  # so small that `send` adds nothing
    batch = ProducerBatch(named, records)
    delivery = batch.try_append(time.time_ns() // 1_000_000, *run[0], [])
    builder, pieces = records._builder, list[bytes]()
    for offset, (key, value) in enumerate(run[1:], 1):
        # No attributes and no difference in time; after the value, no headers.
        head = b"\0\0%b%b%b%b" % (_varint(offset), _varint(len(key)), key, _varint(len(value)))
        pieces += _varint(len(head) + len(value) + 1), head, value, b"\0"
    builder._buffer += b"".join(pieces)
    records._next_offset = builder._num_records = len(run)
    builder._last_offset = len(run) - 1
    return batch, delivery


@lru_cache(1 << 14)
def _varint(number: int) -> bytes:
    encode_varint(number, (encoded := bytearray()).append)
    return bytes(encoded)
