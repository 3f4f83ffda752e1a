"""Checkpoints, trimming, changed settings, and the ways back from state that cannot be used."""

import logging

import pytest

from graphtide.consumers.service.ownership import NotOwnerError
from graphtide.consumers.service.reset import reset_all, reset_graph
from graphtide.consumers.service.transactions import state_topic
from graphtide.consumers.tracking.engine import Engine
from graphtide.consumers.tracking.events import GraphFailed, GraphReleased, Restored, StepClosed
from graphtide.stream import journal
from graphtide.stream.checkpoints import format as checkpoint_format
from graphtide.stream.checkpoints import store
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Committed, Fitness, UnavailableError
from graphtide.stream.log.memory.clients import MemoryWriter
from tests.support.log import read_all, write
from tests.support.stepping import NOW, WRITE, Service, edge

PAST = NOW - 86_400 * 10
BUSY, SLOW = "busy", "slow"  # on journal partitions 0 and 1


def aged(minutes, **settings):
    """A service whose worker was killed after so many checkpoints, with an edge in each."""
    service = Service(kafka__input_partitions=1, worker__checkpoint_every="20s", **settings)
    worker = service.start()
    for minute in range(minutes):
        service.send(*(edge(f"s{minute}", "t", PAST + 60 * minute, graph=g) for g in (BUSY, SLOW)))
        service.wait(20, tick=2)
    service.wait(2)
    service.kill(worker)
    return service


def edges_in(service, graph):
    """After one more edge."""
    service.send(edge("last", "t", PAST + 3_600, graph=graph))
    service.flush(graph)
    return [snap["edges"] for snap in service.published("snapshots") if snap["graph"] == graph][-1]


def damage(service, checkpoint):
    partition = service.log._cluster.topics[service.topics.checkpoints][0]
    record = partition.slots[checkpoint.start - partition.start]
    flipped = record.value[:-1] + bytes([record.value[-1] ^ 1])
    partition.slots[checkpoint.start - partition.start] = record._replace(value=flipped)


def test_the_log_tells_of_a_takeover(caplog):
    service = aged(1)
    with caplog.at_level(logging.INFO, "graphtide"):
        service.start()
        service.wait(20)
    assert [text for _, level, text in caplog.record_tuples if level == logging.INFO] == [
        "This worker's partitions of graphtide.edges are now: 0",
        "This worker's partitions of graphtide.journal are now: 0, 1",
        "Restored 1 graph of journal partition 0 in 0.0 s",
        "Restored 1 graph of journal partition 1 in 0.0 s",
    ]


def test_what_is_kept_does_not_grow_with_the_streams_age():
    def kept(service):
        topics = service.topics.journal, service.topics.checkpoints
        return [len(read_all(service.log, topic)) for topic in topics]

    young, old = aged(4), aged(12)
    assert kept(old) == kept(young)
    assert kept(old)[1] == 4  # two for each partition
    before_last = old.bookmarks()[0].checkpoints[0]
    assert old.log.starts(old.topics.journal)[0] == before_last.offset


def test_a_checkpoint_of_many_chunks_is_read_from_among_those_of_a_fenced_worker(log):
    topic = f"{log.settings.prefix}.checkpoints"
    log.create_topic(topic, 1, {})
    saved = bytes(range(256)) * 10_000
    ours, theirs = (
        store.write(log, log.writer(), 0, 7, saved),
        store.write(log, log.writer(), 0, 5, b"another"),
    )
    assert ours.stop - ours.start == 3
    assert store.read(log, 0, ours._replace(stop=theirs.stop)) == saved
    log.trim(topic, 0, 1)
    with pytest.raises(checkpoint_format.DamagedCheckpointError, match="no longer"):
        store.read(log, 0, ours)


def while_a_checkpoint_is_being_written():
    service = aged(2)
    worker = service.start()
    service.settle()
    worker.holds = {WRITE}
    service.send(*(edge("s", "t", PAST + 600, graph=graph) for graph in (BUSY, SLOW)))
    service.wait(22, tick=2)
    assert len(worker.errands) == 1
    return service, worker


def test_output_does_not_wait_for_a_checkpoint_and_a_late_one_loses_nothing():
    service, worker = while_a_checkpoint_is_being_written()
    before = service.bookmarks()[0].checkpoints
    assert edges_in(service, BUSY) == 4
    assert service.bookmarks()[0].checkpoints == before
    worker.run_errands()
    service.settle()
    after = service.bookmarks()[0]
    assert after.checkpoints[0] == before[-1]
    assert before[-1].offset < after.checkpoints[1].offset < after.place.offset
    service.kill(worker)
    published = service.published("snapshots")
    service.start()
    service.settle()
    assert service.published("snapshots") == published
    assert edges_in(service, BUSY) == 4


def test_a_checkpoint_that_kafka_does_not_take_is_told_of_and_made_again(monkeypatch, caplog):
    service, worker = while_a_checkpoint_is_being_written()
    before = service.bookmarks()[0].checkpoints

    def refuse(*_):
        raise UnavailableError("the broker is away")

    with monkeypatch.context() as patch:
        patch.setattr(MemoryWriter, "flush", refuse)
        worker.run_errands()
    worker.holds = set()
    service.wait(2)
    assert "Journal partition 0 misses a checkpoint: the broker is away" in caplog.text
    assert service.bookmarks()[0].checkpoints == before
    service.wait(22, tick=2)
    assert service.bookmarks()[0].checkpoints[0] == before[-1]


def test_a_stop_completes_the_checkpoint_under_way_and_leaves_nothing_to_replay():
    service, worker = while_a_checkpoint_is_being_written()
    service.send(edge("s", "u", PAST + 660, graph=BUSY))
    service.settle()
    service.stop(worker)
    for bookmark in service.bookmarks().values():
        assert bookmark.checkpoints[-1].offset == bookmark.place.offset


def test_a_checkpoint_of_a_partition_that_has_moved_is_never_referred_to():
    service, worker = while_a_checkpoint_is_being_written()
    [errand] = worker.errands
    worker.stages[1].member.declare(Fitness.STUCK)
    other = service.start()
    assert edges_in(service, BUSY) == 4
    service.stop(other)
    worker.stages[1].member.declare(Fitness.ABLE)
    service.settle()
    worker.run_errands()
    service.settle()
    assert errand.result() not in service.bookmarks()[0].checkpoints
    assert edges_in(service, BUSY) == 4


@pytest.mark.parametrize("minutes", [1, 4])
def test_a_damaged_checkpoint_falls_back_to_the_one_before_or_to_the_whole_journal(minutes, caplog):
    service = aged(minutes)
    bad = service.bookmarks()[0].checkpoints[-1]
    damage(service, bad)
    worker = service.start()
    assert edges_in(service, BUSY) == minutes + 1
    assert {r.partition: r.damaged for r in worker.of(Restored)} == {0: 1, 1: 0}
    assert "is damaged" in caplog.text
    service.wait(22)
    assert bad not in service.bookmarks()[0].checkpoints


@pytest.mark.parametrize("fault", ["checkpoints", "journal entry", "journal trimmed"])
def test_unusable_state_stops_only_its_partition_and_a_reset_recovers(fault):
    service = aged(4)
    if fault == "checkpoints":
        for checkpoint in service.bookmarks()[0].checkpoints:
            damage(service, checkpoint)
    else:
        write(service.log, service.topics.journal, [b"\x01 not an entry"])
    if fault == "journal trimmed":
        service.log.trim(service.topics.journal, 0, service.log.ends(service.topics.journal)[0])
    worker = service.start()
    assert edges_in(service, SLOW) == 5
    assert worker.unready().startswith("journal partition 0 has stopped")
    with pytest.raises(GraphtideError, match="graphtide reset"):
        worker.worker.tracker_of(BUSY)

    with pytest.raises(GraphtideError, match="stop every worker first"):
        reset_all(service.log)
    service.stop(worker)
    reset_all(service.log, reread=True)
    worker = service.start()
    assert edges_in(service, BUSY) == 5
    assert worker.unready() is None


def test_state_from_a_newer_version_asks_for_that_version(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint_format, "FORMAT", checkpoint_format.FORMAT + 1)
        service = aged(3)
    worker = service.start()
    service.settle()
    assert "needs a newer graphtide" in worker.unready()
    newer = state_topic.read_setup(service.log)
    newer = newer.model_copy(update={"format": state_topic.FORMAT + 1})
    service.log.writer().send(state_topic.setup_message(service.topics, newer))
    with pytest.raises(GraphtideError, match="needs a newer graphtide"):
        service.start()


def test_after_a_reset_other_settings_are_taken_and_old_input_is_not_read_again():
    service = aged(2)
    with pytest.raises(GraphtideError, match=r"graph\.kind"):
        service.start(graph__kind="directed")
    reset_all(service.log)
    service.start(graph__kind="directed")
    assert edges_in(service, BUSY) == 1
    assert service.published("snapshots")[-1]["centrality"][0]["side"] is None


@pytest.mark.parametrize("name", ["edges", "journal"])
def test_a_topic_that_was_created_again_is_noticed(name):
    service = aged(1)
    topic = getattr(service.topics, name)
    service.log.delete_topic(topic)
    service.log.create_topic(topic, 2, {})
    with pytest.raises(GraphtideError, match=f"{topic} has been deleted.*graphtide reset"):
        service.start()
    reset_all(service.log)
    service.start()
    assert edges_in(service, BUSY) == 1


def test_a_journal_that_would_age_out_is_refused():
    service = Service()
    service.log.create_topic(service.topics.journal, 2, {"retention.ms": "604800000"})
    with pytest.raises(GraphtideError, match=r"retention\.ms=604800000.*set it to -1"):
        service.start()


def test_offsets_that_kafka_has_forgotten_are_found_in_the_state_topic():
    service = aged(3)
    service.log.delete_group(service.topics.ingest_group)
    service.log.delete_group(service.topics.tracker_group)
    worker = service.start()
    assert edges_in(service, BUSY) == 4
    assert [step.events for step in worker.of(StepClosed) if step.events] == [1]


def test_an_operator_may_move_ingests_offsets_but_not_a_trackers():
    service = aged(3)
    service.send(edge("skipped", "t", PAST + 600, graph=BUSY))
    topics = service.topics
    for group, topic in (topics.ingest_group, topics.edges), (topics.tracker_group, topics.journal):
        member = service.log.join(group, topic, 1)
        offset = service.log.ends(topic)[0] if topic == topics.edges else 0
        member.commit(member.lease(), {0: Committed(offset)})
        member.close()
    service.start()
    assert edges_in(service, BUSY) == 4


def test_changed_settings_and_watch_lists_go_through_the_journal_and_outlive_a_crash():
    service = aged(3)
    worker = service.start(proximity__top_k=1)
    worker.worker.append(BUSY, journal.Watch(graph=BUSY, watched=True, nodes=[{"node": "s0"}]))
    service.wait(2)
    service.kill(worker)
    service.start(proximity__top_k=1)
    edges_in(service, BUSY)
    snapshot = service.published("snapshots")[-1]
    assert len(snapshot["centrality"]) == 2  # one a side
    assert [watched["node"] for watched in snapshot["proximity"]] == ["s0"]


def test_a_failed_graph_stops_no_other_and_its_reset_starts_it_anew(monkeypatch):
    service = Service(kafka__input_partitions=1, kafka__journal_partitions=1)
    worker = service.start()
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "close_step", lambda *_: 1 / 0)
        service.send(edge("a", "b", PAST, graph=BUSY))
        service.flush(BUSY)
    service.stop(worker)
    worker = service.start()
    assert edges_in(service, SLOW) == 1
    assert [failed.graph for failed in worker.of(GraphFailed)] == [BUSY]
    assert [rejected["code"] for rejected in service.published("rejected")] == ["graph_failed"]
    reset_graph(service.log, BUSY)
    assert edges_in(service, BUSY) == 1


def test_a_rebalance_restores_only_what_moves_and_each_worker_names_the_owner(monkeypatch):
    monkeypatch.setattr("graphtide.consumers.service.ownership._FRESH_SECONDS", 0)
    service = aged(2)
    first = service.start(http__listen="127.0.0.1:8001")
    service.settle()
    second = service.start(http__advertise="https://second.example/")
    service.settle()
    assert (first.graphs(), second.graphs()) == ([BUSY], [SLOW])
    assert (len(first.of(Restored)), first.of(GraphReleased)) == (2, [GraphReleased(SLOW)])
    assert BUSY in first.worker.tracker_of(BUSY).graphs

    def owner(worker, graph):
        with pytest.raises(NotOwnerError) as error:
            worker.worker.tracker_of(graph)
        return error.value.owner

    assert owner(first, SLOW) == "https://second.example"
    assert owner(second, BUSY) == "http://127.0.0.1:8001"
    service.stop(second)
    assert owner(first, SLOW) is None


@pytest.mark.parametrize("is_killed", [False, True])
def test_two_checkpoints_follow_an_erasure_even_with_no_more_input(is_killed):
    service = Service(kafka__journal_partitions=1, worker__checkpoint_every="10s")
    worker = service.start()
    service.send(edge("mallory", "x", 0), edge("a", "x", 0))
    service.wait(60)
    erased_at = service.log.ends(service.topics.journal)[0]
    worker.worker.append("default", journal.Forget(graph="default", node="mallory"))
    while service.bookmarks()[0].checkpoints[-1].offset <= erased_at:
        service.wait(1)
    assert service.log.starts(service.topics.journal)[0] <= erased_at
    if is_killed:
        service.kill(worker)
        service.start()
    service.wait(15)
    older, _ = service.bookmarks()[0].checkpoints
    assert service.log.starts(service.topics.journal)[0] == older.offset > erased_at
    assert service.log.starts(service.topics.checkpoints)[0] == older.start
