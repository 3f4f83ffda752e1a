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

from graphtide.stream.log.interface import Keyed

_BATCH_BYTES = 1_000_000  # each is a round trip, since a partition has one in flight at a time
_MAGIC, _UNCOMPRESSED = 2, 0

_hashed = lru_cache(1 << 14)(murmur2)


def packed(topic: str, partitions: int, records: Iterable[Keyed]) -> Iterator[tuple[Any, Any]]:
    """Each batch with the delivery of its first record. Keys go where `send` would put them."""
    now = time.time_ns() // 1_000_000
    filling: dict[int, tuple[Any, Any]] = {}
    for key, value in records:
        number = (_hashed(key) & 0x7FFFFFFF) % partitions if partitions > 1 else 0
        if last := filling.get(number):
            if last[0].records.append(now, key, value):
                continue
            yield last
        builder = MemoryRecordsBuilder(_MAGIC, _UNCOMPRESSED, _BATCH_BYTES)
        batch = ProducerBatch(TopicPartition(topic, number), builder)
        filling[number] = batch, batch.try_append(now, key, value, [])
    yield from filling.values()


def enqueue(producer: Any, batch: Any) -> None:
    """What `send` does with a new batch, in a transaction."""
    accumulator, named = producer._accumulator, batch.topic_partition
    producer._transaction_manager.maybe_add_partition_to_transaction(named)
    with accumulator._tp_lock(named):
        accumulator._batches[named].append(batch)
        accumulator._incomplete.add(batch)
    producer._sender.wakeup()
