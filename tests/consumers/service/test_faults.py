"""Faults that users of similar systems report."""

from types import SimpleNamespace

import pytest

from graphtide.consumers.service import startup
from graphtide.consumers.tracking.events import GraphAdvanced, OffsetsLost, Restored, StepClosed
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Message, UnavailableError
from graphtide.stream.settings.base import SECOND
from tests.support.stepping import NOW, Service, edge, encoded

PAST = NOW - 86_400 * 10


def closed(worker):
    return [(step.time // SECOND, step.events) for step in worker.of(StepClosed) if step.events]


def late(worker):
    return sum(advanced.late for advanced in worker.of(GraphAdvanced))


@pytest.mark.parametrize("restarted", [False, True])
def test_the_last_step_of_a_quiet_topic_closes_by_the_wall_clock(restarted):
    service = Service(graph__step="10m")
    worker = service.start()
    service.send(edge("a", "b", NOW))
    service.wait(30)
    if restarted:
        service.kill(worker)
        worker = service.start()
    service.wait(574)
    assert closed(worker) == []
    service.wait(1)  # the step's end, and five seconds of lateness
    assert closed(worker) == [(NOW, 1)]


def test_a_silent_service_writes_little_and_its_journal_is_still_trimmed():
    service = Service(kafka__journal_partitions=1)
    service.start()
    service.send(edge("a", "b", PAST))
    service.wait(60)
    before = service.log.ends(service.topics.journal)[0]
    service.wait(600)
    # An entry and its marker every four seconds, which is what a silence is measured by.
    assert service.log.ends(service.topics.journal)[0] - before == 2 * 150
    service.wait(8 * 86_400, tick=300)
    assert service.log.starts(service.topics.journal)[0] > before


def test_an_idle_partition_holds_time_back_only_until_it_counts_as_idle():
    service = Service()
    worker = service.start()
    for second in range(12):
        assert bool(closed(worker)) == (second > 10)
        service.send(edge("a", "b", PAST + 60 * second))
        service.wait(1)


def test_a_backlog_that_nobody_has_read_holds_time_back():
    service = Service(worker__stages="tracker")
    tracker = service.start()
    first, second = (service.start(worker__stages="ingest") for _ in range(2))
    service.send(edge("a", "b", PAST), edge("a", "b", PAST + 600), partition=0)
    service.send(edge("c", "d", PAST), partition=1)
    service.workers.remove(second)  # frozen
    service.wait(60)
    assert first.unready() is None
    assert closed(tracker) == []
    service.workers.append(second)
    service.wait(15)
    assert closed(tracker) == [(PAST, 2), (PAST + 600, 1)]


def test_one_timestamp_far_in_the_future_makes_nothing_late():
    service = Service(kafka__input_partitions=1)
    worker = service.start()
    for record in (edge("a", "b", NOW + 10**8), edge("a", "b", NOW + 3_000), edge("c", "d", NOW)):
        service.send(record)
        service.wait(1)
    service.wait(70)
    assert [rejected["offset"] for rejected in service.published("rejected")] == [0]
    assert (closed(worker), late(worker)) == ([(NOW, 1)], 0)


def test_poison_records_are_rejected_and_the_stream_goes_on():
    service = Service(limits__record_bytes=500_000)
    worker = service.start()
    poison = [b"", b"\xff\xfe", b"{", b"[" * 100_000, b"\x01" * 1_000_000, b'{"source": "a"}']
    service.send(*poison, edge("a", "b", PAST, weight=-1), edge("a", "b", PAST))
    service.flush()
    assert sorted(rejected["offset"] for rejected in service.published("rejected")) == [*range(7)]
    assert closed(worker) == [(PAST, 1)]


@pytest.mark.parametrize("tail", ["nothing", "a marker", "an aborted transaction"])
def test_recovery_ends_whatever_lies_at_the_end_of_its_topics(tail):
    service = Service(kafka__journal_partitions=1)
    first = service.start()
    if tail != "nothing":
        service.send(edge("a", "b", PAST))
        service.wait(2)
    service.stop(first)
    if tail == "an aborted transaction":
        dead = service.log.transactions("dead", 1)
        dead.begin()
        for topic in ("journal", "checkpoints", "state"):
            dead.send(Message(getattr(service.topics, topic), b"junk", b"setup", 0))
        service.now += 2
    second = service.start()
    service.send(edge("c", "d", PAST))
    service.flush()
    assert len(second.of(Restored)) == 1
    assert second.unready() is None
    assert closed(second) == [(PAST, 1 if tail == "nothing" else 2)]


def test_steps_fall_in_the_same_places_whenever_and_however_the_input_is_read():
    def snapshots(started, fetch_records, skipped):
        service = Service(
            fetch_records, graph__step="7s", graph__window="21s", snapshots__every="7s"
        )
        service.now += started
        for second in range(skipped, 60):
            service.send(edge(f"s{second}", "t", PAST + second), partition=second % 2)
        service.start()
        service.flush()
        return {
            snap["time"]: (snap["nodes"], snap["edges"]) for snap in service.published("snapshots")
        }

    whole = snapshots(0, 1_000, 0)
    assert len(whole) >= 9
    assert snapshots(3.3, 2, 0) == whole
    assert list(snapshots(11, 5, 3).items())[-5:] == list(whole.items())[-5:]


def test_a_bad_setting_is_refused_before_it_is_stored_so_the_next_start_is_sound():
    service = Service()
    worker = service.start()
    service.send(edge("a", "b", PAST, graph="stored"))
    service.flush("stored")
    service.stop(worker)
    before = [service.log.ends(topic) for topic in (service.topics.journal, service.topics.state)]
    with pytest.raises(GraphtideError, match=r'graph.step is "5m".*"1m".*`graphtide reset`'):
        service.start(graph__step="5m")
    with pytest.raises(GraphtideError, match="too long"):
        service.start(alerts__mute=["x" * 1_000] * 1_000)
    assert before == [service.log.ends(t) for t in (service.topics.journal, service.topics.state)]
    worker = service.start()
    service.send(edge("a", "b", PAST))
    service.flush()
    assert closed(worker) == [(PAST, 1)]


def test_input_partitions_added_while_running_are_read_from_their_start():
    service = Service(worker__start_at="latest")
    service.send(edge("not", "read", PAST))
    worker = service.start()
    service.send(edge("a", "b", PAST))
    service.settle()
    service.log.add_partitions(service.topics.edges, 3)
    service.send(edge("c", "d", PAST), partition=2)
    service.flush()
    assert closed(worker) == [(PAST, 2)]


def test_journal_partitions_added_by_mistake_move_no_graph():
    service = Service()
    first = service.start()
    graphs = [f"graph-{number}" for number in range(6)]
    service.send(*(edge("a", "b", PAST, graph=graph) for graph in graphs))
    service.settle()
    service.log.add_partitions(service.topics.journal, 3)
    service.stop(first)
    service.start()
    service.send(*(edge("c", "d", PAST, graph=graph) for graph in graphs))
    for graph in graphs:
        service.flush(graph)
    assert [snapshot["edges"] for snapshot in service.published("snapshots")] == [2] * 6


def test_input_that_aged_out_unread_is_reported(caplog):
    service = Service()
    service.stop(service.start())
    service.send(*(edge("a", "b", PAST) for _ in range(5)))
    service.log.trim(service.topics.edges, 0, 3)
    worker = service.start()
    service.flush()
    assert worker.of(OffsetsLost) == [OffsetsLost(service.topics.edges, 0, 3)]
    assert "INPUT LOST: offsets 0 to 2" in caplog.text
    assert closed(worker) == [(PAST, 2)]


def test_a_trackers_rejection_has_the_bytes_that_came_in_while_the_topic_has_them():
    service = Service(worker__stages="ingest")
    service.start()
    service.send(edge("a", "b", NOW - 600))
    service.flush()
    stale = [edge("c", "d", PAST, note=number) for number in range(2)]
    service.send(*stale)
    service.settle()
    service.log.trim(service.topics.edges, 0, 3)
    service.start(worker__stages="tracker")
    service.settle()
    gone, kept = service.published("rejected")
    assert (gone["topic"], gone["offset"], gone["code"]) == (service.topics.edges, 2, "too_old")
    assert '"source": "c"' in gone["original"]
    assert kept["original"].encode() == encoded(stale[1])


def test_a_worker_that_may_not_see_its_topics_configuration_starts_and_says_so(caplog, monkeypatch):
    service = Service()
    service.start()
    assert "DescribeConfigs" not in caplog.text
    monkeypatch.setattr(service.log, "topic_config", lambda topic: {})
    service.start()
    assert "DescribeConfigs" in caplog.text


def test_a_start_waits_for_as_long_as_a_dead_brokers_partitions_have_no_leader(monkeypatch):
    service = Service()
    ends, elected_at = service.log.ends, service.now + 20

    def once_elected(*arguments, **options):
        if service.now < elected_at:
            raise UnavailableError("no leader")
        return ends(*arguments, **options)

    def sleep(seconds):
        service.now += seconds

    monkeypatch.setattr(service.log, "ends", once_elected)
    monkeypatch.setattr(startup, "time", SimpleNamespace(monotonic=service.clock, sleep=sleep))
    service.start()
    elected_at = service.now + 60
    with pytest.raises(UnavailableError, match="no leader"):
        service.start()
