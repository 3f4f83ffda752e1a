"""With a backlog, ingest commits while it decodes the next fetch."""

import pytest

from graphtide.consumers.service.transactions import commit_policy
from graphtide.consumers.tracking.events import Ingested
from graphtide.stream import journal
from graphtide.stream.log import UnavailableError
from graphtide.stream.log.memory.clients import MemoryTransactions
from tests.support.log import read_all
from tests.support.stepping import INGEST_COMMIT, NOW, Service, edge

FETCH, RECORDS = 4, 40


@pytest.fixture
def service(monkeypatch):
    """Its worker has a commit under way."""
    monkeypatch.setattr(commit_policy, "_BACKLOG_EDGES", FETCH)
    service = Service(FETCH, kafka__input_partitions=1)
    worker = service.start(worker__stages="ingest")
    service.settle()
    worker.holds = {INGEST_COMMIT}
    service.send(*(edge(number, "t", NOW - 600) for number in range(RECORDS)))
    worker.step()
    assert len(worker.errands) == 1
    return service


def journalled(service):
    entries = [journal.decode(r.value) for r in read_all(service.log, service.topics.journal)]
    tables = [entry.table for entry in entries if isinstance(entry, journal.Edges)]
    return [offset for table in tables for offset in table["offset"].to_pylist()]


def counted(worker):
    return sum(event.edges for event in worker.of(Ingested))


def test_edges_count_only_once_they_are_committed(service):
    [worker] = service.workers
    assert (journalled(service), counted(worker)) == ([], 0)
    worker.step()
    assert (journalled(service), counted(worker)) == ([*range(FETCH)], FETCH)
    service.settle()
    assert (journalled(service), counted(worker)) == ([*range(RECORDS)], RECORDS)


def test_a_stop_waits_for_the_commit(service):
    [worker] = service.workers
    service.stop(worker)
    assert (journalled(service), counted(worker)) == ([*range(FETCH)], FETCH)


def test_after_a_failure_no_step_seems_to_work_and_both_fetches_are_read_again(
    service, monkeypatch
):
    def refuse(*_):
        raise UnavailableError("refused")

    [worker] = service.workers
    with monkeypatch.context() as patch:
        patch.setattr(MemoryTransactions, "send_offsets", refuse)
        for _ in range(3):
            with pytest.raises(UnavailableError, match="refused"):
                worker.stages[0].step(0)
    service.settle()
    assert (journalled(service), counted(worker)) == ([*range(RECORDS)], RECORDS)


def test_a_failed_fetch_does_not_lose_the_commit_under_way(service, monkeypatch):
    def refuse(*_):
        raise UnavailableError("refused")

    [worker] = service.workers
    worker.run_errands()
    with monkeypatch.context() as patch:
        patch.setattr("graphtide.stream.log.memory.clients.MemoryReader.fetch", refuse)
        worker.step()
    service.settle()
    assert (journalled(service), counted(worker)) == ([*range(RECORDS)], RECORDS)
