import pytest

from graphtide.consumers.service.ingest.intake import Intake
from graphtide.stream.log import LONGEST_READ, MemoryLog, OutOfRangeError
from graphtide.stream.log.memory.clients import MemoryReader
from tests.support.log import write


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
    return [(record.offset, record.value) for _, run in intake.slices() for record in run]


def test_what_follows_a_small_answer_is_taken_with_it(intake):
    intake.fetch(wait=0.1)
    assert handed_on(intake) == [(0, b"a"), (1, b"b"), (2, b"c")]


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
    assert handed_on(intake) == [(0, b"a"), (1, b"b")]
    assert intake.positions() == {0: 2}
