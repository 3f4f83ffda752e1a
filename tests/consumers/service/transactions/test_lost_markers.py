"""The in-memory log, losing markers as Kafka 4.3 does. tests/chaos has the real broker."""

import random
from functools import cache

import pytest

from graphtide.consumers.service.transactions import committer
from graphtide.consumers.service.transactions.blockage import BlockageWatch
from graphtide.consumers.service.transactions.hanging import repair
from graphtide.consumers.service.transactions.state_topic import read_offsets
from graphtide.consumers.tracking.events import StepClosed
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import OFFSETS_TOPIC, Message, UnavailableError
from graphtide.stream.log.memory.clients import MemoryTransactions
from tests.support import workload
from tests.support.simulation import Fault, Simulation
from tests.support.stateful import assert_same
from tests.support.stepping import NOW, Service, edge

SCHEDULES = 80
JOURNAL = "graphtide.journal"


class LosingMarkers(Simulation):
    """Crashes as usual, while markers are lost and an operator repairs now and then."""

    def __init__(self, seed):
        draw = self._draw = random.Random(seed)
        faults = {draw.randrange(60, 900): draw.choice(list(Fault)) for _ in range(25)}
        super().__init__(seed, faults, draw.randint(1, 3))
        self.repaired = set()
        self.log._cluster.send_marker = self._send_marker

    def run(self):
        super().run()
        self._repair()
        return workload.output_of(self.log)

    def _send_marker(self, partition, transactional_id, commit):
        if transactional_id.endswith(".setup") or self._draw.random() > (0.1 if commit else 0.3):
            partition.mark(transactional_id, commit)

    def _round(self):
        super()._round()
        if self._draw.random() < 0.3:
            self._repair()

    def _repair(self):
        self.repaired |= {(hanging.topic, commit) for hanging, commit in repair(self.log)}


@cache
def uninterrupted():
    return Simulation().run()


def check(seed):
    simulation = LosingMarkers(seed)
    assert_same(simulation.run(), uninterrupted(), 1e-9)
    return simulation.repaired


@pytest.mark.long
def test_with_repairs_the_output_is_that_of_an_uninterrupted_run():
    repaired = set().union(*map(check, range(SCHEDULES)))
    topics = JOURNAL, "graphtide.state", "graphtide.rejected", "graphtide.scores", OFFSETS_TOPIC
    assert {(topic, commit) for topic in topics for commit in (True, False)} <= repaired


def the_same_id_again(monkeypatch):
    renew, new_id = committer.Committer.renew, committer.single_use_id

    def with_its_first_id(self):
        first = vars(self).setdefault("first_id", new_id(self._group))
        monkeypatch.setattr(committer, "single_use_id", lambda _: first)
        return renew(self)

    monkeypatch.setattr(committer.Committer, "renew", with_its_first_id)


def no_look_at_the_topics(monkeypatch):
    monkeypatch.setattr(MemoryTransactions, "await_markers", lambda transactions: None)


def no_look_at_the_offsets(monkeypatch):
    commit = committer.Committer.commit

    def forgetfully(self, *given):
        commit(self, *given)
        self._last_sent = {-1}  # no partition

    monkeypatch.setattr(committer.Committer, "commit", forgetfully)


def lose_markers(service, topic, partition=0):
    """Until the function that it gives is called."""
    cluster = service.log._cluster
    lost = cluster.pending if topic == OFFSETS_TOPIC else cluster.topics[topic][partition]
    cluster.send_marker = lambda to, *marker: to is lost or to.mark(*marker)
    return lambda: delattr(cluster, "send_marker")


def refuse_once(monkeypatch, call):
    def refuse(*_):
        monkeypatch.setattr(MemoryTransactions, call, original)
        raise UnavailableError("the broker is away")

    original = getattr(MemoryTransactions, call)
    monkeypatch.setattr(MemoryTransactions, call, refuse)


def counted(monkeypatch, topic, lost):
    """Of two edges, after a transaction loses a marker and the next ends the other way."""
    service = Service(kafka__journal_partitions=1)
    ingest = service.start(worker__stages="ingest")
    service.settle()
    recover = lose_markers(service, topic)
    service.send(edge("a", "b", NOW - 600))
    if lost == "abort":
        refuse_once(monkeypatch, "commit")
    ingest.step()
    service.now += 16
    service.log.ends(service.topics.journal)  # which times out what is open
    recover()
    service.send(edge("c", "d", NOW - 600))
    if lost == "commit":
        refuse_once(monkeypatch, "commit")
    for _ in range(4):
        ingest.step()
        service.now += 16
    for _ in range(2):  # the refusal may be yet to come
        list(repair(service.log))
        ingest.step()
        service.now += 16
    tracker = service.start(worker__stages="tracker")
    service.flush()
    return sum(step.events for step in tracker.of(StepClosed))


@pytest.mark.parametrize("lost", ["commit", "abort"])
@pytest.mark.parametrize("topic", [JOURNAL, OFFSETS_TOPIC])
def test_no_later_transaction_decides_one_whose_marker_is_lost(monkeypatch, topic, lost):
    assert counted(monkeypatch, topic, lost) == 2


@pytest.mark.parametrize(
    ("harm", "topic", "lost", "count"),
    [
        (the_same_id_again, JOURNAL, "abort", 3),
        (no_look_at_the_topics, JOURNAL, "commit", 1),
        (no_look_at_the_offsets, OFFSETS_TOPIC, "commit", 3),
    ],
)
def test_edges_are_repeated_or_lost_with(monkeypatch, harm, topic, lost, count):
    harm(monkeypatch)
    assert counted(monkeypatch, topic, lost) == count


def open_transaction(service, topic, transactional_id, timeout=15):
    transaction = service.log.transactions(transactional_id, timeout)
    transaction.begin()
    transaction.send(Message(topic, b"{}", partition=0))
    return transaction


def looked(service, *pauses, observer=lambda events: None, **options):
    watch = BlockageWatch(service.log, observer, service.clock, 15)
    for seconds in (0, *pauses):
        service.now += seconds
        watch.look(**options)
    return watch


@pytest.mark.parametrize("name", ["journal", "snapshots"])
def test_a_lost_marker_is_named_with_its_partition_until_it_is_repaired(name, caplog):
    service = Service(kafka__journal_partitions=1)
    service.start()
    service.settle()
    topic = getattr(service.topics, name)
    recover = lose_markers(service, topic)
    service.send(edge("a", "b", NOW - 600))
    service.flush()
    recover()
    events = []
    watch = looked(service, 5, 5, observer=events.extend)
    assert list(watch.blocked) == [(topic, 0)]
    assert caplog.text.count(f"partition 0 of {topic} is blocked") == 1
    assert "KAFKA-20734" in watch.blocked[topic, 0]
    assert service.published("snapshots") == []

    assert all(commit for _, commit in list(repair(service.log)))
    service.settle()
    watch.look()
    assert watch.blocked == {}
    assert [event.partitions for event in events] == [{(topic, 0)}, set()]
    assert [snapshot["edges"] for snapshot in service.published("snapshots")] == [1]


def test_held_offsets_are_named_too():
    service = Service()
    worker = service.start(worker__stages="ingest")
    lose_markers(service, OFFSETS_TOPIC)
    for _ in range(3):
        service.send(edge("a", "b", NOW))
        worker.step()
    assert worker.unready()
    assert list(looked(service, at_offsets=True).blocked) == [(OFFSETS_TOPIC, 0)]


@pytest.mark.parametrize(("name", "timeout"), [("alerts", 15), ("edges", 900)])
def test_an_open_transaction_is_a_blockage_only_long_after_its_timeout(name, timeout):
    service = Service()
    service.start()
    topic = getattr(service.topics, name)
    open_transaction(service, topic, "theirs", timeout=10_000)
    assert looked(service, 5, timeout + 50).blocked == {}
    assert "longer than its timeout" in looked(service, 5, timeout + 60).blocked[topic, 0]


def test_a_busy_partition_that_is_always_behind_is_no_blockage():
    service = Service()
    service.start()
    watch = looked(service)
    for _ in range(30):
        transaction = open_transaction(service, service.topics.alerts, "busy")
        watch.look()
        assert watch.blocked == {}
        service.now += 5
        transaction.commit()


def test_a_blockage_is_kept_while_kafka_does_not_answer(monkeypatch):
    service = Service()
    service.start()
    lose_markers(service, service.topics.alerts)
    open_transaction(service, service.topics.alerts, "theirs").commit()
    watch = looked(service, 5)

    def away(*_, **__):
        raise UnavailableError("the broker is away")

    monkeypatch.setattr(service.log, "ends", away)
    watch.look()
    assert list(watch.blocked) == [(service.topics.alerts, 0)]


def test_repair_leaves_alone_a_transaction_whose_id_may_have_been_used_again():
    service = Service()
    service.start()
    lose_markers(service, service.topics.alerts)
    open_transaction(service, service.topics.alerts, f"graphtide.tracker.{'0' * 32}").commit()
    with pytest.raises(GraphtideError, match="outcome is unknown"):
        list(repair(service.log))
    assert len(service.log.hanging(service.topics.alerts)) == 1


def test_a_stale_copy_of_the_offsets_is_not_taken_for_the_latest():
    service = Service()
    service.start()
    service.settle()
    lose_markers(service, service.topics.state, 1)
    service.send(edge("a", "b", NOW))
    service.workers[0].step()
    with pytest.raises(UnavailableError, match=r"partition 1 of graphtide\.state is blocked"):
        read_offsets(service.log, service.topics.ingest_group)


@pytest.mark.parametrize("name", ["journal", "state"])
def test_settings_are_not_written_over_a_change_that_hangs(name, monkeypatch):
    monkeypatch.setattr("graphtide.consumers.service.startup._PATIENCE_SECONDS", 0)
    service = Service()
    service.stop(service.start())
    recover = lose_markers(service, getattr(service.topics, name))
    service.stop(service.start(alerts__sensitivity=2))
    recover()
    with pytest.raises(UnavailableError, match="run `graphtide repair`"):
        service.start(alerts__sensitivity=3)
    assert [commit for _, commit in repair(service.log)] == [True]
    service.start(alerts__sensitivity=3)
