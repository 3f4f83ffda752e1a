"""A stage that cannot commit. `make chaos` also cuts real workers off from a broker."""

import socket
import time
from contextlib import ExitStack

import pytest

from graphtide.consumers.service.runner import Runner
from graphtide.consumers.service.standing_aside import StandingAside
from graphtide.stream.log import FencedError, KafkaLog, Topics, UnavailableError
from graphtide.stream.log.kafka.writers import KafkaTransactions
from tests.support.log import published, write
from tests.support.programs import eventually
from tests.support.service import working
from tests.support.stepping import Service, edge, encoded

ALL = {0, 1}


class Ingest:
    """A real stage, in its runner, whose steps can be made to fail."""

    def __init__(self, service, monkeypatch):
        [stage] = service.start(worker__stages="ingest").stages
        service.workers.clear()
        self.error, self.member, step = None, stage.member, stage.step

        def faulty(_):
            if self.error:
                raise self.error
            return step(0)

        monkeypatch.setattr(stage, "step", faulty)
        self.watch = StandingAside(stage.name, stage.member, service.log, service.clock)
        self.runner = Runner(stage, None, 0, self.watch)

    @property
    def share(self):
        return self.member.lease().partitions


class Group:
    def __init__(self, monkeypatch):
        self.service, self.stages, self._monkeypatch = Service(), [], monkeypatch

    def add(self):
        self.stages.append(Ingest(self.service, self._monkeypatch))
        return self.stages[-1]

    def wait(self, seconds, **options):
        for _ in range(seconds):
            for stage in self.stages:
                stage.runner.stepped_at = self.service.now
                stage.runner._step()
                stage.watch.look(**options)
            self.service.now += 1


@pytest.fixture
def group(monkeypatch):
    return Group(monkeypatch)


@pytest.mark.parametrize("error", [UnavailableError("no answer"), FencedError("no answer")])
def test_the_others_take_over_until_it_works_again(group, caplog, error):
    stuck, other = group.add(), group.add()
    stuck.error = error
    group.wait(19)
    assert stuck.share
    group.wait(4)
    assert (stuck.share, other.share) == (set(), ALL)
    assert stuck.watch.reason == "ingest leaves its work to the others: no answer"
    assert stuck.watch.reason in caplog.text
    group.wait(600)
    assert not stuck.share
    stuck.error = None
    group.wait(16)
    assert stuck.share
    assert stuck.watch.reason is None


def test_a_stage_that_fails_at_every_other_step_is_stuck(group):
    stuck, other = group.add(), group.add()
    for error in [UnavailableError("no answer"), None] * 12:
        stuck.error = error
        group.wait(1)
    assert other.share == ALL


def test_a_stage_that_keeps_failing_tries_ever_less_often(group):
    stage = group.add()
    stage.error, rests = UnavailableError("no answer"), []
    for _ in range(7):
        stage.runner.stepped_at = time.monotonic()
        rests.append(stage.runner._step())
    assert rests == pytest.approx([0.25, 0.5, 1, 2, 4, 4, 4], abs=0.2)


def test_one_failure_at_the_end_of_a_long_step_moves_nothing(group):
    unlucky, _ = group.add(), group.add()
    lease = unlucky.member.lease()
    unlucky.watch.failed(group.service.now - 300, "no answer")
    unlucky.watch.look()
    group.wait(10)
    assert unlucky.member.lease() == lease


def test_failures_far_apart_move_nothing(group):
    unlucky, _ = group.add(), group.add()
    lease = unlucky.member.lease()
    for _ in range(10):
        for unlucky.error in UnavailableError("no answer"), None:
            group.wait(10)
    assert unlucky.member.lease() == lease


def test_where_nobody_can_commit_nothing_moves_nor_does_it_afterwards(group):
    stages = group.add(), group.add()
    shares = [stage.share for stage in stages]
    for error, lag in (UnavailableError("Kafka is away"), 8), (None, 8):
        for stage, seconds in zip(stages, (lag, 100), strict=True):
            stage.error = error
            for _ in range(seconds):
                group.wait(1)
                assert [each.share for each in stages] == shares
                assert not any(each.watch.reason for each in stages)


def test_nothing_moves_while_a_transaction_hangs(group):
    waiting, _ = group.add(), group.add()
    waiting.error = UnavailableError("an open transaction holds offsets")
    group.wait(60, is_blocked=True)
    assert waiting.share


def test_the_last_worker_keeps_its_partitions_or_gets_them_back(group):
    stuck = group.add()
    stuck.error = UnavailableError("no answer")
    group.wait(60)
    assert (stuck.share, stuck.watch.reason) == (ALL, None)
    other = group.add()
    assert other.share == ALL
    group.wait(1)
    group.stages.remove(other)
    other.member.close()
    group.wait(1)
    assert (stuck.share, stuck.watch.reason) == (ALL, None)


def test_a_stage_that_fails_only_with_work_to_do_is_tried_ever_more_seldom(group):
    stuck, _ = group.add(), group.add()
    is_aside = []
    for _ in range(2_000):
        stuck.error = UnavailableError("no answer") if stuck.share else None
        group.wait(1)
        is_aside.append("x" if stuck.watch.reason else " ")
    rests = [len(rest) for rest in "".join(is_aside).split()]
    assert rests[:7] == pytest.approx([15, 30, 60, 120, 240, 480, 600], abs=2)


def test_a_stage_stays_aside_while_a_leader_is_out_of_reach(group, monkeypatch):
    stuck, _ = group.add(), group.add()
    stuck.error = UnavailableError("no answer")
    group.wait(22)
    stuck.error, ends = None, group.service.log.ends

    def ends_but_of_rejected(topic):
        if topic == group.service.topics.rejected:
            raise UnavailableError("broker 2 cannot be reached")
        return ends(topic)

    monkeypatch.setattr(group.service.log, "ends", ends_but_of_rejected)
    group.wait(100)
    assert stuck.watch.reason.endswith("broker 2 cannot be reached")


@pytest.mark.kafka
@pytest.mark.long
def test_a_worker_whose_transactions_cannot_start_loses_its_partitions(kafka_log, monkeypatch):
    """On the default settings. Its producers are left waiting by a server that never answers."""
    kafka = kafka_log.settings.model_copy(update={"connect_timeout": 10_000_000})
    topics, record = Topics(kafka), edge("a", "b", time.time() - 600)
    with ExitStack() as stack:
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        astray = kafka.model_copy(
            update={"bootstrap_servers": f"127.0.0.1:{silent.getsockname()[1]}"}
        )
        log = stack.enter_context(KafkaLog(kafka))
        monkeypatch.setattr(log, "transactions", lambda *of: KafkaTransactions(astray, *of, None))
        able, _ = stack.enter_context(working(kafka_log))
        stuck, _ = stack.enter_context(working(log, is_awaited=False))
        eventually(lambda: kafka_log.group_size(topics.ingest_group) == 2)
        joined = time.monotonic()
        eventually(lambda: len(able.trackers()) == 1)
        for partition in range(3):
            write(kafka_log, topics.edges, [encoded(record)], partition)
        write(kafka_log, topics.edges, [encoded({"op": "flush"})])

        eventually(lambda: len(able.trackers()) == 2 and able.unready() is None)
        assert published(kafka_log, "snapshots")
        assert time.monotonic() - joined < 30
        assert "leaves its work to the others" in stuck.unready()
        assert "did not answer" in stuck.unready()
        monkeypatch.undo()
        eventually(lambda: stuck.unready() is None and len(stuck.trackers()) == 1)
