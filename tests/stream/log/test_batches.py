"""Our loop over a fetch, against kafka-python's own."""

import struct
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder
from kafka.record.legacy_records import LegacyRecordBatchBuilder
from kafka.record.util import calc_crc32c

from graphtide.stream.log.kafka.batches import FetchedBatches

CONTROL, LOG_APPEND_TIME = 0x20, 0x08
ABORT, COMMIT = b"\0\0\0\0", b"\0\0\0\1"


def batch(base, records, codec=0, producer=-1, flags=0):
    """From (timestamp, key, value, headers)."""
    known = 0 if producer >= 0 else -1
    builder = DefaultRecordBatchBuilder(2, codec, producer >= 0, producer, known, known, 1 << 30)
    for number, record in enumerate(records):
        builder.append(number, *record)
    built = builder.build()
    struct.pack_into(">q", built, 0, base)
    built[22] |= flags
    return sealed(built)


def sealed(built):
    return bytes(built[:17] + struct.pack(">I", calc_crc32c(bytes(built[21:]))) + built[21:])


def marker(offset, producer, kind):
    return batch(offset, [(0, kind, bytes(6), [])], producer=producer, flags=CONTROL)


def taken(kind, data, start=0, aborted=()):
    aborted = [SimpleNamespace(producer_id=who, first_offset=first) for who, first in aborted]
    fetch = kind(
        start,
        TopicPartition("t", 3),
        MemoryRecords(data),
        isolation_level=1,
        aborted_transactions=aborted,
    )
    records = [(r.topic, r.partition, r.offset, r.timestamp, r.key, r.value) for r in fetch.take()]
    return records, fetch.next_fetch_offset


blobs = st.none() | st.binary(max_size=5) | st.integers(0, 20_000).map(bytes)
headers = st.lists(st.tuples(st.text("ab", max_size=3), st.binary(max_size=3)), max_size=2)
runs = st.lists(st.tuples(st.integers(1, 2**42), blobs, blobs, headers), min_size=1, max_size=4)
batches = st.tuples(
    runs,
    st.integers(0, 4),
    st.sampled_from([0, LOG_APPEND_TIME]),
    st.sampled_from([None, ABORT, COMMIT]),
)


@given(st.lists(batches, min_size=1, max_size=4), st.integers(0, 3))
def test_it_gives_the_same_records_and_position(batches, start):
    data, offset, aborted = b"", 0, []
    for records, codec, flags, ending in batches:
        data += batch(offset, records, codec, 7 if ending else -1, flags)
        aborted += [(7, offset)] * (ending == ABORT)
        offset += len(records)
        if ending:
            data += marker(offset, 7, ending)
            offset += 1
    data += data[:20]  # a fetch may end within a batch
    theirs = taken(Fetcher.PartitionRecords, data, start, aborted)
    assert taken(FetchedBatches, data, start, aborted) == theirs


def test_it_reads_the_format_before_transactions():
    builder = LegacyRecordBatchBuilder(1, 0, 1 << 20)
    builder.append(4, 99, None, b"old")
    assert taken(FetchedBatches, bytes(builder.build()), 4) == ([("t", 3, 4, 99, None, b"old")], 5)


def test_a_header_that_is_not_utf8_and_an_emptied_marker_stop_nothing():
    poison = sealed(batch(0, [(1, None, b"edge", [("zz", b"")])]).replace(b"zz", b"\xff\xfe"))
    emptied = batch(1, [], producer=7, flags=CONTROL)
    assert taken(FetchedBatches, poison + emptied) == ([("t", 3, 0, 1, None, b"edge")], 2)


def test_a_fetch_that_unpacks_to_too_much_is_cut_and_goes_on_from_there():
    data = b"".join(batch(n, [(1, None, bytes(3 << 20), [])], codec=3) for n in range(10))
    records, position = taken(FetchedBatches, data)
    assert (len(records), position) == (3, 3)


def test_a_damaged_batch_is_an_error():
    with pytest.raises(CorruptRecordError):
        taken(FetchedBatches, batch(0, [(1, None, b"edge", [])]).replace(b"edge", b"edgy"))
