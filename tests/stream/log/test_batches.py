"""Our loop over a fetch, against kafka-python's own."""

import struct
import tracemalloc
from functools import partial
from types import SimpleNamespace

import pyarrow as pa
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

from graphtide.consumers.service.ingest.fetched import Fetched
from graphtide.consumers.service.ingest.walking import compiled_walk
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.kafka import batches as ours
from graphtide.stream.log.kafka import unpacking
from graphtide.stream.log.pieces import records_in
from graphtide.stream.log.walk import walk
from tests.support.batches import packed_batch

CONTROL, LOG_APPEND_TIME = 0x20, 0x08
ABORT, COMMIT = b"\0\0\0\0", b"\0\0\0\1"
LONGEST = 4 << 20


WALKS = pytest.mark.parametrize("walk", [walk, compiled_walk])


def reader(walk=compiled_walk):
    return partial(ours.FetchedBatches, unfinished={}, longest=LONGEST, walk=walk)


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
    records = fetch.take()
    if records and kind is not Fetcher.PartitionRecords:
        fetched, records = Fetched("t", {3: records}), records_in(records, "t", 3)
        in_columns = [(fetched.offsets_from(r.offset)[3], *r[3:]) for r in fetched.records]
        assert in_columns == [(r.offset, r.timestamp, r.value) for r in records]
    plain = [(r.topic, r.partition, r.offset, r.timestamp, r.key, r.value) for r in records]
    return plain, fetch.next_fetch_offset


blobs = st.none() | st.binary(max_size=5) | st.integers(0, 20_000).map(bytes)
headers = st.lists(st.tuples(st.text("ab", max_size=3), st.binary(max_size=3)), max_size=2)
runs = st.lists(st.tuples(st.integers(1, 2**63 - 1), blobs, blobs, headers), min_size=1, max_size=4)
batches = st.tuples(
    runs,
    st.integers(0, 4),
    st.sampled_from([0, LOG_APPEND_TIME]),
    st.sampled_from([None, ABORT, COMMIT]),
)


@given(
    st.lists(batches, min_size=1, max_size=4),
    st.integers(0, 3),
    st.sampled_from([1, 9, 5_000, 1 << 20]),
)
def test_it_gives_the_same_records_and_position(batches, start, piece_bytes):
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
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(unpacking, "_PIECE_BYTES", piece_bytes)
        assert taken(reader(walk), data, start, aborted) == theirs
        assert taken(reader(compiled_walk), data, start, aborted) == theirs


def test_it_reads_the_format_before_transactions():
    builder = LegacyRecordBatchBuilder(1, 0, 1 << 20)
    builder.append(4, 99, None, b"old")
    assert taken(reader(), bytes(builder.build()), 4) == ([("t", 3, 4, 99, None, b"old")], 5)


def test_a_header_that_is_not_utf8_and_an_emptied_marker_stop_nothing():
    poison = sealed(batch(0, [(1, None, b"edge", [("zz", b"")])]).replace(b"zz", b"\xff\xfe"))
    emptied = batch(1, [], producer=7, flags=CONTROL)
    assert taken(reader(), poison + emptied) == ([("t", 3, 0, 1, None, b"edge")], 2)


def test_a_fetch_that_unpacks_to_too_much_is_cut_and_goes_on_from_there():
    data = b"".join(batch(n, [(1, None, bytes(3 << 20), [])], codec=3) for n in range(10))
    records, position = taken(reader(), data)
    assert (len(records), position) == (3, 3)


def test_a_damaged_batch_is_an_error():
    with pytest.raises(CorruptRecordError):
        taken(reader(), batch(0, [(1, None, b"edge", [])]).replace(b"edge", b"edgy"))


def test_a_damaged_batch_is_not_skipped_by_asking_again():
    damaged = batch(0, [(1, None, b"edge", [])]).replace(b"edge", b"edgy")
    data = MemoryRecords(damaged + batch(1, [(1, None, b"next", [])]))
    fetch = reader()(0, TopicPartition("t", 3), data)
    with pytest.raises(CorruptRecordError):
        fetch.take()
    assert not fetch  # kafka-python takes again from one that is true


@pytest.mark.parametrize("codec", range(5))
def test_a_batch_with_a_right_crc_that_does_not_unpack_is_an_error(codec):
    whole = bytearray(batch(0, [(1, None, bytes(5_000), [])] * 2, codec))
    cut = whole[: 61 + (len(whole) - 61) // 3]
    struct.pack_into(">i", cut, 8, len(cut) - 12)
    with pytest.raises(CorruptRecordError, match="offset 0 of partition 3"):
        taken(reader(), sealed(cut))


@WALKS
@pytest.mark.parametrize(
    ("numbers", "cause"),
    [  # a record's length, attributes, time, offset, and the sizes of its key and its value
        ((6, 0, 0, 0, -1, 2), "longer than it says"),
        ((6, 0, 0, 0, 3, 0), "longer than it says"),
        ((15, 0, 0, 0, 2**63 - 1, 0), "longer than it says"),
        ((15, 0, 0, 0, -1, 2**63 - 1), "longer than it says"),
        ((-(2**63), 0, 0, 0, -1, 0), "longer than it says"),
        ((16, 0, 2**64, 0, -1, 0), "longer than it says"),
        ((6, 0, 0, -1, -1, 0), "out of order"),
        ((6, 0, 0, 1, -1, 0), "out of order"),
        ((2**63 - 1, 0, 0, 0, -1, 0), "ends within a record"),
    ],
)
def test_a_record_whose_numbers_lie_is_an_error(walk, numbers, cause):
    data = bytearray(batch(0, [(1, None, b"", [])])[:61])
    for number in (*numbers, *[0] * 20):
        zigzag = 2 * number if number >= 0 else -2 * number - 1
        while zigzag >= 0x80:
            data.append(zigzag & 0x7F | 0x80)
            zigzag >>= 7
        data.append(zigzag)
    struct.pack_into(">i", data, 8, len(data) - 12)
    with pytest.raises(CorruptRecordError, match=cause):
        taken(reader(walk), sealed(data))


def peak_bytes(work):
    """Of Python's memory and Arrow's."""
    default = pa.default_memory_pool()
    POOLS.append(pool := pa.proxy_memory_pool(default))
    pa.set_memory_pool(pool)
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] + pool.max_memory()
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(default)


POOLS = []  # a pool must outlive whatever it gave out


@pytest.mark.parametrize(("codec", "count"), [("zstd", 1_500), ("gzip", 100), ("lz4", 100)])
def test_a_batch_that_unpacks_to_a_gigabyte_is_read_whole_once_and_in_little_memory(
    codec, count, monkeypatch
):
    value = bytes(900_000)
    data, kind, offsets, opened = packed_batch([value] * count, codec), reader(), [], []
    monkeypatch.setattr(ours, "pieces", lambda *given: opened.append(1) or unpacking.pieces(*given))

    def read():
        position = 0
        while position < count:
            records, position = taken(kind, data, position)
            assert records
            assert all(record[5] == value for record in records)
            offsets.extend(record[2] for record in records)

    assert peak_bytes(read) < 40 << 20
    assert (offsets, len(opened)) == ([*range(count)], 1)


def test_going_back_or_forward_within_an_unfinished_batch_misses_nothing():
    data, kind = packed_batch([bytes([n]) * 900_000 for n in range(40)], "zstd"), reader()
    for start in (0, 3, 25, 24):
        records, position = taken(kind, data, start)
        assert start < position < 40
        assert [(r[2], r[5][0]) for r in records] == [(n, n) for n in range(start, position)]


def test_a_huge_record_is_cut_and_its_neighbours_are_whole():
    data, found = packed_batch([b"before", bytes(200 << 20), b"after"], "zstd"), []
    assert peak_bytes(lambda: found.extend(taken(reader(), data)[0])) < 40 << 20
    assert [record[5] for record in found] == [b"before", bytes(LONGEST), b"after"]


def test_an_old_batch_that_unpacks_to_too_much_is_named(monkeypatch):
    builder = LegacyRecordBatchBuilder(1, 1, 1 << 30)
    builder.append(0, 99, None, bytes(3 << 20))
    data = bytes(builder.build())
    assert taken(reader(), data)[1] == 1
    monkeypatch.setattr(unpacking, "_OLD_BATCH_BYTES", 2 << 20)
    with pytest.raises(GraphtideError, match="offset 0 of t, partition 3"):
        taken(reader(), data)
