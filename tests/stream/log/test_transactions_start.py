"""Two faults of kafka-python that kept a transactional producer from ever starting."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from kafka.cluster import ClusterMetadata
from kafka.protocol.producer import InitProducerIdResponse
from kafka.protocol.schemas import StructField

from graphtide.stream.log import KafkaLog, UnavailableError
from tests.support.programs import free_port

pytestmark = pytest.mark.kafka


def start(log, name):
    log.transactions(f"{log.settings.prefix}.{name}", 5).close()


def name_a_dead_coordinator(monkeypatch, times):
    """As brokers do until they notice that it has died. Gives what they have named."""
    add, port, named = ClusterMetadata.add_coordinator, free_port(), []

    def add_coordinator(cluster, found, *arguments, **options):
        if len(named) < times:
            found.node_id, found.port = 99, port
        named.append(found.port)
        return add(cluster, found, *arguments, **options)

    monkeypatch.setattr(ClusterMetadata, "add_coordinator", add_coordinator)
    return named


def test_a_request_outlives_a_coordinator_that_refuses_connections(kafka_log, monkeypatch):
    named = name_a_dead_coordinator(monkeypatch, times=3)
    start(kafka_log, "a")
    assert len(set(named)) == 2


@pytest.mark.long
def test_a_coordinator_that_never_answers_is_named(kafka_settings, monkeypatch):
    named = name_a_dead_coordinator(monkeypatch, times=10_000)
    settings = kafka_settings.model_copy(update={"connect_timeout": 10_000_000})
    with KafkaLog(settings) as log, pytest.raises(UnavailableError) as raised:
        start(log, "a")
    assert f"their coordinator, at 127.0.0.1:{named[0]}," in str(raised.value)


def test_two_stages_may_get_the_first_answer_of_a_kind_together(kafka_log, monkeypatch):
    """The second to compile its decoder goes on only when the first has finished."""
    struct, emit = InitProducerIdResponse._struct, StructField.emit_decode_from
    arrivals = itertools.count()
    has_second_begun, has_first_ended = threading.Event(), threading.Event()

    def emit_in_turn(field, *arguments, **options):
        if field is struct and next(arrivals):
            has_second_begun.set()
            has_first_ended.wait(5)
        elif field is struct:
            has_second_begun.wait(1)
        return emit(field, *arguments, **options)

    def stage(name):
        start(kafka_log, name)
        has_first_ended.set()

    start(kafka_log, "coordinator")
    monkeypatch.setattr(struct, "_compiled_encoders", {})  # as in a new process
    monkeypatch.setattr(StructField, "emit_decode_from", emit_in_turn)
    with ThreadPoolExecutor() as pool:
        stages = [pool.submit(stage, name) for name in "ab"]
    start(kafka_log, "later")
    assert [started.exception() for started in stages] == [None, None]
