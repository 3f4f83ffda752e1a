"""Where Kafka commits slowly, a worker makes fewer and larger transactions."""

import threading
from collections import Counter
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from graphtide.consumers.service import runner
from graphtide.consumers.service.tracker import checkpointing
from graphtide.consumers.tracking.engine import Engine
from graphtide.consumers.tracking.events import Checkpointed, StepClosed
from graphtide.stream.checkpoints import store
from graphtide.stream.log import UnavailableError
from graphtide.stream.log.memory.clients import MemoryTransactions
from tests.support.stepping import COMMIT, NOW, WRITE, Service, edge

PAST = NOW - 86_400 * 10
STEPS, STEP_SECONDS = 200, 0.1


def slow_down(monkeypatch, service, owner, method, seconds):
    """On the service's clock, so that the test itself does not wait."""
    call = getattr(owner, method)

    def slow(*arguments, **named):
        service.now += seconds
        return call(*arguments, **named)

    monkeypatch.setattr(owner, method, slow)


def behind(monkeypatch, commit_seconds, **settings):
    """The service and its tracker stage, which has many steps of one graph yet to close."""
    service = Service(
        kafka__input_partitions=1, snapshots__every="1m", alerts__detectors=[], **settings
    )
    ingest, tracker = service.start().stages
    service.settle()
    service.send(*(edge("a", "b", PAST + 60 * minute) for minute in range(STEPS)), {"op": "flush"})
    ingest.step(0)
    slow_down(monkeypatch, service, Engine, "close_step", STEP_SECONDS)
    slow_down(monkeypatch, service, MemoryTransactions, "commit", commit_seconds)
    return service, tracker


@pytest.mark.parametrize("commit_seconds", [0.01, 0.3, 1])
def test_a_backlog_takes_little_longer_than_its_work(monkeypatch, commit_seconds):
    service, tracker = behind(monkeypatch, commit_seconds)
    while len(service.published("snapshots")) < STEPS:
        tracker.step(0)
    assert 1 <= (service.now - NOW) / (STEPS * STEP_SECONDS) < 1.5


@pytest.mark.parametrize(("commit_seconds", "steps"), [(0, 3), (5, 40)])
def test_output_does_not_wait_for_the_whole_backlog(monkeypatch, commit_seconds, steps):
    service, tracker = behind(monkeypatch, commit_seconds)
    tracker.step(0)
    before = len(service.published("snapshots"))
    tracker.step(0)
    assert len(service.published("snapshots")) - before == pytest.approx(steps, abs=1)


def test_a_round_does_not_end_between_a_step_and_its_output(monkeypatch):
    service, tracker = behind(monkeypatch, 0)
    for _ in range(3):
        tracker.step(0)
        assert len(service.published("snapshots")) == len(service.workers[0].of(StepClosed)) > 0


def test_a_tracker_works_for_one_round_while_a_commit_is_under_way(monkeypatch):
    service, tracker = behind(monkeypatch, 0)
    [worker] = service.workers
    worker.holds = {COMMIT}
    graphs = worker.worker.trackers()

    def closed():
        [graph] = (graph for each in graphs.values() for graph in each.graphs.values())
        return graph.engine.graph.step - PAST // 60 + 1

    tracker.step(0)
    first = closed()
    assert first > 0
    assert service.published("snapshots") == worker.of(StepClosed) == []
    tracker.step(0)
    assert closed() > first
    assert len(service.published("snapshots")) == len(worker.of(StepClosed)) == first


def test_a_tracker_works_no_further_while_its_commits_fail(monkeypatch):
    service, tracker = behind(monkeypatch, 0)
    [worker] = service.workers
    worker.holds = {COMMIT}

    def refuse(*_):
        raise UnavailableError("the broker is away")

    with monkeypatch.context() as patch:
        patch.setattr(MemoryTransactions, "send_offsets", refuse)
        tracker.step(0)
        for _ in range(10):
            with pytest.raises(UnavailableError):
                tracker.step(0)
    assert (service.now - NOW) / STEP_SECONDS == pytest.approx(6, abs=1)  # two rounds
    worker.holds = set()
    service.settle()
    assert len(service.published("snapshots")) == STEPS


def test_an_alert_does_not_wait_for_the_end_of_the_round(monkeypatch):
    settings = {"alerts__detectors": ["fan"], "alerts__warm_up": "2m", "snapshots__every": "1d"}
    service = Service(kafka__input_partitions=1, **settings)
    ingest, tracker = service.start().stages
    service.settle()
    scan = [edge("scanner", f"t{number}", PAST + 60 * 30) for number in range(300)]
    steady = [edge("a", "b", PAST + 60 * minute) for minute in range(60)]
    service.send(*steady[:30], *scan, *steady[30:])
    ingest.step(0)
    tracker.step(0)
    assert [alert["node"] for alert in service.published("alerts")] == ["scanner"]
    assert service.workers[0].of(StepClosed)[-1].time == (PAST + 60 * 30) * 10**6


def test_a_tracker_rests_after_a_slow_commit_only_if_it_has_output(monkeypatch):
    service = Service(kafka__input_partitions=1, snapshots__every="1m")
    ingest, tracker = service.start().stages
    service.settle()
    slow_down(monkeypatch, service, MemoryTransactions, "commit", 0.4)
    service.send(edge("a", "b", PAST), {"op": "flush"})
    ingest.step(0)
    tracker.step(0)
    assert (len(service.published("snapshots")), tracker.backoff()) == (1, 0)
    monkeypatch.undo()
    service.send(edge("a", "b", PAST + 60), {"op": "flush"})
    ingest.step(0)
    tracker.step(0)
    assert (len(service.published("snapshots")), tracker.backoff()) == (1, pytest.approx(0.4))
    service.now += 0.4
    tracker.step(0)
    assert len(service.published("snapshots")) == 2


def test_partitions_with_only_heartbeats_leave_their_time_to_the_busy_one(monkeypatch):
    service, tracker = behind(monkeypatch, 0, kafka__journal_partitions=12)
    tracker.step(0)
    assert service.now - NOW >= 0.25


@pytest.mark.parametrize(("commit_seconds", "backoff"), [(0, 0), (0.4, 0.4), (5, 1)])
def test_a_slow_commit_is_followed_by_a_rest(monkeypatch, commit_seconds, backoff):
    service = Service()
    ingest, _ = service.start().stages
    service.settle()
    slow_down(monkeypatch, service, MemoryTransactions, "commit", commit_seconds)
    service.send(edge("a", "b", PAST))
    ingest.step(0)
    assert ingest.backoff() == pytest.approx(backoff)
    service.now += 1
    assert ingest.backoff() == 0
    service.now -= 3_600  # the clock is set back
    assert ingest.backoff() == 0


def test_ingest_goes_on_at_once_only_while_much_is_left_to_read():
    service = Service(fetch_records=10)
    [ingest] = service.start(worker__stages="ingest").stages
    service.settle()
    service.send(*[edge(["a"] * 1_000, "b", PAST)] * 31)
    assert [ingest.step(0) for _ in range(4)] == [True, True, False, False]


@pytest.mark.parametrize(
    ("is_busy", "backoff", "rest"), [(False, 0, 0.07), (False, 0.5, 0.5), (True, 0.5, 0)]
)
def test_a_stage_rests_for_its_pace_or_its_backoff_unless_it_is_busy(
    monkeypatch, is_busy, backoff, rest
):
    stop, rests, times = threading.Event(), [], [0]
    monkeypatch.setattr(runner, "time", SimpleNamespace(monotonic=lambda: times[-1]))
    monkeypatch.setattr(stop, "wait", lambda seconds: rests.append(seconds) or stop.set())
    stage = SimpleNamespace(
        name="stage",
        step=lambda wait: times.append(0.03) or is_busy,
        backoff=lambda: backoff,
        finish=lambda: None,
        close=lambda: None,
    )
    runner.Runner(stage, stop, pace=0.1, standing_aside=Mock()).run()
    assert rests == [pytest.approx(rest)]


@pytest.mark.parametrize(
    ("owner", "slow_call", "interval"), [(store, "write", 20), (checkpointing, "begin_dump", 60)]
)
def test_checkpoints_are_put_off_by_their_own_work_and_not_by_waits_for_kafka(
    monkeypatch, owner, slow_call, interval
):
    service = Service(kafka__journal_partitions=4, worker__checkpoint_every="20s")
    worker = service.start()
    service.wait(25, tick=5)  # each partition saves the settings, and only one has more to save
    slow_down(monkeypatch, service, owner, slow_call, 6)
    saved_at, before = [], len(worker.of(Checkpointed))
    while len(saved_at) < 2:
        service.send(edge("a", "b", PAST))
        service.wait(2, tick=2)
        if len(worker.of(Checkpointed)) > before + len(saved_at):
            saved_at.append(service.now)
    assert saved_at[1] - saved_at[0] == interval + 6


@pytest.mark.parametrize("is_written_slowly", [False, True])
@pytest.mark.parametrize(("behind", "beside"), [("busy", "slow"), ("slow", "busy")])
def test_a_partition_that_is_always_due_to_save_holds_back_no_other(
    monkeypatch, behind, beside, is_written_slowly
):
    """The two graphs are on different journal partitions."""
    service = Service(
        kafka__input_partitions=1,
        kafka__journal_partitions=2,
        worker__checkpoint_every="1s",
        snapshots__every="1m",
        alerts__detectors=[],
    )
    worker = service.start()
    ingest, tracker = worker.stages
    service.wait(5)
    before = len(worker.of(Checkpointed))
    for minute in range(0, 5 * STEPS, 4):  # more than it gets through
        service.send(*(edge("a", "b", PAST + 60 * (minute + n), graph=behind) for n in range(4)))
        ingest.step(0)
    slow_down(monkeypatch, service, Engine, "close_step", STEP_SECONDS)
    slow_down(monkeypatch, service, MemoryTransactions, "commit", 1)
    worker.holds = {WRITE} if is_written_slowly else set()
    for turn in range(24 if is_written_slowly else 14):
        if turn % 2:
            worker.run_errands()
        tracker.step(0)
        service.send(edge("a", "b", PAST + 300 * STEPS, graph=beside))
        ingest.step(0)
    saves = Counter(event.partition for event in worker.of(Checkpointed)[before:])
    assert len(service.published("snapshots")) >= STEPS - 1
    assert min(saves[0], saves[1]) >= 4
