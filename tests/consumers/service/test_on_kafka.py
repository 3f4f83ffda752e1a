"""What only a real broker can show. Crashes of whole processes are in tests/chaos."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from kafka import KafkaProducer

from graphtide.consumers.demo.broker import LocalBroker
from graphtide.consumers.service.startup import prepare
from graphtide.consumers.service.transactions.state_topic import read_setup
from graphtide.consumers.tracking.engine import Engine
from graphtide.consumers.tracking.events import OffsetsLost, Restored
from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import KafkaLog, Message, Topics, ensure_topic
from graphtide.stream.log.kafka.member import KafkaMember
from tests.support.command import graphtide
from tests.support.kafka import VERSION, require_kafka
from tests.support.log import is_drained, published, read_all, write
from tests.support.programs import eventually
from tests.support.service import working
from tests.support.stepping import edge, encoded, settings_of

pytestmark = pytest.mark.kafka

PAST = 1_700_000_040
FLUSH = encoded({"op": "flush"})


def send(log, *sources, partition=0):
    values = [encoded(edge(source, "t", PAST)) for source in sources]
    write(log, Topics(log.settings).edges, values, partition)


def flushed_edges(log, count=1):
    write(log, Topics(log.settings).edges, [FLUSH])
    return published(log, "snapshots", count)[-1]["edges"]


def test_an_existing_topic_with_transactions_and_every_codec_is_read_and_a_quiet_step_closes(
    kafka_settings,
):
    topic = f"{kafka_settings.prefix}-theirs"
    with KafkaLog(kafka_settings.model_copy(update={"input_topic": topic})) as log:
        log.create_topic(topic, 2, {})
        for codec in ("gzip", "snappy", "lz4", "zstd"):
            servers = kafka_settings.bootstrap_servers
            with KafkaProducer(bootstrap_servers=servers, compression_type=codec) as producer:
                producer.send(topic, encoded(edge(codec, "t" * 500, PAST)), partition=0)
        with closing(log.transactions(topic, 60)) as aborted:
            aborted.begin()
            aborted.send(Message(topic, encoded(edge("aborted", "t", PAST)), partition=0))
            aborted.flush()
            log.transactions(topic, 60).close()
        with working(log, graph__idle_after="1s", snapshots__every="1m"):
            assert published(log, "snapshots")[0]["edges"] == 4


def test_added_partitions_aged_out_input_and_forgotten_offsets(kafka_log):
    log, topics = kafka_log, Topics(kafka_log.settings)
    with working(log, graph__idle_after="1w"):
        send(log, "a")
        log.add_partitions(topics.edges, 4)
        send(log, "b", partition=3)
        eventually(lambda: is_drained(log))
    send(log, "lost", "lost too", "c")
    log.trim(topics.edges, 0, 3)
    for group in (topics.ingest_group, topics.tracker_group):
        log.delete_group(group)
    with working(log, graph__idle_after="1w") as (_, events):
        assert flushed_edges(log) == 3
    assert [e for e in events if isinstance(e, OffsetsLost)] == [OffsetsLost(topics.edges, 0, 2)]


def test_a_step_longer_than_the_session_costs_no_membership(kafka_log, monkeypatch):
    close_step, leases = Engine.close_step, []
    assigned = KafkaMember.on_partitions_assigned
    monkeypatch.setattr(
        KafkaMember, "on_partitions_assigned", lambda *given: leases.append(assigned(*given))
    )

    def slowly(*given):
        threading.Event().wait(7)  # past the session and the longest time between polls
        return close_step(*given)

    monkeypatch.setattr(Engine, "close_step", slowly)
    with working(kafka_log, worker__session_timeout="3s", alerts__detectors=[]) as (_, events):
        before = len(leases)
        send(kafka_log, "a")
        assert flushed_edges(kafka_log) == 1
        assert len(leases) == before
    assert sum(isinstance(event, Restored) for event in events) == 2


def test_workers_that_start_at_once_with_opposed_settings_leave_one_kind_in_force(kafka_log):
    with ThreadPoolExecutor(4) as pool:
        opposed = [settings_of(graph__step=step) for step in ["1m", "5m"] * 2]
        list(pool.map(lambda settings: prepare(kafka_log, settings), opposed))
    written = read_all(kafka_log, Topics(kafka_log.settings).journal)
    last = {record.partition: journal.decode(record.value).settings for record in written}
    assert list(last.values()) == [read_setup(kafka_log).settings] * 2  # one a partition


def test_the_reset_command_asks_first_and_then_lets_other_settings_in(kafka_log):
    log, kafka = kafka_log, kafka_log.settings
    ensure_topic(log, Topics(kafka).edges)
    with working(log):
        send(log, "a")
        assert flushed_edges(log) == 1
    flags = [f"--set=kafka.{key}={getattr(kafka, key)}" for key in ("bootstrap_servers", "prefix")]
    assert "--yes" in graphtide("reset", *flags, check=False, input="").stderr
    with pytest.raises(GraphtideError, match="graphtide reset"):
        prepare(log, settings_of(graph__kind="directed"))
    graphtide("reset", "--yes", *flags)
    with working(log, graph__kind="directed"):
        send(log, "b", "c")
        assert flushed_edges(log, count=2) == 2


def test_without_its_broker_a_worker_is_healthy_but_unready_and_can_still_stop():
    require_kafka()
    with LocalBroker(version=VERSION) as broker:
        kafka = settings_of(kafka__bootstrap_servers=broker.bootstrap_servers).kafka
        with KafkaLog(kafka) as log, working(log, worker__session_timeout="3s") as (worker, _):
            broker.stop(kill=True)
            eventually(worker.unready)
            assert worker.unhealthy() is None
        names = [thread.name for thread in threading.enumerate()]
        assert not {"graphtide-ingest", "graphtide-tracker"} & set(names)
