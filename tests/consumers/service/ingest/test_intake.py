import random

import pytest

from graphtide.consumers.service.ingest import intake as intake_module
from graphtide.consumers.service.ingest.intake import Intake
from graphtide.consumers.service.transactions import commit_policy
from graphtide.stream import journal
from graphtide.stream.log import LONGEST_READ, MemoryLog, OutOfRangeError
from graphtide.stream.log.memory.clients import MemoryReader
from tests.support.log import read_all, write
from tests.support.stepping import NOW, Service, edge


@pytest.fixture
def intake():
    """Of a log that gives two records for each fetch."""
    log = MemoryLog(fetch_records=2)
    log.create_topic("t", 1, {})
    write(log, "t", [b"a", b"b", b"c"])
    intake = Intake(log, "t", LONGEST_READ)
    intake.assign({0: 0})
    return intake


def handed_on(intake):
    return [record.value for records, _ in intake.slices() for record in records]


def test_what_follows_a_small_answer_is_taken_with_it(intake):
    intake.fetch(wait=0.1)
    assert handed_on(intake) == [b"a", b"b", b"c"]


def test_the_first_answer_is_kept_if_the_second_fails(intake, monkeypatch):
    fetch = MemoryReader.fetch

    def failing(reader, timeout):
        if reader.positions()[0]:
            raise OutOfRangeError("t", 0, 2)
        return fetch(reader, timeout)

    monkeypatch.setattr(MemoryReader, "fetch", failing)
    with pytest.raises(OutOfRangeError):
        intake.fetch(wait=0.1)
    assert intake.positions() == {0: 0}
    assert handed_on(intake) == [b"a", b"b"]
    assert intake.positions() == {0: 2}


@pytest.mark.parametrize(("records", "size"), [(10_000, 1 << 20), (7, 1 << 20), (10_000, 300)])
def test_edges_and_rejections_keep_their_partition_and_offset(monkeypatch, records, size):
    """Through slices that span partitions, and restarts between the transactions of one fetch."""
    monkeypatch.setattr(intake_module, "_SLICE_RECORDS", records)
    monkeypatch.setattr(intake_module, "_SLICE_BYTES", size)
    monkeypatch.setattr(commit_policy, "_MOST_MESSAGES", 5)
    service, chance = Service(kafka__input_partitions=4), random.Random(0)
    valid, invalid, ends = [], [], [0] * 4
    for partition in chance.choices([0, 2, 3], k=60):
        name, weight = f"{partition}:{ends[partition]}", chance.choice([1, 1, 1.5, -1])
        record = edge([name] * 2, "t", NOW - 600, weight=weight, graph=chance.choice("gh"))
        service.send(record, partition=partition)
        (valid if weight > 0 else invalid).append((partition, ends[partition]))
        ends[partition] += 1
    for _ in range(3):
        worker = service.start(worker__stages="ingest")
        worker.step()
        service.kill(worker)
    service.start(worker__stages="ingest")
    service.settle()
    entries = [journal.decode(r.value) for r in read_all(service.log, service.topics.journal)]
    found = [
        (entry.partition, row["offset"], row["source"])
        for entry in entries
        if isinstance(entry, journal.Edges)
        for row in entry.table.to_pylist()
    ]
    assert sorted(found) == sorted([(p, offset, f"{p}:{offset}") for p, offset in valid] * 2)
    rejected = service.published("rejected")
    assert sorted((each["partition"], each["offset"]) for each in rejected) == sorted(invalid)
